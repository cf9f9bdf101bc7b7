import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import epifit
from tests.support.chance import CONSETT_LOSS, EYAM_LOSS, EYAM_RATES, after_a_step, after_events, consett, eyam
from tests.support.posteriors import bounds
from tests.support.requests import fitted, forecasted, simulated, timeless, values, warning_codes, with_its_patches

PEOPLE, ILL, CASES = 12, [1, 2, None, 3, 2, 1, 1], [None, 1, 2, 1, 0, 1, 0]
S, I = np.indices((PEOPLE + 1, PEOPLE + 1))  # noqa: E741
START = np.outer(np.eye(PEOPLE + 1)[-2], np.eye(PEOPLE + 1)[1])
DENSITIES = {
    "negbin": ({"dispersions": {"I": 3}}, lambda y, mean: stats.nbinom.pmf(y, 3, 3 / (3 + mean))),
    "poisson": ({}, stats.poisson.pmf),
    "normal": ({"sigmas": {"I": 0.8}}, lambda y, mean: stats.norm.pdf(y, mean, 0.8)),
    "lognormal": ({"sigmas": {"I": 0.5}}, lambda y, mean: stats.lognorm.pdf(y, 0.5, scale=mean + 1e-300)),
    "binomial": ({}, lambda y, mean: stats.binom.pmf(y, PEOPLE, mean / PEOPLE)),
    "exact": ({}, lambda y, mean: y == mean),
}


def tiny(series, step=0.5, **fields):
    return {
        "model": "sir",
        "population": PEOPLE,
        "data": {"times": list(range(7)), "series": series},
        "parameters": {"beta": 1.2, "gamma": 0.5},
        "initial": {"I": 1},
        "loss": {"kind": "exact"},
        "stochastic": {"step": step, "particles": 20_000},
        "seed": 1,
    } | fields


def a_day_on(chances, step, beta=1.2):
    if step is None:
        return after_events(chances, PEOPLE, beta, 0.5, 1)
    return after_a_step(after_a_step(chances, PEOPLE, beta, 0.5, step), PEOPLE, beta, 0.5, step)


def summed(density, step, beta=1.2):
    """The table [S, I] of the chances of those states on the last row together with all the reports."""
    chances = START
    for row, report in enumerate(ILL):
        chances = (a_day_on(chances, step, beta) if row else chances) * (1 if report is None else density(report, I))
    return chances


@pytest.mark.parametrize(("kind", "step"), [*((kind, 0.5) for kind in DENSITIES), ("poisson", None), ("exact", None)])
def test_the_likelihood_and_the_last_state_are_those_of_exact_sums(kind, step):
    settings, density = DENSITIES[kind]
    result, chances = fitted(tiny({"I": ILL}, step, loss={"kind": kind, **settings})), summed(density, step)
    error = result["stochastic"]["monte_carlo_error"]
    assert 0 < error < 0.03
    assert result["loss"]["value"] == pytest.approx(-np.log(chances.sum()), abs=4 * error)
    assert result["loss"]["by_series"] == {"I": pytest.approx(result["loss"]["value"])}
    assert result["fitted"]["compartments"]["S"][-1] == pytest.approx(np.sum(chances * S) / chances.sum(), abs=0.08)


def test_counts_of_a_share_of_the_cases_and_the_chance_that_it_is_over_are_those_of_exact_sums():
    chances = START
    for report in CASES[1:]:
        chances = sum(
            a_day_on(chances * np.equal(S, s), 0.5) * stats.binom.pmf(report, np.maximum(s - S, 0), 0.6)
            for s in range(PEOPLE)
        )
    request = tiny({"new_cases": CASES}, reporting={"new_cases": {"fraction": 0.6}})
    result = fitted(request)
    ahead = forecasted({"fit": request, "horizon": 2, "scenarios": {"stop": {"transmission": 0}}})
    assert result["loss"]["value"] == pytest.approx(-np.log(chances.sum()), abs=0.03)
    chances /= chances.sum()
    assert result["derived"]["extinction_probability"]["value"] == pytest.approx(chances[:, 0].sum(), abs=0.012)
    assert ahead["summary"]["extinction_probability"] == pytest.approx(
        a_day_on(a_day_on(chances, 0.5), 0.5)[:, 0].sum(), abs=0.04
    )
    stopped = ahead["scenarios"]["stop"]
    assert stopped["summary"]["extinction_probability"] == pytest.approx(
        np.sum(chances * (-np.expm1(-1)) ** I), abs=0.04
    )
    assert stopped["series"]["new_cases"]["quantiles"]["0.99"] == [0, 0]


