"""The exact negative log density of a prior, but for a constant. One form holds every distribution:

    of_log log(x) + of_rest log(1 - x) + rate x + ((t - centre) / deviation)² / 2

from `low` to `high`, where t is x or its logarithm. For a prior on x = 1 / v, that of v has the Jacobian 2 log|v| more.
"""

import math
from typing import NamedTuple

import numpy as np

from epifit.models.arrays import Floats, Ints
from epifit.models.kernels.arithmetic import greater, log_of_positive
from epifit.models.kernels.compiling import kernel


class Energy(NamedTuple):
    low: float = -math.inf
    high: float = math.inf
    of_log: float = 0.0
    of_rest: float = 0.0
    rate: float = 0.0
    centre: float = 0.0
    deviation: float = math.inf
    is_around_log: float = 0.0
    is_inverse: float = 0.0

    def at(self, values: Floats) -> Floats:
        energies = np.zeros(len(values))
        _add(np.array(self, dtype=np.float64), np.array(values), energies)
        return energies


@kernel
def by_axis(energies: Floats, axes: Ints, log_widths: Floats, points: Floats, values: Floats) -> Floats:
    """[axis, point], on a cube. Each row of `energies` is an `Energy` of the value on its axis."""
    table, column = np.empty((points.shape[1], len(points))), np.empty(len(points))
    for axis in range(len(table)):
        for j in range(len(points)):
            table[axis, j] = -log_widths[axis] * points[j, axis]
    for index, axis in enumerate(axes):
        for j in range(len(points)):
            column[j] = values[j, axis]
        _add(energies[index], column, table[axis])
    return table


@kernel
def _add(energy: Floats, values: Floats, out: Floats) -> None:
    low, high, of_log, of_rest, rate, centre, deviation, is_around_log, is_inverse = energy
    for j in range(len(values)):
        x = 1 / values[j] if is_inverse else values[j]
        log = log_of_positive(greater(abs(x), 1e-300))
        score = ((log if is_around_log else x) - centre) / deviation
        own = (of_log - 2 * is_inverse) * log + rate * x + score * score / 2
        out[j] += own if (x >= low) & (x <= high) else math.inf
    for j in range(len(values) if of_rest else 0):
        out[j] += of_rest * log_of_positive(greater(1 - (1 / values[j] if is_inverse else values[j]), 1e-300))
