"""What one Redis carries: more and more light workers, for a bounded time.

Each is a real worker process, with Celery, leases and heartbeats. In place of computing, it sleeps and gives Moscow's
result. They are forked from one process, so that they share its memory.
"""

import asyncio
import gc
import multiprocessing
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from statistics import quantiles

import psutil
from pydantic_core import to_json
from redis import RedisError

import epifit
from epifit.worker.attempt import Attempt
from epifit.worker.broker import celery_app, wake_workers
from epifit.worker.runner import Runner
from epifit.worker.settings import Settings
from epifit.worker.store.jobs import JobStore, Sender
from epifit.worker.store.links import AsyncLink
from tests.support.cases import case
from tests.support.processes import eventually
from tests.support.servers import DURABLE, RedisServer

SECONDS = 10
# A job's seconds, and the numbers of workers to try.
LOADS = ((0.2, (16, 32, 64, 128)), (5, (128, 256, 512, 768)))
SPARE_BYTES, BYTES_A_WORKER = 3e9, 25e6


def light_worker(url, seconds, result):
    def run(attempt):
        attempt._leases.documents(attempt.claim)
        for step in range(10):
            attempt.share = step / 10
            time.sleep(seconds / 10)
        attempt.is_computing = False
        return result

    Attempt.run = run
    Runner(Settings(redis_url=url)).run()


async def loaded(redis, workers, seconds, request):
    """Keeps the queue from running dry, and polls a job meanwhile."""
    link, app = AsyncLink(redis.url), celery_app(redis.url)
    store, polls = JobStore(link, 10**6), []

    async def counters():
        tallies, info = (await store.statistics()).tallies, await link.redis.info("cpu")
        busy = psutil.cpu_times()
        used = info["used_cpu_sys"] + info["used_cpu_user"]
        ended = tallies.get("ended:fit:succeeded", 0)
        return time.monotonic(), ended, used, busy.idle + busy.iowait, tallies.get("leases_lost", 0)

    async def keep_up(duration):
        end = time.monotonic() + duration
        while time.monotonic() < end:
            lacking = min(workers - int(await link.redis.hget("epifit:counts", "queued") or 0), 16)
            posted = await asyncio.gather(*(store.submit(Sender(), "fit", request) for _ in range(lacking)))
            await asyncio.to_thread(wake_workers, app, len(posted))
            begun = time.perf_counter()
            await store.state("", "none")
            polls.append(time.perf_counter() - begun)
            await asyncio.sleep(0.02 * (lacking < 16))

    await keep_up(max(2 * seconds, 2))
    before = await counters()
    polls.clear()
    await keep_up(SECONDS)
    after = await counters()
    elapsed, ended, used, idle, _ = (new - old for new, old in zip(after, before, strict=True))
    await link.close()
    print(
        f"{workers} workers, {seconds:g} s a job: {ended / elapsed:.0f} jobs a second, "
        f"{ended / elapsed * seconds / workers:.0%} of what they could do. Redis used {used / elapsed:.0%} of a core, "
        f"and the machine was {1 - idle / elapsed / psutil.cpu_count():.0%} busy. "
        f"99 polls of 100 took under {1000 * quantiles(polls, n=100, method='inclusive')[98]:.0f} ms. Leases "
        f"lost: {after[-1]}.",
        flush=True,
    )


def try_load(folder, workers, seconds, request, result):
    with RedisServer(folder, *DURABLE) as redis, ExitStack() as cleanup:
        for started in range(1, workers + 1):
            worker = multiprocessing.get_context("fork").Process(
                target=light_worker, args=[redis.url, seconds, result], daemon=True
            )
            worker.start()
            cleanup.callback(worker.join)
            cleanup.callback(worker.kill)
            if started % 16 == 0:
                eventually(lambda started=started: redis.admin.zcard("epifit:workers") >= started)
        try:
            asyncio.run(loaded(redis, workers, seconds, request))
        except RedisError as error:
            print(f"{workers} workers, {seconds:g} s a job: a post failed ({error}).", flush=True)
            return False
    return True


if __name__ == "__main__":
    fit = epifit.fit(**case("moscow_adaptive"))
    documents = to_json(fit.request).decode(), to_json(fit.to_dict())
    # What Celery imports late is shared too.
    import celery.apps.worker
    import celery.worker.consumer  # noqa: F401

    gc.freeze()
    for seconds, counts in LOADS:
        for workers in counts:
            if psutil.virtual_memory().available - workers * BYTES_A_WORKER < SPARE_BYTES:
                print(f"This machine has no memory for {workers} workers.")
                break
            with tempfile.TemporaryDirectory() as name:
                if not try_load(Path(name), workers, seconds, *documents):
                    break
