"""Where sustained spread starts, and where its early growth lies.

Spread is established once a week holds 30 reports, or half as many as the highest week if that is fewer. It started
after the last quiet week before that: one with at most a tenth as many, or one report. The rule is epifit's own.
"""

from dataclasses import dataclass

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.data.periods import WEEK
from epifit.models.data.table import Data

_ESTABLISHED, _QUIET_SHARE = 30, 0.1
# Added to each week, so that a rise among a few people is no steep one.
_FEW = 100
# From one week to the next, beyond what chance gives.
_GROWTH = 1.1


@dataclass(frozen=True)
class Onset:
    """Days from the first row."""

    start: int
    established: int


def onset_of(daily: Floats, week: int = WEEK) -> Onset:
    """`daily` has each day's reports, from day 0."""
    weekly = np.convolve(daily, np.ones(week))[: len(daily)]
    established = int(np.argmax(weekly >= min(_ESTABLISHED, weekly.max() / 2)))
    is_quiet = weekly[:established] <= max(_QUIET_SHARE * min(_ESTABLISHED, weekly.max()), 1)
    # The first days are no whole week, and so are quiet only if nobody was reported.
    is_quiet[: week - 1] &= weekly[:established][: week - 1] == 0
    after = int(np.flatnonzero(is_quiet).max(initial=-1)) + 1
    return Onset(after if after > 1 else 0, established)


def daily_reports(data: Data, name: str) -> Floats:
    """On each whole unit of time from the first row: a count's share of its row, or a prevalence."""
    days = np.arange(np.floor(data.times[-1]) + 1)
    rows, values = data.running_total(name)
    known = np.interp(days, data.times[rows], values) if len(rows) else 0 * days
    daily: Floats = np.maximum(np.diff(known, prepend=known[0]) if data.is_counted(name) else known, 0)
    return daily / data.count_unit


def first_onset(data: Data) -> Onset | None:
    daily = _earliest(data)
    return None if daily is None else onset_of(daily)


def early_growth(data: Data, has_knots: bool = False) -> float:
    """The time in the first wave at which one week's reports most exceed the last one's; 0 if they never do.

    With knots that a user chose, it is the start of the earlier week. A change within those weeks shows only later.
    """
    if (daily := _earliest(data)) is None or len(daily) < 4:
        return 0.0
    onset, week = onset_of(daily), min(WEEK, len(daily) // 4)
    weekly = np.convolve(daily[1:], np.ones(week), "valid") + _FEW
    highest = np.maximum.accumulate(weekly)
    # The data may start at the height of a wave.
    is_a_wave = (highest > 2 * weekly[min(onset.start, len(weekly) - 1)]) | (highest > highest[-1] / 2)
    over = np.flatnonzero((weekly < highest / 2) & is_a_wave)
    rises = (weekly[week:] / weekly[:-week])[: max(int(over[0]), 1) if len(over) else None]
    return float(np.argmax(rises) + week * (not has_knots)) if rises.max() > _GROWTH else 0.0


def _earliest(data: Data) -> Floats | None:
    """The daily reports of the series that shows the outbreak first."""
    every = [daily for name in data.of_people if (daily := daily_reports(data, name)).any()]
    return min(every, key=lambda daily: onset_of(daily).established, default=None)


def early_level(data: Data) -> float:
    """The highest of the first few reports; infinite if none counts people."""
    levels = [values[~np.isnan(values)][:WEEK].max() for values in data.of_people.values()]
    return max(float(max(levels, default=np.inf)), 1.0)
