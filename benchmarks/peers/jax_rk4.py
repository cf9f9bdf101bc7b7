"""Hand-written RK4 in JAX, under SciPy's vectorized differential evolution."""

from contextlib import contextmanager
from functools import partial

from benchmarks.peers.evolution import plain_evolution, tuned_evolution
from benchmarks.peers.jax_scan import compiled_losses

BATCHES = (256, 1024, 4096)


def _step(slopes, state, rates, step):
    def ahead(direction, share):
        return slopes([y + share * step * slope for y, slope in zip(state, direction, strict=True)], rates)

    k1 = slopes(state, rates)
    k2 = ahead(k1, 0.5)
    k3 = ahead(k2, 0.5)
    k4 = ahead(k3, 1)
    return tuple(y + step / 6 * (a + 2 * (b + c) + d) for y, a, b, c, d in zip(state, k1, k2, k3, k4, strict=True))


def rk4_losses(problem):
    def through_a_day(state, rates):
        for _ in range(problem.steps_a_day):
            state = _step(problem.slopes, state, rates, 1 / problem.steps_a_day)
        return state

    return compiled_losses(problem, through_a_day)


def evaluators(problem):
    yield f"RK4, {problem.steps_a_day} a day", rk4_losses(problem)


@contextmanager
def fitters(problem):
    losses = rk4_losses(problem)
    yield {"defaults": partial(plain_evolution, problem, losses), "tuned": partial(tuned_evolution, problem, losses)}
