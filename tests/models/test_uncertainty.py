import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

from epifit.models.analyses.examples import SCHOOL_FIT
from epifit.models.inference.intervals.residuals import ResidualModel, correlation_of
from epifit.models.observation.noise import NOISE_FAMILIES
from tests.support.outbreaks import on_totals, sir
from tests.support.reference import solve
from tests.support.requests import SEIRD_TRUTH, fitted, seird_outbreak, simulated, values, warning_codes

PRODUCT = {
    "compartments": ["S", "I"],
    "parameters": {name: {"min": 0.1, "max": 5} for name in ("a", "b", "gamma")},
    "flows": [{"from": "S", "to": "I", "rate": "a * b * S * I / N"}, {"from": "I", "rate": "gamma * I"}],
}


def test_derived_values_match_their_formulas():
    derived = simulated({"model": "seird", "population": 1e5, "parameters": SEIRD_TRUTH, "horizon": 1})["derived"]
    growth = brentq(lambda r: (r + 0.35 - 0.1) * (r + 0.17) - 0.3 * 0.4, 0, 1)
    r0 = (0.1 + 0.3 * 0.4 / 0.17) / 0.35
    expected = {"R0": r0, "critical_coverage": 1 - 1 / r0, "growth_rate": growth, "doubling_time": np.log(2) / growth}
    # The exposed infect after 1 / 0.35 days on average, and the ill 1 / 0.17 days later.
    expected["generation_time"] = 1 / 0.35 + 0.3 * 0.4 / 0.17 / 0.35 / r0 / 0.17
    assert derived == pytest.approx(
        expected | {"duration_E": 1 / 0.35, "duration_I": 1 / 0.17, "fatality": 0.02 / 0.17}
    )


def test_the_delay_models_growth_rate_is_that_of_its_cases():
    result = simulated(
        {"model": "delay", "parameters": {"a": 3e-13, "K": 1e12}, "initial": {"total_cases": 1}, "horizon": 60}
    )
    assert result["derived"]["growth_rate"] == pytest.approx(
        np.diff(np.log(result["series"]["new_cases"][-2:]))[0], rel=1e-4
    )


def test_rt_and_goodness_are_those_of_the_fitted_curve():
    result, reported = fitted(SCHOOL_FIT), np.array(SCHOOL_FIT["data"]["series"]["I"])
    rates = values(result)
    curves = solve("sir", rates, {"I": 3}, 763, np.arange(14))
    np.testing.assert_allclose(result["rt"]["value"], rates["beta"] / rates["gamma"] * curves["S"] / 763, rtol=1e-3)
    assert (np.diff([result["rt"][end] for end in ("low", "value", "high")], axis=0) > 0).all()
    errors = reported - curves["I"]
    expected = {"points": 14, "rmse": np.sqrt(np.mean(errors**2)), "mae": np.abs(errors).mean()}
    expected |= {
        "r_squared": 1 - np.mean(errors**2) / reported.var(),
        "autocorrelation": errors[1:] @ errors[:-1] / (errors @ errors),
    }
    assert result["goodness"]["series"]["I"] == pytest.approx(expected, rel=2e-3)
    likelihood = stats.norm.logpdf(errors, scale=expected["rmse"]).sum()
    assert result["goodness"]["aicc"] == pytest.approx(-2 * likelihood + 2 * 3 + 2 * 3 * 4 / (14 - 3 - 1), rel=1e-4)
    difference_points = solve("sir", rates | {"beta": 1.0001 * rates["beta"]}, {"I": 3}, 763, np.arange(14))["I"]
    elasticity = np.linalg.norm(difference_points - curves["I"]) / np.linalg.norm(curves["I"]) / 1e-4
    assert result["sensitivity"][0] == {"name": "beta", "elasticity": pytest.approx(elasticity, rel=2e-3)}


def test_values_that_only_act_together_are_named_and_get_their_whole_range():
    result = fitted(SCHOOL_FIT | {"model": PRODUCT})
    assert result["groups"] == [{"members": ["a", "b"], "exact": True}]
    assert warning_codes(result) - {("at_bound", "a"), ("at_bound", "b")} == {
        ("not_identifiable", "a"),
        ("not_identifiable", "b"),
    }
    assert (result["parameters"]["a"]["low"], result["parameters"]["a"]["high"]) == (0.1, 5)
    assert result["correlations"]["matrix"][0][1] < -0.99
    assert result["derived"]["R0"]["high"] < 1.5 * result["derived"]["R0"]["low"]


@pytest.mark.parametrize("loss", ["sse", "negbin"])
@pytest.mark.parametrize("priors", [{"b": {"low": 1.6, "high": 2.5}}, {"1/b": {"low": 0.4, "high": 0.625}}])
def test_a_prior_pins_what_the_data_cannot_and_keeps_its_own_width(priors, loss):
    request = SCHOOL_FIT | {"loss": {"kind": loss}}
    result = fitted(request | {"model": PRODUCT, "priors": priors})
    b = result["parameters"]["b"]
    assert (b["value"], result["parameters"]["a"]["identifiable"]) == (pytest.approx(2, rel=0.01), True)
    assert (b["low"], b["high"]) == pytest.approx((1.6, 2.5), rel=0.05)
    assert result["loss"]["value"] == pytest.approx(fitted(request)["loss"]["value"], rel=1e-3)


def test_a_prior_and_the_data_meet_in_proportion_to_their_precision():
    request = seird_outbreak(["new_cases", "new_deaths", "new_recovered"], seed=4)
    alone = fitted(request)["parameters"]["mu"]
    sd = (alone["high"] - alone["low"]) / 4
    prior = {"distribution": "normal", "mean": alone["value"] + 2 * sd, "sd": sd}
    assert values(fitted(request | {"priors": {"mu": prior}}))["mu"] == pytest.approx(alone["value"] + sd, abs=0.3 * sd)


def test_intervals_under_squares_on_totals_allow_for_their_summed_errors():
    outbreaks = [sir(np.random.default_rng(seed)) for seed in range(40)]
    results = [(fitted(on_totals(request) | {"seed": 1}), truth) for request, truth in outbreaks if on_totals(request)]
    intervals = [(result["derived"]["R0"], truth["R0"]) for result, truth in results]
    assert np.mean([r0["low"] <= truth <= r0["high"] for r0, truth in intervals]) >= 0.85
    assert np.median([r0["high"] / r0["low"] for r0, _ in intervals]) < 3


@pytest.mark.parametrize("is_running", [False, True])
def test_resampled_reports_have_the_variance_that_intervals_assume(is_running):
    rng, scatter = (
        np.random.default_rng(0),
        ResidualModel(is_running, np.linspace(50, 90, 12), np.linspace(3, 8, 12), 0.6, NOISE_FAMILIES["poisson"]),
    )
    weights = rng.standard_normal((2, 12 + is_running))
    sums = np.array([weights @ scatter.resampled(7, rng) for _ in range(4000)])
    expected = scatter.variance_of(weights)
    np.testing.assert_allclose(np.cov(sums.T), expected, atol=0.08 * np.diag(expected).max())


@pytest.mark.parametrize("correlation", [0, 0.7])
def test_the_correlation_of_errors_is_measured(correlation):
    errors = np.convolve(np.random.default_rng(1).standard_normal(5000), correlation ** np.arange(60))
    assert correlation_of(errors) == pytest.approx(correlation, abs=0.06)
