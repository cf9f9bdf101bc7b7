"""Fitting a model in which parameters drift.

A population search is lost among dozens of knots, so the optimizer searches the same model with a few. From its best,
and from the middle of the bounds, descents then take in the reports a few weeks at a time. Each new knot starts where
the one before it ended, so the curve never has to find the outbreak from afar.

Each walk's deviation D then maximizes the marginal likelihood, as in `renewal.walk`. With its z-scores z, their
posterior variances v, and the usual deviation U:

    D² ← (D² Σ z² + U²) / (Σ (1 - v) + 1)

The mode of all values together favours rates under which the walk need move least, such as a short generation time.
Integrating the knots out adds half the log determinant of the precision, which undoes that. Its slope is added to each
prior that the request has, as a shift of its centre.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.density.problem import Problem
from epifit.models.density.problem_density import ProblemDensity
from epifit.models.density.space import Space
from epifit.models.inference.calibration import Calibration, Progress, Stop, calibrate, refined
from epifit.models.inference.intervals.drift import NormalApproximation, shocks_seen
from epifit.models.inference.optimizers.polish import polish
from epifit.models.inference.optimizers.search import Population, Search
from epifit.models.inference.run import Strategy
from epifit.models.solvers.grid import Grid

_KNOTS_A_STRETCH, _ROUNDS_A_STRETCH = 3, 8
_MOST_UPDATES, _SETTLED = 12, 0.05
_SEARCH_PER_DIMENSION = 5_000
_SLOPE_STEP, _STEEPEST_SLOPE = 0.02, 10


def calibrate_drift(
    problem: Problem,
    strategy_on: Callable[[Space], Strategy],
    rng: np.random.Generator,
    progress: Progress,
    spare_cores: int,
) -> Calibration[ProblemDensity]:
    assert problem.coarser is not None
    coarse, budget, weight = problem.coarser(), strategy_on(problem.space).budget, problem.loss.resolution
    strategy = replace(strategy_on(coarse.space), confirmations=1)
    strategy = replace(strategy, budget=min(budget // 2, _SEARCH_PER_DIMENSION * coarse.space.dimensions))
    found = calibrate(
        ProblemDensity.on(coarse, coarse.search_grid(), weight),
        strategy,
        rng,
        lambda done, *rest: progress(done / 2, *rest),
        None,
        spare_cores,
    )
    weight = NormalApproximation.at(found.density, found.optima.points[0]).temperature
    grid = problem.search_grid()
    search = Search(
        ProblemDensity.on(problem, grid, weight), budget, lambda own: progress(0.75, own.evaluations, own.best_loss)
    )
    search.evaluations = found.evaluations
    starts = np.array([_refined_start(coarse, found.optima.points[0], problem), _plain_start(problem)])
    starts = np.vstack([starts[:1], _tracked(search, problem, grid, weight, starts)])
    search.density = density = ProblemDensity.on(problem, grid, weight)
    best = polish(search, Population(starts, density.losses(starts)), 1e-4, 40).ranked()[:1]
    deviations = {name: walk.usual for name, walk in problem.walks.items()}
    for _ in range(_MOST_UPDATES):
        normal, scores = NormalApproximation.at(density, best.points[0]), density.priors.scores(best.points)[0]
        seen, changes = shocks_seen(normal), [math.log(normal.temperature / weight) / 2]
        for name, walk in problem.walks.items():
            change = (np.sum(scores[walk.rows] ** 2) + (walk.usual / deviations[name]) ** 2) / (
                seen[walk.rows].sum() + 1
            )
            changes.append(float(np.clip(math.log(change) / 2, -1, 1)))
            deviations[name] *= math.exp(changes[-1])
        weight, pulls = normal.temperature, _volume_slopes(density, best.points[0], normal)
        priors = problem.with_drift(deviations).priors
        priors = replace(priors, centres=priors.centres - pulls * priors.deviations)
        changes += ((priors.centres - density.priors.centres) / priors.deviations / 4).tolist()
        search.density = density = ProblemDensity.on(replace(problem, priors=priors), grid, weight)
        best = polish(search, Population(best.points, density.losses(best.points)), 1e-4, 30)
        if np.abs(changes).max() < _SETTLED:
            break
    density, best = refined(density, search, best.distinct(1, 0), polishing=True)
    stop: Stop = "budget_spent" if search.is_pinched else "converged"
    return Calibration(density, best, search.evaluations, 1, stop, [(search.evaluations, float(best.losses[0]))])


def _volume_slopes(density: ProblemDensity, point: Floats, normal: NormalApproximation) -> Floats:
    """For each prior that is no walk's: the slope of half the log determinant, in its z-score and along the valley."""
    slopes, covariance = np.zeros(len(density.priors)), normal.covariance()
    for row in np.flatnonzero(density.priors.earlier < 0):
        heading = covariance @ (own := normal.prior_jacobian[:, row])
        step = np.append(_SLOPE_STEP * heading / max(float(own @ heading), 1e-12), np.zeros(len(point) - len(own)))
        before, after = (
            np.linalg.slogdet(NormalApproximation.at(density, np.clip(point + sign * step, 0, 1)).covariance())[1]
            for sign in (-1, 1)
        )
        slopes[row] = (before - after) / (4 * _SLOPE_STEP)
    return np.asarray(np.clip(np.nan_to_num(slopes), -_STEEPEST_SLOPE, _STEEPEST_SLOPE))


