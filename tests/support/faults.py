"""Jobs posted while the service's parts are killed at random, against the same jobs left in peace."""

import random
import threading
import uuid
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import cycle, islice

import httpx
import psutil

from epifit.models.analyses.examples import SCHOOL_FIT, SCHOOL_FORECAST, SCHOOL_SIMULATION
from tests.support.processes import eventually
from tests.support.requests import computed, seird_outbreak, timeless


def mixed_jobs(count):
    slower = seird_outbreak(["new_cases", "total_deaths"], seed=1, parameters={})
    kinds = [
        lambda seed: ("/v1/fits", slower | {"seed": seed}),
        lambda seed: ("/v1/fits", SCHOOL_FIT | {"seed": seed}),
        lambda seed: ("/v1/forecasts", SCHOOL_FORECAST | {"seed": seed}),
        lambda seed: ("/v1/simulations", SCHOOL_SIMULATION | {"horizon": seed + 1}),
        lambda seed: ("/v1/batches", {"fits": [slower | {"seed": seed}, SCHOOL_FIT]}),
    ]
    return [kinds[seed % len(kinds)](seed) for seed in range(count)]


def persistently(client, method, path, **options):
    """What a careful client does: repeat until the service answers."""

    def attempt():
        with suppress(httpx.TransportError):
            reply = client.request(method, path, timeout=10, **options)
            if reply.status_code != 503:
                assert reply.is_success, reply.text
                return reply.json()
        return None

    return eventually(attempt, 120)


def post(client, path, request):
    return persistently(client, "POST", path, json=request, headers={"Idempotency-Key": uuid.uuid4().hex})["id"]


def ended(client, job_id):
    def look():
        job = persistently(client, "GET", f"/v1/jobs/{job_id}", headers={"Prefer": "wait=5"})
        return job["finished_at"] and job

    return eventually(look, 300)


def numbers(client, job):
    assert job["status"] == "succeeded", job
    if job["kind"] == "batch":
        return [numbers(client, ended(client, entry["job"])) for entry in job["result"]["fits"]]
    return timeless(job["result"])


def undisturbed(path, request):
    """In this process."""
    if path == "/v1/batches":
        return [undisturbed("/v1/fits", fit) for fit in request["fits"]]
    return timeless(computed(path.removeprefix("/v1/").removesuffix("s"), request))


def kills_of(service, *names):
    rng = random.Random(1)
    parts = {"worker": lambda: rng.choice(service.parts("worker")), "store": service.store, "API": service.api}
    return {f"{name} killed": lambda name=name: parts[name]().kill() for name in names}


def run_through(client, jobs, expected, faults, seconds_between, most_faults=None, may_repeat=False):
    """Returns a count of what happened. Fails if any job is lost, doubled or changed.

    After a failover, a job that had ended `may_repeat`, and so end at another time.
    """
    happened, done, rng = Counter(), threading.Event(), random.Random(1)

    def disturb():
        for name in islice(cycle(faults), most_faults):
            if done.wait(rng.uniform(0.5, 1.5) * seconds_between):
                return
            # A part may still be starting, after the last fault.
            with suppress(psutil.Error, StopIteration, IndexError):
                faults[name]()
                happened[name] += 1

    with ThreadPoolExecutor(1) as pool:
        disturbing = pool.submit(disturb)
        try:
            first_seen = []
            # In waves, so that posting and reading both go on through the faults.
            for start in range(0, len(jobs), 10):
                ids = [post(client, *job) for job in jobs[start : start + 10]]
                first_seen += [ended(client, job_id) for job_id in ids]
            eventually(lambda: len(happened) == len(faults) or disturbing.done(), 120)
        finally:
            done.set()
        disturbing.result()

    last_seen = [ended(client, job["id"]) for job in first_seen]
    assert [numbers(client, job) for job in last_seen] == expected
    repeated = [(first, last) for first, last in zip(first_seen, last_seen, strict=True) if first != last]
    assert may_repeat or not repeated
    assert all(first["kind"] == "batch" or numbers(client, first) == numbers(client, last) for first, last in repeated)
    eventually(lambda: persistently(client, "GET", "/readyz"))
    stored, metrics = len(jobs) + 2 * sum(path == "/v1/batches" for path, _ in jobs), client.metrics()
    endings = sum(value for key, value in metrics.items() if key[0] == "epifit_jobs_ended_total")
    assert (metrics["epifit_jobs", "succeeded"], endings, metrics["epifit_queue_depth",]) == (stored, stored, 0)
    return {**happened, "leases lost": int(metrics["epifit_leases_lost_total",]), "ended twice": len(repeated)}
