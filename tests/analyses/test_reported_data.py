"""Made-up data in `tests/reports` on which the first release was confidently wrong, from the file to the result."""

import numpy as np
import pytest

import epifit
from epifit.models.notices import patched
from tests.analyses.test_reported_faults import codes, report
from tests.reading import files
from tests.support.requests import fitted, forecasted, with_its_patches
from tests.support.triangles import next_week


def of_file(name, **query):
    return epifit.forecast(epifit.read(files.report(f"{name}.csv"), **query), seed=1).to_dict()


@pytest.mark.parametrize(
    ("name", "query", "date", "expected"),
    [
        ("absent_weeks", {}, "2024-05-25", 700),
        ("weekly_counts_blank_days", {}, "2024-03-02", 700),
        ("week_start_dates", {"date": "week_start"}, "2024-03-23", 1300),
        ("iso_weeks_forecast", {}, "2024-03-17", 1300),
        ("yyyyww_column", {"date": "SE", "weeks": "mmwr"}, "2024-02-17", 80),
        ("period_lengths", {"date": "calendar_start_date"}, "2024-01-13", 500),
    ],
)
def test_the_next_week_is_the_datas_own_and_on_their_scale(name, query, date, expected):
    result = of_file(name, **query)
    assert (result["weekly"]["dates"][0], next_week(result)[0]) == (date, pytest.approx(expected, rel=0.06))


def test_an_absent_week_is_named_first_and_its_patch_gives_the_true_r0():
    result = fitted(request := report("absent_week_fit"))
    assert (result["warnings"][0]["code"], result["warnings"][0]["dates"]) == ("rows_absent", ["2024-02-11"])
    assert fitted(with_its_patches(request, result))["derived"]["R0"]["value"] == pytest.approx(2.25, abs=0.02)


def test_onset_dates_are_not_taken_for_a_fall():
    result = of_file("onset_dates_incomplete")
    _, low, high = next_week(result)
    assert (codes(result), result["fit"]["rt"]["value"] > 1, low < 5410 < high) == ({"incomplete_last_day"}, True, True)


def test_right_truncation_is_allowed_for_unless_the_reports_are_said_to_be_in():
    result = forecasted(request := report("right_truncation"))
    assert (codes(result), result["fit"]["rt"]["value"]) == ({"incomplete_last_day"}, pytest.approx(1.4, abs=0.15))
    dropped = forecasted(with_its_patches(request, result))
    assert (dropped["warnings"], dropped["fit"]["rt"]["low"] > 1) == ([], True)
    whole = forecasted(patched(request, {"fit": {"data": {"incomplete": {"days": 0}}}}))
    assert (whole["warnings"], whole["fit"]["rt"]["high"] < 1) == ([], True)


def test_totals_sent_as_counts_are_an_error_for_the_ensemble_too():
    assert codes(forecasted(report("totals_as_counts_auto"))) == {"totals_sent_as_counts"}


def test_week_numbers_are_asked_about_and_then_give_about_what_dates_give():
    request = report("week_numbers_auto")
    assert "times_taken_as_days" in codes(forecasted(request))
    result = forecasted(patched(request, {"fit": {"data": {"time_unit": "week"}}}))
    dates = [str(np.datetime64("2024-01-06") + 7 * week) for week in range(15)]
    dated = forecasted(patched(request, {"fit": {"data": {"times": None, "dates": dates}}}))
    assert (result["times"], result["fit"]["rt"]["value"]) == ([16, 17, 18, 19], pytest.approx(1.14, abs=0.01))
    # Dates also tell the time of year.
    assert result["series"]["new_cases"]["median"] == pytest.approx(
        dated["weekly"]["series"]["new_cases"]["median"], rel=0.03
    )


def test_decimal_years_are_asked_about_and_then_forecast_by_the_fortnight():
    with pytest.raises(epifit.RequestError, match="time_unit"):
        forecasted(request := report("decimal_years_auto"))
    result = forecasted(patched(request, {"fit": {"data": {"time_unit": "year"}}}))
    assert result["times"][:2] == pytest.approx([1953, 1953.0385], abs=1e-3)
    assert result["series"]["new_cases"]["median"][0] == pytest.approx(900, rel=0.1)


@pytest.mark.parametrize("model", ["auto", "mechanistic"])
def test_an_outbreak_that_is_over_has_a_band_near_zero(model):
    weekly = forecasted(patched(report("outbreak_over"), {"fit": {"model": model}}))["weekly"]
    assert max(weekly["series"]["new_cases"]["quantiles"]["0.975"]) <= 15


def test_a_holiday_is_noticed_and_the_weeks_after_it_are_as_usual():
    result = forecasted(report("holiday_dip"))
    (dip,) = result["warnings"]
    assert (dip["code"], dip["dates"]) == ("holiday_dip", ["2023-12-25", "2023-12-26", "2023-12-27"])
    assert dip["change"] == pytest.approx(1090, rel=0.1)
    assert result["weekly"]["series"]["new_cases"]["median"][1] == pytest.approx(3500, rel=0.08)


def test_months_are_forecast_in_months():
    assert of_file("monthly")["periods"]["dates"] == ["2024-01-31", "2024-02-29"]


def test_weekend_zeros_keep_the_total():
    result = fitted(report("weekend_zeros_inflate"))
    assert sum(result["fitted"]["series"]["new_cases"][1:]) == pytest.approx(69_085, rel=0.005)
    assert result["parameters"]["new_cases.fraction"]["value"] == pytest.approx(0.1, abs=0.002)


def test_weekly_data_are_drawn_by_the_week():
    panel = epifit.run("forecast", **report("weekly_plot_per_day")).plot().axes[0]
    assert panel.get_ylabel() == "people a week"
    assert all(7000 <= np.nanmin(line.get_ydata()) < 9000 for line in panel.lines)