def test_particle_mcmc_gives_the_posterior_of_exact_sums():
    prior, betas = stats.gamma(3, scale=0.5), np.linspace(0.1, 6, 60)
    weights = np.array([summed(stats.poisson.pmf, None, beta).sum() for beta in betas]) * prior.pdf(betas)
    request = tiny(
        {"I": ILL}, loss={"kind": "poisson"}, parameters={"beta": bounds(0.05, 6.05), "gamma": 0.5}, stochastic={}
    )
    result = fitted(request | {"priors": {"beta": {"distribution": "gamma", "shape": 3, "rate": 2}}, "posterior": {}})
    beta, mean = result["posterior"]["summary"]["beta"], weights @ betas / weights.sum()
    assert (result["posterior"]["method"], result["intervals"]) == ("particle_mcmc", "credible")
    assert beta["mean"] == pytest.approx(mean, abs=3.5 * beta["sd"] / np.sqrt(beta["ess"]))
    assert beta["sd"] == pytest.approx(np.sqrt(weights @ (betas - mean) ** 2 / weights.sum()), rel=0.1)
    assert beta["ess"] > 400


def test_a_large_population_has_the_equations_likelihood_whatever_its_reporting():
    model = {"model": "seir", "population": 1e9, "parameters": {"beta": 0.6, "sigma": 0.4, "gamma": 0.3}}
    start = {"initial": {"E": 0, "I": 1e6}}
    cases = simulated(model | start | {"horizon": 20})["series"]["new_cases"]
    totals = np.round(np.cumsum(cases) * 0.2).tolist()
    totals[7] = totals[8] = None
    request = (
        model
        | start
        | {
            "data": {
                "dates": np.arange("2025-03-01", "2025-03-22", dtype="datetime64[D]").astype(str).tolist(),
                "series": {"total_cases": totals},
            },
            "reporting": {"total_cases": {"fraction": 0.25, "weekdays": [1, 1, 1.2, 1.2, 1, 0.8, 0.8]}},
            "loss": {"dispersions": {"total_cases": 30}},
        }
    )
    chance = {"stochastic": {"step": 0.002, "particles": 128}}
    assert fitted(request | chance)["loss"]["value"] == pytest.approx(fitted(request)["loss"]["value"], abs=0.05)
    request["reporting"]["total_cases"]["delay"] = 1
    # The equations take their first slope to have held before the first row, so only later rows are alike.
    late = [np.diff(fitted(request | own)["fitted"]["series"]["total_cases"])[8:] for own in (chance, {})]
    np.testing.assert_allclose(*late, rtol=0.005)


def test_consett_has_its_published_likelihood_and_a_search_from_wide_bounds_reaches_it():
    for is_searched in (False, True):
        result = fitted(consett(is_searched))
        assert result["loss"]["value"] == pytest.approx(CONSETT_LOSS, abs=0.3)
        assert warning_codes(result) == {("coarse_step", None)}
    assert result["search"]["stop"] == "converged"


def test_eyam_has_its_exact_rates():
    result = fitted(eyam(seed=0))  # a quadratic of the nearest points alone is 8% off here
    assert values(result) == pytest.approx(EYAM_RATES, rel=0.05)
    assert result["loss"]["value"] == pytest.approx(EYAM_LOSS, abs=0.3)


def test_a_collapse_is_an_error_that_names_its_row():
    request = tiny({"I": [1, 2, 0, 3, 2, 1, 1]})
    result = fitted(request)
    (warning,) = (own for own in result["warnings"] if own["code"] == "filter_collapsed")
    assert (warning["severity"], warning["dates"][0], result["stochastic"]["collapsed"][0]) == ("error", "3", "3")
    assert "If so: take more `stochastic.particles`" in warning["message"]
    assert result["goodness"]["aicc"] is None


