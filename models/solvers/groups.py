"""Groups that each follow one system and mix with the others, solved by RK4.

The kernel has the equations of one group. Its lanes are eight candidates in each of eight groups, and more groups make
more such tiles. So the number of groups, their sizes and their contacts are arguments, and compile nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import cast

import numpy as np

from epifit.models.arrays import Floats, Ints
from epifit.models.formulas.tree import Name, Node, names
from epifit.models.kernels.cache import compiled
from epifit.models.kernels.compiling import kernel
from epifit.models.kernels.lanes import LANES, WIDTH
from epifit.models.solvers.code_generation import (
    BARE_ARGUMENTS,
    BARE_SIGNATURE,
    HEADER,
    CodeGenerator,
    Pace,
    indented,
    lane,
    over_lanes,
)
from epifit.models.solvers.grid import Grid
from epifit.models.solvers.solver import BareKernel, Solver
from epifit.models.solvers.system import System

# In place of an output's group: the sum over all of them, or their mean by size.
SUM, MEAN = -1, -2


@dataclass(frozen=True)
class Groups:
    system: System  # of one group
    columns: Ints  # [the system's column, group]: where a candidate has it
    covariates: Ints  # [the system's covariate, group]: where a grid has it
    matrices: Floats  # [matrix, group, other group]: the weights of the mixtures
    shares: Floats  # of the population


def groups_solver(groups: Groups, grid: Grid, outputs: Ints, whose: Ints) -> Solver:
    """Each output is of the system, in one group or over all."""
    system, count = groups.system, len(groups.shares)
    columns = dict(zip(system.columns, groups.columns, strict=True))
    # Curves are the same in all groups, and their table goes in front of the candidates.
    front = system.table_width if system.has_curves else 0
    inputs = [front + columns[name] if name in columns else [slot] * count for slot, name in enumerate(system.inputs)]
    wholes = np.concatenate([[count], np.ravel(inputs), groups.covariates.ravel(), whose]).astype(np.int64)
    matrices = np.pad(groups.matrices, ((0, 0), (0, -count % WIDTH), (0, 0)))
    reals = np.append(groups.shares, matrices.reshape(len(matrices), -1, WIDTH, count).swapaxes(2, 3))
    bare = BareKernel(compiled(_source(system), BARE_SIGNATURE), grid, system.slots_of(outputs), reals, wholes)
    if not system.has_curves:
        return bare
    return lambda candidates, out: bare(
        np.hstack([system.kernel_table(candidates[:, groups.columns[:, 0]]), candidates]), out
    )


@kernel
def gather(work: Floats, size: int, first_slot: int, slots: int, table: Floats, first: int, places: Ints) -> None:
    """Fill slots from eight rows of a table, or its last. places[slot * groups + group] is the column."""
    groups = len(places) // slots
    for slot in range(slots):
        for group in range(groups):
            start = group // WIDTH * size + (first_slot + slot) * LANES + group % WIDTH * WIDTH
            for j in range(WIDTH):
                work[start + j] = table[min(first + j, len(table) - 1), places[slot * groups + group]]


@kernel
def record(work: Floats, size: int, outputs: Ints, whose: Ints, shares: Floats, line: Floats, first: int) -> None:
    """Fill line[output, candidate] from the `first` on."""
    width, lane_ = np.uint64(WIDTH), np.uint64(first)
    for output in range(len(outputs)):
        own = whose[output]
        for group in range(max(own, 0), own + 1 if own >= 0 else len(shares)):
            start = np.uint64(group // WIDTH * size + outputs[output] * LANES + group % WIDTH * WIDTH)
            weight, is_first = shares[group] if own == MEAN else 1.0, own >= 0 or not group
            for j in range(width):
                line[output, lane_ + j] = weight * work[start + j] + (0.0 if is_first else line[output, lane_ + j])


@lru_cache(maxsize=16)
def _source(system: System) -> str:
    """As `rk4_source`, but the mixtures come between the stages, and so each stage leaves its values in slots."""
    generator = CodeGenerator(system, in_groups=True)
    states, coefficients = range(len(system.states)), generator.coefficients
    used = names(*(transfer.rate for transfer in system.transfers), *(each.source for each in system.mixtures))
    held = [generator.first_state + i for i in states]
    staged = [generator.reserve(1) if name in used else held[i] for i, name in enumerate(system.states)]
    sums = [lane(generator.reserve(1)) for _ in generator.terms([lane(slot) for slot in held], "t")]
    sources: dict[Node, int] = {
        each.source: generator.reserve(1) for each in system.mixtures if not isinstance(each.source, Name)
    }

    def stage(state: Sequence[int], time: str, weight: str, length: str) -> list[str]:
        lanes = [lane(slot) for slot in state]
        lines = over_tiles(over_lanes([f"{lane(s)} = {generator.formula(n, lanes, time)}" for n, s in sources.items()]))
        for each in system.mixtures:
            slot = sources.get(each.source) or state[system.states.index(cast(Name, each.source).name)]
            start = f"groups + ({each.matrix} * tiles + tile) * {WIDTH} * groups"
            target = f"tile * size + {generator.grouped[each.name] * LANES}"
            lines += [
                "for tile in range(tiles):",
                f"    combine(work, {target}, {slot * LANES}, groups, size, reals, {start})",
            ]
        terms = generator.terms(lanes, time)
        body = [f"f{k} = {term}" for k, term in enumerate(terms)]
        if weight:
            body += [f"{sums[k]} {weight} f{k}" for k in range(len(terms))]
        body += [f"f{k} = {length} * {f'f{k}' if weight else f'(f{k} + {sums[k]})'}" for k in range(len(terms))]
        targets = [(i, staged[i]) for i in states if staged[i] != held[i]] if weight else list(enumerate(held))
        body += [f"{lane(slot)} = {lane(held[i])} {generator.change(i, coefficients, 'f')}" for i, slot in targets]
        return lines + over_tiles(over_lanes(body))

    def over_tiles(lines: Sequence[str]) -> list[str]:
        opening = ["w = work[tile * size :]", f"lanes = {WIDTH} * min(groups - {WIDTH} * tile, {WIDTH})"]
        return ["for tile in range(tiles):", *indented([*opening, *lines])] if lines else []

    step = [
        *stage(held, "t", "=", "half"),
        *stage(staged, "(t + half)", "+= 2.0 *", "half"),
        *stage(staged, "(t + half)", "+= 2.0 *", "h"),
        *stage(staged, "(t + h)", "", "(h / 6)"),
    ]
    inputs, covariates = len(system.inputs), len(system.covariates)
    row = [
        *(
            f"gather(work, size, {generator.grouped[name]}, {covariates}, covariates[row : row + 1], 0, "
            f"wholes[1 + {inputs} * groups : 1 + {inputs + covariates} * groups])"
            for name in system.covariates[:1]
        ),
        "if row >= skipped:",
        *indented(over_tiles(generator.read_out())),
        "    record(work, size, outputs, whose, shares, out[row - skipped], first)",
        "if row == len(substeps):",
        "    break",
        *over_tiles(generator.computed(Pace.ROW)),
        "h = (times[row + 1] - times[row]) / substeps[row]",
        "half = h / 2",
        "for substep in range(substeps[row]):",
        *indented(["t = times[row] + substep * h", *over_tiles(generator.before_step()), *step]),
    ]
    eight = [
        f"gather(work, size, 0, {inputs}, candidates, first, wholes[1 : 1 + {inputs} * groups])",
        *[f"values = candidates[np.minimum(first + np.arange({LANES}) % {WIDTH}, len(candidates) - 1)]"]
        * bool(system.polylines),
        *over_tiles(generator.computed(Pace.CANDIDATE)),
        "for row in range(len(times)):",
        *indented(row),
    ]
    body = [
        f"candidates, groups, size, skipped = values, wholes[0], {generator.slots * LANES}, len(times) - len(out)",
        f"tiles, shares, whose = (groups + {WIDTH - 1}) // {WIDTH}, reals[:groups], wholes[len(wholes) - "
        "len(outputs) :]",
        f"room = np.empty(tiles * size + {WIDTH})",
        "work = room[aligned(room) :]",
        f"for first in range(0, len(candidates), {WIDTH}):",
        *indented(eight),
    ]
    imports = [
        "from epifit.models.kernels.lanes import aligned",
        "from epifit.models.kernels.vectors import combine",
        f"from {__name__} import gather, record",
    ]
    return "\n".join([*HEADER, *imports, "@kernel", f"def solve({BARE_ARGUMENTS}):", *indented(body), ""])
