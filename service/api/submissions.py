"""The routes that accept work."""

from contextlib import suppress
from typing import Annotated, Any

from fastapi import APIRouter, Body, Response
from fastapi.concurrency import run_in_threadpool
from redis.exceptions import RedisError

from models.errors import InputError, quoted
from models.schema import Input
from service.api.bodies import JsonRoute
from service.api.job_view import Job, JobWithResult, job_response
from service.api.problems import documented
from service.api.wiring import Services, WaitSeconds, Wired
from service.examples import SCHOOL_COMPARISON, SCHOOL_FIT, SCHOOL_FORECAST, SCHOOL_SIMULATION
from worker.broker import wake_workers
from worker.jobs import comparison, fit, forecast, simulation
from worker.schemas.comparison import ComparisonRequest
from worker.schemas.fit import FitRequest
from worker.schemas.forecast import ForecastRequest
from worker.schemas.job import Kind
from worker.schemas.simulation import SimulationRequest
from worker.store.desk import StoredJob

router = APIRouter(
    prefix="/v1",
    tags=["Submit"],
    route_class=JsonRoute,
    responses={
        200: {"model": JobWithResult, "description": "The job ended within the time of `Prefer: wait`."},
        **documented(413, 415, 422, 503),
    },
)


def _example(summary: str, request: dict[str, Any]) -> Any:
    return Body(openapi_examples={"boarding_school": {"summary": summary, "value": request}})


@router.post("/fits", status_code=202, response_model=Job)
async def create_fit(
    request: Annotated[FitRequest, _example("Influenza in a boarding school, 1978", SCHOOL_FIT)],
    services: Wired,
    wait: WaitSeconds,
) -> Response:
    """Calibrate a model to reported data."""
    return await _submit(services, wait, "fit", await run_in_threadpool(fit.complete, request))


@router.post("/forecasts", status_code=202, response_model=Job)
async def create_forecast(
    request: Annotated[ForecastRequest, _example("Five days on from the ninth", SCHOOL_FORECAST)],
    services: Wired,
    wait: WaitSeconds,
) -> Response:
    """Forecast from a fit: an earlier job, or a request to be fitted first."""
    basis = await _usable_fit(services, request.fit) if isinstance(request.fit, str) else None
    completed = await run_in_threadpool(forecast.complete, request, basis.document if basis else None)
    return await _submit(services, wait, "forecast", completed, basis)


@router.post("/simulations", status_code=202, response_model=Job)
async def create_simulation(
    request: Annotated[SimulationRequest, _example("Two weeks of influenza", SCHOOL_SIMULATION)],
    services: Wired,
    wait: WaitSeconds,
) -> Response:
    """Run a model with given values."""
    return await _submit(services, wait, "simulation", await run_in_threadpool(simulation.complete, request))


@router.post("/comparisons", status_code=202, response_model=Job)
async def create_comparison(
    request: Annotated[ComparisonRequest, _example("Does a latent stage help?", SCHOOL_COMPARISON)],
    services: Wired,
    wait: WaitSeconds,
) -> Response:
    """Rank several optimizers, or several models. Their fits run as child jobs."""
    return await _submit(services, wait, "comparison", await run_in_threadpool(comparison.complete, request))


async def _usable_fit(services: Services, job_id: str) -> StoredJob:
    job = await services.desk.read(job_id, "request")
    if job is None or job.state.kind != "fit":
        detail = f"There is no fit {quoted(job_id)}. Give the `id` that POST /v1/fits returned, or a fit request."
        raise InputError(("fit",), "unknown_fit", detail)
    if job.state.status in ("failed", "cancelled"):
        detail = f"That fit's status is {job.state.status}. Post the fit again, and forecast from that."
        raise InputError(("fit",), "fit_unavailable", detail)
    return job


async def _submit(
    services: Services, wait: float, kind: Kind, request: Input, basis: StoredJob | None = None
) -> Response:
    state, ready = await services.desk.submit(kind, request.stored(), basis)
    await run_in_threadpool(wake_workers, services.broker, int(ready))
    job = StoredJob(state, None)
    # The job is stored. Whatever happens now, the client must learn its ID.
    with suppress(RedisError):
        if wait:
            job = await services.waiters.wait(state.id, wait) or job
    response = job_response(job.state, job.document, 200 if job.state.has_ended else 202)
    response.headers["Location"] = f"/v1/jobs/{state.id}"
    return response
