"""What a solver is, and the two ways to run one: from Python, and from a kernel."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from epifit.models.arrays import Floats, Ints
from epifit.models.kernels.calling import NO_CALLBACK, Callback, Relay, address_of, call_back, call_kernel
from epifit.models.kernels.compiling import inlined
from epifit.models.kernels.lanes import LANES, empty_block
from epifit.models.solvers.code_generation import BARE_SIGNATURE
from epifit.models.solvers.grid import Grid

# Solves up to LANES candidates, and fills out[row, output, candidate]. Given fewer rows than its grid's: the last.
Solver = Callable[[Floats, Floats], None]


def solve_all(solver: Solver, candidates: Floats, outputs: int, rows: int) -> Floats:
    """Any number of candidates on the last `rows`, as [output, candidate, row]."""
    block = empty_block(rows, outputs, min(len(candidates) + -len(candidates) % 8, LANES))
    paths = np.empty((outputs, len(candidates), rows))
    for start in range(0, len(candidates), LANES):
        batch = np.ascontiguousarray(candidates[start : start + LANES])
        solver(batch, block)
        paths[:, start : start + LANES] = block[:, :, : len(batch)].transpose(1, 2, 0)
    return paths


@dataclass(frozen=True)
class BareKernel:
    """A solver that is no more than a call of its kernel."""

    kernel: Any
    grid: Grid
    slots: Ints
    reals: Floats = field(default_factory=lambda: np.empty(0))
    wholes: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))

    @property
    def arrays(self) -> tuple[Floats, Ints, Floats, Ints, Ints, Floats, Ints]:
        return *self.grid.arrays, self.slots, self.reals, self.wholes

    def __call__(self, candidates: Floats, out: Floats) -> None:
        self.kernel(candidates, *self.arrays, out)


class Call(NamedTuple):
    """A solver, as kernels take it: the address of a bare kernel, or else a callback."""

    address: int
    callback: Callback
    values: Floats  # [lane, column]: the candidates, and perhaps more columns
    times: Floats
    substeps: Ints
    covariates: Floats
    recurring: Ints
    slots: Ints
    reals: Floats
    wholes: Ints
    block: Floats


def call_of(solver: Solver, grid: Grid, outputs: Ints, values: Floats, width: int) -> tuple[Call, Relay | None]:
    """The solver reads the first `width` columns of `values`. The call is good for as long as its relay lives."""
    block = empty_block(len(grid.times), len(outputs))
    if isinstance(solver, BareKernel):
        return Call(address_of(solver.kernel, BARE_SIGNATURE), NO_CALLBACK, values, *solver.arrays, block), None
    relay = Relay(lambda count: solver(np.ascontiguousarray(values[:count, :width]), block))
    return relayed_call(relay.callback, values, block), relay


def relayed_call(callback: Callback, values: Floats, block: Floats) -> Call:
    whole, real = np.zeros(0, dtype=np.int64), np.zeros(0)
    return Call(0, callback, values, real, whole, np.empty((0, 0)), whole, whole, real, whole, block)


@inlined
def solve(call: Call, count: int) -> None:
    """Fill the block from the first `count` rows of values."""
    address, callback, values, times, substeps, covariates, recurring, slots, reals, wholes, block = call
    if address:
        call_kernel(address, (values[:count], times, substeps, covariates, recurring, slots, reals, wholes, block))
    elif callback.key:
        call_back(callback, count)
