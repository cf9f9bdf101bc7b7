import json
import re
import secrets

import pytest

from epifit.models.analyses.examples import SCHOOL_FIT, SCHOOL_SIMULATION
from tests.support.processes import eventually
from tests.support.requests import SLOW_FIT, seird_outbreak, timeless


def test_a_fit_is_accepted_polled_and_read(api):
    reply = api.post("/v1/fits", json=SCHOOL_FIT)
    accepted = reply.json()
    assert (reply.status_code, accepted["status"], accepted["kind"]) == (202, "queued", "fit")
    eventually(lambda: api.get(reply.headers["Location"]).json()["status"] == "succeeded")
    job = api.job(accepted["id"])
    assert (job["attempts"], job["progress"], job["error"], "result" in job) == (1, 1, None, False)
    assert job["finished_at"] is not None
    result = api.get(job["links"]["result"]).json()
    # The textbook's rates for this outbreak.
    assert result["parameters"]["beta"]["value"] == pytest.approx(1.66, rel=0.03)
    assert result["parameters"]["gamma"]["value"] == pytest.approx(1 / 2.2, rel=0.03)
    assert result["fitted"]["dates"] == SCHOOL_FIT["data"]["dates"]


def test_the_stored_request_has_its_defaults_and_gives_the_same_numbers(api):
    request = seird_outbreak(["new_cases", "total_deaths"], seed=1, initial={}, loss={"weights": "balanced"})
    del request["seed"]
    job = api.finish("/v1/fits", request)
    stored = api.get(job["links"]["request"]).json()
    assert (stored["loss"]["kind"], stored["optimizer"]["name"]) == ("negbin", "de")
    assert stored["seed"] == job["result"]["search"]["seed"]
    assert stored["parameters"]["mu"] == {"min": 0, "max": 0.5}
    assert timeless(api.compute("/v1/fits", stored)) == timeless(job["result"])


def test_rows_in_any_order_and_a_copy_of_the_declaration_change_nothing(api):
    data = SCHOOL_FIT["data"]
    backwards = {"dates": data["dates"][::-1], "series": {"I": data["series"]["I"][::-1]}}
    declaration = api.get("/v1/models/sir").json()["declaration"]
    same = api.compute("/v1/fits", SCHOOL_FIT | {"data": backwards, "model": declaration})
    assert timeless(same) == timeless(api.compute("/v1/fits", SCHOOL_FIT))


def test_a_running_job_shows_progress_and_cancelling_frees_its_worker(api):
    jobs = [api.submit("/v1/fits", SLOW_FIT) for _ in range(2)]
    for job in jobs:
        assert eventually(lambda job=job: api.job(job)["search"])["evaluations"] > 0
    assert api.get(f"/v1/jobs/{jobs[0]}/result").json()["code"] == "job_not_finished"
    behind = api.post("/v1/simulations", json=SCHOOL_SIMULATION, headers={"Prefer": "wait=1"})
    assert (behind.status_code, behind.json()["status"]) == (202, "queued")

    assert api.post(f"/v1/jobs/{jobs[0]}/cancel").json()["status"] == "cancelled"
    assert api.job(behind.json()["id"], wait=60)["status"] == "succeeded"
    assert api.get(f"/v1/jobs/{jobs[0]}/result").json()["code"] == "job_cancelled"
    assert api.delete(f"/v1/jobs/{jobs[1]}").status_code == 204
    assert api.get(f"/v1/jobs/{jobs[1]}").status_code == api.delete(f"/v1/jobs/{jobs[1]}").status_code == 404


def test_listing_pages_and_filters(api):
    ids = [api.finish("/v1/simulations", SCHOOL_SIMULATION)["id"] for _ in range(5)]
    api.finish("/v1/fits", SCHOOL_FIT)
    api.delete(f"/v1/jobs/{ids.pop(2)}")
    query = {"kind": "simulation", "status": "succeeded", "limit": 2}
    first = api.get("/v1/jobs", params=query).json()
    second = api.get("/v1/jobs", params=query | {"cursor": first["next_cursor"]}).json()
    assert [job["id"] for job in first["jobs"] + second["jobs"]] == ids[::-1]
    assert api.get("/v1/jobs", params={"kind": "simulation", "status": "running"}).json() == {
        "jobs": [],
        "next_cursor": None,
    }


