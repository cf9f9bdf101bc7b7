import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import epifit
from epifit.models.analyses.simulation import runs
from tests.support.chance import after_a_step, after_events, final_sizes
from tests.support.requests import simulated, values, warning_codes, with_its_patches

SIR = {"model": "sir", "parameters": {"beta": 1.5, "gamma": 0.5}, "seed": 1}
STRATA = {"groups": {"young": 3e7, "old": 1e7}, "contacts": [[3, 0.5], [1.5, 1]]}


def is_like(shares, chances, runs):
    kept = chances > 0
    return not shares[~kept].any() and stats.chisquare(shares[kept] * runs, chances[kept] * runs).pvalue > 1e-3


def size_shares(result, people):
    return np.bincount(np.array(result["final_size"]["sizes"], dtype=int), result["final_size"]["chances"], people + 1)


def test_exact_events_give_a_tiny_populations_exact_final_sizes():
    result = simulated(
        SIR | {"population": 8, "initial": {"I": 2}, "horizon": 60, "stochastic": {"runs": 100_000, "major": 5}}
    )
    exact = final_sizes(8, 2, 1.5, 0.5)
    assert is_like(size_shares(result, 8), exact, 100_000)
    assert result["derived"]["extinction_probability"] == 1
    assert result["derived"]["major_outbreak_probability"] == pytest.approx(exact[5:].sum(), abs=0.005)


@pytest.mark.parametrize("step", [None, 1, 0.5])
def test_a_tiny_population_after_two_days_is_as_exact_sums_have_it(step):
    chances = np.zeros((7, 7))
    chances[5, 1] = 1
    for _ in range(round(2 / (step or 2))):
        chances = after_a_step(chances, 6, 1.5, 0.5, step) if step else after_events(chances, 6, 1.5, 0.5, 2)
    result = simulated(
        SIR | {"population": 6, "initial": {"I": 1}, "horizon": 2, "stochastic": {"runs": 200_000, "step": step}}
    )
    assert is_like(size_shares(result, 6), chances.sum(axis=1)[::-1], 200_000)
    assert result["derived"]["extinction_probability"] == pytest.approx(chances[:, 0].sum(), abs=0.004)
    assert result["means"]["I"][2] == pytest.approx(chances.sum(axis=0) @ range(7), abs=0.012)
    assert ("outbreaks_unfinished", None) in warning_codes(result)


@pytest.mark.parametrize("step", [None, 0.02])
def test_the_chance_of_a_major_outbreak_is_the_branching_process(step):
    request = SIR | {
        "population": 2000,
        "initial": {"I": 2},
        "horizon": 10,
        "stochastic": {"runs": 10_000, "step": step, "major": 40},
    }
    assert simulated(request)["derived"]["major_outbreak_probability"] == pytest.approx(1 - 3**-2, abs=0.012)


DECLARED = {
    "compartments": ["S", "I", "H", "R"],
    "parameters": {"b": 0.6, "g": 0.2, "births": 2000},
    "covariates": ["mobility"],
    "flows": [
        {"to": "S", "rate": "births"},
        {
            "from": "S",
            "to": "I",
            "rate": "b * mobility * (1 + 0.3 * sin(t / 3)) * S * I^1.001 / (S + I + H + R)",
            "counts": "cases",
        },
        {"from": "I", "to": "R", "rate": "g * I"},
        {"from": "I", "to": "H", "rate": "if(t > 10, 0.05, 0.01) * I * exp(-H / N)"},
        {"from": "H", "rate": "min(0.1 * H, 3e4) + sqrt(H)"},
    ],
    "observables": {"share": "I / N", "new_tests": "0.3 * new_cases + 0.01 * H"},
}
LARGE = {
    "declared": {"model": DECLARED, "population": 4e7, "covariates": {"mobility": [1] * 12 + [0.7]}},
    "varying": {
        "model": "seir",
        "population": 4e7,
        "parameters": {"sigma": 0.4, "gamma": 0.3},
        "stages": {"E": 3},
        "varying": {"beta": {"days": [5, 20], "values": [0.9, 0.3], "shape": "smooth"}},
    },
    "strata": {
        "model": "seir",
        "strata": STRATA,
        "stages": {"I": 2},
        "observables": {"immune": "R / N"},
        "parameters": {"beta": 0.25, "sigma": 0.4, "gamma": 0.3, "gamma:old": 0.2},
    },
}


@pytest.mark.parametrize("name", LARGE)
def test_a_large_population_follows_the_differential_equations(name):
    request = LARGE[name] | {"initial": {"I": 200_000}, "horizon": 25}
    smooth, runs = simulated(request), simulated(request | {"stochastic": {"step": 0.002, "runs": 9}, "seed": 1})
    assert runs["series"].keys() == smooth["series"].keys()
    for series, own in smooth["series"].items():
        np.testing.assert_allclose(runs["means"][series], own, atol=0.005 * max(own), err_msg=series)


