"""The forms in which an epidemiologist has a series in hand."""

import datetime as dt
import gzip
import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epifit
from epifit.models.analyses.examples import SCHOOL_FIT

DATES = [dt.date(2021, 3, day) for day in range(1, 7)]
CASES = [5, 1234, None, 7, 0, 12]
TEXT = "date,new_cases\n" + "".join(f"{d},{'' if c is None else c}\n" for d, c in zip(DATES, CASES, strict=True))
FRAME = pd.DataFrame({"date": pd.to_datetime(DATES), "new_cases": CASES})
SCHOOL = pd.DataFrame({"date": SCHOOL_FIT["data"]["dates"], "I": SCHOOL_FIT["data"]["series"]["I"]})

TABLES = {
    "NaN": FRAME,
    "nullable": FRAME.convert_dtypes(),
    "Arrow": FRAME.convert_dtypes(dtype_backend="pyarrow"),
    "float32": FRAME.astype({"new_cases": "float32"}),
    "objects": FRAME.astype(object),
    "text": pd.read_csv(io.StringIO(TEXT), dtype=str),
    "categories": FRAME.astype("category"),
    "mixed": FRAME.assign(new_cases=["5", 1234.0, pd.NA, Decimal(7), np.int8(0), 12]),
    "shuffled": FRAME.sample(frac=1, random_state=1),
    "date index": FRAME.set_index("date"),
    "index and column": FRAME.set_index("date", drop=False),
    "unnamed index": FRAME.set_index("date").rename_axis(None),
    "two indexes": FRAME.assign(place="Here").set_index(["place", "date"]),
    "series": FRAME.set_index("date").new_cases,
    "periods": FRAME.set_index("date").to_period("D"),
    "east of Greenwich": FRAME.assign(date=FRAME.date.dt.tz_localize("Pacific/Auckland")),
    "evenings in the west": FRAME.assign(date=(FRAME.date + pd.Timedelta(hours=23)).dt.tz_localize("America/Lima")),
    "other names": FRAME.rename(columns={"date": "Datum", "new_cases": "Daily cases"}),
    "polars": pl.DataFrame({"date": DATES, "new_cases": CASES}),
    "polars NaN": pl.DataFrame({"date": list(map(str, DATES)), "new_cases": FRAME.new_cases.to_numpy()}),
    "polars zoned": pl.from_pandas(FRAME).with_columns(pl.col("date").dt.replace_time_zone("Asia/Tokyo")),
    "lazy": pl.LazyFrame({"date": DATES, "new_cases": CASES, "place": pl.Series(["A"] * 6, dtype=pl.Categorical)}),
    "columns": {"date": DATES, "new_cases": CASES},
    "arrays": {"date": np.array(DATES, dtype="datetime64[D]"), "new_cases": FRAME.new_cases.to_numpy()},
    "records": FRAME.to_dict("records"),
    "bytes": gzip.compress(TEXT.encode()),
}


@pytest.mark.parametrize("name", TABLES)
def test_every_form_of_a_table_reads_alike(name):
    data = epifit.read(TABLES[name])
    assert (data.dates, data.series) == (DATES, {"new_cases": CASES})


def test_paths_and_open_files_read_alike(tmp_path):
    (path := tmp_path / "cases.csv").write_text(TEXT, encoding="utf-16")
    for source in (path, str(path), io.StringIO(TEXT), io.BytesIO(TEXT.encode())):
        assert epifit.read(source).series == {"new_cases": CASES}


@given(st.lists(st.floats(-1e15, 1e15) | st.integers(1000, 999_999).map(lambda n: n / 1000), min_size=1, max_size=5))
def test_a_frames_numbers_are_read_exactly(numbers):
    for column in (numbers, np.array(numbers), pl.Series(numbers), list(map(Decimal, numbers))):
        table = {"day": range(len(column)), "x": column}
        assert epifit.read(table, series={"new_cases": "x"}).series["new_cases"] == numbers


