"""What the time of year says of growth: from the posted years, and from a usual winter wave set to fit them.

The posted years give each period the mean growth at that time of earlier years, with recent years weighing more. That
is split into a smooth part, which is the season, and the rest, which holds holidays.

The usual wave was learned beforehand. It may fit at any shift of the calendar, or not at all. Each shift s has the
weight

    prior(s) exp(0.2 Σ_t (g(t) w(t + s) - 0.2))

for the regions' common growth g and the wave's growth w, each over its root mean square, with t in weeks. Most of the
prior is on no shift and on half a year, for the two hemispheres. The scheme is epifit's own.
"""

from dataclasses import dataclass

import numpy as np

from epifit.models.arrays import Flags, Floats, Ints
from epifit.models.forecasting.pooled.filters import fading_mean, fading_sum, running_sum
from epifit.models.forecasting.pooled.panel import WEEKS_A_YEAR, Habit, Panel

_MOST_YEARS, _YEAR_MEMORY = 10, 0.8
_SMOOTHING_YEARS = 0.08
_SHIFTS = 52
_NORTH, _SOUTH = 0.8, 0.1
_EVIDENCE_A_WEEK, _TELLING_CORRELATION = 0.2, 0.2
_FEWEST_A_YEAR, _REPEATING, _LIKELY = 10, 0.5, 0.8
# Weeks from the new year, around which holidays upset both contacts and reports.
_HOLIDAY_WEEKS = np.array([-5.0, -3.5, -2, -1, 0, 1, 2, 3.5])


@dataclass(frozen=True)
class PastYears:
    """[region or 1, period], on past the panel's end."""

    smooth: Floats
    sharp: Floats
    years: Floats  # how many there are behind each period, less for the older


def past_years(panel: Panel, values: Floats, weights: Floats | Flags, ahead: int) -> PastYears:
    """A weight of 1 is that of a sound report."""
    length, reach = values.shape[1], panel.periods(_SMOOTHING_YEARS)
    ahead += reach
    terms = np.pad(np.array([values * weights, weights]), ((0, 0), (0, 0), (1, 1)))
    sums = np.zeros((2, len(values), length + ahead))
    for back in range(1, min(int((length + ahead) / panel.year), _MOST_YEARS) + 1):
        whole, part = divmod(back * panel.year, 1)
        for lag, share in ((int(whole), 1 - part), (int(whole) + 1, part)):
            sums += (
                share
                * _YEAR_MEMORY ** (back - 1)
                * terms[..., np.clip(np.arange(length + ahead) - lag + 1, 0, length + 1)]
            )
    window = reach + 1.0 - np.abs(np.arange(-reach, reach + 1))
    padded = np.pad(sums, ((0, 0), (0, 0), (reach, 0)))
    wide = np.lib.stride_tricks.sliding_window_view(padded, len(window), axis=2) @ (window / window.sum())
    sums, smooth = sums[..., :-reach], wide[0] / (wide[1] + 0.05)
    return PastYears(smooth, (sums[0] - smooth * sums[1]) / (sums[1] + 0.2), wide[1])


@dataclass(frozen=True)
class UsualWave:
    """Means over the shifts, as each period knew them."""

    changes: Floats  # [period, step]: in its log, over each step from that period
    calendar: Floats  # [period, signal]: where in the wave, and in the holidays, the period is
    chance: Floats  # [period]: that it fits at all


def usual_wave(panel: Panel, logs: Floats, steps: Ints) -> UsualWave:
    """`logs` is the wave through the year, and `steps` are in periods."""
    length, shifts = panel.values.shape[1], np.arange(_SHIFTS) / _SHIFTS
    times = (panel.end_in_year or 0) + (np.arange(length)[:, None] - length + 1) / panel.year + shifts
    # A table for each day of the year is quicker than interpolation.
    days = np.arange(365) / 365
    places = np.floor(times % 1 * 365).astype(np.int64) % 365

    def wave(later: float) -> Floats:
        return np.interp(days + later / panel.year, np.arange(len(logs)) / len(logs), logs, period=1)

    growth, common = wave(0) - wave(-1), panel.common_growth[0]
    known = panel.precisions.sum(axis=0)
    known = known / (known + 10) * WEEKS_A_YEAR / panel.year
    sizes = np.sqrt(fading_mean(common**2, known, 0.98) + 0.05**2)
    matches = (common / sizes)[:, None] * growth[places] / growth.std() - _TELLING_CORRELATION * (growth**2)[
        places
    ] / growth.var()
    evidence = fading_sum((_EVIDENCE_A_WEEK * known[:, None] * matches).T, 1 - 0.2 / panel.year).T
    prior = np.full(_SHIFTS, 1 / _SHIFTS)
    if panel.end_in_year is not None:
        prior *= 1 - _NORTH - _SOUTH
        prior[[0, _SHIFTS // 2]] += _NORTH, _SOUTH
    weights = panel.habit.winter_chance * prior * np.exp(np.minimum(evidence, 200))
    weights /= weights.sum(axis=1, keepdims=True) + 1 - panel.habit.winter_chance
    by_day = np.zeros((length, 365))
    by_day[np.arange(length)[:, None], places] = weights
    weeks = ((days + 0.5) % 1 - 0.5)[:, None] * WEEKS_A_YEAR
    angles = 2 * np.pi * days[:, None] * np.arange(1, 3)
    calendar = np.hstack([np.sin(angles), np.cos(angles), np.exp(-((weeks - _HOLIDAY_WEEKS) ** 2))])
    changes = np.array([wave(step) - wave(0) for step in steps]).T
    return UsualWave(by_day @ changes, by_day @ calendar, weights.sum(axis=1))


def next_trough(panel: Panel, logs: Floats) -> int | None:
    """The periods from the panel's last to the end of its season, which is when the series is usually lowest.

    None unless the posted years repeat themselves, or the usual wave, whose shape is `logs`, is the one in a year.
    """
    year, common = panel.periods(1), panel.common_growth
    if year < _FEWEST_A_YEAR:
        return None
    usual = usual_wave(panel, logs, np.arange(1, year + 1))
    is_seen = np.array([panel.seen.any(axis=0)])
    course = common.cumsum(axis=1)
    # Less its mean over a year, so that a trend is not taken for a season.
    course = course - running_sum(course, year) / np.minimum(np.arange(1, course.shape[1] + 1), year)
    past = past_years(panel, course, is_seen, year)
    then, now = past.smooth[0, year:-year], course[0, year:]
    repeats = len(now) >= year and then @ now > _REPEATING * np.sqrt((then @ then) * (now @ now)) and then.std() > 0.05
    if not repeats and (usual.chance[-1] < _LIKELY or panel.habit is Habit.COVID):
        return None
    own = past.smooth[0, -year:] * past.years[0, -year:].min() * repeats
    return int(np.argmin(own + usual.changes[-1])) + 1
