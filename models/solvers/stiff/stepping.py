"""Steps of each candidate's own length, so that its solution does not depend on the lanes beside it.

A step is accepted if, for every state y with the error estimate e,

    |e| <= tolerance (|y| + 0.001 peak + 0.001 least)

where `peak` is that state's largest size so far, and `least` is the smallest initial state that is not 0. The next step
is 0.9 (the largest such ratio)^(-1/4) times as long, from a fifth to five times. Steps end on each row and each switch.
A state that falls below 0 by no more than that error only shrinks, since an epidemic of fewer than none would grow.
A lane that has finished gives its place to the last one at work. One that takes too many steps has no solution.
"""

import math
from functools import lru_cache

import numpy as np

from epifit.models.arrays import Floats, Ints
from epifit.models.kernels.arithmetic import greater, lesser
from epifit.models.kernels.cache import compiled
from epifit.models.kernels.calling import address_of, call_kernel
from epifit.models.kernels.compiling import borrowing, inlined, kernel
from epifit.models.kernels.lanes import LANES, WIDTH, aligned, padded
from epifit.models.kernels.vectors import multiply_add
from epifit.models.solvers.grid import Grid
from epifit.models.solvers.solver import BareKernel
from epifit.models.solvers.stiff.rates import ONCE, SIGNATURE, STAGE, START, Rates
from epifit.models.solvers.stiff.rosenbrock import EVALUATE, INVERT, Step
from epifit.models.solvers.system import System

_NEGLIGIBLE, _OVERSHOOT = 1e-3, 2
# Rounding would swamp the estimate of a smaller error.
_LEAST_TOLERANCE = 1e-13
# As shares of the time that the rows span.
_INSTANT, _FIRST_STEP = 1e-11, 1e-3

# The start of `wholes`. The slots that a lane keeps follow, and then the instructions. Places are in the array `w`.
_ADDRESS, _MOST_STEPS, _SIZE, _INPUTS, _STATES, _KEPT = range(6)
_STATE, _COVARIATES, _TIME, _SWITCH, _LENGTH, _RATE, _SOLUTION, _ERROR, _PEAK, _OWN, _HEADER = range(6, 17)
# From the place `_OWN`, for each lane.
_CANDIDATE, _ROW, _WANTED, _LEAST, _IS_ON_ROW, _WORST, _IS_LAST = (index * LANES for index in range(7))
_OWN_SLOTS = 7


def stiff_solver(system: System, grid: Grid, outputs: Ints) -> BareKernel:
    assert grid.tolerance is not None
    source, wholes, constants = _plan(system)
    wholes = wholes.copy()
    wholes[_ADDRESS], wholes[_MOST_STEPS] = address_of(compiled(source, SIGNATURE), SIGNATURE), grid.steps
    reals = np.append(max(grid.tolerance, _LEAST_TOLERANCE), constants)
    return BareKernel(_solve, grid, system.slots_of(outputs), reals, wholes)


@lru_cache(maxsize=16)
def _plan(system: System) -> tuple[str, Ints, Floats]:
    """The source of its rates, the table `wholes`, and each constant after its place."""
    rates, count = Rates(system), len(system.states)
    step = Step(rates, count)
    peak, own = rates.reserve(count), rates.reserve(_OWN_SLOTS)
    kept = [*rates.kept, *range(peak, own + _OWN_SLOTS)]
    slots = [rates.first_state, rates.covariates, rates.time, rates.next_switch, step.length, step.rate]
    slots += [step.solution, step.error, peak, own, *kept, *(slot for each in step.instructions for slot in each)]
    header = [0, 0, rates.slots * LANES, len(system.inputs), count, len(kept)]
    wholes = np.array([*header, *(slot * LANES if slot > 0 else slot for slot in slots)])
    return rates.source, wholes, np.ravel([(slot * LANES, value) for value, slot in step.constants.items()])


@kernel
def _solve(
    values: Floats,
    times: Floats,
    substeps: Ints,
    covariates: Floats,
    recurring: Ints,
    outputs: Ints,
    reals: Floats,
    wholes: Ints,
    out: Floats,
) -> None:
    room = np.zeros(wholes[_SIZE] + WIDTH)
    w, working, own = room[aligned(room) :], len(values), wholes[_OWN]
    instant = _INSTANT * (times[-1] - times[0])
    _load(w, wholes, reals, values, times, covariates)
    call_kernel(wholes[_ADDRESS], (w, padded(working), np.int64(ONCE), instant))
    for steps in range(wholes[_MOST_STEPS] + 1):
        lanes = padded(working)
        call_kernel(wholes[_ADDRESS], (w, lanes, np.int64(START), instant))
        for j in range(working):
            is_lost = steps == wholes[_MOST_STEPS] or not w[own + _WANTED + j] > instant * _INSTANT
            _record(w, own, j, is_lost, len(times), outputs, out)
            _choose_length(w, wholes, j, times)
        _run(w, wholes, lanes, instant)
        _measure_errors(w, wholes, lanes, reals[0])
        for j in range(working - 1, -1, -1):
            if w[own + _ROW + j] < len(times) - 1:
                _advance(w, wholes, j, times, covariates)
            else:
                working -= 1
                for kept in range(_HEADER, _HEADER + wholes[_KEPT]):
                    w[wholes[kept] + j] = w[wholes[kept] + working]
        if not working:
            break


