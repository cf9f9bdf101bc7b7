"""One series in several regions, on a common grid of weeks or months, and its logs."""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

import numpy as np

from epifit.models.arrays import Flags, Floats, Ints
from epifit.models.data.periods import DAYS_IN, WEEK
from epifit.models.forecasting.pooled.filters import earlier, fading_mean, fading_sum

WEEKS_A_YEAR = DAYS_IN["year"] / WEEK
# Of a high value: what is added to a rate before its log is taken, as 1 is to a count.
_OFFSET_SHARE = 0.003
_LARGEST_GROWTH = 1.5
# A zero is taken for no report where the values before it were so many times the offset, and seldom 0.
_FALSE_ZERO = 20


class Habit(Enum):
    """How a disease's waves are known to come, before any data are seen."""

    UNKNOWN = auto()
    INFLUENZA = auto()
    COVID = auto()  # in winter, and once more in between
    WINTER = auto()
    OTHER = auto()

    @property
    def winter_chance(self) -> float:
        return {Habit.INFLUENZA: 0.95, Habit.WINTER: 0.95, Habit.OTHER: 0.05}.get(self, 0.6)


@dataclass(frozen=True)
class Panel:
    values: Floats  # [region, period], with NaN for no report. Each region has some value
    are_counts: Flags  # [region]: whether they count whole people, and so vary by chance
    year: float  # in periods
    end_in_year: float | None  # the share of the calendar year that has passed when the last period ends
    habit: Habit

    def periods(self, years: float) -> int:
        return max(round(years * self.year), 1)

    @cached_property
    def offsets(self) -> Floats:
        high = np.quantile(np.nan_to_num(self.values), 0.98, axis=1, method="higher")
        return np.where(self.are_counts | (high == 0), 1.0, _OFFSET_SHARE * high)[:, None]

    @cached_property
    def seen(self) -> Flags:
        known = ~np.isnan(self.values)
        usual = earlier(
            fading_mean(np.log1p(np.nan_to_num(self.values) / self.offsets), known & (self.values > 0), 0.5)
        )
        zeros = fading_mean(self.values == 0, known, 0.85)
        before_the_run = np.maximum.accumulate((self.values > 0) * np.arange(known.shape[1]), axis=1)
        are_rare = (np.take_along_axis(zeros, before_the_run, axis=1) < 0.15) & (zeros < 0.5)
        seen: Flags = known & ~((self.values == 0) & (usual > np.log(_FALSE_ZERO)) & are_rare)
        return seen

    @property
    def last(self) -> Ints:
        """[region]: its last period with a report."""
        last: Ints = self.seen.shape[1] - 1 - self.seen[:, ::-1].argmax(axis=1)
        return last

    @cached_property
    def logs(self) -> Floats:
        """With straight lines across the gaps, and level beyond the ends."""
        logs, periods = np.log(self.values + self.offsets), np.arange(self.values.shape[1])
        return np.array(
            [np.interp(periods, periods[seen], own[seen]) for own, seen in zip(logs, self.seen, strict=True)]
        )

    @cached_property
    def paired(self) -> Flags:
        """Where a period and the one before were both reported."""
        return self.seen & np.pad(self.seen, ((0, 0), (1, 0)))[:, :-1]

    @cached_property
    def growth(self) -> Floats:
        growth: Floats = np.clip(self.logs - earlier(self.logs), -_LARGEST_GROWTH, _LARGEST_GROWTH)
        return growth

    @cached_property
    def counting_variance(self) -> Floats:
        """Of a log. Near its offset a rate is as unsure as a count near 1."""
        level = np.exp(self.logs) / self.offsets
        level = (level + earlier(level)) / 2
        return np.where(self.are_counts[:, None], level / (level + 0.7) ** 2, 0.3 / level**2)

    def noise_variance(self, memory: float) -> Floats:
        """Of a log, from its second differences. `memory` is what a period's weight keeps in the next."""
        turns, known = self.growth - earlier(self.growth), self.paired & earlier(self.paired)
        excess = fading_sum((np.minimum(turns**2, 2) / 6 - self.counting_variance) * known, memory)
        return np.maximum((excess + 0.005) / (fading_sum(known, memory) + 1), 1e-4) + self.counting_variance

    @cached_property
    def precisions(self) -> Floats:
        """How much each region's growth says of the growth that they share."""
        return self.paired / (2 * self.noise_variance(0.9) + 0.02)

    def pooled(self, values: Floats) -> Floats:
        """[1, period]: the regions' weighted mean."""
        weights = self.precisions + 1e-6 * self.seen + 1e-12
        mean: Floats = (weights * values).sum(axis=0, keepdims=True) / weights.sum(axis=0)
        return mean

    @cached_property
    def common_growth(self) -> Floats:
        """[1, period], with little heed to a region far from the rest."""
        mean, reach = self.pooled(self.growth), 1.5 / np.sqrt(self.precisions + 1e-9)
        return mean + self.pooled(np.clip(self.growth - mean, -reach, reach))
