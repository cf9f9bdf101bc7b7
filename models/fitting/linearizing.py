"""Kernels that turn the means of nudged candidates into a loss's gradient and Hessian."""

import math

import numpy as np

from models.arrays import Floats, Ints
from models.fitting.scoring import (
    DISPERSION,
    LOG_RADIUS,
    NEGATIVE_BINOMIAL,
    SQUARES,
    SCRATCH,
    SMALLEST_MEAN,
    SUM,
    add_chebyshev,
)
from models.solvers.lanes import greater, inlined, kernel, log_of_positive, summing

_DISPERSION_STEP = 1e-3


@kernel
def curvatures(means: Floats, bounds: Ints, family: int, factors: Floats, dispersions: Floats) -> Floats:
    """The loss's expected second derivative in each mean; its first is this times (mean - reported)."""
    out = np.empty(len(means))
    for series in range(len(factors)):
        factor, spikiness = factors[series], 1 / dispersions[series] if family == NEGATIVE_BINOMIAL else 0.0
        for point in range(np.uint64(bounds[series]), np.uint64(bounds[series + 1])):
            mean = greater(means[point], SMALLEST_MEAN)
            out[point] = 2 * factor if family == SQUARES else factor / (mean + spikiness * mean * mean)
    return out


@kernel
def normal_equations(
    means: Floats,
    steps: Floats,
    bounds: Ints,
    family: int,
    reported: Floats,
    factors: Floats,
    constants: Floats,
    dispersions: Floats,
    gradients: Floats,
    hessians: Floats,
) -> None:
    """Each start has a row of means[row, point], and then one for each of its steps[start, axis]. They are used up."""
    size, weighted = steps.shape[1], np.empty(len(reported))
    for start in range(len(steps)):
        own, gradient, hessian = means[start * (size + 1) :], gradients[start], hessians[start]
        base, ks = own[0], dispersions[start * (size + 1)]
        weights = curvatures(base, bounds, family, factors, ks)
        for series in range(len(ks)):
            points = slice(bounds[series], bounds[series + 1])
            slope, bend = _in_dispersion(base[points], reported[points], constants[series], ks[series])
            gradient[size + series] = factors[series] * slope
            hessian[size + series, size + series] = factors[series] * greater(bend, abs(slope))
        for axis in range(size):
            slopes, scale = own[axis + 1], 1 / steps[start, axis]
            for point in range(len(base)):
                slopes[point] = (slopes[point] - base[point]) * scale
        for point in range(len(base)):
            base[point] -= reported[point]
        for axis in range(size):
            slopes = own[axis + 1]
            for point in range(len(base)):
                weighted[point] = slopes[point] * weights[point]
            for first in range(0, axis + 2, 4):
                sums = _four_dots(weighted, own, first, axis + 1)
                for row in range(first, min(first + 4, axis + 2)):
                    if row:
                        hessian[axis, row - 1] = hessian[row - 1, axis] = sums[row - first]
                    else:
                        gradient[axis] = sums[0]


@summing
def _four_dots(line: Floats, table: Floats, first: int, last: int) -> tuple[float, float, float, float]:
    """With the rows from `first`, and none past `last`. Four at once need fewer loads."""
    i, j, k, m = first, min(first + 1, last), min(first + 2, last), min(first + 3, last)
    a = b = c = d = 0.0
    for point in range(len(line)):
        a += line[point] * table[i, point]
        b += line[point] * table[j, point]
        c += line[point] * table[k, point]
        d += line[point] * table[m, point]
    return a, b, c, d


@inlined
def _in_dispersion(means: Floats, reported: Floats, constants: Floats, dispersion: float) -> tuple[float, float]:
    """A series' first and second derivative along its dispersion's axis of the cube."""
    w = np.empty(SCRATCH)
    for j in range(3):
        w[DISPERSION + j] = dispersion * math.exp((j - 1) * _DISPERSION_STEP * 2 * LOG_RADIUS)
        w[SUM + j] = _widened_logs(means, reported, w[DISPERSION + j])
    add_chebyshev(constants, w, 3)
    below, at, above = w[SUM], w[SUM + 1], w[SUM + 2]
    return (above - below) / (2 * _DISPERSION_STEP), (above - 2 * at + below) / _DISPERSION_STEP**2


@summing
def _widened_logs(means: Floats, reported: Floats, dispersion: float) -> float:
    total = 0.0
    for point in range(len(means)):
        total += (reported[point] + dispersion) * log_of_positive(greater(means[point], SMALLEST_MEAN) + dispersion)
    return total
