"""The kernel of the bootstrap particle filter.

Particles are moved by the model from row to row. On a row with reports, each is weighted by their likelihood. The mean
weight estimates the row's likelihood given the rows before, and the particles are then resampled systematically. The
product of those means is an unbiased estimate of the whole likelihood. Only two rows of particles are ever held.
"""

import math
from typing import NamedTuple

import numpy as np

from epifit.models.arrays import Floats, Ints
from epifit.models.kernels.arithmetic import exp, greater
from epifit.models.kernels.calling import call_kernel
from epifit.models.kernels.compiling import borrowing, kernel, summing
from epifit.models.kernels.random_draws import BLOCK, hashed, uniform
from epifit.models.solvers.stochastic.machine import Machine, Schedule, load, store, to_row

# The columns of `ScoredReports.series`: the slots of its mean, of its sigma or else -1, and of the value from which
# its next rise counts; and the address of its family's `pointwise`.
MEAN, SIGMA, MARK, ADDRESS = range(4)
# The columns of a filter's record of each row.
LOG_LIKELIHOOD, EFFECTIVE, BEST, RECORD = range(4)
# The log weight on a row where no particle has a value.
NO_VALUE = -1e14


class ScoredReports(NamedTuple):
    """In the order of their rows."""

    series: Ints
    factors: Floats  # of each series
    ends: Ints  # row r has the reports from ends[r] up to ends[r + 1]
    owners: Ints  # each one's series
    points: Floats  # [report, value or size or 1 if it is a rise]
    marks: Ints  # [row, series]: 1 where a rise counts from that row


class Swarm(NamedTuple):
    particles: Floats  # [the row's parity, held slot, particle]
    ancestors: Ints  # of each particle of the next row, among this row's
    weights: Floats
    record: Floats  # [row, column]


@kernel
def filter_rows(
    machine: Machine,
    rows: Schedule,
    reports: ScoredReports,
    candidate: Floats,
    spreads: Floats,
    swarm: Swarm,
    span: tuple[int, int],
    key: np.uint64,
    slots: Ints,
    outputs: Floats,
) -> None:
    """outputs[output, particle] is left with those `slots` on the last row of the span, before resampling."""
    particles, ancestors, weights, record = swarm
    held, lines = np.arange(machine.held), np.empty((3, BLOCK))
    load(machine, rows, candidate, 0)
    for row in range(span[0], span[1]):
        for first in range(0, len(weights), BLOCK):
            _gather(particles[row % 2], ancestors[first : first + BLOCK], machine.w)
            to_row(machine, rows, row, first, key)
            _weigh(reports, row, spreads, machine.w, lines, weights[first : first + BLOCK])
            store(machine.w, held, particles[1 - row % 2], first)
            store(machine.w, slots, outputs, first)
        _resample(weights, ancestors, uniform(hashed(key, len(record)), row), record[row])


@borrowing
def _gather(particles: Floats, ancestors: Ints, w: Floats) -> None:
    for slot in range(len(particles)):
        own, out = particles[slot], w[slot]
        for j in range(BLOCK):
            out[j] = own[np.uint64(ancestors[j])]


@borrowing
def _weigh(reports: ScoredReports, row: int, spreads: Floats, w: Floats, lines: Floats, logs: Floats) -> None:
    table, factors, ends, owners, points, marks = reports
    means, own_spreads, added = lines[0], lines[1], lines[2]
    for j in range(BLOCK):
        logs[j] = 0.0
    for point in range(ends[row], ends[row + 1]):
        series, is_rise = owners[point], points[point, 2]
        now, before, spread, factor = w[table[series, MEAN]], w[table[series, MARK]], spreads[series], factors[series]
        for j in range(BLOCK):
            means[j], own_spreads[j], added[j] = now[j] - is_rise * before[j], spread, 0.0
        sigmas = w[table[series, SIGMA]] if table[series, SIGMA] >= 0 else own_spreads
        call_kernel(table[series, ADDRESS], (points[point, 0], points[point, 1], means, sigmas, added))
        for j in range(BLOCK):
            logs[j] += factor * added[j] + 0.0 * means[j]
    for series in range(len(table)):
        now, before = w[table[series, MEAN]], w[table[series, MARK]]
        for j in range(BLOCK * marks[row, series]):
            before[j] = now[j]


@summing
def _exponentiate(weights: Floats, best: float) -> tuple[float, float]:
    total = squares = 0.0
    for j in range(len(weights)):
        weights[j] = weight = exp(greater(weights[j] - best, -300.0)) if weights[j] > best - 300 else 0.0
        total, squares = total + weight, squares + weight * weight
    return total, squares


@borrowing
def _resample(weights: Floats, ancestors: Ints, offset: float, record: Floats) -> None:
    """The weights come as logarithms."""
    count, best = len(weights), NO_VALUE
    for j in range(count):
        best = greater(best, weights[j])
    for j in range(count if best == NO_VALUE else 0):
        weights[j] = best
    total, squares = _exponentiate(weights, best)
    record[BEST] = best
    record[LOG_LIKELIHOOD], record[EFFECTIVE] = best + math.log(total / count), total * total / squares
    # Each particle marks the first of its places, and the marks are then carried on. So nothing has to branch.
    for j in range(count):
        ancestors[j] = 0
    so_far, scale = offset, count / total
    for j in range(count):
        if so_far < count:
            ancestors[np.uint64(so_far)] = j
        so_far += weights[j] * scale
    latest = 0
    for j in range(count):
        ancestors[j] = latest = max(latest, ancestors[j])
