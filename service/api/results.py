"""The routes that give a job's result, in each of its forms."""

import json
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request, Response

from epifit.models.analyses.analysis import Analysis
from epifit.models.analyses.fit.posterior_result import draws_table
from epifit.models.analyses.registry import ANALYSES
from epifit.models.analyses.tables import TidyTable
from epifit.models.errors import InputError
from epifit.service.api.downloads import CSV_REPLY, CsvDownload, file_reply, while_client_stays
from epifit.service.api.job_view import JobId, found, result_json
from epifit.service.api.kinds import POSTED, AnyResult
from epifit.service.api.problems import RETRY_SOON, ProblemError, documented
from epifit.service.api.wiring import Owner, Wired
from epifit.service.briefing.ended import Ended
from epifit.service.briefing.report import POLICY, report_of
from epifit.service.briefing.schemas import Briefing
from epifit.service.briefing.whole import briefing_of
from epifit.service.exports.hubverse import HubverseQuery, hubverse_rows, region_of
from epifit.service.plots import Choices, View, figure
from epifit.worker.store.jobs import StoredJob

router = APIRouter(prefix="/v1", tags=["Results"], responses=documented(401, 403, 404, 409, 422, 503))


async def _succeeded(job_id: JobId, services: Wired, owner: Owner) -> StoredJob:
    job = found(job_id, await services.jobs.read(owner, job_id, "result"))
    state = job.state
    if job.document is not None:
        return job
    if not state.has_ended:
        detail = f"The job is {state.status}. Ask again, or GET the job with `Prefer: wait=SECONDS`."
        raise ProblemError(409, "job_not_finished", detail, RETRY_SOON)
    if state.status == "succeeded":
        detail = "The store refused part of this job's ending, under an earlier epifit. Post its /request again."
        raise ProblemError(409, "result_lost", detail)
    cause = f"The job failed: {state.error.detail}" if state.error else "The job was cancelled. Post it again."
    raise ProblemError(409, f"job_{state.status}", cause)


Succeeded = Annotated[StoredJob, Depends(_succeeded)]
Region = Annotated[
    str | None, Query(max_length=1000, description="For a fit or a forecast of regions: this one alone.")
]


async def _choices(
    log: Annotated[bool, Query(description="Draw counts on a log scale.")] = False,
    view: Annotated[View, Query(description="For a fit or a forecast: what to draw.")] = "curves",
    region: Region = None,
) -> Choices:
    return Choices(log, view, region)


Chosen = Annotated[Choices, Depends(_choices)]


@router.get("/jobs/{job_id}/result", response_model=AnyResult)
async def get_result(job: Succeeded) -> Response:
    """The result of any kind of job. Until there is one, the answer is 409."""
    return Response(result_json(job), media_type="application/json")


def _add_typed_result(kind: Analysis[Any, Any]) -> None:
    async def get_typed_result(job: Succeeded) -> Response:
        if job.state.kind != kind.name:
            raise ProblemError(404, "job_not_found", f"That job is no {kind.name}. Ask under /v1/jobs for any kind.")
        return await get_result(job)

    path, name = f"/{kind.route}/{{job_id}}/result", f"get_{kind.name}_result"
    router.get(
        path,
        name=name,
        response_model=kind.result_type,
        description=f"The result of this kind of job ({kind.name}), with its own schema.",
    )(get_typed_result)


for _kind in POSTED:
    _add_typed_result(_kind)


@router.get("/jobs/{job_id}/result.csv", response_class=Response, responses=CSV_REPLY)
async def get_result_csv(job: Succeeded, services: Wired) -> Response:
    """The result as a tidy table, with one value a row."""

    def rows() -> TidyTable:
        # Lazily, so that a large result is parsed on the thread that writes it out.
        yield from ANALYSES[job.state.kind].table(json.loads(job.document or b""))

    return CsvDownload(services, rows(), job.state.kind, len(job.document or b""))


@router.get("/jobs/{job_id}/draws.csv", response_class=Response, responses=CSV_REPLY)
async def get_draws_csv(job: Succeeded, services: Wired) -> Response:
    """A posterior's draws, of a fit or behind a forecast: a row for each, with its `chain` and its `draw` from 0."""

    def rows() -> TidyTable:
        yield from draws_table(json.loads(job.document or b""))

    return CsvDownload(services, rows(), "draws", len(job.document or b""))


@router.get("/jobs/{job_id}/hubverse.csv", response_class=Response, responses=CSV_REPLY)
async def get_hubverse_csv(
    job: Succeeded,
    services: Wired,
    owner: Owner,
    query: Annotated[HubverseQuery, Query()],
) -> Response:
    """A forecast with dates, as hubverse model output."""
    requests = found(job.state.id, await services.jobs.requests(owner, job.state.id))

    def rows() -> TidyTable:
        if job.state.kind != "forecast" or not (result := json.loads(job.document or b""))["dates"]:
            raise InputError(
                (), "not_applicable", "Only a forecast of data with `dates` has this form. Use result.csv."
            )
        yield from hubverse_rows(result, query, region_of(_fit_request(*requests)))

    return CsvDownload(services, rows(), "model-output", len(job.document or b""))


def _fit_request(own: bytes, upstream: bytes | None) -> Any:
    return json.loads(upstream) if upstream else json.loads(own)["fit"]


@router.get("/jobs/{job_id}/plot.svg", response_class=Response, responses=file_reply("image/svg+xml"))
async def get_plot_svg(job: Succeeded, choices: Chosen, services: Wired, request: Request) -> Response:
    """A picture of the result."""
    headers = {"Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'"}
    return Response(await _drawn(job, choices, "svg", services, request), headers=headers, media_type="image/svg+xml")


@router.get("/jobs/{job_id}/plot.png", response_class=Response, responses=file_reply("image/png"))
async def get_plot_png(job: Succeeded, choices: Chosen, services: Wired, request: Request) -> Response:
    """A picture of the result, in pixels."""
    return Response(await _drawn(job, choices, "png", services, request), media_type="image/png")


@router.get("/jobs/{job_id}/briefing")
async def get_briefing(job: Succeeded, services: Wired, owner: Owner, region: Region = None) -> Briefing:
    """The result as the page shows it: plain sentences, warnings, charts, tables, assumptions and methods."""
    ended = await _ended(job, services, owner)
    return await services.in_thread(lambda: briefing_of(ended(), region))


@router.get("/jobs/{job_id}/report.html", response_class=Response, responses=file_reply("text/html"))
async def get_report(
    job: Succeeded, services: Wired, owner: Owner, request: Request, region: Region = None
) -> Response:
    """A report on one page, which needs no other file and prints well. It holds the request, with its data."""
    ended = await _ended(job, services, owner)
    async with while_client_stays(request.receive):
        page = await services.painters.in_thread(lambda: report_of(ended(), region))
    return Response(page, headers={"Content-Security-Policy": POLICY}, media_type="text/html")


async def _ended(job: StoredJob, services: Wired, owner: str) -> Callable[[], Ended]:
    """To be called on a thread, as a large result takes a while to parse."""
    requests = found(job.state.id, await services.jobs.requests(owner, job.state.id))
    return partial(Ended.stored, job.state.kind, requests, job.document or b"")


async def _drawn(job: StoredJob, choices: Choices, form: str, services: Wired, request: Request) -> bytes:
    def picture(own: Ended) -> bytes:
        return figure(own.kind, own.request, own.result, choices).rendered(form)

    ended = await _ended(job, services, request.scope["owner"])
    async with while_client_stays(request.receive):
        return await services.painters.in_thread(lambda: picture(ended()))
