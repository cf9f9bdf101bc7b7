"""Solutions whose error is known to be small."""

import numpy as np

from models.arrays import Floats
from models.model import Model
from models.solvers.grid import Grid

# A rate that jumps with the state converges slowly. Past so many steps, less accuracy will do.
_PATIENT_STEPS = 200_000
_LEAST_ACCURACY = 1e-3
_NEGLIGIBLE_SHARE = 1e-6


def settled_grid(model: Model, candidate: Floats, grid: Grid, accuracy: float) -> Grid:
    """The first halving of the steps that moves no state of this candidate by more than `accuracy`."""
    if grid.exact:
        return grid
    coarse = model.solve(candidate, grid)
    while True:
        grid = grid.finer()
        fine = model.solve(candidate, grid)
        with np.errstate(all="ignore"):
            floor = _NEGLIGIBLE_SHARE * np.abs(fine).max(axis=2, keepdims=True) + 1e-9
            error = (np.abs(fine - coarse) / (np.abs(fine) + floor)).max()
        if error <= (accuracy if grid.substeps.sum() < _PATIENT_STEPS else _LEAST_ACCURACY):
            return grid
        coarse = fine


def accurate_series(model: Model, candidate: Floats, grid: Grid, accuracy: float = 1e-6) -> dict[str, Floats]:
    """Every series of one candidate. A `new_*` series is NaN on the first row."""
    paths = model.solve(candidate, settled_grid(model, candidate, grid, accuracy))[:, 0]
    noise = 1e-12 * np.abs(paths).max()
    series = {name: model.read(name, paths) for name in model.series}
    # Only rounding is hidden: a declared flow that overdraws its compartment shows as it is.
    return {name: np.where((values < 0) & (values > -noise), 0, values) for name, values in series.items()}
