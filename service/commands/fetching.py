"""Downloading a source, within limits on time and size that hold whatever its server does."""

import asyncio
import datetime as dt
import time
import zlib
from contextlib import aclosing, suppress
from email.utils import parsedate_to_datetime
from itertools import count

import httpx

_MOST_REDIRECTS = 20
_MOST_ENCODINGS, _MOST_MEMBERS = 2, 100
_LONGEST_PAUSE_SECONDS = 120


class SourceError(Exception):
    """Messages leave out the URL, which may hold a token. With a `pause`, it is worth another try after so long."""

    def __init__(self, message: str, pause: float | None = None) -> None:
        super().__init__(message)
        self.pause = pause


def too_large(most_bytes: int) -> SourceError:
    return SourceError(f"It is over the limit of {most_bytes:,} bytes (EPIFIT_MAX_FILE_BYTES).")


def downloaded(url: str, seconds: float, retries: int, deadline: float, most_bytes: int) -> bytes:
    """Each try has `seconds`, from its first connection to its last byte. `deadline` is on the monotonic clock."""
    for attempt in count():
        if (left := deadline - time.monotonic()) <= 0:
            break
        try:
            return asyncio.run(_tried(url, min(seconds, left), most_bytes))
        except SourceError as error:
            if error.pause is None or attempt == retries:
                raise
            pause = max(error.pause, 2**attempt / 2)
            if error.pause > _LONGEST_PAUSE_SECONDS or time.monotonic() + pause > deadline:
                raise SourceError(f"{error} The next try would be in {pause:,.0f} s, which is too late.") from None
            time.sleep(pause)
    raise SourceError("The `deadline` passed before it could be fetched.")


async def _tried(url: str, seconds: float, most_bytes: int) -> bytes:
    try:
        async with (
            asyncio.timeout(seconds),
            httpx.AsyncClient(timeout=None, headers={"Accept-Encoding": "gzip, deflate"}) as client,
        ):
            request = client.build_request("GET", url)
            # By hand, since httpx would read and unpack the body of each redirect, however large.
            for _ in range(_MOST_REDIRECTS + 1):
                async with aclosing(await client.send(request, stream=True)) as reply:
                    if reply.next_request is None:
                        return await _content(reply, most_bytes)
                    request = reply.next_request
    except TimeoutError:
        raise SourceError(f"It did not arrive within {seconds:.3g} s (`timeout`, or the `deadline`).", 0) from None
    # A port that is out of range comes as the last two.
    except (httpx.HTTPError, httpx.InvalidURL, ValueError, OverflowError, ExceptionGroup) as error:
        pause = 0 if isinstance(error, httpx.TransportError) else None
        raise SourceError(f"It could not be fetched ({type(error).__name__}).", pause) from None
    raise SourceError(f"It redirects more than {_MOST_REDIRECTS} times.")


async def _content(reply: httpx.Response, most_bytes: int) -> bytes:
    if not reply.is_success or reply.status_code == httpx.codes.PARTIAL_CONTENT:
        may_pass = reply.is_server_error or reply.status_code == 429
        raise SourceError(f"It answered {reply.status_code}.", _pause_asked(reply) if may_pass else None)
    named = (name.strip().lower() for name in reply.headers.get_list("content-encoding", split_commas=True))
    encodings = [name for name in named if name in ("gzip", "x-gzip", "deflate")]
    if len(encodings) > _MOST_ENCODINGS:
        raise SourceError(f"It is compressed {len(encodings)} times over, and at most {_MOST_ENCODINGS} are undone.")
    received = bytearray()
    async for chunk in reply.aiter_raw():
        received += chunk
        if len(received) > most_bytes:
            raise too_large(most_bytes)
    content = bytes(received)
    for _ in encodings:
        content = _inflated(content, most_bytes)
    return content


def _inflated(content: bytes, most_bytes: int) -> bytes:
    # Gzip or zlib by its header; some servers send `deflate` with none.
    for window in (32 + zlib.MAX_WBITS, -zlib.MAX_WBITS):
        inflated, rest = b"", content
        with suppress(zlib.error):
            for _ in range(_MOST_MEMBERS):
                inflater = zlib.decompressobj(window)
                inflated += inflater.decompress(rest, most_bytes + 1 - len(inflated))
                if len(inflated) > most_bytes:
                    raise too_large(most_bytes)
                if not inflater.eof:
                    break
                if not (rest := inflater.unused_data.lstrip(b"\0")):
                    return inflated
    raise SourceError("Its compression is damaged, or cut short.", 0)


def _pause_asked(reply: httpx.Response) -> float:
    """`Retry-After`, as seconds or as a date."""
    text = reply.headers.get("retry-after", "").strip()
    if text.isascii() and text.isdigit():
        return float(text)
    with suppress(ValueError, OverflowError):
        moment = parsedate_to_datetime(text)
        return max(moment.replace(tzinfo=moment.tzinfo or dt.UTC).timestamp() - time.time(), 0)
    return 0
