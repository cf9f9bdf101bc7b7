"""A new kind of job, likelihood or model family is one file and one entry in a registry. `support/planted` has them."""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import curve_fit
from scipy.stats import norm

from tests.support.processes import serve
from tests.support.requests import refusal, values

DAYS = np.arange(40.0)


def gompertz_cases(days, rate, size):
    return size * ((10 / size) ** np.exp(-rate * days) - (10 / size) ** np.exp(-rate * (days - 1)))


CASES = np.abs(gompertz_cases(DAYS, 0.06, 9000) + np.random.default_rng(0).normal(0, 3, len(DAYS)))
DATA = {"times": DAYS.tolist(), "series": {"new_cases": CASES.tolist()}}
FIT = {"model": "gompertz", "data": DATA, "loss": {"kind": "gaussian"}, "seed": 1}


@pytest.fixture(scope="module")
def extended(tmp_path_factory, cache_dir):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(Path(__file__).parents[1] / "support" / "planted"))
        with serve(tmp_path_factory.mktemp("extended"), cache_dir, 1) as service:
            patch.undo()
            yield service.client


def test_a_new_model_under_a_new_likelihood_is_fitted_and_forecast(extended):
    forecast = extended.compute("/v1/forecasts", {"fit": FIT, "horizon": 1})
    best, _ = curve_fit(gompertz_cases, DAYS[1:], CASES[1:], (0.06, 9000))
    errors = CASES[1:] - gompertz_cases(DAYS[1:], *best)
    sigma, loss = np.sqrt(np.mean(errors**2)), forecast["fit"]["loss"]
    assert list(values(forecast["fit"]).values()) == pytest.approx(best, rel=1e-4)
    assert loss["value"] == pytest.approx(-norm.logpdf(errors, scale=sigma).sum(), rel=1e-6)
    assert loss["dispersion"] == {"new_cases": pytest.approx(sigma, rel=1e-3)}
    # Counting noise alone would be four times as wide.
    low, high = (forecast["series"]["new_cases"]["quantiles"][level][0] for level in ("0.025", "0.975"))
    assert high - low == pytest.approx(2 * 1.96 * sigma, rel=0.2)
    assert extended.get("/v1/models/gompertz").json()["series"] == ["new_cases", "total_cases"]


def test_what_a_model_cannot_do_is_refused(extended):
    scenario = {"fit": FIT, "scenarios": {"s": {"transmission": 0.5}}}
    assert refusal(extended, "/v1/forecasts", scenario) == ("/scenarios/s", "not_applicable")
    assert refusal(extended, "/v1/policies", {"fit": FIT, "capacity": 1}) == ("/fit", "not_applicable")


def test_a_new_kind_of_job_has_its_routes_its_table_and_a_picture(extended):
    job = extended.finish("/v1/weeklies", {"data": {"times": list(range(9)), "series": {"new_cases": [2] * 9}}})
    assert job["result"] == extended.get(f"/v1/weeklies/{job['id']}/result").json() == {"sums": [14, 4]}
    assert extended.get(job["links"]["csv"]).text.split() == ["week,cases", "0,14", "1,4"]
    assert ">cases<" in extended.get(job["links"]["plot"]).text
    assert [each["id"] for each in extended.get("/v1/jobs?kind=weekly").json()["jobs"]] == [job["id"]]
    assert "WeeklyJob" in extended.get("/openapi.json").json()["components"]["schemas"]
