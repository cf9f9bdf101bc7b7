import numpy as np
import pytest

from tests.reading.files import day, lines, noted, read, refusal, table_of
from tests.support.cases import shared_text

TRIANGLE = [[9, 4, 1], [8, 5, 0], [7, 3, 1], [9, 2, 1], [6, 4, None], [5, None, None]]
CELLS = [(row, delay, n) for row, counts in enumerate(TRIANGLE) for delay, n in enumerate(counts) if n is not None]
SUMS = [14, 13, 11, 12, 10, 5]


def so_far(row, delay):
    return sum(TRIANGLE[row][: delay + 1])


def forms(step):
    def at(number):
        return day(6 + step * number)

    cases = [(at(r), at(r + d)) for r, d, n in CELLS for _ in range(n)]
    versions = [(at(v), at(r), so_far(r, v - r)) for v in range(6) for r in range(v + 1)]
    blank = [[at(r), *("" if n is None else n for n in counts)] for r, counts in enumerate(TRIANGLE)]
    return {
        "cases": lines("id,date_onset,date_report,age", ((i, *case, 30 + i % 7) for i, case in enumerate(cases))),
        "German cases": lines("Meldedatum,Erkrankungsbeginn", (case[::-1] for case in cases)),
        "increments": lines("reference_date,report_date,count", ((at(r), at(r + d), n) for r, d, n in CELLS if n)),
        "delays": lines("date,delay,cases", ((at(r), d, n) for r, d, n in CELLS)),
        "as of": lines("as_of,target_end_date,observation", versions),
        "snapshots": lines("report_date,reference_date,confirm", versions),
        "wide": lines("reference_date,0,1,2", blank),
        "named wide": lines("date,value_0d,value_1d,value_>1d", blank),
        "wide, backwards": lines("delay_2,delay_1,delay_0,date", (row[::-1] for row in blank)),
        "wide with noughts": lines("date,delay_0,delay_1,delay_2", ([c or 0 for c in row] for row in blank)),
        "versions as columns": lines(
            ",".join(["date", *(str(at(v)) for v in range(6))]),
            ([at(r), *(so_far(r, v - r) if v >= r else "" for v in range(6))] for r in range(6)),
        ),
    }


@pytest.mark.parametrize(("step", "period"), [(1, "day"), (7, "week")])
@pytest.mark.parametrize("form", forms(1))
def test_every_form_gives_the_same_triangle_with_no_query(form, step, period):
    content = forms(step)[form]
    reading = read(content)
    table = reading.tables[""]
    assert (table.triangle, table.series, table.period) == (TRIANGLE, {"new_cases": SUMS}, period)
    assert table.dates == [day(6 + step * row) for row in range(6)]
    again = read(content, **vars(reading.selection))
    assert (again.tables, again.selection) == (reading.tables, reading.selection)


def test_unknown_names_are_settled_by_the_query():
    content = forms(1)["increments"].replace("reference_date,report_date,count", "a,b,c")
    assert refusal(content).code == "ambiguous_column"
    table = table_of(content, date="a", report_date="b", series=["new_deaths=c"])
    assert (table.triangle, table.series) == (TRIANGLE, {"new_deaths": SUMS})
    assert refusal(content, date="b", report_date="a", series=["new_cases=c"]).code == "bad_query"


def test_counts_of_an_unknown_name_are_not_taken_for_cases():
    assert refusal(forms(1)["increments"].replace("count", "xyz")).code == "no_series"
    for form in ("increments", "as of"):
        header, *rows = forms(1)[form].splitlines()
        assert refusal("\n".join([header, *(row.rpartition(",")[0] + "," for row in rows)])).code == "no_series"


def test_a_query_that_stands_without_a_triangle_keeps_its_values():
    cases, increments = forms(1)["cases"], forms(1)["increments"]
    assert table_of(cases, date="date_onset", series=["new_cases=*"]).triangle == TRIANGLE
    assert table_of(cases, date="date_onset", series=["new_cases=*"], report_date="none").triangle is None
    assert table_of(cases, date="date_report", series=["new_cases=*"]).series["new_cases"][:2] == [9, 12]
    assert table_of(cases, date="date_onset", series=["total_cases=*"]).series == {"total_cases": [*np.cumsum(SUMS)]}
    last = read(increments, date="reference_date", series=["new_cases=count"], combine="last")
    assert (last.tables[""].series["new_cases"][0], noted(last, "report_date=report_date")) == (1, True)


@pytest.mark.parametrize(
    ("content", "query"),
    [
        (lines("date,report_date,new_cases", ((day(d), day(d + 1 + d % 2), d) for d in range(5))), {}),
        (lines("as_of,target_end_date,new_cases", ((day(9), day(d), d) for d in range(5))), {}),
        (lines("date,0,1,2", ((day(d), 1, 2, 3) for d in range(5))), {"series": ["new_cases=0"]}),
    ],
)
def test_one_report_of_each_date_is_no_triangle(content, query):
    table = table_of(content, **query)
    assert (table.triangle, len(table.dates)) == (None, 5)


