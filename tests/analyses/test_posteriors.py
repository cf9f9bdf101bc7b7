import json
from contextlib import suppress
from pathlib import Path

import arviz
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError
from scipy import stats

import epifit
from epifit.models.density.prior import Prior
from epifit.models.inference.posterior import sampling
from epifit.models.inference.posterior.cross_validation import leave_one_out
from epifit.models.inference.posterior.mixing import Mixing
from epifit.models.inference.posterior.mixture import Mixture
from epifit.models.notices import patched
from epifit.models.observation.noise.negative_binomial import NegativeBinomial
from tests.support.posteriors import (
    SCHOOL_ANSWERS,
    bounds,
    calibration_ranks,
    errors_from,
    lognormal,
    lynx_and_hare,
    normal,
    school,
)
from tests.support.requests import fitted, forecasted, simulated, timeless, values, warning_codes

EXAMPLES = Path(__file__).parents[2] / "examples"
TIMES = np.arange(9.0)
LINE = 3 + 2 * TIMES + np.array([0.3, -0.8, 0.5, 1.1, -0.4, -0.9, 0.2, 0.7, -0.5])


def regression(formula, parameters, reports=LINE, **fields):
    """A model whose one series is a formula of time."""
    model = {
        "compartments": ["A"],
        "parameters": parameters,
        "flows": [{"from": "A", "rate": "0 * A"}],
        "observables": {"y": formula},
    }
    data = {"times": list(range(len(reports))), "series": {"y": list(reports)}}
    return {
        "model": model,
        "population": 1,
        "data": data,
        "loss": {"kind": "normal"},
        "posterior": {},
        "seed": 1,
    } | fields


def example(name):
    return json.loads((EXAMPLES / f"{name}.json").read_text())


def follows(posterior, name, distribution):
    """By Kolmogorov and Smirnov's test, for as many draws as they are worth."""
    size = min(posterior["summary"][name]["ess"], len(posterior["draws"][name]))
    return size > 300 and stats.kstest(posterior["draws"][name], distribution.cdf).statistic < 1.95 / np.sqrt(size)


def test_the_boarding_school_has_the_quadratures_posterior():
    result = fitted(school(posterior={"draws": 20_000}))
    for name, expected in SCHOOL_ANSWERS.items():
        own, estimate = result["posterior"]["summary"][name], (result["parameters"] | result["derived"])[name]
        assert (own["mean"], own["low"], own["high"]) == pytest.approx(expected, rel=0.01)
        assert (estimate["value"], estimate["low"], estimate["high"]) == (own["median"], own["low"], own["high"])
        assert own["r_hat"] < 1.01
    assert result["intervals"] == "credible"
    assert ("uniform_prior", "beta") not in warning_codes(result)


def test_lynx_and_hare_are_within_monte_carlo_error_of_the_reference_draws():
    request, reference = lynx_and_hare()
    assert np.abs(errors_from(fitted(request | {"seed": 1})["posterior"]["summary"], reference)).max() < 3.5


@pytest.mark.parametrize("most_for_jumps", [24, 0])
def test_a_line_with_an_unknown_sigma_has_students_posterior_by_either_method(monkeypatch, most_for_jumps):
    monkeypatch.setattr(sampling, "_MOST_FOR_JUMPS", most_for_jumps)
    result = fitted(regression("a + b * t", {"a": bounds(-50, 50), "b": bounds(-50, 50)}))
    line, posterior = stats.linregress(TIMES, LINE), result["posterior"]
    squares = np.sum((LINE - line.intercept - line.slope * TIMES) ** 2)
    assert posterior["method"] == ("differential_evolution" if most_for_jumps else "hamiltonian")
    assert follows(posterior, "a", stats.t(7, line.intercept, line.intercept_stderr))
    assert follows(posterior, "b", stats.t(7, line.slope, line.stderr))
    posterior["draws"]["y.sigma"] = np.square(posterior["draws"]["y.sigma"])
    assert follows(posterior, "y.sigma", stats.invgamma(3.5, scale=squares / 2))
    assert posterior["priors"]["a"] == "no prior: uniform from -50 to 50"
    assert {("uniform_prior", "a"), ("uniform_prior", "b")} <= warning_codes(result)


