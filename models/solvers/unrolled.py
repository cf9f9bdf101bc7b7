"""A few groups written out as one system, for the solvers that have no kernel for groups."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from epifit.models.arrays import Floats, Ints
from epifit.models.formulas.tree import Name, Node, call, substitute
from epifit.models.kernels.lanes import empty_block
from epifit.models.solvers.grid import Grid
from epifit.models.solvers.groups import MEAN, SUM, Groups
from epifit.models.solvers.solver import Solver
from epifit.models.solvers.system import System, Transfer

# The kernel's length goes with the square of the groups.
MOST_UNROLLED_STATES = 64


def unrolled_solver(
    groups: Groups, grid: Grid, outputs: Ints, whose: Ints, solver_of: Callable[[System, Grid, Ints], Solver]
) -> Solver:
    """As `groups_solver`. A column that differs by group is named `name@group` in the system of `solver_of`."""
    one, count = groups.system, len(groups.shares)
    places = {name: row for name, row in zip(one.columns, groups.columns, strict=True) if name not in one.states}
    own = [name for name, row in places.items() if len(set(row)) > 1]
    columns = {name: row[0] for name, row in places.items() if name not in own}
    for name in (*own, *one.states):
        columns |= {f"{name}@{group}": column for group, column in enumerate(groups.columns[one.columns.index(name)])}
    weights = [f"weight@{index}" for index in range(groups.matrices.size)]

    def in_group(node: Node, group: int) -> Node:
        parts: dict[str, Node] = {name: Name(f"{name}@{group}") for name in (*own, *one.states, *one.covariates)}
        return substitute(node, parts)

    def mixed(node: Node, group: int) -> Node:
        sums = {}
        for each in one.mixtures:
            row = weights[(each.matrix * count + group) * count :]
            sums[each.name] = call(
                "sum", *(call("product", Name(row[j]), in_group(each.source, j)) for j in range(count))
            )
        return substitute(in_group(node, group), sums)

    def numbered(states: tuple[int, ...], group: int) -> tuple[int, ...]:
        return tuple(state * count + group for state in states)

    everyone = range(count)
    system = System(
        (*columns, *weights),
        tuple(f"{name}@{group}" for name in one.states for group in everyone),
        tuple(f"{name}@{group}" for name in one.covariates for group in everyone),
        tuple(
            Transfer(mixed(each.rate, group), numbered(each.sources, group), numbered(each.targets, group))
            for each in one.transfers
            for group in everyone
        ),
        one.varying,
        tuple(in_group(node, group) for node in one.readouts for group in everyone),
    )
    wanted, read = np.unique(outputs, return_inverse=True)
    grid = replace(grid, covariates=np.ascontiguousarray(grid.covariates[:, groups.covariates.ravel()]))
    solver = solver_of(system, grid, np.add.outer(wanted * count, everyone).ravel())

    def solve(candidates: Floats, out: Floats) -> None:
        block = empty_block(len(out), len(wanted) * count, out.shape[2])
        contacts = np.tile(groups.matrices.ravel(), (len(candidates), 1))
        solver(np.ascontiguousarray(np.hstack([candidates[:, list(columns.values())], contacts])), block)
        paths = block[:, :, : len(candidates)].reshape(len(out), len(wanted), count, -1)
        for output, (state, group) in enumerate(zip(read, whose, strict=True)):
            shares = {SUM: np.ones(count), MEAN: groups.shares}.get(group)
            out[:, output, : len(candidates)] = paths[:, state, group] if shares is None else shares @ paths[:, state]

    return solve
