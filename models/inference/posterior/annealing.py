"""A look over the whole cube, for modes and plateaus that the calibration did not end in.

Points start evenly spread, and are brought to the posterior p through the tempered densities p^b. Each rise in b is the
largest that leaves their weights an effective size of half their number. They are then resampled, and moved.

This is a sequential Monte Carlo sampler, of which only the last points are used.
"""

from functools import partial

import numpy as np

from epifit.models.arrays import Floats, Ints
from epifit.models.inference.posterior.moves import Chains, Energies, Moves

_MOST_STAGES, _COMPONENTS, _MOST_SWEEPS = 60, 4, 6


def annealed(energies: Energies, dimensions: int, count: int, rng: np.random.Generator) -> Chains:
    points, power = rng.random((4 * count, dimensions)), 0.0
    chains = Chains(points, energies(points))
    for _ in range(_MOST_STAGES):
        if power >= 1 or not np.isfinite(chains.energies).any():
            break
        rises = chains.energies - chains.energies.min()
        rise = tempering(-rises, 1 - power, min(count, int(np.isfinite(rises).sum())) / 2)
        chains, power = chains[resampled(np.exp(-rise * rises), count, rng)], power + rise
        moves = Moves(chains.points, _COMPONENTS, rng, is_rough=True)
        tempered = Chains(chains.points, power * chains.energies)
        moves.jumps = 2
        for _ in range(_MOST_SWEEPS):
            moves.run(partial(_tempered, energies, power), tempered, 1, 1, rng)
            if moves.taken > count / 2:
                break
        chains = Chains(tempered.points, tempered.energies / power)
    return chains


def _tempered(energies: Energies, power: float, points: Floats) -> Floats:
    return power * energies(points)


def effective_count(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def tempering(log_weights: Floats, most: float, size: float) -> float:
    """The largest power, up to `most`, to which these weights can be raised and keep this effective size."""
    low, high, logs = most * 1e-18, most, log_weights - log_weights.max()
    if effective_count(np.exp(most * logs)) >= size:
        return most
    for _ in range(12):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if effective_count(np.exp(middle * logs)) >= size else (low, middle)
    return low


def resampled(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Systematically, so that each is taken as nearly as can be in proportion to its weight."""
    sums = weights.cumsum()
    return np.asarray(np.searchsorted(sums, (np.arange(count) + rng.random()) / count * sums[-1], side="right"))