def test_a_forecast_has_the_posteriors_predictive_distribution():
    fit = regression("a + b * t", {"a": bounds(-50, 50), "b": bounds(-50, 50)}, priors={"sigma": normal(3, 0.001)})
    line, fan = stats.linregress(TIMES, LINE), forecasted({"fit": fit, "horizon": 2})["series"]["y"]
    expected = stats.norm(line.intercept + 10 * line.slope, 3 * np.sqrt(1 + 1 / 9 + 36 / 60))
    for level in ("0.05", "0.5", "0.95"):
        assert fan["quantiles"][level][1] == pytest.approx(expected.ppf(float(level)), abs=0.5)


PRIORS = [
    ({"mean": 2, "sd": 1}, stats.lognorm(np.sqrt(np.log(1.25)), scale=2 / np.sqrt(1.25))),
    (normal(2, 0.4), stats.norm(2, 0.4)),
    ({"distribution": "gamma", "mean": 2, "sd": 1}, stats.gamma(4, scale=0.5)),
    (
        {"distribution": "gamma", "low": stats.gamma.ppf(0.025, 2.5), "high": stats.gamma.ppf(0.975, 2.5)},
        stats.gamma(2.5),
    ),
    ({"distribution": "beta", "mean": 0.2, "sd": stats.beta.std(2, 8)}, stats.beta(2, 8)),
    (
        {"distribution": "beta", "low": stats.beta.ppf(0.025, 5, 2), "high": stats.beta.ppf(0.975, 5, 2)},
        stats.beta(5, 2),
    ),
    ({"distribution": "exponential", "rate": 2}, stats.expon(scale=0.5)),
    ({"distribution": "uniform", "low": 1, "high": 4}, stats.uniform(1, 3)),
]


@pytest.mark.parametrize(("prior", "distribution"), PRIORS)
def test_a_value_of_which_the_data_say_nothing_keeps_its_prior_and_a_point_fit_is_near_its_median(prior, distribution):
    request = regression(
        "a + 0 * b + 0 * c",
        {"a": bounds(0, 30), "b": bounds(0, 40), "c": bounds(0.02, 1e4)},
        priors={"b": prior, "1/c": prior},
    )
    posterior = fitted(request)["posterior"]
    posterior["draws"]["c"] = 1 / np.array(posterior["draws"]["c"])
    assert follows(posterior, "b", distribution)
    assert follows(posterior, "c", distribution)
    point = values(fitted(request | {"posterior": None}))
    assert distribution.cdf([point["b"], 1 / point["c"]]) == pytest.approx(
        0.5, abs=0.5 if "uniform" in str(prior) else 0.06
    )
    assert distribution.pdf(point["b"]) > 0


def test_a_prior_on_r0_is_its_posterior_where_the_data_say_nothing():
    request = school(
        loss={"kind": "normal", "sigmas": {"I": 1e7}}, parameters={"beta": bounds(0, 30), "gamma": bounds(0.2, 2)}
    )
    posterior = fitted(request | {"priors": {"R0": lognormal(1, 0.3)}})["posterior"]
    assert follows(posterior, "R0", stats.lognorm(0.3, scale=np.e))
    assert follows(posterior, "gamma", stats.uniform(0.2, 1.8))
    assert posterior["priors"]["beta"].startswith("whatever gives R0 its prior")


def test_priors_on_r0_and_on_a_dispersion_hold_in_a_point_fit():
    result = fitted(school(posterior=None, priors={"R0": normal(2.5, 0.01), "I.dispersion": {"mean": 3, "sd": 0.01}}))
    r0 = result["derived"]["R0"]
    assert (r0["value"], result["loss"]["dispersion"]["I"]) == pytest.approx((2.5, 3), rel=0.01)
    assert 2.45 < r0["low"] < r0["high"] < 2.55


