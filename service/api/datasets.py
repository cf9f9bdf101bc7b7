"""The routes of datasets."""

import datetime as dt
import secrets
from typing import Annotated

from fastapi import APIRouter, Depends, Header, Path, Query, Request, Response
from pydantic import Field

from epifit.models.errors import InputError
from epifit.models.schema import Output
from epifit.service.api.downloads import CSV_REPLY, CsvDownload
from epifit.service.api.posting import sender_of
from epifit.service.api.prefix import public
from epifit.service.api.problems import documented
from epifit.service.api.uploads import FILE_BODY, Read, Text, uploaded
from epifit.service.api.wiring import CONFIRMED, Owner, Wired, services_of
from epifit.service.briefing.charts import as_read
from epifit.service.briefing.schemas import Chart
from epifit.service.datasets.owned import OwnedData, digest_of
from epifit.service.datasets.schemas import Columns, Dataset, DatasetPage, DatasetSummary
from epifit.service.exports.tables import wide_table
from epifit.service.field_errors import FieldError, field_error
from epifit.service.file_query import FileQuery
from epifit.service.reading.questions import DoubtError, Question
from epifit.worker.store.jobs import KeyReusedError, Sender

router = APIRouter(prefix="/v1/datasets", tags=["Data"], responses=documented(401, 403, 404, 409, 422, 503))
UPLOAD_PROBLEMS = documented(408, 413, 429)
_BYTES_A_VALUE = 8


async def _owned(services: Wired, owner: Owner) -> OwnedData:
    return OwnedData(services, owner)


Owned = Annotated[OwnedData, Depends(_owned)]
DatasetId = Annotated[str, Path(description="The dataset's ID.")]
Region = Annotated[str | None, Query(description="The region, where there are several.")]
Limit = Annotated[int, Query(ge=1, le=100, description="The most on the page.")]
Cursor = Annotated[int | None, Query(ge=0, le=2**53, description="The previous page's `next_cursor`.")]


class DatasetQuery(FileQuery):
    name: Text = Field("", description="A name to know it by.")


class PreviewQuery(DatasetQuery):
    region: str | None = Field(None, description="With `by`: the region whose values to show; by default the first.")


class FileOutline(Output):
    """The top of a file."""

    sheets: list[str] = Field(description="A workbook's sheets.")
    sheet: str | None = Field(description="The one shown.")
    columns: list[str] = Field(description="The columns' names.")
    rows: list[list[str]] = Field(description="The first rows that `where` chooses, as text.")
    row_count: int = Field(description="How many rows there are.")
    values: dict[str, list[str]] = Field(description="The distinct values of each text column that has few.")
    notes: list[str] = Field(description="What was inferred about the file's form.")


class Preview(Output):
    """What would be read."""

    outline: FileOutline = Field(description="The top of the file.")
    dataset: Dataset | None = Field(description="What would be stored; null if it would be refused.")
    error: FieldError | None = Field(description="Why it would be refused, and the query that settles it.")
    charts: list[Chart] = Field([], description="The first series of `dataset`, as the page draws them.")
    question: Question | None = Field(None, description="That refusal as a question, or a guess to put right.")


@router.post("", status_code=201, responses=UPLOAD_PROBLEMS, openapi_extra=FILE_BODY)
async def create_dataset(
    request: Request,
    response: Response,
    owned: Owned,
    query: Annotated[DatasetQuery, Query()],
    idempotency_key: Annotated[str | None, Header(max_length=255, description="Makes it safe to repeat.")] = None,
) -> Dataset:
    """Read a file, and store its series as they were reported."""
    async with uploaded(request) as upload:
        read = await upload.read(query)
    dataset_id = await _id_for(sender_of(request, None), owned) if idempotency_key else secrets.token_hex(16)
    summary = _summary(dataset_id, query, read)
    if not await owned.add_dataset(summary, read.tables):
        if await owned.services.datasets.get(owned.owner, dataset_id, ["digest"]) != [digest_of(read.tables).encode()]:
            raise KeyReusedError
        summary = await owned.dataset(dataset_id)
    response.headers["Location"] = public(f"/v1/datasets/{dataset_id}")
    return _shown(summary, read.first, None)


@router.post("/preview", responses=UPLOAD_PROBLEMS, openapi_extra=FILE_BODY)
async def preview_dataset(request: Request, query: Annotated[PreviewQuery, Query()]) -> Preview:
    """Show what would be read from a file, and store nothing."""
    async with uploaded(request) as upload:
        outline = FileOutline(**vars(await upload.outline(query)))
        try:
            read = await upload.read(query)
        except InputError as error:
            question = error.question if isinstance(error, DoubtError) else None
            return Preview(outline=outline, dataset=None, error=field_error(error), question=question)
    region = query.region if query.region in read.tables else None
    table = Columns.model_validate_json(read.tables[region]) if region else read.first
    charts = await (await services_of(request)).in_thread(lambda: as_read(table.model_dump(mode="json")))
    dataset = _shown(_summary("", query, read), table, region)
    return Preview(outline=outline, dataset=dataset, error=None, charts=charts, question=read.question)


@router.get("")
async def list_datasets(owned: Owned, limit: Limit = 50, cursor: Cursor = None) -> DatasetPage:
    """List datasets, newest first."""
    summaries, following = await owned.services.datasets.page(owned.owner, cursor, limit)
    return DatasetPage(datasets=summaries, next_cursor=following)


@router.get("/{dataset_id}")
async def get_dataset(dataset_id: DatasetId, owned: Owned, region: Region = None) -> Dataset:
    """A dataset, with one region's values."""
    summary = await owned.dataset(dataset_id)
    return _shown(summary, await owned.dataset_table(summary, region or next(iter(summary.regions), None)), region)


@router.get("/{dataset_id}/data.csv", response_class=Response, responses=CSV_REPLY)
async def export_dataset(dataset_id: DatasetId, owned: Owned, region: Region = None) -> Response:
    """A dataset as CSV: one region, or by default all."""
    summary = await owned.dataset(dataset_id)
    regions = [region] if region else summary.regions or [""]
    tables = {name: await owned.dataset_table(summary, name or None) for name in regions}
    size = _BYTES_A_VALUE * sum(len(table.axis) * len(table.series) for table in tables.values())
    return CsvDownload(owned.services, wide_table(tables), "dataset", size)


@router.delete("/{dataset_id}", status_code=204, dependencies=CONFIRMED)
async def delete_dataset(dataset_id: DatasetId, owned: Owned) -> None:
    """Forget a dataset. Jobs keep their own copies."""
    await owned.dataset(dataset_id)
    await owned.services.datasets.delete(owned.owner, dataset_id)


async def _id_for(sender: Sender, owned: OwnedData) -> str:
    if sender.former_key == sender.key:
        return sender.key[:32]
    (is_known_as_before,) = await owned.services.datasets.get(owned.owner, sender.former_key[:32], ["digest"])
    return (sender.former_key if is_known_as_before else sender.key)[:32]


def _summary(dataset_id: str, query: DatasetQuery, read: Read) -> DatasetSummary:
    regions, now = [region for region in read.tables if region], dt.datetime.now(dt.UTC)
    return DatasetSummary(
        id=dataset_id, name=query.name, created_at=now, regions=regions, notes=read.notes, query=read.query
    )


def _shown(summary: DatasetSummary, table: Columns, region: str | None) -> Dataset:
    return Dataset(**dict(summary), **dict(table), region=region or next(iter(summary.regions), None))
