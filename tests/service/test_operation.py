"""Logs, metrics, retention, backups, and stores that earlier versions wrote."""

import gzip
import json
import shutil
from pathlib import Path

import pytest

from service.examples import SCHOOL_BATCH, SCHOOL_FIT, SCHOOL_SIMULATION
from tests.support.processes import eventually, run, serve
from tests.support.requests import SLOW_FIT, timeless

STORES = sorted((Path(__file__).parents[1] / "stores").glob("format_*"))


def everything(client):
    jobs = client.get("/v1/jobs").json()["jobs"]
    return {
        job["id"]: [job, *(client.get(job["links"][part]).json() for part in ("request", "result"))] for job in jobs
    }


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
        client.finish("/v1/simulations", SCHOOL_SIMULATION | {"parameters": {"beta": 1e15, "gamma": 1e15}})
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


def test_a_backup_of_a_working_service_restores_its_ended_and_its_open_jobs(tmp_path, cache_dir):
    file, key = tmp_path / "jobs.gz", {"Idempotency-Key": "k"}
    with serve(tmp_path / "old", cache_dir, 1) as old:
        first = old.client.post("/v1/fits", json=SCHOOL_FIT, headers=key | {"Prefer": "wait=60"}).json()
        old.client.finish("/v1/batches", SCHOOL_BATCH)
        ended = everything(old.client)
        batch = old.client.submit("/v1/batches", {"fits": [SCHOOL_FIT, SLOW_FIT, SCHOOL_FIT]})
        eventually(lambda: old.client.job(batch)["progress"] > 0)
        last, slow, _ = (job["id"] for job in old.client.get("/v1/jobs", params={"parent": batch}).json()["jobs"])
        waiting = old.client.submit("/v1/forecasts", {"fit": last})
        assert run("backup", file, data_dir=tmp_path / "old").stdout.startswith("Saved 9 records")
    assert file.stat().st_mode & 0o077 == 0

    cut = tmp_path / "cut.gz"
    cut.write_bytes(gzip.compress(b"".join(gzip.decompress(file.read_bytes()).splitlines(keepends=True)[:-1])))
    assert "is damaged" in run("restore", cut, data_dir=tmp_path / "new").stderr
    assert run("restore", file, data_dir=tmp_path / "new").stdout == "Restored 9 records; 0 were there already.\n"
    with serve(tmp_path / "new", cache_dir, 1) as new:
        assert run("restore", file, data_dir=tmp_path / "new").stdout == "Restored 0 records; 9 were there already.\n"
        assert ended.items() <= everything(new.client).items()
        assert new.client.post("/v1/fits", json=SCHOOL_FIT, headers=key).json()["id"] == first["id"]
        new.client.post(f"/v1/jobs/{slow}/cancel")
        assert new.client.job(batch, wait=60)["result"]["succeeded"] == 2
        assert timeless(new.client.job(waiting, wait=60)["result"]["fit"]) == timeless(first["result"])
    assert "There is no store" in run("backup", file, data_dir=tmp_path / "mistyped").stderr


@pytest.mark.parametrize("source", ["data", "backup.jsonl.gz"])
@pytest.mark.parametrize("store", STORES, ids=lambda path: path.name)
def test_what_an_earlier_version_stored_opens_whole(store, source, tmp_path, cache_dir):
    """These files never change. A new format gets a new folder, written by `tests.support.write_store`."""
    if source == "data":
        shutil.copytree(store / source, tmp_path, dirs_exist_ok=True)
    else:
        assert run("restore", store / source, data_dir=tmp_path).returncode == 0
    expected = json.loads(gzip.decompress((store / "expected.json.gz").read_bytes()))
    with serve(tmp_path, cache_dir, 1, api_keys="anonymous:a,lab:b", lease_seconds=2) as service:
        client = service.client
        for key, jobs in expected.items():
            client.headers["X-API-Key"] = key
            found = everything(client)
            assert found.keys() == jobs.keys()
            for job_id, (job, request, result) in jobs.items():
                assert found[job_id][1] == request
                if job["finished_at"] is None:
                    assert client.job(job_id, wait=60)["status"] == "succeeded"
                    continue
                assert [found[job_id][0][name] for name in ("status", "finished_at", "error")] == [
                    job[name] for name in ("status", "finished_at", "error")
                ]
                if job["status"] == "succeeded":
                    assert found[job_id][2] == result
                    assert job["kind"] != "fit" or client.compute("/v1/forecasts", {"fit": job_id})
