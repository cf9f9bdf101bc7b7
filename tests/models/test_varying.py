import numpy as np
import pytest
from scipy.integrate import quad
from scipy.interpolate import PchipInterpolator

from tests.support.reference import solve
from tests.support.requests import fitted, simulated, values

DECAY = {"compartments": ["A"], "parameters": {"k": 0.1}, "flows": [{"from": "A", "rate": "k * A"}]}


def decay(variation, **fields):
    return simulated({"model": DECAY, "population": 1, "horizon": 20, "varying": {"k": variation}} | fields)


def test_steps_may_fall_on_dates_and_between_rows():
    result = decay({"days": [2.5, "2021-01-11"], "values": [0.1, 0.4, 0]}, start="2021-01-01")
    t = np.arange(21)
    np.testing.assert_allclose(result["series"]["A"], np.exp(-np.interp(t, [0, 2.5, 10], [0, 0.25, 3.25])), rtol=1e-5)
    np.testing.assert_allclose(result["varying"]["k"], np.select([t < 2.5, t < 10], [0.1, 0.4]), atol=1e-15)


def test_a_smooth_curve_is_scipys_monotone_cubic_and_level_outside():
    days, rates = [2, 5, 6.5, 12, 17], [0.1, 0.3, 0.35, 0, 0.2]
    result = decay({"shape": "smooth", "days": days, "values": rates})
    # A repeated value at each end makes SciPy's curve level there too.
    curve = PchipInterpolator([-1, *days, 21], [rates[0], *rates, rates[-1]])
    np.testing.assert_allclose(result["varying"]["k"], curve(np.arange(21)), atol=1e-12)
    exact = [np.exp(-quad(curve, 0, day, points=days)[0]) for day in range(21)]
    np.testing.assert_allclose(result["series"]["A"], exact, rtol=1e-5)


@pytest.mark.parametrize("shape", ["steps", "smooth"])
def test_a_course_that_stays_level_changes_nothing_in_a_fractional_model(shape):
    request = {"model": DECAY, "population": 1, "horizon": 20, "parameters": {"order": 0.6}}
    level = decay({"shape": shape, "days": [3, 9], "values": [0.1] * (3 if shape == "steps" else 2)}, **request)
    np.testing.assert_allclose(level["series"]["A"], simulated(request)["series"]["A"], rtol=1e-9)


def test_two_waves_give_back_their_rates_and_their_days_in_order():
    state, cases = {"I": 20}, [0.0]
    for beta, days in ((0.45, 25), (0.12, 40), (0.35, 35)):
        piece = solve("sir", {"beta": beta, "gamma": 0.2}, state, 1e6, np.arange(days + 1))
        state, cases = {name: piece[name][-1] for name in "IR"}, [*cases, *piece["new_cases"][1:]]
    result = fitted(
        {
            "model": "sir",
            "population": 1e6,
            "data": {"times": list(range(101)), "series": {"new_cases": cases}},
            "parameters": {"gamma": 0.2, "beta": {"min": 0, "max": 1}},
            "varying": {"beta": {"days": 2}},
            "loss": {"kind": "poisson"},
            "seed": 1,
        }
    )
    truth = {"beta[0]": 0.45, "beta[1]": 0.12, "beta[2]": 0.35, "beta.day[1]": 25, "beta.day[2]": 65, "gamma": 0.2}
    assert values(result) == pytest.approx(truth, rel=2e-3)
    assert result["fitted"]["varying"]["beta"][40] == pytest.approx(0.12, rel=2e-3)
    assert result["parameters"]["beta.day[2]"]["low"] < 65 < result["parameters"]["beta.day[2]"]["high"] < 67


def test_a_day_outside_the_rows_is_pointed_out():
    warnings = decay({"days": [5, 115], "values": [0.1, 0.2, 0.3]})["warnings"]
    assert [(warning["code"], warning["subject"]) for warning in warnings] == [("day_outside_rows", "k.day[2]")]
