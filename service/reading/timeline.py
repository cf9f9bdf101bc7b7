"""A column's worth of cells as days: all of them are read the same way."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from epifit.models.errors import quoted
from epifit.service.reading.calendars import UNIX_ZERO, months_spanned, week_end
from epifit.service.reading.context import ReadContext
from epifit.service.reading.grid import Floats, Indices, Mask
from epifit.service.reading.numerals import numeral
from epifit.service.reading.period_spellings import Numbered, as_digits, date_range, is_compact, numbered
from epifit.service.reading.questions import WEEKS, DoubtError, answers_for
from epifit.service.reading.spellings import FIRST_YEAR, LAST_YEAR, ORDERS, Stamp, stamp
from epifit.service.reading.vocabulary import DATE, MONTH, PERIOD, mentions, terms

_SERIAL_ZERO = date(1899, 12, 30).toordinal()
_DAY = 86_400
_ORDER_NAMES = {"dmy": "day", "mdy": "month", "ymd": "year"}


@dataclass(frozen=True)
class Timeline:
    """Each text's day as an ordinal (or its plain number, unless `dated`), NaN if it has none."""

    days: Floats
    clocks: Floats
    dated: bool = True
    # The first day of each, where the file gives periods. `days` are then their last.
    starts: Floats | None = None

    def take(self, which: Indices | Mask) -> "Timeline":
        starts = None if self.starts is None else self.starts[which]
        return Timeline(self.days[which], self.clocks[which], self.dated, starts)


@dataclass(frozen=True)
class TimeColumn:
    """What surrounds the texts: their column's name, where each stands, and the rest of the column."""

    name: str
    weekly: bool
    place: Callable[[int], str]
    others: Callable[[], Sequence[str]] = tuple


def timeline(texts: Sequence[str], column: TimeColumn, context: ReadContext) -> Timeline:
    if any(ranges := [date_range(text) for text in texts]):
        return _from_ranges(texts, ranges, column, context)
    stamps = [stamp(text) for text in texts]
    if any(stamps):
        return _from_stamps(texts, stamps, column, context)
    given, texts = texts, list(map(as_digits, texts))
    pairs = [numbered(text) for text in texts]
    spelled_out = any(pair and not text.isdecimal() for pair, text in zip(pairs, texts, strict=True))
    weekly = bool(context.selection.weeks) or column.weekly
    compact = is_compact([text for text in texts if text.isdecimal() and len(text) != 4])
    if spelled_out or (any(pairs) and (weekly or (compact and context.selection.time_unit is None))):
        return _from_numbered(texts, pairs, column, context)
    return _from_numbers(given, column.name, context)


