"""Observables, conditions, stages, starts as formulas, and the normal, lognormal and binomial families."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import minimize

import epifit
from epifit.models.analyses.fit.request import FitRequest
from epifit.models.formulas.interpreter import evaluate
from epifit.models.formulas.parser import parse
from epifit.models.formulas.stack_machine import assembled, run
from epifit.service.library.faults import refusals
from tests.support.cases import numbered
from tests.support.requests import fitted, forecasted, problem_of, simulated, values, warning_codes

RATES = {"beta": 0.6, "gamma": 0.25}
SIR = {"model": "sir", "population": 10_000, "initial": {"I": 10}}
SHARES = {"observables": {"prevalence": "I / N", "immune": "R / N"}}
TIMES = np.arange(0, 41, 2)


def curves(parameters=RATES, **fields):
    series = simulated(SIR | SHARES | {"parameters": parameters, "horizon": 60} | fields)["series"]
    return {name: np.array(own) for name, own in series.items()}


def request_of(series, times=TIMES, **fields):
    data = {"times": list(map(float, times)), "series": {name: list(map(float, own)) for name, own in series.items()}}
    return SIR | SHARES | {"data": data | fields.pop("data", {}), "seed": 1} | fields


@pytest.mark.parametrize(
    ("text", "python"),
    [
        ("if(x > 1, x, -x)", lambda x: np.where(x > 1, x, -x)),
        (
            "if(0 <= x < 2 and not(x == 1) or x != x, 5, log(x + 3))",
            lambda x: np.where((x >= 0) & (x < 2) & (x != 1), 5, np.log(x + 3)),
        ),
        ("(x >= 1) + 2 * (x <= 1) + abs(x)", lambda x: (x >= 1) + 2 * (x <= 1) + np.abs(x)),
        (
            "if(x > 0, sqrt(x), 2^x) / max(cos(x), sin(x), exp(-1)) - min(x, 0)",
            lambda x: (
                np.where(x > 0, np.abs(x) ** 0.5, 2**x) / np.max([np.cos(x), np.sin(x), np.exp(0 * x - 1)], axis=0)
                - np.minimum(x, 0)
            ),
        ),
    ],
)
def test_conditions_mean_the_same_in_python_in_a_start_and_in_a_kernel(text, python):
    x = np.arange(-2.0, 4)
    np.testing.assert_allclose(evaluate(tree := parse(text, "x"), {"x": x}), python(x))
    run(assembled([("y", tree)], {"x": 0, "y": 1}), table := np.column_stack([x, x]))
    np.testing.assert_allclose(table[:, 1], python(x))
    seen = simulated(SIR | {"parameters": RATES, "observables": {"x": "t - 2", "y": text}, "horizon": 5})["series"]["y"]
    np.testing.assert_allclose(seen, python(x), atol=1e-12)


def test_a_released_declaration_may_still_name_a_parameter_as_a_new_function():
    model = {
        "compartments": ["S", "R"],
        "parameters": {"abs": 0.1, "if": 2},
        "flows": [{"from": "S", "to": "R", "rate": "abs * if * S"}],
    }
    assert simulated({"model": model, "population": 1, "horizon": 5})["series"]["S"][5] == pytest.approx(np.exp(-1))


def test_a_condition_in_a_rate_switches_on_its_day_between_rows():
    flows = [{"from": "S", "to": "R", "rate": "if(t > 2.3 and t <= 4.7, 0.5, 0.1) * S"}]
    left = simulated({"model": {"compartments": ["S", "R"], "flows": flows}, "population": 1, "horizon": 6})["series"][
        "S"
    ]
    assert left[6] == pytest.approx(np.exp(-0.5 * 2.4 - 0.1 * 3.6), rel=1e-5)


def test_an_observable_that_is_a_rate_is_added_up_and_follows_a_scenario():
    observables = {"new_seen": "if(t < 10, 0.1, 0.4) * new_cases", "seen_share": "total_seen / N"}
    own = curves(observables=observables)
    np.testing.assert_allclose(own["new_seen"], own["new_cases"] * np.where(np.arange(61) <= 10, 0.1, 0.4), rtol=1e-5)
    np.testing.assert_allclose(own["seen_share"], own["new_seen"].cumsum() / 1e4, rtol=1e-5)
    fit = request_of({"new_seen": own["new_seen"][:21]}, range(21), observables=observables, parameters=RATES)
    averted = forecasted({"fit": fit, "scenarios": {"cut": {"transmission": 0.5}}})["scenarios"]["cut"]["averted"]
    assert averted["seen"]["value"] == pytest.approx(0.4 * averted["cases"]["value"], rel=1e-4)


@pytest.mark.parametrize("count", [2, 5])
def test_stages_give_an_erlang_stay_and_keep_r0(count):
    request = {"model": "seir", "population": 1e4, "stages": {"E": count, "I": count}, "horizon": 20}
    waiting = simulated(request | {"parameters": {"beta": 0, "sigma": 0.25, "gamma": 0.2}, "initial": {"E.1": 100}})
    np.testing.assert_allclose(
        waiting["series"]["E"], 100 * stats.gamma(count, scale=4 / count).sf(np.arange(21)), rtol=1e-4
    )
    derived = simulated(request | {"parameters": {"beta": 0.5, "sigma": 0.25, "gamma": 0.2}, "initial": {"I": 1}})[
        "derived"
    ]
    assert (derived["R0"], derived["duration_E"], derived["duration_I"]) == pytest.approx((2.5, 4, 5))
    assert derived["generation_time"] == pytest.approx(4 + 5 * (count + 1) / (2 * count))
    # The Euler-Lotka equation, for these two gamma distributions.
    r = derived["growth_rate"]
    assert r * 5 * (1 + r * 4 / count) ** count / (1 - (1 + r * 5 / count) ** -count) == pytest.approx(2.5, rel=1e-5)


def test_a_staged_compartment_starts_from_its_report_and_a_disease_still_gives_its_generation():
    own = curves(stages={"I": 4})
    fit = fitted(request_of({"I": own["I"][TIMES]}, stages={"I": 4}, initial={}))
    assert (values(fit), values(fit, "initial")["I"]) == (pytest.approx(RATES, rel=1e-3), 10)
    disease = {"generation_time": {"mean": 5, "sd": 2}}
    priors = (
        FitRequest.model_validate(request_of({"I": own["I"][TIMES]}, stages={"I": 4}, disease=disease))
        .completed()
        .priors
    )
    assert priors["1/gamma"].mean == pytest.approx(8)


def test_fatality_follows_cases_through_a_hospital():
    given = {"beta": 0.5, "sigma": 0.3, "gamma": 0.2, "admitted": 0.1, "discharge": 0.1, "died": 0.2, "reported": 1}
    assert simulated(SIR | {"model": "hospital", "parameters": given, "horizon": 1})["derived"][
        "fatality"
    ] == pytest.approx(0.02)


def test_a_vector_has_ross_and_macdonalds_number_and_is_no_part_of_the_people():
    run = simulated(SIR | {"model": "vector_borne", "parameters": {"beta": 0.5, "reported": 1}, "horizon": 10})
    assert run["derived"]["R0_human"] == pytest.approx(2 * 0.5**2 * 0.5 * 0.5 * (0.1 / 0.2) / (0.1 * 0.2), rel=1e-5)
    assert [sum(run["series"][n][10] for n in own) for own in ("SEIR", ("Sv", "Ev", "Iv"))] == pytest.approx([1e4, 2e4])


def test_starts_follow_their_formulas_and_a_fitted_first_compartment_leaves_the_rest_immune():
    truth = simulated(
        SIR
        | {
            "model": "seir",
            "parameters": RATES | {"sigma": 0.5},
            "initial": {"E": 30, "I": 10, "R": 2960},
            "horizon": 60,
        }
    )
    data = {"times": truth["times"], "series": {"new_cases": truth["series"]["new_cases"]}}
    request = SIR | {
        "model": "seir",
        "data": data,
        "parameters": RATES | {"sigma": 0.5, "k": {"min": 0, "max": 20}},
        "loss": {"kind": "sse"},
    }
    for first, name in (({"min": 100, "max": 9000}, None), ("share * N", "share")):
        own = request["parameters"] | ({name: {"min": 0.1, "max": 0.99}} if name else {})
        fit = fitted(request | {"parameters": own, "initial": {"S": first, "E": "k * I", "I": 10}, "seed": 1})
        assert (values(fit)["k"], values(fit, "initial")["E"], values(fit, "initial")["S"]) == pytest.approx(
            (3, 30, 7000), rel=1e-3
        )
        assert fit["fitted"]["compartments"]["R"][0] == pytest.approx(2960, rel=1e-3)
    alone = simulated({"model": "sir", "parameters": RATES, "initial": {"S": 9990, "I": 10}, "horizon": 60})
    np.testing.assert_allclose(alone["series"]["I"], curves()["I"])


@pytest.mark.parametrize("kind", ["normal", "negbin"])
def test_harbins_plague_from_a_plain_request(kind):
    data = numbered("plague_harbin_1911", "week", {"new_recovered": "Deaths"}) | {"period": 1}
    fit = fitted(
        {"model": "sir", "population": {"min": 1000, "max": 1e6}, "data": data, "loss": {"kind": kind}, "seed": 1}
    )
    assert fit["population"] == fit["parameters"]["N"]
    if kind == "normal":
        assert (fit["derived"]["R0"]["value"], fit["population"]["value"]) == pytest.approx((2.133, 1802), rel=1e-3)
    else:
        assert fit["loss"]["value"] == pytest.approx(67.670, abs=2e-3)


def noisy(seed=0):
    """A family for each series, on repeated rows."""
    own, rng, times = curves(), np.random.default_rng(seed), np.repeat(TIMES, 2)
    series = {
        "prevalence": own["prevalence"][times] * np.exp(0.2 * rng.standard_normal(len(times))),
        "immune": rng.binomial(tested := rng.integers(50, 150, len(times)), own["immune"][times]),
        "S": own["S"][times] + 300 * rng.standard_normal(len(times)),
    }
    loss = {"kinds": {"prevalence": "lognormal", "S": "normal"}}
    return request_of(series, times, data={"trials": {"immune": tested.tolist()}}, loss=loss), times, tested


def test_a_family_for_each_series_on_repeated_rows_is_scipys_likelihood_at_its_maximum():
    request, times, tested = noisy()
    fit, series = fitted(request), request["data"]["series"]

    def loss(logs):
        beta, gamma, spread, sigma = np.exp(logs)
        own = curves({"beta": beta, "gamma": gamma})
        return -(
            stats.lognorm(spread, scale=own["prevalence"][times]).logpdf(series["prevalence"]).sum()
            + stats.binom(tested, own["immune"][times]).logpmf(series["immune"]).sum()
            + stats.norm(own["S"][times], sigma).logpdf(series["S"]).sum()
        )

    found = np.log([values(fit)[name] for name in ("beta", "gamma", "prevalence.sigma", "S.sigma")])
    assert fit["loss"]["value"] == pytest.approx(loss(found), abs=0.01)
    assert minimize(loss, found, method="Nelder-Mead", options={"maxfev": 60}).fun > loss(found) - 0.01
    assert fit["parameters"]["S.sigma"]["low"] < 300 < fit["parameters"]["S.sigma"]["high"]
    assert fit["goodness"]["aicc"] == pytest.approx(2 * fit["loss"]["value"] + 8 * 126 / 121)
    assert fit["warnings"] == []


def test_forecast_noise_follows_each_family():
    request, _, tested = noisy()
    ahead, fan = forecasted({"fit": request, "horizon": 2, "quantiles": [0.16, 0.84]}), {}
    for name, own in ahead["series"].items():
        fan[name] = [own["quantiles"]["0.16"][0], own["median"][0], own["quantiles"]["0.84"][0]]
    sigmas = values(ahead["fit"])
    assert np.diff(np.log(fan["prevalence"])) == pytest.approx(sigmas["prevalence.sigma"], rel=0.2)
    assert np.diff(fan["S"]) == pytest.approx(sigmas["S.sigma"], rel=0.2)
    share, trials = fan["immune"][1], round(np.median(tested[-5:]))
    assert np.ptp(fan["immune"]) / 2 == pytest.approx(np.sqrt(share * (1 - share) / trials), rel=0.25)
    assert np.array(fan["immune"]) * trials == pytest.approx(np.round(np.array(fan["immune"]) * trials), abs=1e-3)


@pytest.mark.parametrize(
    ("sigmas", "parameters", "errors", "sigma_of"),
    [
        ({"I": 25}, {}, False, lambda found, means, errors: 25),
        ({"I": {"min": 1, "max": 5}}, {}, False, lambda found, means, errors: 5),
        ({}, {}, True, lambda found, means, errors: errors),
        (
            {"I": "2 * sd"},
            {"sd": {"min": 0.01, "max": 100}},
            True,
            lambda found, means, errors: 2 * found["sd"] * errors,
        ),
        (
            {"I": "a + b * I"},
            {name: {"min": 1e-3, "max": 100} for name in "ab"},
            False,
            lambda found, means, errors: found["a"] + found["b"] * means,
        ),
    ],
)
def test_a_sigma_is_given_bounded_by_row_named_or_a_formula(sigmas, parameters, errors, sigma_of):
    means, rng = curves()["I"][TIMES], np.random.default_rng(2)
    reported, sizes = means + (2 + 0.05 * means) * rng.standard_normal(len(means)), 1 + 0.03 * means
    data = {"standard_errors": {"I": sizes.tolist()}} if errors else {}
    fit = fitted(request_of({"I": reported}, data=data, loss={"sigmas": sigmas}, parameters=parameters))
    found, curve = values(fit), np.array(fit["fitted"]["series"]["I"])
    assert fit["loss"]["kind"] == "normal"
    assert fit["loss"]["value"] == pytest.approx(
        -stats.norm(curve, sigma_of(found, curve, sizes)).logpdf(reported).sum(), rel=1e-3
    )
    assert (("at_bound", "I.sigma") in warning_codes(fit)) == isinstance(sigmas.get("I"), dict)
    if "b" in found:
        assert fit["parameters"]["b"]["low"] < 0.05 < fit["parameters"]["b"]["high"]


def test_without_trials_a_binomial_is_of_the_population():
    reported = np.random.default_rng(0).binomial(10_000, curves()["I"][TIMES] / 1e4)
    fit = fitted(request_of({"I": reported}, loss={"kind": "binomial"}))
    assert fit["loss"]["value"] == pytest.approx(
        -stats.binom(10_000, np.array(fit["fitted"]["series"]["I"]) / 1e4).logpmf(reported).sum(), abs=0.01
    )


def test_an_observable_that_is_not_reported_takes_its_fitted_value_with_it():
    own = {"observables": {"water": "k * I"}, "parameters": {"k": {"min": 0, "max": 1}}}
    assert problem_of(request_of({"I": curves()["I"][TIMES]}) | own).space.model_names == ["beta", "gamma"]


def test_a_measure_may_be_negative_and_is_forecast_so():
    observables = {"logged": "log(I / N)"}
    own = curves(observables=observables)["logged"]
    reported = own[TIMES] + 0.05 * np.random.default_rng(0).standard_normal(len(TIMES))
    ahead = forecasted({"fit": request_of({"logged": reported}, observables=observables), "horizon": 10})
    assert ahead["series"]["logged"]["median"][9] == pytest.approx(own[50], abs=0.1)
    assert [warning["code"] for warning in ahead["warnings"]] == []


LEVELS = {"I": [10, 20, 0, 80], "new_cases": [1, 2, 3, 4]}


@pytest.mark.parametrize(
    ("change", "pointer", "code"),
    [
        ({"loss": {"kind": "lognormal"}, "cleaning": {"unreported_zeros": False}}, "/data/series/I/2", "out_of_range"),
        ({"loss": {"kinds": {"I": "sse"}}}, "/loss/kinds/I", "not_applicable"),
        ({"loss": {"kinds": {"R": "normal"}}}, "/loss/kinds/R", "unknown_name"),
        ({"loss": {"kind": "poisson", "sigmas": {"I": 1}}}, "/loss/sigmas/I", "not_applicable"),
        ({"loss": {"sigmas": {"I": 0}}}, "/loss/sigmas/I", "out_of_range"),
        ({"loss": {"sigmas": {"I": "sd"}}}, "/loss/sigmas/I", "unknown_name"),
        ({"data": {"trials": {"I": [100] * 4}}}, "/data/trials/I", "not_applicable"),
        ({"data": {"trials": {"I": [50] * 4}}}, "/data/series/I/3", "out_of_range"),
        ({"data": {"standard_errors": {"I": [1, None, 1, 1]}}}, "/data/standard_errors/I/1", "out_of_range"),
        ({"data": {"times": [0, 1, 1, 2]}}, "/data/times/2", "repeated_time"),
        ({"data": {"times": [0, 1, 1, 2], "repeats": True}}, "/data/times/2", "repeated_time"),
        ({"observables": {"S": "I"}}, "/observables/S", "duplicate_name"),
        ({"observables": {"new_cases": "I"}}, "/observables/new_cases", "duplicate_name"),
        ({"observables": {"x": "new_cases"}}, "/observables/x", "unknown_name"),
        ({"observables": {"x": "if(I + 1, 1, 2)"}}, "/observables/x", "rate_syntax"),
        ({"observables": {"x": "abs(" * 15 + "I" + ")" * 15}}, "/observables/x", "rate_too_long"),
        ({"initial": {"I": "2 * R", "R": "I"}}, "/initial/I", "circular"),
        ({"initial": {"I": "S / 100"}}, "/initial/I", "unknown_name"),
        ({"stages": {"S": 2}}, "/stages/S", "unknown_name"),
        ({"stages": {"R": 2}}, "/stages/R", "not_applicable"),
        ({"population": {"min": 0, "max": 10}}, "/population/min", "out_of_range"),
        (
            {"model": "mechanistic", "initial": {}, "observables": {}, "population": {"min": 1, "max": 10}},
            "/population",
            "not_applicable",
        ),
    ],
)
def test_faults_are_located(change, pointer, code):
    with pytest.raises(epifit.RequestError) as caught:
        fitted(request_of(LEVELS, range(4), **dict(change)))
    assert (caught.value.pointer, caught.value.code) == (pointer, code)


PIECES = [
    *"+-*/^(),<>",
    "<=",
    "==",
    "!=",
    " and ",
    " or ",
    "if(",
    "not(",
    "abs(",
    "min(",
    "log(",
    "0",
    "1",
    "1e308",
    "é",
]
NAMES = ["S", "E", "I", "N", "t", "beta", "k", "x", "new_cases", "total_cases", "E.1", "I:a"]
ATOMS = st.sampled_from([*NAMES, "0", "2", "0.5"])
FORMULAS = st.lists(st.sampled_from(PIECES + NAMES), max_size=12).map("".join) | st.recursive(
    ATOMS,
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from([*"+-*/^<", "and"]), inner)
        | st.builds("if({} > {}, {}, 0)".format, inner, inner, inner)
    ),
    max_leaves=6,
)


@settings(max_examples=400, deadline=None, derandomize=True)
@given(
    FORMULAS,
    st.sampled_from(["x", "new_x", "total_x", "E", "S", "sigma", "rate", "start"]),
    st.booleans(),
    st.booleans(),
)
def test_any_formula_anywhere_gives_a_problem_or_a_located_refusal(text, place, has_stages, has_strata):
    model = epifit.catalog()["seir"].declaration.model_dump(exclude_none=True)
    request = request_of(
        {"I": [10, 20, 40, 80]}, range(4), model=model, observables={}, stages={"E": 2} if has_stages else {}
    )
    request |= {"parameters": {"k": {"min": 0, "max": 2}}} if "k" in text and place not in ("rate", "start") else {}
    request |= (
        {"population": None, "strata": {"groups": {"a": 5e3, "b": 5e3}, "contacts": [[1, 1], [1, 1]]}}
        if has_strata
        else {}
    )
    if place == "rate":
        model["flows"].append({"from": "E", "to": "R", "rate": text})
    elif place == "start":
        model["initial"] = {"E": text}
    else:
        request |= (
            {"initial": {place: text}}
            if place in "ES"
            else {"loss": {"sigmas": {"I": text}}}
            if place == "sigma"
            else {"observables": {place: text}}
        )
    try:
        with refusals():
            problem = problem_of(request)
            outcome = problem.search_grid().steps + len(
                problem.space.candidates(np.full((1, problem.space.dimensions), 0.5))
            )
    except epifit.RequestError as error:
        outcome = error.pointer
    assert outcome


@pytest.mark.parametrize(
    ("condition", "days"),
    [("abs(t - 37.5) < 0.5", 1), ("step(t - 37) * step(38 - t) > 0", 1), ("max(t - 37.4, 37.3 - t) < 0", 0.1)],
)
def test_a_window_of_time_between_two_rows_is_not_missed(condition, days):
    flows = [{"from": "S", "to": "V", "rate": f"if({condition}, doses, 0)"}]
    model = {"compartments": ["S", "V"], "parameters": {"doses": {"min": 1, "max": 1e5}}, "flows": flows}
    data = {"times": list(range(0, 99, 7)), "series": {"V": [1000 * (day > 38) for day in range(0, 99, 7)]}}
    fit = fitted({"model": model, "population": 1e6, "data": data, "loss": {"kind": "sse"}, "seed": 1})
    assert values(fit)["doses"] == pytest.approx(1000 / days, rel=1e-4)


def test_a_lognormal_series_is_judged_by_its_logarithms():
    level = curves()["prevalence"][TIMES]
    codes = []
    for seed in range(8):
        series = {"prevalence": level * np.exp(0.5 * np.random.default_rng(seed).standard_normal(len(TIMES)))}
        codes += [code for code, _ in warning_codes(fitted(request_of(series, loss={"kind": "lognormal"})))]
    assert not {"poor_fit", "systematic_misfit", "wrong_scale"} & set(codes)
    waves = {"prevalence": 0.01 * np.exp(2 * np.sin(TIMES / 2))}
    assert ("poor_fit", "prevalence") in warning_codes(fitted(request_of(waves, loss={"kind": "lognormal"})))


def hospital_frame():
    rates = {
        "beta": 0.4,
        "sigma": 0.33,
        "gamma": 0.25,
        "admitted": 0.05,
        "discharge": 0.1,
        "died": 0.2,
        "reported": 0.3,
    }
    own = simulated({"model": "hospital", "population": 1e6, "parameters": rates, "initial": {"I": 900}, "horizon": 70})
    rng = np.random.default_rng(0)
    series = {name: rng.poisson(own["series"][name][1:]).tolist() for name in ("beds", "new_cases", "new_deaths")}
    return {"date": [str(np.datetime64("2024-01-01") + day) for day in range(70)], **series}


def test_under_drift_the_attack_rate_is_unknown_unless_a_share_is_given():
    fields = {"population": 1e6, "disease": "covid19", "varying": {"beta": {"shape": "drift"}}, "seed": 1}
    guessed = epifit.fit(hospital_frame(), "hospital", **fields)
    assert {"beds", "new_cases", "new_deaths"} == set(guessed.fitted.series)
    assert {"1/sigma", "1/gamma"} == set(guessed.request["priors"])
    (warning,) = (each for each in guessed.warnings if each.code == "scale_not_known")
    assert warning.subjects == ["attack_rate", "admitted", "reported"]
    counted = sum(hospital_frame()["new_cases"]) / 1e6
    assert (guessed.derived["attack_rate"].low < 2 * counted, guessed.derived["attack_rate"].high) == (True, 1)
    known = epifit.fit(hospital_frame(), "hospital", parameters={"reported": 0.3}, **fields)
    assert "scale_not_known" not in [each.code for each in known.warnings]
    assert known.derived["attack_rate"].high < 2 * counted / 0.3


def test_a_duration_has_its_rates_interval_even_on_a_bound():
    fields = {"population": 1e6, "disease": "covid19", "varying": {"beta": {"shape": "drift"}}, "seed": 1}
    fit = epifit.fit(hospital_frame(), "hospital", parameters={"discharge": (0.02, 0.08)}, **fields)
    rate, stay = fit.parameters["discharge"], fit.derived["length_of_stay"]
    assert rate.value == pytest.approx(0.08)
    assert (stay.low, stay.high) == pytest.approx((1 / rate.high, 1 / rate.low))
    assert stay.high > stay.low


def test_a_declaration_takes_pairs_for_bounds_in_python():
    flows = [{"from": "S", "to": "I", "rate": "beta * S * I / N"}, {"from": "I", "rate": "0.5 * I"}]
    model = {"compartments": ["S", "I"], "parameters": {"beta": (0.1, 5)}, "flows": flows}
    fit = epifit.fit({"times": [0, 1, 2, 3], "series": {"I": [2, 5, 14, 40]}}, model, population=1e4, seed=1)
    assert fit.parameters["beta"].value == pytest.approx(1.5, rel=0.05)
