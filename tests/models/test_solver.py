import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epifit.models.dynamics.catalog import DECLARATIONS
from epifit.models.kernels import arithmetic
from epifit.models.schema import Range
from epifit.models.solvers.grid import Grid
from tests.support.reference import solve
from tests.support.requests import SEIRD_TRUTH, built, simulated, warning_codes

ROOT = Path(__file__).parents[2]
ADAPTIVE = {"beta": 1.2, "sigma": 0.2, "gamma": 0.12, "alpha": 0.3, "rho": 0.02, "t_g": 20.37, "g1": 0.9, "g2": 0.2}
ISOLATION = [2 + np.sin(day / 3) for day in range(61)]


def decay(rate, **fields):
    model = {"compartments": ["A", "B"], "flows": [{"from": "A", "to": "B", "rate": rate}]}
    return {"model": model, "population": 1000, "horizon": 6} | fields


@pytest.mark.parametrize(
    ("model", "parameters", "isolation"),
    [
        ("sir", {"beta": 0.9, "gamma": 0.3}, None),
        ("sir", {"beta": 40, "gamma": 25}, None),
        ("seir", {"beta": 0.9, "sigma": 0.4, "gamma": 0.3}, None),
        ("seird", SEIRD_TRUTH | {"omega": 0.01}, None),
        ("seird_adaptive", ADAPTIVE, None),
        ("seird_adaptive", ADAPTIVE | {"c1": 0.8, "c2": 2.5}, ISOLATION),
        ("seird_adaptive", ADAPTIVE | {"c1": 0.8, "c2": 2.5}, np.round(ISOLATION, 1).tolist()),
    ],
)
def test_simulations_agree_with_scipy(model, parameters, isolation):
    request = {"model": model, "population": 1e6, "parameters": parameters, "initial": {"I": 50}, "horizon": 60}
    result = simulated(request | {"covariates": {"isolation": isolation} if isolation else {}})
    exact = solve(model, parameters, {"I": 50}, 1e6, np.arange(61), isolation)
    for name, values in result["series"].items():
        np.testing.assert_allclose(values, np.nan_to_num(exact[name]), rtol=1e-5, atol=1e-3, err_msg=name)


def test_rk4_has_order_four():
    model, times = built("sir"), np.array([0.0, 20.0])
    exact = solve("sir", {"beta": 0.9, "gamma": 0.3}, {"I": 10}, 1000, times)["I"][-1]
    candidate = np.array([[0.9, 0.3, 990, 10, 0, 0, 0, 1000]])
    errors = [
        abs(model.solve(candidate, Grid.with_step(times, np.empty((2, 0)), step))[1, 0, -1] - exact)
        for step in (1 / 8, 1 / 16, 1 / 32)
    ]
    np.testing.assert_allclose(-np.diff(np.log2(errors)), 4, atol=0.1)


@pytest.mark.parametrize("name", sorted(DECLARATIONS.keys() - {"seird_fractional"}))
@given(data=st.data())
def test_people_are_conserved_and_never_negative(name, data):
    model = built(name)
    parameters = {
        key: data.draw(
            st.floats(p.default.min, min(p.default.max, 60)) if isinstance(p.default, Range) else st.floats(0, 0.1)
        )
        for key, p in model.parameters.items()
        if key not in ("year", "mu_v")  # Formulas divide by these.
    }
    population = data.draw(st.floats(10, 1e9))
    initial = {"I": population * (1 - parameters.get("immune", 0)) * data.draw(st.floats(0, 1))}
    request = {"model": name, "population": population, "parameters": parameters, "initial": initial, "horizon": 60}
    series = simulated(request)["series"]
    everyone = population * (1 + parameters.get("mosquitoes", 0))
    np.testing.assert_allclose(np.sum([series[key] for key in model.compartments], axis=0), everyone, rtol=1e-10)
    assert min(min(values) for values in series.values()) >= 0