def _from_ranges(
    texts: Sequence[str], ranges: list[tuple[str, str] | None], column: TimeColumn, context: ReadContext
) -> Timeline:
    halves = [half for text, found in zip(texts, ranges, strict=True) for half in found or (text, text)]
    doubled = replace(column, place=lambda index: column.place(index // 2))
    days = _from_stamps(halves, [stamp(half) for half in halves], doubled, context).days
    context.note("Each range of dates is dated by its last day.")
    return Timeline(np.where(days[::2] <= days[1::2], days[1::2], np.nan), np.zeros(len(texts)), starts=days[::2])


def _from_stamps(
    texts: Sequence[str], stamps: list[Stamp | None], column: TimeColumn, context: ReadContext
) -> Timeline:
    order = ORDERS.index(context.selection.date_order or _order(texts, stamps, column, context))
    days = np.array([(found and found.days[order]) or np.nan for found in stamps])
    clocks = np.array([found.clock if found else 0.0 for found in stamps])
    if any(found and found.short_year for found in stamps):
        context.note("Years of two digits were taken to lie from 1969 to 2068.")
    if clocks.any():
        context.note("Timestamps were read as the day written in them, whatever their time zone.")
    # A spreadsheet leaves a date as its serial where the cell lost its format.
    for index, text in enumerate(texts):
        if re.fullmatch(r"\d{5}", text) and np.any(np.abs(days[:1000] - _SERIAL_ZERO - int(text)) < 366):
            days[index] = _SERIAL_ZERO + int(text)
            context.note("Numbers among the dates were read as spreadsheet serials.")
    return Timeline(days, clocks)


def _order(texts: Sequence[str], stamps: list[Stamp | None], column: TimeColumn, context: ReadContext) -> str:
    unsure = {index: found for index, found in enumerate(stamps) if found and len(set(found.days)) > 1}
    if not unsure:
        return ORDERS[0]
    orders = _possible(list(unsure.values()))
    if len(orders) > 1:
        orders = _possible([*unsure.values(), *filter(None, map(stamp, column.others()))])
    if len(orders) > 1:
        index = next((i for i, found in unsure.items() if found.days[0] != found.days[1]), None)
        if index is not None:
            day, month = (date.fromordinal(ordinal or 1) for ordinal in unsure[index].days[:2])
            detail = (
                f"No date shows whether the day or the month comes first: {quoted(texts[index])} in "
                f"{column.place(index)} is {day} with date_order=dmy, and {month} with date_order=mdy. Add one."
            )
            answers = answers_for("date_order", {"dmy": f"{day.day} {day:%B %Y}", "mdy": f"{month.day} {month:%B %Y}"})
            raise DoubtError("date_order", "ambiguous_date", detail, f"Which date is {quoted(texts[index])}?", answers)
    context.infer(f"Dates have the {_ORDER_NAMES[orders[0]]} first", date_order=orders[0])
    return orders[0]


def _possible(stamps: list[Stamp]) -> list[str]:
    """The orders that make most of the stamps dates."""
    days = dict(zip(ORDERS, np.array([found.days for found in stamps]).T, strict=True))
    most = max(map(np.count_nonzero, days.values()))
    spans = {order: np.ptp(read[read > 0]) for order, read in days.items() if np.count_nonzero(read) == most}
    # Days taken for years scatter the dates over decades.
    if "ymd" in spans and len(spans) > 1 and spans.pop("ymd") < min(spans.values()):
        return ["ymd"]
    # Nobody writes the month first with dots.
    return ["dmy"] if "dmy" in spans and all(found.dotted for found in stamps) else list(spans)


def _from_numbered(
    texts: Sequence[str], pairs: list[Numbered | None], column: TimeColumn, context: ReadContext
) -> Timeline:
    """Weeks, months, quarters and, among these, whole years."""
    usual = _usual_unit(texts, pairs, column, context)
    has_weeks = any(pair and pair.unit == "week" for pair in pairs)
    units = [
        # Beside 2024W1, 202401 is January.
        pair and (pair.unit or ("month" if has_weeks and text.isdecimal() and pair.number <= 12 else usual))
        for text, pair in zip(texts, pairs, strict=True)
    ]
    weeks = [pair for pair, unit in zip(pairs, units, strict=True) if pair and unit == "week"]
    system = _system(weeks, column.name, context) if weeks else ""
    if "month" in units:
        doubt = "" if any(p and p.unit for p in pairs) else " If they are weeks, add weeks=iso or weeks=mmwr."
        context.note(f"Each month is dated by its last day.{doubt}")
    spans = np.full((len(texts), 2), np.nan)
    for index, (text, pair, unit) in enumerate(zip(texts, pairs, units, strict=True)):
        if pair and unit == "week":
            spans[index] = week_end(pair.year, pair.number, system) - np.array([6, 0])
        elif pair:
            count = 3 if unit == "quarter" else 1
            spans[index] = months_spanned(pair.year, count * (pair.number - 1) + 1, count)
        elif "," not in column.name and re.fullmatch(r"(?:19|20)\d\d", text):
            spans[index] = months_spanned(int(text), 1, 12)
    return Timeline(spans[:, 1], np.zeros(len(texts)), starts=spans[:, 0])


def _usual_unit(texts: Sequence[str], pairs: list[Numbered | None], column: TimeColumn, context: ReadContext) -> str:
    """Whether the likes of 2024-09 and 202409 are weeks or months."""
    selection, units = context.selection, {pair.unit for pair in pairs if pair}
    bare = {pair[:2] for pair in pairs if pair and pair.unit is None}
    is_of_months = mentions(column.name, MONTH) and not column.weekly
    if not bare or "week" in units or selection.weeks or selection.period == "week":
        return "week"
    if is_of_months or "month" in units or (selection.period == "month" and not column.weekly):
        return "month"
    if column.weekly or any(number > 12 for _, number in bare):
        return "week"
    wraps = any(number == 12 and (year + 1, 1) in bare for year, number in bare)
    if wraps or mentions(column.name, PERIOD) or not any(text.isdecimal() for text in texts):
        return "month"
    detail = (
        f"The numbers in {quoted(column.name)} may be years with months or with weeks. "
        "Add period=month, weeks=iso or weeks=mmwr."
    )
    answers = answers_for("period", {"month": "Months"}) + answers_for("weeks", WEEKS)
    raise DoubtError("weeks", "ambiguous_weeks", detail, f"What does {quoted(column.name)} number?", answers)


def _system(weeks: list[Numbered], name: str, context: ReadContext) -> str:
    system: str | None = context.selection.weeks
    if system is None:
        faults = {each: sum(np.isnan(week_end(*week[:2], each)) for week in weeks) for each in ("iso", "mmwr")}
        clues = (
            [each for each in faults if each in terms(name)]
            or [each for each in faults if faults[each] < max(faults.values())]
            or [week.system for week in weeks if week.system]
        )
        if not clues:
            detail = (
                f"The weeks of {quoted(name)} may be ISO weeks (Monday to Sunday) or MMWR weeks (Sunday to Saturday, "
                "as in the Americas). Add weeks=iso or weeks=mmwr."
            )
            raise DoubtError("weeks", "ambiguous_weeks", detail, "How do its weeks run?", answers_for("weeks", WEEKS))
        system = clues[0]
        context.infer(f"The weeks are named or numbered as {system.upper()} weeks", weeks=system)
    context.note(f"Each week is dated by its last day, a {'Sunday' if system == 'iso' else 'Saturday'}.")
    return system


def _from_numbers(texts: Sequence[str], name: str, context: ReadContext) -> Timeline:
    comma = context.selection.decimal == "comma" or context.selection.separator == "semicolon"
    numbers = np.array([(n.comma if comma else n.point) if n else np.nan for n in map(numeral, texts)])
    known = numbers[~np.isnan(numbers)]
    middle = np.median(known) if len(known) else 0
    if 20_000 <= middle < 80_000 or (3_000 < middle < 20_000 and mentions(name, DATE)):
        kind, days = "spreadsheet serials, counted from 30 December 1899", numbers + _SERIAL_ZERO
    elif 1e8 <= middle < 4e9:
        kind, days = "Unix seconds, in UTC", numbers / _DAY + UNIX_ZERO
    elif 1e11 <= middle < 4e12:
        kind, days = "Unix milliseconds, in UTC", numbers / (1000 * _DAY) + UNIX_ZERO
    else:
        context.note("The times are plain numbers, so the table has no dates.")
        return Timeline(numbers, np.zeros(len(texts)), dated=False)
    context.note(f"The dates are {kind}.")
    sane = (days >= date(FIRST_YEAR, 1, 1).toordinal()) & (days <= date(LAST_YEAR, 1, 1).toordinal())
    days[~sane | (numbers < middle / 20)] = np.nan
    return Timeline(np.floor(days), np.nan_to_num(days - np.floor(days)) * _DAY)
