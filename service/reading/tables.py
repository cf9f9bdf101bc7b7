"""A table for each region, with a row for each date."""

from dataclasses import replace
from datetime import date
from functools import cache
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from epifit.models.arrays import with_nulls
from epifit.models.data.series import series_named
from epifit.models.errors import InputError, listed, quoted
from epifit.service.reading.calendars import day_text
from epifit.service.reading.combining import Entries, Groups
from epifit.service.reading.context import ReadContext
from epifit.service.reading.grid import Cells, Floats, Indices
from epifit.service.reading.limits import FEWER, MOST_CHOSEN_CELLS, MOST_REGIONS, MOST_VALUES, at_most, check_dates
from epifit.service.reading.measures import Measure, measures_of, refuse_counting_a_summary
from epifit.service.reading.naming import series_names
from epifit.service.reading.periods import (
    Calendar,
    calendar_of,
    given_period,
    is_cut_short,
    period_text,
    time_unit_of,
    written_period,
)
from epifit.service.reading.population import populations
from epifit.service.reading.rows import regions_of
from epifit.service.reading.series_names import meaning
from epifit.service.reading.sheet import Sheet
from epifit.service.reading.spans import dated_by_ends
from epifit.service.reading.table_periods import Periods
from epifit.service.reading.time_axis import Axis, time_axis
from epifit.service.reading.types import EVERY, Reading, Selection, Table
from epifit.service.reading.values import numbers
from epifit.service.reading.vocabulary import is_population

Scalar = TypeVar("Scalar", bound=np.generic)


def plain_reading(sheet: Sheet, rows: Indices, context: ReadContext, most_rows: int) -> Reading:
    selection, axis = context.selection, time_axis(sheet, rows, context)
    measures = measures_of(sheet, axis, context)
    counted = [] if axis.across or selection.by == EVERY else [m for m in measures if m.column is None]
    if any(measure.unsure for measure in counted):
        refuse_counting_a_summary(sheet, axis)
    axis = dated_by_ends(sheet, axis, bool(counted), context)
    axis, calendar, partial = _by_period(axis, context) if counted else (axis, None, np.nan)
    regions, spread = _layout(sheet, axis, measures, context)
    at_most(MOST_CHOSEN_CELLS, len(axis.rows) * (len(spread) or 1) * len(measures), "cells to read", FEWER, "where")
    if len(short := axis.rows[sheet.grid.ends_before(len(sheet.names) - 1, axis.rows)]):
        context.note(f"Shorter than the header, and read as if the last cells were empty: {sheet.some(short)}.")

    groups, values = Groups(sheet, axis, _entries(axis, regions, spread), context), {}
    for measure in measures:
        if measure in counted:
            values[measure] = groups.sizes.astype(float)
            continue
        cells = _values(sheet, axis, measure, spread, context)
        if not values and not counted and selection.combine is None and selection.by is None:
            groups.refuse_regions(measure, cells)
        values[measure] = groups.combined(measure, cells)
    refuse_no_values(*values.values())
    if counted:
        context.note("Each row was counted as one case, and a date without rows as none.")
    people = populations(sheet, axis.rows, regions, context) if selection.by != EVERY else {}
    names = series_names(sheet, values, groups.regions, context)
    incidences = [measure for measure, name in names.items() if series_named(name).is_incidence]
    periods, unit = Periods(axis.line, context), time_unit_of(axis.name, axis.line, context)

    tables: dict[str, Table] = {}
    size = 0
    date_of = cache(date.fromordinal)
    bounds = np.searchsorted(groups.regions, np.arange(len(regions.texts) + 1))
    for index, region in enumerate(regions.texts):
        span = slice(bounds[index], bounds[index + 1])
        kept = periods.apart(groups.days[span]) if incidences else slice(None)
        present = groups.days[span][kept]
        days = _with_gaps_filled(present[0], groups.days.max(), calendar, most_rows) if calendar else present
        check_dates(len(days), most_rows)
        size += len(days) * len(measures)
        at_most(MOST_VALUES, size, "values in all", FEWER, "where")
        places = np.searchsorted(days, present)
        columns = {m: _placed(m, values[m][span][kept], places, len(days), m in counted) for m in measures}
        for measure in counted:
            columns[measure][days == partial] = np.nan
        tables[region] = Table(
            list(map(date_of, days.astype(int).tolist())) if axis.line.dated else None,
            None if axis.line.dated else days.tolist(),
            {name: with_nulls(columns[measure]) for measure, name in names.items()},
            {measure.name: with_nulls(column) for measure, column in columns.items() if measure.covariate},
            people.get(index),
            calendar.period if calendar else periods.of(days, [columns[measure] for measure in incidences]),
            unit,
        )
    note_unread(sheet, [*axis.columns, *spread], measures, selection, context)
    return Reading(tables, context.notes, context.selection, context.question)


def refuse_no_values(*columns: Floats) -> None:
    if all(np.isnan(column).all() for column in columns):
        detail = "Every chosen cell is empty or missing. Choose other rows or series."
        raise InputError(("?series",), "no_values", detail)


