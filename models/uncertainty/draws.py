"""Plausible points around a fit, by many short Metropolis chains that propose along each other."""

from collections.abc import Callable

import numpy as np

from models.arrays import Floats
from models.fitting.objective import Objective
from models.uncertainty.curvature import UNIFORM_PRECISION, Curvature

CHAINS = 128
_KEPT = 4


def plausible_points(
    objective: Objective,
    curvature: Curvature,
    outposts: Floats,
    generations: int,
    rng: np.random.Generator,
    checkpoint: Callable[[], None],
) -> Floats:
    """Draws in proportion to exp(-loss / temperature), within the bounds and at the fitted dispersions.

    Up to half the chains start from `outposts`: good points further along a ridge, or in another valley.
    """
    best, dimensions = curvature.best, objective.model_dimensions
    if not dimensions:
        return best[None]
    lowest = float(objective.losses(best[None])[0])

    def energies(points: Floats) -> Floats:
        checkpoint()
        with np.errstate(over="ignore"):
            return (objective.losses(points) - lowest) / curvature.temperature

    centres = np.tile(best, (CHAINS, 1))
    if len(outposts):
        # A free dispersion, once tempered, would grow until any curve passed for noise.
        outposts = np.hstack([outposts[:, :dimensions], centres[:1, dimensions:].repeat(len(outposts), axis=0)])
        weights = np.exp(-np.maximum(energies(outposts), 0))
        chosen = rng.choice(len(outposts) + 1, CHAINS // 2, p=np.append(weights, 1) / (weights.sum() + 1))
        centres[: CHAINS // 2] = np.vstack([outposts, best])[chosen]

    # Start from the normal approximation, drawn in where a curved valley makes it wrong.
    variances, axes = np.linalg.eigh(curvature.covariance(UNIFORM_PRECISION, tempered=True))
    offsets = np.zeros_like(centres)
    offsets[:, :dimensions] = rng.standard_normal((CHAINS, dimensions)) * np.sqrt(np.maximum(variances, 0)) @ axes.T
    points, current, stray = centres.copy(), np.empty(CHAINS), np.ones(CHAINS, dtype=bool)
    for share in (1, 0.5, 0.2, 0.05, 0.01, 0):
        points[stray] = np.clip(centres + share * offsets, 0, 1)[stray]
        current[stray] = energies(points[stray])
        if not (stray := current > dimensions + 5).any():
            break

    kept = []
    for remaining in reversed(range(generations)):
        first, second = rng.permutation(CHAINS), rng.permutation(CHAINS)
        lengths = 2.4 / np.sqrt(2 * dimensions) * 10 ** rng.uniform(-0.7, 0.2, (CHAINS, 1))
        proposed = points + lengths * (points[first] - points[second])
        inside = ((proposed >= 0) & (proposed <= 1)).all(axis=1)
        energy = np.full(CHAINS, np.inf)
        energy[inside] = energies(proposed[inside])
        accepted = energy - current < rng.exponential(size=CHAINS)
        points[accepted], current[accepted] = proposed[accepted], energy[accepted]
        if remaining % max(generations // 5, 1) == 0:
            kept.append(points.copy())
    return np.concatenate(kept[-_KEPT:])
