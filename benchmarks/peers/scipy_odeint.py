"""SciPy alone: `differential_evolution` over `odeint`, with a Python right-hand side."""

import multiprocessing
import os
from contextlib import contextmanager
from functools import partial

import numpy as np
from scipy.integrate import odeint

from benchmarks.peers.evolution import plain_evolution, tuned_evolution

BATCHES = (32,)
# Tight enough for a search to tell losses 0.1% apart.
SEARCH_TOLERANCE = 1e-4


def _loss(problem, tolerance, values):
    contacts, *constants = (rate.tolist() for rate in problem.rates(values, np))
    rates, slopes, last = [(contact, *constants) for contact in contacts], problem.slopes, problem.days - 1
    days = np.arange(problem.days + 1.0)
    states = odeint(
        lambda y, t: slopes(y.tolist(), rates[min(int(t), last)]),
        problem.start(values),
        days,
        # Naming a covariate's jumps gives the same accuracy at a looser tolerance, and so sooner.
        tcrit=days if "covariates" in problem.request["data"] else None,
        rtol=tolerance,
        atol=tolerance,
    )
    return ((states[:, problem.observed] - problem.reported) ** 2).sum() / problem.divisor


def _losses(problem, tolerance, spread=map):
    return lambda candidates: np.fromiter(spread(partial(_loss, problem, tolerance), candidates), float)


def evaluators(problem):
    for digits in range(3, 11):
        yield f"tolerance 1e-{digits}", _losses(problem, 10.0**-digits)


@contextmanager
def fitters(problem):
    # This is what SciPy's `workers` does, but the pool is warm. Forking beside JAX's threads can hang.
    with multiprocessing.get_context("spawn").Pool(len(os.sched_getaffinity(0))) as pool:
        yield {
            "defaults": partial(plain_evolution, problem, _losses(problem, None, pool.map)),
            "tuned": partial(tuned_evolution, problem, _losses(problem, SEARCH_TOLERANCE, pool.map)),
        }
