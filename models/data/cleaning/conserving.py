"""Corrections that keep a count's total: it is pooled over the days to which it belongs, or spread over the past.

- Zeros that are followed by a batch are pooled with it, and the rows around it into whole weeks.
- A fall is pooled with the spike that undoes it.
- What is left of a fall or a backlog is a revision of earlier reports. Its row gets the count that is usual there. The
  rest is a factor on all rows up to it. That is kept apart: within the counts, its step would pass for transmission.

Each warning says by how much the counts that are scored differ from those reported. The rules are epifit's own.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epifit.models.arrays import Flags, Floats, Ints
from epifit.models.data.cleaning.counts import backlogs, pooled_rows, without_blanks
from epifit.models.data.cleaning.settings import Cleaning, finding
from epifit.models.data.observations import Observations, increments_of, observe
from epifit.models.data.periods import WEEK
from epifit.models.data.table import Data
from epifit.models.notices import Notice

LONGEST_POOL = 35
_NEIGHBOURS = WEEK
# After zeros, fewer people than this may well have come on one day.
_SMALLEST_BATCH = 3
# Zeros are improbable where the rows around them lead one to expect this many.
_IMPROBABLY_MISSED = 6
_SUDDEN_START = 100
FAULTS = {
    "negative_counts": (
        "counts fewer than none on these rows",
        "Each is pooled with a spike that undoes it, or else taken for a revision of earlier rows and not scored.",
    ),
    "unreported_zeros": (
        "counts nobody on these rows, among many",
        "They are pooled with the reports that follow, or left out where none do.",
    ),
    "dump": (
        "has a spike that looks like a backlog on these rows",
        "Its excess is taken to belong to earlier rows, and is not scored.",
    ),
}


class Conserved(NamedTuple):
    reports: Observations  # a count's increments, of which none is negative, or a prevalence's levels
    revisions: Floats  # on each of the data's rows: the factor by which later reports revised its count
    excess: Floats  # on each row: the part of its count that is such a revision
    notices: list[Notice]


def conserved(data: Data, name: str, cleaning: Cleaning) -> Conserved:
    unrevised, no_excess = np.ones(len(data.times)), np.zeros(len(data.times))
    if not data.is_counted(name):
        levels, blanks = without_blanks(data, observe(data, name, as_increments=False), cleaning)
        return Conserved(levels, unrevised, no_excess, blanks)
    counts, found = increments_of(data, name), dict[str, Ints]()
    counts = counts.where(np.isnan(data.set_aside.get(name, np.nan * unrevised)[counts.rows]))
    if len(counts.rows) < 2:
        return Conserved(counts.where(counts.values >= 0), unrevised, no_excess, [])

    def corrects(code: str, rows: Flags) -> bool:
        found[code] = counts.rows[rows]
        return bool(getattr(cleaning, code) and rows.any())

    if corrects("negative_counts", counts.values < 0):
        counts = _pooled(counts, undone(counts.values), data)
    (waiting, improbable), batches, starts_late = _waiting(counts, data), np.empty(0), False
    if corrects("unreported_zeros", improbable):
        batches = data.times[counts.rows[improbable]]
        kept = ~waiting | (np.cumsum(counts.values != 0) > 0)
        starts_late = not kept.all()
        counts = _pooled(counts.where(kept), waiting[kept], data, is_waiting=True)
    revised = (counts.values < 0) & bool(cleaning.negative_counts)
    # Nothing says how many days the first report after such zeros counts.
    revised[:1] |= starts_late
    causes = {
        "negative_counts": counts.rows[revised & (counts.values < 0)],
        "unreported_zeros": counts.rows[:starts_late],
    }
    spikes = backlogs(counts.values / data.count_unit, counts.widths(data)) if len(revised) > 1 else revised & False
    if corrects("dump", spikes):
        causes["dump"], revised = counts.rows[spikes & ~revised], revised | spikes
    counts, revisions, excess = _set_apart(counts, revised, data)
    # A pool must not straddle a revision, whose factor would then be true of only a part of it.
    counts = _pooled(counts, _into_weeks(counts, batches, data) & ~revised, data)
    notices = []
    for code, rows in found.items():
        if len(rows):
            bridged = _bridged(counts, rows, data) if code == "unreported_zeros" else 0.0
            change = bridged - excess[causes.get(code, rows[:0])].sum()
            fault, remedy = FAULTS[code]
            dates = data.clock.labels(data.times[rows])
            notices.append(
                finding(code, name, fault, dates, remedy if getattr(cleaning, code) else None, float(change))
            )
    return Conserved(counts, revisions, excess, notices)


def pooled_falls(data: Data, name: str, totals: Floats) -> Floats:
    """A running total on every row, made straight from each of the series' falls to the spike that undoes it."""
    counts = increments_of(data, name)
    if not (is_inside := np.isin(np.arange(len(totals)), counts.rows[undone(counts.values)])).any():
        return totals
    return np.asarray(np.interp(data.times, data.times[~is_inside], totals[~is_inside]), dtype=np.float64)


def _bridged(counts: Observations, zeros: Ints, data: Data) -> float:
    """What a fit will put on those of these rows that lie between reports and belong to none."""
    later = np.searchsorted(counts.rows, zeros)
    is_inside = (later > 0) & (later < len(counts.rows))
    left_out = zeros[is_inside][counts.since[later[is_inside]] >= zeros[is_inside]]
    if not len(left_out):
        return 0.0
    rates = np.interp(data.times[left_out], data.times[counts.rows], counts.values / counts.widths(data))
    return float(rates @ (data.times[left_out] - data.times[left_out - 1]))


