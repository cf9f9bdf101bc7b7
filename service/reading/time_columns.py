"""Which columns hold the time: one of dates or periods, or a year with its week or month."""

from collections.abc import Collection
from itertools import pairwise

from epifit.models.errors import InputError, listed, quoted
from epifit.service.reading.advice import query
from epifit.service.reading.context import ReadContext
from epifit.service.reading.numerals import numeral
from epifit.service.reading.period_spellings import as_digits, date_range, is_compact, is_datum, is_week_number
from epifit.service.reading.questions import DoubtError, answers_for
from epifit.service.reading.series_names import is_value, meaning
from epifit.service.reading.sheet import Sheet
from epifit.service.reading.spellings import MONTHS, stamp
from epifit.service.reading.vocabulary import (
    DATE,
    DAY,
    END,
    MONTH,
    PERIOD,
    REGION,
    START,
    TIME,
    UPDATE,
    VERSION,
    WEEK,
    YEAR,
    is_only,
    is_population,
    key,
    mentions,
    terms,
    unit_named,
    words,
)

COLUMNS_SEARCHED = 300
_SHORT_FOR_WEEK = (["se"], ["sem"], ["ew"], ["yyyyww"], ["yyyymm"])


def time_columns(sheet: Sheet, context: ReadContext, taken: Collection[int]) -> list[int]:
    if (given := context.selection.date) is not None:
        parts = given.split(",")
        names = parts if len(parts) in (2, 3) and sheet.find(given) is None else [given]
        return [sheet.column(name, "date") for name in names]
    options = _options(sheet, taken)
    queries = [",".join(sheet.names[column] for column in option) for option in options]
    if len(options) > 1:
        advised = query("date", queries[0])
        detail = f"Several columns hold times: {listed(map(quoted, queries))}. Choose one, as in {advised}."
        detail += " If another is the date of report, name it with report_date=COLUMN."
        answers = answers_for("date", {name: name for name in queries})
        raise DoubtError("date", "ambiguous_column", detail, "Which column has the dates to count by?", answers)
    if not options:
        detail = (
            f"No column holds dates that can be read, such as 2020-03-31. "
            f"The columns are {listed(map(quoted, sheet.names))}. "
            "Name the one with the time: date=COLUMN, or date=YEAR,WEEK."
        )
        raise InputError(("?date",), "no_dates", detail)
    context.infer(f"The time is in {quoted(queries[0])}", date=queries[0])
    return options[0]


def dated_columns(sheet: Sheet) -> list[int]:
    dated = filter(sheet.is_dated, range(min(len(sheet.names), COLUMNS_SEARCHED)))
    # Eight-digit counts can look like dates; a name tells them apart.
    named = TIME | PERIOD | VERSION
    return [c for c in dated if mentions(sheet.names[c], named) or not numeral(sheet.sample(c)[0]) or c == 0]


def other_bound(sheet: Sheet, column: int) -> int | None:
    """`week_end` for `week_start`, and the reverse."""
    said = terms(sheet.names[column])
    for own, opposite in ((START, END), (END, START)):
        if own.isdisjoint(said):
            continue
        rest = set(said) - own - DATE
        for other, name in enumerate(sheet.names[:COLUMNS_SEARCHED]):
            if mentions(name, opposite) and set(terms(name)) - opposite - DATE == rest and sheet.is_dated(other):
                return other
    return None


def _options(sheet: Sheet, taken: Collection[int]) -> list[list[int]]:
    names = sheet.names[:COLUMNS_SEARCHED]
    samples = {
        column: sample for column in range(len(names)) if column not in taken and (sample := sheet.sample(column))
    }
    usable = [column for column, sample in samples.items() if 2 * sum(map(is_datum, sample)) >= len(sample)]
    every_dated = [column for column in dated_columns(sheet) if column not in taken]
    # When a row was published or changed is its time only where it has no other.
    stamped = [column for column in every_dated if mentions(names[column], VERSION | UPDATE)]
    dated = [column for column in every_dated if column not in stamped]
    dated = [c for c in dated if not (mentions(names[c], END) and other_bound(sheet, c) in dated)]
    candidates = (
        [column for column in dated if is_only(names[column], DATE)]
        or [column for column in dated if any(stamp(text) or date_range(text) for text in samples[column])]
        or dated
        or [c for c in usable if c not in stamped and (mentions(names[c], DATE - {"data"}) or is_only(names[c], DATE))]
        or [column for column in usable if _holds_compact_periods(sheet, column)][:1]
    )
    if candidates:
        return [[column] for column in candidates]

    def called(unit: str, vocabulary: frozenset[str]) -> list[int]:
        plainly = [column for column in usable if is_only(names[column], vocabulary)]
        return plainly or [column for column in usable if unit_named(names[column]) == unit]

    year, month, week, day = called("year", YEAR), called("month", MONTH), called("week", WEEK), called("day", DAY)
    month = month or [c for c, sample in samples.items() if all(key(text) in MONTHS for text in sample)]
    if year and not week:
        week = [column for column in samples if _holds_week_numbers(sheet, column)]
    if year and month and (day or not week):
        return [year[:1] + month[:1] + day[:1]]
    if year and week:
        # With both ISO and MMWR columns, a week goes with the year of its own system.
        shared = set(terms(names[week[0]])) & {"iso", "mmwr", "epi"}
        return [[max(year, key=lambda column: len(shared.intersection(terms(names[column])))), week[0]]]
    return [[column] for column in stamped or day or week or year or [c for c in month if c in usable]]


def _holds_compact_periods(sheet: Sheet, column: int) -> bool:
    name, sample = sheet.names[column], list(map(as_digits, sheet.sample(column)))
    if not is_compact([text for text in sample if text.isdecimal() and len(text) != 4]):
        return False
    if mentions(name, TIME | MONTH | PERIOD) or words(name) in _SHORT_FOR_WEEK:
        return True
    is_other = meaning(name) or is_value(name) or is_population(name) or mentions(name, REGION)
    numbers = sorted({int(text) for text in sample if text.isdecimal()})
    return not is_other and sum(b - a == 1 for a, b in pairwise(numbers)) >= 2


def _holds_week_numbers(sheet: Sheet, column: int) -> bool:
    name = sheet.names[column]
    if all(map(is_week_number, sheet.sample(column))):
        return True
    is_named_so = (mentions(name, WEEK) and not meaning(name)) or words(name) in _SHORT_FOR_WEEK
    return is_named_so and all(text.isdecimal() and len(text) < 3 and int(text) <= 53 for text in sheet.sample(column))
