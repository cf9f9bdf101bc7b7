"""Draws of a joint fit. A draw has the same shared values in every region, so regions' forecasts can be added up.

Each starts from the normal distribution with the sandwich covariance. The losses' valleys curve, so chord steps then
move it until each region's log means are where the linear model had put them. That is done first for the shared
values, with each region following as best it can, and then for each region's own error. A draw that cannot be brought
back is drawn in towards the estimate.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epifit.models.arrays import Flags, Floats
from epifit.models.density.problem_density import ProblemDensity
from epifit.models.inference.intervals.curvature import UNIFORM_PRECISION
from epifit.models.inference.intervals.drift import holds_of
from epifit.models.inference.joint.curvature import JointCurvature

DRAWS, _CORRECTIONS = 256, 3


class _Linear(NamedTuple):
    """One region's means, on the scale on which they are most nearly linear."""

    part: ProblemDensity
    means: Floats
    floors: Floats  # what is added before the log; infinite for a series of both signs
    roots: Floats  # of the curvatures
    jacobian: Floats  # times those

    @classmethod
    def at(cls, part: ProblemDensity, point: Floats) -> "_Linear":
        means, jacobian, curvatures, *_ = part.sensitivities(point)
        loss, roots = part.problem.loss, np.sqrt(curvatures)
        floors = [1e-3 * own.max() + 1e-300 if own.min() >= 0 else np.inf for own in loss.by_series(means)]
        return cls(part, means, np.repeat(floors, loss.sizes), roots, jacobian * roots)

    def missed(self, points: Floats, aimed: Floats) -> Floats:
        with np.errstate(all="ignore"):
            moved, level = self.part.likelihood.means(points) - self.means, self.means + self.floors
            moved = np.where(np.isfinite(level), level * np.log1p(moved / level), moved)
            missed = moved * self.roots - aimed[:, : len(self.jacobian)] @ self.jacobian
        return np.where(np.abs(missed) < 1e50, missed, 1e50)


def joint_draws(curvature: JointCurvature, rng: np.random.Generator, checkpoint: Callable[[], None]) -> Floats:
    regions, best = curvature.regions, curvature.best
    holds, sizes = np.zeros(len(best)), np.array([part.space.model_dimensions for part in regions.parts])
    for part, axes, size in zip(regions.parts, regions.axes, sizes, strict=True):
        holds[axes[:size]] = holds_of(part, best[axes])
        holds[axes[size:]] = 1e30
    hessian, variance = curvature.matrices(UNIFORM_PRECISION + holds)
    linears = [_Linear.at(part, best[axes]) for part, axes in zip(regions.parts, regions.axes, strict=True)]

    def corrected(points: Floats, aimed: Floats, solve: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
        """The points, and how far each region is left from its aim, as [region, draw] in units of its usual error."""
        for turn in range(_CORRECTIONS + 1):
            checkpoint()
            points, pulls, misses = np.clip(points, 0, 1), np.zeros_like(points), []
            for linear, axes in zip(linears, regions.axes, strict=True):
                missed = linear.missed(points[:, axes], aimed[:, axes])
                np.add.at(pulls.T, axes[: len(linear.jacobian)], linear.jacobian @ missed.T)
                misses.append(np.sum(missed**2, axis=1))
            points = points - solve(pulls) if turn < _CORRECTIONS else points
        return points, np.array(misses) / (curvature.temperatures * np.maximum(sizes, 1))[:, None]

    offsets = hessian.solve(_scores(variance.blocks[0], curvature, rng))
    shared = hessian.following(offsets[:, : regions.shared])
    own, points, aimed = offsets - shared, np.tile(best, (DRAWS, 1)), np.zeros_like(offsets)
    pending: Flags = np.ones(DRAWS, dtype=bool)
    for share in (1, 0.7, 0.4, 0.15):
        tried, misses = corrected(best + share * shared[pending], share * shared[pending], hessian.solve)
        near = np.flatnonzero(pending)[is_near := np.mean(misses, axis=0) < 1]
        points[near], aimed[near], pending[near] = tried[is_near], share * shared[near], False
        if not pending.any():
            break
    centres, owners, astray = (
        points.copy(),
        regions.owners[regions.shared : len(best)],
        np.ones((len(sizes), DRAWS), bool),
    )
    for share in (1, 0.7, 0.4, 0.15):
        draws = np.flatnonzero(astray.any(axis=0))
        if not len(draws) or not len(owners):
            break
        tried, misses = corrected(centres[draws] + share * own[draws], (aimed + share * own)[draws], hessian.solve_own)
        is_taken = astray[:, draws] & (misses < 2)
        kept = points[draws, regions.shared :]
        points[draws, regions.shared :] = np.where(is_taken[owners].T, tried[:, regions.shared :], kept)
        astray[:, draws] &= ~is_taken
    return points


def _scores(blocks: Floats, curvature: JointCurvature, rng: np.random.Generator) -> Floats:
    """Draws of the gradient, from each region's block of its variance."""
    regions, scales = curvature.regions, np.sqrt(np.maximum(np.diagonal(blocks, axis1=1, axis2=2), 1e-300))
    variances, axes = np.linalg.eigh(blocks / scales[:, :, None] / scales[:, None, :])
    roots = scales[:, :, None] * axes * np.sqrt(np.maximum(variances, 0))[:, None, :]
    parts = np.einsum("rij,drj->dri", roots, rng.standard_normal((DRAWS // 2, *scales.shape)))
    scores = np.empty((DRAWS // 2, len(curvature.best)))
    scores[:, : regions.shared] = parts[:, :, : regions.shared].sum(axis=1)
    scores[:, regions.own[regions.own >= 0]] = parts[:, :, regions.shared :][:, regions.own >= 0]
    return np.stack([scores, -scores], axis=1).reshape(DRAWS, -1)
