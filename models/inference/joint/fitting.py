"""A joint fit from start to end: its search, any pooling, and each region's intervals."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.density.joint import JointDensity
from epifit.models.density.problem_density import ProblemDensity
from epifit.models.inference.calibration import Calibration, Progress, calibrate, refined
from epifit.models.inference.draws import Draws
from epifit.models.inference.estimator import Optimizer
from epifit.models.inference.intervals.assessment import downwards
from epifit.models.inference.intervals.confidence import ConfidenceIntervals, judged_intervals
from epifit.models.inference.intervals.curvature import NORMAL_CRITICAL_VALUE
from epifit.models.inference.joint.curvature import JointCurvature
from epifit.models.inference.joint.draws import joint_draws
from epifit.models.inference.joint.pooling import pooled
from epifit.models.inference.joint.search import JointRun
from epifit.models.inference.optimizers.polish import polish
from epifit.models.inference.optimizers.search import Population, Search
from epifit.models.inference.run import Strategy


def calibrate_jointly(
    density: JointDensity, optimizer: Optimizer, rng: np.random.Generator, progress: Progress
) -> Calibration[JointDensity]:
    budget, has_drift = optimizer.budget(density.space), any(part.problem.walks for part in density.regions.parts)
    if has_drift:
        found = _from_each_alone(density, optimizer, rng, progress)
    else:
        density = density.with_regions(density.regions.sharing_priors())
        found = calibrate(
            density, Strategy(JointRun(optimizer.strategy_on), budget, optimizer.polish, explores=False), rng, progress
        )
    density, best = found.density, found.optima[:1]
    if not density.regions.pools and (has_drift or not any(part.problem.has_priors for part in density.regions.parts)):
        return found
    # What the reports are worth against priors is known only now that there is a fit.
    if not has_drift:
        density = _with_weight(density, JointCurvature(density.regions, best.points[0]).temperature)
    search = Search(density, 2**62, lambda own: progress(0.9, found.evaluations + own.evaluations, own.best_loss))
    if density.regions.pools:
        density, best = pooled(search, density, best.points[0])
    density, best = refined(density, search, best, polishing=True)
    evaluations = found.evaluations + search.evaluations
    history = [(spent, loss) for spent, loss in found.history if loss > best.losses[0]]
    return replace(
        found,
        density=density,
        optima=best,
        evaluations=evaluations,
        history=[*history, (evaluations, float(best.losses[0]))],
    )


def _with_weight(density: JointDensity, weight: float) -> JointDensity:
    parts = tuple(ProblemDensity.on(part.problem, part.grid, weight) for part in density.regions.parts)
    return density.with_regions(replace(density.regions, parts=parts))


def _from_each_alone(
    density: JointDensity, optimizer: Optimizer, rng: np.random.Generator, progress: Progress
) -> Calibration[JointDensity]:
    """Drift has a search of its own. Each region keeps the looseness, and the shifted priors, that it has alone.

    Drift makes up for almost any shared rate, and what little each region seems to say of one is the same bias. So the
    estimate is found with every region's whole prior, and only then are the priors divided, for the intervals.
    """
    regions, fits = density.regions, list[Calibration[ProblemDensity]]()

    def report(done: float, evaluations: int, loss: float) -> None:
        progress(
            (len(fits) + done) / (len(regions.parts) + 1), sum(own.evaluations for own in fits) + evaluations, np.inf
        )

    places = np.full((len(regions.parts), density.space.dimensions), np.nan)
    for part, axes in zip(regions.parts, regions.axes, strict=True):
        fits.append(optimizer.estimate(part.problem, rng, report, 0))
        places[len(fits) - 1, axes] = fits[-1].optima.points[0]
    point = np.nanmedian(np.where(np.isnan(places).all(axis=0), 0.5, places), axis=0)
    weight = float(np.median([own.density.priors.weight for own in fits]))
    parts = tuple(ProblemDensity.on(own.density.problem, own.density.grid, weight) for own in fits)
    density = density.with_regions(replace(regions, parts=parts))
    search = Search(density, 2**62, lambda own: report(0, own.evaluations, np.inf))
    best = polish(search, search.evaluate(point[None]), 1e-6, 200)
    density, best = refined(density, search, best.distinct(1, 0), polishing=True)
    density = density.with_regions(density.regions.sharing_priors(best.points[0]))
    best = Population(best.points, density.losses(best.points))
    evaluations = search.evaluations + sum(own.evaluations for own in fits)
    return Calibration(density, best, evaluations, 1, "converged", [(evaluations, float(best.losses[0]))])


def joint_intervals(
    density: JointDensity, best: Floats, rng: np.random.Generator, checkpoint: Callable[[], None]
) -> tuple[list[ConfidenceIntervals], Floats]:
    """Each region's, and the limits of every axis. Those span the sandwich interval and 95% of the draws."""
    regions, curvature = density.regions, JointCurvature(density.regions, best)
    draws, ellipses = joint_draws(curvature, rng, checkpoint), NORMAL_CRITICAL_VALUE**2 * curvature.covariances
    variances, reaches = np.maximum(np.diagonal(ellipses, axis1=1, axis2=2), 0), np.empty(len(best))
    reaches[: regions.shared] = np.sqrt(variances[0, : regions.shared])
    reaches[regions.own[regions.own >= 0]] = np.sqrt(variances[:, regions.shared :][regions.own >= 0])
    ends = np.vstack(
        [best - downwards(density.space, reaches), best + reaches, np.quantile(draws, [0.025, 0.975], axis=0)]
    )
    limits, every = np.array([ends.min(axis=0), ends.max(axis=0)]), []
    for part, axes, onto, ellipse in zip(regions.parts, regions.axes, regions.projections, ellipses, strict=True):
        size, own = part.space.model_dimensions, Draws(part.space, best[axes], draws[:, axes])
        every.append(judged_intervals(limits[:, axes[:size]], own, onto[:size] @ ellipse @ onto[:size].T, []))
    return every, np.clip(limits, 0, 1)
