"""pymoo's genetic algorithm, on log scales, over the RK4 in JAX."""

from contextlib import contextmanager

from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.problem import Problem
from pymoo.core.termination import NoTermination
from pymoo.optimize import minimize

from benchmarks.peers.jax_rk4 import rk4_losses


class _Watched(Problem):
    def __init__(self, problem, losses, watch):
        super().__init__(n_var=len(problem.names), n_obj=1, xl=problem.log_low, xu=problem.log_high)
        self.decode, self.losses, self.watch = problem.from_logs, losses, watch

    def _evaluate(self, logs, out, *args, **kwargs):
        candidates = self.decode(logs)
        out["F"] = self.watch.see(candidates, self.losses(candidates))


@contextmanager
def fitters(problem):
    losses = rk4_losses(problem)

    def fit(seed, watch):
        # Looking for duplicates costs time, and real values seldom repeat.
        minimize(_Watched(problem, losses, watch), GA(eliminate_duplicates=False), NoTermination(), seed=seed)

    yield {"log scales": fit}