@borrowing
def _load(w: Floats, wholes: Ints, reals: Floats, values: Floats, times: Floats, covariates: Floats) -> None:
    own = wholes[_OWN]
    for j in range(padded(len(values))):
        for column in range(wholes[_INPUTS]):
            w[column * LANES + j] = values[min(j, len(values) - 1), column]
        for pair in range(1, len(reals), 2):
            w[int(reals[pair]) + j] = reals[pair + 1]
        for index in range(covariates.shape[1]):
            w[wholes[_COVARIATES] + index * LANES + j] = covariates[0, index]
        least, total = math.inf, 0.0
        for state in range(wholes[_STATES]):
            size = abs(w[wholes[_STATE] + state * LANES + j])
            least, total = size if 0 < size < least else least, total + size
        w[own + _LEAST + j] = least if least < math.inf else _NEGLIGIBLE
        w[own + _CANDIDATE + j], w[own + _IS_ON_ROW + j], w[wholes[_TIME] + j] = j, 1.0, times[0]
        w[own + _WANTED + j] = _FIRST_STEP * (times[-1] - times[0]) + 0.0 * total


@inlined
def _record(w: Floats, own: int, j: int, is_lost: bool, rows: int, outputs: Ints, out: Floats) -> None:
    row, candidate, skipped = int(w[own + _ROW + j]), int(w[own + _CANDIDATE + j]), rows - len(out)
    if w[own + _IS_ON_ROW + j] and row >= skipped:
        for output in range(len(outputs)):
            out[row - skipped, output, candidate] = w[outputs[output] * LANES + j]
    if is_lost:
        for later in range(max(row + 1 - skipped, 0), len(out)):
            for output in range(len(outputs)):
                out[later, output, candidate] = math.nan
        w[own + _ROW + j] = rows - 1


@inlined
def _choose_length(w: Floats, wholes: Ints, j: int, times: Floats) -> None:
    """One of equal steps to the next row or switch."""
    own = wholes[_OWN]
    to_row = times[min(int(w[own + _ROW + j]) + 1, len(times) - 1)] - w[wholes[_TIME] + j]
    stretch = w[wholes[_SWITCH] + j] if w[wholes[_SWITCH] + j] < to_row * (1 - 1e-9) else to_row
    count = np.ceil(stretch / w[own + _WANTED + j])
    w[wholes[_LENGTH] + j], w[wholes[_RATE] + j] = stretch / count, count / stretch
    w[own + _IS_LAST + j] = count == 1 and stretch == to_row


@borrowing
def _run(w: Floats, wholes: Ints, lanes: int, instant: float) -> None:
    for place in range(np.uint64(_HEADER + wholes[_KEPT]), np.uint64(len(wholes)), np.uint64(4)):
        target, first = wholes[place], wholes[place + np.uint64(1)]
        second, added = wholes[place + np.uint64(2)], wholes[place + np.uint64(3)]
        if first == EVALUATE:
            call_kernel(wholes[_ADDRESS], (w, lanes, np.int64(STAGE), instant))
        elif first == INVERT:
            pivot = w[target:]
            for j in range(lanes):
                pivot[j] = -1 / pivot[j]
        else:
            for j in range(0, lanes, WIDTH):
                multiply_add(w, target + j, first + j, second + j, added + j)


@borrowing
def _measure_errors(w: Floats, wholes: Ints, lanes: int, tolerance: float) -> None:
    worst, least = w[wholes[_OWN] + _WORST :], w[wholes[_OWN] + _LEAST :]
    for j in range(lanes):
        worst[j] = 1e-12
    for state in range(0, wholes[_STATES] * LANES, LANES):
        before, after = w[wholes[_STATE] + state :], w[wholes[_SOLUTION] + state :]
        error, peak = w[wholes[_ERROR] + state :], w[wholes[_PEAK] + state :]
        for j in range(lanes):
            peak[j] = greater(peak[j], abs(before[j]))
            size = greater(abs(before[j]), abs(after[j])) + _NEGLIGIBLE * (peak[j] + least[j])
            # Zero times the solution carries its NaN or infinity.
            worst[j] = greater(worst[j], abs(error[j]) / (tolerance * size)) + 0.0 * after[j]
            is_overshoot = (before[j] >= 0) & (after[j] < 0) & (-after[j] < _OVERSHOOT * tolerance * size)
            after[j] = lesser(-after[j], before[j] / 10) if is_overshoot else after[j]


@inlined
def _advance(w: Floats, wholes: Ints, j: int, times: Floats, covariates: Floats) -> None:
    own = wholes[_OWN]
    worst, length = w[own + _WORST + j], w[wholes[_LENGTH] + j]
    longer = greater(0.2, 0.9 / math.sqrt(math.sqrt(worst)))
    w[own + _WANTED + j], w[own + _IS_ON_ROW + j] = lesser(length * longer, 5 * w[own + _WANTED + j]), 0.0
    if not worst <= 1:
        return
    for state in range(0, wholes[_STATES] * LANES, LANES):
        w[wholes[_STATE] + state + j] = w[wholes[_SOLUTION] + state + j]
    w[wholes[_TIME] + j] += length
    if w[own + _IS_LAST + j]:
        row = int(w[own + _ROW + j]) + 1
        w[own + _ROW + j], w[own + _IS_ON_ROW + j], w[wholes[_TIME] + j] = row, 1.0, times[row]
        for index in range(covariates.shape[1]):
            w[wholes[_COVARIATES] + index * LANES + j] = covariates[row, index]
