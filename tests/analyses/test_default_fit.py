import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epifit
from epifit.models.analyses.examples import SCHOOL_FIT
from epifit.models.data.cleaning.conserving import conserved
from epifit.models.data.cleaning.settings import Cleaning
from epifit.models.data.reported import ReportedData
from tests.support.cases import SHARED, shared_text
from tests.support.requests import computed, fitted, forecasted, timeless, warning_codes
from tests.support.waves import PAST, chances, dates, grave_warnings, is_close, is_plausible, random_wave, wave

LOCKDOWN = wave(np.where(np.arange(110) < 28, 2.2, 0.8), np.random.default_rng(1), level=10)
REQUEST = LOCKDOWN.request | {"population": 1e7, "seed": 1}
CUT = {"cut": {"transmission": 0.7}}


def with_series(**series):
    return REQUEST | {"data": REQUEST["data"] | {"series": {name: values.tolist() for name, values in series.items()}}}


def following(mean, shares, seed=0):
    """Counts that follow the infections after so many days."""
    means = np.convolve(LOCKDOWN.infections, chances(mean, mean / 3))[PAST : len(LOCKDOWN.infections)] * shares
    return np.random.default_rng(seed).poisson(means)


def test_real_outbreaks_get_a_close_and_plausible_fit_with_few_warnings():
    shared_text("cases/outbreaks/covid_moscow.json")
    requests = [json.loads(path.read_text()) for path in SHARED.glob("cases/outbreaks/*.json")]
    pairs = [(request, fitted(request)) for request in requests]
    assert sum(is_close(*pair) and is_plausible(*pair) and len(grave_warnings(pair[1])) <= 3 for pair in pairs) >= 20


def test_r0_is_that_of_the_early_growth_and_the_request_repeats_the_fit():
    fit = epifit.fit(**REQUEST)
    assert (fit.model, fit.request["model"], fit.warnings) == ("renewal", "renewal", [])
    assert fit.derived["R0"].value == pytest.approx(2.2, rel=0.1)
    assert fit.derived["rt_now"].low < 0.8 < fit.derived["rt_now"].high
    assert fit.derived["attack_rate"].value == pytest.approx(LOCKDOWN.infections[PAST:].sum() / 1e7, rel=0.05)
    assert fit.weekdays["new_cases"] == pytest.approx([1.2, 1.25, 1.15, 1.1, 1, 0.7, 0.6], abs=0.1)
    assert timeless(fitted(fit.request)) == timeless(fit.to_dict())


def test_imports_before_the_wave_neither_set_r0_nor_the_start():
    trickle = np.random.default_rng(3).poisson(0.1, 70)
    result = fitted(
        REQUEST
        | {"data": {"dates": dates(180), "series": {"new_cases": [*trickle.tolist(), *LOCKDOWN.reports.tolist()]}}}
    )
    assert dates(180)[63] <= result["choice"]["start"] <= dates(180)[71]
    assert result["derived"]["R0"]["value"] == pytest.approx(2.2, rel=0.15)


def test_deaths_and_admissions_follow_at_a_lag_and_a_ratio_that_are_found():
    fatality = np.linspace(0.06, 0.02, 110)
    result = fitted(
        with_series(new_cases=LOCKDOWN.reports, new_deaths=following(20, fatality), new_admissions=following(11, 0.2))
    )
    means = {name: np.arange(len(own["delays"])) @ own["delays"] for name, own in result["renewal"]["series"].items()}
    assert means == pytest.approx({"new_cases": 6, "new_admissions": 11, "new_deaths": 20}, abs=3)
    assert result["fitted"]["varying"]["new_deaths.ratio"][40:100] == pytest.approx(fatality[40:100], rel=0.25)
    assert result["parameters"]["new_admissions.ratio"]["value"] == pytest.approx(0.2, rel=0.2)


@pytest.mark.parametrize("name", ["new_deaths", "new_admissions", "active"])
def test_any_one_series_gives_r0_and_a_forecast(name):
    fit = epifit.fit(**with_series(**{name: following(8, 5) if name == "active" else following(6, 0.3)}))
    assert fit.derived["R0"].value == pytest.approx(2.2, rel=0.2)
    assert fit.forecast(horizon=7).series[name].median[0] == pytest.approx(fit.fitted.series[name][-1], rel=0.3)


@pytest.mark.parametrize("disease", ["influenza", None])
def test_a_closed_school_gets_constant_rates(disease):
    fit = epifit.fit(SCHOOL_FIT["data"], population=763, disease=disease, seed=1)
    assert (fit.model, 3 < fit.derived["R0"].value < 4.5) == ("sir", True)
    assert "constant rates" in fit.choice.reasons[0]
    assert fit.forecast(horizon=3).fit.parameters == fit.parameters
    assert epifit.fit(SCHOOL_FIT["data"], "renewal", population=763).model == "renewal"


def school_days(name, days):
    return {"dates": SCHOOL_FIT["data"]["dates"][:days], "series": {name: SCHOOL_FIT["data"]["series"]["I"][:days]}}


