"""A job in a reply."""

from typing import Annotated, TypeVar

from fastapi import Path, Response
from pydantic import ConfigDict, Field
from pydantic_core import to_json

from epifit.models.errors import quoted
from epifit.models.schema import Output
from epifit.service.api.kinds import AnyResult, JobKind
from epifit.service.api.prefix import public
from epifit.service.api.problems import ProblemError
from epifit.worker.job_state import JobState
from epifit.worker.store.jobs import StoredJob

_LINKS = {name: name for name in ("request", "result", "events", "cancel")} | {"csv": "result.csv", "plot": "plot.svg"}
JobId = Annotated[str, Path(description="The job's ID.")]
_Found = TypeVar("_Found")


class Links(Output):
    """The paths that belong to a job."""

    self: str = Field(description="The job.")
    request: str = Field(description="Its request, with every default filled in.")
    result: str = Field(description="Its result, once it has succeeded.")
    csv: str = Field(description="The result as a table.")
    plot: str = Field(description="The result as a picture.")
    events: str = Field(description="Its progress, as server-sent events.")
    cancel: str = Field(description="POST here to stop it.")


class Job(JobState):
    """A computation that the service has accepted."""

    kind: JobKind = Field(description="What it computes.")
    links: Links = Field(description="Where to go next.")


class JobWithResult(Job):
    """A job, with its result if the reply waited for it."""

    model_config = ConfigDict(json_schema_serialization_defaults_required=False)

    result: AnyResult | None = Field(None, description="Present with `Prefer: wait`, once it has succeeded.")


def viewed(state: JobState) -> Job:
    return Job.model_construct(**vars(state), links=Links(**_links(state.id)))


def found(job_id: str, job: _Found | None) -> _Found:
    if job is None:
        detail = f"There is no job {quoted(job_id)}. Check the ID; it may have been deleted."
        raise ProblemError(404, "job_not_found", detail)
    return job


def job_response(job: StoredJob, status: int = 200) -> Response:
    return Response(job_json(job), status, media_type="application/json")


def job_json(job: StoredJob) -> bytes:
    # Spliced as text: polling is frequent, and a stored result is JSON already.
    result = b"" if job.document is None else b',"result":' + result_json(job)
    return b'%s,"links":%s%s}' % (to_json(job.state)[:-1], to_json(_links(job.state.id)), result)


def result_json(job: StoredJob) -> bytes:
    """A batch's result has its entries' paths. A quote in a user's text is escaped, so nothing else can match."""
    result, start = job.document or b"", b'"result":"%s'
    return result.replace(start % b"/v1/", start % public("/v1/").encode()) if public("") else result


def _links(job_id: str) -> dict[str, str]:
    path = public(f"/v1/jobs/{job_id}")
    return {"self": path} | {name: f"{path}/{tail}" for name, tail in _LINKS.items()}
