"""The stiff solver, against SciPy and exact solutions."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import epifit
from epifit.models.formulas.derivatives import derivative
from epifit.models.formulas.interpreter import evaluate
from epifit.models.formulas.parser import parse
from epifit.models.solvers.grid import Grid
from tests.support.requests import built, fitted, forecasted, values

ROBERTSON = {
    "compartments": ["A", "B", "C"],
    "initial": {"A": 1},
    "flows": [
        {"from": "A", "to": "B", "rate": "0.04 * A - 1e4 * B * C"},
        {"from": "B", "to": "C", "rate": "3e7 * B^2"},
    ],
}
FORCED = {
    "compartments": ["S", "I", "R"],
    "parameters": {"beta": 0.6, "gamma": 0.2, "day": 12.3},
    "flows": [
        {
            "from": "S",
            "to": "I",
            "rate": "beta * (1 + 0.5 * sin(t)) * if(t > day, 0.5, 1) * S * I / N",
            "counts": "cases",
        },
        {"from": "I", "to": "R", "rate": "gamma * I^1.1"},
    ],
    "observables": {"late": "if(t >= 20, I / N, 0)"},
}


def forced(beta, gamma, day, times):
    def rates(t, y, factor):
        infections, recoveries = beta * (1 + 0.5 * np.sin(t)) * factor * y[0] * y[1] / 1e6, gamma * max(y[1], 0) ** 1.1
        return -infections, infections - recoveries

    options = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-12, "dense_output": True}
    before = solve_ivp(rates, (0, day), [1e6 - 10, 10], args=(1,), **options)
    after = solve_ivp(rates, (day, times[-1]), before.y[:, -1], args=(0.5,), **options)
    return np.where(times <= day, before.sol(np.minimum(times, day))[1], after.sol(np.maximum(times, day))[1])


def test_robertsons_reactions_get_the_stiff_solver_unasked():
    def rates(_, y):
        first, second = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return -first, first - second, second

    ours = epifit.simulate(ROBERTSON, horizon=3000).series
    theirs = solve_ivp(rates, (0, 3000), [1, 0, 0], "Radau", [1, 40, 3000], rtol=1e-11, atol=1e-16).y
    np.testing.assert_allclose([np.array(ours[name])[[1, 40, 3000]] for name in "ABC"], theirs, rtol=2e-6)


def test_its_error_falls_with_its_tolerance_across_a_switch_between_rows():
    model, times = built(FORCED), np.array([0.0, 5, 20, 40])
    candidate, exact = np.array([[0.6, 0.2, 12.3, 1e6 - 10, 10, 0, 0, 1e6]]), forced(0.6, 0.2, 12.3, times)
    grid = Grid.with_step(times, np.empty((4, 0)), 1).adaptive()
    for _ in range(5):
        paths = model.solve(candidate, grid)[:, 0]
        np.testing.assert_allclose(paths[1], exact, rtol=3 * grid.tolerance)
        np.testing.assert_allclose(paths[-1], paths[1] / 1e6 * (times >= 20))
        grid = grid.finer()


def test_a_candidate_does_not_depend_on_those_beside_it_and_a_hopeless_one_has_no_solution():
    model, rng, times = built(FORCED), np.random.default_rng(0), np.arange(30.0)
    candidates = np.tile([0, 0, 0, 1e6 - 10, 10, 0, 0, 1e6], (70, 1))
    candidates[:, :3] = 10 ** rng.uniform([-2, -2, 0], [3, 3, 1.4], (70, 3))
    candidates[5, 4] = np.nan
    grid = Grid.with_step(times, np.empty((30, 0)), 1).adaptive()
    together = model.solve(candidates, grid)
    for index in (0, 6, 63, 69):
        np.testing.assert_array_equal(model.solve(candidates[index : index + 1], grid)[:, 0], together[:, index])
    assert np.isnan(together[1, 5]).all()
    is_solved = np.isfinite(together[1, :, -1])
    assert is_solved.mean() > 0.9
    assert together[:, is_solved].min() >= 0


def test_wide_bounds_give_the_fit_of_narrow_ones_with_covariates_and_scenarios():
    model = {
        "compartments": ["S", "I", "R"],
        "parameters": {"beta": {"min": 0.01, "max": 3}, "gamma": {"min": 0.01, "max": 3}},
        "covariates": ["open"],
        "flows": [
            {"from": "S", "to": "I", "rate": "beta * open * S * I / N", "counts": "cases"},
            {"from": "I", "to": "R", "rate": "gamma * I"},
        ],
    }
    covariates = {"open": [1.0] * 10 + [0.7] * 21}
    setting = {"model": model, "population": 1e4, "initial": {"I": 5}}
    truth = epifit.simulate(**setting, parameters={"beta": 0.7, "gamma": 0.25}, covariates=covariates, horizon=30)
    data = {"times": list(range(31)), "series": {"I": np.round(truth.series["I"]).tolist()}, "covariates": covariates}
    narrow = setting | {"data": data, "seed": 1}
    wide = narrow | {"parameters": {name: {"min": 1e-5, "max": 1e5} for name in ("beta", "gamma")}}
    fits = fitted(narrow), fitted(wide)
    assert [fit["search"]["tolerance"] is None for fit in fits] == [True, False]
    assert values(fits[1]) == pytest.approx(values(fits[0]), rel=1e-3)
    asked = {"horizon": 20, "scenarios": {"cut": {"transmission": 0.5, "start": 3, "days": 7}}}
    averted = [
        forecasted({"fit": own} | asked)["scenarios"]["cut"]["averted"]["cases"]["value"] for own in (narrow, wide)
    ]
    assert averted[1] == pytest.approx(averted[0], rel=0.02)


@pytest.mark.parametrize(
    "text",
    [
        "x * y / (1 + x^2) - exp(-x * y)",
        "sqrt(x) * log(x + y) + sin(x) * cos(x * y)",
        "x^y + y^x + x^1.5",
        "min(x, y, 1 - x) + max(x^2, y) + abs(x - y)",
        "if(x > y, x * x, -x) * step(x - 0.5)",
    ],
)
def test_a_formulas_derivative_is_its_slope(text):
    tree, (x, y) = parse(text, "xy"), np.random.default_rng(1).uniform(0.1, 1, (2, 50))
    slopes = (evaluate(tree, {"x": x + 1e-7, "y": y}) - evaluate(tree, {"x": x - 1e-7, "y": y})) / 2e-7
    np.testing.assert_allclose(evaluate(derivative(tree, "x"), {"x": x, "y": y}), slopes, rtol=1e-6, atol=1e-7)
