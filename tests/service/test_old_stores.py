"""What earlier versions stored. Those files never change; `tests.support.write_store` writes a new folder."""

import gzip
import json
import shutil
from pathlib import Path

import pytest

from epifit.models.analyses.registry import ANALYSES
from epifit.service.briefing.ended import Ended
from epifit.service.briefing.report import report_of
from epifit.service.plots import Choices, figure
from tests.support.processes import run, serve
from tests.support.stores import KEYS, everything, stored_data

STORES = sorted((Path(__file__).parents[1] / "stores").glob("format_*"))


def expected(stores, name, key):
    files = (store / f"{name}.json.gz" for store in stores)
    parts = (json.loads(gzip.decompress(file.read_bytes()))[key] for file in files if file.exists())
    return {path: content for part in parts for path, content in part.items()}


@pytest.mark.parametrize("store", STORES, ids=lambda path: path.name)
def test_what_an_earlier_version_stored_opens_whole(store, tmp_path, cache_dir):
    """One service opens this store's directory and the next one's backup."""
    both = [store, STORES[(STORES.index(store) + 1) % len(STORES)]]
    shutil.copytree(store / "data", tmp_path, dirs_exist_ok=True)
    assert run("restore", both[1] / "backup.jsonl.gz", data_dir=tmp_path).stdout.endswith("; 0 were there already.\n")
    with serve(tmp_path, cache_dir, 1, api_keys=KEYS, lease_seconds=2) as service:
        client = service.client
        for key in "ab":
            client.headers["X-API-Key"] = key
            assert stored_data(client) == expected(both, "expected_data", key)
            found, jobs = everything(client), expected(both, "expected", key)
            assert found.keys() == jobs.keys()
            for job_id, (job, request, result) in jobs.items():
                assert found[job_id][1] == request
                # As a worker would, had the job still been queued.
                ANALYSES[job["kind"]].request_type.model_validate(request)
                if job["finished_at"] is None:
                    assert client.job(job_id, wait=60)["status"] == "succeeded"
                    continue
                for name in ("status", "finished_at", "error"):
                    assert found[job_id][0][name] == job[name]
                if job["status"] == "succeeded":
                    assert found[job_id][2] == result
                    assert client.get(f"/v1/jobs/{job_id}/result.csv").status_code == 200
                    assert job["kind"] != "fit" or client.compute("/v1/forecasts", {"fit": job_id})


@pytest.mark.parametrize("store", STORES[1:], ids=lambda path: path.name)
def test_a_result_of_each_kind_that_an_earlier_version_stored_is_drawn(store):
    jobs = expected([store], "expected", "a")
    ended = {job["kind"]: (request, result) for job, request, result in jobs.values() if job["status"] == "succeeded"}
    for kind, (request, result) in ended.items():
        basis = json.dumps(jobs[request["fit"]][1]).encode() if isinstance(request.get("fit"), str) else None
        requests = (json.dumps(request).encode(), basis)
        stored = Ended.stored(kind, requests, json.dumps(result).encode())
        assert b"<svg" in figure(kind, stored.request, result, Choices(False, "curves")).rendered("svg")
        assert b"<figure>" in report_of(stored)
