"""L-SHADE: current-to-pbest/1/bin, with settings learned from successes and a shrinking population."""

import numpy as np

from models.optimizers.de.trials import crossed, scale_factors, within_bounds
from models.optimizers.search import Population, Search
from models.optimizers.settling import Settling
from models.solvers.lanes import LANES

_MEMORY = 6
_ELITE_SHARE = 0.15
_SMALLEST_POPULATION = 32


def success_history(search: Search, rng: np.random.Generator, handover: bool, size: int | None) -> Population:
    first_size = size or LANES * -(-search.dimensions // 6)
    last_size = min(first_size, _SMALLEST_POPULATION)
    planned = min(search.remaining, first_size * search.dimensions * (8 if handover else 40))
    begun = search.evaluations
    population = search.sample(first_size, rng).ranked()
    archive = population.points[:0]
    factor_memory, rate_memory = np.full(_MEMORY, 0.5), np.full(_MEMORY, 0.9)
    settled, updates = Settling(search, handover), 0
    while not settled(population):
        size, points = len(population), population.points
        slots = rng.integers(_MEMORY, size=size)
        factors = scale_factors(factor_memory[slots], rng)
        rates = np.minimum(np.maximum(rng.normal(rate_memory[slots], 0.1), 0), 1)
        pool = np.concatenate([points, archive])
        elite = points[rng.integers(max(2, round(_ELITE_SHARE * size)), size=size)]
        others = points[(np.arange(size) + rng.integers(1, size, size=size)) % size]
        mutants = points + factors[:, None] * (elite - points + others - pool[rng.integers(len(pool), size=size)])
        trials = search.evaluate(within_bounds(crossed(points, mutants, rates, rng), points, 0.5))

        won = trials.losses < population.losses
        if won.any():
            # Losses span many decades, so weigh a success by the rank it gained and not by its size.
            gains = (np.flatnonzero(won) + 1 - np.searchsorted(population.losses, trials.losses[won])).astype(float)
            factor_memory[updates % _MEMORY] = gains @ factors[won] ** 2 / (gains @ factors[won])
            rate_memory[updates % _MEMORY] = gains @ rates[won] / gains.sum()
            updates += 1
            archive = np.concatenate([points[won], archive])[:size]
        kept = trials.losses <= population.losses
        population = Population(
            np.where(kept[:, None], trials.points, points), np.where(kept, trials.losses, population.losses)
        )
        spent = min((search.evaluations - begun) / planned, 1)
        population = population.ranked()[: round(first_size + spent * (last_size - first_size))]
        if handover and spent == 1:
            break
    return population
