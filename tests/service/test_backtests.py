import pytest

from tests.support.requests import dated, refusal, seird_outbreak, warning_codes

FIT = dated(seird_outbreak(["total_cases", "new_deaths"], range(71), seed=1))
AUTO = {"data": FIT["data"], "seed": 1}


@pytest.mark.parametrize(
    "fit", [AUTO, FIT, FIT | {"preparation": ["backfill"], "initial": {}}, FIT | {"varying": {"beta_i": {"days": 1}}}]
)
def test_nothing_after_the_origin_affects_its_forecast(api, fit):
    def forecasts(request):
        (origin,) = api.compute("/v1/backtests", {"fit": request, "origins": ["2021-04-10"]})["origins"]
        return [(target["quantiles"], target["baseline"]) for target in origin["targets"]], origin["targets"][0][
            "observed"
        ]

    series = {
        name: values[:41] + [2 * v // 3 + values[40] for v in values[41:]]
        for name, values in fit["data"]["series"].items()
    }
    (true, seen), (other, other_seen) = forecasts(fit), forecasts(fit | {"data": fit["data"] | {"series": series}})
    assert (len(true), true, seen != other_seen) == (8, other, True)


def test_a_backtest_scores_the_services_own_forecasts_against_what_came(api):
    job = api.finish("/v1/backtests", {"fit": FIT, "horizon": 14, "origins": 3})
    result = job["result"]
    assert [origin["date"] for origin in result["origins"]] == ["2021-04-12", "2021-04-19", "2021-04-26"]
    assert len(api.get("/v1/jobs", params={"parent": job["id"]}).json()["jobs"]) == 3
    target = next(t for t in result["origins"][0]["targets"] if (t["series"], t["days_ahead"]) == ("new_cases", 14))
    totals = FIT["data"]["series"]["total_cases"]
    cut = {"fit": FIT | {"data": FIT["data"] | {"end": "2021-04-12"}}, "horizon": 14, "week_ends": "monday"}
    weekly = api.compute("/v1/forecasts", cut)["weekly"]["series"]["new_cases"]["quantiles"]
    assert target["quantiles"] == pytest.approx([values[1] for values in weekly.values()])
    assert (target["observed"], target["baseline"][11]) == (
        totals[56] - totals[49],
        pytest.approx(totals[42] - totals[35]),
    )
    scores = [(s["series"], s["days_ahead"], s["targets"]) for s in result["scores"]]
    assert scores[:3] == [("new_cases", None, 6), ("new_cases", 7, 3), ("new_cases", 14, 3)]
    assert result["scores"][0]["relative_wis"] < 0.5


def test_an_origin_that_fails_is_reported_and_the_rest_are_scored(api):
    # The rate has no value from day 30 on, which only the later origin's horizon reaches.
    flows = [{"from": "S", "to": "I", "rate": "k * sqrt(30 - t)", "counts": "cases"}]
    model = {"compartments": ["S", "I"], "parameters": {"k": 2}, "flows": flows}
    fit = {"model": model, "population": 1e4, "data": {"times": list(range(40)), "series": {"new_cases": [9] * 40}}}
    result = api.compute("/v1/backtests", {"fit": fit, "origins": [15, 28], "horizon": 7})
    assert [origin["error"] is None for origin in result["origins"]] == [True, False]
    assert (result["scores"][0]["targets"], warning_codes(result)) == (1, {("origin_failed", None)})


@pytest.mark.parametrize(
    ("fields", "pointer", "code"),
    [
        ({"origins": ["2021-03-01"]}, "/origins/0", "out_of_range"),
        ({"horizon": 3}, "/horizon", "out_of_range"),
        ({"horizon": 70}, "/horizon", "too_few_rows"),
        ({"origins": ["2021-05-09"]}, "/period", "nothing_to_score"),
        (
            {"fit": {"data": {"times": [0, 1, 2], "series": {"I": [1, 2, 3]}}}, "origins": [1]},
            "/fit/data/series",
            "unknown_series",
        ),
    ],
)
def test_faults_are_located(api, fields, pointer, code):
    assert refusal(api, "/v1/backtests", {"fit": AUTO} | fields) == (pointer, code)
