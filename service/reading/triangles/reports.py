"""A sheet's rows as reports: what was added to each date of reference, and when."""

from dataclasses import dataclass, replace

import numpy as np

from epifit.models.data.series import NEW_CASES, series_named
from epifit.models.errors import InputError
from epifit.service.reading.combining import Entries, Groups
from epifit.service.reading.context import ReadContext
from epifit.service.reading.grid import Cells, Floats, Indices, Mask
from epifit.service.reading.limits import FEWER, MOST_CHOSEN_CELLS, at_most
from epifit.service.reading.measures import Measure, is_flag, measures_of, no_series
from epifit.service.reading.naming import shape_of, undecided
from epifit.service.reading.numerals import is_missing, numeral
from epifit.service.reading.questions import DoubtError, answers_for
from epifit.service.reading.series_names import is_value
from epifit.service.reading.sheet import Sheet
from epifit.service.reading.tables import refuse_no_values
from epifit.service.reading.time_axis import Axis, bad_date, times_in
from epifit.service.reading.timeline import TimeColumn, timeline
from epifit.service.reading.triangles.columns import ReportColumns
from epifit.service.reading.types import EVERY
from epifit.service.reading.values import numbers
from epifit.service.reading.vocabulary import REGION, SNAPSHOT, mentions, word_set

_OF_A_PERSON = REGION | word_set(
    "id no nr case patient record row index age alter edad idade sex gender zip postcode code fips generation delay lag"
)
_LONGEST_RISE_OF_NEW = 20


@dataclass(frozen=True)
class Reports:
    """For each: its region, its day of reference, its day of report or its delay (NaN if unknown), and its count."""

    regions: Indices
    days: Floats
    reported: Floats
    values: Floats

    def only(self, kept: Mask | Indices) -> "Reports":
        return Reports(self.regions[kept], self.days[kept], self.reported[kept], self.values[kept])

    @property
    def firsts(self) -> Mask:
        """Of sorted reports, the first of each region's day."""
        return np.append(True, (np.diff(self.regions) != 0) | (np.diff(self.days) != 0))


def times_of_report(sheet: Sheet, rows: Indices, columns: ReportColumns, context: ReadContext) -> Floats:
    """Of each row or, in a wide table, of each column."""
    if columns.wide and columns.delays:
        return np.arange(len(columns.columns), dtype=float)
    if columns.wide:
        header = TimeColumn("the header", False, lambda index: f"column {columns.columns[index] + 1} of the header")
        days = timeline([sheet.title(column) for column in columns.columns], header, context).days
        if np.isnan(days).any():
            raise InputError((), "bad_date", f"The date in {header.place(int(np.isnan(days).argmax()))} is impossible.")
        return days
    if columns.delays:
        delays = numbers(sheet, columns.columns, rows, False, context)
        if np.any(wrong := (np.abs(delays) > 1e5) | (np.nan_to_num(delays) % 1 != 0)):
            detail = f"The delay in {sheet.place(rows[wrong.argmax()], columns.columns[0])} is not a count of periods."
            raise InputError(("?report_date",), "bad_number", f"{detail} Correct it.")
        return delays
    cells, line = times_in(sheet, columns.columns, rows, context)
    unread = np.isnan(line.days) | (not line.dated)
    if np.any(wrong := unread & cells.where(lambda text: any(map(str.isdigit, text)) and not is_missing(text))):
        error = bad_date(sheet, columns.columns, rows[wrong.argmax()], context)
        raise InputError(("?report_date",), error.code, error.detail.replace("with date=", "with report_date="))
    return line.days


def measure_of(sheet: Sheet, axis: Axis, columns: ReportColumns, context: ReadContext) -> Measure | None:
    """The one series, or None if the sheet or the query has no new counts. Without a column, a row is a case."""
    given = context.selection.series
    if columns.wide:
        name, _, column = (given[0] if given else NEW_CASES).partition("=")
        is_clear = len(given) < 2 and column in ("", EVERY) and not context.selection.covariate
        return Measure(name.strip(), None) if is_clear and series_named(name.strip()).is_incidence else None
    try:
        measures = measures_of(sheet, axis, context)
    except InputError as error:
        if error.code != "no_series" or given or mentions(columns.name, SNAPSHOT) or not _lists_cases(sheet, axis):
            raise
        measures = []
    if not given:
        # In a list of cases, `died` is a mark.
        measures = [m for m in measures if m.name.endswith("cases") or not is_flag(sheet, m.column)]
        measures = measures or [Measure(NEW_CASES, None, unsure=True)]
    new = [m for m in measures if series_named(m.name).is_incidence or (m.unsure and "_" not in m.name)]
    if not new or context.selection.covariate or len(given) > 1:
        return None
    measure = min(new, key=lambda measure: not measure.name.endswith("cases"))
    if measure.column is None and measure.unsure and not _lists_cases(sheet, axis):
        raise no_series(sheet, axis, "No column has a well-known name.")
    return measure