def test_a_list_of_cases_by_week():
    reading = read(lines("onset,reported", [(day(0), day(2)), (day(5), day(7)), (day(8), day(16))]), period="week")
    table = reading.tables[""]
    assert (table.dates, table.triangle) == ([day(6), day(13), day(20)], [[1, 1], [0, 1], [0, None]])
    assert noted(reading, "incomplete")


def test_odd_rows_are_counted_and_noted():
    reading = read(forms(1)["cases"] + f"\n90,{day(8)},{day(7)},1\n91,{day(6)},,1\n92,,{day(9)},1")
    assert reading.tables[""].series["new_cases"] == [15, 13, 12, 12, 10, 5]
    assert all(noted(reading, w) for w in ("before their date of reference", "no date of report", "having no date"))


def test_a_stray_date_of_report_does_not_make_years_of_zeros():
    rows = [*((day(d), day(d + d % 3)) for d in range(40)), (day(5), "2042-01-09")]
    assert "2042-01-09" in refusal(lines("onset,report_date", rows)).detail


def test_weekly_versions_keep_corrections_and_do_not_take_history_for_delay():
    rows = [(day(24), day(6), 10), (day(24), day(13), 20), (day(24), day(20), 15)]
    rows += [(day(31), day(13), 18), (day(31), day(20), 30), (day(31), day(27), 12)]
    table = table_of(lines("as_of,date,value", rows))
    assert table.triangle == [[None, None, 10], [None, 20, -2], [15, 15, None], [12, None, None]]
    assert table.series == {"new_cases": [10, 18, 30, 12]}
    assert refusal(lines("as_of,date,new_cases", rows), report_date="none", combine="sum").code == "unlike_rows"


def test_versions_of_running_totals_are_chosen_among():
    content = forms(1)["as of"].replace("observation", "total_cases")
    assert f"where=as_of={day(11)}" in refusal(content).detail


def test_regions_and_strata():
    rows = [(place, day(r), day(r + d), n * size) for place, size in (("A", 1), ("B", 2)) for r, d, n in CELLS]
    content = lines("region,onset_date,report_date,cases", rows)
    assert refusal(content).code == "several_regions"
    assert read(content, by="region").tables["A"].triangle == TRIANGLE
    assert table_of(content, combine="sum").triangle[0] == [27, 12, 3]


def test_strata_of_snapshots_are_summed_and_the_snapshots_are_not():
    header, *rows = forms(1)["snapshots"].splitlines()
    content = "\n".join([f"{header},sex", *(f"{row},{sex}" for row in rows for sex in "fm")])
    table = table_of(content, date="reference_date", series=["new_cases=confirm"], combine="sum")
    assert table.series == {"new_cases": [2 * count for count in SUMS]}


def test_reports_that_could_be_either_are_asked_about():
    content = lines("onset,report_date,cases", ((day(r), day(r + d), 5 + 20 * d) for r in range(5) for d in (0, 1)))
    assert refusal(content).code == "ambiguous_reports"
    assert table_of(content, reports="increments").triangle[0] == [5, 25]
    assert table_of(content, reports="versions").triangle[0] == [5, 20]


def test_late_reports_share_the_last_column():
    reading = read(lines("onset,report_date", [(day(0), day(d)) for d in (0, 119, 130, 200)]))
    first = reading.tables[""].triangle[0]
    assert (len(first), first[-1], noted(reading, "2 in all")) == (120, 3, True)


def test_a_triangles_cells_count_against_the_limits():
    content = lines("onset,report_date", [(day(-18_000), day(-17_000)), (day(0), day(0))])
    assert "triangle" in refusal(content).detail
    assert refusal(forms(1)["cases"], most_rows=5).code == "too_large"


def test_the_published_triangle():
    text = shared_text("data/references/nowcast/germany_triangle_all_ages.csv")
    rows = [[float(cell) if cell else None for cell in line.split(",")[1:]] for line in text.splitlines()[1:]]
    assert table_of(text).triangle == rows


def cases_until(last, *more):
    """Twenty a day, reported after 0 to 3 days."""
    rows = [
        (day(onset), day(onset + case % 4))
        for onset in range(last + 1)
        for case in range(20)
        if onset + case % 4 <= last
    ]
    return lines("onset_date,report_date", [*rows, *more])


@pytest.mark.parametrize("mistyped", [33, 50])
def test_a_mistyped_date_of_report_does_not_move_the_present(mistyped):
    table = table_of(cases_until(30, (day(10), day(mistyped))))
    assert (str(table.dates[-1]), table.series["new_cases"][10]) == (str(day(30)), 21)


def test_a_period_that_a_list_stops_within_is_not_taken_for_a_whole_one():
    whole, partial = (table_of(cases_until(last), period="month") for last in (59, 70))
    assert partial.triangle == whole.triangle
    assert (
        table_of(cases_until(70), period="month", report_date="none", date="onset_date", series=["new_cases=*"]).series[
            "new_cases"
        ][-1]
        is None
    )
