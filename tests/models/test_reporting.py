import numpy as np
import pytest
from scipy import stats

from tests.support.reference import solve
from tests.support.requests import dated, fitted, values

RATES, START = {"beta": 0.4, "gamma": 0.2}, {"I": 1}
WEEK = np.array([1.3, 1.2, 1.1, 1.1, 1.1, 0.7, 0.5])
FINE = np.arange(0, 120.01, 0.05)


@pytest.fixture(scope="module")
def curves():
    return solve("sir", RATES, START, 1e6, FINE)


def late(curve, days):
    """By direct convolution with the gamma distribution."""
    shares = np.diff(stats.gamma(2, scale=days / 2).cdf(FINE - 0.025), append=1)
    return np.convolve(curve, shares)[: len(FINE) : 20]


def request(name, reports, reporting, **fields):
    data = {"times": list(range(121)), "series": {name: reports.tolist()}}
    fit = {"model": "sir", "population": 1e6, "data": data, "initial": START, "parameters": {"gamma": 0.2}, "seed": 1}
    return dated(fit) | {"reporting": {name: reporting}} | fields


@pytest.mark.parametrize("name", ["new_cases", "I"])
def test_a_fraction_and_a_delay_are_recovered(curves, name):
    reports = 0.3 * (
        np.diff(late(curves["total_cases"], 5), prepend=0) if name == "new_cases" else late(curves["I"], 5)
    )
    result = fitted(request(name, reports, {"fraction": {"min": 0.01, "max": 1}, "delay": {"min": 0, "max": 14}}))
    assert values(result) == pytest.approx(RATES | {f"{name}.fraction": 0.3, f"{name}.delay": 5}, rel=0.02)
    assert max(result["fitted"]["compartments"]["I"]) == pytest.approx(curves["I"].max(), rel=0.01)


@pytest.mark.parametrize("weekdays", [True, WEEK.tolist()])
def test_a_weekday_pattern_is_estimated_or_given(curves, weekdays):
    reports = np.diff(curves["total_cases"][::20], prepend=0) * np.resize(WEEK, 121)
    result = fitted(request("new_cases", reports, {"weekdays": weekdays}))
    assert result["weekdays"]["new_cases"] == pytest.approx(WEEK, rel=0.02)
    np.testing.assert_allclose(result["fitted"]["series"]["new_cases"][1:], reports[1:], rtol=0.03)


def test_a_forecast_is_of_the_reports(api, curves):
    reports = 0.3 * np.diff(late(curves["total_cases"], 5), prepend=0) * np.resize(WEEK, 121)
    fit = request("new_cases", reports, {"fraction": 0.3, "delay": 5, "weekdays": WEEK.tolist()})
    fit["data"]["end"] = fit["data"]["dates"][65]
    ahead = api.compute("/v1/forecasts", {"fit": fit, "horizon": 14})["series"]["new_cases"]["median"]
    np.testing.assert_allclose(ahead, reports[66:80], rtol=0.02)
