"""Each limit just above and well above, on a service whose processes have a cap on their memory."""

import gzip
import json
import socket
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from epifit.models.analyses.examples import SCHOOL_FIT, SCHOOL_SIMULATION
from tests.support.processes import eventually, serve
from tests.support.requests import SLOW_FIT, swinging

JSON = {"Content-Type": "application/json"}
TIGHT = {"max_queued_jobs": 4, "max_held_connections": 2, "max_job_seconds": 6, "max_upload_seconds": 1}
TIGHT |= {"max_horizon": 100, "max_cached_kernels": 2, "max_json_bytes": 500_000}


@pytest.fixture(scope="module")
def capped(tmp_path_factory, cache_dir):
    with serve(tmp_path_factory.mktemp("capped"), cache_dir, 1, max_worker_bytes=10**9) as service:
        if sys.platform == "linux":
            service.api().rlimit(psutil.RLIMIT_DATA, (2 * 10**9, 2 * 10**9))
        service.client.timeout = 30
        yield service.client


@pytest.fixture(scope="module")
def tight_cache(tmp_path_factory):
    return tmp_path_factory.mktemp("tight-cache")


@pytest.fixture(scope="module")
def tight(tmp_path_factory, tight_cache):
    with serve(tmp_path_factory.mktemp("tight"), tight_cache, 1, **TIGHT) as service:
        yield service.client


def with_times(times):
    return json.dumps(SCHOOL_FIT | {"data": {"times": times, "series": {"I": [1] * len(times)}}})


def chain(count):
    names = [f"C{index}" for index in range(count)]
    flows = [
        {"from": names[index], "to": names[index + 1], "rate": names[index]} for index in range(min(count, 200) - 1)
    ]
    return {"model": {"compartments": names, "flows": flows}, "population": 9, "horizon": 1}


SIZED = {
    "JSON_BYTES": ("fits", 10**7, 10, lambda size: json.dumps(SCHOOL_FIT).ljust(size)),
    "ROWS": ("fits", 20_000, 40, lambda size: with_times(list(range(size)))),
    "SPAN": ("fits", 100_000, 10**9, lambda size: with_times([0, size])),
    "COMPARTMENTS": ("simulations", 64, 10_000, lambda size: json.dumps(chain(size))),
    "HORIZON": ("simulations", 3650, 10**30, lambda size: json.dumps(SCHOOL_SIMULATION | {"horizon": size})),
    "EVALUATIONS": (
        "fits",
        10**8,
        10**30,
        lambda size: json.dumps(SCHOOL_FIT | {"optimizer": {"max_evaluations": size}}),
    ),
    "NESTING": ("fits", 32, 100_000, lambda size: "[" * size + "]" * size),
}


@pytest.mark.parametrize("name", SIZED)
def test_a_size_is_allowed_at_its_limit_and_refused_by_name_above_it(capped, name):
    route, limit, factor, body = SIZED[name]
    at, *above = (
        capped.post(f"/v1/{route}", content=body(n), headers=JSON) for n in (limit, limit + 1, limit * factor)
    )
    if name == "NESTING":
        assert at.json()["errors"][0]["code"] == "wrong_type"
    else:
        assert capped.delete(at.headers["Location"]).status_code == 204
    for reply in above:
        assert (reply.status_code in (413, 422), f"EPIFIT_MAX_{name}" in reply.json()["detail"]) == (True, True)


def test_a_body_of_unknown_length_is_cut_off_at_the_limit(capped):
    assert capped.post("/v1/fits", content=(b" " * 10**6 for _ in range(50)), headers=JSON).status_code == 413


def test_a_problem_too_large_for_memory_is_refused(capped):
    request = chain(64) | {"data": {"times": list(range(20_000)), "series": {f"C{i}": [0] * 20_000 for i in range(11)}}}
    del request["horizon"]
    assert capped.post("/v1/fits", json=request).json()["errors"][0]["code"] == "problem_too_large"


