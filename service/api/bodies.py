"""Reading a JSON body: capped in size and depth, and never misread in silence."""

import json
from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import Request, Response
from fastapi.routing import APIRoute

from models.errors import InputError, quoted
from service.api.problems import ProblemError

_DEEPEST_NESTING = 32


class JsonRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_json(request: Request) -> Response:
            return await handle(await _JsonRequest.read(request))

        return handle_json


class _JsonRequest(Request):
    @classmethod
    async def read(cls, request: Request) -> "_JsonRequest":
        if request.headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
            detail = "Send the body as JSON, with the header `Content-Type: application/json`."
            raise ProblemError(415, "not_json", detail)
        limit = request.app.state.services.settings.max_json_bytes
        body = bytearray()
        async for chunk in request.stream():
            body += chunk
            if len(body) > limit:
                detail = f"The body is over the limit of {limit:,} bytes (EPIFIT_MAX_JSON_BYTES). Send less."
                raise ProblemError(413, "body_too_large", detail)
        read = cls(request.scope, request.receive)
        # Starlette's own places for a body that has been read and parsed.
        read._body, read._json = bytes(body), _parsed(bytes(body))
        return read


def _parsed(body: bytes) -> Any:
    too_deep = InputError((), "too_deep", f"The JSON is nested over {_DEEPEST_NESTING} deep. Flatten it.")
    try:
        # NaN passes here, so that validation can point at it. So do byte-order marks, and UTF-16.
        document = json.loads(body, object_pairs_hook=_without_repeats)
        if _is_too_deep(document):
            raise too_deep
        # Half a surrogate pair parses, but could never be written again.
        json.dumps(document, ensure_ascii=False).encode()
    except RecursionError:
        raise too_deep from None
    except UnicodeError:
        raise InputError((), "invalid_json", "The body is not valid Unicode. Save it as UTF-8.") from None
    except json.JSONDecodeError as error:
        detail = f"This is not JSON: {error.msg} (line {error.lineno}, column {error.colno}). Mend it there."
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


def _is_too_deep(document: Any) -> bool:
    level: list[Any] = [[document]]
    for _ in range(_DEEPEST_NESTING + 1):
        values = (value for part in level for value in (part.values() if isinstance(part, dict) else part))
        level = [value for value in values if isinstance(value, dict | list)]
    return bool(level)
