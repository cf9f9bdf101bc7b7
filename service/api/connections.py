"""Limits on a request's headers. uvicorn waits for them without end, and takes any amount."""

import asyncio
from typing import Any

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

_MOST_HEADER_BYTES = 65_536


def limited_protocol(header_seconds: float) -> type[asyncio.Protocol]:
    class Limited(HttpToolsProtocol):
        _deadline: asyncio.TimerHandle | None = None
        _header_bytes: int | None = 0  # None within a body

        def connection_made(self, transport: Any) -> None:
            super().connection_made(transport)
            self._start_clock()

        def data_received(self, data: bytes) -> None:
            if self._header_bytes is not None:
                if self._header_bytes > _MOST_HEADER_BYTES:
                    return self.transport.close()
                self._header_bytes += len(data)
            super().data_received(data)
            # Bytes that start no request are part of a header, or of a body that has been refused.
            if self.cycle is None or self.cycle.response_complete:
                self._start_clock()
            return None

        def on_headers_complete(self) -> None:
            self._stop_clock()
            self._header_bytes = None
            super().on_headers_complete()

        def on_message_complete(self) -> None:
            self._header_bytes = 0
            super().on_message_complete()

        def connection_lost(self, exc: Exception | None) -> None:
            self._stop_clock()
            super().connection_lost(exc)

        def _start_clock(self) -> None:
            self._deadline = self._deadline or self.loop.call_later(header_seconds, self.transport.close)

        def _stop_clock(self) -> None:
            if self._deadline:
                self._deadline.cancel()
            self._deadline = None

    return Limited
