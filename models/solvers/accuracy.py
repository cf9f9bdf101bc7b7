"""Solutions whose error is known to be small, by step halving.

The step h is halved until, for every state y and every row,

    |y_(h/2) - y_h| <= accuracy (|y_(h/2)| + 1e-6 max|y_(h/2)| + 1e-9)

where the maximum is over that state's rows. The finer solution is kept as it is, with no extrapolation. From 200,000
steps on, 1e-3 takes the place of `accuracy`. For the stiff solver, a sixteenth of the tolerance halves the steps.
"""

from collections.abc import Callable

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.solvers.grid import Grid

# A rate that jumps with the state converges slowly. Past so many steps, less accuracy will do.
_PATIENT_STEPS = 200_000
_LEAST_ACCURACY = 1e-3
_NEGLIGIBLE_SHARE = 1e-6


def settled(
    solve: Callable[[Floats, Grid], Floats], candidate: Floats, grid: Grid, accuracy: float, for_one: bool = False
) -> tuple[Grid, Floats]:
    """The first halving of the steps that moves no state of this candidate by more than `accuracy`, and its paths.

    `for_one` says that no other candidate will be solved on those steps.
    """
    coarse = solve(candidate, grid)
    while not grid.exact:
        grid = grid.finer(for_one)
        fine = solve(candidate, grid)
        with np.errstate(all="ignore"):
            floor = _NEGLIGIBLE_SHARE * np.abs(fine).max(axis=2, keepdims=True) + 1e-9
            error = (np.abs(fine - coarse) / (np.abs(fine) + floor)).max()
        if error <= (accuracy if grid.steps < _PATIENT_STEPS else _LEAST_ACCURACY):
            return grid, fine[:, 0]
        coarse = fine
    return grid, coarse[:, 0]
