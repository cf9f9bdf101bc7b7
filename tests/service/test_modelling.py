"""PEtab, SBML, strata and joint fits on a real service."""

import json
from pathlib import Path

import pytest

import epifit
from tests.support.petab import EXAMPLE, Simulator, files_of, negative_log_likelihood, zipped
from tests.support.requests import timeless, values

EXAMPLES = Path(__file__).parents[2] / "examples"
WAIT = {"Prefer": "wait=120"}


def example(name):
    return json.loads((EXAMPLES / f"{name}.json").read_text())


def ended(reply):
    assert (reply.status_code, reply.json().get("status")) == (200, "succeeded"), reply.text
    return reply.json()


def test_a_petab_zip_becomes_a_fit_that_can_be_drawn_forecast_and_posted_again(api):
    content, key = zipped(files_of()), {"Idempotency-Key": "a PEtab problem"}
    accepted = api.post("/v1/petab?seed=1", content=content, headers=key)
    assert (accepted.status_code, accepted.json()["kind"]) == (202, "fit")
    job = ended(api.post("/v1/petab?seed=1", files={"file": content}, headers=key | WAIT))
    result = job["result"]
    assert job["id"] == accepted.json()["id"]
    assert result["loss"]["value"] == pytest.approx(
        negative_log_likelihood(EXAMPLE / "problem.yaml", values(result)), abs=0.01
    )
    again = ended(api.post("/v1/fits", json=api.get(job["links"]["request"]).json(), headers=WAIT))["result"]
    assert again["parameters"] == result["parameters"] == epifit.fit(EXAMPLE, seed=1).to_dict()["parameters"]
    assert "village" in api.get(job["links"]["plot"]).text
    assert "ill" in api.get(job["links"]["plot"], params={"region": "town"}).text
    assert (
        api.get(job["links"]["csv"])
        .text.splitlines()[0]
        .endswith("region,part,name,date,time,value,low,high,identifiable")
    )
    ahead = ended(api.post("/v1/forecasts", json={"fit": job["id"], "horizon": 5}, headers=WAIT))
    assert list(ahead["result"]["regions"]) == ["town", "village"]
    assert "town" in api.get(ahead["links"]["plot"]).text
    for route in ("profiles", "policies"):
        reply = api.post(f"/v1/{route}", json={"fit": job["id"]} | ({"capacity": 5} if route == "policies" else {}))
        assert [(error["pointer"], error["code"]) for error in reply.json()["errors"]] == [("/fit", "not_applicable")]


@pytest.mark.parametrize(
    ("content", "pointer", "code"),
    [
        (b"format_version: 1", "", "unsupported_format"),
        (zipped(files_of())[:-30], "", "damaged_file"),
        (
            zipped(files_of() | {"observables.tsv": "observableId\tobservableFormula\nill\tI\n"}),
            "/observables.tsv/2/noiseFormula",
            "invalid_petab",
        ),
    ],
    ids=["no zip", "cut short", "no noise"],
)
def test_a_faulty_problem_gets_a_located_422(api, content, pointer, code):
    reply = api.post("/v1/petab", content=content)
    assert (reply.status_code, [(error["pointer"], error["code"]) for error in reply.json()["errors"]]) == (
        422,
        [(pointer, code)],
    )


def test_stored_groups_with_a_matrix_from_a_file_fit_as_inline_ones_do(api):
    request, matrix = example("ages"), api.post("/v1/contacts", content=(EXAMPLES / "contacts.csv").read_bytes()).json()
    assert (matrix["groups"], matrix["contacts"]) == (list(request["strata"]["groups"]), request["strata"]["contacts"])
    rows = [
        f"{d},{name.partition(':')[2]},{v}"
        for name, own in request["data"]["series"].items()
        for d, v in zip(request["data"]["dates"], own, strict=True)
    ]
    stored = api.post("/v1/datasets?by=age", content="\n".join(["week_ending,age,new_cases", *rows])).json()
    data = {"dataset": stored["id"], "region": "*", "time_zero": "first_period"}
    job = ended(api.post("/v1/fits", json=request | {"data": data}, headers=WAIT))
    assert timeless(job["result"]) == timeless(epifit.fit(**request).to_dict())
    assert "new_cases:65+" in api.get(job["links"]["plot"]).text


def test_every_region_of_stored_data_is_fitted_jointly(api):
    request = example("regions")
    rows = [
        f"{date},{name},{own['population']},{value}"
        for name, own in request["regions"].items()
        for date, value in zip(own["data"]["dates"], own["data"]["series"]["new_cases"], strict=True)
    ]
    stored = api.post(
        "/v1/datasets?by=region", content="\n".join(["week_ending,region,population,new_cases", *rows])
    ).json()
    posted = {"model": "sir", "pooled": ["beta"], "data": {"dataset": stored["id"], "region": "*"}, "seed": 1}
    result = ended(api.post("/v1/fits", json=posted, headers=WAIT))["result"]
    assert values(result) == pytest.approx(values(epifit.fit(**request).to_dict()), rel=1e-3)
    batch = ended(
        api.post("/v1/batches", json={"fits": [request], "forecasts": [{"fit": request, "horizon": 7}]}, headers=WAIT)
    )
    assert batch["result"]["succeeded"] == 2


def test_a_model_and_a_fit_as_sbml(api):
    reply = api.post(
        "/v1/sbml",
        json={"model": "sir", "population": 763, "parameters": {"beta": 1.7, "gamma": 0.45}, "initial": {"I": 3}},
    )
    assert reply.text == epifit.to_sbml(
        "sir", population=763, parameters={"beta": 1.7, "gamma": 0.45}, initial={"I": 3}
    )
    assert api.post("/v1/sbml", json={"model": "logistic"}).status_code == 422
    job = ended(api.post("/v1/fits", json=example("hospital"), headers=WAIT))
    beds = Simulator(api.get(f"/v1/jobs/{job['id']}/model.xml").text).run({}, [60.0])[60]("beds")
    assert beds == pytest.approx(job["result"]["fitted"]["series"]["beds"][60], rel=1e-5)
