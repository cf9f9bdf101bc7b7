"""Every error as an RFC 9457 problem."""

import logging
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from redis.exceptions import RedisError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from epifit.models.errors import InputError, NotFoundError
from epifit.service.field_errors import MOST_ERRORS, FieldError, explain, field_error
from epifit.worker.store.jobs import KeyReusedError
from epifit.worker.store.records import UnreadableError
from epifit.worker.store.troubles import TroubleLog

MEDIA_TYPE = "application/problem+json"
RETRY_SOON = {"Retry-After": "2"}

_troubles = TroubleLog(logging.getLogger(__name__))


class Problem(BaseModel):
    """An error, as RFC 9457 lays it out."""

    type: str = Field("about:blank", description="Always `about:blank`; `code` tells problems apart.")
    title: str = Field(description="The HTTP status in words.")
    status: int = Field(description="The HTTP status.")
    code: str = Field(description="A stable name for the cause.")
    detail: str = Field(description="The cause, and what to do about it.")
    errors: list[FieldError] | None = Field(None, description="On a 422, each field that is wrong.")


class ProblemError(HTTPException):
    def __init__(self, status: int, code: str, detail: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(status, detail, headers)
        self.code = code


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """OpenAPI's entries for these problems."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {status: {"description": HTTPStatus(status).phrase, "content": content} for status in statuses}


def handle_problems(app: FastAPI) -> None:
    for kind in (
        HTTPException,
        RequestValidationError,
        InputError,
        RedisError,
        UnreadableError,
        KeyReusedError,
        ClientDisconnect,
        Exception,
    ):
        app.add_exception_handler(kind, _respond)


def problem_response(error: ProblemError) -> Response:
    return _problem(error.status_code, error.code, error.detail, error.headers)


async def _respond(request: Request, error: Exception) -> Response:
    match error:
        case ProblemError():
            return problem_response(error)
        case HTTPException():
            code = HTTPStatus(error.status_code).name.lower()
            return _problem(error.status_code, code, f"{error.detail}. /docs lists the routes.", error.headers)
        case RequestValidationError():
            return _invalid([explain(found) for found in error.errors()[:MOST_ERRORS]])
        case NotFoundError() if len(error.location) <= 1:
            return _problem(404, error.code, error.detail)
        case InputError():
            return _invalid([field_error(error)])
        case KeyReusedError():
            detail = "This key came before with another route or body. Use a new key for each new request."
            return _invalid([FieldError(pointer="?Idempotency-Key", code="idempotency_key_reused", detail=detail)])
        case RedisError():
            return _problem(503, *_troubles.note(error), RETRY_SOON)
        case ClientDisconnect():
            return _problem(408, "client_gone", "The client went before its reply was made.")
        case UnreadableError():
            return _problem(409, error.code, str(error))
    return _problem(500, "internal_error", "epifit met a fault of its own. The server's log has the details.")


def _invalid(errors: list[FieldError]) -> Response:
    more = " `errors` lists more." if len(errors) > 1 else ""
    return _problem(
        422, "invalid_request", f"{errors[0].pointer or 'The body'}: {errors[0].detail}{more}", errors=errors
    )


def _problem(
    status: int,
    code: str,
    detail: str,
    headers: Mapping[str, str] | None = None,
    errors: list[FieldError] | None = None,
) -> Response:
    problem = Problem(title=HTTPStatus(status).phrase, status=status, code=code, detail=detail, errors=errors)
    return Response(problem.model_dump_json(exclude_none=True), status, headers, MEDIA_TYPE)
