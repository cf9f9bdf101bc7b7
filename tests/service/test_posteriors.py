import csv
import json
from pathlib import Path

import pytest

from tests.service.test_outputs import labels
from tests.support.processes import eventually
from tests.support.requests import computed, timeless

EXAMPLES = Path(__file__).parents[2] / "examples"
POSTERIOR, STOCHASTIC = (json.loads((EXAMPLES / f"{name}.json").read_text()) for name in ("posterior", "stochastic"))
RUNS = {"model": "sir", "population": 200, "parameters": {"beta": 1, "gamma": 0.5}, "initial": {"I": 1}, "horizon": 60}
LARGE = RUNS | {"population": 1e5, "initial": {"I": 100}}


def finished(api, path, request):
    job = api.job(api.submit(path, request), wait=120)
    assert job["status"] == "succeeded", job
    return f"/v1/jobs/{job['id']}", job["result"]


def test_a_posterior_has_its_draws_its_pictures_and_its_forecast(api):
    path, result = finished(api, "/v1/fits", POSTERIOR)
    assert timeless(result) == timeless(computed("fit", POSTERIOR))
    rows = list(csv.DictReader(api.get(f"{path}/draws.csv").text.splitlines()))
    assert [float(row["R0"]) for row in rows] == result["posterior"]["draws"]["R0"]
    assert (rows[-1]["chain"], rows[-1]["draw"]) == ("39", "99")
    assert "posterior,R0," in api.get(f"{path}/result.csv").text
    for view, label in (
        ("pairs", "I.dispersion"),
        ("traces", "chain 3"),
        ("predictive", "I, from the prior"),
        ("curves", "95% credible interval"),
    ):
        assert label in labels(api.get(f"{path}/plot.svg", params={"view": view}))
    ahead, _ = finished(api, "/v1/forecasts", {"fit": path.rpartition("/")[2], "horizon": 3})
    assert api.get(f"{ahead}/draws.csv").text == api.get(f"{path}/draws.csv").text


def test_a_job_without_them_says_how_to_get_them(api):
    path, _ = finished(api, "/v1/fits", POSTERIOR | {"posterior": None})
    for part, words in (
        ("draws.csv", "posterior"),
        ("plot.svg?view=pairs", "posterior"),
        ("plot.svg?view=filter", "stochastic"),
    ):
        reply = api.get(f"{path}/{part}")
        assert (reply.status_code, words in reply.text) == (422, True)


@pytest.mark.parametrize("posterior", [None, {"draws": 200}])
def test_a_stochastic_fit_is_spread_over_workers_and_has_the_numbers_of_one_process(api, posterior):
    request = STOCHASTIC | {"posterior": posterior, "parameters": {"gamma": 0.4}}
    path, result = finished(api, "/v1/fits", request)
    children = api.get("/v1/jobs", params={"parent": path.rpartition("/")[2]}).json()["jobs"]
    assert [child["kind"] for child in children] == ["particles"] * 4
    assert timeless(result) == timeless(computed("fit", request))
    assert "Effective particles" in labels(api.get(f"{path}/plot.svg?view=filter"))
    assert all(api.get(f"/v1/jobs/{children[0]['id']}/{part}").is_success for part in ("result.csv", "plot.svg"))
    ahead = api.compute("/v1/forecasts", {"fit": path.rpartition("/")[2], "horizon": 7})
    assert ahead["summary"]["extinction_probability"] > result["derived"]["extinction_probability"]["value"]


def test_a_stochastic_simulation_has_its_table_and_its_picture(api):
    request = RUNS | {"stochastic": {"paths": 2}, "seed": 1}
    path, result = finished(api, "/v1/simulations", request)
    assert result == computed("simulation", request)
    rows = list(csv.DictReader(api.get(f"{path}/result.csv").text.splitlines()))
    assert sum(float(row["value"]) for row in rows if row["series"] == "final_size") == pytest.approx(1)
    assert {"Final size", "single runs", "95% of the runs"} <= labels(api.get(f"{path}/plot.svg"))


def test_a_long_simulation_is_spread_over_workers_and_has_the_numbers_of_one_process(api):
    request = LARGE | {"population": 400_000, "stochastic": {"runs": 900, "paths": 3}, "seed": 1}
    path, result = finished(api, "/v1/simulations", request)
    children = api.get("/v1/jobs", params={"parent": path.rpartition("/")[2]}).json()["jobs"]
    assert len(children) > 1
    assert {child["kind"] for child in children} == {"runs"}
    assert result == computed("simulation", request)
    assert all(api.get(f"/v1/jobs/{children[0]['id']}/{part}").is_success for part in ("result.csv", "plot.svg"))


@pytest.mark.parametrize(
    ("path", "request_"),
    [
        ("/v1/fits", STOCHASTIC | {"posterior": {"draws": 100_000}, "parameters": {"gamma": 0.4}}),
        ("/v1/simulations", LARGE | {"stochastic": {"runs": 200_000, "step": 0.02}}),
    ],
)
def test_a_long_run_shows_progress_and_can_be_cancelled(api, path, request_):
    job = api.submit(path, request_)
    eventually(lambda: 0 < api.job(job)["progress"] < 1)
    api.post(f"/v1/jobs/{job}/cancel")
    assert api.job(job, wait=30)["status"] == "cancelled"
    assert api.compute("/v1/simulations", RUNS)


def test_a_parents_progress_moves_before_any_child_has_ended(api):
    job = api.submit("/v1/simulations", LARGE | {"stochastic": {"runs": 1_000_000, "step": 0.01}})
    eventually(lambda: api.job(job)["progress"] > 0)
    assert api.job(job)["progress"] < 0.99 / 8
    api.post(f"/v1/jobs/{job}/cancel")


def test_too_many_single_events_are_refused_with_the_remedy(api):
    error = api.job(api.submit("/v1/simulations", LARGE | {"stochastic": {"runs": 200_000}}), wait=30)["error"]
    assert error["code"] == "too_many_events"
    assert "stochastic.step" in error["detail"]
