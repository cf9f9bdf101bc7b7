"""The store as the API uses it: submit, read, list, cancel and delete."""

import asyncio
import json
import logging
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

from redis.exceptions import ResponseError

from epifit.worker.job_state import JobState, Status
from epifit.worker.logs import facts
from epifit.worker.store.links import AsyncLink
from epifit.worker.store.records import (
    COUNTS_KEY,
    FORMAT,
    METRICS_KEY,
    STATE_FIELDS,
    DamagedError,
    children_key,
    decode_state,
    index_key,
    job_key,
    new_job_id,
    queued_state,
)

_READ_FIELDS = json.dumps(["owner", *STATE_FIELDS])

_log = logging.getLogger(__name__)


class QueueFullError(Exception):
    pass


class KeyReusedError(Exception):
    """An idempotency key that came before with another request."""


@dataclass(frozen=True)
class StoredJob:
    state: JobState
    document: bytes | None = None  # its request or its result, as asked for


@dataclass(frozen=True)
class Sender:
    """Who posts a job. With a `key`, the same `fingerprint` gives the same job again."""

    owner: str = ""
    request_id: str = ""
    key: str = ""
    fingerprint: str = ""
    former_key: str = ""  # what the first release made of the same header


@dataclass(frozen=True)
class Statistics:
    counts: dict[str, int]
    tallies: dict[str, int]
    workers: int
    bytes_used: int | None  # None if Redis withholds INFO


class JobStore:
    """An owner sees only its own jobs, and each of the `owners` has places in the queue that others cannot take."""

    def __init__(self, link: AsyncLink, most_queued: int, owners: Collection[str] = ()) -> None:
        self.link = link
        self._queue_places = (most_queued, json.dumps(sorted(owners)))
        self._next_read: tuple[list[str], asyncio.Task[list[list[bytes | None]]]] | None = None

    async def submit(
        self,
        sender: Sender,
        kind: str,
        request: str,
        upstream: StoredJob | None = None,
        children: int = 0,
        title: str | None = None,
    ) -> tuple[JobState, bool]:
        """The job, and whether it has just become ready. It waits for `upstream`, and reserves room for `children`."""
        own, basis = await self.link.packed(request, (upstream and upstream.document) or b"")
        record = {"format": FORMAT, "kind": kind, "title": title, "request": own, "reserved": children, **vars(sender)}
        del record["former_key"]
        if upstream:
            # With a copy of the upstream fit's request, the job survives its deletion. The store calls it `basis`.
            record |= {"basis": upstream.state.id, "basis_request": basis}
        fields = [part for pair in record.items() if pair[1] for part in pair]
        outcome, job_id, created_at = await self.link.write(
            "submit", new_job_id(), sender.owner, sender.key, children, *self._queue_places, *fields
        )
        if outcome == b"full":
            raise QueueFullError
        if outcome != b"repeated":
            return queued_state(job_id.decode(), kind, title, created_at), outcome == b"ready"
        if earlier := await self._repeat_of(sender, job_id.decode()):
            return earlier, False
        return await self.submit(sender, kind, request, upstream, children, title)

    async def earlier_job(self, sender: Sender) -> JobState | None:
        """The job that this sender's key has already made."""
        job_id = sender.key and await self.link.write("earlier", sender.key, sender.former_key)
        return await self._repeat_of(sender, job_id.decode()) if job_id else None

    async def state(self, owner: str, job_id: str) -> JobState | None:
        """Reads that arrive together share one round trip."""
        if self._next_read is None:
            self._next_read = [], asyncio.create_task(self._read_gathered())
        ids, records = self._next_read
        place = len(ids)
        ids.append(job_id)
        return _owned_state(owner, job_id, (await asyncio.shield(records))[place])

    async def read(self, owner: str, job_id: str, document: Literal["request", "result"]) -> StoredJob | None:
        *record, text = await self.link.fields(job_key(job_id), "owner", *STATE_FIELDS, document)
        state = _owned_state(owner, job_id, record)
        return StoredJob(state, text) if state else None

    async def requests(self, owner: str, job_id: str) -> tuple[bytes, bytes | None] | None:
        """A job's request, and that of its upstream fit."""
        its_owner, own, upstream = await self.link.fields(job_key(job_id), "owner", "request", "basis_request")
        return (own, upstream) if own and (its_owner or b"").decode() == owner else None

    async def page(
        self, owner: str, kind: str | None, status: Status | None, parent: str | None, before: int | None, limit: int
    ) -> tuple[list[JobState], int | None]:
        """Jobs, newest first, and the `before` of the next page if there is one."""
        if parent and not await self.state(owner, parent):
            return [], None
        key = children_key(parent) if parent else index_key(owner, kind, status)
        ids, following = await self.link.page(key, before, limit)
        states = []
        for job_id, record in zip(ids, await self._records(ids), strict=True):
            try:
                states.append(_owned_state(owner, job_id, record))
            except DamagedError:
                _log.warning("A job is damaged in the store, and is not listed.", extra=facts(job_id=job_id))
        jobs = [state for state in states if state and status in (None, state.status) and kind in (None, state.kind)]
        return jobs, following

    async def cancel(self, job_id: str) -> int:
        """Returns how many jobs that made ready."""
        return int(await self.link.write("cancel", job_id))

    async def delete(self, job_id: str) -> int:
        """Returns as `cancel` does."""
        return int(await self.link.write("delete", job_id))

    async def check_ready(self) -> tuple[int, bool]:
        """Raises what a post would meet. Returns how many workers there are, and whether some are warming up."""
        workers, is_warming = await self.link.write("ready")
        return workers, bool(is_warming)

    async def statistics(self) -> Statistics:
        counts, tallies = [
            {
                name.decode(): int(value)
                for name, value in (await self.link.in_time(self.link.redis.hgetall(key))).items()
            }
            for key in (COUNTS_KEY, METRICS_KEY)
        ]
        memory = {}
        with suppress(ResponseError):
            memory = await self.link.in_time(self.link.redis.info("memory"))
        return Statistics(counts, tallies, len(await self.link.read("workers")), memory.get("used_memory"))

    async def _repeat_of(self, sender: Sender, job_id: str) -> JobState | None:
        (fingerprint,) = await self.link.fields(job_key(job_id), "fingerprint")
        if fingerprint and fingerprint.decode() != sender.fingerprint:
            raise KeyReusedError
        return await self.state(sender.owner, job_id)

    async def _read_gathered(self) -> list[list[bytes | None]]:
        assert self._next_read is not None
        ids, self._next_read = self._next_read[0], None
        return await self._records(ids)

    async def _records(self, ids: list[str]) -> list[list[bytes | None]]:
        records: list[list[bytes | None]] = await self.link.read(
            "read",
            _READ_FIELDS,
            json.dumps([job_id if job_id.isascii() and job_id.isalnum() else "" for job_id in ids]),
        )
        return records


def _owned_state(owner: str, job_id: str, record: Sequence[bytes | None]) -> JobState | None:
    return decode_state(job_id, record[1:]) if (record[0] or b"").decode() == owner else None