@pytest.mark.parametrize(
    ("path", "code"), [("/v1/fits", "no_finite_loss"), ("/v1/simulations", "solver_not_converged")]
)
def test_a_job_that_fails_says_why(api, path, code):
    model = {"compartments": ["S", "I"], "parameters": {"a": 1}, "flows": [{"from": "S", "to": "I", "rate": "log(-a)"}]}
    rest = {"data": SCHOOL_FIT["data"]} if path == "/v1/fits" else {"horizon": 5}
    job = api.finish(path, {"model": model, "population": 763} | rest)
    assert (job["status"], job["error"]["code"]) == ("failed", code)
    reply = api.get(job["links"]["result"])
    assert reply.status_code == 409
    assert "log of a negative number" in reply.json()["detail"]


def test_the_catalog_describes_each_model(api):
    catalog = {model["name"]: model for model in api.get("/v1/models").json()["models"]}
    assert set(catalog) == {"sir", "seir", "seird", "seird_adaptive", "seirdv", "seird_fractional"} | {
        "baroyan_rvachev", "delay", "logistic", "subepidemic", "hospital", "seirs_seasonal", "vector_borne",
    }  # fmt: skip
    assert catalog["seird_fractional"]["equations"][4] == "D^order D = mu * I"
    assert (list(catalog["delay"]["parameters"])[:3], catalog["delay"]["needs_population"]) == (
        ["a", "K", "lag"],
        False,
    )
    sir = api.get("/v1/models/sir").json()
    assert sir["equations"][1] == "dI/dt = beta * S * I / N - gamma * I"
    assert {"active", "new_cases", "total_recovered", "R"} <= set(sir["series"])
    assert sir["parameters"]["gamma"]["unit"] == "per day"
    assert "'seird'" in api.get("/v1/models/seirdd").json()["detail"]


def test_docs_need_nothing_from_outside_and_every_example_runs(api):
    page = api.get("/docs").text
    assets = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert "://" not in page
    assert len(assets) >= 2
    assert all(api.get(asset).status_code == 200 for asset in assets)
    document = api.get("/docs.json")
    assert set(re.findall(r'schemas/([^"]+)"', document.text)) <= set(document.json()["components"]["schemas"])
    assert not re.findall(r'"(?:ge|gt|le|lt)":', document.text), "a bound is not in JSON Schema's words"
    tried = 0
    for path, methods in document.json()["paths"].items():
        for method, operation in methods.items():
            named = {own["name"]: own.get("examples") for own in operation.get("parameters", ()) if own["in"] == "path"}
            # A reply gives the IDs, and a zip cannot be shown.
            if method == "delete" or any(name.endswith("_id") for name in named) or path == "/v1/petab":
                continue
            address = path.format(**{name: first_example(examples) for name, examples in named.items()})
            kind, body = next(iter(operation.get("requestBody", {"content": {"": {}}})["content"].items()))
            sent = json.dumps(first_example(body["examples"])) if "json" in kind else body["example"] if kind else None
            reply = api.request(method, address, content=sent, headers={"Content-Type": kind, "Prefer": "wait=120"})
            assert reply.status_code in (200, 201), (path, reply.text)
            assert "Submit" not in operation["tags"] or reply.json()["status"] == "succeeded", path
            tried += 1
    assert tried > 25
    assert api.delete("/v1/collections/example").status_code == 204


def first_example(examples):
    return next(iter(examples.values()))["value"]


def test_a_job_has_its_title_or_its_fits_and_is_found_by_its_words(api):
    title = f"Große Schule {secrets.token_hex(4)}"
    fit = api.finish("/v1/fits", SCHOOL_FIT | {"title": title})
    ahead = api.finish("/v1/forecasts", {"fit": fit["id"], "horizon": 3})
    api.finish("/v1/fits", SCHOOL_FIT)

    def found(search, **more):
        return api.get("/v1/jobs", params={"search": search, **more}).json()

    assert [(job["id"], job["title"]) for job in found(title.upper())["jobs"]] == [
        (ahead["id"], title),
        (fit["id"], title),
    ]
    first = found(title, limit=1)
    assert [job["id"] for job in first["jobs"] + found(title, cursor=first["next_cursor"])["jobs"]] == [
        ahead["id"],
        fit["id"],
    ]
    assert api.get(f"/v1/jobs/{ahead['id']}/briefing").json()["title"] == title
    assert "default-src 'none'" in api.get(f"/v1/jobs/{ahead['id']}/report.html").headers["content-security-policy"]
