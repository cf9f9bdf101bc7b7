"""Groups that each follow one system and mix with the others, solved by RK4.

The kernel has the equations of one group. Its lanes are eight candidates in each of eight groups, and more groups make
more such tiles. So the number of groups, their sizes and their contacts are arguments, and compile nothing.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import cast

import numpy as np

from epifit.models.arrays import Floats, Ints
from epifit.models.formulas.tree import Name, Node, names
from epifit.models.kernels.cache import compiled
from epifit.models.kernels.compiling import kernel
from epifit.models.kernels.lanes import LANES, WIDTH
from epifit.models.kernels.vectors import add_up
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
    weights = matrices.reshape(len(matrices), -1, WIDTH, count).swapaxes(2, 3).ravel()
    reals = np.concatenate([groups.shares, np.ones(count), weights])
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
def record(work: Floats, size: int, outputs: Ints, wholes: Ints, reals: Floats, out: Floats, place: int) -> None:
    """Fill eight candidates' outputs on a row, the first of them at this place in the flattened `out`."""
    groups = wholes[0]
    for output in range(len(outputs)):
        own = wholes[np.uint64(len(wholes) - len(outputs) + output)]
        group, count, weights = max(own, 0), 1 if own >= 0 else groups, 0 if own == MEAN else groups
        start = group // WIDTH * size + outputs[output] * LANES + group % WIDTH * WIDTH
        add_up(out, place + output * out.shape[2], work, start, count, size, reals, weights)


@lru_cache(maxsize=16)
def _source(system: System) -> str:
    """As `rk4_source`, but the mixtures come between the stages, and so each stage leaves its values in slots."""
    generator = CodeGenerator(system, in_groups=True)
    states, coefficients = range(len(system.states)), generator.coefficients
    used = names(*(transfer.rate for transfer in system.transfers), *(each.source for each in system.mixtures))
    held = [generator.first_state + i for i in states]
    staged = [generator.reserve(1) if name in used else held[i] for i, name in enumerate(system.states)]
    terms = generator.terms(lanes := [lane(slot) for slot in staged], "now")
    sums, copied = [lane(generator.reserve(1)) for _ in terms], [i for i in states if staged[i] != held[i]]
    sources: dict[Node, int] = {
        each.source: generator.reserve(1) for each in system.mixtures if not isinstance(each.source, Name)
    }

    def over_tiles(lines: Sequence[str]) -> list[str]:
        opening = ["w = work[tile * size :]", f"lanes = {WIDTH} * min(groups - {WIDTH} * tile, {WIDTH})"]
        return ["for tile in range(tiles):", *indented([*opening, *lines])] if lines else []

    def moved(slots: Sequence[int], which: Iterable[int]) -> list[str]:
        return [f"{lane(slots[i])} = {lane(held[i])} {generator.change(i, coefficients, 'f')}" for i in which]

    mixing = over_tiles(over_lanes([f"{lane(s)} = {generator.formula(n, lanes, 'now')}" for n, s in sources.items()]))
    for each in system.mixtures:
        slot = sources.get(each.source) or staged[system.states.index(cast(Name, each.source).name)]
        start = f"2 * groups + ({each.matrix} * tiles + tile) * {WIDTH} * groups"
        target = f"tile * size + {generator.grouped[each.name] * LANES}"
        mixing += [
            "for tile in range(tiles):",
            f"    combine(work, {target}, np.int64({slot * LANES}), groups, size, reals, {start})",
        ]
    afresh = [*(f"{total} = 0.0" for total in sums), *(f"{lanes[i]} = {lane(held[i])}" for i in copied)]
    early = [f"f{k} = {term}; {sums[k]} += weight * f{k}; f{k} *= length" for k, term in enumerate(terms)]
    last = [f"f{k} = length * ({term} + {sums[k]})" for k, term in enumerate(terms)]
    # One loop for the four stages compiles much sooner than each written out.
    stage = [
        "now, weight = t + half * ((stage + 1) // 2), 2.0 if stage else 1.0",
        "length = half if stage < 2 else h if stage == 2 else h / 6",
        *over_tiles(generator.before_step()) * system.has_curves,
        *mixing,
        "if stage < 3:",
        *indented(over_tiles(over_lanes([*early, *moved(staged, copied)]))),
        "else:",
        *indented(over_tiles(over_lanes([*last, *moved(held, states), *afresh]))),
    ]
    step = [*over_tiles(generator.before_step()) * (not system.has_curves), "for stage in range(4):", *indented(stage)]
    inputs, covariates = len(system.inputs), len(system.covariates)
    row = [
        *(
            f"gather(work, size, np.int64({generator.grouped[name]}), np.int64({covariates}), "
            f"covariates[row : row + 1], np.int64(0), wholes[1 + {inputs} * groups : 1 + {inputs + covariates} * "
            "groups])"
            for name in system.covariates[:1]
        ),
        "if row >= skipped:",
        *indented(over_tiles(generator.read_out())),
        "    record(work, size, outputs, wholes, reals, out, (row - skipped) * out.shape[1] * out.shape[2] + first)",
        "if row == len(substeps):",
        "    break",
        *over_tiles(generator.computed(Pace.ROW)),
        "h = (times[row + 1] - times[row]) / substeps[row]",
        "half = h / 2",
        "for substep in range(substeps[row]):",
        *indented(["t = times[row] + substep * h", *step]),
    ]
    eight = [
        f"gather(work, size, np.int64(0), np.int64({inputs}), candidates, first, wholes[1 : 1 + {inputs} * groups])",
        *[f"values = candidates[np.minimum(first + np.arange({LANES}) % {WIDTH}, len(candidates) - 1)]"]
        * bool(system.polylines),
        *over_tiles(over_lanes([*generator.statements(Pace.CANDIDATE), *afresh])),
        "for row in range(len(times)):",
        *indented(row),
    ]
    body = [
        f"candidates, groups, size, skipped = values, wholes[0], np.int64({generator.slots * LANES}), "
        "len(times) - len(out)",
        f"tiles = (groups + {WIDTH - 1}) // {WIDTH}",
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
