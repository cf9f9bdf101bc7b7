"""The routes of the data farm."""

import datetime as dt
from typing import Annotated

from fastapi import APIRouter, Depends, Path, Query, Request, Response
from pydantic import Field

from epifit.models.errors import InputError, NotFoundError, quoted
from epifit.service.api.datasets import UPLOAD_PROBLEMS, Cursor, Limit, Owned, Region
from epifit.service.api.downloads import CSV_REPLY, CsvDownload
from epifit.service.api.problems import documented
from epifit.service.api.uploads import FILE_BODY, Text, uploaded
from epifit.service.api.wiring import CONFIRMED
from epifit.service.datasets.owned import version_of
from epifit.service.datasets.schemas import CollectionChange, CollectionPage, CollectionSummary, MergedData
from epifit.service.exports.tables import sourced_table
from epifit.service.file_query import FileQuery

router = APIRouter(prefix="/v1/collections", tags=["Data"], responses=documented(401, 403, 404, 409, 422, 503))

Name = Annotated[
    str,
    Path(
        pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,59}$",
        description="Letters, digits, `_`, `.` and `-`.",
        openapi_examples={"example": {"value": "example"}},
    ),
]


class SourceQuery(FileQuery):
    priority: int = Field(0, ge=-1000, le=1000, description="Where sources disagree, the highest wins.")
    region: Text | None = Field(None, description="The region of a file that has only one, and is not read `by` any.")
    as_of: dt.date | None = Field(None, description="The day on which the file stood so, for adding old ones in order.")


async def _merged(
    collection: Name,
    owned: Owned,
    region: Region = None,
    version: Annotated[int | None, Query(ge=1, description="By default the latest.")] = None,
    as_of: Annotated[dt.date | None, Query(description="The latest version on or before this day.")] = None,
) -> MergedData:
    summary = await owned.collection(collection)
    return await owned.merged(summary, version_of(summary, version, as_of), region)


Merged = Annotated[MergedData, Depends(_merged)]


@router.put(
    "/{collection}/sources/{source}", responses=UPLOAD_PROBLEMS, openapi_extra=FILE_BODY, dependencies=CONFIRMED
)
async def put_source(
    collection: Name, source: Name, request: Request, owned: Owned, query: Annotated[SourceQuery, Query()]
) -> CollectionChange:
    """Add a source or replace it, making the collection if need be. Earlier versions stay readable."""
    now = dt.datetime.now(dt.UTC)
    if query.region and query.by:
        raise InputError(("?region",), "not_applicable", "`by` already names the regions. Remove this.")
    if query.as_of and query.as_of > now.date():
        raise InputError(("?as_of",), "out_of_range", "That day has not come yet. Give an earlier one, or none.")
    async with uploaded(request) as upload:
        read = await upload.read(query)
    if read.first.dates is None:
        raise InputError(("?date",), "dates_or_times", "Sources are merged by date. Name a column of dates.")
    tables = {region or query.region or "": table for region, table in read.tables.items()}
    as_of = dt.datetime.combine(query.as_of, dt.time(), dt.UTC) if query.as_of else None
    summary, changed = await owned.change_source(collection, source, query.priority, tables, as_of)
    return CollectionChange(**dict(summary), changed=changed, notes=read.notes)


@router.delete("/{collection}/sources/{source}", dependencies=CONFIRMED)
async def remove_source(collection: Name, source: Name, owned: Owned) -> CollectionChange:
    """Make a version without this source."""
    await owned.collection(collection)
    summary, changed = await owned.change_source(collection, source, 0, None, None)
    if not changed:
        raise NotFoundError((), "source_not_found", f"The collection has no source {quoted(source)}. Check the name.")
    return CollectionChange(**dict(summary), changed=True, notes=[])


@router.get("")
async def list_collections(owned: Owned, limit: Limit = 50, cursor: Cursor = None) -> CollectionPage:
    """List collections, newest first."""
    summaries, following = await owned.services.collections.page(owned.owner, cursor, limit)
    return CollectionPage(collections=summaries, next_cursor=following)


@router.get("/{collection}")
async def get_collection(collection: Name, owned: Owned) -> CollectionSummary:
    """A collection's regions, and its sources in each version."""
    return await owned.collection(collection)


@router.get("/{collection}/data")
async def get_collection_data(data: Merged) -> MergedData:
    """One region, merged by date, with each value's source and every disagreement."""
    return data


@router.get("/{collection}/data.csv", response_class=Response, responses=CSV_REPLY)
async def export_collection_data(data: Merged, owned: Owned) -> Response:
    """One region as CSV, with a row for each value."""
    return CsvDownload(owned.services, sourced_table(data), "collection")


@router.delete("/{collection}", status_code=204, dependencies=CONFIRMED)
async def delete_collection(collection: Name, owned: Owned) -> None:
    """Forget a collection and all its versions. Jobs keep their own copies."""
    await owned.collection(collection)
    await owned.services.collections.delete(owned.owner, collection)
