"""One run of an optimizer, and the descents that follow it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.inference.optimizers.polish import polish
from epifit.models.inference.optimizers.search import Population, Search

MOST_OPTIMA = 12
SAME_LOSS = 5e-4
SAME_POINT = 0.02
_ELITE_STARTS = 4
_FRESH_STARTS = 8


@dataclass(frozen=True)
class Strategy:
    """How a log density is searched."""

    # From scratch, until settled or out of budget. The flag says that a polish will follow.
    run: Callable[[Search, np.random.Generator, bool], Population]
    budget: int
    polish: bool
    confirmations: int = 3  # the runs that must reach a loss before it is believed
    explores: bool = True  # whether descents from elsewhere follow the polish, unless the run has its own


@dataclass(frozen=True)
class Run:
    search: Search
    ends: Population
    members: int


def run_once(search: Search, strategy: Strategy, seed: int) -> Run:
    """`search` is the run's own."""
    rng, allowance = np.random.default_rng(seed), search.limit
    search.limit = allowance - (allowance // 4 if strategy.polish else 0)
    population = strategy.run(search, rng, strategy.polish)
    search.limit = allowance
    ends = population.distinct(MOST_OPTIMA, SAME_POINT)
    if strategy.polish:
        ends = polish(search, ends[:_ELITE_STARTS], tolerance=1e-5, most_rounds=100).ranked()
        ends = explored(search, ends, rng) if strategy.explores else ends
    return Run(search, ends, len(population))


def explored(search: Search, ends: Population, rng: np.random.Generator) -> Population:
    """With the ends of descents from elsewhere, for as long as those gain. Best first."""
    while len(ends):
        before = float(ends.losses[0])
        ends = (ends + _descents(search, ends.points[:1], rng)).ranked()
        if search.agree(float(ends.losses[0]), before, SAME_LOSS):
            break
    return ends


def _descents(search: Search, best: Floats, rng: np.random.Generator) -> Population:
    """Descents from elsewhere: a population gathers in the widest valley, which is not always the deepest.

    Some start afresh. The others start from the best point, with one value or a few thrown across their range.
    """
    space, dimensions = search.density.space, search.dimensions
    thrown = np.eye(dimensions, dtype=bool) | (rng.random((dimensions, dimensions)) < 1 / dimensions)
    shares = rng.uniform(0, 0.5, thrown.shape)
    far = np.where(best < space.likely(np.full_like(best, 0.5)), space.likely(1 - shares), shares)
    starts = np.concatenate([np.where(thrown, far, best), space.likely(rng.random((_FRESH_STARTS, dimensions)))])
    if search.affordable(len(starts)) < len(starts):
        return Population(starts[:0], np.empty(0))
    return polish(search, search.evaluate(starts), tolerance=1e-5, most_rounds=100)
