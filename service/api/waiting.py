"""`Prefer: wait`: holding a reply until its job ends."""

import asyncio
import re
from collections import defaultdict
from collections.abc import AsyncIterator
from contextlib import suppress

from fastapi import Request
from redis.exceptions import RedisError

from service.api.problems import RETRY_SOON, ProblemError
from worker.schemas.job import JobState
from worker.settings import Settings
from worker.store.desk import JobDesk, StoredJob
from worker.store.records import ENDED_CHANNEL

# A notification can be lost while the store reconnects, so waiters also look by themselves.
_RECHECK_SECONDS = 1.0

PREFER = "`wait=SECONDS` holds the reply until the job ends, and then includes its result."


class Waiters:
    """One subscription to the store serves every held reply."""

    def __init__(self, desk: JobDesk, settings: Settings) -> None:
        self._desk, self._settings = desk, settings
        self._events: defaultdict[str, set[asyncio.Event]] = defaultdict(set)
        self.held = 0
        self.closing = False

    def seconds(self, prefer: str | None) -> float:
        found = prefer and re.search(r'(?:^|,)\s*wait\s*=\s*"?([0-9]{1,9}(?:\.[0-9]+)?)', prefer, re.IGNORECASE)
        return min(float(found[1]), self._settings.max_wait_seconds) if found else 0.0

    def check_room(self) -> None:
        if self.held >= (most := self._settings.max_held_connections):
            detail = f"The limit of {most:,} held replies is reached (EPIFIT_MAX_HELD_CONNECTIONS). Leave out `Prefer`."
            raise ProblemError(429, "too_many_waiting", detail, RETRY_SOON)

    async def listen(self) -> None:
        while not self.closing:
            with suppress(RedisError):
                async with self._desk.redis.pubsub() as subscription:
                    await subscription.subscribe(ENDED_CHANNEL)
                    while not self.closing:
                        if message := await subscription.get_message(True, _RECHECK_SECONDS):
                            for event in self._events.get(message["data"].decode(), ()):
                                event.set()
            await asyncio.sleep(_RECHECK_SECONDS)

    async def wait(self, request: Request, job_id: str, seconds: float) -> StoredJob | None:
        """The job with its result, as soon as it has ended, the time is up or the client has gone."""
        self.check_room()
        state = [state async for state in self.states(request, job_id, seconds, _RECHECK_SECONDS)][-1]
        if state and state.status == "succeeded":
            return await self._desk.read(request.scope["owner"], job_id, "result")
        return StoredJob(state) if state else None

    async def states(
        self, request: Request, job_id: str, seconds: float, pause: float
    ) -> AsyncIterator[JobState | None]:
        """The job after each pause, and at once when it ends."""
        now = asyncio.get_running_loop().time
        deadline, event = now() + seconds, asyncio.Event()
        self.held += 1
        self._events[job_id].add(event)
        try:
            while True:
                yield (state := await self._desk.state(request.scope["owner"], job_id))
                if state is None or state.has_ended or now() >= deadline or self.closing:
                    return
                try:
                    await asyncio.wait_for(event.wait(), min(deadline - now(), pause))
                except TimeoutError:
                    if await request.is_disconnected():
                        return
                event.clear()
        finally:
            self.held -= 1
            self._events[job_id].discard(event)
            if not self._events[job_id]:
                del self._events[job_id]
