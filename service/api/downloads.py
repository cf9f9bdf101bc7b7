"""Replies that are files."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, nullcontext, suppress
from typing import Any

from anyio import CancelScope
from fastapi import Response
from starlette.requests import ClientDisconnect
from starlette.types import Receive, Scope, Send

from epifit.models.analyses.tables import TidyTable
from epifit.service.api.wiring import Services
from epifit.service.exports.csv_text import csv_parts


def file_reply(media_type: str) -> dict[int | str, dict[str, Any]]:
    """OpenAPI's entry."""
    schema = {"type": "string"} | ({} if media_type.startswith("text/") else {"format": "binary"})
    return {200: {"content": {media_type: {"schema": schema}}}}


CSV_REPLY = file_reply("text/csv")


_LARGE_BYTES = 1_000_000


@asynccontextmanager
async def while_client_stays(receive: Receive) -> AsyncIterator[None]:
    """Ends the block with `ClientDisconnect` once the client has gone, and any thread that it began has ended."""

    async def listen() -> None:
        while (await receive())["type"] != "http.disconnect":
            pass
        block.cancel()

    with CancelScope() as block:
        listening = asyncio.create_task(listen())
        try:
            yield
        finally:
            listening.cancel()
    if block.cancelled_caught:
        raise ClientDisconnect


class CsvDownload(Response):
    """Written as the client reads it, a part for each turn on the thread, and given up when the client goes.

    `rows` does its work only once it is asked for one. `size` is about that of the JSON which it then holds.
    """

    def __init__(self, services: Services, rows: TidyTable, name: str, size: int = 0) -> None:
        self.status_code, self.background = 200, None
        self.init_headers(
            {"Content-Disposition": f'attachment; filename="{name}.csv"', "Content-Type": "text/csv; charset=utf-8"}
        )
        self._services, self._parts, self._size = services, csv_parts(rows), size

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        services = self._services
        turn = services.large_downloads.taken() if self._size > _LARGE_BYTES else nullcontext()
        with suppress(ClientDisconnect):
            async with while_client_stays(receive), turn:
                # The first part comes before the status, so that a refusal can still be one.
                part = await services.exporters.in_thread(next, self._parts, "")
                await send({"type": "http.response.start", "status": 200, "headers": self.raw_headers})
                while part:
                    await send({"type": "http.response.body", "body": part.encode(), "more_body": True})
                    part = await services.exporters.in_thread(next, self._parts, "")
                await send({"type": "http.response.body"})