@pytest.mark.parametrize("name", ["active", "new_cases"])
@pytest.mark.parametrize("days", [8, 9, 11, 14])
def test_a_short_and_sharp_wave_is_not_taken_for_noise_about_growth(name, days):
    data = school_days(name, days)
    fit = epifit.fit(data, disease="influenza", seed=1)
    assert fit.goodness.series[name].r_squared > 0.9
    assert fit.derived["rt_now"].value < 1
    assert fit.forecast(horizon=5).series[name].median[-1] < data["series"][name][-1] / 2


@pytest.mark.parametrize("days", [8, 11, 14])
def test_a_wave_too_quick_for_the_generation_time_is_an_error(days):
    (miss,) = (own for own in epifit.fit(school_days("active", days)).warnings if own.code == "poor_fit")
    assert miss.severity == "error"
    assert "too quick for a generation time of 5 days" in miss.message


def test_a_wave_that_measures_ended_is_not_put_down_to_immunity():
    assert fitted(REQUEST | {"population": 6 * LOCKDOWN.reports.sum()})["model"] == "renewal"


def test_without_a_disease_it_says_what_it_assumed():
    result = fitted({"data": REQUEST["data"]})
    assert ("disease_assumed", None) in warning_codes(result)
    assert result["derived"]["generation_time"]["value"] == pytest.approx(5, rel=0.01)


def test_batches_a_backlog_and_a_falling_total_keep_the_total_and_rt():
    reports = LOCKDOWN.reports.copy()
    for saturday in range(5, 100, 7):
        reports[saturday : saturday + 3] = 0, 0, reports[saturday : saturday + 3].sum()
    reports[[59, 80]] += 15_000, -3_000
    result = fitted(with_series(total_cases=reports.cumsum()))
    assert {code for code, _ in warning_codes(result)} == {"unreported_zeros", "dump", "negative_counts"}
    assert result["fitted"]["series"]["total_cases"][-1] == pytest.approx(reports.sum(), rel=0.03)
    assert result["rt"]["value"][45:100] == pytest.approx([0.8] * 55, abs=0.12)


COUNTS = st.lists(st.one_of(st.just(0), st.integers(0, 60), st.integers(-300, 5000)), min_size=4, max_size=50)


@given(COUNTS)
def test_corrections_keep_a_total_that_never_falls_below_its_start(counts):
    totals = np.maximum(np.cumsum([0, *counts, 7]), 0) + np.arange(len(counts) + 2) // (len(counts) + 1) * 400
    data = ReportedData(dates=dates(len(totals)), series={"total_cases": totals.tolist()}).table()
    kept, revisions, *_ = conserved(data, "total_cases", Cleaning().completed(True))
    assert kept.values.min() >= 0
    assert (
        kept.values @ revisions[kept.rows] == pytest.approx(totals[-1])
        or (kept.rows - kept.since).sum() < len(totals) - 1
    )


@settings(max_examples=40)
@given(COUNTS, st.sampled_from([1, 7]), st.sampled_from([1, 1e-4, 1e9]), st.sampled_from(["influenza", "ebola"]))
def test_any_counts_give_a_fit_and_a_forecast_or_a_refusal(counts, spacing, scale, disease):
    data = {
        "times": list(range(0, spacing * len(counts), spacing)),
        "series": {"new_cases": [scale * c for c in counts]},
    }
    request = {"fit": {"model": "renewal", "data": data, "disease": disease, "seed": 1}, "horizon": 5}
    try:
        result = forecasted(request)
    except epifit.RequestError as refusal:
        assert refusal.code == "nothing_to_score"  # noqa: PT017
    else:
        band = result["fit"]["rt"]
        assert np.all(np.diff([band["low"], band["value"], band["high"]], axis=0) >= 0)
        assert min(result["series"]["new_cases"]["quantiles"]["0.01"]) >= 0


def test_a_forecast_starts_from_the_reports_widens_and_comes_from_the_kept_draws():
    fit = epifit.fit(**REQUEST)
    weeks = fit.forecast(horizon=56, week_ends="friday").weekly.series["new_cases"]
    assert weeks.quantiles[0.025][0] < LOCKDOWN.expected_ahead(7, 1) < weeks.quantiles[0.975][0]
    assert np.all(np.diff(weeks.quantiles[0.975][:5] / weeks.quantiles[0.025][:5]) > 0)
    assert forecasted({"fit": fit.request})["series"] == fit.forecast().to_dict()["series"]


@pytest.mark.parametrize("model", ["auto", "mechanistic"])
def test_a_cut_averts_the_true_number_within_the_interval(model):
    covered = []
    for outbreak in map(random_wave, range(10)):
        found = forecasted({"fit": outbreak.request | {"model": model, "seed": 1}, "scenarios": CUT})["scenarios"][
            "cut"
        ]
        truth = outbreak.expected_ahead(28, 1) - outbreak.expected_ahead(28, 0.7)
        covered.append(found["averted"]["cases"]["low"] <= truth <= found["averted"]["cases"]["high"])
    assert sum(covered) >= 9


