"""The period that rows count: as the query gives it, as the file writes it, or as their spacing shows it."""

import re
from dataclasses import dataclass

import numpy as np

from epifit.models.data.periods import Period, TimeUnit
from epifit.models.errors import InputError, quoted
from epifit.service.reading.calendars import SATURDAY, SUNDAY, month_end, month_of, month_start
from epifit.service.reading.context import ReadContext
from epifit.service.reading.grid import Floats
from epifit.service.reading.timeline import Timeline
from epifit.service.reading.types import Selection
from epifit.service.reading.vocabulary import UNITS, mentions

_DAYS = {"day": 1.0, "week": 7.0}
# Decimal years are rounded, and leap years stretch them.
_TOLERANCE = 0.1
_LEAST_SHARE_OF_SINGLE_STEPS = 0.5


@dataclass(frozen=True)
class Calendar:
    """Periods that follow one another, numbered. One of them ends on `anchor`, unless they are months."""

    period: Period
    anchor: float

    def number(self, days: Floats) -> Floats:
        """Of the period that holds each day."""
        return month_of(days) if self.period == "month" else np.ceil((days - self.anchor) / length_of(self.period))

    def end(self, numbers: Floats) -> Floats:
        return month_end(numbers) if self.period == "month" else self.anchor + numbers * length_of(self.period)


def calendar_of(period: Period, days: Floats, selection: Selection) -> Calendar:
    """Dates that are whole periods apart keep their own grid. Others fall into ISO or MMWR weeks."""
    distinct = np.unique(days)
    is_aligned = not np.any(np.diff(distinct) % 7) and (len(distinct) > 2 or selection.dated_by is not None)
    if period == "week" and not is_aligned:
        return Calendar(period, SATURDAY if selection.weeks == "mmwr" else SUNDAY)
    return Calendar(period, distinct[-1])


def length_of(period: Period) -> float:
    """In days, and for a month at least."""
    return _DAYS.get(period, 28.0) if isinstance(period, str) else period


def period_of_length(days: float) -> Period:
    return "day" if days == 1 else "week" if days == 7 else float(days)


def period_text(period: Period) -> str:
    return f"a {period}" if isinstance(period, str) else f"{period:g} days"


def given_period(selection: Selection, dated: bool) -> Period | None:
    text = selection.period
    if text is None:
        return None
    names: tuple[Period, ...] = ("day", "week", "month")
    for name in names:
        if name == text:
            return name
    number = float(text) if re.fullmatch(r"[0-9]{1,4}(\.[0-9]{1,20})?", text) else 0
    if not number or (dated and number % 1):
        detail = f"{quoted(text)} is not a period. Use period=day, week or month, or a whole number of days."
        raise InputError(("?period",), "bad_query", detail)
    return period_of_length(number) if dated else number


def lengths_in(line: Timeline) -> Floats:
    """Each period's days. Calendar months, whose days vary, are counted in the negative."""
    assert line.starts is not None
    lengths = line.days - line.starts + 1
    long = np.flatnonzero(lengths >= 28)
    first, last = month_of(line.starts[long]), month_of(line.days[long])
    whole = (month_start(first) == line.starts[long]) & (month_end(last) == line.days[long])
    if 2 * whole.sum() > len(long) or np.any(lengths[long][whole] > 31):
        lengths[long[whole]] = (first - last - 1)[whole]
    return lengths


def written_period(line: Timeline) -> Period | None:
    """Where the file gives each row's span, and all are alike."""
    if line.starts is None or np.ptp(lengths := lengths_in(line)):
        return None
    return "month" if lengths[0] == -1 else period_of_length(lengths[0]) if lengths[0] > 0 else None


def spacing(days: Floats, dated: bool) -> Period | None:
    """The step of a regular grid that ascending `days` lie on, with some of its rows absent."""
    if len(days) < 2:
        return None
    if dated and np.diff(days).min() >= 28 and np.array_equal(month_end(months := month_of(days)), days):
        return "month" if _step(months) == 1 else None
    step = _step(days)
    return period_of_length(step) if step and dated else step


def _step(times: Floats) -> float | None:
    gaps = np.diff(times)
    if not np.any(times % 1):
        step = float(gaps.min())
        counts = gaps / step
        is_regular = not np.any(counts % 1)
    else:
        counts = np.round(gaps / np.median(gaps[gaps < 1.5 * gaps.min()]))
        step = float(f"{gaps.sum() / counts.sum():.6g}")
        is_regular = bool(np.all(np.abs(gaps / step - counts) < _TOLERANCE))
    return step if is_regular and np.mean(counts == 1) >= _LEAST_SHARE_OF_SINGLE_STEPS else None


def slows_down(gaps: Floats) -> bool:
    """Three equal gaps in a row, longer than the shortest, are a change of period and not absent rows."""
    return len(gaps) > 3 and bool(np.any((gaps[2:] > gaps.min()) & (gaps[2:] == gaps[1:-1]) & (gaps[2:] == gaps[:-2])))


def time_unit_of(name: str, line: Timeline, context: ReadContext) -> TimeUnit | None:
    if line.dated:
        return None
    if context.selection.time_unit is not None:
        return context.selection.time_unit
    unit = next((unit for unit, spellings in UNITS.items() if mentions(name, spellings)), None)
    if unit is None and 1500 <= line.days.min() <= line.days.max() <= 2200:
        unit = "year" if np.any(line.days % 1) or line.days.min() >= 1800 else None
    if unit:
        context.infer(f"The times are counted in {unit}s", time_unit=unit)
    else:
        context.note("The file does not give the unit of its times. Add the like of time_unit=day or time_unit=week.")
    return unit


def is_cut_short(days: Floats, end: float) -> bool:
    """Whether single cases on these ascending days stop before their last period's `end`, by more than they pause."""
    return bool(np.sum(days > days[-1] - 28) > 2 and end - days[-1] >= np.diff(days[days > days[-1] - 28]).max())
