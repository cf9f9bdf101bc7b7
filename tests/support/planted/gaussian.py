"""A noise family with a fitted standard deviation, and forecast noise of its own."""

import math

import numpy as np

from epifit.models.kernels.compiling import kernel
from epifit.models.observation.noise.family import DISPERSION, SUM, NoiseFamily, place_of

LOWEST, HIGHEST = 0.1, 1000.0


@kernel
def _score(rows, since, reported, constants, block, output, w, count):
    for j in range(count):
        sigma, w[SUM + j] = w[DISPERSION + j], constants[0]
        for point in range(len(reported)):
            row, earlier, is_rise = place_of(rows, since, point)
            error = block[row, output, j] - is_rise * block[earlier, output, j] - reported[point]
            w[SUM + j] += (error / sigma) ** 2 / 2 + math.log(sigma)


@kernel
def _derivatives(means, reported, constants, dispersion, factor, curvatures, residuals, in_dispersion):
    squares, width = 0.0, math.log(HIGHEST / LOWEST)
    for point in range(len(reported)):
        curvatures[point], residuals[point] = factor / dispersion**2, means[point] - reported[point]
        squares += (residuals[point] / dispersion) ** 2
    in_dispersion[0], in_dispersion[1] = width * (len(reported) - squares), width**2 * 2 * squares


class Gaussian(NoiseFamily):
    name = "gaussian"
    summary = "normal errors"
    dispersion_bounds = (LOWEST, HIGHEST)
    score, derivatives = staticmethod(_score), staticmethod(_derivatives)

    def constants(self, series):
        return np.array([[len(reports.values) * math.log(2 * math.pi) / 2] for reports in series])

    def least_loss(self, reports):
        return len(reports.values) * math.log(LOWEST * math.sqrt(2 * math.pi))

    def predictive(self, past):
        return lambda expected, rng: rng.normal(expected, np.std(past.reports.values - past.means))
