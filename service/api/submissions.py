"""The routes that accept work: one for each analysis in the registry."""

import inspect
from functools import cache
from typing import Annotated, Any, cast

from fastapi import APIRouter, Body, Response
from pydantic import Field, create_model

from epifit.models.analyses.analysis import Analysis, check_stored_size
from epifit.models.analyses.fit.joint_request import FITS
from epifit.models.schema import Input
from epifit.service.api.job_view import Job, JobWithResult
from epifit.service.api.kinds import POSTED
from epifit.service.api.posting import JsonRoute, Post, Posted
from epifit.service.api.problems import documented
from epifit.worker.store.jobs import StoredJob

router = APIRouter(
    prefix="/v1",
    tags=["Submit"],
    route_class=JsonRoute,
    responses=documented(401, 403, 404, 408, 409, 413, 415, 422, 429, 503),
)


async def _accept(analysis: Analysis[Any, Any], request: Input, post: Post) -> Response:
    fits: dict[str, StoredJob] = {}
    for job_id, location in analysis.named_fits(request).items():
        fits[job_id] = await post.usable_fit(job_id, location)
        check_stored_size(sum(len(fit.document or b"") for fit in fits.values()), str(location[0]))

    def completed() -> Input:
        requests = {job_id: FITS.validate_json(fit.document or b"") for job_id, fit in fits.items()}
        return cast(Input, analysis.complete(request, requests))

    accepted = await post.check(completed)
    upstream = fits.get(analysis.upstream_id(accepted) or "")
    return await post.queue(analysis.name, accepted, upstream, analysis.part_count(accepted))


@cache
def ended_reply(analysis: Analysis[Any, Any]) -> dict[int | str, dict[str, Any]]:
    """A job with its result typed, for generated clients."""
    result: Any = (analysis.result_type | None, Field(None, description="Present once it has succeeded."))
    name = analysis.name
    model = create_model(f"{name.title()}Job", __base__=JobWithResult, __doc__=f"An ended {name}.", result=result)
    return {200: {"model": model, "description": "The job ended within the time of `Prefer: wait`."}}


def _add_route(analysis: Analysis[Any, Any]) -> None:
    async def create(request: Any, post: Posted) -> Response:
        return await _accept(analysis, request, post)

    summary, example = analysis.example
    body = Body(openapi_examples={"boarding_school": {"summary": summary, "value": example}})
    create.__annotations__["request"] = Annotated[analysis.request_forms or analysis.request_type, body]
    router.post(
        f"/{analysis.route}",
        name=f"create_{analysis.name}",
        description=inspect.getdoc(analysis),
        status_code=202,
        response_model=Job,
        responses=ended_reply(analysis),
    )(create)


for _analysis in POSTED:
    _add_route(_analysis)
