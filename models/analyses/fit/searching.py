"""A fit's search, and the way back to it from its result."""

import time
from collections.abc import Sequence
from contextlib import nullcontext

import numpy as np

from epifit.models.analyses.analysis import Context
from epifit.models.analyses.fit.request import FitRequest
from epifit.models.analyses.fit.result import HistoryPoint, Optimum, SearchResult
from epifit.models.analyses.warming import compiling_the_polish
from epifit.models.arrays import Floats
from epifit.models.density.problem import Problem
from epifit.models.density.problem_density import ProblemDensity
from epifit.models.density.space import Group
from epifit.models.inference.calibration import Calibration
from epifit.models.inference.draws import Draws
from epifit.models.inference.drift import drift_deviations
from epifit.models.inference.fitted import FittedModel

_HISTORY_POINTS = 100


def search(
    request: FitRequest, problem: Problem, rng: np.random.Generator, context: Context
) -> tuple[FittedModel, SearchResult]:
    started = time.perf_counter()
    will_polish = request.optimizer.minimizes_loss and request.optimizer.polish and problem.space.dimensions
    with compiling_the_polish() if will_polish and context.spare_cores else nullcontext():
        calibration = request.optimizer.estimate(problem, rng, context.progress, context.spare_cores)
    found = described(request, calibration, time.perf_counter() - started)
    return FittedModel(request.optimizer, calibration.density, calibration.optima.points), found


def restored(request: FitRequest, found: SearchResult, kept: Sequence[Sequence[float]] = ()) -> FittedModel:
    problem = request.problem().with_drift(found.drift)
    space, grid = problem.space, problem.search_grid()
    values = [[getattr(optimum, quantity.group)[quantity.name] for quantity in space.free] for optimum in found.optima]
    optima = np.clip(space.points(np.array(values)), 0, 1)
    grid = grid.restored(found.step, found.tolerance)
    draws = Draws.of_values(space, optima[0], kept) if kept else None
    return FittedModel(request.optimizer, ProblemDensity.on(problem, grid, found.prior_weight or 0), optima, draws)


def thinned(history: Sequence[tuple[int, float]]) -> list[HistoryPoint]:
    shown = np.unique(np.linspace(0, len(history) - 1, _HISTORY_POINTS).round().astype(int))
    return [HistoryPoint(evaluations=history[index][0], loss=history[index][1]) for index in shown]


def described(request: FitRequest, calibration: Calibration[ProblemDensity], seconds: float) -> SearchResult:
    assert request.seed is not None
    space = calibration.density.space

    def fitted(candidate: Floats, group: Group) -> dict[str, float]:
        pairs = zip(space.quantities, candidate.tolist(), strict=True)
        return {quantity.name: value for quantity, value in pairs if quantity.group == group and not quantity.fixed}

    return SearchResult(
        optimizer=request.optimizer.name,
        evaluations=calibration.evaluations,
        seconds=seconds,
        stop=calibration.stop,
        seed=request.seed,
        runs=calibration.runs,
        step=calibration.density.grid.longest_step,
        tolerance=calibration.density.grid.tolerance,
        prior_weight=calibration.density.priors.weight if calibration.density.problem.has_priors else None,
        drift=drift_deviations(calibration.density.problem),
        history=thinned(calibration.history),
        optima=[
            Optimum(
                loss=loss,
                parameters=fitted(candidate, "parameters"),
                initial=fitted(candidate, "initial"),
                dispersion=fitted(candidate, "dispersion"),
            )
            for candidate, loss in zip(space.values(calibration.optima.points), calibration.optima.losses, strict=True)
        ],
    )
