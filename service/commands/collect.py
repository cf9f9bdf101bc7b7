"""`epifit collect`. The operator runs it; the service itself never fetches anything."""

import time
import tomllib
from pathlib import Path
from typing import Annotated, Self

import typer
from pydantic import BaseModel, ConfigDict, Field, StringConstraints, ValidationError, model_validator

from epifit.service.commands.connection import CommandError, Exit, Key, Url, command_error, connected
from epifit.service.commands.fetching import SourceError, downloaded, too_large
from epifit.service.commands.options import DataDir, settings_of
from epifit.service.file_query import FileQuery
from epifit.service.library.connection import Connection
from epifit.service.library.errors import RequestError, ServiceError
from epifit.service.printing import say

_Name = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,59}$")]


class _Source(FileQuery):
    url: Annotated[str, StringConstraints(pattern=r"^https?://")] | None = None
    file: Path | None = None
    priority: int = 0
    region: str | None = None

    @model_validator(mode="after")
    def _require_one_place(self) -> Self:
        if (self.url is None) == (self.file is None):
            raise ValueError("give either `url` or `file`")
        return self


class _Plan(BaseModel):
    model_config = ConfigDict(extra="forbid")

    collection: _Name
    timeout: float = Field(60, gt=0, le=3600)
    deadline: float = Field(3600, gt=0, le=86_400)
    retries: int = Field(3, ge=0, le=10)
    sources: dict[_Name, _Source] = Field(min_length=1)


def collect(
    sources: Annotated[Path, typer.Argument(exists=True, dir_okay=False, help="A TOML file that lists them.")],
    url: Url = None,
    key: Key = None,
    data_dir: DataDir = None,
) -> None:
    """Pull files and URLs into a collection. A source that fails keeps its last values."""
    plan, failed, status = _plan(sources), 0, Exit.SOURCE_FAILED
    most_bytes, deadline = settings_of().max_file_bytes, time.monotonic() + plan.deadline
    with connected(url, key, data_dir) as service:
        for name, source in plan.sources.items():
            try:
                content = _fetched(source, sources.parent, plan, deadline, most_bytes)
                say(f"{name}: {_put(service, plan, name, source, content)}")
            except (SourceError, RequestError, ServiceError) as fault:
                say(f"{name}: {(error := command_error(fault))}", is_aside=True)
                failed += 1
                if error.status == Exit.UNREACHABLE:
                    status = error.status
    if failed:
        raise CommandError(status, f"{failed} of {len(plan.sources)} sources failed, and are as they were.")


def _plan(path: Path) -> _Plan:
    try:
        return _Plan.model_validate(tomllib.loads(path.read_text("utf-8-sig")))
    except ValidationError as error:
        first = error.errors()[0]
        raise CommandError(Exit.REFUSED, f"In {path}, {'.'.join(map(str, first['loc']))}: {first['msg']}.") from None
    except ValueError as error:
        raise CommandError(Exit.REFUSED, f"{path} is not TOML in UTF-8: {error}.") from None


def _fetched(source: _Source, folder: Path, plan: _Plan, deadline: float, most_bytes: int) -> bytes:
    if source.url is not None:
        return downloaded(source.url, plan.timeout, plan.retries, deadline, most_bytes)
    try:
        with (folder / (source.file or "")).open("rb") as file:
            content = file.read(most_bytes + 1)
    except OSError as error:
        raise SourceError(f"Cannot read {source.file}: {error.strerror}.") from None
    if len(content) > most_bytes:
        raise too_large(most_bytes)
    return content


def _put(service: Connection, plan: _Plan, name: str, source: _Source, content: bytes) -> str:
    path = f"/v1/collections/{plan.collection}/sources/{name}"
    query = source.model_dump(exclude={"url", "file"}, exclude_none=True)
    change = service.json("PUT", path, retries=plan.retries, content=content, params=query)
    return f"stored as version {change['versions'][-1]['number']}" if change["changed"] else "unchanged"
