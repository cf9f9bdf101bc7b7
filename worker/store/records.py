"""How a job is laid out in the store. `lua/states.lua` lists the keys."""

import datetime as dt
import secrets
from collections.abc import Sequence
from contextlib import suppress

import zstandard

from epifit.models.analyses.job_error import JobError
from epifit.worker.job_state import JobState, SearchProgress

# Raise this with any change that an older version could misread, and keep reading the older formats.
# Format 2 compresses documents, and keeps a list of ready jobs for each owner.
FORMAT = 2

ENDED_CHANNEL = "epifit:ended"
COUNTS_KEY, METRICS_KEY = "epifit:counts", "epifit:metrics"

STATE_FIELDS = (
    "format", "kind", "parent", "status", "progress", "search", "attempts", "created_at", "started_at", "finished_at",
    "error", "title", "compiling",
)  # fmt: skip

DOCUMENT_FIELDS = ("request", "basis_request", "result", "memo")
_SMALLEST_PACKED, _LONGEST_SEARCHED = 200, 32_000


class UnreadableError(Exception):
    code: str


class DamagedError(UnreadableError):
    code = "record_damaged"

    def __init__(self) -> None:
        super().__init__("This was damaged in the store. Delete it, and restore a backup or post it again.")


class NewerFormatError(UnreadableError):
    """A record that a later version of epifit wrote."""

    code = "newer_format"


def job_key(job_id: str) -> str:
    return f"epifit:job:{job_id}"


def children_key(job_id: str) -> str:
    return f"epifit:children:{job_id}"


def new_job_id() -> str:
    return secrets.token_hex(16)


def index_key(owner: str, kind: str | None, status: str | None) -> str:
    return f"epifit:index:{owner and owner + ':'}{kind or 'any'}:{status or 'any'}"


def packed(document: bytes | str) -> bytes:
    """JSON as one Zstandard frame, with a checksum; or as it is, if it is too short to gain."""
    content = document.encode() if isinstance(document, str) else document
    if len(content) < _SMALLEST_PACKED:
        return content
    # A hard search takes a millisecond on a short text. On a long one of numbers, the quickest does nearly as well.
    return zstandard.ZstdCompressor(13 if len(content) < _LONGEST_SEARCHED else 1, write_checksum=True).compress(
        content
    )


def unpacked(stored: bytes) -> bytes:
    """No JSON starts as a frame does, so format 1's plain text passes through."""
    try:
        return zstandard.decompress(stored) if stored.startswith(zstandard.FRAME_HEADER) else stored
    except zstandard.ZstdError:
        raise DamagedError from None


def unpacked_size(stored: bytes) -> int:
    with suppress(zstandard.ZstdError):
        return max(zstandard.frame_content_size(stored), len(stored))
    return len(stored)


def check_format(stored: bytes | int) -> None:
    if int(stored) > FORMAT:
        raise NewerFormatError(
            f"This is stored in format {int(stored)}, and this version reads up to {FORMAT}. Upgrade epifit."
        )


def decode_state(job_id: str, values: Sequence[bytes | None]) -> JobState | None:
    """The job whose `STATE_FIELDS` hold these values, if there is one."""
    try:
        return _state(job_id, values)
    except (ValueError, OverflowError):
        raise DamagedError from None


def _state(job_id: str, values: Sequence[bytes | None]) -> JobState | None:
    format_, kind, parent, status, progress, search, attempts, created, started, finished, error, *later = values
    title, compiling = later
    if format_ is None:
        return None
    check_format(format_)
    return JobState.model_validate(
        {
            "id": job_id,
            "kind": kind and kind.decode(),
            "title": title,
            "parent": parent,
            "status": status and status.decode(),
            "progress": progress,
            "search": SearchProgress.model_validate_json(search) if search else None,
            "compiling": bool(compiling),
            "attempts": attempts,
            "created_at": created and _moment(created),
            "started_at": started and _moment(started),
            "finished_at": finished and _moment(finished),
            "error": error and JobError.model_validate_json(error),
        }
    )


def queued_state(job_id: str, kind: str, title: str | None, created_at: bytes) -> JobState:
    return JobState(
        id=job_id,
        kind=kind,
        title=title,
        parent=None,
        status="queued",
        progress=0,
        search=None,
        attempts=0,
        created_at=_moment(created_at),
        started_at=None,
        finished_at=None,
        error=None,
    )


def _moment(milliseconds: bytes) -> dt.datetime:
    return dt.datetime.fromtimestamp(int(milliseconds) / 1000, dt.UTC)
