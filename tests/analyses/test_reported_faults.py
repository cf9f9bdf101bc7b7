"""Made-up requests in `tests/reports` on which the first release was confidently wrong."""

import json
from pathlib import Path

import numpy as np
import pytest

import epifit
from epifit.models.notices import patched
from tests.support.requests import fitted, forecasted, simulated, warning_codes, with_its_patches
from tests.support.waves import is_close


def report(name):
    return json.loads((Path(__file__).parents[1] / "reports" / f"{name}.json").read_text())


def codes(result):
    return {code for code, _ in warning_codes(result)}


@pytest.mark.parametrize(
    ("name", "code", "words"),
    [
        ("default_sir", "wrong_scale", "271 times too high"),
        ("everyone_infected", "nearly_all_infected", "100% of the population"),
        ("nobody_infected_fit", "nobody_infected", "Nobody is infected"),
        ("tiny_outbreak", "start_above_reports", "2,000 people infected"),
        ("varying_explodes_at_end", "runs_away", "on no evidence"),
    ],
)
def test_a_wrong_fit_has_one_error_whose_patch_leads_to_the_default_fit(name, code, words):
    result = fitted(request := report(name))
    first, *others = result["warnings"]
    assert (first["severity"], code in (first["code"], *first["related"]), words in first["message"]) == (
        "error",
        True,
        True,
    )
    assert sum(warning["severity"] != "note" for warning in others) <= 1
    mended = fitted(with_its_patches(request, result))
    assert mended["choice"]
    assert all(warning["severity"] != "error" for warning in mended["warnings"])


def test_the_patched_fit_has_the_true_r0_and_attack_rate():
    request = report("everyone_infected") | {"disease": {"generation_time": {"mean": 7, "sd": 5}}}
    result = fitted(patched(request, fitted(request)["warnings"][0]["patch"]))
    assert is_close(request, result)
    assert result["derived"]["R0"]["value"] == pytest.approx(2.8, rel=0.15)
    assert result["derived"]["attack_rate"]["value"] == pytest.approx(0.0037, rel=0.05)


def test_where_growth_is_certain_r0_is_above_1():
    derived = fitted(report("r0_interval"))["derived"]
    assert (derived["growth_rate"]["low"] > 0, derived["R0"]["low"] > 1) == (True, True)


def test_imports_before_a_wave_get_a_patch_that_starts_after_them():
    request = report("imports_before_wave")
    r0 = fitted(with_its_patches(request, fitted(request)))["derived"]["R0"]
    assert [r0["low"], r0["high"]] == pytest.approx([2.21, 2.29], abs=0.02)


def test_a_varying_models_r0_is_that_of_the_early_growth():
    assert fitted(report("varying_r0_first_row"))["derived"]["R0"]["value"] == pytest.approx(2.8, rel=0.15)


def test_a_scenario_on_a_baseline_that_misses_is_an_error_and_the_patch_averts_the_truth():
    result = forecasted(request := report("scenario_averts_nothing"))
    assert {each["code"]: each["severity"] for each in result["warnings"]}["baseline_misses_reports"] == "error"
    averted = forecasted(with_its_patches(request, result))["scenarios"]["cut30"]["averted"]["cases"]
    assert averted["low"] < 10_600 < averted["high"]


def test_the_default_forecast_takes_a_scenario():
    result = forecasted(report("auto_scenario") | {"seed": 1})
    totals = [each["summary"]["totals"]["total_cases"]["value"] for each in (result, result["scenarios"]["cut30"])]
    assert result["scenarios"]["cut30"]["averted"]["cases"]["value"] == pytest.approx(totals[0] - totals[1], rel=0.1)


def test_the_default_forecast_states_its_generation_time_and_takes_another():
    request = report("no_generation_time")
    with pytest.raises(epifit.RequestError, match=r'"disease": ."generation_time"'):
        forecasted(request)
    usual = forecasted(patched(request, {"fit": {"generation_time": None}}))["fit"]
    longer = {"generation_time": None, "disease": {"generation_time": {"mean": 15, "sd": 0}}}
    own = forecasted(patched(request, {"fit": longer}))["fit"]
    assert (usual["generation_time"]["mean"], own["generation_time"]["mean"]) == pytest.approx((5, 15), abs=0.1)
    # The cases grow by 3% a day.
    assert own["rt"]["value"] == pytest.approx(1.03**15, rel=0.05)


def test_a_compartment_that_people_leave_is_no_running_total_whatever_its_name():
    assert fitted(report("compartment_named_d"))["warnings"] == []


def test_totals_sent_as_counts_are_renamed_by_their_patch():
    request = report("everyone_infected")
    counts = request["data"]["series"]["new_cases"]
    request = {
        "data": request["data"] | {"series": {"new_cases": [sum(counts[: day + 1]) for day in range(len(counts))]}}
    }
    assert "totals_sent_as_counts" in codes(result := fitted(request))
    assert list(fitted(with_its_patches(request, result))["fitted"]["series"]) == ["total_cases"]


def test_a_patch_keeps_a_known_fraction_and_is_not_offered_where_a_scenario_needs_the_model():
    request = report("default_sir") | {"reporting": {"new_cases": {"fraction": 0.5, "delay": 2}}}
    assert with_its_patches(request, fitted(request))["reporting"] == {"new_cases": {"fraction": 0.5}}
    changed = {"fit": report("default_sir"), "scenarios": {"s": {"parameters": {"beta": 0.1}}}}
    assert with_its_patches(changed, forecasted(changed)) == changed


@pytest.mark.parametrize("change", [2, 5, 7])
def test_r0_is_of_the_piece_before_an_early_change(change):
    model = {
        "model": "seir",
        "population": 1e6,
        "parameters": {"sigma": 0.3, "gamma": 0.3},
        "initial": {"E": 200, "I": 100},
    }
    truth = simulated(model | {"varying": {"beta": {"days": [change], "values": [1.2, 0.1]}}, "horizon": 35})
    data = {"times": truth["times"], "series": {"new_cases": [None, *np.round(truth["series"]["new_cases"][1:])]}}
    result = fitted(model | {"data": data, "varying": {"beta": {"days": [change]}}, "seed": 1})
    assert result["derived"]["R0"]["value"] == pytest.approx(4, rel=0.05)
