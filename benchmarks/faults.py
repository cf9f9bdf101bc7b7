"""500 jobs through kills, full disks and failovers, against an undisturbed run; and what a failover loses."""

import tempfile
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from epifit.models.analyses.examples import SCHOOL_SIMULATION
from tests.support.faults import kills_of, mixed_jobs, persistently, run_through, undisturbed
from tests.support.processes import eventually, serve
from tests.support.servers import fill, small_disk, watched

JOBS, SECONDS_BETWEEN, FAILOVERS = 500, 1, 4


def with_the_embedded_store(folder, jobs, expected):
    with small_disk(folder / "disk", 200) as disk, serve(disk / "data", folder, log_level="error") as service:

        def fill_the_disk():
            fill(disk)
            time.sleep(2)
            # Now with the ballast's room too.
            filler = fill(disk)
            time.sleep(2)
            filler.unlink()

        faults = kills_of(service, "worker", "store", "API") | {"disk filled": fill_the_disk}
        return run_through(service.client, jobs, expected, faults, SECONDS_BETWEEN)


def in_step(redis):
    eventually(lambda: redis.replica().is_in_step() and redis.primary().admin.wait(1, 100))


def with_sentinel(folder, jobs, expected):
    with (
        small_disk(folder / "a", 300) as first,
        small_disk(folder / "b", 300) as second,
        watched(folder, (first, second)) as redis,
        serve(folder, folder, redis_url=redis.url, min_replicas=1, log_level="error") as service,
    ):

        def fail_over():
            redis.fail_over()
            in_step(redis)

        def lose_the_primary(how):
            mend = how(old := redis.primary())
            eventually(lambda: redis.primary() is not old)
            mend()
            old.kill()
            old.start()
            in_step(redis)

        faults = kills_of(service, "worker", "API") | {
            "failover with the old primary up": fail_over,
            "primary killed": lambda: lose_the_primary(lambda old: old.kill() or old.kill),
            "primary's disk filled": lambda: lose_the_primary(lambda old: fill(old.folder).unlink),
        }
        return run_through(service.client, jobs, expected, faults, SECONDS_BETWEEN, may_repeat=True)


def lost_in_failovers(folder, cache, replicas):
    """One client posts without a pause. Returns the acknowledged posts, and for each failover when those lost came."""
    settings = {"min_replicas": replicas, "log_level": "error", "max_queued_jobs": 10**6}
    with watched(folder) as redis, serve(folder, cache, 1, redis_url=redis.url, **settings) as service:
        acknowledged, done, begun = {}, threading.Event(), []

        def keep_posting():
            while not done.is_set():
                options = {"json": SCHOOL_SIMULATION, "headers": {"Idempotency-Key": uuid.uuid4().hex}}
                job = persistently(service.client, "POST", "/v1/simulations", **options)
                acknowledged[job["id"]] = time.monotonic()

        with ThreadPoolExecutor(1) as pool:
            posting = pool.submit(keep_posting)
            try:
                for _ in range(FAILOVERS):
                    time.sleep(2)
                    begun.append(time.monotonic())
                    redis.fail_over()
                    in_step(redis)
            finally:
                done.set()
            posting.result()
        primary = redis.primary().admin
        lost = [moment for job, moment in acknowledged.items() if not primary.exists(f"epifit:job:{job}")]
    ends = [*begun[1:], time.monotonic()]
    return len(acknowledged), [[m for m in lost if start <= m < end] for start, end in zip(begun, ends, strict=True)]


if __name__ == "__main__":
    jobs = mixed_jobs(JOBS)
    expected = [undisturbed(*job) for job in jobs]
    with tempfile.TemporaryDirectory() as name:
        for run in (with_the_embedded_store, with_sentinel):
            happened = run(Path(name), jobs, expected)
            print(f"{run.__name__}: none of {JOBS} jobs was lost, doubled or changed. {happened}", flush=True)
        for replicas in (0, 1):
            count, lost = lost_in_failovers(Path(name, str(replicas)), name, replicas)
            spans = ", ".join(f"{len(times)} in {max(times) - min(times):.1f} s" if times else "0" for times in lost)
            print(f"With EPIFIT_MIN_REPLICAS={replicas}, of {count:,} acknowledged posts the failovers lost {spans}")
