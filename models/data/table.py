"""Reported series, on a clock that starts at their first row."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from epifit.models.arrays import Flags, Floats, Ints
from epifit.models.data.periods import Step, regular_step
from epifit.models.data.series import cumulative_name, incidence_name, series_named
from epifit.models.errors import InputError
from epifit.models.notices import Notice

ADDED = -1
_TELLING_ROWS = 8


@dataclass(frozen=True)
class Clock:
    """What t = 0 stands for: a date, or a number on the user's own axis."""

    start: dt.date | float
    unit_days: float | None = None  # in a unit of the user's axis, if that is known
    rows: tuple[Floats, Floats] | None = None  # where t counts days and that axis does not: the rows on both

    @property
    def has_dates(self) -> bool:
        return isinstance(self.start, dt.date)

    @property
    def scale(self) -> float:
        """The units of t in one of the user's axis."""
        return self.unit_days if self.rows and self.unit_days else 1.0

    @property
    def days_a_unit(self) -> float:
        """In a unit of t. An unknown unit is taken for a day."""
        return (self.unit_days or 1) / self.scale

    def dates(self, times: Floats) -> list[dt.date] | None:
        if isinstance(self.start, dt.date):
            return [self.start + dt.timedelta(days=round(time)) for time in times.tolist()]
        return None

    def times(self, times: Floats) -> list[float]:
        origin = 0.0 if isinstance(self.start, dt.date) else self.start
        if self.rows:
            days, own = self.rows
            times = np.interp(times, days, own) + (times - np.clip(times, days[0], days[-1])) / self.scale
        # Fifteen digits undo the rounding of having subtracted the origin.
        return [float(f"{origin + time:.15g}") for time in times.tolist()]

    def moments(self, times: Floats) -> list[dt.date] | list[float]:
        """As a request names its rows."""
        return self.dates(times) or self.times(times)

    def labels(self, times: Floats) -> list[str]:
        return [str(date) for date in self.dates(times) or []] or [f"{t:g}" for t in self.times(times)]


@dataclass(frozen=True)
class Late:
    """How far a series' last counts, which are nowcasts, may be from their final values."""

    times: Floats
    errors: Floats  # [draw, time]


@dataclass(frozen=True)
class Measurements:
    """Every value of a series, of which a time may have several. Its row then has their mean."""

    times: Floats
    values: Floats
    sizes: Floats | None  # each one's standard error, or the trials of which it is a share


