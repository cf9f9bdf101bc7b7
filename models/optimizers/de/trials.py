"""The pieces that both strategies of differential evolution use."""

import numpy as np

from models.arrays import Floats


def crossed(targets: Floats, mutants: Floats, rates: Floats, rng: np.random.Generator) -> Floats:
    """Binomial crossover: each gene is the mutant's with the member's rate, and at least one is."""
    size, dimensions = targets.shape
    taken = rng.random(targets.shape) < rates[:, None]
    taken[np.arange(size), rng.integers(dimensions, size=size)] = True
    return np.where(taken, mutants, targets)


def within_bounds(trials: Floats, targets: Floats, shares: Floats | float) -> Floats:
    """Put a gene that left the cube this share of the way from the bound to its target's."""
    bounded = np.minimum(np.maximum(trials, 0), 1)
    return np.where(bounded == trials, trials, bounded + shares * (targets - bounded))


def scale_factors(centres: Floats, rng: np.random.Generator) -> Floats:
    """Cauchy(centre, 0.1), kept above 0 by drawing only from there, and cut off at 1."""
    angles = rng.uniform(np.arctan(-centres / 0.1), np.pi / 2)
    return np.minimum(centres + 0.1 * np.tan(angles), 1.0)
