"""Which reported values are scored, and against what."""

from dataclasses import dataclass

import numpy as np

from epifit.models.arrays import Flags, Floats, Ints
from epifit.models.data.series import series_named
from epifit.models.data.table import Data

LEVEL = -1


@dataclass(frozen=True)
class Observations:
    """One series' points: `values` against the model at `rows`, less the model at `since` unless LEVEL."""

    name: str
    rows: Ints
    since: Ints
    values: Floats
    sizes: Floats | None = None  # as those of `Measurements`

    @property
    def is_incidence(self) -> bool:
        return series_named(self.name).is_incidence

    def where(self, kept: Flags) -> "Observations":
        sizes = None if self.sizes is None else self.sizes[kept]
        return Observations(self.name, self.rows[kept], self.since[kept], self.values[kept], sizes)

    def rises(self) -> "Observations":
        """Levels as the changes between them."""
        if (self.since != LEVEL).any():
            return self
        return Observations(self.name, self.rows[1:], self.rows[:-1], np.diff(self.values))

    def after(self, time: float, data: Data) -> "Observations":
        return self.where(data.times[self.rows] > time)

    def widths(self, data: Data) -> Floats:
        """The time that each increment covers."""
        return data.times[self.rows] - data.times[self.since]

    def expected(self, path: Floats) -> Floats:
        """What a model expects at these points, from its state's path [..., row]."""
        earlier: Floats = np.where(self.since == LEVEL, 0, path[..., self.since])
        return path[..., self.rows] - earlier


def observe(data: Data, name: str, as_increments: bool) -> Observations:
    values = data.series[name]
    rows = data.reported_rows(name)
    if series_named(name).is_incidence:
        rows = rows[rows > 0]
        ends = np.append(0, np.flatnonzero(~data.waiting.get(name, np.zeros(len(values), dtype=bool))))
        return Observations(name, rows, ends[np.searchsorted(ends, rows) - 1], values[rows])
    levels = Observations(name, rows, np.full_like(rows, LEVEL), values[rows])
    return levels.rises() if as_increments and series_named(name).is_cumulative else levels


def measured(data: Data, name: str) -> Observations:
    """As `observe` without increments, but with each of a row's repeated measurements, and their sizes."""
    means = observe(data, name, as_increments=False)
    if (own := data.measurements.get(name)) is None or not len(means.rows):
        return means
    times = data.times[means.rows]
    nearest = np.round(np.interp(own.times, times, np.arange(len(times)))).astype(np.int64)
    every = Observations(name, means.rows[nearest], means.since[nearest], own.values, own.sizes)
    return every.where(np.abs(times[nearest] - own.times) < 1e-8)


def increments_of(data: Data, name: str) -> Observations:
    """A count since the row before, or the rise of anything else since its last report."""
    return observe(data, name, as_increments=False).rises()


def daily_counts(data: Data, name: str, most: int) -> tuple[Floats, Floats]:
    """The last days up to the last report, and their counts in the count unit: NaN for a day without its own.

    There are none unless most days have one.
    """
    counts = increments_of(data, name)
    ends = data.times[counts.rows]
    if not len(ends) or data.clock.days_a_unit != 1:
        return np.empty(0), np.empty(0)
    ages = np.round(ends[-1] - ends).astype(np.int64)
    is_single = (np.abs(counts.widths(data) - 1) < 1e-6) & (ages < most)
    daily = np.full(min(ages[0] + 1, most), np.nan)
    daily[-1 - ages[is_single]] = counts.values[is_single] / data.count_unit
    length = len(daily) if is_single.sum() > len(daily) / 2 else 0
    return ends[-1] - np.arange(length)[::-1], daily[:length]