def _lists_cases(sheet: Sheet, axis: Axis) -> bool:
    """Whether no column could be a count: each of whole numbers describes a person, or is a mark."""
    for column, name in enumerate(sheet.names[:100]):
        if not sheet.sample(column) and (is_value(name) or name.endswith("cases")):
            return False
        if column not in axis.columns and sheet.is_numeric(column) and not mentions(name, _OF_A_PERSON):
            values = [found.point for found in map(numeral, sheet.sample(column)) if found]
            is_numbering = len(set(values)) == len(values) > 3 and values == sorted(values)
            if all(value % 1 == 0 for value in values) and not is_flag(sheet, column) and not is_numbering:
                return False
    return True


def reports_of(
    sheet: Sheet,
    axis: Axis,
    columns: ReportColumns,
    reported: Floats,
    measure: Measure,
    regions: Cells,
    context: ReadContext,
) -> Reports:
    """In order of region, day and report, with rows that share all three combined."""
    spread = columns.columns if columns.wide else [] if measure.column is None else [measure.column]
    if not spread:
        return Reports(regions.codes, axis.line.days, reported, np.ones(len(axis.rows)))
    at_most(MOST_CHOSEN_CELLS, len(axis.rows) * len(spread), "cells to read", FEWER, "where")
    values = numbers(sheet, spread, axis.rows, True, context)
    refuse_no_values(values)
    blank = np.isnan(values).reshape(len(spread), -1)
    # In a wide table, only a blank before a value is not simply still to come.
    holes = np.count_nonzero(blank[:-1] & ~blank[1:] if columns.wide else blank)
    if holes and (columns.delays or not columns.wide):
        context.note(f"Reports with no value add nothing to their date. There are {holes:,}.")
    times, codes = np.unique(reported, return_inverse=True)
    codes = np.repeat(codes, len(axis.rows)) if columns.wide else codes
    rows, places = np.tile(axis.rows, len(spread)), np.tile(regions.codes, len(spread))
    days = np.tile(axis.line.days, len(spread))
    # A group is then one report of a region's day.
    groups = Groups(sheet, axis, Entries(rows, places * len(times) + codes, days, np.zeros(len(rows))), context)
    if context.selection.combine is None and context.selection.by is None:
        groups.refuse_regions(measure, values)
    combined = groups.combined(
        replace(measure, name=measure.name if "_" in measure.name else f"new_{measure.name}"), values
    )
    if context.selection.combine is None and groups.sizes.max() > 1 and not mentions(columns.name, SNAPSHOT):
        detail = "Some rows have the same two dates. Add them up with combine=sum, or keep the last with combine=last."
        raise InputError(("?combine",), "conflicting_rows", detail)
    region, code = np.divmod(groups.regions, len(times))
    order = np.lexsort((code, groups.days, region))
    return Reports(region, groups.days, times[code], combined).only(order[~np.isnan(combined[order])])


def are_versions(reports: Reports, columns: ReportColumns, context: ReadContext) -> bool:
    """Whether each report repeats the count so far. Increments die away, where versions level off."""
    if context.selection.reports is None:
        later = ~reports.firsts
        steps = np.diff(reports.values, prepend=0)[later]
        last = np.r_[reports.firsts[1:], True] & later
        falls = -steps[steps < 0].sum() / (np.abs(steps).sum() or 1)
        # The last report of a day, over the largest.
        peaks = np.maximum.reduceat(reports.values, np.flatnonzero(reports.firsts))[np.cumsum(reports.firsts) - 1]
        kept = reports.values[last].sum() / (peaks[last].sum() or 1)
        settled = np.abs(steps[last[later]]).sum() / (np.abs(reports.values[last]).sum() or 1)
        is_sparse = reports.values.max() <= 1 and not np.any(steps > 0)
        if mentions(columns.name, SNAPSHOT) or (kept > 0.9 and settled < 0.25 and falls < 0.25 and not is_sparse):
            context.infer("Each report holds the whole count as it then stood, and was differenced", reports="versions")
        elif kept < 0.8 and falls > 0.2:
            context.infer("Each report holds what was added to the count", reports="increments")
        else:
            detail = (
                "Each report of a date may hold what was added to its count, or the whole count as it then stood. "
                "Add reports=increments or reports=versions."
            )
            labels = {"increments": "What was added to its count", "versions": "The whole count as it then stood"}
            question = "What does each report of a date hold?"
            raise DoubtError("reports", "ambiguous_reports", detail, question, answers_for("reports", labels))
    return context.selection.reports == "versions"


def name_of(sheet: Sheet, measure: Measure, reports: Reports, versions: bool) -> str:
    """`cases` are new, unless each version of them is a running total."""
    if "_" in measure.name or measure.column is None:
        return measure.name
    latest = reports.only(np.r_[reports.firsts[1:], True])
    shape = shape_of(latest.values, latest.regions)
    if versions and shape.changes and shape.share < 0.03 and shape.longest >= _LONGEST_RISE_OF_NEW:
        raise undecided(sheet.names[measure.column], measure.name, shape)
    return f"new_{measure.name}"


def differenced(reports: Reports) -> Reports:
    return replace(reports, values=np.where(reports.firsts, reports.values, np.diff(reports.values, prepend=0)))
