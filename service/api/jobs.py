"""The routes that read and manage jobs."""

from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from epifit.models.schema import Output
from epifit.service.api.job_view import Job, JobId, JobWithResult, found, job_response, viewed
from epifit.service.api.kinds import AnyRequest, JobKind
from epifit.service.api.problems import documented
from epifit.service.api.waiting import PREFER
from epifit.service.api.wiring import CONFIRMED, Owner, Wired, services_of
from epifit.worker.job_state import JobState, Status
from epifit.worker.store.jobs import StoredJob
from epifit.worker.store.records import DamagedError

router = APIRouter(prefix="/v1/jobs", tags=["Jobs"], responses=documented(401, 403, 404, 409, 422, 503))


_SEARCHED_PAGES = 100


class JobPage(Output):
    """Jobs, newest first."""

    jobs: list[Job] = Field(description="This page's jobs.")
    next_cursor: str | None = Field(description="The `cursor` of the next page; null on the last.")


@router.get("")
async def list_jobs(
    services: Wired,
    owner: Owner,
    kind: Annotated[JobKind | None, Query(description="Only jobs of this kind.")] = None,
    status: Annotated[Status | None, Query(description="Only jobs with this status.")] = None,
    parent: Annotated[str | None, Query(description="Only the children of this job.")] = None,
    search: Annotated[
        str,
        Query(
            max_length=200,
            description="Only jobs whose title, kind or ID has all these words. A page looks through up to 100 "
            "times `limit` jobs, and so may be short.",
        ),
    ] = "",
    limit: Annotated[int, Query(ge=1, le=500, description="The most jobs on the page.")] = 50,
    cursor: Annotated[int | None, Query(ge=0, le=2**53, description="The previous page's `next_cursor`.")] = None,
) -> JobPage:
    """List jobs, newest first."""
    words, states, before = search.casefold().split(), list[JobState](), cursor
    for _ in range(_SEARCHED_PAGES if words else 1):
        page, before = await services.jobs.page(owner, kind, status, parent, before, limit - len(states))
        states += (
            own for own in page if all(word in f"{own.title or ''} {own.kind} {own.id}".casefold() for word in words)
        )
        if before is None or len(states) == limit:
            break
    return JobPage(jobs=[viewed(state) for state in states], next_cursor=None if before is None else str(before))


# This route is polled. It reads its own parameters, which is several times quicker than having them injected.
_POLLING_PARAMETERS = [
    {"name": "job_id", "in": "path", "required": True, "description": "The job's ID.", "schema": {"type": "string"}},
    {"name": "prefer", "in": "header", "description": PREFER, "schema": {"type": "string"}},
]


@router.get(
    "/{job_id}",
    response_model=JobWithResult,
    responses=documented(429),
    openapi_extra={"parameters": _POLLING_PARAMETERS},
)
async def get_job(request: Request) -> Response:
    """A job's status and progress."""
    services, job_id = await services_of(request), request.path_params["job_id"]
    if wait := services.waiters.seconds(request):
        return job_response(found(job_id, await services.waiters.wait(request, job_id, wait)))
    return job_response(StoredJob(found(job_id, await services.jobs.state(request.scope["owner"], job_id))))


@router.get("/{job_id}/request", response_model=AnyRequest)
async def get_request(job_id: JobId, services: Wired, owner: Owner) -> Response:
    """The request with every default filled in. Posting it again gives the same numbers."""
    job = found(job_id, await services.jobs.read(owner, job_id, "request"))
    return Response(job.document, media_type="application/json")


@router.post("/{job_id}/cancel", response_model=Job)
async def cancel_job(job_id: JobId, services: Wired, owner: Owner) -> Response:
    """Stop a job and its children. One that has already ended stays as it is."""
    found(job_id, await services.jobs.state(owner, job_id))
    services.waker.wake(await services.jobs.cancel(job_id))
    return job_response(StoredJob(found(job_id, await services.jobs.state(owner, job_id))))


@router.delete("/{job_id}", status_code=204, dependencies=CONFIRMED)
async def delete_job(job_id: JobId, services: Wired, owner: Owner) -> None:
    """Forget a job and its children, stopping them first if need be."""
    with suppress(DamagedError):
        found(job_id, await services.jobs.state(owner, job_id))
    services.waker.wake(await services.jobs.delete(job_id))
