"""A job's progress as server-sent events."""

from collections.abc import AsyncIterator
from contextlib import suppress

from fastapi import APIRouter, Request
from fastapi.responses import StreamingResponse
from redis.exceptions import RedisError

from epifit.service.api.job_view import JobId, found, job_json
from epifit.service.api.problems import documented
from epifit.service.api.wiring import Owner, Wired

router = APIRouter(prefix="/v1/jobs", tags=["Jobs"], responses=documented(401, 403, 404, 409, 422, 429, 503))


@router.get(
    "/{job_id}/events", response_class=StreamingResponse, responses={200: {"content": {"text/event-stream": {}}}}
)
async def get_events(job_id: JobId, request: Request, services: Wired, owner: Owner) -> StreamingResponse:
    """Follow a job by server-sent events.

    There is a `progress` event on each change, and then one `ended`. Each has the job as its data.

    If the stream closes before that, as it does after EPIFIT_MAX_WAIT_SECONDS, ask again.
    """
    found(job_id, await services.jobs.state(owner, job_id))
    services.waiters.check_room()

    async def events() -> AsyncIterator[bytes]:
        last = None
        with suppress(RedisError):
            async for job in services.waiters.looks(request, job_id, services.settings.max_wait_seconds, 0.25):
                if job and job != last:
                    name = b"ended" if job.state.has_ended else b"progress"
                    yield b"event: %s\ndata: %s\n\n" % (name, job_json(last := job))

    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    return StreamingResponse(events(), headers=headers, media_type="text/event-stream")
