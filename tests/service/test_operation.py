"""Logs, metrics, retention and backups."""

import gzip
import json

from epifit.models.analyses.examples import SCHOOL_BATCH, SCHOOL_FIT
from tests.support.processes import eventually, run, serve
from tests.support.requests import SLOW_FIT, swinging, timeless
from tests.support.stores import KEYS, everything, stored_data


def test_logs_and_metrics_follow_a_job_until_retention_forgets_it(tmp_path, cache_dir):
    with (
        (tmp_path / "log").open("w") as log,
        serve(tmp_path, cache_dir, 1, log=log, log_level="info", retention_days=3e-5) as service,
    ):
        client = service.client
        reply = client.post("/v1/fits", json=SCHOOL_FIT, headers={"X-Request-ID": "mine-1", "Prefer": "wait=60"})
        job = reply.json()["id"]
        assert reply.headers["X-Request-ID"] == "mine-1"
        assert client.post('/v1/%0A{"forged":1}', headers={"X-Request-ID": "a b"}).headers["X-Request-ID"] != "a b"
        client.finish("/v1/simulations", swinging(1e15))
        client.finish("/v1/batches", SCHOOL_BATCH)
        slow = client.submit("/v1/fits", SLOW_FIT)
        eventually(lambda: [job["id"] for job in client.get("/v1/jobs").json()["jobs"]] == [slow])
        metrics = client.metrics()
    lines = [json.loads(line) for line in (tmp_path / "log").read_text().splitlines()]
    mine = {(line["message"], line.get("job_id")) for line in lines if line.get("request_id") == "mine-1"}
    assert mine == {("Job accepted", job), ("Job started", job), ("Job ended", job), ("Request answered", None)}
    assert metrics["epifit_jobs_ended_total", "fit", "succeeded"] == 2
    assert metrics["epifit_job_failures_total", "solver_not_converged", "simulation"] == 1
    assert (metrics["epifit_job_wait_seconds_count", "fit"], metrics["epifit_job_duration_seconds_count", "fit"]) == (
        3,
        2,
    )
    assert (
        metrics["epifit_job_duration_seconds_bucket", "fit", "0.001"]
        == 0
        < metrics["epifit_job_duration_seconds_sum", "fit"]
    )
    assert (metrics["epifit_jobs", "running"], metrics["epifit_jobs", "succeeded"], metrics["epifit_workers",]) == (
        1,
        0,
        1,
    )


def test_a_backup_of_a_working_service_restores_its_ended_and_its_open_jobs_and_each_keys_data(tmp_path, cache_dir):
    file, key = tmp_path / "jobs.gz", {"Idempotency-Key": "k"}
    with serve(tmp_path / "old", cache_dir, 1, api_keys=KEYS) as old:
        old.client.headers["X-API-Key"] = "b"
        old.client.post("/v1/datasets", content="date,new_cases\n2021-03-01,1\n2021-03-02,2")
        old.client.put("/v1/collections/c/sources/s", content="date,new_cases\n2021-03-01,4\n2021-03-02,5")
        data = stored_data(old.client)
        assert data["/v1/collections/c/data?version=1"]["series"] == {"new_cases": [4, 5]}
        old.client.headers["X-API-Key"] = "a"
        first = old.client.post("/v1/fits", json=SCHOOL_FIT, headers=key | {"Prefer": "wait=60"}).json()
        old.client.finish("/v1/batches", SCHOOL_BATCH)
        ended = everything(old.client)
        batch = old.client.submit("/v1/batches", {"fits": [SCHOOL_FIT, SLOW_FIT, SCHOOL_FIT]})
        eventually(lambda: old.client.job(batch)["progress"] > 0)
        last, slow, _ = (job["id"] for job in old.client.get("/v1/jobs", params={"parent": batch}).json()["jobs"])
        waiting = old.client.submit("/v1/forecasts", {"fit": last})
        assert run("backup", file, data_dir=tmp_path / "old").stdout.startswith("Saved 11 records")
    assert file.stat().st_mode & 0o077 == 0

    cut = tmp_path / "cut.gz"
    cut.write_bytes(gzip.compress(b"".join(gzip.decompress(file.read_bytes()).splitlines(keepends=True)[:-1])))
    assert "is damaged" in run("restore", cut, data_dir=tmp_path / "new").stderr
    assert run("restore", file, data_dir=tmp_path / "new").stdout == "Restored 11 records; 0 were there already.\n"
    with serve(tmp_path / "new", cache_dir, 1, api_keys=KEYS) as new:
        new.client.headers["X-API-Key"] = "b"
        assert stored_data(new.client) == data
        new.client.headers["X-API-Key"] = "a"
        assert (stored_data(new.client), [new.client.get(path).status_code for path in data]) == ({}, [404] * 3)
        assert run("restore", file, data_dir=tmp_path / "new").stdout == "Restored 0 records; 11 were there already.\n"
        assert ended.items() <= everything(new.client).items()
        assert new.client.post("/v1/fits", json=SCHOOL_FIT, headers=key).json()["id"] == first["id"]
        new.client.post(f"/v1/jobs/{slow}/cancel")
        assert new.client.job(batch, wait=60)["result"]["succeeded"] == 2
        assert timeless(new.client.job(waiting, wait=60)["result"]["fit"]) == timeless(first["result"])
    assert "There is no store" in run("backup", file, data_dir=tmp_path / "mistyped").stderr