@pytest.mark.parametrize("model", ["auto", "mechanistic"])
def test_a_scenario_acts_after_the_delay_by_the_renewal_equations_share(model):
    steady = wave(np.ones(100), np.random.default_rng(1), level=5000, dispersion=500, weekdays=0)
    scenarios = CUT | {"none": {}, "vaccine": {"vaccinate": {"per_day": 1e9, "efficacy": 1}}}
    result = forecasted(
        {"fit": steady.request | {"model": model, "population": 1e9, "seed": 1}, "scenarios": scenarios}
    )
    baseline = np.array(result["series"]["new_cases"]["median"])
    shares = {
        name: np.array(each["series"]["new_cases"]["median"]) / baseline for name, each in result["scenarios"].items()
    }
    for name, factor in (("cut", 0.7), ("none", 1), ("vaccine", 0)):
        last = steady.expected_ahead(28, factor) - steady.expected_ahead(27, factor)
        assert shares[name][[0, -1]] == pytest.approx([1, last / steady.infections[-9:].mean()], abs=0.03)


def test_a_policy_on_the_default_fit_does_as_a_scenario_what_it_promises():
    rising = wave(np.full(50, 1.4), np.random.default_rng(1), level=50, dispersion=300).request | {"seed": 1}
    asked = {"fit": rising, "series": "active", "capacity": 25_000, "horizon": 40}
    best = computed("policy", asked)["best"]
    change = {"start": best["start"], "days": best["days"], "transmission": 1 - best["strength"]}
    threshold = [{"series": "active", "level": 25_000}]
    ahead = forecasted(
        {"fit": rising | {"model": "mechanistic"}, "horizon": 40, "scenarios": {"s": change}, "thresholds": threshold}
    )
    assert ahead["summary"]["crossings"][0]["chance"] > 0.8
    assert ahead["scenarios"]["s"]["summary"]["crossings"][0]["chance"] == pytest.approx(0.1, abs=0.06)


@pytest.mark.parametrize(
    ("kind", "request_", "pointer"),
    [
        ("fit", REQUEST | {"parameters": {"beta": 1}}, "/parameters"),
        ("fit", REQUEST | {"loss": {"kind": "sse"}}, "/loss"),
        ("fit", REQUEST | {"reporting": {"new_cases": {"fraction": {"min": 0.1, "max": 1}}}}, "/reporting/new_cases"),
        ("fit", REQUEST | {"population": 100}, "/data/series/new_cases/"),
        ("profile", {"fit": REQUEST}, "/fit"),
        ("policy", {"fit": REQUEST, "capacity": 1, "parameter": "beta"}, "/parameter"),
        (
            "forecast",
            {"fit": LOCKDOWN.request, "scenarios": {"s": {"vaccinate": {"per_day": 1}}}},
            "/scenarios/s/vaccinate",
        ),
    ],
)
def test_what_needs_a_named_model_is_refused(kind, request_, pointer):
    with pytest.raises(epifit.RequestError) as refusal:
        epifit.run(kind, **request_)
    assert refusal.value.pointer.startswith(pointer)


def test_a_missed_day_in_the_last_week_changes_little():
    reports = LOCKDOWN.reports[:63].copy()
    whole = fitted(REQUEST | {"data": {"dates": dates(63), "series": {"new_cases": reports.tolist()}}})
    reports[-6:-4] = 0, reports[-6:-4].sum()
    missed = fitted(REQUEST | {"data": {"dates": dates(63), "series": {"new_cases": reports.tolist()}}})
    assert missed["derived"]["rt_now"] == pytest.approx(whole["derived"]["rt_now"], rel=0.1)


@pytest.mark.parametrize("zeros", [3, 30])
def test_zeros_before_reporting_began_are_no_quiet_time(zeros):
    steady = wave(np.ones(120), np.random.default_rng(1), level=9000)
    steady.reports[: zeros + 1] = [0] * zeros + [steady.reports[max(zeros - 3, 0) : zeros + 1].sum()]
    assert fitted(steady.request)["rt"]["value"] == pytest.approx([1] * 120, abs=0.12)


def test_a_rise_in_the_middle_of_an_epidemic_gives_no_critical_coverage():
    result = fitted(wave(np.full(60, 1.2), np.random.default_rng(1), level=5000).request)
    assert (warning_codes(result), "critical_coverage" in result["derived"]) == ({("r0_not_basic", "R0")}, False)


def test_more_infections_than_people_are_pointed_out():
    result = fitted(REQUEST | {"model": "renewal", "reporting": {"new_cases": {"fraction": 0.003}}})
    assert ("nearly_all_infected", "attack_rate") in warning_codes(result)


def test_a_column_of_admissions_is_read_and_fitted():
    table = {"date": dates(110), "cases": LOCKDOWN.reports, "hospital admissions": following(11, 0.2)}
    assert list(epifit.fit(table, disease="covid19").fitted.series) == ["new_cases", "new_admissions"]