def test_too_few_particles_are_mended_by_the_patch():
    request = tiny({"I": [1, 7, 8, 7, 2, 1, 0]}, stochastic={"step": 0.5, "particles": 128})
    result = fitted(request)
    assert ("filter_collapsed", None) in warning_codes(result)
    for _ in range(2):
        result = fitted(request := with_its_patches(request, result))
    assert not result["stochastic"]["collapsed"]


def test_paths_are_whole_courses_that_meet_exact_reports():
    paths = fitted(tiny({"new_cases": CASES}, stochastic={"paths": 30}))["stochastic"]["paths"]
    assert (np.diff(paths["total_cases"]) == CASES[1:]).all()
    assert (np.diff(paths["R"]) >= 0).all()
    assert len({tuple(path) for path in paths["R"]}) > 5


def test_the_reported_tiny_outbreak_is_not_put_down_to_an_unseen_crowd():
    request = json.loads((Path(__file__).parents[1] / "reports" / "tiny_outbreak.json").read_text())
    result = fitted(request | {"stochastic": {"step": 0.5}, "parameters": {"sigma": 0.33, "gamma": 0.3}})
    assert sum(values(result, "initial").values()) <= 20
    assert result["derived"]["R0"]["low"] < 1 < result["derived"]["R0"]["high"]


def test_the_numbers_are_the_same_on_any_number_of_cores(monkeypatch):
    request = tiny(
        {"I": ILL},
        loss={"kind": "normal"},
        parameters={"gamma": 0.5},
        stochastic={"step": 0.5, "noise": {"beta": bounds(0, 1)}},
    )
    results = []
    for cores in ("1", "2"):
        monkeypatch.setenv("EPIFIT_CORES", cores)
        results.append(timeless(fitted(request)))
    assert results[0] == results[1]
    assert {"beta.noise", "I.sigma"} < results[0]["parameters"].keys()


def test_steps_longer_than_a_day_are_kept_in_a_forecast():
    model = {
        "compartments": ["A", "B"],
        "parameters": {"k": 0.1},
        "flows": [{"from": "A", "to": "B", "rate": "k * A * B / N"}],
    }
    grown = [1e6 * 1.7**week for week in range(5)]
    fit = {
        "model": model,
        "population": 1e12,
        "data": {"times": [0, 7, 14], "series": {"B": grown[:3]}},
        "loss": {"kind": "lognormal", "sigmas": {"B": 0.002}},
    }
    ahead = forecasted({"fit": fit | {"stochastic": {"step": 7}, "seed": 1}, "horizon": 14})
    assert ahead["series"]["B"]["median"][6::7] == pytest.approx(grown[3:], rel=0.01)


def test_a_policy_and_a_comparison_take_a_stochastic_fit():
    request = tiny({"new_cases": [*CASES[:4], 1, 1, 1]}, population=300, stochastic={"step": 0.5, "particles": 512})
    fit = epifit.run("fit", **request)
    policy = fit.policy(series="I", capacity=25, horizon=12, start=1)
    assert policy.trade_off[0].peak > 25 >= policy.best.peak
    shared = {name: own for name, own in request.items() if name != "model"}
    entries = [{"model": "sir", "label": str(beta), "parameters": {"beta": beta, "gamma": 0.5}} for beta in (1.5, 0.7)]
    assert [entry.label for entry in epifit.compare(shared, models=entries).ranking] == ["0.7", "1.5"]
    for refused in (fit.profile, lambda: epifit.compare(shared, models=entries, holdout=2)):
        with pytest.raises(epifit.RequestError, match="particle filter"):
            refused()


