"""The whole search: independent runs of an optimizer, each polished, and the winner checked on finer steps."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from itertools import pairwise
from typing import Generic, Literal, TypeVar

import numpy as np

from epifit.models.density.log_density import LogDensity
from epifit.models.errors import ComputationError
from epifit.models.inference.optimizers.polish import polish
from epifit.models.inference.optimizers.search import Population, Search
from epifit.models.inference.run import MOST_OPTIMA, SAME_LOSS, SAME_POINT, Strategy
from epifit.models.inference.run_ahead import Runs

Stop = Literal["converged", "runs_disagree", "budget_spent", "nothing_to_fit"]
# Called with the share done, the evaluations so far and the best loss. It may raise, to stop the search.
Progress = Callable[[float, int, float], None]

# Both the runs that must agree and the runs allowed grow with the other valleys in which runs have ended.
_USUAL_RUNS, _MOST_RUNS = 8, 16
_OTHER_VALLEY = 10 * SAME_LOSS
_SOLVER_ACCURACY = 1e-4


_Density = TypeVar("_Density", bound=LogDensity)


@dataclass(frozen=True)
class Calibration(Generic[_Density]):
    density: _Density  # on steps fine enough for the best point
    optima: Population  # the distinct ones, best first
    evaluations: int
    runs: int
    stop: Stop
    history: list[tuple[int, float]]


def calibrate(
    density: _Density,
    strategy: Strategy,
    rng: np.random.Generator,
    progress: Progress,
    earlier: Calibration[_Density] | None = None,
    spare_cores: int = 0,
) -> Calibration[_Density]:
    """An `earlier` search, under another weight of the priors, lends its optima and counts against the budget."""
    budget = strategy.budget
    winners: list[float] = []

    def report(current: Search) -> None:
        spent = search.evaluations + (current.evaluations if current is not search else 0)
        done = max(spent / budget, len(winners) / (len(winners) + 1.5))
        progress(done, spent, min(search.best_loss, current.best_loss))

    search = Search(density, budget, report)
    found = Population(np.empty((0, search.dimensions)), np.empty(0))
    stop: Stop | None = None
    if earlier:
        search.evaluations = earlier.evaluations
        found = Population(earlier.optima.points, density.losses(earlier.optima.points))
        stop = "budget_spent" if budget - search.evaluations < budget // 4 else None
    if not search.dimensions:
        found, stop = search.evaluate(np.empty((1, 0))), "nothing_to_fit"
    # The last descent, on finer steps, keeps a share of the budget.
    ceiling = budget - (budget // 20 if strategy.polish else 0)
    spare_cores *= density.gains_from_threads
    firsts = rng.integers(2**63, size=_USUAL_RUNS).tolist()
    seeds = [seed + later for later in range(_MOST_RUNS // _USUAL_RUNS) for seed in firsts]
    with closing(Runs(density, strategy, seeds, report)) as runs:
        needed = strategy.confirmations
        while stop is None:
            # The runs that are certainly needed may share cores, or one would stand idle during the last.
            ahead = spare_cores if len(winners) >= strategy.confirmations else min(needed - 1, 2 * spare_cores)
            run = runs.take(len(winners), ceiling - search.evaluations, ahead)
            search.include(run.search)
            found += run.ends
            winners.append(float(run.ends.losses.min(initial=np.inf)))
            agreeing = sum(search.agree(min(winners), loss, SAME_LOSS) for loss in winners)
            others = _other_valleys(search, winners) if strategy.polish else 0
            needed = strategy.confirmations + others - agreeing
            is_spent = ceiling - search.evaluations < max(4 * run.members, run.search.evaluations // 4)
            if needed <= 0 or is_spent or len(winners) >= min(_USUAL_RUNS + 2 * others, _MOST_RUNS):
                is_confirmed = agreeing >= strategy.confirmations
                stop = "converged" if is_confirmed else "budget_spent" if is_spent else "runs_disagree"

    density, optima = refined(density, search, found.distinct(MOST_OPTIMA, SAME_POINT), strategy.polish)
    best = float(optima.losses[0])
    # Losses on coarse steps may dip a little below the truth.
    history = [(spent, loss) for spent, loss in search.history if loss > best and spent < search.evaluations]
    history.append((search.evaluations, best))
    return Calibration(density, optima, search.evaluations, len(winners) or int(bool(earlier)), stop, history)


def _other_valleys(search: Search, winners: list[float]) -> int:
    return sum(not search.agree(better, worse, _OTHER_VALLEY) for better, worse in pairwise(sorted(winners)))


def refined(density: _Density, search: Search, optima: Population, polishing: bool) -> tuple[_Density, Population]:
    """Halve the solver's step until the best point's loss stays put, descending again after each halving."""
    if not len(optima):
        raise ComputationError(
            "no_finite_loss",
            "No candidate within the bounds gave a finite solution. Look for a division by zero or the log "
            "of a negative number in the rates, and lower the largest bounds.",
        )
    ordered = density.space.ordered
    while True:
        search.density = density = density.finer()
        optima = Population(optima.points, density.losses(optima.points))
        if polishing and search.dimensions:
            optima = polish(search, optima, tolerance=1e-7, most_rounds=60)
        optima = Population(ordered(optima.points), optima.losses).ranked()
        loss, check = float(optima.losses[0]), float(density.finer().losses(optima.points[:1])[0])
        if search.agree(min(loss, check), max(loss, check), _SOLVER_ACCURACY):
            return density, optima.distinct(MOST_OPTIMA, SAME_POINT)
