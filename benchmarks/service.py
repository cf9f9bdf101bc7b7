"""Polling beside an empty route, a large store beside a small one, memory over many jobs, and times to recover."""

import re
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from statistics import median

from fastapi import FastAPI
from redis import Redis

from benchmarks.timing import alternating, timed
from epifit.models.analyses.examples import SCHOOL_FIT, SCHOOL_FORECAST, SCHOOL_SIMULATION
from epifit.service.stack.data_dir import running_socket
from epifit.worker.store.records import job_key, new_job_id
from epifit.worker.store.script import SCRIPT
from tests.service.test_recovery import STUCK, has
from tests.support.processes import eventually, free_port, serve
from tests.support.requests import SLOW_FIT

empty = FastAPI()


@empty.get("/")
async def nothing():
    return {}


@contextmanager
def empty_route():
    port = free_port()
    command = [sys.executable, "-m", "uvicorn", "benchmarks.service:empty", "--port", port, "--log-level", "error"]
    with subprocess.Popen(command) as server:
        try:
            eventually(
                lambda: subprocess.run(["wrk", "-d1", f"http://127.0.0.1:{port}"], capture_output=True).returncode == 0
            )
            yield f"http://127.0.0.1:{port}/"
        finally:
            server.terminate()


def requests_a_second(url):
    report = subprocess.check_output(["wrk", "-t1", "-c32", "-d3", url], text=True)
    assert "Non-2xx" not in report
    return float(re.search(r"Requests/sec:\s*(\S+)", report)[1])


def polling(client):
    path = client.finish("/v1/fits", SCHOOL_FIT)["links"]["self"]
    with empty_route() as other:
        rates = [[requests_a_second(url) for url in (f"{client.base_url}{path}", other)] for _ in range(5)]
    ours, theirs = map(median, zip(*rates, strict=True))
    print(f"Polling: {ours:,.0f} a second, and an empty route {theirs:,.0f}: {ours / theirs:.0%}", flush=True)


def filled(client, folder, count):
    """Copies of one simulation, put in as a restore would."""
    job = client.finish("/v1/simulations", SCHOOL_SIMULATION)["id"]
    with Redis(unix_socket_path=running_socket(folder)) as redis:
        script, fields = (
            redis.register_script(SCRIPT),
            [x for pair in redis.hgetall(job_key(job)).items() for x in pair],
        )
        for _ in range(count // 100):
            with redis.pipeline(transaction=False) as pipeline:
                for _ in range(100):
                    script(args=["restore", new_job_id(), *fields], client=pipeline)
                pipeline.execute()
        eventually(lambda: not redis.info("persistence")["aof_rewrite_in_progress"])
    return job


def stored_jobs(folder):
    with serve(folder / "few", folder, 1) as few, serve(folder / "many", folder, 1) as many:
        jobs = filled(few.client, folder / "few", 100), filled(many.client, folder / "many", 100_000)
        for label, paths in (
            ("Polling", [f"/v1/jobs/{job}" for job in jobs]),
            ("Listing", ["/v1/jobs"] * 2),
            ("Listing with filters", ["/v1/jobs?kind=simulation&status=succeeded&cursor=80"] * 2),
        ):
            small, large = alternating(500, lambda p=paths: few.client.get(p[0]), lambda p=paths: many.client.get(p[1]))
            print(f"{label} with 100,000 jobs takes {large / small:.2f} times as long as with 100", flush=True)


def memory(service):
    requests = [("/v1/fits", SCHOOL_FIT), ("/v1/forecasts", SCHOOL_FORECAST), ("/v1/simulations", SCHOOL_SIMULATION)]
    parts = {"API": service.api(), "worker": service.parts("worker")[0]}
    for done in range(1, 5001):
        service.client.compute(*requests[done % 3])
        if done in (100, 1000, 5000):
            sizes = ", ".join(f"{name} {part.memory_info().rss / 1e6:.1f} MB" for name, part in parts.items())
            print(f"After {done:,} jobs: {sizes}", flush=True)


def recovery(service):
    client = service.client

    def started(path, request):
        job = client.submit(path, request)
        eventually(lambda: has(client, job, status="running"))
        time.sleep(1)
        return job

    job = started("/v1/fits", SLOW_FIT)
    service.parts("worker")[0].kill()
    print(f"A killed worker's job runs again in {timed(eventually, lambda: has(client, job, attempts=2))[0]:.1f} s")
    client.delete(f"/v1/jobs/{job}")
    job = started("/v1/fits", SLOW_FIT)
    client.post(f"/v1/jobs/{job}/cancel")
    print(f"A cancelled fit's worker ends the next job in {timed(client.compute, '/v1/fits', SCHOOL_FIT)[0]:.1f} s")
    job, worker = started("/v1/simulations", STUCK), service.parts("worker")[0]
    client.post(f"/v1/jobs/{job}/cancel")
    print(f"One that cannot be interrupted stops in {timed(eventually, lambda: not worker.is_running())[0]:.1f} s")
    store = service.store()
    store.suspend()
    seconds, reply = timed(lambda: client.post("/v1/fits", json=SCHOOL_FIT))
    store.resume()
    print(f"With the store frozen, a post gets {reply.status_code} in {seconds:.1f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        with serve(Path(name, "data"), name, 1, max_solver_steps=10**12) as service:
            polling(service.client)
            if "--polling" in sys.argv:
                sys.exit()
            memory(service)
            recovery(service)
        stored_jobs(Path(name))
