"""Workers compile the usual kernels by themselves, and a job says when it waits for the compiler."""

import shutil

from epifit.models.analyses.examples import SCHOOL_FIT
from tests.support.processes import eventually, serve

UNHEARD_OF = {
    "name": "unheard_of",
    "compartments": ["S", "I", "R"],
    "parameters": {"beta": {"min": 0, "max": 3}, "gamma": {"min": 0, "max": 1}},
    "flows": [
        {"from": "S", "to": "I", "rate": "beta * S * I / (N + 0.125)"},
        {"from": "I", "to": "R", "rate": "gamma * I"},
    ],
}


def test_a_service_warms_up_once_and_a_new_model_says_that_it_compiles(tmp_path, cache_dir):
    # What other tests have compiled spares this one most of the wait.
    cache = shutil.copytree(cache_dir, tmp_path / "cache", ignore=shutil.ignore_patterns("warm*", "*.tmp*", "*.lock"))
    with serve(tmp_path, cache, 1) as service:
        client = service.client
        assert client.get("/readyz").json()["warming"]
        eventually(lambda: not client.get("/readyz").json()["warming"], 300)
    with serve(tmp_path, cache, 1, lease_seconds=2) as service:
        client = service.client
        assert not client.get("/readyz").json()["warming"]
        job = client.submit("/v1/fits", SCHOOL_FIT | {"model": UNHEARD_OF})
        eventually(lambda: client.get(f"/v1/jobs/{job}").json()["compiling"])
        eventually(lambda: client.get(f"/v1/jobs/{job}").json()["status"] == "succeeded")
        assert not client.get(f"/v1/jobs/{job}").json()["compiling"]
