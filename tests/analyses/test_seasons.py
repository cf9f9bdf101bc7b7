"""`auto` on series with seasons, on levels and rates, on related series, and on first reports."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epifit
from epifit.models.forecasting.pooled.learned import learned
from epifit.models.forecasting.pooled.panel import WEEKS_A_YEAR, Habit, Panel
from epifit.models.forecasting.pooled.signals import signals_of
from tests.support.cases import shared_text
from tests.support.requests import computed, forecasted, warning_codes
from tests.support.seasons import made_up, weekly_data

DATES, COUNTS = made_up()
DAYS = [str(np.datetime64("2024-01-01") + day) for day in range(140)]


def auto(data, horizon=28, **fields):
    return forecasted({"fit": {"data": data, "seed": 1, **fields}, "horizon": horizon})


def medians(result, name="new_admissions"):
    return np.array(result["weekly"]["series"][name]["median"])


def test_no_signal_depends_on_a_later_week():
    weeks, origins = learned()["weeks"], (np.arange(6), np.full(6, 150))

    def signals(length):
        panel = Panel(COUNTS[:, :length] * 1.0, np.ones(6, bool), WEEKS_A_YEAR, length / WEEKS_A_YEAR, Habit.UNKNOWN)
        return signals_of(panel, weeks.wave, weeks.horizons, *origins)

    then, now = signals(151), signals(200)
    assert then.state == pytest.approx(now.state, abs=1e-4)
    assert then.guides == pytest.approx(now.guides, abs=1e-4)


@pytest.mark.parametrize("peak_week", [2, 15, 28, 41])
def test_a_season_at_any_time_of_year_is_learned_from_the_data(peak_week):
    peak = peak_week + 209
    dates, (counts,) = made_up(peak_week, 1, peak + 12, shared=0.01, own=0.01)
    result = auto(weekly_data(dates[: peak - 5], new_admissions=counts[: peak - 5]), horizon=112)
    assert medians(result)[:4] == pytest.approx(counts[peak - 5 : peak - 1], rel=0.17)
    assert medians(result) == pytest.approx(counts[peak - 5 : peak + 11], rel=0.35)
    season, rises = result["summary"]["seasons"]["new_admissions"], result["summary"]["rises"]["new_admissions"]
    assert season["peak_week"]["value"] == pytest.approx(6 * 7, abs=14)
    assert season["peak_height"]["low"] < counts[peak - 5 :].max() < season["peak_height"]["high"]
    assert (sum(season["periods"]["chances"]), season["chance_past"] < 0.1) == (pytest.approx(1), True)
    assert rises["chances"][1] > 0.75 > 0.35 > rises["chances"][-1]


def test_a_peak_that_is_past_is_that_which_was_reported():
    dates, (counts,) = made_up(2, 1, 172, shared=0.01, own=0.01)
    season = auto(weekly_data(dates, new_admissions=counts))["summary"]["seasons"]["new_admissions"]
    highest = 150 + counts[150:].argmax()
    assert (season["peak_week"]["dates"][0], season["peak_height"]["value"]) == (dates[highest], counts[highest])
    assert season["chance_past"] > 0.95


def test_noise_has_no_season_and_its_intervals_cover():
    counts = np.random.default_rng(0).poisson(50, 200)
    assert auto(weekly_data(DATES, new_cases=counts))["summary"]["seasons"] == {}
    request = {"fit": {"data": weekly_data(DATES, new_cases=counts), "seed": 1}, "origins": 25}
    scores = computed("backtest", request)["scores"][0]
    assert scores["model"]["coverage_95"] > 0.9
    assert scores["relative_wis"] < 0.9


def test_months_with_a_rainy_season():
    months = np.arange(np.datetime64("2015-02"), np.datetime64("2023-02")).astype("datetime64[D]") - 1
    counts = np.random.default_rng(0).poisson(400 * np.exp(1.5 * np.cos(2 * np.pi * (np.arange(100) - 2) / 12)))
    data = {"dates": [str(month) for month in months], "period": "month", "series": {"new_cases": counts[:96].tolist()}}
    result = auto(data, horizon=121, disease="dengue")
    assert result["periods"]["series"]["new_cases"]["median"] == pytest.approx(counts[96:], rel=0.3)
    assert result["summary"]["seasons"]["new_cases"]["peak_week"]["dates"][0] == "2023-03-31"


def test_a_rate_is_forecast_alike_in_any_unit_and_uses_up_nobody():
    small, large = (auto(weekly_data(DATES, ili_rate=COUNTS[0] * unit), population=50) for unit in (1.3e-5, 1.3))
    assert medians(small, "ili_rate") * 1e5 == pytest.approx(medians(large, "ili_rate"), rel=1e-4)
    assert list(large["series"]) == ["ili_rate"]
    assert medians(large, "ili_rate")[0] == pytest.approx(1.3 * COUNTS[0, -1], rel=0.3)


@pytest.mark.parametrize(("name", "most"), [("percent_positive", 100), ("share_of_beds", 1)])
def test_a_percentage_stays_one(name, most):
    result = auto(weekly_data(DATES[:12], **{name: most * np.linspace(0.2, 0.97, 12)}))
    assert max(result["series"][name]["quantiles"]["0.99"]) == most


def test_daily_beds_go_on_from_their_last_day():
    beds = np.round(500 * np.exp(0.02 * np.arange(len(DAYS))))
    fan = auto({"dates": DAYS, "series": {"beds": beds.tolist()}})["series"]["beds"]
    assert fan["median"][:3] == pytest.approx(beds[-1] * np.exp(0.02 * np.arange(1, 4)), rel=0.03)
    assert (np.diff(fan["median"][:7]) > 0).all()
    assert fan["quantiles"]["0.975"][0] / fan["quantiles"]["0.025"][0] < 1.15


def test_a_series_learns_to_follow_one_that_leads_it():
    dates, (counts,) = made_up(regions=1, shared=0.25)
    fits = [weekly_data(dates[2:], new_visits=counts[:-2], **more) for more in ({}, {"new_searches": counts[2:]})]
    results = [computed("backtest", {"fit": {"data": data, "seed": 1}, "origins": 20, "horizon": 14}) for data in fits]
    alone, led = (next(s for s in each["scores"] if s["series"] == "new_visits")["model"] for each in results)
    assert led["log_wis"] < 0.7 * alone["log_wis"]


def test_a_series_that_cannot_be_used_is_left_out_and_does_not_refuse_the_rest():
    result = auto(weekly_data(DATES, new_cases=COUNTS[0], degrees=COUNTS[1] - 300, beds=[None] * 200))
    assert list(result["series"]) == ["new_cases", "total_cases"]
    assert {("series_unused", "degrees"), ("series_unused", "beds")} <= warning_codes(result)


@pytest.mark.parametrize("name", ["new_admissions", "ili_rate"])
def test_first_reports_that_fall_short_are_made_up_for(name):
    values = np.full(60, 1000.0)
    values[-4:] = np.round(1000 * 0.7 ** np.array([0.09, 0.14, 0.28, 1]))
    data = weekly_data(DATES[:60], **{name: values})
    corrected = auto(data | {"first_reported": {name: [700] * 60}}, disease="dengue")
    assert medians(corrected, name)[0] == pytest.approx(1000, rel=0.1)
    assert medians(auto(data | {"incomplete": {"days": 0}}, disease="dengue"), name)[0] < 800
    assert ("incomplete_corrected", name) in warning_codes(corrected)


def test_first_reports_serve_a_named_model_too():
    cases = np.round(100 * 1.05 ** np.arange(60))
    reported = np.round(cases * 0.6 ** ((1 + np.arange(60)[::-1] / 1.5) ** -1.5))
    data = {"dates": DAYS[:60], "series": {"new_cases": reported.tolist()}}
    first = {"first_reported": {"new_cases": np.round(0.6 * cases).tolist()}}
    growth = computed("rt", {"data": data | first, "disease": "influenza"})["growth_rate"]["value"][-1]
    assert growth == pytest.approx(np.log(1.05), abs=0.01)


@pytest.mark.parametrize(
    ("first", "pointer", "code"),
    [({"new_case": [1] * 200}, "new_case", "unknown_series"), ({"new_cases": [1]}, "new_cases", "unequal_lengths")],
)
def test_faults_in_first_reports_are_located(first, pointer, code):
    with pytest.raises(epifit.RequestError) as caught:
        auto(weekly_data(DATES, new_cases=COUNTS[0]) | {"first_reported": first})
    assert (caught.value.pointer, caught.value.code) == (f"/fit/data/first_reported/{pointer}", code)


VALUES = st.one_of(st.none(), st.just(0), st.integers(-5, 200), st.integers(0, 10**12), st.floats(0, 1))


@settings(max_examples=120)
@given(
    st.lists(st.lists(VALUES, min_size=2, max_size=40), min_size=1, max_size=3),
    st.sampled_from([1, 3, 7, 14, 30, 365]),
    st.sampled_from([["new_cases"], ["beds"], ["total_cases", "rate"], ["new_admissions", "new_deaths", "icu"]]),
    st.sampled_from([None, "influenza"]),
    st.booleans(),
    st.integers(1, 80),
)
def test_any_reports_are_refused_or_give_ordered_quantiles(columns, spacing, names, disease, has_period, horizon):
    def data(values):
        dates = [str(np.datetime64("2001-01-06") + spacing * row) for row in range(len(values))]
        series = {name: values[shift:] + values[:shift] for shift, name in enumerate(names)}
        return {"dates": dates, "series": series} | (
            {"period": spacing, "first_reported": {names[0]: values[::-1]}} if has_period else {}
        )

    regions = {str(index): {"data": data(values)} for index, values in enumerate(columns)}
    fit = {"regions": regions} if len(regions) > 1 else regions["0"]
    try:
        result = forecasted({"fit": fit | {"disease": disease, "seed": 1}, "horizon": horizon})
    except epifit.RequestError:
        return
    for own in (result, *(region for region in result["regions"].values() if "error" not in region)):
        for fan in own["series"].values():
            table = np.array(list(fan["quantiles"].values()))
            assert table.shape[1] == horizon
            assert (table >= 0).all()
            assert (np.diff(table, axis=0) >= 0).all()


def test_a_low_positivity_may_pass_one_percent():
    result = auto(weekly_data(DATES[:12], positivity=0.95 * 1.2 ** np.arange(-11, 1)))
    assert medians(result, "positivity")[1] > 1


def test_zeros_among_first_reports_are_taken_as_not_known():
    data = weekly_data(DATES, new_admissions=COUNTS[0])
    assert auto(data | {"first_reported": {"new_admissions": [0] * 200}}) == auto(data)


def test_a_pause_near_the_record_leaves_the_upper_tail_within_reason():
    data = epifit.read(
        shared_text("data/as-published/cdc_ilinet.csv").encode(), series={"ili_percent": "% WEIGHTED ILI"}, weeks="mmwr"
    )
    fan = epifit.forecast(data.select(end="2025-01-18"), disease="influenza", seed=1).weekly.series["ili_percent"]
    assert data.select(start="2025-01-24").series["ili_percent"][0] < fan.quantiles[0.975][0] < 10


def test_zeros_after_a_burst_are_real_where_such_weeks_are_common():
    result = auto(weekly_data(DATES[:16], new_cases=[4, 0, 0, 30, 2, 0, 0, 0, 12, 0, 0, 37, 24, 0, 0, 0]))
    assert (medians(result, "new_cases")[0] < 4, result["warnings"]) == (True, [])