def test_a_given_dispersion_is_not_fitted():
    result = fitted(school(posterior=None, priors={}, loss={"dispersions": {"I": 4}}))
    means, reports = np.array(result["fitted"]["series"]["I"][1:]), school()["data"]["series"]["I"][1:]
    assert result["loss"]["dispersion"] == {"I": 4}
    assert result["loss"]["value"] == pytest.approx(-stats.nbinom.logpmf(reports, 4, 4 / (4 + means)).sum(), rel=1e-4)


def two_modes(**fields):
    """a² fits the reports. The prior gives the negative root a known share."""
    return (
        regression(
            "a^2 + b * t",
            {"a": bounds(-9, 9), "b": bounds(0, 5)},
            loss={"kind": "normal", "sigmas": {"y": 0.05}},
            reports=4 + 2 * TIMES,
            priors={"a": normal(1, 2)},
        )
        | fields
    )


@pytest.mark.parametrize("seed", range(3))
def test_two_modes_are_found_in_their_shares_even_if_the_calibration_saw_one(seed):
    for optimizer in ("de", {"name": "least_squares", "max_evaluations": 100, "polish": False}):
        result = fitted(two_modes(seed=seed, optimizer=optimizer))
        assert np.mean(np.array(result["posterior"]["draws"]["a"]) < 0) == pytest.approx(1 / (1 + np.e), abs=0.03)
        assert ("chains_not_mixed", "a") not in warning_codes(result)


@pytest.mark.parametrize("most_for_jumps", [24, 0])
def test_chains_that_cannot_cross_between_modes_are_an_error(monkeypatch, most_for_jumps):
    monkeypatch.setattr(sampling, "_MOST_FOR_JUMPS", most_for_jumps)
    monkeypatch.setattr(sampling._Sampler, "by_jumps", lambda *_: None)
    result = fitted(two_modes(posterior={"draws": 400, "max_evaluations": 60_000}))
    assert [own["severity"] for own in result["warnings"] if own["code"] == "chains_not_mixed"] == ["error"]


def test_too_small_a_budget_is_an_error_that_its_patches_mend():
    request = example("seirs_seasonal") | {"posterior": {"draws": 400, "max_evaluations": 2000}}
    result = fitted(request)
    assert "chains_not_mixed" in dict(warning_codes(result))
    for _ in range(3):
        request = patched(request, next((own["patch"] for own in result["warnings"] if "chains" in own["code"]), {}))
        result = fitted(request)
    assert "chains_not_mixed" not in dict(warning_codes(result))


def test_ranks_of_true_values_among_their_draws_are_uniform():
    assert min(stats.kstest(ranks, "uniform").pvalue for ranks in calibration_ranks(40, draws=100).values()) > 0.005


def test_r_hat_and_the_effective_sizes_are_arvizs():
    rng = np.random.default_rng(0)
    slow = np.zeros((4, 501))
    for step in range(1, 501):
        slow[:, step] = 0.9 * slow[:, step - 1] + rng.standard_normal(4)
    table = np.array(
        [rng.standard_cauchy(slow.shape), slow, slow + np.arange(4)[:, None], slow * [[1], [1], [1], [3]], slow.round()]
    )
    theirs = [[arviz.rhat(own), arviz.ess(own), arviz.ess(own, method="tail", prob=(0.05, 0.95))] for own in table]
    ours = np.transpose(Mixing.of(table))
    np.testing.assert_allclose(ours[:, 0], np.array(theirs)[:, 0], rtol=1e-4)
    np.testing.assert_allclose(ours[:, 1:], np.array(theirs)[:, 1:], rtol=0.03)


def test_the_leave_one_out_score_is_that_of_leaving_each_out():
    result = fitted(
        regression("a", {"a": bounds(-50, 50)}, LINE - 2 * TIMES, loss={"kind": "normal", "sigmas": {"y": 0.7}})
    )
    reports = LINE - 2 * TIMES
    exact = stats.norm.logpdf(reports, (reports.sum() - reports) / 8, 0.7 * np.sqrt(9 / 8))
    loo = result["posterior"]["loo"]
    np.testing.assert_allclose(loo["pointwise"], exact, atol=0.04)
    assert (loo["unreliable"], loo["effective_values"]) == (0, pytest.approx(1, abs=0.3))
    draws = np.random.default_rng(0).standard_normal((4000, 1))
    assert leave_one_out(stats.norm.logpdf([0, 9], draws, [3, 0.5])).unreliable == 1


