"""Kernels that score a block [row, output, lane] of solved candidates against reported values."""

from typing import NamedTuple

import numpy as np

from epifit.models.arrays import Floats, Ints
from epifit.models.kernels.calling import call_kernel
from epifit.models.kernels.compiling import borrowing, inner
from epifit.models.kernels.lanes import padded
from epifit.models.observation.noise.family import DISPERSION, SCRATCH, SUM

# The rows of `Scoring.series`: the output that each reads, the addresses of its noise family's kernels, its
# dispersion's place from the end of a candidate (-1 for the last; 0 if it has none), and how many outputs it reads.
# With two, the second half of its points are its sigmas.
OUTPUT, SCORE_ADDRESS, DERIVATIVES_ADDRESS, DISPERSION_PLACE, OUTPUTS = range(5)


class Scoring(NamedTuple):
    """A point is the value at `rows[p]`, less the value at `since[p]` where that is not negative."""

    series: Ints
    bounds: Ints  # series s owns the points from bounds[s] to bounds[s + 1]
    rows: Ints
    since: Ints
    reported: Floats
    factors: Floats  # of each series
    constants: Floats


@borrowing
def read_means(scoring: Scoring, block: Floats, means: Floats) -> None:
    """Fill means[lane, point] with what each candidate expects at each point. It has whole vectors of lanes."""
    outputs, bounds, rows, since = scoring.series[OUTPUT], scoring.bounds, scoring.rows, scoring.since
    # Eight lanes share a cache line.
    for first in range(np.uint64(0), np.uint64(len(means)), np.uint64(8)):
        for series in range(len(outputs)):
            output, begin = np.uint64(outputs[series]), bounds[series]
            sigmas = np.uint64(begin + (bounds[series + 1] - begin) // scoring.series[OUTPUTS, series])
            for point in range(np.uint64(begin), np.uint64(bounds[series + 1])):
                output += np.uint64(point == sigmas)
                row, earlier = np.uint64(rows[point]), since[point]
                if earlier < 0:
                    for j in range(8):
                        lane = first + np.uint64(j)
                        means[lane, point] = block[row, output, lane]
                else:
                    for j in range(8):
                        lane = first + np.uint64(j)
                        means[lane, point] = block[row, output, lane] - block[np.uint64(earlier), output, lane]


@inner
def score(scoring: Scoring, block: Floats, values: Floats, losses: Floats) -> None:
    """Fill losses[lane, series], and its last column with their sum."""
    table, bounds, rows, since, reported, factors, constants = scoring
    count, w = len(losses), np.empty(SCRATCH)
    for j in range(count):
        losses[j, -1] = 0.0
    for series in range(len(factors)):
        first, last, place = bounds[series], bounds[series + 1], table[DISPERSION_PLACE, series]
        for j in range(padded(count) if place else 0):
            w[DISPERSION + j] = values[j, place]
        points = (rows[first:last], since[first:last], reported[first:last], constants[series])
        call_kernel(table[SCORE_ADDRESS, series], (*points, block, table[OUTPUT, series], w, count))
        for j in range(count):
            losses[j, series] = factors[series] * w[SUM + j]
            losses[j, -1] += losses[j, series]
