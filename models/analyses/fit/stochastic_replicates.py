"""What a stochastic model expects of its reports, for the predictive checks."""

from collections.abc import Callable

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.density.particle_filter import ParticleFilter, spreads_of
from epifit.models.density.problem import Problem
from epifit.models.dynamics.chance import Filtering
from epifit.models.inference.particles.states import StateFilter
from epifit.models.inference.posterior.checks import Expected, expected_of

_CHECKING_FILTERS, _FROM_EACH = 60, 10


def anew(
    problem: Problem, settings: Filtering, rng: np.random.Generator, checkpoint: Callable[[], None], points: Floats
) -> list[Expected]:
    """For the prior's check: a new outbreak from each point."""
    scoring, candidates = ParticleFilter(problem, settings, checkpoint), problem.unknowns.candidates(points)
    process = scoring.process
    rows = process.run(candidates, process.started(candidates, len(points)), int(rng.integers(2**63)), checkpoint)
    paths = dict(zip(scoring.outputs, np.stack(list(rows), axis=2)[:, : len(points)], strict=True))
    pairs = [
        (own.expected(paths[state]), paths[noise.sigma_state][:, own.rows] if noise.sigma_state else None)
        for own, noise, state in zip(problem.loss.series, problem.loss.noises, scoring.outputs, strict=False)
    ]
    return expected_of(pairs, spreads_of(problem, problem.unknowns.axes.values(points)), by_chance=True)


def a_row_ahead(problem: Problem, states: StateFilter, particles: int, points: Floats) -> list[Expected]:
    """For the posterior's check. A new outbreak would mostly take another course, or die out, and so test nothing."""
    points = points[:: max(len(points) // _CHECKING_FILTERS, 1)]
    by_series = zip(*(states.predicted(point, particles, _FROM_EACH) for point in points), strict=True)
    pairs = [
        (
            np.vstack([means for means, _ in own]),
            None if own[0][1] is None else np.vstack([sigmas for _, sigmas in own]),
        )
        for own in by_series
    ]
    spreads = spreads_of(problem, problem.unknowns.axes.values(points.repeat(_FROM_EACH, axis=0)))
    return expected_of(pairs, spreads, by_chance=True)
