"""Reported counts as an even daily series: batches spread out, negative counts and backlogs replaced."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epifit.models.arrays import Flags, Floats, Ints
from epifit.models.data.cleaning.endings import LONGEST_WAIT
from epifit.models.data.periods import WEEK

# What is looked at before an origin. A shorter series is extended backwards.
MEMORY = 26 * WEEK
# Zeros are a gap in reporting where the days before lead one to expect this many.
_IMPROBABLY_MISSED = 6
_BACKLOG_FACTOR, _BACKLOG_MARGIN = 3, 10


@dataclass(frozen=True)
class Daily:
    counts: Floats  # MEMORY days, up to the last real report
    silent_days: int  # from that report to the origin
    real_days: int  # how many of the counts are not an extension
    batched: Flags  # the days that had no report of their own
    corrected: Flags  # the days of negative counts and backlogs

    @cached_property
    def weeks(self) -> Floats:
        """Weekly sums, latest first."""
        sums: Floats = self.counts[::-1].reshape(-1, WEEK).sum(axis=1)
        return sums

    @cached_property
    def weekdays(self) -> Floats:
        """Each weekday's factor, from the day after the last report on. Few counts draw them towards 1."""
        recent = self.counts[-5 * WEEK - 6 :]
        means = np.convolve(recent, np.ones(WEEK) / WEEK, "valid")
        weights = (means / (means + 20) * 0.95 ** np.arange(len(means))[::-1]).reshape(-1, WEEK)
        ratios = (recent[3:-3] / np.maximum(means, 1e-9)).reshape(-1, WEEK)
        factors = np.roll(((weights * ratios).sum(axis=0) + 0.15) / (weights.sum(axis=0) + 0.15), -3)
        return factors / float(factors.mean())


def evened(reports: Floats, is_daily: bool = True) -> Daily:
    """`reports` has a count for each day up to the origin. Zeros at the end of longer periods are real."""
    counts = reports[-MEMORY - LONGEST_WAIT :].astype(np.float64)
    corrected = counts < 0
    for day in np.flatnonzero(corrected):
        nearby = np.maximum(counts[max(day - WEEK, 0) : day + WEEK + 1], 0)
        counts[day] = counts[day - WEEK] if day >= WEEK else np.median(nearby)
    reported = np.flatnonzero(counts)
    silent = len(counts) - 1 - int(reported.max(initial=-1))
    is_gap = is_daily and 0 < silent <= LONGEST_WAIT and len(reported) > 1
    if not (is_gap and silent * counts[: len(counts) - silent][-2 * WEEK :].mean() >= _IMPROBABLY_MISSED):
        silent = 0
    counts, corrected = counts[: len(counts) - silent], corrected[: len(counts) - silent]
    counts, batched = _spread(counts, reported)
    usual = _usual(counts)
    backlogs = counts > _BACKLOG_FACTOR * usual + _BACKLOG_MARGIN
    counts = np.where(backlogs, usual, counts)
    lacking = max(MEMORY - len(counts), 0)
    flags = (np.pad(days, (lacking, 0))[-MEMORY:] for days in (batched, corrected | backlogs))
    return Daily(np.concatenate([_earlier(counts, lacking), counts])[-MEMORY:], silent, MEMORY - lacking, *flags)


def _spread(counts: Floats, reported: Ints) -> tuple[Floats, Flags]:
    """Each count over the zeros before it."""
    if not len(reported):
        return counts, np.zeros(len(counts), dtype=bool)
    days = np.arange(len(counts))
    batch = np.minimum(np.searchsorted(reported, days), len(reported) - 1)
    lengths = np.diff(reported, prepend=reported[0] - 1)
    lengths = np.where(lengths > LONGEST_WAIT, 1, lengths)[batch]
    ahead = reported[batch] - days
    inside = (ahead >= 0) & (ahead < lengths)
    return np.where(inside, counts[reported[batch]] / lengths, 0), inside & (ahead > 0)


def _usual(counts: Floats) -> Floats:
    """The most that a day's neighbours, and the same weekday a week each way, make ordinary."""
    if len(counts) <= WEEK:
        return counts
    padded = np.pad(counts, WEEK, mode="reflect")
    around = np.sort([padded[WEEK + shift : WEEK + shift + len(counts)] for shift in (-3, -2, -1, 1, 2, 3)], axis=0)
    later = np.concatenate([counts[WEEK:], np.zeros(WEEK)])
    usual: Floats = np.max([around[3], padded[: len(counts)], later], axis=0)
    return usual


def _earlier(counts: Floats, days: int) -> Floats:
    """The first week, carried backwards along its growth."""
    if not days:
        return counts[:0]
    length = max(min(WEEK, len(counts) // 2), 1)
    first, second = counts[:length].sum() + 1, counts[length : 2 * length].sum() + 1
    growth = np.clip(np.log(second / first), -0.07 * length, 0.2 * length)
    back = np.arange(-days, 0)
    earlier: Floats = counts[back % length] * np.exp(growth * np.maximum(back // length, -28 // length))
    return earlier
