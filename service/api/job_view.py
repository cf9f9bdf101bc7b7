"""A job in a reply."""

from fastapi import Response
from pydantic import ConfigDict, Field

from models.errors import quoted
from models.schema import Output
from service.api.problems import ProblemError
from worker.schemas.comparison import ComparisonResult
from worker.schemas.fit import FitResult
from worker.schemas.forecast import ForecastResult
from worker.schemas.job import JobState
from worker.schemas.simulation import SimulationResult
from worker.store.desk import StoredJob

AnyResult = FitResult | ForecastResult | SimulationResult | ComparisonResult


class Links(Output):
    """The paths that belong to a job."""

    self: str = Field(description="The job.")
    request: str = Field(description="Its request, with every default filled in.")
    result: str = Field(description="Its result, once it has succeeded.")
    cancel: str = Field(description="POST here to stop it.")


class Job(JobState):
    """A computation that the service has accepted."""

    links: Links = Field(description="Where to go next.")


class JobWithResult(Job):
    """A job, with its result if the reply waited for it."""

    model_config = ConfigDict(json_schema_serialization_defaults_required=False)

    result: AnyResult | None = Field(None, description="Present with `Prefer: wait`, once it has succeeded.")


def viewed(state: JobState) -> Job:
    path = f"/v1/jobs/{state.id}"
    links = Links(self=path, request=f"{path}/request", result=f"{path}/result", cancel=f"{path}/cancel")
    return Job.model_construct(**vars(state), links=links)


def found(job_id: str, job: StoredJob | None) -> StoredJob:
    if job is None:
        raise no_such_job(job_id)
    return job


def no_such_job(job_id: str) -> ProblemError:
    return ProblemError(
        404, "job_not_found", f"There is no job {quoted(job_id)}. Check the ID; it may have been deleted."
    )


def job_response(state: JobState, result: bytes | None = None, status: int = 200) -> Response:
    body = viewed(state).model_dump_json().encode()
    if result is not None:
        # A stored result is JSON already, and is not parsed again.
        body = b'%s,"result":%s}' % (body[:-1], result)
    return Response(body, status, media_type="application/json")
