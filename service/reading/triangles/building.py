"""From reports to a triangle for each region, on a regular grid of periods."""

from dataclasses import replace
from datetime import date

import numpy as np

from epifit.models.arrays import with_nulls
from epifit.models.data.periods import Period
from epifit.models.errors import InputError, quoted
from epifit.service.reading.calendars import day_text, month_end, month_of
from epifit.service.reading.context import ReadContext
from epifit.service.reading.grid import Cells, Floats, Indices
from epifit.service.reading.limits import FEWER, MOST_DELAYS, MOST_VALUES, at_most, check_dates
from epifit.service.reading.naming import complete_series
from epifit.service.reading.periods import (
    Calendar,
    calendar_of,
    given_period,
    length_of,
    period_of_length,
    period_text,
    written_period,
)
from epifit.service.reading.population import populations
from epifit.service.reading.rows import regions_of
from epifit.service.reading.sheet import Sheet
from epifit.service.reading.spans import dated_by_ends
from epifit.service.reading.tables import note_unread
from epifit.service.reading.time_axis import Axis, time_axis
from epifit.service.reading.triangles.arrivals import Arrivals, arrivals_of
from epifit.service.reading.triangles.columns import ReportColumns
from epifit.service.reading.triangles.reports import (
    Reports,
    are_versions,
    differenced,
    measure_of,
    name_of,
    reports_of,
    times_of_report,
)
from epifit.service.reading.types import EVERY, Reading, Table
from epifit.service.reading.vocabulary import DAY, mentions

_MOST_EARLY = 0.3
_LATEST_DAY = date(9000, 1, 1).toordinal()


def triangle_reading(
    sheet: Sheet, rows: Indices, columns: ReportColumns, context: ReadContext, most_rows: int
) -> Reading | None:
    """None if the query asks for no triangle, and the rows turn out to make none."""
    selection, asked = context.selection, context.selection.report_date is not None
    if selection.date is None and columns.reference is not None:
        name = sheet.names[columns.reference]
        context.infer(f"The dates of reference are in {quoted(name)}", date=name)
    try:
        axis = time_axis(sheet, rows, context, columns.columns)
    except InputError as error:
        if error.code == "no_dates" and not asked:
            return None
        raise
    is_usable = axis.line.dated and selection.by != EVERY and not set(axis.columns) & set(columns.columns)
    if not is_usable:
        return _none(asked, "Dates of report need dates of reference in another column, and regions in rows.")
    reported = times_of_report(sheet, axis.rows, columns, context)
    if not columns.wide and (fault := _fault(axis, reported, columns, asked)):
        return _none(asked, fault)
    used = [*axis.columns, *columns.columns]
    measure = measure_of(sheet, replace(axis, columns=used), columns, context)
    if measure is None:
        return _none(asked, "Dates of report go with one series of new counts, and no covariates.")
    counted = measure.column is None and not columns.wide
    every_row, axis = axis.rows, dated_by_ends(sheet, axis, counted, context)
    axis = replace(axis, columns=[*axis.columns, *columns.columns])
    reported = reported if columns.wide else reported[np.searchsorted(every_row, axis.rows)]
    regions = Cells([""], np.zeros(len(axis.rows), dtype=np.intp))
    if selection.by is not None:
        regions = regions_of(sheet, sheet.column(selection.by, "by"), axis.rows, context)

    reports = reports_of(sheet, axis, columns, reported, measure, regions, context)
    if not counted and not columns.wide and not asked and reports.firsts.all():
        return None
    versions = not counted and are_versions(reports, columns, context)
    name = name_of(sheet, measure, reports, versions)
    if versions and (undated := np.isnan(reports.reported)).any():
        context.note(f"Skipped for having no date of report: {undated.sum():,} rows.")
        reports = reports.only(~undated)
    if np.isnan(reports.reported).all():
        raise InputError(("?report_date",), "no_values", "No row has both a count and a date of report.")
    own = _own_period(axis)
    calendar = _calendar(axis, own, context)
    is_own = calendar.period == own
    form, step = columns, _days_per_delay(reports, columns, own)
    if columns.delays and (not is_own or step != length_of(own)):
        form = replace(columns, delays=False)
        reports = replace(reports, reported=reports.days + reports.reported * step)
    reports = differenced(reports) if versions else reports
    arrivals = arrivals_of(reports, calendar, form, versions, closed=is_own and not counted, context=context)

    if counted:
        context.note("Each row was counted as one case, and a date without rows as none.")
    if not asked:
        place = "the names of columns" if columns.wide else quoted(columns.name)
        context.infer(
            f"The {'delays' if columns.delays else 'dates of report'} are in {place}", report_date=columns.name
        )
    complete_series(sheet, {measure: name}, context)
    people = populations(sheet, axis.rows, regions, context)
    width = _width(arrivals, columns, context)
    tables, size = {}, 0
    order = np.argsort(arrivals.regions, kind="stable")
    bounds = np.searchsorted(arrivals.regions[order], np.arange(len(regions.texts) + 1))
    for index, region in enumerate(regions.texts):
        if not len(mine := order[bounds[index] : bounds[index + 1]]):
            context.note(f"Skipped for having no reports: region {quoted(region)}.")
            continue
        height = int(arrivals.last_row - arrivals.rows[mine].min()) + 1
        check_dates(height, most_rows)
        size += height * (width + 1)
        at_most(MOST_VALUES, size, "values in all, with a triangle's cells", FEWER, "where")
        ends = calendar.end(np.arange(arrivals.last_row - height + 1, arrivals.last_row + 1, dtype=float))
        if ends[-1] > _LATEST_DAY:
            raise InputError(("?report_date",), "bad_date", "The delays lead past any calendar. Correct them.")
        sums, cells = _triangle(arrivals, mine, (height, width), versions or columns.wide, context)
        if versions:
            _blank_before_the_first(cells, arrivals, mine)
        dates = list(map(date.fromordinal, ends.astype(int).tolist()))
        triangle = list(map(with_nulls, cells))
        tables[region] = Table(
            dates, None, {name: with_nulls(sums)}, {}, people.get(index), calendar.period, None, triangle
        )
    note_unread(sheet, axis.columns, [measure], selection, context)
    return Reading(tables, context.notes, context.selection)


