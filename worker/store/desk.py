"""The store as the API uses it: submit, read, list, cancel and delete."""

from dataclasses import dataclass
from typing import Any, Literal

from redis.asyncio import BlockingConnectionPool, Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import ConnectionError as RedisConnectionError

from worker.schemas.job import JobState, Kind, Status
from worker.store.records import (
    FORMAT,
    SCRIPT,
    STATE_FIELDS,
    TIMEOUT_SECONDS,
    children_key,
    decode_state,
    index_key,
    job_key,
    new_job_id,
    queued_state,
)


@dataclass(frozen=True)
class StoredJob:
    state: JobState
    document: bytes | None  # its request or its result, as asked for


class JobDesk:
    def __init__(self, url: str) -> None:
        pool = BlockingConnectionPool.from_url(
            url,
            max_connections=64,
            timeout=TIMEOUT_SECONDS,
            socket_timeout=TIMEOUT_SECONDS,
            socket_connect_timeout=TIMEOUT_SECONDS,
            # One more try replaces a connection that the store closed while it was idle.
            retry=Retry(NoBackoff(), 1, (RedisConnectionError,)),
        )
        self.redis: Any = Redis.from_pool(pool)
        self._script = self.redis.register_script(SCRIPT)

    async def close(self) -> None:
        await self.redis.aclose()

    async def submit(self, kind: Kind, request: str, basis: StoredJob | None = None) -> tuple[JobState, bool]:
        """The new job, and whether it is ready for a worker. It waits for `basis` to end."""
        job_id = new_job_id()
        # With a copy of the basis's request, the job survives the deletion of its basis.
        builds_on = (basis.state.id, basis.document) if basis else ()
        ready, created_at = await self._script(args=["submit", job_id, FORMAT, kind, request, *builds_on])
        return queued_state(job_id, kind, created_at), bool(ready)

    async def read(self, job_id: str, document: Literal["request", "result"] | None = None) -> StoredJob | None:
        values = await self.redis.hmget(job_key(job_id), [*STATE_FIELDS, document] if document else STATE_FIELDS)
        state = decode_state(job_id, values[: len(STATE_FIELDS)])
        return StoredJob(state, values[-1] if document else None) if state else None

    async def page(
        self, kind: Kind | None, status: Status | None, parent: str | None, before: int | None, limit: int
    ) -> tuple[list[JobState], int | None]:
        """Jobs, newest first, and the `before` of the next page if there is one."""
        start = "+inf" if before is None else f"({before}"
        entries = await self.redis.zrevrangebyscore(
            children_key(parent) if parent else index_key(kind, status), start, "-inf", 0, limit + 1, withscores=True
        )
        ids = [job_id.decode() for job_id, _ in entries[:limit]]
        async with self.redis.pipeline(transaction=False) as pipeline:
            for job_id in ids:
                pipeline.hmget(job_key(job_id), STATE_FIELDS)
            states = map(decode_state, ids, await pipeline.execute())
        jobs = [state for state in states if state and status in (None, state.status) and kind in (None, state.kind)]
        return jobs, int(entries[limit - 1][1]) if len(entries) > limit else None

    async def cancel(self, job_id: str) -> None:
        """Jobs that this makes ready are left for the reconciler to announce."""
        await self._script(args=["cancel", job_id])

    async def delete(self, job_id: str) -> bool:
        return bool(await self._script(args=["delete", job_id]))

    async def count_workers(self) -> int:
        return len(await self._script(args=["workers"]))
