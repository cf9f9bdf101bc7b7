"""Plausible points around a fit, by many short Metropolis chains that propose along each other."""

from collections.abc import Callable

import numpy as np

from models.arrays import Floats
from models.fitting.objective import Objective
from models.uncertainty.curvature import Curvature

_CHAINS = 128
_GENERATIONS = 80
_KEPT_EVERY = 15
_KEPT = 4
_UNIFORM_PRECISION = 12.0


def plausible_points(
    objective: Objective, curvature: Curvature, rng: np.random.Generator, checkpoint: Callable[[], None]
) -> Floats:
    """Draws in proportion to exp(-loss / temperature), within the bounds and at the fitted dispersions."""
    best, dimensions = curvature.best, objective.model_dimensions
    if not dimensions:
        return best[None]
    lowest = float(objective.losses(best[None])[0])

    def energies(points: Floats) -> Floats:
        checkpoint()
        with np.errstate(over="ignore"):
            return (objective.losses(points) - lowest) / curvature.temperature

    # Start from the normal approximation, drawn in where a curved valley makes it wrong.
    spreads = 1 / np.sqrt(curvature.precisions + _UNIFORM_PRECISION)
    offsets = (rng.standard_normal((_CHAINS, len(best))) * spreads) @ curvature.axes.T
    # A free dispersion, once tempered, would grow until any curve passed for noise.
    offsets[:, objective.model_dimensions :] = 0
    for _ in range(30):
        points = np.clip(best + offsets, 0, 1)
        current = energies(points)
        if not (stray := current > dimensions + 5).any():
            break
        offsets[stray] /= 2
    points[stray], current[stray] = best, 0

    kept = []
    for remaining in reversed(range(_GENERATIONS)):
        first, second = rng.permutation(_CHAINS), rng.permutation(_CHAINS)
        lengths = 2.4 / np.sqrt(2 * dimensions) * 10 ** rng.uniform(-0.7, 0.2, (_CHAINS, 1))
        proposed = points + lengths * (points[first] - points[second])
        inside = ((proposed >= 0) & (proposed <= 1)).all(axis=1)
        energy = np.full(_CHAINS, np.inf)
        energy[inside] = energies(proposed[inside])
        accepted = energy - current < rng.exponential(size=_CHAINS)
        points[accepted], current[accepted] = proposed[accepted], energy[accepted]
        if remaining % _KEPT_EVERY == 0:
            kept.append(points.copy())
    return np.concatenate(kept[-_KEPT:])