def _none(asked: bool, cause: str) -> Reading | None:
    if asked:
        raise InputError(("?report_date",), "bad_query", f"{cause} Change the query, or use report_date=none.")
    return None


def _fault(axis: Axis, reported: Floats, columns: ReportColumns, asked: bool) -> str | None:
    """Why a column cannot be the dates of report or, unless `asked` for, says nothing of delays."""
    known = ~np.isnan(reported)
    begins = axis.line.days if axis.line.starts is None else axis.line.starts
    delays = (reported if columns.delays else reported - begins)[known]
    if not len(delays):
        return f"Column {quoted(columns.name)} is empty."
    if np.mean(delays < 0) > _MOST_EARLY:
        return f"{np.mean(delays < 0):.0%} of the dates in {quoted(columns.name)} precede those in {quoted(axis.name)}."
    return None if asked or (np.ptp(delays) and np.ptp(reported[known])) else "All delays are the same."


def _days_per_delay(reports: Reports, columns: ReportColumns, own: Period) -> float:
    """Delays are in the rows' own periods, unless their name or their steps of seven say days."""
    delays = np.nan_to_num(reports.reported)
    return 1 if mentions(columns.name, DAY - {"time"}) or (delays.any() and not np.any(delays % 7)) else length_of(own)


def _own_period(axis: Axis) -> Period:
    """The longest period on whose grid all dates of reference lie."""
    days = np.unique(axis.line.days)
    if written := written_period(axis.line):
        return written
    if len(days) > 1 and np.array_equal(month_end(month_of(days)), days):
        return "month"
    step = np.gcd.reduce(np.diff(days).astype(int)) if len(days) > 1 else 1
    return "day" if step % 7 else period_of_length(step if len(days) > 3 else 7)


def _calendar(axis: Axis, own: Period, context: ReadContext) -> Calendar:
    given = given_period(context.selection, True)
    if given is None and own not in ("day", "month") and axis.line.starts is None and not context.selection.dated_by:
        context.note(f"Each date of reference is taken to end {period_text(own)}. If it begins it, add dated_by=start.")
    if given is None:
        return Calendar(own, axis.line.days.max())
    if own != "day" and given == "month" != own:
        detail = f"Rows {period_text(own)} apart, as on {day_text(axis.line.days[0])}, do not fit into months."
        raise InputError(("?period",), "mixed_periods", f"{detail} Leave `period` out.")
    return calendar_of(given, axis.line.days, context.selection)


def _width(arrivals: Arrivals, columns: ReportColumns, context: ReadContext) -> int:
    # A wide table's last column says how long it waited, even if nothing came.
    delays = arrivals.delays if columns.wide and columns.delays else arrivals.delays[arrivals.values != 0]
    longest = int(delays.max(initial=1))
    if longest >= MOST_DELAYS:
        late = arrivals.values[arrivals.delays >= MOST_DELAYS].sum()
        context.note(
            f"What arrived after more than {MOST_DELAYS - 1} periods, {late:,.10g} in all, is under that delay."
        )
    return min(longest + 1, MOST_DELAYS)


def _triangle(
    arrivals: Arrivals, mine: Indices, shape: tuple[int, int], listed_in_full: bool, context: ReadContext
) -> tuple[Floats, Floats]:
    """Its row sums and its cells. Where every reported date is `listed_in_full`, one that is not has no sum."""
    height, width = shape
    rows = (arrivals.rows[mine] - arrivals.last_row + height - 1).astype(np.intp)
    delays = np.minimum(arrivals.delays[mine], width - 1).astype(np.intp)
    cells = np.bincount(rows * width + delays, arrivals.values[mine], height * width).reshape(shape).astype(float)
    # Differences of fractions leave dust.
    cells, sums = cells.round(9), cells.sum(axis=1).round(9)
    waited = arrivals.latest - arrivals.last_row + np.arange(height)[::-1]
    cells[np.arange(width) > waited[:, None]] = np.nan
    if listed_in_full and (absent := np.bincount(rows, minlength=height) == 0).any():
        sums[absent] = cells[absent] = np.nan
        context.note("A date of reference that was never reported has no value.")
    return sums, cells


def _blank_before_the_first(cells: Floats, arrivals: Arrivals, mine: Indices) -> None:
    """A date's first version holds all that came before it, and says nothing of when."""
    height, width = cells.shape
    firsts = np.full(height, width - 1.0)
    np.minimum.at(firsts, (arrivals.rows[mine] - arrivals.last_row + height - 1).astype(np.intp), arrivals.delays[mine])
    cells[np.arange(width) < firsts[:, None]] = np.nan
