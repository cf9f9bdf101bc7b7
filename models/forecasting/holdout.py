"""How well a fit predicts later rows that it never saw."""

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.data.observations import observe
from epifit.models.data.table import Data
from epifit.models.density.problem_density import ProblemDensity
from epifit.models.errors import ComputationError
from epifit.models.solvers.accuracy import settled


def holdout_errors(density: ProblemDensity, best: Floats, longer: Data) -> tuple[dict[str, float], float]:
    """Each series' mean absolute error on the further rows of `longer`, and their mean relative to the reports."""
    problem = density.problem
    model, candidate = problem.model.for_forecast(), density.space.model_values(best[None])
    grid = density.grid.alike(longer.times, longer.covariate_table(model.dynamics.covariates))
    paths = settled(model.solve, candidate, grid, 1e-4, for_one=True)[1]
    errors, relative = {}, []
    for name in problem.data.series:
        reports = observe(longer, name, as_increments=True)
        reports = reports.where(reports.rows >= len(problem.data.times))
        if len(reports.rows):
            errors[name] = float(np.abs(reports.expected(paths[model.output_of(name)]) - reports.values).mean())
            relative.append(errors[name] / max(float(np.abs(reports.values).mean()), longer.count_unit))
    if not errors:
        raise ComputationError("nothing_to_score", "Nothing was reported on the held-out days. Hold out more.")
    return errors, float(np.mean(relative))
