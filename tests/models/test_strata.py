"""Models in groups, against SciPy, NumPy's eigenvalues and published final sizes."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import epifit
from epifit.models.kernels.cache import kernels_loaded
from tests.support.requests import fitted, forecasted, problem_of, simulated, values, warning_codes
from tests.support.strata import CONTACTS, SIZES, STRATA, ages_request, counts, made_up, polymod

PEOPLE = np.array(list(SIZES.values()))
RATES = {"beta": 0.05, "sigma": 0.4, "gamma": 0.25}
SEIR = {"model": "seir", "strata": STRATA, "parameters": RATES, "initial": {"I:young": 20}, "horizon": 100}


def by_group(result, name):
    return np.array([result["series"][f"{name}:{group}"] for group in SIZES])


def scipy_paths(rates, start, days):
    """[state, group, day]"""
    start = np.array(start, dtype=float)
    solved = solve_ivp(
        lambda t, y: np.ravel(rates(t, *y.reshape(start.shape))),
        (0, days),
        start.ravel(),
        "LSODA",
        np.arange(days + 1),
        rtol=1e-11,
        atol=1e-10,
        max_step=0.25,
    )
    return solved.y.reshape(*start.shape, -1)


def test_polymods_final_sizes():
    strata, susceptibility, published = polymod()
    own = {f"susceptibility:{group}": value for group, value in susceptibility.items()}
    run = epifit.simulate(
        "sir", strata=strata, parameters={"beta": 0.3, "gamma": 0.2, **own}, initial={"I": 1}, horizon=1500
    )
    assert {g: run.series[f"R:{g}"][-1] / size for g, size in strata["groups"].items()} == pytest.approx(
        published, abs=1e-5
    )


@pytest.mark.parametrize("name", ["seird", "seirdv", "seird_fractional", "hospital", "seirs_seasonal", "vector_borne"])
def test_one_group_is_the_plain_model(name):
    known = epifit.catalog()[name].parameters
    given = {n: own.value if own.value is not None else own.min + (own.max - own.min) / 5 for n, own in known.items()}
    request = {"model": name, "parameters": given, "initial": {"I": 50}, "horizon": 30}
    plain = simulated(request | {"population": 1e5})
    one = simulated(request | {"strata": {"groups": {"all": 1e5}, "contacts": [[1]]}})
    for series, path in plain["series"].items():
        np.testing.assert_allclose(
            [one["series"][series], one["series"][f"{series}:all"]], [path] * 2, rtol=1e-6, atol=1e-6
        )
    assert {name.removesuffix(":all"): value for name, value in one["derived"].items()} == pytest.approx(
        plain["derived"], rel=1e-5
    )


def test_groups_with_their_own_rates_follow_the_equations_and_the_whole_next_generation_matrix():
    beta, gamma = np.array([0.05, 0.05, 0.08]), np.array([0.4, 0.25, 0.25])
    result = simulated(SEIR | {"parameters": RATES | {"beta:old": 0.08, "gamma:young": 0.4}})

    def rates(_, s, e, i):
        infections = beta * s * (CONTACTS @ (i / PEOPLE))
        return -infections, infections - 0.4 * e, 0.4 * e - gamma * i

    s, _, i = scipy_paths(rates, [PEOPLE - [20, 0, 0], [0] * 3, [20, 0, 0]], 100)
    np.testing.assert_allclose(by_group(result, "I"), i, rtol=1e-5, atol=1e-7)
    np.testing.assert_allclose(result["series"]["S"], s.sum(axis=0), rtol=1e-6)
    infections = (beta * PEOPLE)[:, None] * CONTACTS / PEOPLE
    linear = np.block([[-0.4 * np.eye(3), infections], [0.4 * np.eye(3), -np.diag(gamma)]])
    assert result["derived"]["R0"] == pytest.approx(np.linalg.eigvals(infections / gamma).real.max(), rel=1e-6)
    assert result["derived"]["growth_rate"] == pytest.approx(np.linalg.eigvals(linear).real.max(), rel=1e-6)
    assert (result["derived"]["duration_I:young"], result["derived"]["duration_E"]) == pytest.approx((2.5, 2.5))

    exact = {"times": list(range(101)), "series": {"I": result["series"]["I"]}}
    fixed = {name: SEIR[name] for name in ("model", "strata")} | {
        "parameters": RATES | {"beta:old": 0.08, "gamma:young": 0.4}
    }
    rt = fitted(fixed | {"data": exact, "initial": {"E": 0, "I:young": 20, "I:adult": 0, "I:old": 0}})["rt"]["value"]
    for day in (0, 40, 100):
        assert rt[day] == pytest.approx(
            np.linalg.eigvals(infections / gamma * (s[:, day] / PEOPLE)[:, None]).real.max(), rel=1e-3
        )


def test_a_population_that_changes_is_that_of_the_infectors_group_and_stages_and_covariates_are_by_group():
    model = {
        "compartments": ["S", "I", "R"],
        "parameters": {"beta": 0.06, "mu": 0.1},
        "covariates": ["open"],
        "stages": {"I": 2},
        "flows": [
            {"from": "S", "to": "I", "rate": "beta * open * S * I / (S + I + R)"},
            {"from": "I", "to": "R", "rate": "0.2 * I"},
            {"from": "I", "rate": "mu * I"},
        ],
        "observables": {"prevalence": "I / N", "ill": "I / 2"},
    }
    covariates = {"open": [1], "open:young": [1] * 10 + [0.2]}
    request = {"model": model, "strata": STRATA, "parameters": {"mu:old": 0.5}, "covariates": covariates}
    result, leaving = simulated(request | {"initial": {"I": 100}, "horizon": 60}), 0.2 + np.array([0.1, 0.1, 0.5])

    def rates(t, s, first, second, r):
        infections = (
            0.06
            * np.array([1 if t < 10 else 0.2, 1, 1])
            * s
            * (CONTACTS @ ((first + second) / (s + first + second + r)))
        )
        return -infections, infections - 2 * leaving * first, 2 * leaving * (first - second), 0.4 * second

    _, first, second, _ = scipy_paths(rates, [PEOPLE * 0.999, PEOPLE / 2000, PEOPLE / 2000, [0] * 3], 60)
    np.testing.assert_allclose(by_group(result, "I"), first + second, rtol=1e-5)
    np.testing.assert_allclose(result["series"]["prevalence"], (first + second).sum(axis=0) / PEOPLE.sum(), rtol=1e-5)
    np.testing.assert_allclose(result["series"]["ill"], (first + second).sum(axis=0) / 2, rtol=1e-5)


@pytest.mark.parametrize(("count", "sigma"), [(9, 0.4), (120, 0.4), (4, 1e5)])
def test_any_number_of_groups_and_stiff_ones(count, sigma):
    strata = made_up(count)
    people, contacts = np.array(list(strata["groups"].values())), np.array(strata["contacts"])
    result = simulated(
        SEIR | {"strata": strata, "parameters": RATES | {"sigma": sigma}, "initial": {"I:g0": 20}, "horizon": 60}
    )

    def rates(_, s, e, i):
        infections = 0.05 * s * (contacts @ (i / people))
        return -infections, infections - sigma * e, sigma * e - 0.25 * i

    seeds = 20 * (np.arange(count) == 0)
    i = scipy_paths(rates, [people - seeds, 0 * seeds, seeds], 60)[2]
    np.testing.assert_allclose(
        [result["series"][f"I:g{count - 1}"], result["series"]["I"]], [i[-1], i.sum(axis=0)], rtol=2e-5, atol=1e-7
    )
    assert result["derived"]["R0"] == pytest.approx(2)


def test_another_matrix_of_any_size_compiles_nothing():
    simulated(SEIR)
    before = kernels_loaded()
    for count in (3, 5, 17):
        simulated(
            SEIR | {"strata": made_up(count, seed=count), "initial": {"I": 5}, "parameters": RATES | {"beta:g1": 0.1}}
        )
    assert kernels_loaded() == before


@pytest.mark.parametrize("shape", ["steps", "smooth"])
def test_a_varying_rate_is_every_groups(shape):
    varying = {"beta": {"shape": shape, "days": [20] if shape == "steps" else [10, 30], "values": [0.5, 0.2]}}
    request = {"model": "sir", "parameters": {"gamma": 0.2}, "varying": varying, "initial": {"I": 10}, "horizon": 50}
    mixed = {"groups": SIZES, "contacts": [(PEOPLE / PEOPLE.sum()).tolist()] * 3}
    plain = simulated(request | {"population": PEOPLE.sum()})["series"]["I"]
    np.testing.assert_allclose(simulated(request | {"strata": mixed})["series"]["I"], plain, rtol=1e-5)


def reports(days=60, fractions=(1, 1, 1), seed=0):
    truth, rng = simulated(SEIR | {"initial": {"I": 50}, "horizon": days}), np.random.default_rng(seed)
    series = {
        f"new_cases:{g}": counts(f * own, rng, 200)
        for g, f, own in zip(SIZES, fractions, by_group(truth, "new_cases"), strict=True)
    }
    known = {"parameters": {"sigma": 0.4, "gamma": 0.25}, "initial": {"E": 0, "I": {"min": 1, "max": 1000}}}
    return {
        "model": "seir",
        "strata": STRATA,
        "data": {"times": list(range(days + 1)), "series": series},
        "seed": 1,
    } | known


def test_reporting_by_group_is_recovered_and_a_bare_series_is_the_sum_of_what_is_reported():
    share = {"fraction": {"min": 0.01, "max": 1}}
    request = reports(100, (0.2, 0.5, 0.5)) | {"reporting": {"new_cases": share, "new_cases:young": share}}
    ahead = forecasted({"fit": request | {"data": request["data"]}, "horizon": 3})
    found = values(ahead["fit"])
    assert (found["new_cases:young.fraction"], found["new_cases.fraction"], found["beta"]) == pytest.approx(
        (0.2, 0.5, 0.05), rel=0.05
    )
    totals = {name: fan["median"][0] for name, fan in ahead["series"].items() if name.startswith("total_cases")}
    assert totals.pop("total_cases") == pytest.approx(sum(totals.values()), rel=1e-3)
    assert sum(totals.values()) == pytest.approx(
        sum(sum(own[1:]) for own in request["data"]["series"].values()), rel=1e-2
    )


def test_a_drifting_rate_is_fitted_and_forecast_in_groups():
    ahead = forecasted({"fit": reports() | {"varying": {"beta": {"shape": "drift"}}}, "horizon": 7})
    assert np.array(ahead["fit"]["drift"]["beta"]["value"])[20:50] == pytest.approx(0.05, rel=0.1)
    assert ahead["series"]["new_cases"]["median"][3] == pytest.approx(
        simulated(SEIR | {"initial": {"I": 50}})["series"]["new_cases"][64], rel=0.2
    )


def test_closing_the_schools_and_vaccinating_the_old_first():
    truth = simulated(SEIR | {"initial": {"I": 50}, "horizon": 20})
    fit = {"model": "seir", "strata": STRATA, "parameters": RATES, "initial": {"E": 0, "I": 50}}
    fit["data"] = {"times": list(range(21)), "series": {"I": truth["series"]["I"]}}
    closed = CONTACTS * [[0.2, 1, 1], [1, 1, 1], [1, 1, 1]]
    scenarios = {
        "schools": {"contacts": closed.tolist(), "days": 30},
        "shield": {"groups": ["old"], "transmission": 0.3},
        "own": {"parameters": {"beta:old": {"scale": 0.3}}},
        "old first": {"vaccinate": {"per_day": 2000, "efficacy": 0.8, "groups": ["old", "young"], "coverage": 0.5}},
        "everyone": {"vaccinate": {"per_day": 500, "efficacy": 0.8}},
    }
    result = forecasted({"fit": fit, "horizon": 60, "scenarios": scenarios})["scenarios"]

    def cases(contacts=lambda t: CONTACTS, factors=1, protected=lambda t: 0):
        def rates(t, s, e, i, _):
            infections = 0.05 * s * (contacts(t) @ (i / PEOPLE)) * (factors if t >= 20 else 1)
            return -infections - protected(t), infections - 0.4 * e, 0.4 * e - 0.25 * i, 0.4 * e

        return scipy_paths(rates, [PEOPLE * 0.9995, [0] * 3, PEOPLE / 2000, [0] * 3], 80)[3, :, -1]

    expected = {
        "schools": cases(contacts=lambda t: closed if 20 <= t < 50 else CONTACTS),
        "shield": cases(factors=np.array([1, 1, 0.3])),
        "own": cases(factors=np.array([1, 1, 0.3])),
        "old first": cases(protected=lambda t: 1600 * np.array([25 <= t < 32.5, 0, 20 <= t < 25])),
        "everyone": cases(protected=lambda t: 400 * PEOPLE / PEOPLE.sum() * (t >= 20)),
    }
    for name, own in expected.items():
        averted = [result[name]["averted"][f"cases{group}"]["value"] for group in (":young", ":adult", ":old", "")]
        assert averted == pytest.approx([*(cases() - own), (cases() - own).sum()], rel=2e-3), name


def test_a_table_with_a_column_of_groups_and_a_labelled_matrix_in_another_order(tmp_path):
    request = reports()
    dates = pd.date_range("2025-01-01", periods=61)
    parts = (
        pd.DataFrame({"date": dates, "age": name.partition(":")[2], "new_cases": own})
        for name, own in request["data"]["series"].items()
    )
    matrix = pd.DataFrame(CONTACTS, list(SIZES), list(SIZES)).iloc[::-1, [1, 0, 2]]
    matrix.to_csv(tmp_path / "contacts.csv")
    data, expected = epifit.read(pd.concat(parts), by="age"), values(fitted(request))
    for contacts in (matrix, tmp_path / "contacts.csv", CONTACTS):
        fit = epifit.fit(**request | {"data": data, "strata": {"groups": SIZES, "contacts": contacts}})
        assert values(fit.to_dict()) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("contacts", "words"),
    [(CONTACTS.T, "transposed"), (CONTACTS / PEOPLE, "per pair"), (np.triu(CONTACTS), "order and the sizes")],
)
def test_a_matrix_that_is_far_from_reciprocal_is_pointed_out_and_its_patch_mends_it(contacts, words):
    (warning,) = simulated(SEIR | {"strata": STRATA | {"contacts": contacts.tolist()}})["warnings"]
    assert (warning["code"], words in warning["message"]) == ("contacts_not_reciprocal", True)
    assert simulated(SEIR | {"strata": STRATA | warning["patch"]["strata"]})["warnings"] == []


def test_doses_for_all_groups_at_once_are_pointed_out():
    known = epifit.catalog()["seirdv"].parameters
    given = {n: own.value if own.value is not None else own.min + (own.max - own.min) / 5 for n, own in known.items()}
    request = SEIR | {"model": "seirdv", "parameters": given}
    assert ("flow_not_by_size", "S") in warning_codes(simulated(request | {"covariates": {"doses": [100]}}))
    result = simulated(request | {"covariates": {"doses": [0], "doses:old": [100]}})
    assert ("flow_not_by_size", "S") not in warning_codes(result)
    assert by_group(result, "V")[:, 10] == pytest.approx([0, 0, 900])


@pytest.mark.parametrize(
    ("change", "pointer", "code"),
    [
        ({"strata": STRATA | {"contacts": CONTACTS[:2].tolist()}}, "/strata/contacts", "not_square"),
        ({"strata": STRATA | {"contacts": CONTACTS[:, :2].tolist()}}, "/strata/contacts/0", "not_square"),
        ({"strata": STRATA | {"contacts": (-CONTACTS).tolist()}}, "/strata/contacts/0/0", "out_of_range"),
        ({"strata": STRATA | {"by_group": ["delta"]}}, "/strata/by_group/0", "unknown_name"),
        ({"strata": made_up(201)}, "/strata/groups", "too_long"),
        ({"population": 5}, "/population", "not_applicable"),
        ({"parameters": RATES | {"beta:baby": 1}}, "/parameters/beta:baby", "unknown_name"),
        ({"initial": {"I": 5, "I:old": 1}}, "/initial/I:old", "duplicate_name"),
        ({"initial": {"I:old": 30_000}}, "/initial/I:old", "exceeds_population"),
        ({"model": "logistic", "parameters": {}, "initial": {}}, "/strata", "not_applicable"),
    ],
)
def test_faults_are_located(change, pointer, code):
    with pytest.raises(epifit.RequestError) as caught:
        simulated(SEIR | change)
    assert (caught.value.pointer, caught.value.code) == (pointer, code)


def test_many_groups_that_mix_have_one_start_and_draw_no_false_warnings():
    codes = []
    for seed in range(4):
        request = ages_request(seed, made_up(12), days=42)[0] | {"initial": {}}
        series = request["data"]["series"]
        weekly = {name: np.reshape(own[1:], (-1, 3)).sum(axis=1).tolist() for name, own in series.items()}
        fit = fitted(request | {"data": {"times": list(range(3, 43, 3)), "period": 3, "series": weekly}})
        codes += {code for code, _ in warning_codes(fit)}
    assert {name for name, start in fit["initial"].items() if not start["fixed"]} == {"E", "I"}
    assert "totals_sent_as_counts" not in codes
    assert codes.count("systematic_misfit") <= 1
    apart = request["strata"] | {"contacts": (10 * np.eye(12) + 0.01).tolist()}
    assert "I:g3" in problem_of(request | {"strata": apart}).space.model_names


def test_the_generation_time_of_two_hosts_is_the_mean_of_theirs():
    derived = simulated(
        {"model": "vector_borne", "population": 1e5, "parameters": {"beta": 1, "reported": 1}, "horizon": 1}
    )["derived"]
    assert derived["generation_time"] == pytest.approx((1 / 0.17 + 1 / 0.2 + 1 / (0.1 + 0.1) + 1 / 0.1) / 2)
