"""One value for each region and day, from however many rows report it."""

from dataclasses import dataclass

import numpy as np

from epifit.models.errors import InputError
from epifit.service.reading.calendars import day_text
from epifit.service.reading.context import ReadContext
from epifit.service.reading.grid import Floats, Indices
from epifit.service.reading.measures import Measure, is_flag
from epifit.service.reading.mixtures import Sample, check_sum, refuse_mixture, telling_column
from epifit.service.reading.questions import DoubtError, answers_for
from epifit.service.reading.rows import coded_columns, label_columns
from epifit.service.reading.series_names import is_value
from epifit.service.reading.sheet import Sheet
from epifit.service.reading.time_axis import Axis
from epifit.service.reading.vocabulary import REGION, mentions, unit_named

_GROUPS_SAMPLED = 30
_ROWS_SAMPLED = 30_000


@dataclass(frozen=True)
class Entries:
    """Each value's row, region and time, before those that share a day are combined."""

    rows: Indices
    regions: Indices
    days: Floats
    clocks: Floats


class Groups:
    """Entries in order of region, day and time of day; a group is a region's day."""

    def __init__(self, sheet: Sheet, axis: Axis, entries: Entries, context: ReadContext) -> None:
        self._sheet, self._axis, self._context = sheet, axis, context
        self._order = np.lexsort((entries.clocks, entries.days, entries.regions))
        self._rows, self._clocks = entries.rows[self._order], entries.clocks[self._order]
        regions, days = entries.regions[self._order], entries.days[self._order]
        self._begins = np.r_[True, (np.diff(regions) != 0) | (np.diff(days) != 0)]
        self._starts = np.flatnonzero(self._begins)
        self.regions: Indices = regions[self._starts]
        self.days: Floats = days[self._starts]
        self.sizes: Indices = np.diff(np.r_[self._starts, len(days)])

    def refuse_regions(self, measure: Measure, values: Floats) -> None:
        """Rows of several places are not one series, even where no two share a date."""
        sheet, rows = self._sheet, self._axis.rows
        places = [c for c in label_columns(sheet, set(self._axis.columns)) if mentions(sheet.names[c], REGION)]
        if (column := telling_column(sheet, places, rows)) is not None:
            cause, sample = "The file has several regions, and none is chosen.", self._sample(values[self._order])
            raise refuse_mixture(sheet, self._labels(measure), column, sample, rows, cause, self._context)

    def combined(self, measure: Measure, values: Floats) -> Floats:
        values = values[self._order]
        if len(values) == len(self._starts):
            return values
        combine = self._context.selection.combine
        if combine == "sum" and not measure.covariate:
            return self._sum(measure, values)
        if combine != "last":
            self._settle(measure, values)
        last = np.maximum.reduceat(np.where(np.isnan(values), -1, np.arange(len(values))), self._starts)
        return np.where(last < 0, np.nan, values[last])

    def _settle(self, measure: Measure, values: Floats) -> None:
        """Refuse rows that disagree, unless they are snapshots of a running total."""
        low, high = np.fmin.reduceat(values, self._starts), np.fmax.reduceat(values, self._starts)
        if not (low < high).any():
            self._context.note("Rows that repeat a date and agree were read once. To add them up, use combine=sum.")
            return
        group = int(np.argmax(low < high))
        span = self._span(group)
        first, second = sorted(self._rows[span][[np.nanargmin(values[span]), np.nanargmax(values[span])]])
        column = "" if measure.column is None else f" (column {self._sheet.names[measure.column]!r})"
        cause = (
            f"On {self._when(group)}, {self._sheet.row(first)} and {self._sheet.row(second)} disagree on "
            f"{measure.name}{column}: {low[group]:.15g} or {high[group]:.15g}."
        )
        if self._context.selection.combine == "sum":
            detail = f"{cause} A covariate is not added up: choose rows with where=COLUMN=VALUE, or leave it out."
            raise InputError(("?covariate",), "conflicting_rows", detail)
        labels = self._labels(measure)
        if (telling := telling_column(self._sheet, labels, np.unique(self._rows[span]))) is not None:
            sample = self._sample(values, group)
            raise refuse_mixture(self._sheet, labels, telling, sample, self._axis.rows, cause, self._context)
        if not self._axis.line.dated and unit_named(self._axis.name) in ("year", "week", "month"):
            detail = f"{cause} If another column completes the time, name both, as in date=YEAR,WEEK."
            raise InputError(("?date",), "conflicting_rows", detail)
        at_once = ~self._begins[1:] & (np.diff(self._clocks) == 0) & (np.abs(np.diff(values)) > 0)
        if at_once.any() or not self._clocks[span].any() or measure.name.startswith("new_"):
            detail = f"{cause} Add them up with combine=sum, or keep the last with combine=last."
            if self._row_of_total(values) is not None:
                detail = (
                    f"{cause} One row is the total of the others: keep it alone, or choose it by where=COLUMN=VALUE."
                )
                raise InputError(("?combine",), "conflicting_rows", detail)
            answers = answers_for("combine", {"sum": "Add them up", "last": "Keep the last"})
            question = f"Several rows have the date {self._when(group)}. What should be done with such rows?"
            raise DoubtError("combine", "conflicting_rows", detail, question, answers)
        self._context.infer("Of several snapshots in a day the latest was kept", combine="last")

    def _sum(self, measure: Measure, values: Floats) -> Floats:
        if measure.name.startswith("total_") or measure.name == "active":
            self._refuse_snapshots(measure)
        present = np.add.reduceat(~np.isnan(values), self._starts, dtype=np.intp)
        sums = np.where(present > 0, np.add.reduceat(np.nan_to_num(values), self._starts), np.nan)
        if partial := np.count_nonzero((present > 0) & (present < self.sizes)):
            self._context.note(f"{partial:,} sums of {measure.name} leave out rows that have no value.")
        if np.any((np.diff(self.sizes) != 0) & (np.diff(self.regions) == 0)):
            self._context.note("The dates do not all have the same number of rows to add up.")
        noted = check_sum(self._sheet, self._labels(measure), self._sample(values), self._context)
        if not noted and (row := self._row_of_total(values)) is not None:
            self._context.note(
                f"On most dates one row equals the sum of the others, as {self._sheet.row(row)} does. "
                f"If it is a total, every series is counted twice: choose that row alone with where=COLUMN=VALUE."
            )
        return sums

    def _row_of_total(self, values: Floats) -> int | None:
        several = np.add.reduceat(values > 0, self._starts, dtype=np.intp) > 2
        sums = np.add.reduceat(np.nan_to_num(values), self._starts)
        halves = np.isclose(2 * np.fmax.reduceat(values, self._starts), sums, rtol=0.01)
        if not several.any() or halves[several].mean() <= 0.5:
            return None
        span = self._span(int(np.argmax(several & halves)))
        return int(self._rows[span][np.nanargmax(values[span])])

    def _sample(self, values: Floats, *also: int) -> Sample:
        """Groups from end to end, and the largest. Those of several rows are preferred."""
        shared = np.flatnonzero(self.sizes >= min(2, self.sizes.max()))
        count = int(np.clip(_ROWS_SAMPLED // self.sizes.max(), 2, _GROUPS_SAMPLED))
        spread = shared[np.linspace(0, len(shared) - 1, count).astype(int)]
        groups = np.unique([*spread, self.sizes.argmax(), *also])
        places = np.r_[tuple(map(self._span, groups))]
        return Sample(self._rows[places], np.repeat(groups, self.sizes[groups]), values[places])

    def _refuse_snapshots(self, measure: Measure) -> None:
        """A running total added to its own earlier snapshot means nothing."""
        later = np.flatnonzero(~self._begins[1:] & (np.diff(self._clocks) > 0))
        if not len(later):
            return
        group = int(np.searchsorted(self._starts, later[0], side="right")) - 1
        rows = np.unique(self._rows[self._span(group)])
        labels = [self._sheet.cells(column, rows).codes for column in self._labels(measure)]
        if np.unique([np.zeros(len(rows)), *labels], axis=1).shape[1] < len(rows):
            detail = (
                f"On {self._when(group)} one place has several snapshots ({self._sheet.some(rows)}), "
                f"so {measure.name} cannot be added up. Use combine=last, with where=COLUMN=VALUE or by=COLUMN."
            )
            raise InputError(("?combine",), "conflicting_rows", detail)

    def _labels(self, measure: Measure) -> list[int]:
        sheet, used = self._sheet, {*self._axis.columns, *([] if measure.column is None else [measure.column])}
        labels = label_columns(sheet, used) + coded_columns(sheet, used)
        if measure.column is not None and is_value(sheet.names[measure.column]):
            # Beside the one column of values, noughts and ones say what a row is.
            flags = [column for column in range(min(len(sheet.names), 60)) if column not in used]
            labels += [column for column in flags if is_flag(sheet, column)]
        return list(dict.fromkeys(labels))

    def _span(self, group: int) -> slice:
        return slice(self._starts[group], self._starts[group] + self.sizes[group])

    def _when(self, group: int) -> str:
        day = self.days[group]
        return day_text(day) if self._axis.line.dated else f"time {day:g}"