def test_the_queue_held_replies_and_a_jobs_time_have_limits(tight):
    slow = tight.submit("/v1/fits", SLOW_FIT)
    eventually(lambda: tight.job(slow)["status"] == "running")
    with ThreadPoolExecutor(2) as pool:
        held = [pool.submit(tight.job, slow, 60) for _ in range(2)]
        eventually(lambda: tight.metrics()["epifit_held_connections",] == 2)
        for _ in range(50):
            assert "EPIFIT_MAX_HELD_CONNECTIONS" in tight.job(slow, wait=1)["detail"]
        assert tight.post("/v1/fits", json=SCHOOL_FIT, headers={"Prefer": "wait=9"}).status_code == 429

        queued = [tight.submit("/v1/batches", {"fits": [SCHOOL_FIT] * 2}), tight.submit("/v1/fits", SCHOOL_FIT)]
        for _ in range(50):
            full = tight.post("/v1/fits", json=SCHOOL_FIT)
            assert (full.status_code, full.headers["Retry-After"]) == (429, "5")
        assert "EPIFIT_MAX_QUEUED_JOBS" in full.json()["detail"]
        assert tight.post("/v1/batches", json={"fits": [SCHOOL_FIT] * 5}).status_code == 422
        for job in queued:
            tight.delete(f"/v1/jobs/{job}")
        error = held[0].result()["error"]
    assert (error["code"], "EPIFIT_MAX_JOB_SECONDS" in error["detail"]) == ("time_limit", True)
    assert tight.submit("/v1/simulations", SCHOOL_SIMULATION)


def test_solver_steps_have_a_limit(tmp_path, cache_dir):
    # Compiling the stiff solver would outlast the tight service's limit on time.
    with serve(tmp_path, cache_dir, 1, max_solver_steps=50_000) as service:
        for rate in (2e4, 1e15):
            job = service.client.finish("/v1/simulations", swinging(rate))
            assert "50,000 (EPIFIT_MAX_SOLVER_STEPS)" in job["error"]["detail"]


def test_a_limit_follows_its_setting(tight):
    refused = tight.post("/v1/simulations", json=SCHOOL_SIMULATION | {"horizon": 101})
    assert "100 (EPIFIT_MAX_HORIZON)" in refused.json()["detail"]


def test_only_so_many_kernels_are_kept(tight, tight_cache):
    for count in (2, 3, 4):
        assert tight.compute("/v1/simulations", chain(count))
    assert len(list(tight_cache.glob("kernels/kernel_*"))) == 2


HEAD = b"POST /v1/fits HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"


@pytest.mark.parametrize(("sent", "answer"), [(b"", b""), (HEAD, b""), (HEAD + b"Content-Length: 9\r\n\r\n{", b"408")])
def test_a_request_that_never_ends_is_dropped(tight, sent, answer):
    with socket.create_connection(("127.0.0.1", tight.base_url.port), timeout=20) as connection:
        connection.sendall(sent)
        assert connection.recv(4096)[9:12] == answer


def test_endless_headers_are_cut_off(capped):
    with socket.create_connection(("127.0.0.1", capped.base_url.port), timeout=20) as connection:
        with pytest.raises(ConnectionError):
            connection.sendall(HEAD + b"X-Filler: " + b"x" * 10**8)
        assert capped.get("/healthz").is_success


def test_bodies_in_hand_have_a_limit_together(tight):
    part = HEAD + b"Content-Length: 500000\r\n\r\n" + b" " * 499_999
    connections = [socket.create_connection(("127.0.0.1", tight.base_url.port), timeout=20) for _ in range(11)]
    for connection in connections:
        connection.sendall(part)
    statuses = {connection.recv(4096)[9:12] for connection in connections}
    for connection in connections:
        connection.close()
    assert statuses == {b"408", b"429"}
    assert tight.submit("/v1/simulations", SCHOOL_SIMULATION)


@pytest.mark.parametrize(
    ("route", "body"),
    [
        ("fits", lambda: SCHOOL_FIT | {"data": {"times": [0], "series": {f"s{i}": [""] * 20_000 for i in range(160)}}}),
        ("fits", lambda: SCHOOL_FIT | {"parameters": dict.fromkeys(map(str, range(700_000)), "")}),
        ("batches", lambda: {"fits": [SCHOOL_FIT | {"data": {"times": [""] * 3000}}] * 1000}),
        ("batches", lambda: {"refused": {str(index): {} for index in range(500_000)}}),
    ],
)
def test_millions_of_faults_cost_no_more_than_one(capped, route, body):
    assert len(capped.post(f"/v1/{route}", json=body()).json()["errors"]) < 5


def test_a_file_is_allowed_at_its_limit_and_refused_by_name_above_it(capped):
    def post(content):
        return capped.post("/v1/datasets/preview", content=content)

    row = b"2021-03-01,1," + b"x" * 986 + b"\n"
    at_limit = b"date,new_cases,note".ljust(999) + b"\n" + row * 49_999
    assert post(at_limit).json()["outline"]["row_count"] == 49_999
    for content in (at_limit + b" ", at_limit * 3, gzip.compress(at_limit, 1) * 20):
        assert "EPIFIT_MAX_FILE_BYTES" in post(content).json()["detail"]
