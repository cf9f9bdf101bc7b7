"""`Prefer: wait`: holding a reply until its job ends."""

import asyncio
import re
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Collection
from itertools import chain

from fastapi import Request
from redis.exceptions import NoPermissionError, RedisError

from epifit.service.api.problems import RETRY_SOON, ProblemError
from epifit.service.api.shares import Allowance, current_owner
from epifit.worker.settings import Settings
from epifit.worker.store.jobs import JobStore, StoredJob
from epifit.worker.store.records import ENDED_CHANNEL

# A notification can be lost while the store reconnects, so waiters also look by themselves.
_RECHECK_SECONDS = 1.0
# Where Redis's user may not subscribe.
_POLL_SECONDS, _ASK_AGAIN_SECONDS = 0.05, 60

PREFER = "`wait=SECONDS` holds the reply until the job ends, and then includes its result."


class Waiters:
    """One subscription to the store serves every held reply."""

    def __init__(self, jobs: JobStore, settings: Settings, owners: Collection[str]) -> None:
        self._jobs, self._settings = jobs, settings
        self._events: defaultdict[str, set[asyncio.Event]] = defaultdict(set)
        self.held = Allowance(settings.max_held_connections, owners)
        self._is_refused = False
        self.closing = False

    def seconds(self, request: Request) -> float:
        prefer = ",".join(request.headers.getlist("prefer"))
        found = prefer and re.search(r'(?:^|,)\s*wait\s*=\s*"?([0-9]{1,9}(?:\.[0-9]+)?)', prefer, re.IGNORECASE)
        return min(float(found[1]), self._settings.max_wait_seconds) if found else 0.0

    def check_room(self) -> None:
        if not self.held.has_room(current_owner.get(), 1):
            most = self._settings.max_held_connections
            detail = f"You have your share of {most:,} held replies (EPIFIT_MAX_HELD_CONNECTIONS). Leave out `Prefer`."
            raise ProblemError(429, "too_many_waiting", detail, RETRY_SOON)

    async def listen(self) -> None:
        while not self.closing:
            try:
                await self._listen_until_stale()
            except RedisError as error:
                self._is_refused = isinstance(error, NoPermissionError)
                await asyncio.sleep(_ASK_AGAIN_SECONDS if self._is_refused else _RECHECK_SECONDS)

    async def _listen_until_stale(self) -> None:
        link, since = self._jobs.link, time.monotonic()
        async with link.redis.pubsub() as subscription:
            await link.in_time(subscription.subscribe(ENDED_CHANNEL))
            while not (self.closing or link.address.is_stale(since)):
                message = await subscription.get_message(False, _RECHECK_SECONDS)
                if message and message["type"] == "message":
                    for event in self._events.get(message["data"].decode(), ()):
                        event.set()
                elif message:
                    # Jobs may have ended while nothing was listening.
                    self._is_refused = False
                    for event in chain(*self._events.values()):
                        event.set()

    async def wait(self, request: Request, job_id: str, seconds: float) -> StoredJob | None:
        """The job with its result, as soon as it has ended, the time is up or the client has gone."""
        self.check_room()
        job = [job async for job in self.looks(request, job_id, seconds, _RECHECK_SECONDS, with_result=True)][-1]
        if job and job.state.status == "succeeded" and job.document is None:
            return await self._jobs.read(request.scope["owner"], job_id, "result")
        return job

    async def looks(
        self, request: Request, job_id: str, seconds: float, pause: float, with_result: bool = False
    ) -> AsyncIterator[StoredJob | None]:
        """The job after each pause, and at once when it ends. Only that last look can bring its result."""
        now, owner = asyncio.get_running_loop().time, request.scope["owner"]
        deadline, ended = now() + seconds, asyncio.Event()
        self.held.take(owner, 1)
        self._events[job_id].add(ended)
        try:
            while True:
                has_news = ended.is_set()
                ended.clear()
                if has_news and with_result:
                    job = await self._jobs.read(owner, job_id, "result")
                else:
                    job = StoredJob(state) if (state := await self._jobs.state(owner, job_id)) else None
                yield job
                if job is None or job.state.has_ended or now() >= deadline or self.closing:
                    return
                try:
                    async with asyncio.timeout(min(deadline - now(), _POLL_SECONDS if self._is_refused else pause)):
                        await ended.wait()
                except TimeoutError:
                    if await request.is_disconnected():
                        return
        finally:
            self.held.take(owner, -1)
            self._events[job_id].discard(ended)
            if not self._events[job_id]:
                del self._events[job_id]