@pytest.mark.parametrize(
    ("change", "pointer", "words"),
    [
        ({"parameters": {"order": 0.8}}, "/stochastic", "fractional"),
        ({"model": "logistic", "parameters": {}, "initial": {}}, "/stochastic", "growth curve"),
        ({"model": None, "parameters": {}, "initial": {}}, "/stochastic", "named model"),
        ({"loss": {"kind": "sse"}}, "/loss/kind", "needs a likelihood"),
        ({"stochastic": None}, "/loss/kind", "whole people"),
        ({"reporting": {"new_cases": {"delay": 2}}}, "/loss/kind", "no delay"),
        ({"bootstrap": 20}, "/bootstrap", "intervals of its own"),
        ({"varying": {"beta": {"shape": "drift"}}, "parameters": {}}, "/varying/beta/shape", "noise"),
        ({"stochastic": {"particles": 2_000_000}}, "/stochastic/particles", "EPIFIT_MAX_PARTICLES"),
        ({"stochastic": {"particles": 1_000_000, "paths": 1}}, "/stochastic/paths", "limit"),
        (
            {"data": {"times": [0, 1, 2], "series": {"new_cases": [1, 2.5, 3]}}},
            "/data/series/new_cases/1",
            "whole number",
        ),
        (
            {"data": {"times": [0, 1, 2], "series": {"new_cases": [1, 5000, 3]}}, "population": 1e6, "stochastic": {}},
            "/stochastic/step",
            "Add a step",
        ),
    ],
)
def test_refusals_give_the_reason(change, pointer, words):
    with pytest.raises(epifit.RequestError, match=words) as refusal:
        fitted(tiny({"new_cases": CASES}) | change)
    assert refusal.value.pointer == pointer


@pytest.mark.parametrize("step", [None, 0.5])
def test_a_scenario_that_changes_nothing_averts_nothing(step):
    ahead = forecasted({"fit": tiny({"I": ILL}, step), "horizon": 5, "scenarios": {"same": {"transmission": 1}}})
    assert ahead["scenarios"]["same"]["averted"]["cases"] == {"value": 0, "low": 0, "high": 0}


def test_each_report_is_predicted_from_the_rows_before_and_rt_begins_at_r0():
    result, state = fitted(tiny({"I": ILL})), a_day_on(START, 0.5)
    assert result["fitted"]["series"]["I"][1] == pytest.approx(np.sum(state * I), abs=0.03)
    assert result["fitted"]["compartments"]["I"][1] == pytest.approx(ILL[1])
    assert result["rt"]["value"][0] == pytest.approx(result["derived"]["R0"]["value"] * 11 / 12, rel=1e-5)


def test_exact_counts_that_the_model_could_have_given_pass_the_posteriors_check():
    request = tiny({"I": ILL}, loss={"kind": "exact"}, parameters={"beta": bounds(0.05, 6), "gamma": 0.5})
    result = fitted(request | {"stochastic": {}, "posterior": {"draws": 400}})
    assert result["posterior"]["checks"]["I"]["posterior"]["p_values"]["spread"] > 0.05
    assert "posterior_misfit" not in warning_codes(result)


def test_a_growing_outbreak_is_before_its_peak_and_its_first_rt_is_its_r0_less_the_first_case():
    data = {"times": list(range(11)), "series": {"new_cases": [None, 1, 0, 2, 1, 3, 4, 6, 5, 9, 12]}}
    model = {
        "model": "sir",
        "population": 10_000,
        "parameters": {"gamma": 0.3},
        "initial": {"I": 1},
        "loss": {"kind": "poisson"},
    }
    fit = epifit.run("fit", **model, data=data, stochastic={"step": 0.5}, posterior={"draws": 1000}, seed=1)
    assert "before_peak" in dict(warning_codes(fit.to_dict()))
    r0 = fit.derived["R0"]
    assert [fit.rt.value[0], fit.rt.low[0], fit.rt.high[0]] == pytest.approx([r0.value, r0.low, r0.high], rel=0.02)
    ahead = fit.forecast(horizon=10, scenarios={"shut": {"transmission": 0}})
    assert re.search("nobody is infected on the last day is .*% and .*% with \u201cshut\u201d", str(ahead))
    assert "shut, 95% interval" in [text.get_text() for text in ahead.plot().legends[0].get_texts()]
