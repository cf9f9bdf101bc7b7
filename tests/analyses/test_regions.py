"""Regions that are forecast and backtested together."""

import csv
import io

import numpy as np
import pandas as pd
import pytest

import epifit
from epifit.models.forecasting.scores import HUB_LEVELS, score
from tests.support.requests import computed, forecasted, warning_codes
from tests.support.seasons import NATION, made_up, regions_of, rounds, targets, weekly_data

DATES, COUNTS = made_up()
REGIONS = regions_of(DATES, COUNTS)


def together(regions, **fields):
    return forecasted({"fit": {"regions": regions, "seed": 1}, **fields})


def quantile(result, level, name="new_admissions"):
    return np.array(result["weekly"]["series"][name]["quantiles"][str(level)])


def width(result):
    return quantile(result, 0.975) - quantile(result, 0.025)


@pytest.mark.parametrize(("shared", "own", "least", "most"), [(0.15, 0.01, 0.85, 1), (0.0, 0.15, 0.25, 0.55)])
def test_the_sum_is_as_unsure_as_the_regions_shared_errors_make_it(shared, own, least, most):
    result = together(regions_of(*made_up(regions=12, shared=shared, own=own)))
    regions = result["regions"].values()
    assert least < width(result)[-1] / sum(map(width, regions))[-1] < most
    assert quantile(result, 0.5) == pytest.approx(sum(quantile(each, 0.5) for each in regions), rel=0.1)


def test_a_small_region_follows_the_others_growth():
    flat, rising = (np.full((8, 30), 1000.0) for _ in range(2))
    rising[:, -3:] *= [1.3, 1.7, 2.2]
    small = np.random.default_rng(0).poisson(6, 30)
    low, high = (together(regions_of(DATES[:30], [small, *others]))["regions"]["01"] for others in (flat, rising))
    assert quantile(high, 0.5)[1] > 1.4 * quantile(low, 0.5)[1]


def test_a_regions_numbers_do_not_depend_on_its_place():
    first, last = (together(regions)["regions"]["02"] for regions in (REGIONS, dict(reversed(REGIONS.items()))))
    assert quantile(first, 0.9) == pytest.approx(quantile(last, 0.9), rel=0.002)


@pytest.mark.parametrize(
    ("data", "code"),
    [
        (weekly_data(DATES, new_admissions=[None] * 200), "unknown_series"),
        (weekly_data(DATES[:1], new_admissions=[3]), "too_few_rows"),
        (weekly_data(DATES, new_admissions=[1, 2]), "unequal_lengths"),
        (weekly_data(DATES[:150], new_admissions=COUNTS[0, :150]), "out_of_range"),
        (weekly_data([*DATES[:-1], "2034-10-28"], new_admissions=COUNTS[0]), "out_of_range"),
        ({"times": [1, 2, 3, 4], "series": {"new_admissions": [1, 2, 3, 4]}}, "dates_or_times"),
    ],
)
def test_a_region_with_unusable_data_fails_alone(data, code):
    result = together({"a/b": {"data": data}} | REGIONS)
    error = result["regions"].pop("a/b")["error"]
    assert (error["code"], error["detail"].startswith("/fit/regions/a~1b/data")) == (code, True)
    assert (result["regions"], result["summed"]) == (together(REGIONS)["regions"], list(REGIONS))
    assert ("region_failed", "a/b") in warning_codes(result)


def test_a_late_region_is_forecast_for_the_same_weeks_and_less_surely():
    late = together(REGIONS | {"01": {"data": weekly_data(DATES[:-2], new_admissions=COUNTS[0, :-2])}})
    own, timely = late["regions"]["01"], together(REGIONS)["regions"]["01"]
    assert ("region_late", "01") in warning_codes(late)
    assert late["fit"]["fitted"]["series"]["new_admissions"][-3:] == [pytest.approx(COUNTS[:, -3].sum()), None, None]
    assert (own["weekly"]["dates"], late["summed"]) == (timely["weekly"]["dates"], list(REGIONS))
    assert width(own)[0] / quantile(own, 0.5)[0] > 1.2 * width(timely)[0] / quantile(timely, 0.5)[0]


def test_a_region_with_other_weeks_is_forecast_but_not_added():
    sundays = [str(np.datetime64(date) + 1) for date in DATES]
    result = together(REGIONS | {"x": {"data": weekly_data(sundays, new_admissions=COUNTS[0])}})
    assert (result["summed"], ("region_not_summed", "x") in warning_codes(result)) == (list(REGIONS), True)
    assert quantile(result["regions"]["x"], 0.5) == pytest.approx(quantile(result["regions"]["01"], 0.5), rel=0.1)


def test_a_nation_among_its_regions_is_their_sum_and_is_not_added_again():
    result = together(REGIONS | {"all": {"data": weekly_data(DATES, new_admissions=COUNTS.sum(axis=0))}})
    assert (result["regions"]["all"]["weekly"], result["summed"]) == (result["weekly"], list(REGIONS))


