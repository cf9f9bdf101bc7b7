"""A fit by a particle filter, from its division among jobs to its estimate.

The differential equations are fitted first, which is quick, and half the searches start from there. Those searches are
the fit's parts. With a posterior they are done at once instead, and its chains are the parts.
"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from epifit.models.analyses.analysis import Context, Part, Split, results_of
from epifit.models.analyses.fit.request import FitRequest
from epifit.models.analyses.fit.result import FitResult, HistoryPoint, Optimum, SearchResult
from epifit.models.analyses.fit.searching import search
from epifit.models.analyses.fit.stochastic_parts import (
    SEARCHES,
    ParticlesAnalysis,
    ParticlesRequest,
    ParticlesResult,
    noisy_loss,
    posterior_energies,
)
from epifit.models.analyses.fit.stochastic_report import stochastic_report
from epifit.models.arrays import Floats
from epifit.models.density.prior_density import PriorDensity
from epifit.models.inference.calibration import Stop
from epifit.models.inference.particles.noisy_loss import NoisyLoss, of_the_mean
from epifit.models.inference.particles.search import Cloud, explored, generation_size, maximum
from epifit.models.inference.posterior.sampling import FEWEST_CHAINS, Sample
from epifit.models.observation.noise.family import IMPOSSIBLE

# The streams of random numbers that follow those of the searches and the chains.
_ESTIMATING, _REPORTING = SEARCHES + FEWEST_CHAINS, SEARCHES + FEWEST_CHAINS + 1
# One filter's error in the log-likelihood, with which importance samples and chains do most in their time.
_WORKING_ERROR = 0.7
# Searches whose losses are this close, and further for each fitted value, have ended in the same place.
_SAME_LOSS, _AND_FOR_EACH = 2.0, 0.3


def split_stochastic(request: FitRequest, context: Context) -> Split | None:
    problem, started = request.problem(), time.perf_counter()
    if not problem.unknowns.dimensions:
        return None
    quiet = replace(context, progress=lambda *_: context.checkpoint())
    fitted, found = search(request, problem, np.random.default_rng(request.seed), quiet)
    means = fitted.density.likelihood.means(fitted.optima)
    starts = [problem.unknowns.with_sigmas(*pair).tolist() for pair in zip(fitted.optima[:2], means, strict=False)]
    parts = [ParticlesRequest(fit=request, part=part, points=starts * (part % 2 == 0)) for part in range(SEARCHES)]
    if request.posterior:
        ends = [ParticlesAnalysis().compute(part, context.up_to(0.1)) for part in parts]
        loss = noisy_loss(request, _ESTIMATING, context)
        found, cloud = _estimated(loss, found, ends, time.perf_counter() - started)
        size = generation_size(problem.unknowns.dimensions)
        # The likelihood's sample, weighted for the posterior, is where that one's own begins.
        change = loss.of_priors(cloud.points) - np.nan_to_num(
            PriorDensity(problem).energies(cloud.points), nan=1e30, posinf=1e30
        )
        archive = replace(cloud, log_weights=cloud.log_weights + change).sample(size, loss.rng)
        archive = explored(posterior_energies(loss), archive, loss.rng).sample(size, loss.rng)
        parts = [
            ParticlesRequest(fit=request, part=SEARCHES + chain, points=archive.tolist(), particles=loss.particles)
            for chain in range(FEWEST_CHAINS)
        ]
    return Split([(ParticlesAnalysis.name, part) for part in parts], memo=found)


def combine_stochastic(request: FitRequest, parts: Iterator[Part], memo: SearchResult, context: Context) -> FitResult:
    ends = list(results_of(parts, ParticlesResult, "Some of its chains or searches have"))
    loss = noisy_loss(request, _REPORTING, context)
    if request.posterior:
        sample = Sample(np.array([own.points for own in ends]), "particle_mcmc", sum(own.evaluations for own in ends))
        loss.particles = ends[0].particles
        return stochastic_report(request, loss, memo, sample, context)
    found, cloud = _estimated(loss, memo, ends, memo.seconds + sum(own.seconds for own in ends))
    return stochastic_report(
        request, loss, found, cloud.sample(generation_size(cloud.points.shape[1]) / 2, loss.rng), context
    )


def with_all_fixed(request: FitRequest, context: Context) -> FitResult:
    loss = noisy_loss(request, _REPORTING, context)
    found = search(request, loss.problem, loss.rng, context)[1]
    return stochastic_report(request, loss, found, np.empty((1, 0)), context)


def _estimated(
    loss: NoisyLoss, smooth: SearchResult, ends: Sequence[ParticlesResult], seconds: float
) -> tuple[SearchResult, Cloud]:
    """The maximum, and a sample of the likelihood around it. `smooth` is the search of the differential equations."""
    started, unknowns = time.perf_counter(), loss.problem.unknowns
    ends = sorted(ends, key=lambda own: own.loss)
    agreeing = [own for own in ends if own.loss < ends[0].loss + _SAME_LOSS + _AND_FOR_EACH * unknowns.dimensions]
    # Where every search ended on reports that no particle could give, more of them would only put the error off.
    if ends[0].loss < -IMPOSSIBLE:
        loss.particles = ends[0].particles
        loss.sharpen(np.array(ends[0].points[0]), _WORKING_ERROR)
    cloud = explored(loss.with_priors, np.vstack([own.points for own in agreeing]), loss.rng)
    best = maximum(loss, cloud)
    lowest = of_the_mean(loss.repeated(best))[0] + float(loss.of_priors(best[None])[0])
    others = [(own.loss, np.array(own.points[0])) for own in ends[len(agreeing) :]]
    stop: Stop = "converged" if len(agreeing) > 1 else "runs_disagree"
    evaluations = loss.evaluations + sum(own.evaluations for own in ends)

    def optimum(level: float, point: Floats) -> Optimum:
        values = unknowns.axes.values(point[None])[0].tolist()
        # A sigma is among the parameters, and a dispersion under its series' name.
        named = [
            *((each.group, each.name) for each in unknowns.space.free),
            *(("parameters", name) for name in unknowns.names[unknowns.space.dimensions :]),
        ]
        groups = ("parameters", "initial", "dispersion")
        return Optimum(
            loss=level, **{g: {n: v for (own, n), v in zip(named, values, strict=True) if own == g} for g in groups}
        )

    update = {
        "optimizer": "particle_search",
        "evaluations": evaluations,
        "seconds": seconds + time.perf_counter() - started,
        "stop": stop if any(own.is_settled for own in agreeing) else "budget_spent",
        "runs": len(ends),
        "prior_weight": 1.0 if loss.problem.has_priors else None,
        "history": [HistoryPoint(evaluations=evaluations, loss=lowest)],
        "optima": [optimum(*pair) for pair in [(lowest, best), *others]],
    }
    return smooth.model_copy(update=update), cloud
