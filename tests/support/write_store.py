"""Write a small store of every kind and status of job, for later versions to open: `python -m ... FOLDER`."""

import gzip
import json
import shutil
import sys
import tempfile
from pathlib import Path

from redis import Redis

from service import examples
from service.stack.data_dir import running_socket
from tests.service.test_operation import everything
from tests.support.processes import eventually, run, serve

if __name__ == "__main__":
    target = Path(sys.argv[1])
    target.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as folder, serve(folder, folder, 1, api_keys="anonymous:a,lab:b") as service:
        client, fit, simulation = service.client, examples.SCHOOL_FIT, examples.SCHOOL_SIMULATION
        client.headers["X-API-Key"] = "a"
        first = client.finish("/v1/fits", fit)["id"]
        client.finish("/v1/forecasts", {"fit": first, "horizon": 3})
        client.finish("/v1/comparisons", examples.SCHOOL_COMPARISON)
        client.finish("/v1/simulations", simulation | {"parameters": {"beta": 1e15, "gamma": 1e15}})
        client.headers["X-API-Key"] = "b"
        client.post("/v1/simulations", json=simulation, headers={"Idempotency-Key": "k", "Prefer": "wait=60"})
        client.finish("/v1/batches", {"fits": [fit]})
        (worker,) = service.parts("worker")
        worker.suspend()
        client.post(f"/v1/jobs/{client.submit('/v1/fits', fit)}/cancel")
        client.submit("/v1/forecasts", {"fit": client.submit("/v1/fits", fit)})
        expected = {}
        for key in "ab":
            client.headers["X-API-Key"] = key
            expected[key] = everything(client)
        (target / "expected.json.gz").write_bytes(gzip.compress(json.dumps(expected).encode()))
        run("backup", target / "backup.jsonl.gz", data_dir=folder).check_returncode()
        with Redis(unix_socket_path=running_socket(Path(folder))) as redis:
            # These hold the machine's name.
            redis.delete("epifit:workers", "epifit:wakeups", "unacked", "unacked_index")
            redis.bgrewriteaof()
            eventually(lambda: not redis.info("persistence")["aof_rewrite_in_progress"])
            eventually(lambda: len(list(Path(folder, "appendonlydir").iterdir())) == 3)
        shutil.copytree(Path(folder, "appendonlydir"), target / "data" / "appendonlydir")
        worker.kill()