def test_a_comparison_ranks_by_elpd_across_families_of_counts():
    shared = {name: own for name, own in school(priors={}).items() if name not in ("model", "posterior")}
    entries = [{"model": "sir", "label": kind, "loss": kind} for kind in ("poisson", "negbin", "normal")]
    compared = epifit.compare(shared, models=entries, rank_by="elpd")
    best, worst, _ = compared.ranking
    assert ("elpd_not_comparable", "normal") in warning_codes(compared.to_dict())
    assert (best.label, best.elpd_difference, best.holdout_job) == ("negbin", 0, None)
    assert worst.elpd_difference == pytest.approx(best.elpd - worst.elpd)
    assert worst.elpd_difference > worst.elpd_difference_se > 0


def test_checks_pass_a_right_model_and_warn_of_a_wrong_one_a_wrong_prior_and_a_bound():
    right = fitted(example("seir") | {"posterior": {"draws": 400}})
    assert not {code for code, _ in warning_codes(right)} & {"posterior_misfit", "prior_conflict"}
    for check in right["posterior"]["checks"].values():
        assert check["posterior"]["coverage"] > 0.85
        assert np.sum(check["prior"]["high"]) > 2 * np.sum(check["posterior"]["high"])
    assert ("posterior_misfit", "I") in warning_codes(fitted(school(priors={}, loss={"kind": "poisson"})))
    assert ("prior_conflict", "beta") in warning_codes(
        fitted(school(priors={"beta": normal(1.2, 0.08)}, loss={"kind": "poisson"}))
    )
    assert ("posterior_at_bound", "gamma") in warning_codes(fitted(school(parameters={"gamma": bounds(0.1, 0.5)})))


def test_regions_that_share_a_slope_have_its_exact_posterior_with_its_prior_counted_once():
    request = regression(
        "a + b * t",
        {"a": bounds(-50, 50), "b": bounds(-50, 50)},
        loss={"kind": "normal", "sigmas": {"y": 2}},
        priors={"b": normal(1, 0.2)},
    )
    data, people = request.pop("data"), request.pop("population")
    regions = {
        name: {"data": data | {"series": {"y": (LINE + shift).tolist()}}, "population": people}
        for name, shift in (("x", 0), ("y", 9))
    }
    fit = epifit.run("fit", **request, regions=regions, by_region=["a"])
    precision, posterior = 2 * 60 / 4, fit.to_dict()["posterior"]
    mean = (precision * stats.linregress(TIMES, LINE).slope + 25) / (precision + 25)
    assert follows(posterior, "b", stats.norm(mean, (precision + 25) ** -0.5))
    assert posterior["summary"]["a:y"]["mean"] - posterior["summary"]["a:x"]["mean"] == pytest.approx(9, abs=0.1)
    assert list(fit.draws_frame()) == ["chain", "draw", "b", "a:x", "a:y"]


def test_pooled_regions_have_a_posterior_for_their_centre():
    request = example("regions")
    point, result = fitted(request), fitted(request | {"posterior": {"draws": 1000}})
    ours, theirs = result["pooled"]["beta"], point["pooled"]["beta"]
    assert ours["centre"]["value"] == pytest.approx(theirs["centre"]["value"], rel=0.05)
    assert result["posterior"]["summary"]["beta.centre"]["median"] == pytest.approx(ours["centre"]["value"], rel=1e-3)
    assert ours["low"] < min(own["parameters"]["beta"]["value"] for own in result["regions"].values())