def test_weeks_and_months_are_dated_by_their_last_day():
    for period, last in (("W-SAT", dt.date(2021, 3, 6)), ("M", dt.date(2021, 3, 31))):
        cases = pd.Series([3, 1], pd.period_range("2021-03-01", periods=2, freq=period), name="new_cases")
        assert epifit.read(cases).dates[0] == last


def test_a_line_list_and_regions():
    people = pd.DataFrame({"onset": pd.to_datetime([DATES[0], DATES[2], DATES[2], DATES[1]]), "ward": [1, 1, 1, 2]})
    assert epifit.read(people, series={"new_cases": "*"}, where={"ward": 1}).series == {"new_cases": [1, 0, 2]}
    assert epifit.read(people, series="new_cases=*", where={"ward": [1, 2]}).series == {"new_cases": [1, 1, 2]}
    wards = epifit.read(people, series="new_cases=*", by="ward")
    assert (wards.regions, wards.select(2).series, len(wards.to_frame())) == (["1", "2"], {"new_cases": [1, 0]}, 5)
    assert wards.select("1", series="total_cases").series == {"total_cases": [1, 1, 3]}


def test_a_fit_takes_the_columns_that_its_model_names_and_says_what_it_left():
    def request(table, model, **fields):
        return epifit.fit(table, model, optimizer={"max_evaluations": 100}, **fields)

    assert list(request(SCHOOL, "sir", population=763).request["data"]["series"]) == ["I"]
    table = SCHOOL.rename(columns={"I": "cases"}).assign(R=1.5, total_deaths=range(14), isolation=2, population=1e4)
    plain, adaptive = request(table, "sir"), request(table, "seird_adaptive").request["data"]
    assert (list(plain.request["data"]["series"]), plain.request["population"]) == (["new_cases"], 1e4)
    assert ("not to total_deaths" in repr(plain), "'cases' was taken for new counts" in repr(plain)) == (True, True)
    assert (list(adaptive["series"]), list(adaptive["covariates"])) == (["new_cases", "total_deaths"], ["isolation"])


def test_the_json_form_may_hold_arrays_dates_and_nan():
    cases = SCHOOL.I.where(SCHOOL.index != 5)
    data = {"dates": pd.to_datetime(SCHOOL.date), "series": {"I": cases}, "end": dt.date(1978, 2, 1)}
    fields = {"population": np.int64(763), "parameters": {"gamma": (np.float32(0.25), 1)}, "seed": np.int32(3)}
    request = epifit.fit(data, "sir", **fields).request
    assert (request["data"]["series"]["I"][4:6], request["data"]["end"]) == ([225, None], "1978-02-01")
    assert request["parameters"]["gamma"] == {"min": 0.25, "max": 1}


def test_a_series_takes_the_name_that_it_is_read_by():
    assert epifit.read(FRAME.set_index("date").new_cases.rename("x"), series="new_deaths").series == {
        "new_deaths": CASES
    }


def test_a_window_shows_the_rows_that_are_fitted():
    window = epifit.read(FRAME).select(start=DATES[1], end="2021-03-04")
    assert (window.dates, window.series, len(window.to_frame())) == (DATES[1:4], {"new_cases": CASES[1:4]}, 3)
    sent = window.to_dict()
    assert (sent["start"], sent["series"]) == ("2021-03-02", {"new_cases": CASES[:4]})


def test_incidence_that_a_request_names_is_taken_before_its_total():
    both = SCHOOL.rename(columns={"I": "new_cases"}).assign(total_cases=SCHOOL.I.cumsum())
    for reporting, taken in ((None, "total_cases"), ({"new_cases": {"fraction": 0.5}}, "new_cases")):
        fit = epifit.fit(both, "sir", population=1e4, reporting=reporting, optimizer={"max_evaluations": 100})
        assert list(fit.request["data"]["series"]) == [taken]


