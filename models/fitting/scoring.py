"""Kernels that score a block of solved candidates against reported values.

`block` is [row, output, lane]. A point is the value at `rows[p]`, less the value at `since[p]` where that
is not negative. Series s reads output `outputs[s]`, and owns the points from `bounds[s]` to `bounds[s + 1]`.
"""

import numpy as np

from models.arrays import Floats, Ints
from models.solvers.lanes import LANES, greater, inlined, kernel, log_of_positive, padded

# The least that a likelihood takes a model to expect, so that no report is impossible.
SMALLEST_MEAN = 1e-9

SQUARES, POISSON, NEGATIVE_BINOMIAL = range(3)

# So many factors below 1e30 multiply without overflow.
_FACTORS_PER_LOG = 8
_MEAN, _SUM, _DISPERSION, _PRODUCT = (slot * LANES for slot in range(4))


@inlined
def _read_point(block: Floats, output: int, row: int, since: int, w: Floats, lanes: int) -> None:
    if since < 0:
        for j in range(lanes):
            w[_MEAN + j] = block[row, output, j]
    else:
        for j in range(lanes):
            w[_MEAN + j] = block[row, output, j] - block[since, output, j]


@kernel
def read_means(block: Floats, outputs: Ints, bounds: Ints, rows: Ints, since: Ints, means: Floats) -> None:
    """Fill means[lane, point] with what each candidate expects at each point."""
    w = np.empty(LANES)
    for series in range(len(outputs)):
        for point in range(bounds[series], bounds[series + 1]):
            _read_point(block, outputs[series], rows[point], since[point], w, len(means))
            for j in range(len(means)):
                means[j, point] = w[j]


@kernel
def score(
    family: int,
    block: Floats,
    outputs: Ints,
    bounds: Ints,
    rows: Ints,
    since: Ints,
    reported: Floats,
    dispersions: Floats,
    sums: Floats,
) -> None:
    """Fill sums[lane, series] with the terms of the loss that depend on the model's means."""
    count = len(sums)
    lanes = padded(count)
    w = np.empty(4 * LANES)
    for series in range(len(outputs)):
        for j in range(lanes):
            w[_SUM + j] = 0.0
            w[_PRODUCT + j] = 1.0
            w[_DISPERSION + j] = dispersions[min(j, count - 1), series] if family == NEGATIVE_BINOMIAL else 0
        last = bounds[series + 1] - 1
        for point in range(bounds[series], last + 1):
            y, row, output = reported[point], np.uint64(rows[point]), np.uint64(outputs[series])
            if family == SQUARES and since[point] < 0:
                for j in range(lanes):
                    w[_SUM + j] += (block[row, output, j] - y) ** 2
                continue
            _read_point(block, outputs[series], rows[point], since[point], w, lanes)
            if family == SQUARES:
                for j in range(lanes):
                    w[_SUM + j] += (w[_MEAN + j] - y) ** 2
            elif family == POISSON:
                for j in range(lanes):
                    mean = greater(w[_MEAN + j], SMALLEST_MEAN)
                    w[_SUM + j] += mean - y * log_of_positive(mean)
            else:
                # y log(1 + k / mean) + k log(1 + mean / k), the second as the log of a product.
                for j in range(lanes):
                    mean = greater(w[_MEAN + j], SMALLEST_MEAN)
                    widened = mean + w[_DISPERSION + j]
                    w[_SUM + j] += y * log_of_positive(widened / mean)
                    w[_PRODUCT + j] *= widened
                if (last - point) % _FACTORS_PER_LOG == 0:
                    for j in range(lanes):
                        # Zero times the product carries a diverged candidate's NaN or infinity past the log.
                        product = w[_PRODUCT + j]
                        w[_SUM + j] += w[_DISPERSION + j] * log_of_positive(product) + 0.0 * product
                        w[_PRODUCT + j] = 1.0
        for j in range(count):
            sums[j, series] = w[_SUM + j]


@kernel
def add_chebyshev(coefficients: Floats, positions: Floats, sums: Floats) -> None:
    """Add to sums[candidate, series] the series' Chebyshev expansion at positions[candidate, series]."""
    x, later, latest = np.empty(len(sums)), np.empty(len(sums)), np.empty(len(sums))
    for series in range(len(coefficients)):
        for j in range(len(sums)):
            x[j], later[j], latest[j] = positions[j, series], 0.0, 0.0
        for degree in range(coefficients.shape[1] - 1, 0, -1):
            coefficient = coefficients[series, degree]
            for j in range(len(sums)):
                later[j], latest[j] = coefficient + 2 * x[j] * later[j] - latest[j], later[j]
        for j in range(len(sums)):
            sums[j, series] += coefficients[series, 0] + x[j] * later[j] - latest[j]
