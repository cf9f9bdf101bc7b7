"""One key's flood, beside another key's work."""

import csv
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import pytest

from epifit.models.analyses.examples import SCHOOL_FIT, SCHOOL_FORECAST
from tests.support.processes import Client, eventually, serve
from tests.support.requests import SLOW_FIT

LIMITS = {"max_queued_jobs": 8, "max_held_connections": 4, "max_upload_seconds": 2, "max_json_bytes": 500_000}


@pytest.fixture(scope="module")
def service(tmp_path_factory, cache_dir):
    with serve(tmp_path_factory.mktemp("shared"), cache_dir, 1, api_keys="a,b", **LIMITS) as running:
        yield running


@pytest.fixture
def clients(service):
    with Client(service.client.base_url) as flooder, Client(service.client.base_url) as other:
        flooder.headers["X-API-Key"], other.headers["X-API-Key"] = "ab"
        yield flooder, other


def opened(service, request, cleanup):
    connection = cleanup.enter_context(socket.socket())
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    connection.settimeout(30)
    connection.connect(("127.0.0.1", service.client.base_url.port))
    connection.sendall(request.replace("\n", " HTTP/1.1\r\nHost: localhost\r\nX-API-Key: a\r\n", 1).encode())
    return connection


def test_a_flood_leaves_another_key_places_held_replies_and_the_next_worker(clients):
    flooder, other = clients
    flood = [flooder.submit("/v1/fits", SLOW_FIT)]
    eventually(lambda: flooder.job(flood[0])["status"] == "running")
    while (reply := flooder.post("/v1/fits", json=SLOW_FIT)).is_success:
        flood.append(reply.json()["id"])
    assert (len(flood), reply.json()["code"]) == (1 + 6, "queue_full")
    with ThreadPoolExecutor(4) as pool:
        for _ in range(3):
            pool.submit(flooder.job, flood[-1], 60)
        eventually(lambda: other.metrics()["epifit_held_connections",] == 3)
        assert flooder.job(flood[-1], wait=1)["code"] == "too_many_waiting"
        small = pool.submit(other.finish, "/v1/fits", SCHOOL_FIT)
        eventually(lambda: other.metrics()["epifit_held_connections",] == 4)
        flooder.delete(f"/v1/jobs/{flood[0]}")
        assert small.result()["status"] == "succeeded"
        for job in reversed(flood):
            flooder.delete(f"/v1/jobs/{job}")


def test_unfinished_bodies_leave_room_for_another_keys(service, clients):
    head = "POST /v1/fits\nContent-Type: application/json\r\nContent-Length: 500000\r\n\r\n"
    with ExitStack() as cleanup:
        connections = [opened(service, head + " " * 499_999, cleanup) for _ in range(10)]
        assert clients[1].post("/v1/fits", json=SCHOOL_FIT).status_code == 202
        assert {connection.recv(4096)[9:12] for connection in connections} == {b"408", b"429"}


def test_downloads_are_written_as_they_are_read_and_a_stalled_one_is_dropped(service, clients):
    flooder, other = clients
    scenarios = {f"cut {n}": {"transmission": n / 4} for n in (1, 2)}
    path = flooder.finish("/v1/forecasts", SCHOOL_FORECAST | {"horizon": 3000, "scenarios": scenarios})["links"]["csv"]
    whole = flooder.get(path)
    assert ("Content-Length" in whole.headers, len(whole.content) > 10**7) == (False, True)

    def is_let_go(port):
        return port not in [held.raddr.port for held in service.api().net_connections("tcp") if held.raddr]

    with ExitStack() as cleanup:
        stalled = [opened(service, f"GET {path}\n\r\n", cleanup) for _ in range(5)]
        assert other.get(other.finish("/v1/fits", SCHOOL_FIT)["links"]["csv"]).is_success
        for connection in stalled[1:]:
            connection.close()
        eventually(lambda: is_let_go(stalled[0].getsockname()[1]))
        received = b""
        with suppress(ConnectionError):
            while part := stalled[0].recv(1 << 20):
                received += part
        # Without its last chunk, no client can take it for the whole file.
        assert (received[9:12], received.endswith(b"0\r\n\r\n")) == (b"200", False)
    assert flooder.get(path).content == whole.content


def test_a_scenario_named_baseline_and_control_characters_leave_a_tables_keys_apart(clients):
    names = ["baseline", "baseline (scenario)", "a\x1b[2J", "a\x00[2J"]
    request = SCHOOL_FORECAST | {"scenarios": {name: {"transmission": 0.5} for name in names}}
    text = clients[0].get(clients[0].finish("/v1/forecasts", request)["links"]["csv"]).text
    keys = [tuple(row[:-1]) for row in csv.reader(text.splitlines())][1:]
    assert len(set(keys)) == len(keys)
    assert list(dict.fromkeys(key[0] for key in keys)) == [
        "baseline", "baseline (scenario) (scenario)", "baseline (scenario)", r"a\u001b[2J", r"a\u0000[2J",
    ]  # fmt: skip