def test_a_drifting_rate_is_sampled_and_its_band_holds_the_truth():
    course = {"beta": {"days": [10, 30], "values": [0.5, 0.2], "shape": "smooth"}}
    model = {"model": "sir", "population": 1e6, "parameters": {"gamma": 0.25}, "initial": {"I": 100}}
    truth = simulated(model | {"varying": course, "horizon": 42})
    counts = np.random.default_rng(0).poisson(truth["series"]["new_cases"]).tolist()
    data = {"times": truth["times"], "series": {"new_cases": counts}}
    result = fitted(
        model | {"data": data, "varying": {"beta": {"shape": "drift"}}, "posterior": {"draws": 1000}, "seed": 1}
    )
    band = result["drift"]["beta"]
    assert (
        np.mean(
            (np.array(band["low"]) < truth["varying"]["beta"]) & (np.array(band["high"]) > truth["varying"]["beta"])
        )
        > 0.8
    )
    assert max(np.subtract(band["high"], band["low"])) < 0.1
    assert not [own for own in result["warnings"] if own["code"].startswith("chains")]


def test_the_default_fits_posterior_is_close_to_its_normal_approximation_and_forecasts():
    given = {"data": epifit.read(EXAMPLES / "outbreak.csv").select(end="2025-03-01"), "disease": "covid19", "seed": 1}
    plain, ahead = epifit.fit(**given), epifit.forecast(**given, posterior={"draws": 400}, horizon=7)
    assert (ahead.fit.model, ahead.fit.posterior.method) == ("renewal", "hamiltonian")
    for end in ("value", "low", "high"):
        np.testing.assert_allclose(getattr(ahead.fit.rt, end)[20:], getattr(plain.rt, end)[20:], rtol=0.1)
    np.testing.assert_allclose(
        ahead.series["new_cases"].median, plain.forecast(horizon=7).series["new_cases"].median, rtol=0.1
    )


def test_the_draws_load_into_arviz_and_a_seed_repeats_them():
    fit = epifit.run("fit", **example("posterior"))
    loaded, own = fit.to_arviz().posterior["R0"], fit.posterior.summary["R0"]
    assert (loaded.size, float(loaded.mean())) == (4000, pytest.approx(own.mean))
    assert arviz.rhat(loaded.values) == pytest.approx(own.r_hat, abs=1e-4)
    assert timeless(epifit.run("fit", **fit.request).to_dict())["posterior"] == fit.to_dict()["posterior"]


@pytest.mark.parametrize(
    ("change", "pointer", "words"),
    [
        ({"loss": {"kind": "sse"}, "priors": {}}, "/loss/kind", "needs a likelihood"),
        ({"bootstrap": 20}, "/bootstrap", "intervals of its own"),
        ({"posterior": {"draws": 200_000}}, "/posterior/draws", "EPIFIT_MAX_DRAWS"),
        ({"parameters": {"beta": 2, "gamma": 1}, "loss": {"kind": "poisson"}, "priors": {}}, "/posterior", "fixed"),
        ({"parameters": {"beta": 2, "gamma": 1}, "priors": {"R0": normal(2, 1)}}, "/priors/R0", "no R0 that depends"),
        ({"priors": {"I.sigma": normal(2, 1)}}, "/priors/I.sigma", "I.dispersion"),
        (
            {"priors": {"sigma": normal(2, 1)}, "loss": {"kind": "normal"}, "posterior": None},
            "/priors/sigma",
            "Add `posterior`",
        ),
        ({"priors": {"beta": {"distribution": "uniform", "low": 9, "high": 10}}}, "/priors/beta", "outside the bounds"),
        ({"priors": {"beta": {"distribution": "gamma", "shape": 2}}}, "/priors/beta", "`shape` and `rate`"),
        ({"priors": {"beta": {"distribution": "beta", "mean": 0.5, "sd": 0.6}}}, "/priors/beta", "between 0 and 1"),
        ({"priors": {}, "loss": {"kind": "poisson", "dispersions": {"I": 3}}}, "/loss/dispersions/I", "negbin"),
    ],
)
def test_refusals_give_the_reason(change, pointer, words):
    with pytest.raises(epifit.RequestError, match=words) as refusal:
        fitted(school() | change)
    assert refusal.value.pointer == pointer