RISING = pd.Series(range(100, 1700, 100), pd.date_range("2021-03-01", periods=16, freq="7D"), name="cases")
SEASON = {"week": [50, 51, 52, 1, 2], "new_cases": [5, 9, 14, 11, 6]}


def test_weeks_dated_by_a_day_are_noted_and_a_long_rise_is_a_total():
    assert "first days of weeks" in repr(epifit.read(RISING.rename("new_cases")))
    assert "first days of weeks" not in repr(epifit.read(FRAME))
    assert list(epifit.read(RISING.resample("D").interpolate()).series) == ["total_cases"]


def test_a_batchs_entries_take_short_forms_and_keep_their_own_notes():
    weekly = {"data": RISING.rename("new_cases"), "horizon": 7, "seed": 1}
    daily, by_week = epifit.batch(forecasts=[FRAME, weekly]).forecast_results()
    assert ("first days" in repr(daily), "first days" in repr(by_week)) == (False, True)
    assert by_week.series == epifit.forecast(RISING.rename("new_cases"), 7, seed=1).series
    fan = daily.weekly.series["new_cases"]
    assert fan.quantiles[0.5].tolist() == fan.median.tolist() == daily.weekly.to_frame()["0.5"].tolist()
    assert "week ending" in repr(daily.weekly)


REGIONS = pd.concat([FRAME.assign(country=name) for name in ("A", "B")])


@pytest.mark.parametrize(
    ("call", "pointer", "code", "remedy"),
    [
        (lambda: epifit.simulate(horizon=3), "/model", "missing", "sir, seir"),
        (lambda: epifit.fit(SCHOOL, "sir"), "/population", "missing", "number of people"),
        (lambda: epifit.fit(SCHOOL, "SIR", population=763), "/model", "unknown_model", "Did you mean 'sir'"),
        (lambda: epifit.forecast(SCHOOL), "?series", "no_series", "epifit.read(data, series="),
        (lambda: epifit.fit(SCHOOL, "sir", populaton=763), "/populaton", "unknown_field", "'population'"),
        (lambda: epifit.fit(SCHOOL, "sir", population=np.nan), "/population", "not_finite", "number"),
        (lambda: epifit.fit(SCHOOL, "sir", population=print), "/population", "wrong_type", "Give a number"),
        (lambda: epifit.fit(SCHOOL, "sir", population=763, priors=[1]), "/priors", "wrong_type", "a dict"),
        (lambda: epifit.fit(np.arange(9), "sir"), "/data", "wrong_type", "DataFrame"),
        (lambda: epifit.fit("none.csv", "sir"), "/data", "unreadable_file", "Check the path"),
        (lambda: epifit.fit({"dataset": "x"}, "sir"), "/data", "not_applicable", "Client"),
        (lambda: epifit.forecast(FRAME[:0]), "/fit/data", "empty_file", "filter"),
        (lambda: epifit.forecast(REGIONS), "?where", "several_regions", "epifit.read(data, where="),
        (lambda: epifit.rt(epifit.read(REGIONS, by="country")), "/data/region", "unknown_region", "select"),
        (lambda: epifit.forecast(FRAME[["new_cases"]]), "?date", "no_dates", "date="),
        (lambda: epifit.forecast("0" * 32), "/fit", "unknown_fit", "Client"),
        (lambda: epifit.read(FRAME, serie="x"), "?serie", "unknown_field", "'series'"),
        (lambda: epifit.read(FRAME, combine="mean"), "?combine", "unknown_choice", "sum, last"),
        (lambda: epifit.read({"date": DATES, "cases": [1]}), "", "ragged_row", "None"),
        (lambda: epifit.forecast(RISING), "?series", "ambiguous_series", '.rename("new_cases")'),
        (lambda: epifit.forecast(RISING.rename(None)), "?series", "no_series", '.rename("new_cases")'),
        (lambda: epifit.read(SEASON), "?date", "ambiguous_weeks", "column of years"),
        (lambda: epifit.read(SEASON | {"year": [2014] * 5}, weeks="iso"), "?date", "ambiguous_weeks", "year jumps"),
        (lambda: epifit.forecast(FRAME, end="2021-03-04"), "/end", "unknown_field", "select(end="),
        (lambda: epifit.forecast(FRAME.assign(total_cases=range(6))), "/fit/data/series", "ambiguous_series", "drop"),
        (lambda: epifit.read(FRAME).select(start="2022-01-01"), "/start", "too_few_rows", "to 2021-03-06"),
        (lambda: epifit.batch(forecasts={"A": FRAME}), "/forecasts", "wrong_type", "for frame in frames"),
        (lambda: epifit.run("fits"), "", "unknown_kind", "'fit'"),
    ],
)
def test_a_refusal_is_a_value_error_with_its_pointer_and_its_remedy(call, pointer, code, remedy):
    with pytest.raises(ValueError, match=pointer.lstrip("?") or ".") as refusal:
        call()
    assert (refusal.value.pointer, refusal.value.code, remedy in str(refusal.value)) == (pointer, code, True)


