"""What routes need, wired once at start-up."""

from typing import Annotated

from fastapi import Depends, Header, Request

from service.api.waiting import Waiters, preferred_wait
from worker.broker import celery_app
from worker.settings import Settings
from worker.store.desk import JobDesk


class Services:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.desk = JobDesk(settings.redis_url)
        self.waiters = Waiters(self.desk)
        self.broker = celery_app(settings.redis_url)


async def _services(request: Request) -> Services:
    services: Services = request.app.state.services
    return services


Wired = Annotated[Services, Depends(_services)]


async def _wait(
    services: Wired,
    prefer: Annotated[
        str | None,
        Header(description="`wait=SECONDS` holds the reply until the job ends, and then includes its result."),
    ] = None,
) -> float:
    return min(preferred_wait(prefer), services.settings.max_wait_seconds)


WaitSeconds = Annotated[float, Depends(_wait)]
