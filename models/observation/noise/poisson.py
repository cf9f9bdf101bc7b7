"""Poisson counts. A report y with the mean m adds m - y log(m) + log(y!) to the negative log-likelihood.

The first derivative in m is (m - y) / m, and the expected second is 1 / m. A report need not be a whole number, since
y! is taken as Γ(y + 1).
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import gammaln, xlogy

from epifit.models.arrays import Floats, Ints, column_sums
from epifit.models.data.observations import Observations
from epifit.models.kernels.arithmetic import greater, log_of_positive
from epifit.models.kernels.compiling import kernel
from epifit.models.kernels.lanes import padded
from epifit.models.observation.noise.family import SMALLEST_MEAN, SUM, NoiseFamily, log_chance_of_none, place_of
from epifit.models.schema import LARGEST_NUMBER


@kernel
def _score(
    rows: Ints, since: Ints, reported: Floats, constants: Floats, block: Floats, output: int, w: Floats, count: int
) -> None:
    lanes, own = padded(count), np.uint64(output)
    for j in range(lanes):
        w[SUM + j] = constants[0]
    for point in range(len(reported)):
        y, (row, earlier, is_rise) = reported[point], place_of(rows, since, point)
        for j in range(lanes):
            mean = greater(block[row, own, j] - is_rise * block[earlier, own, j], SMALLEST_MEAN)
            w[SUM + j] += mean - y * log_of_positive(mean)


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
        curvatures[point] = factor / greater(means[point], SMALLEST_MEAN)
        residuals[point] = means[point] - reported[point]


@kernel
def _pointwise(reported: float, size: float, means: Floats, spreads: Floats, out: Floats) -> None:
    constant, of_none = -math.lgamma(reported + 1), log_chance_of_none(reported)
    for j in range(len(out)):
        out[j] += of_none if means[j] <= 0 else constant + reported * log_of_positive(means[j]) - means[j]


class Poisson(NoiseFamily):
    name = "poisson"
    summary = "the negative log-likelihood of Poisson counts"
    score, derivatives, pointwise = staticmethod(_score), staticmethod(_derivatives), staticmethod(_pointwise)

    def constants(self, series: Sequence[Observations]) -> Floats:
        return np.array([[log_factorials(reports.values)] for reports in series])

    def least_loss(self, reports: Observations) -> float:
        return saturated_loss(reports.values)

    def drawn(self, sizes: Floats, means: Floats, spreads: Floats, rng: np.random.Generator) -> Floats:
        return rng.poisson(np.clip(means, 0, LARGEST_NUMBER)).astype(np.float64)


def log_factorials(reported: Floats) -> float:
    return float(column_sums(gammaln(reported + 1)))


def saturated_loss(reported: Floats) -> float:
    """With each mean at its report."""
    return float(column_sums(reported - xlogy(reported, reported))) + log_factorials(reported)
