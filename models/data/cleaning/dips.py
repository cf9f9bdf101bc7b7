"""Recent days or weeks that count far fewer than those on both sides, as holidays do.

A day's usual count is the median of the same weekday's in the three weeks before, times the median ratio to that of
the days around it. A week's is the geometric mean of its neighbours'. A dip has under 60% of it, by more than the
series' noise explains. It is set aside if it lacks a fifth of a week's count, and the next days do not make up half of
it. The rule is epifit's own.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from epifit.models.arrays import Flags, Floats
from epifit.models.data.cleaning.conserving import FAULTS
from epifit.models.data.cleaning.settings import Cleaning, dated_notice, finding
from epifit.models.data.cleaning.truncation import daily_noise, deviances
from epifit.models.data.observations import daily_counts, increments_of
from epifit.models.data.periods import WEEK
from epifit.models.data.table import Data
from epifit.models.notices import Notice

_RECENT_DAYS, _RECENT_WEEKS, _LONGEST = 3 * WEEK, 4, 5
_LOW_SHARE, _RECOVERED, _SHARE_OF_A_WEEK = 0.6, 0.75, 0.2
# Deviances: what each low day may have by chance, and what they must have beyond that.
_A_DAY, _CLEARLY = 5, 20


def without_dips(data: Data, cleaning: Cleaning) -> tuple[Data, list[Notice]]:
    set_aside, notices = {}, []
    for name in filter(data.is_counted, data.series):
        lacking = np.full(len(data.times), np.nan)
        for times, counts, usual, matters in _dips(data, name):
            rows, dates = (
                np.searchsorted(data.times, times - 1e-9),
                data.clock.labels(times[counts < _RECOVERED * usual]),
            )
            is_blank, lack = (
                not counts[counts < _LOW_SHARE * usual].any(),
                np.nan_to_num(usual - counts) * data.count_unit,
            )
            code, fault = (
                ("unreported_zeros", FAULTS["unreported_zeros"][0])
                if is_blank
                else ("holiday_dip", "is far below the rows on both sides, as on a holiday")
            )
            if not matters and not is_blank:
                notice = dated_notice(
                    code, name, fault, dates, "It is small, or the next reports make up for it, so it is left as it is."
                )
                notices.append(notice.model_copy(update={"severity": "note"}))
            elif matters and getattr(cleaning, code):
                lacking[rows] = lack
                notices.append(finding(code, name, fault, dates, "The usual counts are taken there.", lack.sum()))
            elif matters and not is_blank:
                notices.append(finding(code, name, fault, dates, None))
        if not np.isnan(lacking).all():
            set_aside[name] = lacking
    return replace(data, set_aside=set_aside), notices


def _dips(data: Data, name: str) -> Iterator[tuple[Floats, Floats, Floats, bool]]:
    """The times of each, its counts, the usual ones, and whether it matters."""
    times, counts = daily_counts(data, name, 12 * WEEK)
    if len(counts) >= 3 * WEEK:
        usual, noise, after, span = _usual_days(counts), daily_noise(counts), 2, WEEK
    else:
        weeks = increments_of(data, name)
        times, counts = data.times[weeks.rows], weeks.values / data.count_unit
        widths = weeks.widths(data) * data.clock.days_a_unit
        if (
            len(times) < 8
            or (np.abs(np.append(widths[-8:], np.diff(times[-8:]) * data.clock.days_a_unit) - WEEK) > 1).any()
        ):
            return
        (usual, noise), after, span = _usual_weeks(counts), 1, 1
    shares = (counts + 0.5) / (usual + 0.5)
    for first, end in _runs(shares < _RECOVERED):
        if end - first > _LONGEST or end == len(counts) or not shares[end] >= _RECOVERED:
            continue
        if not (shares[first:end] < _LOW_SHARE).any():
            continue
        # Just after a sharp peak, the weeks before lead one to expect too much.
        flanks = [np.nanmax(side, initial=0) for side in (counts[first - after : first], counts[end : end + after])]
        expected, low = np.minimum(usual[first:end], np.sqrt(np.prod(flanks))), counts[first:end].clip(0)
        surprise = (deviances(low, expected + 1e-9, noise) - _A_DAY) @ (low < _LOW_SHARE * expected)
        if surprise > _CLEARLY:
            caught_up = np.nan_to_num(counts - usual)[end : end + 2 * after]
            lack, week = (usual - counts)[first:end].sum(), np.nansum(usual[max(end - span, 0) : end])
            matters = caught_up.sum() < lack / 2 and lack - max(caught_up.sum(), 0) > _SHARE_OF_A_WEEK * week
            # What does catch up must not count twice.
            own = slice(first, end + (len(caught_up) if matters and caught_up.sum() > 0 else 0))
            yield times[own], counts[own], usual[own], bool(matters)


def _usual_days(counts: Floats) -> Floats:
    blank = np.full(3 * WEEK, np.nan)
    known = np.concatenate([blank, np.where(counts >= 0, counts, np.nan)])
    weekday = _median(np.array([known[(3 - back) * WEEK : -back * WEEK] for back in (1, 2, 3)]).T)
    ratios = np.concatenate([blank[:WEEK], counts / np.where(weekday > 0, weekday, np.nan), blank[:4]])
    usual: Floats = weekday * _median(sliding_window_view(ratios, WEEK + 5)).clip(0)
    usual[: max(len(usual) - _RECENT_DAYS, 2 * WEEK)] = np.nan
    return np.where(counts >= 0, usual, np.nan)


def _usual_weeks(counts: Floats) -> tuple[Floats, float]:
    logs = np.log(np.maximum(counts, 0) + 0.5)
    usual = np.pad(np.exp((logs[2:] + logs[:-2]) / 2), 1, constant_values=np.nan)
    noise = float((np.median(np.abs(logs - np.log(usual))[1:-1][-52:]) / 0.67) ** 2)
    # The week after a dip is only where the next one starts from.
    is_hollow = np.pad(logs[1:-1] < np.minimum(logs[2:], logs[:-2]), 1) & (counts >= 0)
    usual = np.where(is_hollow, usual, np.maximum(counts, 0))
    usual[: -_RECENT_WEEKS - 1] = np.nan
    return usual, max(noise, 0.002)


def _median(table: Floats) -> Floats:
    """The lower one, of each row's numbers. NumPy's own is slow on NaN, and warns of a row without any."""
    ordered, count, rows = np.sort(table), np.sum(~np.isnan(table), axis=1), np.arange(len(table))
    middle: Floats = ordered[rows, np.maximum(count - 1, 0) // 2]
    return middle


def _runs(flags: Flags) -> Iterator[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return zip(edges[::2], edges[1::2], strict=True)
