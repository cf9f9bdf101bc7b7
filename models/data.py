"""Reported series, on a clock that starts at their first row."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from models.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class Clock:
    """What t = 0 stands for: a date, or a number on the user's own axis."""

    start: dt.date | float

    def dates(self, times: Floats) -> list[dt.date] | None:
        if isinstance(self.start, dt.date):
            return [self.start + dt.timedelta(days=round(time)) for time in times.tolist()]
        return None

    def times(self, times: Floats) -> list[float]:
        origin = 0.0 if isinstance(self.start, dt.date) else self.start
        # Fifteen digits undo the rounding of having subtracted the origin.
        return [float(f"{origin + time:.15g}") for time in times.tolist()]

    def labels(self, times: Floats) -> list[str]:
        return [str(date) for date in self.dates(times) or []] or [f"{t:g}" for t in self.times(times)]


@dataclass(frozen=True)
class Data:
    clock: Clock
    times: Floats
    series: Mapping[str, Floats]  # NaN where nothing was reported
    covariates: Mapping[str, Floats]
    given_rows: Ints  # each row's place in the request, before sorting and windowing

    def given_row(self, flagged: Flags) -> int:
        """Where the first flagged row stands in the request."""
        return int(self.given_rows[flagged][0])

    @property
    def spacing(self) -> float:
        return float(np.median(np.diff(self.times)))

    @property
    def grain(self) -> float:
        """The least that a report can change by: one person, unless the data are small shares or rates."""
        values = np.abs(np.concatenate(list(self.series.values())))
        return min(float(np.nanmax(values)) / 1000, 1.0) if np.any(values % 1 > 0) else 1.0

    def covariate_table(self, names: tuple[str, ...]) -> Floats:
        """[row, covariate]"""
        return np.array([self.covariates[name] for name in names]).reshape(len(names), len(self.times)).T
