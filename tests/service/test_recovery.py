"""Parts that die, freeze or fill up."""

import signal
import subprocess
import time

import psutil
import pytest
from redis import Redis

from epifit.models.analyses.examples import SCHOOL_FIT, SCHOOL_SIMULATION
from epifit.service.stack.data_dir import claimed, running_socket
from tests.support.faults import kills_of, mixed_jobs, run_through, undisturbed
from tests.support.processes import eventually, serve
from tests.support.requests import LONG_SIMULATION, SLOW_FIT

# A rate so fast that one call of the compiled solver goes on for minutes.
STUCK = SCHOOL_SIMULATION | {"parameters": {"beta": 1e9, "gamma": 1e9, "order": 0.3}, "horizon": 3000}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("recovery")


@pytest.fixture(scope="module")
def service(folder, cache_dir):
    with serve(folder, cache_dir, workers=1, lease_seconds=2, max_solver_steps=10**12) as running:
        yield running


def has(client, job, **fields):
    return fields.items() <= client.job(job).items()


def test_every_job_ends_once_with_the_same_numbers_through_kills(tmp_path, cache_dir):
    jobs = mixed_jobs(30)
    expected = [undisturbed(*job) for job in jobs]
    with serve(tmp_path, cache_dir, log_level="error", lease_seconds=3) as service:
        kills = kills_of(service, "worker", "store", "API")
        # Without an end to the kills, a busy machine could never finish starting a part.
        assert kills.keys() <= run_through(service.client, jobs, expected, kills, 1.5, most_faults=9).keys()


def test_a_job_that_kills_its_worker_fails_on_the_third_attempt(service):
    client = service.client
    job = client.submit("/v1/fits", SLOW_FIT)
    for attempt in (1, 2, 3):
        eventually(lambda attempt=attempt: has(client, job, status="running", attempts=attempt))
        service.parts("worker")[0].kill()
    ended = client.job(job, wait=60)
    assert (ended["status"], ended["attempts"], ended["error"]["code"]) == ("failed", 3, "worker_lost")
    assert client.compute("/v1/fits", SCHOOL_FIT)


def test_a_frozen_store_gets_503s_and_the_running_job_keeps_its_attempt(service):
    client = service.client
    job = client.submit("/v1/fits", SLOW_FIT)
    eventually(lambda: has(client, job, status="running"))
    store = service.store()
    store.suspend()
    try:
        replies = [client.post("/v1/fits", json=SCHOOL_FIT), client.get(f"/v1/jobs/{job}"), client.get("/readyz")]
        assert client.metrics()["epifit_store_up",] == 0
    finally:
        store.resume()
    assert [(reply.status_code, reply.headers["Retry-After"]) for reply in replies] == [(503, "2")] * 3
    time.sleep(2.5)
    assert has(client, job, status="running", attempts=1)
    client.delete(f"/v1/jobs/{job}")
    assert client.compute("/v1/fits", SCHOOL_FIT)


def test_a_full_store_refuses_posts_keeps_what_it_has_and_can_be_emptied(service, folder):
    client = service.client
    done = client.finish("/v1/fits", SCHOOL_FIT)
    slow, queued = client.submit("/v1/fits", SLOW_FIT), client.submit("/v1/fits", SCHOOL_FIT)
    eventually(lambda: has(client, slow, status="running"))
    with Redis(unix_socket_path=running_socket(folder)) as redis:
        redis.config_set("maxmemory", 100_000)
        try:
            refused = client.post("/v1/fits", json=SCHOOL_FIT)
            assert (refused.status_code, refused.json()["code"], refused.headers["Retry-After"]) == (
                503,
                "store_full",
                "2",
            )
            assert client.get("/readyz").json()["code"] == "store_full"
            time.sleep(2.5)
            assert client.job(done["id"], wait=1) == done
            assert has(client, slow, status="running", attempts=1)
            assert client.delete(f"/v1/jobs/{slow}").status_code == 204
        finally:
            redis.config_set("maxmemory", 0)
    assert client.job(queued, wait=60)["status"] == "succeeded"


