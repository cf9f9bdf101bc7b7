"""SciPy's differential evolution over a batch's losses."""

import numpy as np
from scipy.optimize import Bounds, differential_evolution


def _evolve(losses, decode, bounds, seed, watch, **settings):
    def watched(columns):
        candidates = decode(columns.reshape(len(columns), -1).T)
        return watch.see(candidates, losses(candidates))

    # The default `tol` and `maxiter` would end a search that is still gaining.
    differential_evolution(
        watched, bounds, rng=seed, tol=1e-6, maxiter=100_000, vectorized=True, updating="deferred", **settings
    )


def plain_evolution(problem, losses, seed, watch):
    _evolve(losses, np.asarray, Bounds(problem.low, problem.high), seed, watch)


def tuned_evolution(problem, losses, seed, watch):
    """Log scales, and the settings that did best on Moscow, whose slanted valleys need a high recombination."""
    bounds = Bounds(problem.log_low, problem.log_high)
    _evolve(losses, problem.from_logs, bounds, seed, watch, recombination=0.95, popsize=8)
