"""Limits that uvicorn lacks: it takes any amount of headers, and waits without end for a client to send or read."""

import asyncio
import math
from typing import Any

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

_MOST_HEADER_BYTES = 65_536


def limited_protocol(most_seconds: float) -> type[asyncio.Protocol]:
    class Limited(HttpToolsProtocol):
        _deadline: asyncio.TimerHandle | None = None
        _unread: asyncio.TimerHandle | None = None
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

        def pause_writing(self) -> None:
            super().pause_writing()
            self._drop_unless_read(math.inf)

        def resume_writing(self) -> None:
            self._stop_watching_reads()
            super().resume_writing()

        def _drop_unless_read(self, unsent_before: float) -> None:
            if (unsent := self.transport.get_write_buffer_size()) >= unsent_before:
                return self.transport.abort()
            self._unread = self.loop.call_later(most_seconds, self._drop_unless_read, unsent)
            return None

        def _stop_watching_reads(self) -> None:
            if self._unread:
                self._unread.cancel()

        def connection_lost(self, exc: Exception | None) -> None:
            self._stop_clock()
            self._stop_watching_reads()
            super().connection_lost(exc)

        def _start_clock(self) -> None:
            self._deadline = self._deadline or self.loop.call_later(most_seconds, self.transport.close)

        def _stop_clock(self) -> None:
            if self._deadline:
                self._deadline.cancel()
            self._deadline = None

    return Limited