@pytest.mark.parametrize("name", LARGE)
def test_so_do_exact_events(name):
    smaller = (
        {"strata": STRATA | {"groups": {"young": 30_000, "old": 10_000}}}
        if name == "strata"
        else {"population": 40_000}
    )
    request = LARGE[name] | smaller | {"initial": {"I": 2000}, "horizon": 15}
    smooth, runs = simulated(request), simulated(request | {"stochastic": {"runs": 128}, "seed": 1})
    for series, own in smooth["series"].items():
        np.testing.assert_allclose(runs["means"][series], own, atol=0.025 * max(own), err_msg=series)


def test_noise_on_a_rate_has_the_variance_that_was_asked_for():
    model = {"compartments": ["B"], "parameters": {"k": 1e6}, "flows": [{"to": "B", "rate": "k"}]}
    chance = {"step": 0.25, "noise": {"k": 0.5}, "runs": 20_000}
    bands = simulated({"model": model, "population": 1, "horizon": 2, "stochastic": chance, "seed": 1})["quantiles"][
        "B"
    ]
    for level, own in bands.items():
        assert own[2] / 1e6 == pytest.approx(stats.gamma(2 / 0.25, scale=0.25).ppf(float(level)), rel=0.02)


def test_people_stay_whole_and_one_person_is_not_lost_among_stages_and_groups():
    request = LARGE["strata"] | {
        "strata": STRATA | {"groups": {"young": 30, "old": 31}},
        "initial": {"I": 1},
        "horizon": 30,
    }
    result = simulated(request | {"stochastic": {"step": 0.5, "runs": 50, "paths": 50}, "seed": 1})
    paths = {name: np.array(own) for name, own in result["paths"].items() if "immune" not in name}
    assert all((own % 1 == 0).all() and (own >= 0).all() for own in paths.values())
    assert (paths["I"][:, 0] == 1).all()
    assert (sum(paths[f"{name}:old"] for name in "SEIR") == 31).all()
    assert (paths["new_cases"].cumsum(axis=1) == paths["total_cases"]).all()


def test_a_seed_repeats_its_runs_and_more_runs_begin_with_the_same():
    request = SIR | {"population": 100, "initial": {"I": 3}, "horizon": 9, "seed": None}
    first = epifit.run("simulation", **request, stochastic={"runs": 100, "paths": 5})
    assert epifit.simulate(**first.request) == first
    assert epifit.simulate(**first.request | {"stochastic": {"runs": 700, "paths": 5}}).paths == first.paths
    assert epifit.simulate(**first.request | {"seed": first.request["seed"] + 1}).paths != first.paths


@pytest.mark.parametrize(
    ("change", "pointer", "words"),
    [
        ({"parameters": SIR["parameters"] | {"order": 0.8}}, "/stochastic", "remembers"),
        ({"model": "logistic", "parameters": {"a": 1e-3, "K": 100}, "initial": {}}, "/stochastic", "growth curve"),
        ({"stochastic": {"noise": {"beta": 0.1}}}, "/stochastic/noise/beta", "Add a `step`"),
        ({"stochastic": {"step": 1, "noise": {"bta": 0.1}}}, "/stochastic/noise/bta", "'beta'"),
        (
            {"stochastic": {"step": 1, "noise": {"beta": {"min": 0, "max": 1}}}},
            "/stochastic/noise/beta",
            "fits nothing",
        ),
        ({"stochastic": {"step": 2}}, "/stochastic/step", "at most 1"),
        ({"stochastic": {"step": 1e-6}}, "/stochastic/step", "limit"),
        ({"stochastic": {"runs": 2_000_000}}, "/stochastic/runs", "EPIFIT_MAX_RUNS"),
        ({"stochastic": {"runs": 5, "paths": 6}}, "/stochastic/paths", "one of the `runs`"),
    ],
)
def test_refusals_give_the_reason(change, pointer, words):
    with pytest.raises(epifit.RequestError, match=words) as refusal:
        simulated(SIR | {"population": 100, "initial": {"I": 1}, "horizon": 9, "stochastic": {}} | change)
    assert refusal.value.pointer == pointer


@pytest.mark.parametrize("step", [None, 0.5])
def test_a_rate_without_a_value_fails_and_does_not_hang(step):
    model = {"compartments": ["A", "B"], "flows": [{"from": "A", "to": "B", "rate": "A * sqrt(3 - B)"}]}
    with pytest.raises(epifit.JobFailedError, match="no value"):
        simulated({"model": model, "population": 50, "initial": {"B": 4}, "horizon": 3, "stochastic": {"step": step}})