def _into_weeks(counts: Observations, batches: Floats, data: Data) -> Flags:
    """Among batches, a report's date says little of which days it counts. Weeks are counted back from the last."""
    ends, begins = data.times[counts.rows], data.times[counts.since]
    if data.clock.days_a_unit != 1 or not len(batches):
        return np.zeros(len(ends), dtype=bool)
    # One missed day is no habit.
    gaps = batches[np.diff(batches, prepend=-np.inf) > 1]
    is_near = np.searchsorted(gaps, ends + 2 * WEEK) - np.searchsorted(gaps, begins - 2 * WEEK) > 1
    with_next, until = np.zeros(len(ends), dtype=bool), ends[-1] if len(ends) else 0
    for row in range(len(ends) - 2, -1, -1):
        with_next[row] = is_near[row] and until - ends[row] < WEEK - 1 and until - begins[row] <= LONGEST_POOL
        until = until if with_next[row] else ends[row]
    return with_next


def _pooled(counts: Observations, with_next: Flags, data: Data, is_waiting: bool = False) -> Observations:
    """Zeros that wait for a batch which never comes, or comes too late to be shared out, are left out."""
    if not with_next.any():
        return counts
    joins = with_next & np.append(counts.since[1:] == counts.rows[:-1], False)
    merged = pooled_rows(counts, joins, with_next & ~joins & is_waiting)
    return merged.where((merged.widths(data) <= _longest_pool(data)) | np.isin(merged.rows, _alone(counts, joins)))


def _alone(counts: Observations, joins: Flags) -> Ints:
    rows: Ints = counts.rows[~joins & ~np.append(False, joins[:-1])]
    return rows


def _longest_pool(data: Data) -> float:
    return max(LONGEST_POOL, 5 * data.spacing)


def undone(counts: Floats) -> Flags:
    """The rows from each fall to the nearest spike that makes up for it."""
    with_next = np.zeros(len(counts), dtype=bool)
    for row in np.flatnonzero(counts < 0):
        near = np.arange(max(row - _NEIGHBOURS, 0), min(row + _NEIGHBOURS + 1, len(counts)))
        usual = np.median(np.abs(counts[near]))
        # A small fall is undone by any neighbour, and a large one only by a spike of its own size.
        undoing = near[counts[near] >= -counts[row] + usual / 2]
        if len(undoing) and -counts[row] > usual:
            other = undoing[np.argmin(np.abs(undoing - row))]
            with_next[min(row, other) : max(row, other)] = True
    return with_next


def _waiting(counts: Observations, data: Data) -> tuple[Flags, Flags]:
    """The zeros that belong with a later report, and those of them that chance cannot explain."""
    values, times = counts.values / data.count_unit, data.times[counts.rows]
    (waiting, improbable), longest = np.zeros((2, len(values)), dtype=bool), _longest_pool(data)
    reported = np.flatnonzero(values > 0)
    if len(reported) and values[first := reported[0]] >= max(_SUDDEN_START, values[first : first + WEEK].mean() / 2):
        # No outbreak starts at full strength: reporting did.
        waiting[:first] = improbable[:first] = values[:first] == 0
    nexts = np.append(reported[1:], len(values))[: len(reported)]
    for last, following in zip(reported[nexts - reported > 1], nexts[nexts - reported > 1], strict=True):
        zeros = last + 1 + np.flatnonzero(values[last + 1 : following] == 0)
        if not len(zeros):
            continue
        before = np.maximum(values[max(last - 2 * _NEIGHBOURS, 0) : last + 1], 0).mean()
        if following == len(values):
            # The next batch may be still to come, if they have come as far apart as this.
            usual_gap = np.diff(reported[-_NEIGHBOURS:]).max(initial=1)
            waiting[zeros] = len(zeros) < 2 * usual_gap and values[last] >= _SMALLEST_BATCH
            level = before
        else:
            is_soon = times[following] - times[last] <= longest
            level = min(before, np.maximum(values[following : following + 2 * _NEIGHBOURS], 0).mean())
            waiting[zeros] = values[following] >= _SMALLEST_BATCH and (is_soon or level >= _IMPROBABLY_MISSED)
        improbable[zeros] = waiting[zeros] & (min(len(zeros), _NEIGHBOURS) * level >= _IMPROBABLY_MISSED)
        if following == len(values):
            waiting[zeros] = improbable[zeros]
    return waiting, improbable


def _set_apart(counts: Observations, revised: Flags, data: Data) -> tuple[Observations, Floats, Floats]:
    values, sound, factors = counts.values.copy(), np.flatnonzero(~revised), np.ones(len(data.times))
    widths, apart = counts.widths(data), np.zeros(len(data.times))
    for row in np.flatnonzero(revised):
        near = sound[np.argsort(np.abs(sound - row), kind="stable")[: 2 * _NEIGHBOURS]]
        usual = widths[row] * values[near].sum() / widths[near].sum() if len(near) else 0.0
        excess, values[row] = values[row] - usual, usual
        if (past := values[: row + 1] @ factors[counts.rows[: row + 1]]) > 0:
            factors[: counts.rows[row] + 1] *= max(1 + excess / past, 0)
        else:
            values[row] = max(excess, 0)
        apart[counts.rows[row]] = counts.values[row] - values[row]
    return replace(counts, values=values), factors, apart
