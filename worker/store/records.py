"""How a job is laid out in the store. `jobs.lua` lists the keys."""

import datetime as dt
import secrets
from collections.abc import Sequence
from importlib.resources import files

from worker.schemas.job import JobError, JobState, Kind, SearchProgress

# Raise this with any change that an older version could misread, and keep reading the older formats.
FORMAT = 1

SCRIPT = files("worker.store").joinpath("jobs.lua").read_text(encoding="utf-8")
ENDED_CHANNEL = "epifit:ended"
TIMEOUT_SECONDS = 2.0

STATE_FIELDS = (
    "format", "kind", "parent", "status", "progress", "search", "attempts", "created_at", "started_at", "finished_at",
    "error",
)  # fmt: skip


class NewerFormatError(Exception):
    """A record that a later version of epifit wrote."""


def job_key(job_id: str) -> str:
    return f"epifit:job:{job_id}"


def children_key(job_id: str) -> str:
    return f"epifit:children:{job_id}"


def new_job_id() -> str:
    return secrets.token_hex(16)


def index_key(kind: str | None, status: str | None) -> str:
    return f"epifit:index:{kind or 'any'}:{status or 'any'}"


def check_format(stored: bytes) -> None:
    if int(stored) > FORMAT:
        raise NewerFormatError(
            f"This job is stored in format {int(stored)}, and this version reads up to {FORMAT}. Upgrade epifit."
        )


def decode_state(job_id: str, values: Sequence[bytes | None]) -> JobState | None:
    """The job whose `STATE_FIELDS` hold these values, if there is one."""
    record = {name: value for name, value in zip(STATE_FIELDS, values, strict=True) if value}
    if not record:
        return None
    check_format(record["format"])
    moments = {
        name: _moment(record[name]) if name in record else None for name in ("created_at", "started_at", "finished_at")
    }
    return JobState.model_validate(
        {
            "id": job_id,
            "kind": record["kind"].decode(),
            "parent": record["parent"].decode() if "parent" in record else None,
            "status": record["status"].decode(),
            "progress": float(record["progress"]),
            "search": SearchProgress.model_validate_json(record["search"]) if "search" in record else None,
            "attempts": int(record["attempts"]),
            "error": JobError.model_validate_json(record["error"]) if "error" in record else None,
            **moments,
        }
    )


def queued_state(job_id: str, kind: Kind, created_at: bytes) -> JobState:
    return JobState(
        id=job_id,
        kind=kind,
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
