"""What every request passes through: its ID, its route, its owner, and its line in the log and the metrics."""

import logging
import re
import secrets
import time
from collections import Counter

from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from epifit.service.api.access import Access
from epifit.service.api.prefix import settle_prefix
from epifit.service.api.problems import ProblemError, problem_response
from epifit.service.api.shares import current_owner
from epifit.worker.logs import facts, log_ids
from epifit.worker.settings import Settings

_USABLE_ID = re.compile(rb"[A-Za-z0-9_.-]{1,64}")

_log = logging.getLogger(__name__)


class Gate:
    """Leaves `owner`, `route_path` and `request_id` in the scope, and counts `replies` by status."""

    def __init__(self, app: ASGIApp, settings: Settings, replies: Counter[int]) -> None:
        self._app, self._access, self._replies = app, Access(settings), replies
        self._prefix = settings.root_path

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started, headers = time.perf_counter(), dict(scope["headers"])
        given = headers.get(b"x-request-id", b"")
        scope["request_id"] = request_id = given.decode() if _USABLE_ID.fullmatch(given) else secrets.token_hex(8)
        log_ids.set({"request_id": request_id})
        scope["route_path"] = settle_prefix(scope, self._prefix, headers.get(b"x-forwarded-prefix", b""))
        is_head = scope["method"] == "HEAD"

        async def stamped(message: Message) -> None:
            if message["type"] == "http.response.start":
                stamps = [(b"x-request-id", request_id.encode()), (b"x-content-type-options", b"nosniff")]
                message["headers"] = [*message["headers"], *stamps]
                self._record(scope, message["status"], time.perf_counter() - started)
                await send(message)
                if is_head:
                    # Ending the reply here also stops one that streams.
                    await send({"type": "http.response.body"})
            elif not is_head:
                await send(message)

        try:
            scope["owner"] = self._access.owner(scope["route_path"], headers)
        except ProblemError as error:
            return await problem_response(error)(scope, receive, stamped)
        current_owner.set(scope["owner"])
        return await self._app({**scope, "method": "GET"} if is_head else scope, receive, stamped)

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        self._replies[status] += 1
        # Polling would drown everything else.
        level = (
            logging.DEBUG if scope["method"] in ("GET", "HEAD") and status not in (401, 403, 429, 500) else logging.INFO
        )
        if _log.isEnabledFor(level):
            named = facts(method=scope["method"], path=scope["path"][:200], status=status, seconds=round(seconds, 4))
            _log.log(level, "Request answered", extra=named)


def with_cors(app: ASGIApp, origins: str) -> ASGIApp:
    """Outside the gate, since a browser's preflight has no key, and a page must be able to read a refusal."""
    if not origins:
        return app
    return CORSMiddleware(
        app,
        allow_origins=origins.split(","),
        allow_methods=["GET", "HEAD", "POST", "PUT", "DELETE"],
        allow_headers=["Authorization", "Content-Type", "Idempotency-Key", "Prefer", "X-API-Key", "X-Request-ID"],
        expose_headers=["Content-Disposition", "Location", "Retry-After", "X-Request-ID"],
    )
