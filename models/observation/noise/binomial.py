"""Binomial reports: y of n trials, each with the chance p, add -log C(n, y) - y log(p) - (n - y) log(1 - p).

With `data.trials`, the series is an observable that gives p. Otherwise it counts people, n is the population, and p is
the model's number over n. The expected second derivative in p is n / (p (1 - p)).
"""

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
from epifit.models.observation.noise.family import SUM, NoiseFamily, Past, Sampler, by_period, place_of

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


@dataclass(frozen=True, eq=False)
class Binomial(NoiseFamily):
    name: ClassVar[str] = "binomial"
    summary: ClassVar[str] = "that of so many positive among `data.trials`, or else among the population"
    score, derivatives = staticmethod(_score), staticmethod(_derivatives)

    people: float = 1.0  # where the reports count people, and are no shares

    def check(self, reports: Observations, data: Data) -> None:
        if (is_above := reports.values > self.people).any():
            detail = "A binomial report cannot be more than the population. Correct it, or use `negbin`."
            raise InputError((int(data.given_rows[reports.rows[is_above][0]]),), "exceeds_population", detail)

    def constants(self, series: Sequence[Observations]) -> Floats:
        table = np.zeros((len(series), _HEADER + max(len(reports.rows) for reports in series)))
        for row, reports in zip(table, series, strict=True):
            row[: _HEADER + len(reports.rows)] = [self._added(reports), 1 / self.people, *self._trials(reports)]
        return table

    def least_loss(self, reports: Observations) -> float:
        trials, shares = self._trials(reports), reports.values / self.people
        return self._added(reports) - float(trials @ (xlogy(shares, shares) + xlogy(1 - shares, 1 - shares)))

    def variances(self, reports: Observations, means: Floats, spread: float | Floats | None) -> Floats:
        chances = np.clip(means / self.people, _LEAST_CHANCE, 1 - _LEAST_CHANCE)
        return chances * (1 - chances) / self._trials(reports) * self.people**2

    def reports_at(self, means: Floats, deviations: Floats, scores: Floats) -> Floats:
        return np.minimum(super().reports_at(means, deviations, scores), self.people)

    def predictive(self, past: Past) -> Sampler:
        """Of as many trials as the last reports had."""
        if not len(past.reports.rows):
            return lambda expected, rng: expected
        trials = max(round(float(np.median(self._trials(past.reports)[-5:]))), 1)
        return by_period(
            lambda means, rng: rng.binomial(trials, np.clip(means / self.people, 0, 1)) * self.people / trials,
            past.days,
        )

    def _trials(self, reports: Observations) -> Floats:
        return np.full(len(reports.rows), self.people) if reports.sizes is None else reports.sizes

    def _added(self, reports: Observations) -> float:
        trials = self._trials(reports)
        positive = reports.values / self.people * trials
        return float(np.sum(gammaln(positive + 1) + gammaln(trials - positive + 1) - gammaln(trials + 1)))