def test_cancelling_ends_even_a_job_that_cannot_be_interrupted(service):
    client = service.client
    job = client.submit("/v1/simulations", STUCK)
    eventually(lambda: has(client, job, status="running"))
    (worker,) = service.parts("worker")
    client.post(f"/v1/jobs/{job}/cancel")
    eventually(lambda: not worker.is_running(), 20)
    assert client.compute("/v1/fits", SCHOOL_FIT)
    assert has(client, job, status="cancelled", attempts=1)


def test_a_stopped_worker_is_replaced_and_its_job_runs_again(service):
    client = service.client
    job = client.submit("/v1/fits", SLOW_FIT)
    eventually(lambda: has(client, job, status="running"))
    service.parts("worker")[0].suspend()
    eventually(lambda: has(client, job, status="running", attempts=2))
    client.delete(f"/v1/jobs/{job}")


def kill(service, with_its_parts):
    jobs = [service.client.submit("/v1/fits", SCHOOL_FIT | {"seed": seed}) for seed in range(5)]
    parts = service.parts()
    for part in parts:
        part.suspend()
    service.process.kill()
    for part in parts if with_its_parts else ():
        part.send_signal(signal.SIGKILL)
    return jobs, parts


def check_recovered(client, jobs, parts):
    assert [client.job(job, wait=60)["status"] for job in jobs] == ["succeeded"] * 5
    assert all(not part.is_running() or part.status() == psutil.STATUS_ZOMBIE for part in parts)


def test_it_starts_again_on_the_same_port_after_being_killed_whole_or_leaving_orphans(tmp_path, cache_dir):
    with serve(tmp_path, cache_dir, workers=1, lease_seconds=2) as first:
        port, left = first.client.base_url.port, kill(first, with_its_parts=True)
    with serve(tmp_path, cache_dir, workers=1, port=port, lease_seconds=2) as second:
        check_recovered(second.client, *left)
        left = kill(second, with_its_parts=False)
    with serve(tmp_path, cache_dir, workers=1, port=port, lease_seconds=2) as third:
        check_recovered(third.client, *left)


def test_only_a_directorys_own_orphans_are_ended(tmp_path):
    with subprocess.Popen(["sleep", "60"]) as orphan:
        with claimed(tmp_path / "own") as own:
            own.note_parts([orphan.pid])
            notes = (own.path / "running.json").read_text()
        for name, survives in (("copy", True), ("own", False)):
            (tmp_path / name).mkdir(exist_ok=True)
            (tmp_path / name / "running.json").write_text(notes)
            with claimed(tmp_path / name):
                assert (orphan.poll() is None) == survives


def test_it_starts_on_a_full_store_so_that_jobs_can_be_deleted(tmp_path, cache_dir):
    with serve(tmp_path, cache_dir, workers=1) as roomy:
        jobs = [roomy.client.finish("/v1/simulations", LONG_SIMULATION) for _ in range(25)]
    with serve(tmp_path, cache_dir, workers=1, max_store_bytes=4_000_000) as full:
        assert full.client.post("/v1/fits", json=SCHOOL_FIT).json()["code"] == "store_full"
        for job in jobs:
            full.client.delete(job["links"]["self"])
        eventually(lambda: full.client.post("/v1/simulations", json=SCHOOL_SIMULATION).is_success)
        assert full.client.compute("/v1/fits", SCHOOL_FIT)


def test_queued_jobs_wait_once_their_results_have_filled_the_store(tmp_path, cache_dir):
    with serve(tmp_path, cache_dir, workers=1, max_store_bytes=3_000_000) as service:
        client = service.client
        slow = client.submit("/v1/fits", SLOW_FIT)
        jobs = [client.submit("/v1/simulations", LONG_SIMULATION) for _ in range(40)]
        client.delete(f"/v1/jobs/{slow}")
        eventually(lambda: client.get("/readyz").json().get("code") == "store_full")
        time.sleep(1.5)
        metrics = client.metrics()
        assert metrics["epifit_store_bytes",] < 3_600_000
        assert metrics["epifit_jobs", "queued"] > 10
        for job in jobs[:-1]:
            client.delete(f"/v1/jobs/{job}")
        assert client.job(jobs[-1], wait=60)["status"] == "succeeded"