@pytest.mark.parametrize(
    ("rate", "exponent"),
    [
        ("A * 2^-1^2", lambda t: t / 2),
        ("A * (1 + cos(2 * pi * t / 7))", lambda t: t + 7 / (2 * np.pi) * np.sin(2 * np.pi * t / 7)),
        ("A * step(t - 2.3)", lambda t: np.maximum(t - 2.3, 0)),
        ("A * step(2 * t - 4.6) + sin(A - A)", lambda t: np.maximum(t - 2.3, 0)),
        ("A * step(2.3 - t) * min(1, 5, 3) / max(1, 2)", lambda t: np.minimum(t, 2.3) / 2),
        ("exp(log(A) - t)", lambda t: 1 - np.exp(-t)),
        ("sqrt(A**2) / (1 + t)^1.5", lambda t: 2 - 2 / np.sqrt(1 + t)),
    ],
)
def test_declared_rates_give_their_exact_solutions(rate, exponent):
    np.testing.assert_allclose(simulated(decay(rate))["series"]["A"], 1000 * np.exp(-exponent(np.arange(7))), rtol=1e-5)


def test_more_recurring_covariates_than_a_kernel_keeps_are_all_followed():
    levels = np.tile(np.arange(100), 2) / 100
    request = decay("A * exp(-z) / 50", horizon=199, covariates={"z": levels.tolist()})
    request["model"]["covariates"] = ["z"]
    exact = 1000 * np.exp(-np.append(0, np.exp(-levels[:-1]).cumsum()) / 50)
    np.testing.assert_allclose(simulated(request)["series"]["A"], exact, rtol=1e-6)


def test_a_flow_that_overdraws_its_compartment_is_reported():
    assert warning_codes(simulated(decay("300"))) == {("negative_compartment", "A")}


def test_a_candidate_is_solved_alike_in_any_lane():
    model = built("sir")
    grid = Grid.with_step(np.arange(30.0), np.empty((30, 0)), 1)
    candidates = np.tile([0.9, 0.3, 990, 10, 0, 0, 0, 1000], (139, 1))
    candidates[:, 0] = np.linspace(0.1, 2, 139)
    alone = [model.solve(candidate[None], grid)[:, 0] for candidate in candidates]
    np.testing.assert_array_equal(model.solve(candidates, grid), np.stack(alone, axis=1))


def test_lane_arithmetic_agrees_with_numpy():
    x = np.random.default_rng(0).uniform(-700, 700, 500)
    np.testing.assert_allclose([arithmetic.exp(v) for v in x], np.exp(x), rtol=1e-14)
    np.testing.assert_allclose([arithmetic.log(v) for v in np.exp(x)], x, rtol=1e-14)
    np.testing.assert_array_equal([arithmetic.log(v) for v in (0.0, -1.0, np.inf)], [-np.inf, np.nan, np.inf])
    assert np.isnan([arithmetic.exp(np.nan), arithmetic.sin(np.nan), arithmetic.cos(np.inf)]).all()
    np.testing.assert_allclose(
        [(arithmetic.sin(v), arithmetic.cos(v)) for v in x], np.c_[np.sin(x), np.cos(x)], atol=1e-15
    )
    assert abs(arithmetic.sin(1e30)) <= 1
    smaller, excess = np.exp(x / 30), np.exp(x[::-1] / 30)
    logs = [
        n * np.log(2) + arithmetic.twice_artanh(s) for n, s in map(arithmetic.split_ratio, smaller + excess, smaller)
    ]
    np.testing.assert_allclose(logs, np.log1p(excess / smaller), rtol=1e-12, atol=1e-15)


def test_a_second_process_loads_the_kernel_from_disk(tmp_path):
    script = f"""
import pathlib
from epifit.models.kernels import cache as kernel_cache
from epifit.models.solvers import rk4
from tests.support.requests import built
kernel_cache.keep_kernels_in(pathlib.Path({str(tmp_path)!r}))
kernel = kernel_cache.compiled(rk4.rk4_source(built("sir").system), rk4.BARE_SIGNATURE)
print(len(kernel.stats.cache_hits))
"""
    assert [subprocess.check_output([sys.executable, "-c", script], text=True, cwd=ROOT) for _ in range(2)] == [
        "0\n",
        "1\n",
    ]