def _by_period(axis: Axis, context: ReadContext) -> tuple[Axis, Calendar | None, float]:
    """Each case under the last day of its period; the periods, if they are regular; and the end of a partial one."""
    line, given = axis.line, given_period(context.selection, axis.line.dated)
    if not line.dated:
        if given not in (None, 1):
            raise InputError(
                ("?period",), "bad_query", "Cases are counted by period only if dated. Leave `period` out."
            )
        is_whole = not np.any(line.days % 1) and np.abs(line.days).max() <= 1e9
        return axis, Calendar(1.0, 0) if is_whole else None, np.nan
    period = given or ("day" if line.starts is None else written_period(line))
    if period is None:
        return axis, None, np.nan
    calendar = calendar_of(period, line.days, context.selection) if given else Calendar(period, line.days.max())
    ends = calendar.end(calendar.number(line.days))
    if line.starts is not None and not np.array_equal(calendar.number(line.starts), calendar.number(line.days)):
        if given:
            detail = f"The rows' own periods do not fit into periods of {period_text(given)}. Leave `period` out."
            raise InputError(("?period",), "mixed_periods", detail)
        return axis, None, np.nan
    is_partial = is_cut_short(np.unique(line.days), ends.max()) and ends.min() < ends.max()
    if ends.max() > line.days.max():
        context.note(
            f"The cases were counted by periods of {period_text(period)}. The last ends on {day_text(ends.max())}, "
            f"after the latest case on {day_text(line.days.max())}, "
            + ("so it is incomplete and has no value." if is_partial else "and may be incomplete.")
        )
    if period == "day" and len(distinct := np.unique(ends)) > 3 and not np.any(np.diff(distinct) % 7):
        context.note("All dates fall on one day of the week. If they stand for weeks, add period=week.")
    return replace(axis, line=replace(line, days=ends, starts=None)), calendar, ends.max() if is_partial else np.nan


def _layout(sheet: Sheet, axis: Axis, measures: list[Measure], context: ReadContext) -> tuple[Cells, list[int]]:
    """The regions, by row or (for `by=*`) by column, and the columns that one series is spread over."""
    by = context.selection.by
    spread = axis.columns if axis.across else []
    if by is None:
        return Cells([""], np.zeros(len(axis.rows), dtype=np.intp)), spread
    if by != EVERY:
        return regions_of(sheet, sheet.column(by, "by"), axis.rows, context), spread
    at_most(MOST_REGIONS, len(sheet.names), "regions", "Split the file.", "by")
    used = {*axis.columns, *(measure.column for measure in measures)}
    conditions = {sheet.find(condition.partition("=")[0]) for condition in context.selection.where}
    spare = [c for c, name in enumerate(sheet.names) if c not in used | conditions and not is_population(name)]
    spread = [] if axis.across else [column for column in spare if sheet.is_numeric(column, axis.rows)]
    if not spread:
        detail = "by=* needs a column of dates and a column of numbers for each region. Use by=COLUMN."
        raise InputError(("?by",), "bad_query", detail)
    return Cells([sheet.names[column] for column in spread], np.repeat(np.arange(len(spread)), len(axis.rows))), spread


def _entries(axis: Axis, regions: Cells, spread: list[int]) -> Entries:
    line, height = axis.line, len(axis.rows)
    count = height * (len(spread) or 1)
    if axis.across:
        days, clocks = np.repeat(line.days, height), np.repeat(line.clocks, height)
    else:
        days, clocks = _tiled(line.days, count), _tiled(line.clocks, count)
    return Entries(_tiled(axis.rows, count), _tiled(regions.codes, count), days, clocks)


def _tiled(values: NDArray[Scalar], count: int) -> NDArray[Scalar]:
    return np.tile(values, count // len(values))


def _values(sheet: Sheet, axis: Axis, measure: Measure, spread: list[int], context: ReadContext) -> Floats:
    columns = spread if measure.column is None else [measure.column]
    counts = not measure.covariate and meaning(measure.name) is not None
    return _tiled(numbers(sheet, columns, axis.rows, counts, context), len(axis.rows) * (len(spread) or 1))


def _with_gaps_filled(begin: float, end: float, calendar: Calendar, most_rows: int) -> Floats:
    """From a region's first case to the file's last."""
    first, last = calendar.number(np.array([begin, end]))
    check_dates(int(last - first) + 1, most_rows)
    return calendar.end(np.arange(first, last + 1))


def _placed(measure: Measure, values: Floats, places: Indices, length: int, counted: bool) -> Floats:
    column = np.full(length, 0.0 if counted else np.nan)
    column[places] = values
    return np.cumsum(column) if counted and measure.name.startswith("total_") else column


def note_unread(sheet: Sheet, used: list[int], measures: list[Measure], given: Selection, context: ReadContext) -> None:
    """Where the reader chose the columns, say which it left."""
    if given.by == EVERY or not given.series:
        read = {*used, *(measure.column for measure in measures)}
        if unread := [name for column, name in enumerate(sheet.names) if column not in read and name != given.by]:
            context.note(f"Columns not read as series: {listed(map(quoted, unread))}.")
