"""What one key's flood of jobs, or of downloads, costs another key's small fit."""

import datetime as dt
import socket
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from benchmarks.timing import spread, timed
from epifit.models.analyses.examples import SCHOOL_FIT, SCHOOL_FORECAST
from tests.support.cases import case
from tests.support.processes import Client, serve

ROUNDS, FLOOD = 30, 1000


def under_a_flood(flooder, other):
    heavy = case("moscow_adaptive")
    flooder.compute("/v1/fits", heavy)
    flood = [flooder.submit("/v1/fits", heavy | {"seed": seed}) for seed in range(FLOOD)]
    small = []
    for _ in range(ROUNDS):
        small.append(other.finish("/v1/fits", SCHOOL_FIT))
        time.sleep(0.1)
    jobs = [flooder.job(job) for job in flood]
    assert jobs[-1]["status"] == "queued"
    for job in reversed(flood):
        flooder.delete(f"/v1/jobs/{job}")

    def span(job, first, last):
        return [dt.datetime.fromisoformat(job[f"{name}_at"]) for name in (first, last)]

    runs = [span(job, "started", "finished") for job in jobs if job["finished_at"]]
    waits = [span(job, "created", "started") for job in small]
    overtaken = max(sum(posted < start < begun for start, _ in runs) for posted, begun in waits)
    longest = max(end - start for start, end in runs)
    shares = [(begun - posted) / longest for posted, begun in waits]
    return f"waits {spread(shares)}, at most {max(shares):.2f}, of the longest one; {overtaken} began while it waited"


def beside_downloads(flooder, other):
    """Four clients ask for a large table, and go at once."""
    scenarios = {f"cut {n}": {"transmission": n / 4} for n in (1, 2, 3)}
    path = flooder.finish("/v1/forecasts", SCHOOL_FORECAST | {"horizon": 3000, "scenarios": scenarios})["links"]["csv"]
    whole, table = timed(flooder.get, path)
    usual, beside = [], []
    for _ in range(7):
        usual.append(timed(other.compute, "/v1/fits", SCHOOL_FIT)[0])
        with ExitStack() as cleanup:
            for _ in range(4):
                connection = cleanup.enter_context(socket.create_connection(("127.0.0.1", flooder.base_url.port)))
                connection.sendall(f"GET {path} HTTP/1.1\r\nHost: localhost\r\nX-API-Key: a\r\n\r\n".encode())
            time.sleep(0.05)
        beside.append(timed(other.compute, "/v1/fits", SCHOOL_FIT)[0])
        time.sleep(1)
    print(
        f"A table of {len(table.content) / 1e6:.0f} MB takes {whole:.1f} s. Beside four abandoned ones, a small "
        f"fit takes {spread(beside)} s, and alone {spread(usual)} s"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        for workers in (1, 2):
            with (
                serve(Path(name, str(workers)), name, workers, api_keys="a,b") as service,
                Client(service.client.base_url) as other,
            ):
                service.client.headers["X-API-Key"], other.headers["X-API-Key"] = "ab"
                other.compute("/v1/batches", {"fits": [SCHOOL_FIT] * 8})
                print(
                    f"With {workers} workers and a flood of Moscow, the school {under_a_flood(service.client, other)}"
                )
                if workers == 1:
                    beside_downloads(service.client, other)
