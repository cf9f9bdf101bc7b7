"""The way from a valid body to a stored job and its reply."""

import hashlib
import json
import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

from anyio import to_thread
from fastapi import Depends, Header, Request, Response
from redis.exceptions import RedisError

from models.errors import InputError, quoted
from models.schema import Input
from service.api.job_view import job_response
from service.api.problems import ProblemError
from service.api.waiting import PREFER
from service.api.wiring import Services, Wired
from worker.logs import facts
from worker.schemas.job import JobState, Kind
from worker.store.desk import QueueFullError, Sender, StoredJob

_Checked = TypeVar("_Checked")

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Post:
    services: Services
    request: Request
    sender: Sender
    wait: float

    async def repeat(self) -> Response | None:
        """The reply, if this post has been made before. It needs no checks, nor room in the queue."""
        earlier = await self.services.desk.earlier_job(self.sender)
        return await self._reply(earlier) if earlier else None

    async def check(self, complete: Callable[..., _Checked], *arguments: Any) -> _Checked:
        return await to_thread.run_sync(complete, *arguments, limiter=self.services.checkers)

    async def usable_fit(self, job_id: str, *location: str | int) -> StoredJob:
        job = await self.services.desk.read(self.sender.owner, job_id, "request")
        if job is None or job.state.kind != "fit":
            detail = f"There is no fit {quoted(job_id)}. Give the `id` that POST /v1/fits returned, or a fit request."
            raise InputError(location, "unknown_fit", detail)
        if job.state.status in ("failed", "cancelled"):
            detail = f"That fit's status is {job.state.status}. Post the fit again, and forecast from that."
            raise InputError(location, "fit_unavailable", detail)
        return job

    async def queue(self, kind: Kind, completed: Input, basis: StoredJob | None = None, children: int = 0) -> Response:
        most = self.services.settings.max_queued_jobs
        limit = f"the limit of {most:,} queued jobs (EPIFIT_MAX_QUEUED_JOBS)"
        if children > most:
            raise InputError((), "too_long", f"Its {children:,} jobs are over {limit}. Split it.")
        try:
            state, ready = await self.services.desk.submit(self.sender, kind, completed.stored(), basis, children)
        except QueueFullError:
            detail = f"This would pass {limit}. Try again when some have run."
            raise ProblemError(429, "queue_full", detail, {"Retry-After": "5"}) from None
        self.services.waker.wake(int(ready))
        _log.info("Job accepted", extra=facts(job_id=state.id, kind=kind))
        return await self._reply(state)

    async def _reply(self, state: JobState) -> Response:
        job = None
        # The job is stored. Whatever happens now, the client must learn its ID.
        with suppress(RedisError, ProblemError):
            if self.wait:
                job = await self.services.waiters.wait(self.request, state.id, self.wait)
        status = 200 if job and job.state.has_ended else 202
        response = job_response(job or StoredJob(state), status)
        response.headers["Location"] = f"/v1/jobs/{state.id}"
        return response


async def _post(
    request: Request,
    services: Wired,
    prefer: Annotated[str | None, Header(description=PREFER)] = None,
    idempotency_key: Annotated[
        str | None,
        Header(min_length=1, max_length=255, description="With the same key and body, a repeat gives the same job."),
    ] = None,
) -> Post:
    owner, key, fingerprint = request.scope["owner"], "", ""
    if idempotency_key:
        key = hashlib.sha256(f"{owner}:{idempotency_key}".encode()).hexdigest()
        fingerprint = hashlib.sha256(
            json.dumps([request.url.path, await request.json()], sort_keys=True).encode()
        ).hexdigest()
    wait = services.waiters.seconds(prefer)
    if wait:
        services.waiters.check_room()
    return Post(services, request, Sender(owner, request.scope["request_id"], key, fingerprint), wait)


Posted = Annotated[Post, Depends(_post)]
