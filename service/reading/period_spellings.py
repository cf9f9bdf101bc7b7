"""How one cell spells a week, a month or another period."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

from epifit.service.reading.numerals import numeral, unwrapped
from epifit.service.reading.spellings import FIRST_YEAR, LAST_YEAR, MONTHS, stamp
from epifit.service.reading.vocabulary import WEEK, words

Unit = Literal["week", "month", "quarter"]

_MARK = r"k?w|week|wk|ew|se|sunw|woche|semana|semaine|m|q"
_YEAR_FIRST = re.compile(rf"(?P<year>\d{{4}})[-/_, ]{{0,2}}(?P<mark>{_MARK})?[-. ]?(?P<number>\d\d?)", re.IGNORECASE)
_YEAR_LAST = re.compile(
    rf"(?P<mark>{_MARK})?[-. ]?(?P<number>\d\d?)[-/_, ]{{1,2}}(?P<year>(?:19|20)\d\d)", re.IGNORECASE
)
_BETWEEN = re.compile(r"\s*(?:/|--?|[\u2013\u2014~_]|\.\.|\s(?:to|bis|au|al?)\s)\s*", re.IGNORECASE)
_WEEK_BEFORE_RANGE = re.compile(r"^(?:week |w)\d\d? ", re.IGNORECASE)
_YEAR_TITLE = re.compile(r"(?:[xy]|yr|year[ _]?)?((?:18|19|20)\d\d)(?:\.0)?(?: \[YR\d{4}\])?", re.IGNORECASE)
_DELAY_TITLE = re.compile(
    r"(?:(?:d|x|delay|lag|value|day|week)[ _.]?)?(?P<over>>)?(?P<delay>\d{1,4})(?:[ _]?(?:d|w|days?|weeks?))?\+?",
    re.IGNORECASE,
)


class Numbered(NamedTuple):
    """A year and a number within it, with the `unit` and system of weeks if the text itself gives them."""

    year: int
    number: int
    unit: Unit | None = None
    system: Literal["iso", "mmwr"] | None = None


def numbered(text: str) -> Numbered | None:
    """2020-W09, 2020W9, KW 9/2020, 2020-09, 202009, 2020M09, September 2020 or 2020-Q3."""
    text = unwrapped(text)
    if not 6 <= len(text) <= 30 or (text.isdecimal() and len(text) != 6):
        return None
    match = _YEAR_FIRST.fullmatch(text) or _YEAR_LAST.fullmatch(text)
    found = _with_month_name(text) if match is None else _marked(match)
    return found if found and FIRST_YEAR <= found.year <= LAST_YEAR else None


def _marked(match: re.Match[str]) -> Numbered | None:
    year, number, mark = int(match["year"]), int(match["number"]), (match["mark"] or "").lower()
    if not mark:
        return None if "." in match[0] or "," in match[0] else Numbered(year, number)
    if mark in ("m", "q"):
        return Numbered(year, number, "month" if mark == "m" else "quarter")
    is_iso = mark in ("kw", "woche") or (mark in ("w", "week") and match.re is _YEAR_FIRST)
    return Numbered(year, number, "week", "mmwr" if mark == "sunw" else "iso" if is_iso else None)


def _with_month_name(text: str) -> Numbered | None:
    parts = sorted(word for word in words(text) if word != "de") if not text.isalpha() else []
    is_month = len(parts) == 2 and len(parts[0]) == 4 and parts[0].isdecimal() and parts[1] in MONTHS
    return Numbered(int(parts[0]), MONTHS[parts[1]], "month") if is_month else None


def date_range(text: str) -> tuple[str, str] | None:
    """The two dates of 2024-01-01/2024-01-07 or `1 Jan 2024 to 7 Jan 2024`."""
    if not 13 <= len(text) <= 80:
        return None
    text = _WEEK_BEFORE_RANGE.sub("", text)
    for between in _BETWEEN.finditer(text, 6):
        first, last = text[: between.start()], text[between.end() :]
        if len(last) >= 6 and stamp(last) and stamp(first):
            return first, last
    return None


def is_time(text: str) -> bool:
    """Whether a cell can be nothing but a date or a period."""
    return bool(stamp(text) or (numbered(text) and not numeral(text)) or date_range(text))


def is_datum(text: str) -> bool:
    """Whether a cell is a number or a time, as the cells of a header seldom are."""
    return bool(numeral(text)) or is_time(text)


def as_digits(text: str) -> str:
    """202409 for the 202409.0 or 202,409 that a program made of it. Other texts stay."""
    found = None if text.isascii() and text.isdecimal() else numeral(text)
    value = max(found[:2]) if found else 0.0
    return str(int(value)) if value % 1 == 0 and is_compact([str(int(value))]) else text


def is_compact(texts: Sequence[str]) -> bool:
    """Whether all are the likes of 202409: a year with a week or a month."""
    return bool(texts) and all(re.fullmatch(r"(?:19|20)\d\d(?:0[1-9]|[1-4]\d|5[0-3])", text) for text in texts)


def numbered_titles(titles: Sequence[str]) -> tuple[str, dict[int, str]] | None:
    """A header's run of years, of week numbers or of the likes of 202409: its name, and each column's number."""
    years = {i: match[1] for i, title in enumerate(titles) if (match := _YEAR_TITLE.fullmatch(title))}
    weeks = {i: words(title)[1] for i, title in enumerate(titles) if is_week_number(title)}
    compact = {i: title for i, title in enumerate(titles) if is_compact([title])}
    for name, found in (("year", years), ("week", weeks), ("period", compact)):
        steps = [int(b) - int(a) for a, b in zip(found.values(), list(found.values())[1:], strict=False)]
        if steps and 2 * sum(abs(step) == 1 for step in steps) >= len(steps):
            return name, found
    return None


def is_week_number(text: str) -> bool:
    """As in `W09` or `Week 9`."""
    said = words(text)
    return len(said) == 2 and said[0] in WEEK | {"w", "se"} and said[1].isdecimal() and len(said[1]) <= 2


def delay_titles(titles: Sequence[str]) -> list[int]:
    """The columns of the delays 0, 1, 2, ..., written as such or as `d0`, `delay_0` or `value_0d`, in any order."""
    places: dict[int, int] = {}
    for column, title in enumerate(titles):
        if match := _DELAY_TITLE.fullmatch(title):
            places.setdefault(int(match["delay"]) + bool(match["over"]), column)
    columns: list[int] = []
    while len(columns) in places:
        columns.append(places[len(columns)])
    return columns if len(columns) > 1 else []
