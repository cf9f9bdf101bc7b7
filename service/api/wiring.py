"""What routes need, wired once at start-up."""

from collections import Counter
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

from fastapi import Depends, Request

from epifit.service.api.shares import Allowance, Turns
from epifit.service.api.waiting import Waiters
from epifit.service.keys import configured_keys
from epifit.worker.broker import Waker, celery_app
from epifit.worker.settings import Settings
from epifit.worker.store.datasets import DatasetStore
from epifit.worker.store.jobs import JobStore
from epifit.worker.store.links import AsyncLink

# The bodies in hand at one time may add up to this many of the largest allowed.
BODIES_AT_ONCE = 10
_CHECKING_THREADS = 4
_LARGE_DOWNLOADS = 8
_SMALL_BODY = 50_000
_Done = TypeVar("_Done")


class Services:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        owners = set(configured_keys(settings).values()) or {""}
        self.link = AsyncLink(settings.redis_url, settings.min_replicas)
        self.jobs = JobStore(self.link, settings.max_queued_jobs, owners)
        self.datasets, self.collections = DatasetStore(self.link, "dataset"), DatasetStore(self.link, "collection")
        self.waiters = Waiters(self.jobs, settings, owners)
        self.waker = Waker(celery_app(settings.redis_url))
        # More threads would only starve the one that answers polls.
        self._checkers, self.exporters = Turns(_CHECKING_THREADS, owners), Turns(1, owners)
        # A large file takes much memory, and Matplotlib is not made for threads.
        self.readers, self.painters = Turns(1, owners), Turns(1, owners)
        # Each keeps a large result in memory for as long as its client reads.
        self.large_downloads = Turns(_LARGE_DOWNLOADS, owners)
        self.replies: Counter[int] = Counter()
        # By their limit: the bytes of the requests being read, checked or held.
        self.body_bytes = {
            limit: Allowance(BODIES_AT_ONCE * getattr(settings, limit), owners)
            for limit in ("max_json_bytes", "max_file_bytes")
        }

    async def off_loop(self, size: int, work: Callable[..., _Done], *arguments: Any) -> _Done:
        """Work in proportion to a body's size. On a small one, a thread would cost more than the work."""
        return work(*arguments) if size < _SMALL_BODY else await self.in_thread(work, *arguments)

    async def in_thread(self, work: Callable[..., _Done], *arguments: Any) -> _Done:
        return await self._checkers.in_thread(work, *arguments)


async def services_of(request: Request) -> Services:
    services: Services = request.app.state.services
    return services


async def _owner(request: Request) -> str:
    return str(request.scope["owner"])


Wired = Annotated[Services, Depends(services_of)]
Owner = Annotated[str, Depends(_owner)]


async def _confirm(services: Wired) -> None:
    await services.link.confirm()


# For a route that may answer "unchanged" or "not found" without a write.
CONFIRMED = [Depends(_confirm)]
