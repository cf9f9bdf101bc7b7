"""The routes that monitors poll."""

from typing import Literal

from fastapi import APIRouter
from pydantic import Field

from epifit.models.schema import Output
from epifit.service.api.problems import RETRY_SOON, ProblemError, documented
from epifit.service.api.wiring import Wired

router = APIRouter(tags=["Health"])


class Health(Output):
    """The API answers."""

    status: Literal["ok"] = Field("ok", description="Always `ok`.")


class Readiness(Health):
    """The store takes jobs, and a worker is present."""

    workers: int = Field(description="Worker processes that are alive.")
    warming: bool = Field(
        False,
        description="Whether they still compile after an install. Jobs are taken, but may wait some seconds.",
    )


@router.get("/healthz")
async def check_alive() -> Health:
    """Whether the API is alive."""
    return Health()


@router.get("/readyz", responses=documented(503))
async def check_ready(services: Wired) -> Readiness:
    """Whether a job posted now would be run."""
    workers, is_warming = await services.jobs.check_ready()
    if workers:
        return Readiness(workers=workers, warming=is_warming)
    raise ProblemError(
        503, "no_worker", "No worker is present. Look at the log, and start or restart the workers.", RETRY_SOON
    )