@dataclass(frozen=True)
class Data:
    clock: Clock
    times: Floats
    series: Mapping[str, Floats]  # NaN where nothing was reported
    covariates: Mapping[str, Floats]
    given_rows: Ints  # each row's place in the request, before sorting and windowing; ADDED if it has none
    whole: "Data | None" = None  # where this is a window: the same with the rows before it, at negative times
    levels: frozenset[str] = frozenset()  # the series that a model knows people to leave, whatever their names
    forecast_levels: frozenset[str] = frozenset()  # the levels that are forecast by period, as counts are
    period: Step | None = None  # what each count covers, where that is known
    has_lead: bool = False  # whether the first row is only where the first period begins
    waiting: Mapping[str, Flags] = field(default_factory=dict)  # blank rows, here 0, that the next count takes in
    set_aside: Mapping[str, Floats] = field(default_factory=dict)  # where a count is no evidence: what it lacks
    partial: Mapping[str, Floats] = field(default_factory=dict)  # the counts so far on last rows that are left out
    late: Mapping[str, Late] = field(default_factory=dict)  # a series that is here has no more reports to come
    cut_short: frozenset[str] = frozenset()  # the series whose last rows the request itself leaves out
    measurements: Mapping[str, Measurements] = field(default_factory=dict)  # where a row says less than these
    measures: frozenset[str] = frozenset()  # the series that a model knows to be no numbers of people
    notices: tuple[Notice, ...] = ()  # of how the request was read

    def rows(self, kept: Flags | Ints) -> "Data":
        def cut(group: Mapping[str, Any]) -> dict[str, Any]:
            return {name: values[kept] for name, values in group.items()}

        groups = {
            name: cut(getattr(self, name)) for name in ("series", "covariates", "waiting", "set_aside", "partial")
        }
        return replace(self, times=self.times[kept], given_rows=self.given_rows[kept], **cast(Any, groups))

    def windowed(self) -> "Data":
        """The rows from t = 0 on."""
        return replace(self.rows(self.times >= 0), whole=self)

    def from_time(self, origin: float) -> "Data":
        """With t = 0 there."""
        start = self.clock.start
        start = start + dt.timedelta(round(origin)) if isinstance(start, dt.date) else start + origin
        period = (
            replace(self.period, months_from=cast(dt.date, start)) if self.is_monthly and self.period else self.period
        )
        late = {name: replace(own, times=own.times - origin) for name, own in self.late.items()}
        measurements = {name: replace(own, times=own.times - origin) for name, own in self.measurements.items()}
        moved = replace(self, clock=replace(self.clock, start=start), times=self.times - origin, period=period)
        return replace(moved, late=late, measurements=measurements)

    def in_days(self) -> "Data":
        """For models that step by days. The clock still gives the user's own times."""
        if (unit := self.clock.days_a_unit) == 1:
            return self
        days = np.round(self.times * unit)
        if (np.diff(days) < 1).any():
            raise InputError(("time_unit",), "repeated_time", "In this unit, some rows fall on one day. Check it.")
        return replace(
            self,
            clock=replace(self.clock, rows=(days, self.times)),
            times=days,
            whole=None,
            measurements={},
            period=self.period and Step(self.period.length * unit),
            late={name: replace(own, times=np.round(own.times * unit)) for name, own in self.late.items()},
        )

    @property
    def is_monthly(self) -> bool:
        return bool(self.period and self.period.months_from)

    def reported_rows(self, name: str) -> Ints:
        return np.flatnonzero(~np.isnan(self.series[name]) & ~self.waiting.get(name, np.False_))

    def evenly(self, name: str) -> Floats:
        """A series with each count shared among the blank rows that it takes in."""
        values = self.series[name]
        if name not in self.waiting:
            return values
        widths = np.diff(self.times, prepend=2 * self.times[0] - self.times[1])
        pools = np.append(0, np.cumsum(~self.waiting[name])[:-1])
        shared: Floats = (np.bincount(pools, values) / np.bincount(pools, widths))[pools] * widths
        return shared

    def with_corrected(self, name: str, values: Floats) -> "Data":
        """With these in place of a series. What was in on the rows that they leave blank is kept apart."""
        known = self.series[name]
        if not series_named(name).is_incidence:
            known = np.diff(np.fmax.accumulate(known), prepend=np.nan)
        partial = np.where(np.isnan(values), np.fmax(known, 0), 0) + self.partial.get(name, 0)
        return replace(self, series={**self.series, name: values}, partial={**self.partial, name: partial})

    def last_period(self) -> tuple[Step, float] | None:
        """The period of the last counts, if they have one, and the end of the last. The shortest, if series differ."""
        found = []
        counts = [name for name in self.series if series_named(name).is_count]
        for name in counts or sorted(self.forecast_levels):
            times = self.times[self.reported_rows(name)][-_TELLING_ROWS:]
            if len(times) and (step := self.period or regular_step(times, self.clock.start)):
                found.append((step, float(times[-1])))
        return min(found, key=lambda pair: pair[0].length, default=None)

    def late_errors(self, name: str) -> tuple[Ints, Floats]:
        """The rows whose counts are nowcasts, and draws of their errors as [draw, row]."""
        late = self.late.get(name, Late(np.empty(0), np.empty((1, 0))))
        rows = np.minimum(np.searchsorted(self.times, late.times - 1e-9), len(self.times) - 1)
        kept = (np.abs(self.times[rows] - late.times) < 1e-6) & (rows > 0) & ~np.isnan(self.series[name][rows])
        return rows[kept], late.errors[:, kept]

    def is_counted(self, name: str) -> bool:
        """Whether it is incidence or cumulative: by its kind, or as a level that may be and nearly always rises."""
        series, values = series_named(name), self.series[name]
        rises = np.diff(values[~np.isnan(values)])
        return series.is_count or (
            series.may_accumulate and name not in self.levels and len(rises) > 2 and (rises >= 0).mean() >= 0.9
        )

    def accumulated(self, name: str) -> tuple[Ints, Floats]:
        """The rows where a series is known, and its values. A `new_*` series is summed, with its gaps bridged."""
        values = self.evenly(name)
        rows = np.flatnonzero(~np.isnan(values))
        if not series_named(name).is_incidence or not len(rows):
            return rows, values[rows]
        widths = np.diff(self.times, prepend=2 * self.times[0] - self.times[1])
        bridged = np.interp(self.times, self.times[rows], (values / widths)[rows]) * widths
        rows = np.arange(rows[0], rows[-1] + 1)
        return rows, np.where(np.isnan(values), bridged, values)[rows].cumsum()

    def running_total(self, name: str) -> tuple[Ints, Floats]:
        """As `accumulated`, but from the start of the first period where that is known."""
        rows, totals = self.accumulated(name)
        if self.period and series_named(name).is_incidence and len(rows) and rows[0] and self.given_rows[0] == ADDED:
            return np.append(rows[0] - 1, rows), np.append(0, totals)
        return rows, totals

    def reported_total(self, count: str) -> tuple[Floats, Floats] | None:
        """The times and values of a count's running total, from before a window too, if it was reported."""
        data = self.whole or self
        for name in (cumulative_name(count), incidence_name(count)):
            if name in data.series and len((known := data.running_total(name))[0]):
                return data.times[known[0]], known[1]
        return None

    def last_total(self, count: str) -> float:
        reports = self.reported_total(count)
        return max(float(reports[1][-1]), 0.0) if reports else 0.0

    def given_row(self, flagged: Flags) -> int:
        """Where the first flagged row stands in the request."""
        return int(self.given_rows[flagged][self.given_rows[flagged] != ADDED][:1].sum())

    @property
    def spacing(self) -> float:
        return float(np.median(np.diff(self.times)))

    @property
    def of_people(self) -> dict[str, Floats]:
        return {name: values for name, values in self.series.items() if name not in self.measures}

    @property
    def count_unit(self) -> float:
        """The least that a report can change by: one person, unless the data are small shares or rates."""
        values = np.abs(np.concatenate(list((self.of_people or self.series).values())))
        return min(float(np.nanmax(values)) / 1000, 1.0) if np.any(values % 1 > 0) else 1.0

    def count_unit_of(self, name: str) -> float:
        return self.unit_of(name) if name in self.measures else self.count_unit

    def is_whole(self, name: str) -> bool:
        """Whether it is in whole people, but for the odd value."""
        values = self.series[name][~np.isnan(self.series[name])]
        return not series_named(name).is_rate and bool(np.count_nonzero(values % 1) <= 0.1 * np.count_nonzero(values))

    def unit_of(self, name: str) -> float:
        """As `count_unit`, for one series."""
        return (
            1.0
            if self.is_whole(name)
            else min(float(np.nanmax(np.abs(self.series[name]), initial=0)) / 1000, 1.0) or 1.0
        )

    def covariate_table(self, names: tuple[str, ...]) -> Floats:
        """[row, covariate]"""
        return np.array([self.covariates[name] for name in names]).reshape(len(names), len(self.times)).T
