"""Reading a body: capped in size, and JSON in depth, and never misread in silence."""

import asyncio
import json
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from fastapi import Request
from starlette.requests import ClientDisconnect

from epifit.models.errors import InputError, quoted
from epifit.service.api.problems import RETRY_SOON, ProblemError
from epifit.service.api.wiring import BODIES_AT_ONCE, services_of


@asynccontextmanager
async def json_body(request: Request) -> AsyncIterator[Any]:
    if request.headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
        raise ProblemError(415, "not_json", "Send the body as JSON, with the header `Content-Type: application/json`.")
    services = await services_of(request)
    async with capped_body(request, "max_json_bytes") as body:
        yield await services.off_loop(len(body), _parsed, body, services.settings.max_nesting)


@asynccontextmanager
async def capped_body(request: Request, setting: str) -> AsyncIterator[bytes]:
    """The body, no larger than that setting. It counts against all requests' allowance until the block ends."""
    services = await services_of(request)
    settings, size = services.settings, 0
    limit, name = getattr(settings, setting), f"EPIFIT_{setting.upper()}"
    in_hand, owner = services.body_bytes[setting], request.scope["owner"]
    too_large = ProblemError(
        413, "body_too_large", f"The body is over the limit of {limit:,} bytes ({name}). Send less."
    )
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    try:
        chunks = []
        try:
            async with asyncio.timeout(settings.max_upload_seconds):
                async for chunk in request.stream():
                    chunks.append(chunk)
                    size += len(chunk)
                    in_hand.take(owner, len(chunk))
                    if size > limit:
                        raise too_large
                    if not in_hand.has_room(owner, 0):
                        detail = (
                            f"Requests in hand hold your share of {BODIES_AT_ONCE} times {name}. Try again shortly."
                        )
                        raise ProblemError(429, "too_many_bodies", detail, RETRY_SOON)
        except (TimeoutError, ClientDisconnect):
            detail = f"The body took over {settings.max_upload_seconds:g} s (EPIFIT_MAX_UPLOAD_SECONDS). Send it again."
            raise ProblemError(408, "upload_too_slow", detail, {"Connection": "close"}) from None
        body, chunks = b"".join(chunks), []
        # Starlette's own place for a body that has been read.
        request._body = body
        yield body
    finally:
        in_hand.take(owner, -size)


def _parsed(body: bytes, deepest: int) -> Any:
    too_deep = InputError((), "too_deep", f"The JSON is nested over {deepest} deep (EPIFIT_MAX_NESTING). Flatten it.")
    try:
        # NaN passes here, so that validation can point at it. So do byte-order marks, and UTF-16.
        document = json.loads(body, object_pairs_hook=_without_repeats)
        if body.count(b"[") + body.count(b"{") > deepest and _is_too_deep(document, deepest):
            raise too_deep
        # Half a surrogate pair parses, but could never be written again.
        if b"\\" in body or not body.isascii():
            json.dumps(document, ensure_ascii=False).encode()
    except RecursionError:
        raise too_deep from None
    except UnicodeError:
        raise InputError((), "invalid_json", "The body is not valid Unicode. Save it as UTF-8.") from None
    except json.JSONDecodeError as error:
        detail = f"This is not JSON: {error.msg} (line {error.lineno}, column {error.colno}). Correct it there."
        raise InputError((), "invalid_json", detail) from None
    except ValueError:
        raise InputError((), "invalid_json", "A number has thousands of digits. Shorten it.") from None
    return document


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for name, value in pairs:
        if name in members:
            raise InputError((), "repeated_field", f"An object has {quoted(name)} twice. Keep one.")
        members[name] = value
    return members


def _is_too_deep(document: Any, deepest: int) -> bool:
    level: list[Any] = [[document]]
    for _ in range(deepest + 1):
        values = (value for part in level for value in (part.values() if isinstance(part, dict) else part))
        level = [value for value in values if isinstance(value, dict | list)]
    return bool(level)
