"""The routes for the formats in which modellers exchange their work: PEtab, SBML and contact matrices."""

import hashlib
from typing import Annotated

from fastapi import APIRouter, Body, Query, Request, Response

from epifit.models.analyses.fit.analysis import FitAnalysis
from epifit.models.analyses.fit.joint_request import FITS, AnyFit
from epifit.models.analyses.fit.request import LARGEST_SEED
from epifit.models.analyses.fit.result import FitResult
from epifit.models.analyses.registry import ANALYSES
from epifit.models.errors import InputError
from epifit.service.api.downloads import file_reply
from epifit.service.api.job_view import Job, found
from epifit.service.api.posting import IdempotencyKey, JsonRoute, Post, Prefer, sender_of
from epifit.service.api.problems import documented
from epifit.service.api.results import Succeeded
from epifit.service.api.submissions import ended_reply
from epifit.service.api.uploads import Text, file_body, uploaded
from epifit.service.api.wiring import Owner, Wired
from epifit.service.petab.export import MEDIA_TYPE, SbmlRequest, sbml_of, sbml_of_a_fit
from epifit.service.petab.files import files_in_zip
from epifit.service.petab.problem import checked_request
from epifit.service.reading import Selection
from epifit.service.reading.contacts import ContactMatrix, read_contacts

router = APIRouter(prefix="/v1", responses=documented(401, 403, 422, 503))
_FIT = ANALYSES[FitAnalysis.name]


@router.post(
    "/petab",
    name="create_petab_fit",
    tags=["Submit"],
    status_code=202,
    response_model=Job,
    responses=ended_reply(_FIT) | documented(408, 409, 413, 429),
    openapi_extra=file_body(
        "A zip of a PEtab problem, version 1: its YAML file, its SBML model and its tables. To try it, zip the folder "
        "`examples/petab`."
    ),
)
async def create_petab_fit(
    request: Request,
    services: Wired,
    seed: Annotated[int | None, Query(ge=0, le=LARGEST_SEED, description="As in a fit.")] = None,
    prefer: Prefer = None,
    idempotency_key: IdempotencyKey = None,
) -> Response:
    """Fit a PEtab problem. The job is a fit, whose request is the problem in epifit's own terms."""
    async with uploaded(request) as upload:
        sender = sender_of(request, [hashlib.sha256(upload.content).hexdigest(), seed])
        post = Post(services, request, sender, services.waiters.seconds(request))
        if post.wait:
            services.waiters.check_room()
        if earlier := await services.jobs.earlier_job(sender):
            return await post.reply(earlier)

        def completed() -> AnyFit:
            return checked_request(files_in_zip(upload.content, services.settings.max_file_bytes), seed)

        accepted = await services.readers.in_thread(completed)
    return await post.queue(_FIT.name, accepted)


@router.post(
    "/contacts",
    tags=["Data"],
    responses=documented(408, 413, 429),
    openapi_extra=file_body("CSV, TSV or a workbook.", "age,young,old\nyoung,8,2\nold,3,4\n"),
)
async def read_contact_matrix(
    request: Request, sheet: Annotated[Text | None, Query(description="Of a workbook with several.")] = None
) -> ContactMatrix:
    """Read a contact matrix from a file, for a request's `strata`. Nothing is stored."""
    async with uploaded(request) as upload:
        arguments = upload.content, Selection(sheet=sheet), upload.services.settings.max_file_bytes
        return await upload.services.readers.in_thread(read_contacts, *arguments)


@router.get(
    "/jobs/{job_id}/model.xml",
    tags=["Results"],
    response_class=Response,
    responses=file_reply(MEDIA_TYPE) | documented(404, 409),
)
async def get_fitted_sbml(job: Succeeded, services: Wired, owner: Owner) -> Response:
    """A fit's compartment model as SBML, with its fitted values."""
    if job.state.kind != _FIT.name:
        raise InputError((), "not_applicable", "Only a fit has this form. Use result.csv.")
    own = found(job.state.id, await services.jobs.requests(owner, job.state.id))[0]

    def written() -> bytes:
        return sbml_of_a_fit(FITS.validate_json(own), FitResult.model_validate_json(job.document or b""))

    return _download(await services.in_thread(written))


async def write_sbml(
    request: Annotated[SbmlRequest, Body(openapi_examples={"seir": {"value": {"model": "seir", "population": 1000}}})],
    services: Wired,
) -> Response:
    """A compartment model as SBML. Nothing is stored."""
    return _download(await services.in_thread(sbml_of, request))


router.add_api_route(
    "/sbml",
    write_sbml,
    methods=["POST"],
    tags=["Catalog"],
    response_class=Response,
    responses=file_reply(MEDIA_TYPE) | documented(404, 408, 409, 413, 415, 429),
    route_class_override=JsonRoute,
)


def _download(document: bytes) -> Response:
    return Response(
        document, media_type=MEDIA_TYPE, headers={"Content-Disposition": 'attachment; filename="model.xml"'}
    )
