"""diffrax, under SciPy's vectorized differential evolution."""

import os
from contextlib import contextmanager
from functools import partial

# Its FAQ advises this for benchmarks: it drops the checks at run time. It is read on import.
os.environ["EQX_ON_ERROR"] = "nan"

import diffrax

from benchmarks.peers.evolution import tuned_evolution
from benchmarks.peers.jax_scan import compiled_losses

BATCHES = (256, 1024)
# The cheapest that are as accurate as epifit at a step a day.
SEARCH_SOLVERS = {"moscow_adaptive": diffrax.Bosh3(), "school_sir": diffrax.Tsit5()}


def _losses(problem, solver, steps):
    term = diffrax.ODETerm(lambda t, state, rates: problem.slopes(state, rates))

    # A solve a day in fixed steps is several times faster than one adaptive solve with `jump_ts`.
    def through_a_day(state, rates):
        solution = diffrax.diffeqsolve(
            term, solver, 0, 1, 1 / steps, state, rates, max_steps=steps, throw=False, adjoint=diffrax.ForwardMode()
        )
        return tuple(path[-1] for path in solution.ys)

    return compiled_losses(problem, through_a_day)


def evaluators(problem):
    for solver, steps in ((diffrax.Bosh3, 1), (diffrax.Tsit5, 1), (diffrax.Tsit5, 2), (diffrax.Tsit5, 4)):
        yield f"{solver.__name__}, {steps} a day", _losses(problem, solver(), steps)


@contextmanager
def fitters(problem):
    yield {"tuned": partial(tuned_evolution, problem, _losses(problem, SEARCH_SOLVERS[problem.name], 1))}
