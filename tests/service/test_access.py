import pytest

from epifit.models.analyses.examples import SCHOOL_BATCH, SCHOOL_FIT
from epifit.service.stack.launch import _check_exposure
from epifit.service.stack.supervisor import StartError
from epifit.worker.settings import Settings
from tests.support.processes import Client
from tests.support.requests import refusal


def holder(keyed, key):
    client = Client(keyed.base_url)
    client.headers["Authorization"] = f"Bearer {key}"
    return client


@pytest.mark.parametrize("headers", [{}, {"X-API-Key": "ol"}, {"Authorization": "Basic old"}, {"X-API-Key": "lab:old"}])
def test_without_a_valid_key_only_health_and_docs_answer(keyed, headers):
    for method, path in (("POST", "/v1/fits"), ("GET", "/v1/jobs"), ("GET", "/v1/models"), ("GET", "/metrics")):
        reply = keyed.request(method, path, headers=headers)
        assert (reply.status_code, reply.headers["WWW-Authenticate"]) == (401, "Bearer")
    assert all(
        keyed.get(path, headers=headers).is_success for path in ("/healthz", "/readyz", "/openapi.json", "/docs.json")
    )


def test_a_key_sees_only_its_owners_jobs(keyed):
    with holder(keyed, "old") as old, holder(keyed, "new") as new, holder(keyed, "other=") as other:
        batch = old.finish("/v1/batches", SCHOOL_BATCH)
        child = batch["result"]["fits"][0]["job"]
        assert len(new.get("/v1/jobs").json()["jobs"]) == 3
        for job in (batch["id"], child):
            for method, tail in (
                ("GET", ""),
                ("GET", "/request"),
                ("GET", "/result"),
                ("POST", "/cancel"),
                ("DELETE", ""),
            ):
                assert other.request(method, f"/v1/jobs/{job}{tail}").status_code == 404
            assert other.job(job, wait=1)["status"] == 404
        for query in ({}, {"parent": batch["id"], "limit": 1}):
            assert other.get("/v1/jobs", params=query).json() == {"jobs": [], "next_cursor": None}
        assert refusal(other, "/v1/forecasts", {"fit": child}) == ("/fit", "unknown_fit")
        assert new.compute("/v1/forecasts", {"fit": child})
        posts = (client.post("/v1/fits", json=SCHOOL_FIT, headers={"Idempotency-Key": "k"}) for client in (old, other))
        assert len({reply.json()["id"] for reply in posts}) == 2


@pytest.mark.parametrize(
    ("headers", "code"),
    [
        ({"Host": "rebound.example"}, "host_not_allowed"),
        ({"Host": "localhost.example:8000"}, "host_not_allowed"),
        ({"Origin": "https://other.example"}, "origin_not_allowed"),
        ({"Origin": "null"}, "origin_not_allowed"),
        ({"Host": "localhost:8000", "Origin": "http://localhost:3000"}, "origin_not_allowed"),
        ({"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "script"}, "origin_not_allowed"),
        ({"Host": "localhost:8000", "Origin": "http://localhost:8000"}, None),
        ({"Host": "[::1]:8000", "Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}, None),
    ],
)
def test_with_no_keys_another_sites_page_can_neither_post_nor_read(api, headers, code):
    for reply in (api.get("/v1/jobs", headers=headers), api.post("/v1/fits", json=SCHOOL_FIT, headers=headers)):
        assert (reply.json().get("code"), reply.is_success) == (code, code is None)
        assert "access-control-allow-origin" not in reply.headers


@pytest.mark.parametrize(
    ("settings", "advice"),
    [({}, "--allow-anonymous"), ({"api_keys": "short"}, "16 characters"), ({"api_keys": "a b"}, "NAME:KEY")],
)
def test_serving_beyond_loopback_needs_good_keys_or_the_flag(settings, advice):
    # Only the check is run, so that no test ever listens beyond loopback.
    with pytest.raises(StartError, match=advice):
        _check_exposure(Settings(host="0.0.0.0", **settings))
    _check_exposure(Settings(host="0.0.0.0", allow_anonymous=True))
    _check_exposure(Settings(host="0.0.0.0", api_keys="k" * 16))
