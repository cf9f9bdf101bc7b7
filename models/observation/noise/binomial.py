"""Binomial reports: y of n trials, each with the chance p, add -log C(n, y) - y log(p) - (n - y) log(1 - p).

With `data.trials`, the series is an observable that gives p. Otherwise it counts people, n is the population, and p is
the model's number over n. The expected second derivative in p is n / (p (1 - p)).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import gammaln, xlogy

from epifit.models.arrays import Floats, Ints
from epifit.models.data.observations import Observations
from epifit.models.data.table import Data
from epifit.models.errors import InputError
from epifit.models.kernels.arithmetic import greater, lesser, log_of_positive
from epifit.models.kernels.compiling import inlined, kernel
from epifit.models.kernels.lanes import padded
from epifit.models.observation.noise.family import (
    SUM,
    NoiseFamily,
    Past,
    Sampler,
    by_period,
    log_chance_of_none,
    place_of,
)

# A series' constants. After them, each report has its trials.
_ADDED, _TO_CHANCE, _HEADER = range(3)
_LEAST_CHANCE = 1e-15


@inlined
def _chance(mean: float, constants: Floats) -> float:
    return lesser(greater(mean * constants[_TO_CHANCE], _LEAST_CHANCE), 1 - _LEAST_CHANCE)


@kernel
def _score(
    rows: Ints, since: Ints, reported: Floats, constants: Floats, block: Floats, output: int, w: Floats, count: int
) -> None:
    lanes, own = padded(count), np.uint64(output)
    for j in range(lanes):
        w[SUM + j] = constants[_ADDED]
    for point in range(len(reported)):
        (row, earlier, is_rise), trials = place_of(rows, since, point), constants[_HEADER + point]
        positive = reported[point] * constants[_TO_CHANCE] * trials
        for j in range(lanes):
            mean = block[row, own, j] - is_rise * block[earlier, own, j]
            chance = _chance(mean, constants)
            # Zero times the mean carries a diverged candidate's NaN or infinity past the log.
            w[SUM + j] -= (
                positive * log_of_positive(chance) + (trials - positive) * log_of_positive(1 - chance) + 0.0 * mean
            )


@kernel
def _derivatives(
    means: Floats,
    reported: Floats,
    constants: Floats,
    dispersion: float,
    factor: float,
    curvatures: Floats,
    residuals: Floats,
    in_dispersion: Floats,
) -> None:
    for point in range(len(reported)):
        chance = _chance(means[point], constants)
        curvatures[point] = factor * constants[_HEADER + point] * constants[_TO_CHANCE] ** 2 / (chance * (1 - chance))
        residuals[point] = means[point] - reported[point]


@kernel
def _pointwise(reported: float, size: float, means: Floats, spreads: Floats, out: Floats) -> None:
    """A spread is the number of people among whom the means are counted."""
    positive = reported / spreads[0] * size
    ways = math.lgamma(size + 1) - math.lgamma(positive + 1) - math.lgamma(size - positive + 1)
    for j in range(len(out)):
        chance = lesser(means[j] / spreads[j], 1 - _LEAST_CHANCE)
        usual = ways + positive * log_of_positive(chance) + (size - positive) * log_of_positive(1 - chance)
        out[j] += log_chance_of_none(positive) if chance <= 0 else usual + 0.0 * chance


@dataclass(frozen=True, eq=False)
class Binomial(NoiseFamily):
    name: ClassVar[str] = "binomial"
    summary: ClassVar[str] = "that of so many positive among `data.trials`, or else among the population"
    score, derivatives, pointwise = staticmethod(_score), staticmethod(_derivatives), staticmethod(_pointwise)

    people: float = 1.0  # where the reports count people, and are no shares

    @property
    def fixed_spread(self) -> float:
        return self.people

    def drawn(self, sizes: Floats, means: Floats, spreads: Floats, rng: np.random.Generator) -> Floats:
        trials = np.maximum(np.round(sizes), 1).astype(np.int64)
        return np.asarray(rng.binomial(trials, np.clip(means / self.people, 0, 1)) * self.people / trials)

    def check(self, reports: Observations, data: Data) -> None:
        if (is_above := reports.values > self.people).any():
            detail = "A binomial report cannot be more than the population. Correct it, or use `negbin`."
            raise InputError((int(data.given_rows[reports.rows[is_above][0]]),), "exceeds_population", detail)

    def constants(self, series: Sequence[Observations]) -> Floats:
        table = np.zeros((len(series), _HEADER + max(len(reports.rows) for reports in series)))
        for row, reports in zip(table, series, strict=True):
            row[: _HEADER + len(reports.rows)] = [self._added(reports), 1 / self.people, *self.sizes(reports)]
        return table

    def least_loss(self, reports: Observations) -> float:
        trials, shares = self.sizes(reports), reports.values / self.people
        return self._added(reports) - float(trials @ (xlogy(shares, shares) + xlogy(1 - shares, 1 - shares)))

    def variances(self, reports: Observations, means: Floats, spread: float | Floats | None) -> Floats:
        chances = np.clip(means / self.people, _LEAST_CHANCE, 1 - _LEAST_CHANCE)
        return chances * (1 - chances) / self.sizes(reports) * self.people**2

    def reports_at(self, means: Floats, deviations: Floats, scores: Floats) -> Floats:
        return np.minimum(super().reports_at(means, deviations, scores), self.people)

    def predictive(self, past: Past) -> Sampler:
        """Of as many trials as the last reports had."""
        if not len(past.reports.rows):
            return lambda expected, rng: expected
        trials = np.median(self.sizes(past.reports)[-5:], keepdims=True)
        return by_period(lambda means, rng: self.drawn(trials, means, np.array([self.people]), rng), past.days)

    def sizes(self, reports: Observations) -> Floats:
        return np.full(len(reports.rows), self.people) if reports.sizes is None else reports.sizes

    def _added(self, reports: Observations) -> float:
        trials = self.sizes(reports)
        positive = reports.values / self.people * trials
        return float(np.sum(gammaln(positive + 1) + gammaln(trials - positive + 1) - gammaln(trials + 1)))
