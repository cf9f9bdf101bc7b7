"""Confidence intervals around the minimum of a loss, from its curvature, its rival optima and draws around it.

A value's 95% interval is the smallest that holds all three of:

- its sandwich interval, from `Curvature`;
- its place in each other optimum whose loss is within its profile's threshold;
- the central 95% of the Metropolis draws, drawn in towards the estimate by sqrt(C[i, i] / (T H⁻¹[i, i])).

The last factor undoes the tempering, for the sandwich covariance C, the Hessian H and the temperature T. This
combination is epifit's own.
"""

from collections.abc import Callable

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.density.problem_density import ProblemDensity
from epifit.models.density.space import Space
from epifit.models.inference.draws import Draws
from epifit.models.inference.intervals.confidence import ConfidenceIntervals, exact_groups, judged_intervals
from epifit.models.inference.intervals.curvature import UNIFORM_PRECISION, measure_curvature
from epifit.models.inference.intervals.profiles import walk_profiles
from epifit.models.inference.metropolis import CHAINS, metropolis_draws

_FEWEST_GENERATIONS, _MOST_GENERATIONS = 8, 80
_RIDGE_STEPS, _RIDGE_ROUNDS = 6, 12
_FEWEST_TO_WALK = 3000


def assess(
    density: ProblemDensity,
    optima: Floats,
    evaluations: int | None,
    rng: np.random.Generator,
    checkpoint: Callable[[], None],
) -> ConfidenceIntervals:
    """Its chains spend about `evaluations`, and with enough of those it walks the ridges too. None is no limit."""
    space, best, size = density.space, optima[0], density.space.model_dimensions
    curvature = measure_curvature(density, best)
    reaches, thresholds = curvature.reaches(), curvature.thresholds()
    limits = best[:size] + np.array([-downwards(space, reaches), reaches])
    if not density.problem.loss.reported.any():
        limits = np.array([np.zeros(size), np.ones(size)])
    rises = density.losses(optima) - density.losses(best[None])
    rivals = np.where(rises[:, None] <= thresholds, optima[:, :size], best[:size])
    chain_starts, generations = optima[1:], _MOST_GENERATIONS
    if evaluations is None or evaluations > _FEWEST_TO_WALK:
        loose = np.flatnonzero(reaches > 0.1)
        steps = _RIDGE_STEPS if evaluations is None else _RIDGE_STEPS // 2
        profiles = walk_profiles(density, curvature, loose, steps, _RIDGE_ROUNDS, checkpoint)
        chain_starts = np.concatenate([chain_starts, *(profile.points for profile in profiles)])
    if evaluations is not None:
        generations = int(np.clip(evaluations // CHAINS, _FEWEST_GENERATIONS, _MOST_GENERATIONS))
    draws = metropolis_draws(density, curvature, chain_starts, generations, rng, checkpoint)
    # The draws see skew and curved valleys, but all at the temperature of the direction least known.
    shrinking = np.sqrt(thresholds / (curvature.temperature * curvature.critical_value**2 / 2))
    drawn = best[:size] + (draws.central() - best[:size]) * shrinking
    ends = np.concatenate([limits, rivals, drawn])
    ellipse = curvature.critical_value**2 * curvature.covariance(UNIFORM_PRECISION)
    groups = exact_groups(curvature.hessian, curvature.temperature)
    limits = np.array([ends.min(axis=0), ends.max(axis=0)])
    return judged_intervals(limits, draws, ellipse, groups)


def with_refits(intervals: ConfidenceIntervals, refits: Draws) -> ConfidenceIntervals:
    """Percentile intervals from bootstrap refits. A value that was not identifiable stays so."""
    limits = np.where(intervals.identifiable, refits.central(), intervals.limits)
    return judged_intervals(limits, refits, refits.ellipse(), [group for group in intervals.groups if group.exact])


def elasticities(density: ProblemDensity, best: Floats) -> Floats:
    """For each value: the percent by which the series that it moves most changes, when it changes by one percent."""
    space, loss, size = density.space, density.problem.loss, density.space.model_dimensions
    means, jacobian, *_ = density.sensitivities(best)
    steps = np.where(best > 0.5, -1e-6, 1e-6)
    values, moved = space.free_values(np.array([best, best + steps]))
    stretch = np.divide(values * steps, moved - values, out=np.zeros_like(values), where=moved != values)[:size]
    parts = zip(loss.by_series(jacobian), loss.by_series(means), strict=True)
    changes = [np.linalg.norm(part, axis=1) / max(float(np.linalg.norm(level)), 1e-100) for part, level in parts]
    elasticity: Floats = np.abs(stretch) * np.max(changes, axis=0)
    return elasticity


def downwards(space: Space, reaches: Floats) -> Floats:
    """A rate that may be 0 adds to others, so its error is a difference and not a factor. That reaches lower."""
    widths = np.where(space.low == 0, space.log_widths, 0)[: len(reaches)]
    lower = -np.log(np.maximum(1 - reaches * widths, 1e-300))
    downwards: Floats = np.divide(lower, widths, out=reaches.copy(), where=widths > 0)
    return downwards
