"""What a series is. A request says so by the series' name, and only this module reads or makes such names."""

import math
import re
from dataclasses import dataclass, replace
from enum import Enum
from functools import lru_cache

ACTIVE = "active"
CASES, ADMISSIONS, DEATHS, RECOVERED = "cases", "admissions", "deaths", "recovered"
_GROUP_MARK = ":"
_RATES = {"rate", "rates", "per", "incidence", "ratio", "index", "concentration"}
_PERCENTAGES, _SHARES = {"%", "percent", "percentage", "pct", "positivity"}, {"prop", "proportion", "share", "fraction"}
_BEDS = {"beds", "hospitalized", "hospitalised", "inpatients", "icu"}
_STAGES = [
    {CASES},
    {ADMISSIONS, "hospitalizations", "hospitalisations"},
    {*_BEDS, "occupancy"},
    {DEATHS},
]


class Kind(Enum):
    """Each value is the prefix of that kind's names."""

    INCIDENCE = "new_"  # the events since the row before
    CUMULATIVE = "total_"  # the events so far
    PREVALENCE = ""  # the people in a state at that moment, or any other level


@dataclass(frozen=True)
class Series:
    """`new_cases:Minsk` is the incidence of the measure `cases` in the group `Minsk`."""

    kind: Kind
    measure: str
    group: str | None = None

    @property
    def name(self) -> str:
        return self.kind.value + self.count

    @property
    def count(self) -> str:
        """What is counted, and where: the same for an incidence and its cumulative incidence."""
        return in_group(self.measure, self.group)

    @property
    def is_incidence(self) -> bool:
        return self.kind is Kind.INCIDENCE

    @property
    def is_cumulative(self) -> bool:
        return self.kind is Kind.CUMULATIVE

    @property
    def is_count(self) -> bool:
        return self.kind is not Kind.PREVALENCE

    @property
    def is_rate(self) -> bool:
        """A level that does not count people, and so does not add up over regions."""
        return not self.is_count and self._says(_RATES | _PERCENTAGES | _SHARES)

    def ceiling(self, highest: float) -> float:
        """The most that a percentage or a share can be, given its highest value."""
        if self.is_count:
            return math.inf
        if highest <= 1 and self._says(_SHARES):
            return 1.0
        return 100.0 if highest <= 100 and self._says(_PERCENTAGES | _SHARES) else math.inf

    @property
    def counts_beds(self) -> bool:
        """Which add up over regions even as a week's mean."""
        return not self.is_rate and self._says(_BEDS)

    @property
    def stage(self) -> int | None:
        """Its place in the course of an illness, if its name tells."""
        return next((stage for stage, words in reversed(list(enumerate(_STAGES))) if self._says(words)), None)

    def _says(self, words: set[str]) -> bool:
        return not words.isdisjoint(re.findall(r"[a-z]+|%", self.measure.lower()))

    @property
    def may_accumulate(self) -> bool:
        """By custom these are the recovered and the dead, which agencies report as running totals."""
        return self.name in ("R", "D")

    @property
    def incidence(self) -> "Series":
        return replace(self, kind=Kind.INCIDENCE)

    @property
    def cumulative(self) -> "Series":
        return replace(self, kind=Kind.CUMULATIVE)


@lru_cache(maxsize=1024)
def series_named(name: str) -> Series:
    kind = next(kind for kind in Kind if name.startswith(kind.value))
    measure, mark, group = name.removeprefix(kind.value).partition(_GROUP_MARK)
    return Series(kind, measure, group if mark else None)


def in_group(name: str, group: str | None) -> str:
    """Of a series, a state, a parameter or a covariate."""
    return name if group is None else f"{name}{_GROUP_MARK}{group}"


def without_group(name: str) -> str:
    return name.partition(_GROUP_MARK)[0]


def incidence_name(count: str) -> str:
    return Kind.INCIDENCE.value + count


def cumulative_name(count: str) -> str:
    return Kind.CUMULATIVE.value + count


NEW_CASES, TOTAL_CASES = incidence_name(CASES), cumulative_name(CASES)


def per_period_name(name: str) -> str:
    """The series by which one is judged from period to period: a cumulative incidence's incidence, or itself."""
    series = series_named(name)
    return series.incidence.name if series.is_cumulative else name


def is_a_symbol(name: str) -> bool:
    """Beside cases or deaths, a column called R or Rt is as likely something else as a compartment."""
    return len(name) <= 2