def test_rates_are_averaged_by_population():
    regions = {
        name: {"population": people, "data": weekly_data(DATES[:40], ili_rate=np.full(40, rate))}
        for name, people, rate in (("a", 9e6, 10), ("b", 1e6, 110))
    }
    assert quantile(together(regions), 0.5, "ili_rate")[0] == pytest.approx(20, rel=0.1)


def test_a_scenario_is_summed_too():
    result = together(REGIONS, scenarios={"masks": {"transmission": 0.8}})
    averted = [own["scenarios"]["masks"]["averted"]["admissions"]["value"] for own in result["regions"].values()]
    assert min(averted) > 0
    assert result["scenarios"]["masks"]["averted"]["admissions"]["value"] == pytest.approx(sum(averted), rel=0.1)


@pytest.mark.parametrize(
    ("request_", "pointer", "code"),
    [
        ({"fit": {"regions": {}}}, "/fit/regions", "too_short"),
        ({"fit": {"regions": REGIONS, "model": "sir"}}, "/fit/regions/01/population", "missing"),
        ({"fit": {"regions": REGIONS, "population": 5}}, "/fit/population", "not_applicable"),
        ({"fit": {"regions": regions_of(DATES[:1], [[1]])}}, "/fit/regions/01/data/dates", "too_few_rows"),
        (
            {"fit": {"regions": REGIONS}, "scenarios": {"v": {"vaccinate": {"per_day": 5}}}},
            "/scenarios/v",
            "not_applicable",
        ),
    ],
)
def test_faults_are_located(request_, pointer, code):
    with pytest.raises(epifit.RequestError) as caught:
        forecasted(request_)
    assert (caught.value.pointer, caught.value.code) == (pointer, code)


def test_frames_and_files_with_regions_from_python():
    frames = {
        name: pd.DataFrame({"date": DATES, "new_admissions": own}) for name, own in zip(REGIONS, COUNTS, strict=True)
    }
    read = epifit.read(pd.concat(frame.assign(state=name) for name, frame in frames.items()), by="state")
    ahead = epifit.forecast(read, seed=1)
    assert ahead.weekly.series == epifit.forecast(regions=frames, seed=1).weekly.series
    assert (
        ahead.regions["02"].weekly.series["new_admissions"].quantiles[0.5].tolist()
        == quantile(together(REGIONS)["regions"]["02"], 0.5).tolist()
    )
    assert set(ahead.to_frame().region.dropna()) == set(ahead.to_hubverse().location) == set(REGIONS)
    assert (len(ahead.plot().axes), len(ahead.plot(region="02").axes), "by region" in repr(ahead)) == (7, 1, True)
    assert str(epifit.forecast(read.select(end=DATES[99])).weekly.dates[0]) == DATES[100]


def test_a_backtest_scores_each_region_and_a_posted_table_on_the_same_targets():
    earlier = epifit.forecast(regions=regions_of(DATES[:-4], COUNTS[:, :-4]), seed=1)
    own, hub = earlier.to_hubverse(), earlier.to_hubverse(hub="flusight")
    tables = {"own": own, "hub": hub, "high": hub[hub.location == "01"].assign(value=1e6), "old": own.assign(horizon=9)}
    result = epifit.backtest(regions=REGIONS, origins=2, forecasts=tables, seed=1)
    assert (result.scores[0].targets, result.regions["03"][0].targets) == (48, 8)
    for name in ("own", "hub"):
        assert (result.forecasts[name][0].targets, result.forecasts[name][0].relative_wis) == (24, pytest.approx(1))
    high = result.forecasts["high"][0].posted
    assert (high.overprediction, high.spread, high.underprediction) == (
        pytest.approx(1e6 - COUNTS[0, -4:].mean()),
        0,
        0,
    )
    assert [(each.code, each.subject) for each in result.warnings] == [("forecasts_unmatched", "old")]
    assert {"model", "baseline", "posted: hub"} <= set(result.to_frame().forecaster)
    assert len(result.plot().axes) == 2


def test_a_backtest_sees_first_reports_and_vintages_as_they_stood():
    revised = {
        name: {"data": own["data"] | {"first_reported": {"new_admissions": [None] * 189 + [900] + [None] * 10}}}
        for name, own in REGIONS.items()
    }
    stood = np.where(np.arange(190) < 189, COUNTS[:, :190], 900)
    by_first = computed("backtest", {"fit": {"regions": revised, "seed": 1}, "origins": [DATES[189]]})
    vintages = [{"regions": regions_of(DATES[:190], stood)}]
    by_vintage = computed("backtest", {"fit": {"regions": REGIONS, "seed": 1}, "vintages": vintages})
    assert by_first["origins"] == by_vintage["origins"]
    assert [t["baseline"][11] for t in by_first["origins"][0]["targets"]] == pytest.approx([900] * 24)


