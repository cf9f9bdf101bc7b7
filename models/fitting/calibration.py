"""The whole search: independent runs of an optimizer, each polished, and the winner checked on finer steps."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from models.arrays import Floats
from models.errors import ComputationError
from models.fitting.objective import Objective
from models.fitting.problem import Problem
from models.limits import LIMITS
from models.optimizers.polish import polish
from models.optimizers.search import Optimizer, Population, Search

Stop = Literal["converged", "runs_disagree", "budget_spent", "nothing_to_fit"]
# Called with the share done, the evaluations so far and the best loss. It may raise, to stop the search.
Progress = Callable[[float, int, float], None]

_EVALUATIONS_PER_DIMENSION = 30_000
_MOST_OPTIMA = 12
_ELITE_STARTS = 4
_FRESH_STARTS = 8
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
    return optimizer.max_evaluations or min(
        _EVALUATIONS_PER_DIMENSION * max(problem.space.dimensions, 1), LIMITS.evaluations
    )


def calibrate(
    problem: Problem,
    optimizer: Optimizer,
    rng: np.random.Generator,
    progress: Progress,
    prior_weight: float,
    earlier: Calibration | None = None,
) -> Calibration:
    """An `earlier` search, under another weight of the priors, lends its optima and counts against the budget."""
    budget = evaluation_budget(problem, optimizer)
    winners: list[float] = []

    def report(search: Search) -> None:
        done = max(search.evaluations / budget, len(winners) / (len(winners) + 1.5))
        progress(done, search.evaluations, search.best_loss)

    search = Search(Objective(problem, problem.search_grid(), prior_weight), budget, report)
    found = Population(np.empty((0, search.dimensions)), np.empty(0))
    stop: Stop | None = None
    if earlier:
        search.evaluations = earlier.evaluations
        found = Population(earlier.optima.points, search.objective.losses(earlier.optima.points))
        stop = "budget_spent" if search.remaining < budget // 4 else None
    if not search.dimensions:
        found, stop = search.evaluate(np.empty((1, 0))), "nothing_to_fit"
    # The last descent, on finer steps, keeps a share of the budget.
    ceiling = budget - (budget // 20 if optimizer.polish else 0)
    while stop is None:
        outcome, exhausted = _run(search, optimizer, rng, ceiling)
        found += outcome
        winners.append(float(outcome.losses.min(initial=np.inf)))
        if sum(search.agree(min(winners), loss, _SAME_LOSS) for loss in winners) >= optimizer.confirmations:
            stop = "converged"
        elif exhausted:
            stop = "budget_spent"
        elif len(winners) == _MOST_RUNS:
            stop = "runs_disagree"

    search.limit = budget
    optima = _refined(search, found.distinct(_MOST_OPTIMA, _SAME_POINT), optimizer.polish)
    best = float(optima.losses[0])
    # Losses on coarse steps may dip a little below the truth.
    history = [(spent, loss) for spent, loss in search.history if loss > best and spent < search.evaluations]
    history.append((search.evaluations, best))
    return Calibration(search.objective, optima, search.evaluations, len(winners) or int(bool(earlier)), stop, history)


def _run(search: Search, optimizer: Optimizer, rng: np.random.Generator, ceiling: int) -> tuple[Population, bool]:
    """One run's distinct ends, and whether the budget has no room for another."""
    begun = search.evaluations
    search.limit = ceiling - ((ceiling - begun) // 4 if optimizer.polish else 0)
    population = optimizer.run(search, rng, optimizer.polish)
    search.limit = ceiling
    ends = population.distinct(_MOST_OPTIMA, _SAME_POINT)
    if optimizer.polish:
        ends = polish(search, ends[:_ELITE_STARTS], tolerance=1e-5, most_rounds=100).ranked()
        while len(ends):
            before = float(ends.losses[0])
            ends = (ends + _explored(search, ends.points[:1], rng)).ranked()
            if search.agree(float(ends.losses[0]), before, _SAME_LOSS):
                break
    return ends, search.remaining < max(4 * len(population), (search.evaluations - begun) // 4)


def _explored(search: Search, best: Floats, rng: np.random.Generator) -> Population:
    """Descents from elsewhere: a population gathers in the widest valley, which is not always the deepest.

    Some start afresh. The others start from the best point, with one value or a few thrown across their range.
    """
    space, dimensions = search.objective.problem.space, search.dimensions
    thrown = np.eye(dimensions, dtype=bool) | (rng.random((dimensions, dimensions)) < 1 / dimensions)
    shares = rng.uniform(0, 0.5, thrown.shape)
    far = np.where(best < space.evenly(np.full_like(best, 0.5)), space.evenly(1 - shares), shares)
    starts = np.concatenate([np.where(thrown, far, best), space.evenly(rng.random((_FRESH_STARTS, dimensions)))])
    if search.remaining < len(starts):
        return Population(starts[:0], np.empty(0))
    return polish(search, search.evaluate(starts), tolerance=1e-5, most_rounds=100)


def _refined(search: Search, optima: Population, polishing: bool) -> Population:
    """Halve the solver's step until the best point's loss stays put, descending again after each halving."""
    if not len(optima):
        raise ComputationError(
            "no_finite_loss",
            "No candidate within the bounds gave a finite solution. Look for a division by zero or the log "
            "of a negative number in the rates, and lower the largest bounds.",
        )
    ordered = search.objective.problem.space.ordered
    while True:
        search.objective = search.objective.finer()
        optima = Population(optima.points, search.objective.losses(optima.points))
        if polishing and search.dimensions:
            optima = polish(search, optima, tolerance=1e-7, most_rounds=60)
        optima = Population(ordered(optima.points), optima.losses).ranked()
        loss, check = float(optima.losses[0]), float(search.objective.finer().losses(optima.points[:1])[0])
        if search.agree(min(loss, check), max(loss, check), _SOLVER_ACCURACY):
            return optima.distinct(_MOST_OPTIMA, _SAME_POINT)
