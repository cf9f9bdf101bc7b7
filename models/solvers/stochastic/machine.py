"""The kernel that runs a stochastic model's program. No model compiles anything.

Each instruction works on whole slots w[slot], with a lane for each of BLOCK particles, so that reading it costs little
beside its arithmetic. It is (operation, target, a, b, c).
"""

import math
from typing import NamedTuple

import numpy as np

from epifit.models.arrays import Floats, Ints
from epifit.models.kernels.arithmetic import (
    blend,
    chance_within,
    cos,
    exp,
    greater,
    lesser,
    log,
    log_ratio,
    power,
    sin,
    step,
)
from epifit.models.kernels.calling import call_kernel
from epifit.models.kernels.compiling import borrowing, inlined, kernel
from epifit.models.kernels.random_draws import BLOCK, binomial, hashed, uniform, unit_gamma

SUM, PRODUCT, ADD, SUBTRACT, CHANCE, COPY, ADD_SCALED, CONSTANT, SHARE, RATE, PICK, WAIT, BINOMIAL, GAMMA = range(14)
NEGATIVE, INVERSE, MIN, MAX, STEP, IF, EXP, LOG, SQRT, SIN, COS, POWER = range(14, 26)
# A program's parts. The first follows from the candidate alone, the next three make a step, and the last reads a row.
SETUP, BEFORE, MOVE, AFTER, READ, PARTS = range(6)


class Machine(NamedTuple):
    program: Ints
    parts: Ints  # where each begins, and the last ends
    reals: Floats
    held: int  # the first slots, which a particle carries from row to row. Inputs follow, then curves, then columns
    columns: Ints  # of a candidate, for those slots
    most_events: int  # of one particle in a step; 0 for binomial steps
    address: int  # of `through_row`
    w: Floats
    scratch: Floats


class Schedule(NamedTuple):
    """Each row has a record for each of the steps that lead to it, and one more with which it is read."""

    ends: Ints  # row r has the records from ends[r] up to ends[r + 1]
    inputs: Floats  # [record, input]
    curves: Floats  # [record - first_curve, curve, candidate]
    first_curve: int


@borrowing
def _arithmetic(operation: int, out: Floats, a: Floats, b: Floats, c: Floats) -> None:
    if operation == NEGATIVE:
        for j in range(BLOCK):
            out[j] = -a[j]
    elif operation == INVERSE:
        for j in range(BLOCK):
            out[j] = 1 / a[j]
    elif operation <= MAX:
        for j in range(BLOCK):
            out[j] = lesser(a[j], b[j]) if operation == MIN else greater(a[j], b[j])
    elif operation <= IF:
        for j in range(BLOCK):
            out[j] = step(a[j]) if operation == STEP else blend(a[j], b[j], c[j])
    elif operation == EXP:
        for j in range(BLOCK):
            out[j] = exp(a[j])
    elif operation <= SQRT:
        for j in range(BLOCK):
            out[j] = log(a[j]) if operation == LOG else math.sqrt(a[j])
    elif operation <= COS:
        for j in range(BLOCK):
            out[j] = sin(a[j]) if operation == SIN else cos(a[j])
    else:
        for j in range(BLOCK):
            out[j] = power(a[j], b[j])


@borrowing
def _execute(program: Ints, reals: Floats, w: Floats, s: Floats, key: np.uint64, may_go_on: bool) -> int:
    """It returns how many lanes had an event."""
    events = 0
    for line in range(len(program)):
        operation, operand = program[line, 0], program[line, 4]
        out, a, b = w[np.uint64(program[line, 1])], w[np.uint64(program[line, 2])], w[np.uint64(program[line, 3])]
        if operation == SUM:
            for j in range(BLOCK):
                out[j] = a[j] + b[j]
        elif operation == PRODUCT:
            for j in range(BLOCK):
                out[j] = a[j] * b[j]
        elif operation <= SUBTRACT:
            sign = 1.0 if operation == ADD else -1.0
            for j in range(BLOCK):
                out[j] += sign * a[j]
        elif operation == CHANCE:
            for j in range(BLOCK):
                out[j] = greater(a[j], 0.0) * b[j]
            for j in range(BLOCK):
                out[j] = chance_within(out[j])
        elif operation == COPY:
            for j in range(BLOCK):
                out[j] = a[j]
        elif operation <= CONSTANT:
            real = reals[operand]
            for j in range(BLOCK):
                out[j] = real if operation == CONSTANT else out[j] + real * a[j]
        elif operation == SHARE:
            for j in range(BLOCK):
                out[j] = 0.0 if b[j] <= 0 else a[j] / b[j]
        elif operation == RATE:
            # Nobody leaves an empty compartment, and no flow runs backwards.
            for j in range(BLOCK):
                out[j] = 0.0 if b[j] <= 0 else greater(a[j], 0.0)
        elif operation == PICK:
            # The flow whose rates run from a up to b happens where the place drawn lies between.
            places = w[np.uint64(operand)]
            for j in range(BLOCK):
                out[j] = (1.0 if (a[j] <= places[j]) & (places[j] < b[j]) else 0.0) + 0.0 * places[j]
        elif operation == WAIT:
            # The time left, b, falls by a wait at the total rate a. An event within it gets a place among the rates.
            for j in range(BLOCK):
                b[j] += log_ratio(uniform(key, j), 1.0) / a[j]
                place = uniform(key, BLOCK + j) * a[j] if may_go_on else math.nan
                out[j] = place if b[j] > 0 else -1.0 + 0.0 * a[j]
                events += b[j] > 0
        elif operation == BINOMIAL:
            binomial(a, b, out, hashed(key, operand), s)
        elif operation == GAMMA:
            unit_gamma(a, out, hashed(key, operand), s)
        else:
            _arithmetic(operation, out, a, b, w[np.uint64(operand)])
    return events