def test_derived_values_are_those_of_the_steps():
    request = SIR | {"population": 1e12, "initial": {"I": 1e6}, "horizon": 6, "stochastic": {"step": 1, "runs": 1}}
    result, stay = simulated(request), 1 / -np.expm1(-0.5)
    ill, derived = result["series"]["I"], result["derived"]
    assert (derived["R0"], derived["duration_I"]) == pytest.approx((1.5 * stay, stay), rel=1e-4)
    assert derived["growth_rate"] == pytest.approx(np.log(ill[6] / ill[0]) / 6, rel=2e-3)
    assert ("coarse_step", None) in warning_codes(result)
    grouped = request | {"population": None, "strata": {"groups": {"a": 5e11, "b": 5e11}, "contacts": [[0.5, 0.5]] * 2}}
    for name in ("R0", "growth_rate", "generation_time"):
        assert simulated(grouped)["derived"][name] == pytest.approx(derived[name], rel=1e-4)


def test_a_major_outbreak_is_judged_against_the_susceptible():
    request = SIR | {"population": 10_000, "initial": {"I": 1, "R": 9700}, "parameters": {"beta": 50, "gamma": 0.5}}
    result = simulated(request | {"horizon": 40, "stochastic": {"runs": 4000}})
    assert result["derived"]["major_outbreak_probability"] == pytest.approx(2 / 3, abs=0.03)


def test_the_first_case_starts_in_the_first_stage_and_in_each_group_by_its_size():
    request = SIR | {"strata": STRATA, "stages": {"I": 3}, "initial": {"I": 1}, "horizon": 1, "stochastic": {}}
    means = simulated(request)["means"]
    starts = [means[name][0] for name in ("I.1:young", "I.1:old", "I.2:young", "I.3:old")]
    assert starts == pytest.approx([0.75, 0.25, 0, 0], abs=0.005)


def test_a_final_size_counts_no_mosquitoes():
    request = json.loads((Path(__file__).parents[2] / "examples" / "vector_borne.json").read_text())
    fit = epifit.run("fit", **request)
    given = {"model": "vector_borne", "population": 2000, "parameters": values(fit.to_dict()), "initial": {"I": 20}}
    result = simulated(given | {"horizon": 400, "stochastic": {"step": 0.5, "runs": 100}, "seed": 1})
    assert 20 < result["final_size"]["mean"] == pytest.approx(2000 - result["means"]["S"][-1])


def test_too_many_exact_events_are_refused_before_they_are_run():
    with pytest.raises(epifit.JobFailedError, match="too many to run one by one"):
        simulated(SIR | {"population": 8e7, "initial": {"I": 10}, "horizon": 60, "stochastic": {}})


def test_runs_that_are_divided_among_jobs_have_the_quantiles_of_them_all(monkeypatch):
    monkeypatch.setattr(runs, "_WORK_OF_A_PART", 1)
    # A few start, so that some runs die out and the bands have two heaps.
    chance = {"runs": 1000, "step": 0.5, "paths": 1000}
    request = SIR | {"population": 5000, "initial": {"I": 2}, "horizon": 25, "stochastic": chance}
    result = simulated(request)
    every = np.array(result["paths"]["R"])
    assert len(np.unique(every, axis=0)) > 800
    np.testing.assert_allclose(result["means"]["R"], every.mean(axis=0), rtol=1e-6)
    assert result["final_size"]["mean"] == pytest.approx(5000 - result["means"]["S"][-1])
    assert result["derived"]["extinction_probability"] == np.mean(np.array(result["paths"]["I"])[:, -1] == 0)
    for level, band in result["quantiles"]["R"].items():
        assert (every == band).any(axis=0).all()
        error = np.sqrt(float(level) * (1 - float(level)) / 1000)
        assert (every < band).mean(axis=0).max() < float(level) + error
        assert (every <= band).mean(axis=0).min() > float(level) - error


@pytest.mark.parametrize(("beta", "first", "has_two"), [(0.2, 10, False), (0.5, 1, True)])
def test_two_outcomes_are_noted_only_where_a_gap_lies_between_them(beta, first, has_two):
    rates = {"parameters": {"beta": beta, "gamma": 0.25}, "initial": {"I": first}}
    result = simulated(SIR | rates | {"population": 100, "horizon": 300, "stochastic": {}})
    assert 0.2 < result["derived"]["major_outbreak_probability"] < 0.8
    assert (("two_outcomes", None) in warning_codes(result)) == has_two


def test_a_step_that_is_far_too_long_is_a_caution_whose_patch_mends_it():
    request = SIR | {"population": 1e4, "parameters": {"beta": 4, "gamma": 2}, "initial": {"I": 9}, "horizon": 30}
    result = simulated(request := request | {"stochastic": {"step": 1, "runs": 10}})
    assert (result["warnings"][0]["code"], result["warnings"][0]["severity"]) == ("coarse_step", "caution")
    assert simulated(with_its_patches(request, result))["derived"]["R0"] == pytest.approx(2, rel=0.1)
