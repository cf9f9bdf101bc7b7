"""Datasets and collections in the store: each is one hash of JSON fields, and is listed under its owner."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from epifit.worker.store.links import AsyncLink
from epifit.worker.store.records import FORMAT, check_format

DataKind = Literal["dataset", "collection"]
# The script compares it, so it alone is never compressed.
COMPARED_FIELD = "summary"


def data_keys(kind: str, owner: str, name: str) -> list[str]:
    return [f"epifit:{kind}:{owner}:{name}", f"epifit:{kind}s:{owner}"]


class DatasetStore:
    def __init__(self, link: AsyncLink, kind: DataKind) -> None:
        self._link, self._kind = link, kind

    async def put(self, owner: str, name: str, fields: Mapping[str, str], replacing: bytes | None = None) -> bool:
        """False, with nothing written, unless the stored `summary` is still `replacing`."""
        tables = {field: text for field, text in fields.items() if field != COMPARED_FIELD}
        stored = {
            **fields,
            **dict(zip(tables, await self._link.packed(*tables.values()), strict=True)),
            "format": FORMAT,
        }
        pairs = [part for pair in stored.items() for part in pair]
        return bool(await self._link.write("put", *data_keys(self._kind, owner, name), name, replacing or "", *pairs))

    async def get(self, owner: str, name: str, fields: Sequence[str]) -> list[bytes | None]:
        stored, *values = await self._link.fields(data_keys(self._kind, owner, name)[0], "format", *fields)
        check_format(stored or FORMAT)
        return values

    async def page(self, owner: str, before: int | None, limit: int) -> tuple[list[Any], str | None]:
        """Summaries, newest first, and the `before` of the next page if there is one."""
        names, following = await self._link.page(data_keys(self._kind, owner, "")[1], before, limit)
        found = [(await self.get(owner, name, ["summary"]))[0] for name in names]
        return [json.loads(text) for text in found if text], None if following is None else str(following)

    async def delete(self, owner: str, name: str) -> None:
        await self._link.write("forget", *data_keys(self._kind, owner, name), name)
