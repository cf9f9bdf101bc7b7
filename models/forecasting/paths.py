"""Sample paths of what will be reported."""

from dataclasses import dataclass

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.data.series import series_named

# The name of the paths that count all the infected, where those are whole people. They are no series of a result.
STILL_INFECTED = "#infected"
_PATHS = 2048
# Long horizons and large models get fewer paths, so that a series takes no more numbers than this.
MOST_NUMBERS = 500_000


@dataclass(frozen=True)
class Course:
    """A series through its present season, as reported and then as forecast."""

    ends: Floats  # of the periods, in days after the last row
    values: Floats  # [path, period]


@dataclass(frozen=True)
class SeriesPaths:
    name: str
    paths: Floats  # [path, day ahead]
    # For a `new_*` series, its running total on the data's rows: as reported, or else as fitted.
    past_totals: Floats | None = None
    is_infection: bool = False  # a level of people infected
    has_noise: bool = False
    last_level: float | None = None  # for a level that is forecast by period: its value in the last one reported
    course: Course | None = None

    @property
    def has_peak(self) -> bool:
        return self.is_infection or self.last_level is not None or series_named(self.name).is_incidence

    @property
    def is_noisy(self) -> bool:
        return self.has_noise or series_named(self.name).is_incidence


def path_count(horizon: int) -> int:
    return max(min(_PATHS, MOST_NUMBERS // horizon), 32)


def within_population(totals: Floats, start: float, population: float) -> Floats:
    """A total that has already passed the population counts people again, and may add each of them once more."""
    return np.minimum(totals, population + (start if start > population else 0))
