"""A fit of several regions: those that share a value together, and any others each alone."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from epifit.models.analyses.analysis import Context
from epifit.models.analyses.fit.bayesian import SEARCH_SHARE, Credible, of_equations, progress_after
from epifit.models.analyses.fit.default import completed_default, default_problem
from epifit.models.analyses.fit.joint_posterior import joint_sample, pooled_at, pooled_from
from epifit.models.analyses.fit.joint_problem import JointProblem
from epifit.models.analyses.fit.joint_report import Joined, joint_result
from epifit.models.analyses.fit.joint_request import JointFitRequest
from epifit.models.analyses.fit.report import report
from epifit.models.analyses.fit.request import FitRequest, seeded
from epifit.models.analyses.fit.result import FitResult, PooledParameter
from epifit.models.analyses.fit.searching import described
from epifit.models.arrays import Floats
from epifit.models.density.joint import JointDensity
from epifit.models.errors import InputError, quoted
from epifit.models.inference.calibration import Calibration
from epifit.models.inference.estimator import Optimizer
from epifit.models.inference.fitted import FittedModel
from epifit.models.inference.intervals.confidence import ConfidenceIntervals
from epifit.models.inference.intervals.curvature import NORMAL_CRITICAL_VALUE
from epifit.models.inference.joint.fitting import calibrate_jointly, joint_intervals
from epifit.models.inference.optimizers.search import Population
from epifit.models.notices import Notice, arranged


def completed_joint(request: JointFitRequest) -> JointFitRequest:
    if request.stochastic:
        detail = "A particle filter follows one population. Fit each region alone, as in a batch, or use `strata`."
        raise InputError(("stochastic",), "not_applicable", detail)
    if not request.is_default:
        return JointProblem.of(request).completed()
    for field in (field for field in ("by_region", "pooled") if getattr(request, field)):
        raise InputError((field,), "not_applicable", "Only a named model has parameters to share. Add a `model`.")
    if len(faults := unusable_regions(request)) == len(request.regions):
        with request.located(first := next(iter(faults))):
            raise faults[first]
    return seeded(request).model_copy(
        update={"posterior": request.posterior and request.posterior.completed(1, is_slow=True)}
    )


def unusable_regions(request: JointFitRequest) -> dict[str, InputError]:
    """Default fits share nothing, so one region's data need not sink the rest."""
    faults = {}
    for name in request.regions if request.is_default else ():
        try:
            default_problem(request.of(name))
        except InputError as error:
            faults[name] = error
    return faults


def completed_region(request: JointFitRequest, name: str) -> FitRequest:
    own = request.of(name)
    return completed_default(own, default_problem(own)) if own.is_default else own.completed()


def joint_fit(
    request: JointFitRequest, context: Context, fit_alone: Callable[[FitRequest, Context], FitResult]
) -> FitResult:
    started = time.perf_counter()
    problem = None if request.is_default else JointProblem.of(request, context.checkpoint)
    results, joined = dict[str, FitResult](), None

    def part(count: int) -> Context:
        """For the next so many regions."""
        done, spent = len(results), sum(own.search.evaluations for own in results.values())
        return replace(
            context,
            progress=lambda share, evaluations, _: context.progress(
                (done + count * share) / len(request.regions), spent + evaluations, np.inf
            ),
        )

    if problem and problem.joined:
        results, joined = _together(
            problem, context if len(problem.joined) == len(request.regions) else part(len(problem.joined))
        )
    faults = unusable_regions(request)
    for name in (name for name in request.regions if name not in results and name not in faults):
        results[name] = fit_alone(completed_region(request, name), part(1))
    ordered = {name: results[name] for name in request.regions if name in results}
    result = joint_result(request, problem, ordered, joined, time.perf_counter() - started)
    for name, error in faults.items():
        message = f"{quoted(name)} has no fit. {error.detail}"
        result.warnings = arranged([*result.warnings, Notice(code="region_failed", subject=name, message=message)])
    return result


def _together(problem: JointProblem, context: Context) -> tuple[dict[str, FitResult], Joined]:
    request, started = problem.request, time.perf_counter()
    rng = np.random.default_rng(request.seed)
    assert isinstance(request.optimizer, Optimizer)
    searching = context.up_to(SEARCH_SHARE if request.posterior else 1)
    found = calibrate_jointly(problem.density(), request.optimizer, rng, searching.progress)
    seconds, regions, best = time.perf_counter() - started, found.density.regions, found.optima.points[0]
    fits = [
        FittedModel(request.optimizer, p, best[None, axes]) for p, axes in zip(regions.parts, regions.axes, strict=True)
    ]
    every: Sequence[ConfidenceIntervals | Credible]
    if request.posterior:
        progress = progress_after(context, found.evaluations, float(found.optima.losses[0]))
        sample, parts = joint_sample(request.posterior, found.density, best, rng, progress)
        every = [of_equations(fit, *own, rng, context.checkpoint) for fit, own in zip(fits, parts, strict=True)]
        drawn = list(pooled_from(found.density, sample, rng))
        pools, centres = [pool for pool, _ in drawn], {n: own for n, (_, own) in zip(problem.pools, drawn, strict=True)}
    else:
        every, limits = joint_intervals(found.density, best, rng, context.checkpoint)
        pools, centres = list(_pooled(found.density, best, limits)), {}
    results = {}
    for name, fitted, uncertainty in zip(problem.joined, fits, every, strict=True):
        context.checkpoint()
        own, part = request.of(name), fitted.density
        optimum = Population(fitted.optima, part.losses(fitted.optima))
        local = Calibration(
            part, optimum, found.evaluations, found.runs, found.stop, [(found.evaluations, float(optimum.losses[0]))]
        )
        result = report(own, fitted, described(own, local, seconds), uncertainty)
        # Neither holds for a region that borrows from the others.
        result.warnings = [notice for notice in result.warnings if notice.code != "too_few_points"]
        result.goodness.aicc = None
        results[name] = result
    shared, intervals = problem.shared, [own.intervals if isinstance(own, Credible) else own for own in every]
    draws = np.column_stack([_draws_of(label, problem, intervals) for label in shared]) if shared else np.empty((0, 0))
    return results, Joined(found, dict(zip(problem.pools, pools, strict=True)), shared, draws, centres)


def _draws_of(label: str, problem: JointProblem, every: list[ConfidenceIntervals]) -> Floats:
    """In the cube."""
    pairs = ((own, problem.labels[name]) for name, own in zip(problem.joined, every, strict=True))
    return next(own.draws.points[:, labels.index(label)] for own, labels in pairs if label in labels)


def _pooled(density: JointDensity, best: Floats, limits: Floats) -> Iterator[PooledParameter]:
    for pool in density.regions.pools:
        reach = NORMAL_CRITICAL_VALUE * np.sqrt(density.regions.parts[0].priors.weight / pool.precision)
        places = [best[pool.centre], *limits[:, pool.centre], best[pool.centre] - reach, best[pool.centre] + reach]
        yield pooled_at(density, pool.centre, places)
