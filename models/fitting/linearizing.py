"""Kernels that turn the means of nudged candidates into a loss's gradient and Hessian."""

import math

import numpy as np

from models.arrays import Floats, Ints
from models.fitting.scoring import (
    DISPERSION,
    LOG_RADIUS,
    NEGATIVE_BINOMIAL,
    SCRATCH,
    SMALLEST_MEAN,
    SQUARES,
    SUM,
    add_chebyshev,
)
from models.solvers.arithmetic import greater, log_of_positive
from models.solvers.lanes import inlined, kernel, summing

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
    """Each start has a row of means[row, point], and then one for each of its steps[start, axis].

    The latter are left as the slopes of the means, each point's weighted by the loss's curvature there.
    """
    size, errors, slopes = steps.shape[1], np.empty(len(reported)), np.empty(len(reported))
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
            row, scale = own[axis + 1], 1 / steps[start, axis]
            for point in range(len(base)):
                slopes[point] = (row[point] - base[point]) * scale
                row[point] = slopes[point] * weights[point]
            _dots(own[1 : axis + 2], slopes, hessian[axis])
            for other in range(axis):
                hessian[other, axis] = hessian[axis, other]
        for point in range(len(base)):
            errors[point] = base[point] - reported[point]
        _dots(own[1 : size + 1], errors, gradient)


@kernel
def add_bends(
    table: Floats, size: int, hessians: Floats, points: Floats, trials: Floats, means: Floats, gradients: Floats
) -> None:
    """Add to gradients[start, rung] the pull of the part of each trial's means that its start's slopes missed.

    `table` is as `normal_equations` left it, with `size` slopes for each start.
    """
    moves, pulls = np.empty(table.shape[1]), np.empty(size)
    for start in range(len(trials)):
        own = table[start * (size + 1) :]
        for rung in range(trials.shape[1]):
            base, reached = own[0], means[start * trials.shape[1] + rung]
            for point in range(len(moves)):
                moves[point] = reached[point] - base[point]
            _dots(own[1 : size + 1], moves, pulls)
            for axis in range(size):
                pull = pulls[axis]
                for other in range(size):
                    pull -= hessians[start, axis, other] * (trials[start, rung, other] - points[start, other])
                gradients[start, rung, axis] += pull


@summing
def _dots(table: Floats, line: Floats, out: Floats) -> None:
    """Each row's product with `line`. Four rows at once need fewer loads."""
    last = len(table) - 1
    for i in range(0, len(table), 4):
        j, k, m = min(i + 1, last), min(i + 2, last), min(i + 3, last)
        a = b = c = d = 0.0
        for point in range(len(line)):
            a += line[point] * table[i, point]
            b += line[point] * table[j, point]
            c += line[point] * table[k, point]
            d += line[point] * table[m, point]
        out[m], out[k], out[j], out[i] = d, c, b, a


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
