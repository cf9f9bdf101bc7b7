"""A file in a request, and the query that says what to take from it."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import asdict, dataclass
from typing import Annotated, Any

from fastapi import Request
from pydantic import Field
from starlette.datastructures import UploadFile
from starlette.exceptions import HTTPException

from epifit.models.errors import InputError
from epifit.service.api.bodies import capped_body
from epifit.service.api.wiring import Services, services_of
from epifit.service.datasets.schemas import Columns
from epifit.service.file_query import FileQuery
from epifit.service.reading import Outline, Selection, outline, read_file
from epifit.service.reading.questions import Question

_FILE = {"type": "string", "format": "binary"}


def file_body(description: str, example: str | None = None) -> dict[str, Any]:
    """`example` is a small CSV, with which /docs can run the route with no file at hand."""
    form = {"schema": {"type": "object", "properties": {"file": _FILE}, "required": ["file"]}}
    bare = {"schema": _FILE} | ({"example": example} if example else {})
    content = {"application/octet-stream": bare, "multipart/form-data": form}
    return {"requestBody": {"required": True, "description": description, "content": content}}


FILE_BODY = file_body(
    "CSV, TSV, xlsx, xls, ods, Parquet, JSON records or JSON Lines, gzipped or not.",
    "date,new_cases\n2025-01-06,12\n2025-01-07,17\n2025-01-08,15\n2025-01-09,24\n2025-01-10,31\n",
)

Text = Annotated[str, Field(max_length=200)]


def _selection(query: FileQuery) -> Selection:
    return Selection(**query.model_dump(include=set(FileQuery.model_fields)))


@dataclass(frozen=True)
class Read:
    first: Columns
    tables: dict[str, str]  # each region's JSON
    notes: list[str]
    query: dict[str, Any]
    question: Question | None


@dataclass(frozen=True)
class Upload:
    services: Services
    content: bytes

    async def read(self, query: FileQuery) -> Read:
        return await self.services.readers.in_thread(self._read, query)

    async def outline(self, query: FileQuery) -> Outline:
        arguments = (self.content, _selection(query), self.services.settings.max_file_bytes)
        return await self.services.readers.in_thread(outline, *arguments)

    def _read(self, query: FileQuery) -> Read:
        settings = self.services.settings
        reading = read_file(self.content, _selection(query), settings.max_file_bytes, settings.max_rows)
        tables = {region: Columns(**vars(table)) for region, table in reading.tables.items()}
        completed = {name: value for name, value in asdict(reading.selection).items() if value}
        texts = {region: table.model_dump_json() for region, table in tables.items()}
        return Read(next(iter(tables.values())), texts, reading.notes, completed, reading.question)


@asynccontextmanager
async def uploaded(request: Request) -> AsyncIterator[Upload]:
    async with capped_body(request, "max_file_bytes") as content:
        if request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
            content = await _only_file(request)
        yield Upload(await services_of(request), content)


async def _only_file(request: Request) -> bytes:
    try:
        async with request.form(max_files=1, max_fields=0) as form:
            for part in form.values():
                if isinstance(part, UploadFile):
                    return await part.read()
    except (HTTPException, ValueError):
        pass
    detail = (
        "A multipart body must hold one file and nothing else. Put the choices in the query, or send the file alone."
    )
    raise InputError((), "invalid_upload", detail)
