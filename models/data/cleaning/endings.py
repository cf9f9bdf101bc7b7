"""Series whose last rows are not real reports. Those rows become null, for the fit and for the forecast's start."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epifit.models.arrays import Floats, Ints
from epifit.models.data.cleaning.settings import Cleaning, dated_notice, finding
from epifit.models.data.cleaning.truncation import Truncation, is_short, truncation_of
from epifit.models.data.observations import daily_counts, increments_of
from epifit.models.data.periods import WEEK
from epifit.models.data.series import series_named
from epifit.models.data.table import Data, Late
from epifit.models.notices import Notice

# An outbreak does not go from this many a row to none.
_SUDDEN_COUNT = 10
_FEWEST_STOPPED_ROWS, _BURST_ROWS = 3, 12
_INCOMPLETE_SHARE, _INCOMPLETE_FLOOR = 0.4, 20
LONGEST_WAIT = 3 * WEEK
_IN_DOUBT = "It may also be a real fall, and is taken as one. If it is not, set `data.incomplete.days`."
_ENOUGH_IN = 0.7
_PENDING = "counts nobody on its last rows, which may not be in yet"


class Ending(NamedTuple):
    code: str
    fault: str
    rows: Ints
    is_blank: bool = False
    truncation: Truncation | None = None


def with_real_endings(data: Data, cleaning: Cleaning, waits_for_zeros: bool) -> tuple[Data, list[Notice]]:
    """`waits_for_zeros` keeps last days of zeros, for a forecast that adds them to the next report."""
    ended, late, notices = data, dict(data.late), list[Notice]()
    for name, values in data.series.items():
        notices += _missing_end(data, name)
        if not (ending := _false_ending(data, name)):
            continue
        first, dates = ending.rows[0], data.clock.labels(data.times[ending.rows])
        if ending.truncation and not ending.truncation.is_clear:
            notices.append(_with_offer(dated_notice(ending.code, name, ending.fault, dates, _IN_DOUBT), data, ending))
            continue
        # A window needs reports of its own to stand on.
        corrects = getattr(cleaning, ending.code) and np.sum(~np.isnan(values[:first]) & (data.times[:first] >= 0)) > 1
        if waits_for_zeros and ending.is_blank and data.spacing < WEEK - 1:
            notices += _kept_zeros(data, name, ending, dates)
            continue
        if not corrects:
            notices.append(finding(ending.code, name, ending.fault, dates, None))
            continue
        remedy, counts = "Those rows are taken as not reported.", increments_of(data, name)
        kept = np.where(np.arange(len(values)) >= first, np.nan, values)
        if ending.truncation and ending.truncation.delay:
            kept, late[name] = _filled_up(data, name, ending, ending.truncation)
            remedy = "Those that seem to lack most are left out, and the others are raised by what they seem to lack."
        left = increments_of(ended := ended.with_corrected(name, kept), name)
        change = (
            float(left.values.sum() - counts.values.sum()) if data.is_counted(name) and not ending.is_blank else None
        )
        notices.append(_with_offer(finding(ending.code, name, ending.fault, dates, remedy, change), data, ending))
    return replace(ended, late=late), notices


def _filled_up(data: Data, name: str, ending: Ending, found: Truncation) -> tuple[Floats, Late]:
    """The series with its last days over the shares that are in, and the errors from not knowing those."""
    counts, days = increments_of(data, name), found.shares.shape[1]
    places = np.round(data.times[counts.rows] - data.times[ending.rows[0]]).astype(np.int64) + days - found.days
    is_late = (places >= 0) & (places < days)
    rows, reported, places = counts.rows[is_late], np.maximum(counts.values[is_late], 0), places[is_late]
    usual, change = found.usual_shares[places], np.zeros(len(data.times))
    change[rows] = np.round(reported * (1 / usual - 1) / data.count_unit) * data.count_unit
    values = data.series[name] + (change if series_named(name).is_incidence else change.cumsum())
    values[rows[usual < _ENOUGH_IN].min(initial=rows[-1] + 1) :] = np.nan
    return values, Late(data.times[rows], reported * (1 / found.shares[:, places] - 1 / usual))


def _kept_zeros(data: Data, name: str, ending: Ending, dates: list[str]) -> Iterator[Notice]:
    if len(ending.rows) > LONGEST_WAIT:
        advice = "They are taken as real. If reporting stopped, leave those rows out."
        yield dated_notice(ending.code, name, ending.fault, dates, advice)
    elif not _is_usual_wait(data, name, ending.rows):
        yield dated_notice("incomplete_last_day", name, _PENDING, dates, "They are not taken for a fall.")


def _with_offer(notice: Notice, data: Data, ending: Ending) -> Notice:
    if not ending.truncation:
        return notice
    if delay := ending.truncation.delay:
        notice.message += (
            " For a sounder correction, give `data.triangle`, or the delay as `data.incomplete.delay`: the shortfall "
            f"suggests a mean of {delay[0]:g} days and an SD of {delay[1]:.1f}."
        )
    days = round(data.times[-1] - data.times[ending.rows[0]]) + 1
    return notice.model_copy(update={"patch": {"data": {"incomplete": {"days": days}}}})


def _false_ending(data: Data, name: str) -> Ending | None:
    values, rows = data.series[name], data.reported_rows(name)
    if not series_named(name).is_incidence and 0 < (kept := _before_last_zeros(values[rows])) < len(rows):
        last = values[rows[:kept]][-2:]
        is_sudden = last[-1] >= _INCOMPLETE_FLOOR and last[-1] > last[0] / 2
        if is_sudden or (
            series_named(name).is_cumulative and (np.diff(values[rows[:kept]], prepend=0) >= 0).mean() > 0.75
        ):
            return Ending("series_stopped", "drops to zero for good on these rows", rows[kept:])
    if not data.is_counted(name) or name in data.late:
        return None
    counts = increments_of(data, name)
    kept = _before_last_zeros(counts.values)
    before, zeros = counts.values[:kept], len(counts.values) - kept
    if kept < _FEWEST_STOPPED_ROWS:
        return None
    tapering = _tapering(data, name, zeros) if zeros < _FEWEST_STOPPED_ROWS else None
    if tapering and tapering.truncation and tapering.truncation.is_clear and len(tapering.rows) > zeros + 1:
        return tapering
    # Where weeks without a case are common, as among outbreaks on farms, one more is no sign of a missing report.
    if zeros and data.spacing * data.clock.days_a_unit >= WEEK - 1 and _comes_in_bursts(before):
        return None
    if zeros and before[-1] >= _SUDDEN_COUNT and before[-1] > before[-3:].max() / 4:
        longest_gap = np.diff(np.flatnonzero(before[-4 * WEEK :])).max(initial=0)
        if zeros >= max(_FEWEST_STOPPED_ROWS, longest_gap):
            return Ending("series_stopped", "counts nobody from here on, after many", counts.rows[kept:], True)
        return Ending("incomplete_last_day", _PENDING, counts.rows[kept:], True)
    widths = counts.widths(data)
    # After absent rows, a count looks short only because it is spread over them.
    if series_named(name).is_incidence and widths[-1] > 1.75 * np.median(widths[-WEEK:]) and data.spacing > 1:
        return None
    is_weekly = widths[-3:].min() * data.clock.days_a_unit >= WEEK - 1
    if _ends_short(counts.values, widths, is_weekly) or (
        is_weekly and is_short(counts.values / data.count_unit, widths)
    ):
        return Ending(
            "incomplete_last_day", "ends far below the rows before, and may not be complete", counts.rows[-1:]
        )
    return tapering


def _tapering(data: Data, name: str, zeros: int) -> Ending | None:
    """Zeros at the very end may be a pause in reporting, so it is judged before them."""
    times, counts = (each[: len(each) - zeros] for each in daily_counts(data, name, 6 * WEEK))
    if not (found := truncation_of(counts)):
        return None
    fault = f"falls away to about {found.usual_shares[-1]:.0%} of its trend, as if reports were still to come for"
    rows = data.reported_rows(name)
    return Ending("incomplete_last_day", fault, rows[data.times[rows] > times[-found.days] - 0.5], False, found)


def _is_usual_wait(data: Data, name: str, rows: Ints) -> bool:
    """Whether those weekdays were blank in the last two weeks too."""
    times, counts = daily_counts(data, name, 4 * WEEK)
    earlier = np.isin(np.round(times + WEEK * np.array([[1], [2]])), np.round(data.times[rows])).any(axis=0)
    return bool(earlier.sum() == 2 * len(rows) and not np.nan_to_num(counts[earlier]).any())


def _comes_in_bursts(counts: Floats) -> bool:
    return bool(np.sum(np.trim_zeros(counts, "f")[-_BURST_ROWS:] == 0) > 1)


def _before_last_zeros(values: Floats) -> int:
    return int(np.flatnonzero(values).max(initial=-1)) + 1


def _ends_short(counts: Floats, widths: Floats, is_weekly: bool) -> bool:
    """Whether the last count is above 0, and far below the seven before it, or the two before if those are weeks."""
    rates, rows = counts / widths, 2 if is_weekly else WEEK
    # From month to month, real falls are that steep.
    if widths[-1] > 2 * WEEK and is_weekly:
        return False
    if len(rates) <= rows or counts[-1] <= 0 or counts[-1 - rows : -1].min() < _INCOMPLETE_FLOOR:
        return False
    # A steep decline is allowed to go on.
    expected = rates[-1 - rows : -1].min() * min(rates[-2] / rates[-3], 1)
    return bool(rates[-1] < _INCOMPLETE_SHARE * expected)


def _missing_end(data: Data, name: str) -> Iterator[Notice]:
    known = data.times[data.reported_rows(name)]
    if len(known) > 1 and name not in data.cut_short and data.times[-1] - known[-1] > WEEK * np.median(np.diff(known)):
        dates = data.clock.labels(data.times[data.times > known[-1]])
        message = f"{name} is null from {dates[0]} to {dates[-1]}, so its end and its forecast rest on the model alone."
        yield Notice(
            code="series_stopped", subject=name, message=f"{message} Add the reports if they exist.", dates=dates
        )
