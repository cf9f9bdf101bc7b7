import pytest

from tests.support.requests import dated, refusal, seird_outbreak

FIT = dated(seird_outbreak(["total_cases", "new_deaths"], range(71), seed=1))
AUTO = {"data": FIT["data"], "seed": 1}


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


@pytest.mark.parametrize(
    ("fields", "pointer", "code"),
    [
        ({"origins": ["2021-03-01"]}, "/origins/0", "out_of_range"),
        ({"horizon": 3}, "/horizon", "out_of_range"),
        ({"horizon": 70}, "/horizon", "too_few_rows"),
        ({"origins": ["2021-05-09"]}, "/period", "nothing_to_score"),
        (
            {"fit": {"data": {"times": [0, 1, 2], "series": {"I": [1, -2, 3]}}}, "origins": [1]},
            "/fit/data/series/I",
            "unknown_series",
        ),
    ],
)
def test_faults_are_located(api, fields, pointer, code):
    assert refusal(api, "/v1/backtests", {"fit": AUTO} | fields) == (pointer, code)
