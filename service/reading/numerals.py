"""How one cell spells a number."""

import math
import re
from typing import NamedTuple

LONGEST_NUMERAL = 60
_LARGEST = 1e100
_MARKS = (
    "|na|n/a|n.a.|n.a|nan|null|none|nd|n.d.|n/d|nr|k.a.|x|missing|unknown|no data|not available|not reported|\\n|<na>"
    "|#n/a|#na|#null!|#div/0!|#value!|#ref!|#num!|#name?|#nv|н/д|нд|#н/д|нет данных"
)
_MISSING = frozenset(_MARKS.split("|"))
_PUNCTUATION = re.compile(r"[-\u2010-\u2015\u2212.\u2026:?*_ ]+")
_SPACED = re.compile(r"\d{1,3}(?:[\s'\u2019]\d{3})+(?:[.,]\d+)?")
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_STYLES = [
    (name, group, re.compile(rf"(?:[1-9]\d{{0,2}}(?:[{group}]\d{{2,3}})*[{group}]\d{{3}}|\d*)(?:[{mark}]\d*)?"))
    for name, mark, group in (("point", ".", ","), ("comma", ",", "."))
]
_PARTS = re.compile(r"'?([-+\u2212\u2013]?)\s?([\d.,][\d.,\s'\u2019]*?)([eE][-+]?\d{1,3})?\s?([%*\u2020\u2021]*)")


class Numeral(NamedTuple):
    """A value under each decimal mark. They differ only for the likes of 1,234; `shows` is the mark it proves."""

    point: float
    comma: float
    shows: str | None = None
    suffix: str = ""


def is_missing(text: str) -> bool:
    return text.casefold() in _MISSING or _PUNCTUATION.fullmatch(text) is not None


def numeral(text: str) -> Numeral | None:
    if len(text) > LONGEST_NUMERAL:
        return None
    if text.isdecimal():
        return Numeral(float(text), float(text))
    parts = _PARTS.fullmatch(unwrapped(text))
    if parts is None or not parts[2].strip(".,"):
        return None
    sign, digits, exponent, suffix = parts.groups("")
    scale = -1.0 if sign not in ("", "+") else 1.0
    if not exponent and _EITHER.fullmatch(digits):
        small, large = (scale * float(re.sub("[.,]", mark, digits)) for mark in (".", ""))
        return Numeral(small, large, None, suffix) if "." in digits else Numeral(large, small, None, suffix)
    if _SPACED.fullmatch(digits):
        digits = re.sub(r"[^\d.,]", "", digits)
    for name, group, style in _STYLES:
        if style.fullmatch(digits):
            value = scale * float(digits.replace(group, "").replace(",", ".") + exponent)
            shows = None if digits.isdecimal() else name
            return Numeral(value, value, shows, suffix) if abs(value) < _LARGEST else None
    return None


def unwrapped(text: str) -> str:
    """Without the ="..." that keeps a spreadsheet from reformatting a cell."""
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def spelled(value: float) -> str:
    """A stored number as text that cannot be taken for grouped thousands."""
    if math.isfinite(value) and value == int(value) and abs(value) < 1e15:
        return str(int(value))
    return repr(value) + ("0" if _EITHER.fullmatch(repr(abs(value))) else "")
