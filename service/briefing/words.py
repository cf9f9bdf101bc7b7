"""People's words for names, and numbers and dates as people write them."""

import datetime as dt
import math
import re
from collections.abc import Sequence
from typing import Any

from epifit.models.data.series import series_named, without_group

_MEASURES = {"admissions": "hospital admissions", "recovered": "recoveries"}
_LEVELS = {
    "active": "people who are ill",
    "S": "susceptible people",
    "E": "exposed people",
    "I": "infectious people",
    "R": "recovered people",
    "D": "people who have died",
}
_VALUES = {
    "R0": "Basic reproduction number (R0)",
    "rt_now": "Reproduction number now (Rt)",
    "growth_rate": "Early growth rate, a day",
    "doubling_time": "Early doubling time, days",
    "generation_time": "Generation time, days",
    "critical_coverage": "Herd-immunity threshold",
    "attack_rate": "Attack rate",
    "fatality": "Case fatality",
    "extinction_probability": "Chance that nobody is infected any more",
    "major_outbreak_probability": "Chance of a major outbreak",
    "weekly_drift": "Drift of log Rt in a week",
    "N": "Population",
}
_SHARES = ("critical_coverage", "attack_rate", "fatality", "extinction_probability", "major_outbreak_probability")
_PARTS = {
    "fraction": "Reported share of {}",
    "delay": "Delay of {}, days",
    "ratio": "Ratio of {} to infections",
}


def series_words(name: str) -> str:
    """In lower case. A name of the user's own stays much as it is."""
    bare, series = without_group(name), series_named(name)
    measure = _MEASURES.get(series.measure, series.measure).replace("_", " ")
    words = f"new {measure}" if series.is_incidence else f"cumulative {measure}" if series.is_cumulative else bare
    return _LEVELS.get(bare, words.replace("_", " ")) + f" ({series.group})" * bool(series.group)


def _counted(series: str) -> str:
    return series_words(series).removeprefix("new ").removeprefix("cumulative ")


def value_words(name: str) -> str:
    bare, _, group = name.partition(":")
    series, _, part = bare.rpartition(".")
    words = _PARTS[part].format(_counted(series)) if series and part in _PARTS else _VALUES.get(bare, bare)
    words = f"Mean stay in {bare.removeprefix('duration_')}, days" if bare.startswith("duration_") else words
    return words + f" ({group})" * bool(group)


def in_words(text: str) -> str:
    """A message, with words for the names of series in it, and of their reporting."""

    def words(found: re.Match[str]) -> str:
        return (
            f"the {_PARTS[found[2]].format(_counted(found[1])).lower()}"
            if found[2]
            else f"\u201c{series_words(found[1])}\u201d"
        )

    worded = re.sub(r'(?<![\w`."=])((?:new|total)_[a-z]+)(?:\.(fraction))?\b(?![`"=]|\.\w)', words, text)
    worded = re.sub(r'(?<![\w`."=\'])active\b(?![`"=\']|\.\w| cases)', f"\u201c{series_words('active')}\u201d", worded)
    # A message that starts with a parameter's name keeps its case.
    return capital(worded) if worded.startswith("the ") else worded


def capital(text: str) -> str:
    """A symbol keeps its case."""
    return text[0].upper() + text[1:] if re.match(r"[a-z]+ ", text) else text


def figure(value: float, digits: int = 3) -> str:
    if not value or not 1e-4 <= abs(value) < 1e15:
        return f"{value + 0.0:.{digits}g}"
    places = digits - 1 - math.floor(math.log10(abs(value)))
    text = f"{round(value, places):,.{max(places, 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def people(value: float, digits: int = 3) -> str:
    """No more digits than an estimate can bear, and from ten on no fractions."""
    return (
        figure(round(value), digits)
        if abs(value) >= 10
        else figure(round(value, 1), 2)
        if abs(value) >= 1
        else figure(value, 2)
    )


def percent(share: float) -> str:
    return f"{figure(100 * share, 2)}%" if not 0.995 <= share < 1 else "over 99%"


def chance(share: float) -> str:
    """A model is never certain."""
    return "under 1%" if share < 0.01 else "over 99%" if share > 0.99 else f"{share:.0%}"


def estimate_words(name: str, estimate: Any) -> tuple[str, str]:
    """Its value, and its interval."""
    is_share = without_group(name) in _SHARES or name.endswith(".fraction")
    shown = (
        percent if is_share else (lambda value: f"{value:.2f}") if without_group(name) in ("R0", "rt_now") else figure
    )
    return shown(estimate["value"]), f"{shown(estimate['low'])} to {shown(estimate['high'])}"


def day_words(moment: str | float) -> str:
    if not isinstance(moment, str):
        return f"time {moment:.10g}"
    date = dt.date.fromisoformat(moment)
    return f"{date.day} {date:%B} {date.year}"


def moments_of(rows: Any) -> list[Any]:
    return list(rows.get("dates") or rows["times"])


def joined(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
