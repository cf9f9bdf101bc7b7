"""Which days each count covers.

With a period, it is the one that ends on the count's row. Absent periods become blank rows, and one more row marks
where the first begins. Without a period, a count runs from the row before.

Either way, some agencies leave days blank and count them all on the next. Counts after n - 1 blank days are taken so
if together they are over √n times the single days' counts around them. With no single days to go by, counts that come
every seventh day are weekly. The rule is epifit's own.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from epifit.models.arrays import Flags, Floats
from epifit.models.data.cleaning.settings import dated_notice
from epifit.models.data.periods import WEEK, Step
from epifit.models.data.series import series_named
from epifit.models.data.table import ADDED, Data
from epifit.models.errors import InputError
from epifit.models.limits import LIMITS
from epifit.models.notices import Notice

# Rows this much closer than their period are no slip of a day or two.
_OVERLAP = 0.7
_FEWEST_BLANKS, _LONGEST_WAIT, _NEAR_DAYS = 4, 2 * WEEK, 2 * WEEK


def with_spans(data: Data, period: Step | None, leads: bool) -> Data:
    """`leads` asks for the row on which the first period begins."""
    counts = [name for name in data.series if series_named(name).is_incidence]
    if not counts:
        return replace(data, period=period)
    if period:
        data = _by_period(data, counts, period, leads)
    if not data.clock.has_dates or (period and period.length != 1):
        return data
    waits = {name: wait for name in counts if (wait := _waiting(data, name, trusts_weeks=not period)).any()}
    if not waits:
        return data
    notices = tuple(_pooled_notice(data, name, wait, bool(period)) for name, wait in waits.items())
    if not period and all(_is_weekly(data, name) for name in counts):
        return replace(_by_period(data, counts, Step(WEEK), leads), notices=data.notices + notices)
    return replace(_with_waiting(data, waits), notices=data.notices + notices)


def holds_its_gaps(times: Floats, values: Floats, widths: Floats, after_gaps: Flags) -> bool | None:
    """Whether the counts after gaps cover them. `widths` are in usual rows. None if no single rows are near."""
    single = (widths < 1.5) & ~np.isnan(values)
    if single.sum() < 3:
        return None
    at, smooth = times[single], np.convolve(np.pad(values[single], 1, "edge"), np.ones(3) / 3, "valid")
    nearest = np.minimum(np.searchsorted(at, times - _NEAR_DAYS), len(at) - 1)
    if not (near := after_gaps & (np.abs(at[nearest] - times) <= _NEAR_DAYS)).any():
        return None
    one_row, reported = np.maximum(np.interp(times[near], at, smooth), 0), values[near].sum()
    return bool(reported >= max(one_row @ np.sqrt(widths[near]), one_row.sum() + 3 * np.sqrt(one_row.sum() + 1)))


def _by_period(data: Data, counts: list[str], period: Step, leads: bool) -> Data:
    is_counted = np.logical_or.reduce([~np.isnan(data.series[name]) for name in counts])
    if not len(ends := data.times[is_counted]):
        return data
    _check_period(data, is_counted, period)
    grid = [ends, period.after(ends[-1], np.arange(1, (data.times[-1] - ends[-1]) / period.length + 0.1))]
    for row in np.flatnonzero(np.diff(ends) > 1.5 * period.length):
        grid.append(period.after(ends[row + 1], -np.arange(1, (ends[row + 1] - ends[row]) / period.length - 0.5)))
    if leads or data.times[0] < ends[0] - _OVERLAP * period.length:
        earlier = max(np.floor((ends[0] - data.times[0]) / period.length + 0.1), 1)
        grid.append(period.after(ends[0], -np.arange(1, earlier + 1)))
    edges = np.sort(np.concatenate(grid))
    edges = edges[edges <= data.times[-1] + 0.1 * period.length]
    # A row that rounding has moved a little off its edge is that edge.
    nearest = data.times[np.round(np.interp(edges, data.times, np.arange(len(data.times)))).astype(np.int64)]
    is_row = np.abs(nearest - edges) <= min(0.05 * period.length, 0.5)
    edges = np.where(is_row, nearest, edges)
    is_blank = np.isnan([*data.series.values(), *data.covariates.values()]).all(axis=0)
    data = with_blank_rows(data.rows(~is_blank | np.isin(data.times, edges)), edges[~is_row])
    is_edge = np.isin(data.times, edges)
    following = np.flatnonzero(is_edge)[np.minimum(np.cumsum(is_edge) - is_edge, is_edge.sum() - 1)]
    is_inside = ~is_edge & (following > np.arange(len(following)))
    waits = {name: wait for name in counts if (wait := is_inside & ~np.isnan(data.series[name][following])).any()}
    return replace(_with_waiting(data, waits), period=period)


def _check_period(data: Data, is_counted: Flags, period: Step) -> None:
    gaps = np.diff(data.times[is_counted], prepend=-np.inf)
    if (is_close := gaps < _OVERLAP * period.length).any():
        remedy = "" if data.clock.unit_days else " If the times are not days, give `time_unit`."
        detail = (
            f"The counts of {data.clock.labels(data.times[is_counted][is_close][:1])[0]} and of the row before are "
            f"{gaps[is_close][0]:g} apart, so periods of {period.length:.3g} would overlap. Shorten the period, or "
            f"leave it out if the periods differ.{remedy}"
        )
        raise InputError(("period",), "periods_overlap", detail)
    if (rows := (data.times[-1] - data.times[0]) / period.length) > LIMITS.rows:
        detail = f"The rows span {rows:,.0f} such periods, and the limit is {LIMITS.named('rows')}. Check the period."
        raise InputError(("period",), "too_long", detail)
    if period.length > LIMITS.span or (data.clock.has_dates and not period.months_from and period.length % 1):
        detail = f"A period is at most {LIMITS.named('span')}, and between dates it is whole days. Use such a number."
        raise InputError(("period",), "out_of_range", detail)


def with_blank_rows(data: Data, times: Floats) -> Data:
    def longer(group: Mapping[str, Floats]) -> dict[str, Floats]:
        return {name: np.append(values, np.nan * times) for name, values in group.items()}

    return replace(
        data,
        times=np.append(data.times, times),
        series=longer(data.series),
        covariates=longer(data.covariates),
        partial={name: np.append(values, 0 * times) for name, values in data.partial.items()},
        set_aside=longer(data.set_aside),
        waiting={name: np.append(flags, np.zeros(len(times), dtype=bool)) for name, flags in data.waiting.items()},
        given_rows=np.append(data.given_rows, np.full(len(times), ADDED)),
    ).rows(np.argsort(np.append(data.times, times), kind="stable"))


def _with_waiting(data: Data, waits: dict[str, Flags]) -> Data:
    zeros = {name: np.where(wait, 0, data.series[name]) for name, wait in waits.items()}
    return replace(data, series={**data.series, **zeros}, waiting=waits)


def _waiting(data: Data, name: str, trusts_weeks: bool) -> Flags:
    rows, waits = data.reported_rows(name), np.zeros(len(data.times), dtype=bool)
    if len(rows) < 3 or data.spacing != 1:
        return waits
    times, values = data.times[rows], data.series[name][rows]
    widths, has_blanks = np.diff(times, prepend=np.inf), np.diff(rows, prepend=rows[0]) > 1
    widths[0] = np.nan
    # Weekends and weekly reports are different habits.
    for habit in (widths < WEEK - 1, (widths >= WEEK - 1) & (widths <= _LONGEST_WAIT)):
        after = has_blanks & habit
        if np.sum(widths[after] - 1) < _FEWEST_BLANKS:
            continue
        holds = holds_its_gaps(times, values, widths, after)
        if holds is None and trusts_weeks and np.mean(widths[after] == WEEK) > 0.5 and after.sum() > 1:
            holds = True
        for place in np.flatnonzero(after) if holds else ():
            # Two weeks after the last report, one was missed.
            first = np.searchsorted(data.times, times[place] - WEEK) if widths[place] == 2 * WEEK else rows[place - 1]
            waits[first + 1 : rows[place]] = True
    return waits


def _is_weekly(data: Data, name: str) -> bool:
    gaps = np.diff(data.times[data.reported_rows(name)])
    return bool(len(gaps) and gaps.min() >= WEEK - 2 and np.median(gaps) == WEEK)


def _pooled_notice(data: Data, name: str, waits: Flags, has_period: bool) -> Notice:
    is_guess = not has_period and _is_weekly(data, name)
    advice = (
        "Each count is taken for a whole week's. If it is only one day's, set `data.period` to \"day\"."
        if is_guess
        else "The counts that follow are as large as if they held those days, and are taken so. The total is unchanged."
    )
    notice = dated_notice(
        "blank_rows_pooled", name, "is blank on these rows", data.clock.labels(data.times[waits]), advice
    )
    return notice if is_guess else notice.model_copy(update={"severity": "note"})
