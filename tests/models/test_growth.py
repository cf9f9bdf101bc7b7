import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tests.support.requests import fitted, simulated, values

LOGISTIC = {"a": 2e-5, "K": 10_000}
WAVES = {"r_1": 0.25, "K_1": 8000, "r_2": 0.15, "K_2": 20_000, "onset_2": 12}
DAYS = np.arange(151)


def integrated(slope, start, begin=0):
    solution = solve_ivp(slope, (begin, 150), [start], rtol=1e-11, atol=1e-11, dense_output=True).sol
    return solution(np.maximum(DAYS, begin))[0]


def two_waves():
    peak = np.log(8000 / 5 - 1) / 0.25
    second = integrated(lambda _, x: 0.15 * (x + 20) * (20_000 - x) / 20_020, 0, peak + 12)
    return integrated(lambda _, x: 0.25 * x * (1 - x / 8000), 5) + second


CURVES = [
    ("logistic", LOGISTIC, lambda: integrated(lambda _, x: 2e-5 * x * (10_000 - x), 5)),
    ("subepidemic", WAVES, two_waves),
]


@pytest.mark.parametrize(("model", "parameters", "totals"), CURVES)
def test_a_curve_solves_its_equation_and_gives_back_its_parameters(model, parameters, totals):
    result = simulated({"model": model, "parameters": parameters, "initial": {"total_cases": 5}, "horizon": 150})
    np.testing.assert_allclose(result["series"]["total_cases"], totals(), rtol=1e-7)
    peak = result["derived"].get("peak_day") or result["derived"]["peak_day_2"]
    assert np.argmax(result["series"]["new_cases"]) - 0.5 == pytest.approx(peak, abs=0.5)
    data = {"times": DAYS.tolist(), "series": {"new_cases": result["series"]["new_cases"]}}
    assert values(fitted({"model": model, "data": data, "seed": 1})) == pytest.approx(parameters, rel=2e-3)


def test_a_long_lead_in_does_not_pin_the_start():
    totals = np.maximum(integrated(lambda _, x: 2e-5 * x * (10_000 - x), 0.01).round(), 1)
    result = fitted({"model": "logistic", "data": {"times": DAYS.tolist(), "series": {"total_cases": totals.tolist()}}})
    assert values(result) == pytest.approx(LOGISTIC, rel=0.01)


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"initial": {"total_cases": 20_000}}, "total_falls"),
        ({}, "nobody_infected"),
        ({"initial": {"total_cases": 5}, "population": 9000}, "total_exceeds_population"),
    ],
)
def test_a_curve_that_counts_no_real_people_says_so(fields, code):
    result = simulated({"model": "logistic", "parameters": LOGISTIC, "horizon": 150} | fields)
    assert [warning["code"] for warning in result["warnings"]] == [code]