def test_the_limits_follow_their_settings(monkeypatch):
    monkeypatch.setenv("EPIFIT_MAX_HORIZON", "5")
    with pytest.raises(epifit.RequestError, match=r"5 \(EPIFIT_MAX_HORIZON\)"):
        epifit.forecast(FRAME, horizon=6)
    monkeypatch.delenv("EPIFIT_MAX_HORIZON")
    assert len(epifit.forecast(FRAME, horizon=6).dates) == 6


def test_a_period_and_a_unit_of_time_are_read_or_given():
    weeks = {"date": [dt.date(2024, 1, day) for day in (1, 8, 22)], "new_cases": [5, 9, 7]}
    data = epifit.read(weeks, period=7, dated_by="start")
    assert (data.period, data.dates[0], data.time_unit, data.triangle) == ("week", dt.date(2024, 1, 7), None, None)
    assert epifit.read({"time": [1, 2, 3], "new_cases": [5, 9, 7]}, time_unit="week").time_unit == "week"


def test_a_triangle_up_to_a_date_is_what_was_known_then():
    cases = [(onset, late) for onset in range(4) for late in (0, 0, 1, 2) if onset + late < 4]
    frame = pd.DataFrame([(DATES[onset], DATES[onset + late]) for onset, late in cases], columns=["a", "b"])
    data = epifit.read(frame, date="a", report_date="b")
    assert data.triangle == [[2, 1, 1], [2, 1, 1], [2, 1, None], [2, None, None]]
    then, known = data.select(end=DATES[2]), epifit.read(frame[frame.b <= DATES[2]], date="a", report_date="b")
    assert (then.dates, then.series, then.triangle) == (known.dates, {"new_cases": [4, 3, 2]}, known.triangle)
    assert data.select(start=DATES[2]).triangle == data.triangle[2:]
    assert data.select(series="new_cases").triangle == data.triangle
    assert data.select(series="total_cases").triangle is None


def test_a_column_is_known_by_the_name_that_all_compared_declarations_give_it():
    flows = [{"from": "S", "to": "B", "rate": "b * S * B / N"}, {"from": "B", "to": "R", "rate": "g * B"}]
    bounds = {"b": (0.1, 5), "g": (0.1, 2)}
    model = {"name": "bed", "compartments": ["S", "B", "R"], "parameters": bounds, "flows": flows}
    frame = pd.DataFrame({"date": SCHOOL_FIT["data"]["dates"], "B": SCHOOL_FIT["data"]["series"]["I"]})
    both = epifit.compare(frame, models=[model, {"model": model, "parameters": {"g": 2}}], population=763, seed=1)
    assert [list(fit.fitted.series) for fit in both.fits().values()] == [["B"], ["B"]]
