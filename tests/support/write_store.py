"""Write a small store of made-up data, for later versions to open: `python -m tests.support.write_store FOLDER`.

It has every kind and status of job, a dataset and a collection.
"""

import gzip
import json
import shutil
import sys
import tempfile
from pathlib import Path

from redis import Redis

from epifit.models.analyses.registry import ANALYSES
from epifit.service.stack.data_dir import running_socket
from epifit.worker.store.records import FORMAT
from tests.support.processes import eventually, run, serve
from tests.support.stores import KEYS, everything, stored_data

ILL = [2, 5, 9, 21, 44, 83, 151, 209, 246, 228, 190, 147, 101, 74, 48, 35]
CASES = [2, 3, 6, 14, 29, 55, 96, 128, 139, 104, 71, 40, 22, 13, 6, 4]
# A test opens two stores together.
COLLECTION = f"farm-{FORMAT}"
TRIANGLE = [[20, 31, 12], [24, 35, 15], [27, 38, None], [30, None, None]]


def table(regions, factor=1):
    rows = (
        f"2021-03-{day:02},{region},{ill},{'NA' if day == 6 else cases * factor},{day / 4},800"
        for region in regions
        for day, (ill, cases) in enumerate(zip(ILL, CASES, strict=True), 1)
    )
    return "\n".join(["date,region,active,new_cases,isolation,population", *rows]).encode()


def store_data(client):
    """Returns the dataset's ID."""
    query = {"by": "region", "covariate": "isolation"}
    for source, factor, day in (("press", 2, "2021-03-17"), ("ministry", 1, "2021-03-18")):
        own = query | {"as_of": day, "priority": -factor}
        client.put(f"/v1/collections/{COLLECTION}/sources/{source}", content=table(["North"], factor), params=own)
    return client.post("/v1/datasets", content=table(["North", "Süd"]), params=query | {"name": "made up"}).json()["id"]


def post_jobs(client, dataset):
    fit = {"model": "sir", "data": {"dataset": dataset, "region": "North", "series": ["active"]}, "seed": 1}
    first = client.finish("/v1/fits", fit | {"bootstrap": 20, "priors": {"1/gamma": {"low": 1, "high": 5}}})["id"]
    ahead = {"horizon": 7, "quantiles": [0.025, 0.5, 0.975]}
    changes = {"scenarios": {"closed": {"transmission": 0.5}}, "thresholds": [{"series": "active", "level": 9}]}
    simulation = {"model": "sir", "population": 800, "parameters": {"beta": 1.2, "gamma": 0.4}, "initial": {"I": 2}}
    simulation |= {"horizon": 9, "start": "2021-03-01"}
    shared = {"data": fit["data"], "seed": 1}
    counts = fit["data"] | {"series": ["new_cases"]}
    early = fit | {"data": fit["data"] | {"end": "2021-03-05"}, "parameters": {"gamma": 0.4}}
    for route, request in (
        ("forecasts", {"fit": first, **ahead, **changes}),
        ("forecasts", {"fit": {"data": {"collection": COLLECTION, "series": ["new_cases"]}, "seed": 1}, **ahead}),
        ("simulations", simulation),
        ("fits", {"data": counts, "disease": "influenza", "population": 80_000, "seed": 1}),
        ("rt", {"data": counts, "disease": "influenza"}),
        (
            "nowcasts",
            {"triangle": {"dates": [f"2021-03-0{day}" for day in range(1, 5)], "counts": TRIANGLE}, "seed": 1},
        ),
        ("comparisons", {"fit": shared, "models": ["sir", {"model": "sir", "parameters": {"gamma": 0.4}}]}),
        ("comparisons", {"fit": fit, "optimizers": ["ga", "pso"], "seeds": 1}),
        ("profiles", {"fit": first, "steps": 3}),
        ("policies", {"fit": early, "capacity": 150, "horizon": 30}),
        ("backtests", {"fit": fit, "horizon": 2, "period": 1, "origins": 2}),
        ("batches", {"fits": [fit, fit | {"parameters": {"delta": 1}}], "accept_invalid": True}),
    ):
        client.compute(f"/v1/{route}", request)
    failed = client.finish("/v1/simulations", simulation | {"parameters": {"beta": 1e15, "gamma": 1e15}})
    assert failed["status"] == "failed"
    assert {job["kind"] for job, _, _ in everything(client).values()} == set(ANALYSES)


def write(target, folder):
    with serve(folder, folder / "cache", 1, api_keys=KEYS, lease_seconds=60) as service:
        client = service.client
        client.headers["X-API-Key"] = "a"
        post_jobs(client, store_data(client))
        client.headers["X-API-Key"] = "b"
        fit = {"model": "sir", "data": {"dataset": store_data(client), "region": "Süd", "series": ["active"]}}
        client.post("/v1/fits", json=fit, headers={"Idempotency-Key": "made up", "Prefer": "wait=60"})
        (worker,) = service.parts("worker")
        worker.suspend()
        try:
            client.post(f"/v1/jobs/{client.submit('/v1/fits', fit)}/cancel")
            client.submit("/v1/forecasts", {"fit": client.submit("/v1/fits", fit)})
            for name, look in (("expected", everything), ("expected_data", stored_data)):
                expected = {}
                for key in "ab":
                    client.headers["X-API-Key"] = key
                    expected[key] = look(client)
                (target / f"{name}.json.gz").write_bytes(gzip.compress(json.dumps(expected).encode()))
            run("backup", target / "backup.jsonl.gz", data_dir=folder).check_returncode()
            with Redis(unix_socket_path=running_socket(folder)) as redis:
                # These hold the machine's name.
                redis.delete("epifit:workers", "epifit:wakeups", "unacked", "unacked_index")
                redis.bgrewriteaof()
                eventually(lambda: not redis.info("persistence")["aof_rewrite_in_progress"])
                eventually(lambda: len(list((folder / "appendonlydir").iterdir())) == 3)
            shutil.copytree(folder / "appendonlydir", target / "data" / "appendonlydir")
        finally:
            worker.kill()


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir(parents=True)
    with tempfile.TemporaryDirectory() as scratch:
        write(Path(sys.argv[1]), Path(scratch))
