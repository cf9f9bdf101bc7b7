"""The way from a valid body to a stored job and its reply."""

import hashlib
import json
import logging
import re
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar, get_args, get_type_hints

from fastapi import Depends, Header, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from pydantic import TypeAdapter, ValidationError
from redis.exceptions import RedisError

from epifit.models.analyses.backtest.schemas import BacktestRequest
from epifit.models.analyses.titles import title_of
from epifit.models.errors import InputError, Location, quoted
from epifit.models.schema import Input
from epifit.service.api.bodies import json_body
from epifit.service.api.job_view import job_response
from epifit.service.api.prefix import public
from epifit.service.api.problems import ProblemError
from epifit.service.api.waiting import PREFER
from epifit.service.api.wiring import Services, services_of
from epifit.service.datasets.owned import OwnedData
from epifit.service.datasets.resolving import Resolver
from epifit.worker.job_state import JobState
from epifit.worker.logs import facts
from epifit.worker.store.jobs import QueueFullError, Sender, StoredJob

_Checked = TypeVar("_Checked")

_log = logging.getLogger(__name__)


@dataclass
class Post:
    services: Services
    request: Request
    sender: Sender
    wait: float
    checking_seconds: float = 0.0

    async def check(self, complete: Callable[[], _Checked]) -> _Checked:
        def timed() -> _Checked:
            begun = time.perf_counter()
            checked = complete()
            self.checking_seconds += time.perf_counter() - begun
            return checked

        return await self.services.in_thread(timed)

    async def usable_fit(self, job_id: str, location: Location) -> StoredJob:
        job = await self.services.jobs.read(self.sender.owner, job_id, "request")
        if job is None or job.state.kind != "fit":
            detail = f"There is no fit {quoted(job_id)}. Give the `id` that POST /v1/fits returned, or a fit request."
            raise InputError(location, "unknown_fit", detail)
        if job.state.status in ("failed", "cancelled"):
            detail = f"That fit's status is {job.state.status}. Post the fit again, and forecast from that."
            raise InputError(location, "fit_unavailable", detail)
        return job

    async def queue(
        self, kind: str, completed: Input, upstream: StoredJob | None = None, children: int = 0
    ) -> Response:
        most = self.services.settings.max_queued_jobs
        limit = f"the limit of {most:,} queued jobs (EPIFIT_MAX_QUEUED_JOBS)"
        if children > most:
            raise InputError((), "too_long", f"Its {children:,} jobs are over {limit}. Split it.")
        title = title_of(completed) or (upstream.state.title if upstream else None)
        try:
            state, ready = await self.services.jobs.submit(
                self.sender, kind, completed.stored(), upstream, children, title
            )
        except QueueFullError:
            detail = f"This would pass your share of {limit}. Try again when some have run."
            raise ProblemError(429, "queue_full", detail, {"Retry-After": "5"}) from None
        self.services.waker.wake(int(ready))
        _log.info(
            "Job accepted", extra=facts(job_id=state.id, kind=kind, checking_seconds=round(self.checking_seconds, 4))
        )
        return await self.reply(state)

    async def reply(self, state: JobState) -> Response:
        job = None
        # The job is stored. Whatever happens now, the client must learn its ID.
        with suppress(RedisError, ProblemError):
            if self.wait:
                job = await self.services.waiters.wait(self.request, state.id, self.wait)
        status = 200 if job and job.state.has_ended else 202
        response = job_response(job or StoredJob(state), status)
        response.headers["Location"] = public(f"/v1/jobs/{state.id}")
        return response


class JsonRoute(APIRoute):
    """Reads and validates the body before FastAPI would, within our limits and without holding up other requests."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle, schema = super().get_route_handler(), get_type_hints(self.endpoint, include_extras=True)["request"]
        # All but its last annotation, which is FastAPI's own.
        form, *notes = get_args(schema)[:-1]
        adapter: TypeAdapter[Input] = TypeAdapter(Annotated[form, *notes] if notes else form)

        async def handle_json(request: Request) -> Response:
            services = await services_of(request)
            async with json_body(request) as document:
                size = len(await request.body())
                sender = await services.off_loop(size, sender_of, request, document)
                post = Post(services, request, sender, services.waiters.seconds(request))
                if post.wait:
                    services.waiters.check_room()
                # A repeat needs no checks, nor room in the queue.
                if earlier := await services.jobs.earlier_job(sender):
                    return await post.reply(earlier)
                resolver = Resolver(OwnedData(services, sender.owner), form is BacktestRequest)
                document = await resolver.resolved(document)
                size += resolver.values
                # Starlette's own place for a parsed body. FastAPI takes an instance as valid.
                request._json = await services.off_loop(size, _validated, adapter, document)
                request.scope["post"] = post
                return await handle(request)

        return handle_json


def sender_of(request: Request, content: Any) -> Sender:
    owner, given = request.scope["owner"], request.headers.get("idempotency-key", "")
    if not given:
        return Sender(owner, request.scope["request_id"])
    # The header's draft standard puts it in quotes, and most clients leave them out.
    in_quotes = re.fullmatch(r'"((?:[^"\\]|\\["\\])+)"', given)
    bare = re.sub(r"\\(.)", r"\1", in_quotes[1]) if in_quotes else given
    request_text = json.dumps([request.scope["route_path"], content], sort_keys=True)
    digests = (
        hashlib.sha256(text.encode()).hexdigest() for text in (f"{owner}:{bare}", request_text, f"{owner}:{given}")
    )
    return Sender(owner, request.scope["request_id"], *digests)


def _validated(adapter: TypeAdapter[Input], document: Any) -> Input:
    try:
        return adapter.validate_python(document)
    except ValidationError as error:
        raise RequestValidationError([{**e, "loc": ("body", *e["loc"])} for e in error.errors()]) from None


Prefer = Annotated[str | None, Header(description=PREFER)]
IdempotencyKey = Annotated[
    str | None,
    Header(min_length=1, max_length=255, description="With the same key and body, a repeat gives the same job."),
]


async def _post(
    request: Request,
    prefer: Prefer = None,
    idempotency_key: IdempotencyKey = None,
) -> Post:
    """The headers are here for their checks and their documentation."""
    post: Post = request.scope["post"]
    return post


Posted = Annotated[Post, Depends(_post)]
