"""The series that `auto` forecasts, each as values by day up to its last report."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.data.cleaning.conserving import pooled_falls
from epifit.models.data.periods import WEEK
from epifit.models.data.series import DEATHS, NEW_CASES, incidence_name, per_period_name, series_named
from epifit.models.data.table import Data
from epifit.models.errors import InputError
from epifit.models.notices import Notice

FEWEST_DAYS, LONG, MOST_SERIES = 2, 1.5 * WEEK, 12
NEW_DEATHS = incidence_name(DEATHS)
_YEARS = 1300, 2200
LONGEST_SILENCE = 8 * WEEK


@dataclass(frozen=True)
class Reports:
    source: str  # the posted series
    totals: Floats  # on each day. Those of a level are only its sums
    counts: Floats  # their rises, with the usual in place of a dip
    missing_days: int  # from the last report to the last row
    period_days: float  # between its last rows
    unit: float  # what the daily members take for one person

    @property
    def is_level(self) -> bool:
        return not series_named(self.source).is_count

    @property
    def is_daily(self) -> bool:
        return self.period_days < WEEK - 1


def with_its_levels(data: Data) -> Data:
    """In days, and with the levels that could be forecast marked."""
    levels = (name for name, v in data.series.items() if not data.is_counted(name) and not (v < 0).any())
    return replace(data.in_days(), forecast_levels=frozenset(levels))


def read_reports(data: Data) -> tuple[dict[str, Reports], list[Notice]]:
    """By the name of the incidence or the level, with cases and deaths first; and why any other is left out.

    A fault in the cases, the deaths or the only series refuses the request.
    """
    if (
        data.clock.unit_days is None
        and data.spacing < 1
        and _YEARS[0] < data.clock.times(data.times[:1])[0] < _YEARS[1]
    ):
        detail = 'These look like decimal years, and would be taken as days. Set `time_unit`, such as to "year".'
        raise InputError(("time_unit",), "missing", detail)
    sources = {per_period_name(name): name for name in sorted(data.series, key=lambda n: series_named(n).is_cumulative)}
    order = dict.fromkeys(map(per_period_name, data.series))
    found, faults = dict[str, Reports](), dict[str, InputError]()
    for name in sorted(
        order, key=lambda name: (name != NEW_CASES, name != NEW_DEATHS, not series_named(name).is_count)
    ):
        try:
            if len(found) == MOST_SERIES:
                raise InputError((), "too_long", f"`auto` forecasts {MOST_SERIES} series at most. Post it apart.")
            found[name] = _reports(data, sources[name])
        except InputError as error:
            error.location = ("series", sources[name])
            if name in (NEW_CASES, NEW_DEATHS) and error.code != "unknown_series":
                raise
            faults[sources[name]] = error
    if not found:
        raise next(iter(faults.values()))
    return found, list(_unused(data, faults))


def _unused(data: Data, faults: dict[str, InputError]) -> Iterator[Notice]:
    for name, error in faults.items():
        yield Notice(code="series_unused", subject=name, message=f"{name} is left out. {error.detail}")
    for name in data.covariates:
        yield Notice(code="series_unused", subject=name, message="`auto` takes no covariates. Name a model to use one.")


def _reports(data: Data, name: str) -> Reports:
    is_count = series_named(name).is_count
    if not is_count and name not in data.forecast_levels:
        detail = "A level is never negative, and is no running total. Name a total `total_...`, or name a model."
        raise InputError((), "unknown_series", detail)
    rows = data.reported_rows(name)
    reported = (
        data.reported_total(series_named(name).count) if is_count else (data.times[rows], data.series[name][rows])
    )
    if not reported or not len(reported[0]):
        raise InputError((), "unknown_series", "It has no values. Give its reports, or remove it.")
    (times, values), end = reported, float(data.times[-1])
    missing = int(np.ceil(end - times[-1] - 1e-9))
    days = end - np.arange(missing, np.floor(end - max(times[0], 0) + 1e-9) + 1)[::-1]
    if len(days) <= FEWEST_DAYS:
        detail = f"`auto` needs counts for at least {FEWEST_DAYS} days after the first row. Give it more."
        raise InputError((), "too_few_rows", detail)
    if missing > max(LONGEST_SILENCE, 2 * data.spacing):
        detail = f"This ends {missing} days before the last row. Remove it, or set `data.end` nearer its end."
        raise InputError((), "nothing_to_score", detail)
    period, daily = (
        float(np.median(np.diff(np.union1d(data.times[rows], times[[0, -1]]))[-WEEK:])),
        np.interp(days, times, values),
    )
    if not is_count:
        unit = 1.0 if data.is_whole(name) else float(daily.max()) / 1000 or 1.0
        return Reports(name, np.append(0, daily.cumsum()), daily, missing, period, unit)
    lacking = np.nan_to_num(data.set_aside.get(name, 0 * data.times)).cumsum()
    sound = pooled_falls(data, name, np.interp(data.times, times, values))
    counts = np.diff(np.interp(days, data.times, sound + lacking))
    counts = _along_the_trend(counts, days, times) if period > LONG else counts
    return Reports(name, daily, counts, missing, period, data.unit_of(name))


def _along_the_trend(counts: Floats, days: Floats, ends: Floats) -> Floats:
    """Each long period's count shared among its days as the periods on both sides slope. The last keeps its slope."""
    periods = np.unique(np.searchsorted(ends, days[1:]), return_inverse=True)[1]
    sizes, sums = np.bincount(periods), np.bincount(periods, counts)
    if len(sums) < 2 or (sums < 0).any():
        return counts
    middles, logs = np.bincount(periods, days[1:]) / sizes, np.log((sums + 0.5) / sizes)
    middles, logs = (np.append(each, 2 * each[-1] - each[-2]) for each in (middles, logs))
    shape = np.exp(np.interp(days[1:], middles, logs))
    shared: Floats = shape * (sums / np.bincount(periods, shape))[periods]
    return shared
