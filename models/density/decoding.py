"""The kernel that turns points of the cube into candidates."""

from typing import NamedTuple

import numpy as np

from epifit.models.arrays import Floats, Ints
from epifit.models.kernels.arithmetic import exp, greater, lesser
from epifit.models.kernels.calling import call_kernel
from epifit.models.kernels.compiling import kernel


class Decoding(NamedTuple):
    axes: Floats  # [origin, width, offset on a log scale or else NaN, low, high, above 0 if whole; axis]
    columns: Ints  # of each axis
    template: Floats  # a candidate with the fixed values
    swaps: Ints  # pairs of columns to put in order, one after another
    formulas: Floats  # a program of the stack machine
    machine: int  # its address, or 0 where there are none: it is compiled only if needed
    people: Ints  # for each group: the column that gets the remainder, that of its size, and then the others


@kernel
def decode(decoding: Decoding, points: Floats, values: Floats) -> None:
    axes, columns, template, swaps, formulas, machine, people = decoding
    line = np.empty(len(points))
    for i in range(len(points)):
        for column in range(len(template)):
            values[i, column] = template[column]
    for axis in range(len(columns)):
        origin, width, offset, low, high = axes[0, axis], axes[1, axis], axes[2, axis], axes[3, axis], axes[4, axis]
        for i in range(len(points)):
            line[i] = points[i, axis]
        for i in range(len(points)):
            scaled = origin + line[i] * width
            value = lesser(greater(scaled if np.isnan(offset) else exp(scaled) - offset, low), high)
            # Rounding must neither leave the bounds nor miss them.
            line[i] = low if line[i] <= 0 else (high if line[i] >= 1 else value)
        own, is_whole = np.uint64(columns[axis]), axes[5, axis] > 0
        for i in range(len(points)):
            values[i, own] = np.rint(line[i]) if is_whole else line[i]
    for swap in range(len(swaps)):
        for i in range(len(points)):
            a, b = values[i, swaps[swap, 0]], values[i, swaps[swap, 1]]
            values[i, swaps[swap, 0]], values[i, swaps[swap, 1]] = lesser(a, b), greater(a, b)
    if machine:
        call_kernel(machine, (formulas, values[: len(points)]))
    for group in range(len(people)):
        for i in range(len(points)):
            others = 0.0
            for other in range(2, people.shape[1]):
                others += values[i, people[group, other]]
            rest = values[i, people[group, 1]] - others
            values[i, people[group, 0]] = rest if rest >= 0 else np.nan