ROWS = [
    {"location": "1", "horizon": 1, "target_end_date": DATES[-4], "output_type_id": level, "value": 5}
    for level in HUB_LEVELS
]


def as_text(rows):
    writer = csv.DictWriter(text := io.StringIO(), rows[0])
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


@pytest.mark.parametrize(
    ("posted", "pointer", "code"),
    [
        ({"table": ROWS[1:]}, "table", "nothing_to_score"),
        ({"table": as_text(ROWS).replace(",", ";").replace("horizon", "h")}, "table", "missing"),
        ({"table": [ROWS[0] | {"output_type": "quantiles"}]}, "table", "unknown_choice"),
        ({"table": [*ROWS, ROWS[0] | {"value": 6}]}, "table", "duplicate_name"),
        ({"table": [ROWS[0] | {"value": "nan"}]}, "table", "invalid_value"),
        ({"table": [ROWS[0] | {"target_end_date": "1/2/2024"}]}, "table", "invalid_date"),
        ({"table": [row | {"target": t} for row in ROWS for t in "ab"]}, "target", "unknown_choice"),
        ({"table": ROWS, "series": "new_cases"}, "series", "unknown_series"),
    ],
)
def test_faults_in_a_posted_table_are_located(posted, pointer, code):
    with pytest.raises(epifit.RequestError) as caught:
        computed("backtest", {"fit": {"regions": REGIONS}, "origins": 1, "forecasts": {"x": posted}})
    assert (caught.value.pointer, caught.value.code) == (f"/forecasts/x/{pointer}", code)


@pytest.mark.parametrize("y", [90, 105, 141])
def test_the_parts_of_the_score_are_those_of_its_intervals(y):
    quantiles = 100 + 50 * np.array(HUB_LEVELS) ** 2
    lows, highs, median = quantiles[:11], quantiles[:11:-1], quantiles[11]
    scores = score([quantiles], [y])
    assert 11.5 * np.array([scores.spread, scores.overprediction, scores.underprediction]) == pytest.approx(
        [
            HUB_LEVELS[:11] @ (highs - lows),
            np.maximum(lows - y, 0).sum() + max(median - y, 0) / 2,
            np.maximum(y - highs, 0).sum() + max(y - median, 0) / 2,
        ]
    )


def test_rounds_of_a_real_season_beat_the_hubs_ensemble():
    """What ships has learned from this season, so this only guards against harm."""
    name, quantiles, rows = "flusight_2023-24", [], []
    for as_of, regions in list(rounds(name))[::4]:
        result = forecasted({"fit": {"regions": regions, "disease": "influenza", "seed": 1}})
        assert NATION not in result["summed"]
        for row in (row for row in targets(name) if row["as_of"] == as_of):
            rows.append([float(row["observed"]), float(row["ens_wis_log"])])
            own = result["regions"][row["location"]]
            quantiles.append(
                [quantile(own, p)[own["weekly"]["dates"].index(row["target_end_date"])] for p in HUB_LEVELS]
            )
    observed, theirs = np.array(rows).T
    assert score(quantiles, observed).log_wis < 0.85 * theirs.mean()


def with_rows(**more):
    return REGIONS | {name: {"data": weekly_data(DATES, new_admissions=own)} for name, own in more.items()}


@pytest.mark.parametrize(
    "more",
    [
        {"World": 3 * COUNTS[0]},
        {"nation": COUNTS.sum(axis=0), "by region": COUNTS.sum(axis=0) + 1},
        {"nation": np.round(1.2 * COUNTS.sum(axis=0))},
        {"north": COUNTS[1] + COUNTS[4], "nation": COUNTS.sum(axis=0)},
    ],
)
def test_regions_that_hold_others_are_not_added_to_them(more):
    result = together(with_rows(**more))
    assert result["summed"] == list(REGIONS)
    assert {name for code, name in warning_codes(result) if code == "region_is_total"} == set(more)


def test_a_large_region_is_added_with_a_caution_unless_the_request_says():
    regions = with_rows(capital=25 * COUNTS[0])
    assert ("region_may_be_total", "capital") in warning_codes(together(regions))
    added, apart = (epifit.forecast(regions=regions, not_summed=names) for names in ([], ["capital"]))
    assert (added.summed, added.warnings, apart.summed) == (list(regions), [], list(REGIONS))


def test_in_a_line_list_a_region_counts_nobody_after_its_last_case():
    cases = pd.DataFrame({"date": [*DATES[:3], *DATES[:20]], "state": ["a"] * 3 + ["b"] * 20})
    read = epifit.read(cases, by="state", series={"new_cases": "*"}, period="week")
    assert read.select("a").series["new_cases"] == [1] * 3 + [0] * 17
