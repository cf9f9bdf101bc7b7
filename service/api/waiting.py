"""`Prefer: wait`: holding a reply until its job ends."""

import asyncio
import re
from collections import defaultdict
from contextlib import suppress

from redis.exceptions import RedisError

from worker.store.desk import JobDesk, StoredJob
from worker.store.records import ENDED_CHANNEL

# A notification can be lost while the store reconnects, so waiters also look by themselves.
_RECHECK_SECONDS = 1.0


def preferred_wait(prefer: str | None) -> float:
    found = re.search(r'(?:^|,)\s*wait\s*=\s*"?([0-9]{1,9}(?:\.[0-9]+)?)', prefer or "", re.IGNORECASE)
    return float(found[1]) if found else 0.0


class Waiters:
    """One subscription to the store serves every held reply."""

    def __init__(self, desk: JobDesk) -> None:
        self._desk = desk
        self._events: defaultdict[str, set[asyncio.Event]] = defaultdict(set)
        self.closing = False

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

    async def wait(self, job_id: str, seconds: float) -> StoredJob | None:
        """The job with its result, as soon as it has ended or the time is up."""
        now = asyncio.get_running_loop().time
        deadline = now() + seconds
        event = asyncio.Event()
        self._events[job_id].add(event)
        try:
            while True:
                job = await self._desk.read(job_id, "result")
                if job is None or job.state.has_ended or now() >= deadline or self.closing:
                    return job
                with suppress(TimeoutError):
                    await asyncio.wait_for(event.wait(), min(deadline - now(), _RECHECK_SECONDS))
                event.clear()
        finally:
            self._events[job_id].discard(event)
            if not self._events[job_id]:
                del self._events[job_id]
