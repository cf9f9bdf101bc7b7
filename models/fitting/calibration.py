"""The whole search: independent runs of an optimizer, each polished, and the winner checked on finer steps."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from models.errors import ComputationError
from models.fitting.objective import Objective
from models.fitting.problem import Problem
from models.optimizers.polish import polish
from models.optimizers.search import Optimizer, Population, Search

Stop = Literal["converged", "runs_disagree", "budget_spent", "nothing_to_fit"]
# Called with the share done, the evaluations so far and the best loss. It may raise, to stop the search.
Progress = Callable[[float, int, float], None]

_EVALUATIONS_PER_DIMENSION = 30_000
_POLISH_STARTS = 12
_CONFIRMATIONS = 2
_MOST_RUNS = 8
_SAME_LOSS = 5e-4
_SAME_POINT = 0.02
_SOLVER_ACCURACY = 1e-4


@dataclass(frozen=True)
class Calibration:
    objective: Objective  # on steps fine enough for the best point
    optima: Population  # the distinct ones, best first
    evaluations: int
    runs: int
    stop: Stop
    history: list[tuple[int, float]]


def evaluation_budget(problem: Problem, optimizer: Optimizer) -> int:
    return optimizer.max_evaluations or _EVALUATIONS_PER_DIMENSION * max(problem.space.dimensions, 1)


def calibrate(problem: Problem, optimizer: Optimizer, rng: np.random.Generator, progress: Progress) -> Calibration:
    budget = evaluation_budget(problem, optimizer)
    winners: list[float] = []

    def report(search: Search) -> None:
        done = max(search.evaluations / budget, len(winners) / (len(winners) + 1.5))
        progress(done, search.evaluations, search.best_loss)

    search = Search(Objective(problem, problem.search_grid()), budget, report)
    found = Population(np.empty((0, search.dimensions)), np.empty(0))
    stop: Stop | None = None
    if not search.dimensions:
        found, stop = search.evaluate(np.empty((1, 0))), "nothing_to_fit"
    # The last descent, on finer steps, keeps a share of the budget.
    ceiling = budget - (budget // 20 if optimizer.polish else 0)
    while stop is None:
        outcome, exhausted = _run(search, optimizer, rng, ceiling)
        found += outcome
        winners.append(float(outcome.losses.min(initial=np.inf)))
        if sum(search.agree(min(winners), loss, _SAME_LOSS) for loss in winners) >= _CONFIRMATIONS:
            stop = "converged"
        elif exhausted:
            stop = "budget_spent"
        elif len(winners) == _MOST_RUNS:
            stop = "runs_disagree"

    search.limit = budget
    optima = _refined(search, found.distinct(_POLISH_STARTS, _SAME_POINT), optimizer.polish)
    best = float(optima.losses[0])
    # Losses on coarse steps may dip a little below the truth.
    history = [(spent, loss) for spent, loss in search.history if loss > best and spent < search.evaluations]
    history.append((search.evaluations, best))
    return Calibration(search.objective, optima, search.evaluations, len(winners), stop, history)


def _run(search: Search, optimizer: Optimizer, rng: np.random.Generator, ceiling: int) -> tuple[Population, bool]:
    """One run's distinct ends, and whether the budget has no room for another."""
    begun = search.evaluations
    search.limit = ceiling - ((ceiling - begun) // 4 if optimizer.polish else 0)
    population = optimizer.run(search, rng, optimizer.polish)
    search.limit = ceiling
    ends = population.distinct(_POLISH_STARTS, _SAME_POINT)
    if optimizer.polish:
        ends = polish(search, ends, tolerance=1e-5, most_rounds=100)
    return ends, search.remaining < max(4 * len(population), (search.evaluations - begun) // 4)


def _refined(search: Search, optima: Population, polishing: bool) -> Population:
    """Halve the solver's step until the best point's loss stays put, descending again after each halving."""
    if not len(optima):
        raise ComputationError(
            "no_finite_loss",
            "No candidate within the bounds gave a finite solution. Look for a division by zero or the log "
            "of a negative number in the rates, and lower the largest bounds.",
        )
    while True:
        search.objective = search.objective.finer()
        optima = Population(optima.points, search.objective.losses(optima.points))
        if polishing and search.dimensions:
            optima = polish(search, optima, tolerance=1e-7, most_rounds=60)
        optima = optima.ranked()
        loss, check = float(optima.losses[0]), float(search.objective.finer().losses(optima.points[:1])[0])
        if search.agree(min(loss, check), max(loss, check), _SOLVER_ACCURACY):
            return optima.distinct(_POLISH_STARTS, _SAME_POINT)