@given(
    st.sampled_from(["lognormal", "normal", "gamma", "beta", "exponential", "uniform"]),
    st.dictionaries(
        st.sampled_from(["mean", "sd", "low", "high", "shape", "rate", "alpha", "beta"]),
        st.floats(-1e15, 1e15),
        min_size=1,
        max_size=2,
    ),
)
def test_any_prior_is_refused_or_has_a_spread(distribution, terms):
    with suppress(ValidationError):
        prior = Prior(distribution=distribution, **terms)
        assert np.isfinite([*prior.terms, *prior.normal_form]).all()
        assert prior.normal_form[1] > 0


def test_a_very_vague_gamma_prior_leaves_the_best_fit_alone():
    vague = {name: {"distribution": "gamma", "shape": 0.001, "rate": 0.001} for name in ("beta", "gamma")}
    result = fitted(school(priors=vague))
    assert result["loss"]["value"] == pytest.approx(
        fitted(school(priors={}, posterior=None))["loss"]["value"], abs=0.01
    )
    assert "prior_conflict" not in dict(warning_codes(result))


def test_the_curves_are_a_typical_draws_where_the_best_fit_is_a_spike_with_no_weight():
    spike = "a + 3 * exp(-(b * 1e4)^2) * t"
    request = regression(
        spike, {"a": bounds(-50, 50), "b": bounds(0, 1)}, 3 * TIMES, loss={"kind": "normal", "sigmas": {"y": 9}}
    )
    result = fitted(request)
    assert result["search"]["optima"][0]["parameters"]["b"] < 1e-4
    assert result["fitted"]["series"]["y"] == pytest.approx([12] * 9, abs=0.5)
    assert result["posterior"]["draws"]["a"][result["posterior"]["typical_draw"]] == pytest.approx(12, abs=0.5)


def test_a_mixtures_draws_have_its_density():
    rng = np.random.default_rng(0)
    cloud = np.vstack(
        [rng.multivariate_normal(*each, 600) for each in (([0, 0], [[1, 0.9], [0.9, 1]]), ([6, -2], np.diag([0.2, 3])))]
    )
    mixture = Mixture.fitted(cloud, 3, rng)
    edges = np.linspace(-12, 14, 521)
    centres = (edges[1:] + edges[:-1]) / 2
    weights = np.exp(
        mixture.log_densities(np.stack(np.meshgrid(centres, centres, indexing="ij"), axis=2).reshape(-1, 2))
    )
    found = np.histogram2d(*mixture.drawn(400_000, rng).T, [edges[::20]] * 2)[0]
    expected = weights.reshape(26, 20, 26, 20).sum(axis=(1, 3)) * found.sum() / weights.sum()
    is_full = expected > 10
    assert stats.chi2.sf(np.sum((found - expected)[is_full] ** 2 / expected[is_full]), is_full.sum()) > 0.001
    # In two dimensions, a t distribution's constant is that of a normal one.
    assert weights.sum() * 0.05**2 == pytest.approx(2 * np.pi, rel=0.005)
    assert stats.ks_2samp(cloud[:, 0], mixture.drawn(5000, rng)[:, 0]).statistic < 0.1


@pytest.mark.parametrize("reported", [0, 1, 7, 30_000])
def test_each_draws_negative_binomial_likelihood_is_scipys(reported):
    dispersions, means = np.geomspace(0.05, 1e4, 50), np.geomspace(1e5, 0.01, 50)
    for own in (dispersions, np.full(50, 3.0)):
        NegativeBinomial.pointwise(float(reported), 1.0, means, own, found := np.zeros(50))
        np.testing.assert_allclose(found, stats.nbinom.logpmf(reported, own, own / (own + means)), rtol=1e-9, atol=1e-9)


def test_rows_that_are_scored_together_are_drawn_as_their_mean():
    totals = [None if day in (5, 6, 7) else 20.0 * day for day in range(20)]
    data = {"times": list(range(20)), "series": {"total_cases": totals}}
    fit = epifit.run("fit", model="sir", population=1e6, data=data, posterior={"draws": 400}, seed=1)
    assert max(fit.posterior.checks["total_cases"].rows) == 4
    assert set(fit.plot(view="predictive").axes[1].lines[1].get_ydata()) == {20}