def drift_deviations(problem: Problem) -> dict[str, float]:
    return {
        name: float(problem.priors.deviations[walk.rows][0] / math.sqrt(walk.gaps[0]))
        for name, walk in problem.walks.items()
    }


def _refined_start(coarse: Problem, point: Floats, problem: Problem) -> Floats:
    candidate = coarse.space.model_values(point[None])
    values = {
        (each.group, each.name): value
        for each, value in zip(coarse.space.quantities, coarse.space.values(point[None])[0], strict=True)
    }
    for name, line in problem.dynamics.drifting.items():
        course = coarse.dynamics.varying_at(candidate, np.array(line.knots)[:, None])[name][:, 0]
        values |= {("parameters", knot): value for knot, value in zip(line.values, course, strict=True)}
    free = np.clip(
        [values[each.group, each.name] for each in problem.space.free], problem.space.low, problem.space.high
    )
    return np.clip(problem.space.points(free), 0, 1)


def _plain_start(problem: Problem) -> Floats:
    """Slow rates and few people infected, so that nobody has run out of susceptibles before the reports are seen."""
    space = problem.space
    shares = np.array([{"parameters": 0.1, "initial": 0.002}.get(each.group, 0.001) for each in space.free])
    return space.evenly(shares)


def _tracked(search: Search, problem: Problem, grid: Grid, weight: float, points: Floats) -> Floats:
    times, space = problem.data.times, problem.space
    knots = max((line.knots for line in problem.dynamics.drifting.values()), key=len)
    for until in knots[_KNOTS_A_STRETCH::_KNOTS_A_STRETCH]:
        series = [each.where(times[each.rows] <= max(until, times[each.rows[0]])) for each in problem.loss.series]
        rows = max(int(each.rows[-1]) for each in series) + 1
        if rows < 2 or not any(each.values.any() for each in series):
            continue
        search.density = density = ProblemDensity.on(
            replace(problem, loss=problem.loss.on(series)), grid.first_rows(rows), weight
        )
        # Noise that was judged on a curve not yet fitted would explain the new reports away.
        points[:, space.model_dimensions :] = 0.5
        # An axis that does not exist holds nothing, and keeps the start that is behind from being given up.
        points = polish(
            search,
            Population(points, density.losses(points)),
            1e-3,
            _ROUNDS_A_STRETCH,
            np.full(len(points), space.dimensions),
        ).points
    return points
