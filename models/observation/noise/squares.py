"""Least squares: the sum over a series' points of (mean - reported)², or that sum over their number.

Its minimum is the maximum-likelihood fit for independent normal errors with one variance.
"""

from collections.abc import Sequence

import numpy as np

from epifit.models.arrays import Floats, Ints
from epifit.models.data.observations import Observations
from epifit.models.kernels.compiling import kernel
from epifit.models.kernels.lanes import padded
from epifit.models.observation.noise.family import SUM, NoiseFamily, place_of


@kernel
def _score(
    rows: Ints, since: Ints, reported: Floats, constants: Floats, block: Floats, output: int, w: Floats, count: int
) -> None:
    lanes, own = padded(count), np.uint64(output)
    for j in range(lanes):
        w[SUM + j] = 0.0
    for point in range(len(reported)):
        y, (row, earlier, is_rise) = reported[point], place_of(rows, since, point)
        if is_rise:
            for j in range(lanes):
                w[SUM + j] += (block[row, own, j] - block[earlier, own, j] - y) ** 2
        else:
            for j in range(lanes):
                w[SUM + j] += (block[row, own, j] - y) ** 2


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
        curvatures[point], residuals[point] = 2 * factor, means[point] - reported[point]


class SummedSquares(NoiseFamily):
    name = "sse"
    summary = "summed squares"
    is_likelihood, takes_negatives = False, True
    score, derivatives = staticmethod(_score), staticmethod(_derivatives)

    def constants(self, series: Sequence[Observations]) -> Floats:
        return np.empty((len(series), 0))

    def least_loss(self, reports: Observations) -> float:
        return 0.0


class MeanSquares(SummedSquares):
    name = "mse"
    summary = "mean squares"

    def factor(self, weight: float, points: int) -> float:
        return weight / points