THROUGH_ROW = "void(i8[:, ::1], i8[::1], f8[::1], i8, i8, f8[:, ::1], f8[::1], f8[:, ::1], f8[:, :, ::1], i8, u8)"


@kernel
def through_row(
    program: Ints,
    parts: Ints,
    reals: Floats,
    held: int,
    most_events: int,
    w: Floats,
    s: Floats,
    inputs: Floats,
    curves: Floats,
    first: int,
    key: np.uint64,
) -> None:
    """Take a block through one row's records. With none, it only does the setup. `first` is its first particle."""
    _through_row(program, parts, reals, held, most_events, w, s, inputs, curves, first, key)


@borrowing
def _through_row(
    program: Ints,
    parts: Ints,
    reals: Floats,
    held: int,
    most_events: int,
    w: Floats,
    s: Floats,
    inputs: Floats,
    curves: Floats,
    first: int,
    key: np.uint64,
) -> None:
    if not len(inputs):
        _execute(program[: parts[BEFORE]], reals, w, s, key, True)
    for record in range(len(inputs)):
        for index in range(inputs.shape[1]):
            value, out = inputs[record, index], w[held + index]
            for j in range(BLOCK if out[0] != value else 0):
                out[j] = value
        for index in range(curves.shape[1]):
            line, out = curves[record, index], w[held + inputs.shape[1] + index]
            for j in range(BLOCK):
                out[j] = line[min(first + j, len(line) - 1)]
        own = hashed(key, record)
        for part in range(READ, PARTS) if record == len(inputs) - 1 else range(BEFORE, READ):
            lines, count = program[parts[part] : parts[part + 1]], 0
            while (
                len(lines)
                and _execute(lines, reals, w, s, hashed(own, count), count < most_events)
                and count < most_events
            ):
                count += 1


@inlined
def load(machine: Machine, rows: Schedule, candidates: Floats, first: int) -> None:
    """Give each lane its candidate, or else the last."""
    program, parts, reals, held, columns, most_events, address, w, s = machine
    for index in range(len(columns)):
        out = w[held + rows.inputs.shape[1] + rows.curves.shape[1] + index]
        for j in range(BLOCK):
            out[j] = candidates[min(first + j, len(candidates) - 1), columns[index]]
    given = (rows.inputs[:0], rows.curves, first, np.uint64(0))
    call_kernel(address, (program, parts, reals, held, most_events, w, s, *given))


@inlined
def to_row(machine: Machine, rows: Schedule, row: int, first: int, key: np.uint64) -> None:
    """Take the block in `w` from the row before to this one, and read it."""
    program, parts, reals, held, _, most_events, address, w, s = machine
    begin, end = rows.ends[row], rows.ends[row + 1]
    given = (rows.inputs[begin:end], rows.curves[begin - rows.first_curve :], first, hashed(hashed(key, row), first))
    call_kernel(address, (program, parts, reals, held, most_events, w, s, *given))


@inlined
def store(w: Floats, slots: Ints, table: Floats, first: int) -> None:
    """Into table[slot's place, particle]."""
    for index in range(len(table)):
        own, out = w[slots[index]], table[index, first : first + BLOCK]
        for j in range(BLOCK):
            out[j] = own[j]


@kernel
def advance(
    machine: Machine,
    rows: Schedule,
    candidates: Floats,
    particles: Floats,
    row: int,
    span: tuple[int, int],
    key: np.uint64,
    slots: Ints,
    outputs: Floats,
) -> None:
    """Take this span of particles[held slot, particle] to the row, and fill outputs[output, particle] from `slots`."""
    held = np.arange(machine.held)
    for first in range(span[0], span[1], BLOCK):
        if first == span[0] or len(candidates) > 1:
            load(machine, rows, candidates, first)
        for slot in range(machine.held):
            own, out = particles[slot, first : first + BLOCK], machine.w[slot]
            for j in range(BLOCK):
                out[j] = own[j]
        to_row(machine, rows, row, first, key)
        store(machine.w, held, particles, first)
        store(machine.w, slots, outputs, first)
