"""L-SHADE: current-to-pbest/1/bin, with settings learned from successes and a shrinking population."""

import math

import numpy as np

from models.arrays import Floats
from models.optimizers.de.trials import crossed, scale_factor
from models.optimizers.search import Population, Search
from models.optimizers.settling import Settling
from models.solvers.arithmetic import clamped
from models.solvers.lanes import LANES, kernel

_MEMORY = 6
_ELITE_SHARE = 0.15
_SMALLEST_POPULATION = 32
_DRAWS = 7
# The evaluations over which the population shrinks, for each member and fitted value.
_SPAN_ALONE, _SPAN_BEFORE_POLISH = 40, 4


def success_history(search: Search, rng: np.random.Generator, handover: bool, size: int | None) -> Population:
    first_size = size or LANES * -(-search.dimensions // 6)
    last_size = min(first_size, _SMALLEST_POPULATION)
    planned = search.affordable(first_size * search.dimensions * (_SPAN_BEFORE_POLISH if handover else _SPAN_ALONE))
    begun = search.evaluations
    population = search.sample(first_size, rng).ranked()
    archive = population.points[:0]
    # Each row is a scale factor and a crossover rate that succeeded.
    memory = np.tile([0.5, 0.9], (_MEMORY, 1))
    settled = Settling(search, handover)
    while not settled(population):
        tried, settings = _offspring(
            population.points, archive, memory, rng.random((len(population), search.dimensions + 1 + _DRAWS))
        )
        losses = search.evaluate(tried).losses
        archive = _select(population.points, population.losses, tried, losses, settings, archive, memory)
        spent = min((search.evaluations - begun) / planned, 1)
        size = round(first_size + spent * (last_size - first_size))
        population = population[population.losses.argsort(kind="stable")[:size]]
        if handover and spent == 1:
            break
    return population


@kernel
def _offspring(ranked: Floats, archive: Floats, memory: Floats, draws: Floats) -> tuple[Floats, Floats]:
    """A trial for each member, and the factors and rates that made them."""
    size, genes = ranked.shape
    mutants, halfway, settings = np.empty((size, genes)), np.empty((size, genes)), np.empty((2, size))
    for member in range(size):
        u = draws[member, -_DRAWS:]
        slot = int(u[0] * _MEMORY)
        factor = settings[0, member] = scale_factor(memory[slot, 0], u[1])
        normal = math.sqrt(-2 * math.log(1 - u[2])) * math.cos(2 * math.pi * u[3])
        settings[1, member] = clamped(memory[slot, 1] + 0.1 * normal)
        elite = int(u[4] * min(max(2, round(_ELITE_SHARE * size)), size))
        plus, minus = (member + 1 + int(u[5] * (size - 1))) % size, int(u[6] * (size + len(archive)))
        for gene in range(genes):
            own, taken = ranked[member, gene], ranked[minus, gene] if minus < size else archive[minus - size, gene]
            mutants[member, gene] = own + factor * (ranked[elite, gene] - own + ranked[plus, gene] - taken)
            halfway[member, gene] = 0.5
    return crossed(ranked, mutants, settings[1], draws, halfway), settings


@kernel
def _select(
    points: Floats, losses: Floats, trials: Floats, tried: Floats, settings: Floats, archive: Floats, memory: Floats
) -> Floats:
    """Put each trial that is no worse in its member's place, and learn from those that won. Returns the archive."""
    size, genes = points.shape
    beaten, count = np.empty((size, genes)), 0
    gains = factors = squared_factors = rates = 0.0
    # From the last, so that the losses ahead of a member are still in order.
    for member in range(size - 1, -1, -1):
        if tried[member] < losses[member]:
            rank = member
            while rank > 0 and losses[rank - 1] >= tried[member]:
                rank -= 1
            # Losses span many decades, so weigh a success by the rank it gained and not by its size.
            gain, factor = member + 1 - rank, settings[0, member]
            gains += gain
            factors += gain * factor
            squared_factors += gain * factor**2
            rates += gain * settings[1, member]
            for gene in range(genes):
                beaten[count, gene] = points[member, gene]
            count += 1
        if tried[member] <= losses[member]:
            losses[member] = tried[member]
            for gene in range(genes):
                points[member, gene] = trials[member, gene]
    if count:
        for slot in range(_MEMORY - 1, 0, -1):
            memory[slot, 0], memory[slot, 1] = memory[slot - 1, 0], memory[slot - 1, 1]
        memory[0, 0], memory[0, 1] = squared_factors / factors, rates / gains
    older = min(len(archive), size - count)
    for member in range(older):
        for gene in range(genes):
            beaten[count + member, gene] = archive[member, gene]
    return beaten[: count + older]
