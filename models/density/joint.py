"""The log density of several regions that share some of their values.

Its axes are the shared ones, then each region's own, and then the dispersions. A region is solved only along its own
axes and the shared ones, so a gradient costs in line with the regions.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from epifit.models.arrays import Floats, Ints
from epifit.models.density.arrow import Arrow
from epifit.models.density.log_density import LogDensity
from epifit.models.density.problem_density import ProblemDensity
from epifit.models.density.scale import Scale
from epifit.models.density.space import Space
from epifit.models.density.term import Term


class Pool(NamedTuple):
    """Regions' own values of one parameter, which are normal in the cube around a shared centre."""

    centre: int
    axes: Ints
    precision: float = 0.0  # times the loss that is worth one unit of log-likelihood


@dataclass(frozen=True)
class Regions(Term):
    parts: tuple[ProblemDensity, ...]
    axes: tuple[Ints, ...]  # for each part, where each of its axes is among all
    shared: int  # how many of those are
    pools: tuple[Pool, ...] = ()

    def __post_init__(self) -> None:
        scales = np.sum([part.scale for part in self.parts], axis=0)
        vars(self).update(scale=Scale(*scales.tolist()))

    def losses(self, points: Floats) -> Floats:
        losses: Floats = self.losses_by_region(points).sum(axis=0)
        return losses

    def losses_by_region(self, points: Floats) -> Floats:
        """[region, point], with each one's part of the pooling."""
        losses = np.array([part.losses(points[:, axes]) for part, axes in zip(self.parts, self.axes, strict=True)])
        for pool in self.pools:
            losses[self.owners[pool.axes]] += (
                pool.precision / 2 * (points[:, pool.axes].T - points[:, pool.centre]) ** 2
            )
        return losses

    @cached_property
    def own(self) -> Ints:
        """[region, place]: its own axes, and then -1."""
        own = [axes[axes >= self.shared] for axes in self.axes]
        return np.array([np.pad(each, (0, max(map(len, own)) - len(each)), constant_values=-1) for each in own])

    @cached_property
    def owners(self) -> Ints:
        """Each own axis's region."""
        owners = np.zeros(max(self.own.max(initial=0), self.shared) + 1, dtype=np.int64)
        owners[self.own[self.own >= 0]] = np.nonzero(self.own >= 0)[0]
        return owners

    @cached_property
    def projections(self) -> list[Floats]:
        """For each part: [its axis, a shared axis or a place among its own]."""
        eye = np.eye(self.shared + self.own.shape[1])
        return [
            eye[np.where(axes < self.shared, axes, self.shared + np.cumsum(axes >= self.shared) - 1)]
            for axes in self.axes
        ]

    def arrow(self, matrices: Sequence[Floats], pooling: float = 1.0) -> Arrow:
        """The sum of the parts' matrices [batch, axis, axis], and of the pools' Hessian times `pooling`."""
        blocks = np.stack([onto.T @ own @ onto for own, onto in zip(matrices, self.projections, strict=True)], axis=1)
        for pool in self.pools:
            regions, precision = self.owners[pool.axes], pooling * pool.precision
            places = self.shared + (self.own[regions] == pool.axes[:, None]).argmax(axis=1)
            blocks[:, regions, pool.centre, pool.centre] += precision
            blocks[:, regions, places, places] += precision
            blocks[:, regions, pool.centre, places] -= precision
            blocks[:, regions, places, pool.centre] -= precision
        return Arrow(blocks, self.shared, self.own)

    def gradients(self, parts: Sequence[Floats], points: Floats) -> Floats:
        """The sum of the parts' [point, axis], and of the pools'."""
        total = np.zeros_like(points)
        for own, axes in zip(parts, self.axes, strict=True):
            np.add.at(total.T, axes, own.T)
        for pool in self.pools:
            pulls = pool.precision * (points[:, pool.axes] - points[:, [pool.centre]])
            total[:, pool.axes] += pulls
            total[:, pool.centre] -= pulls.sum(axis=1)
        return total

    def sharing_priors(self, balanced_at: Floats | None = None) -> Self:
        """With a shared value's prior divided among its regions, so that it counts once.

        With a point, each prior's centre moves so that it pulls as hard there as it did.
        """
        users, parts = np.bincount(np.concatenate(self.axes)), []
        for part, axes in zip(self.parts, self.axes, strict=True):
            priors, by_column = part.problem.priors, np.ones(len(part.space.quantities))
            by_column[part.space.free_columns] = users[axes]
            counts = by_column[priors.columns]
            scores = 0 if balanced_at is None else priors.scores(balanced_at[None, axes])[0]
            centres = priors.centres - (counts - 1) * scores * priors.deviations
            priors = replace(priors, centres=centres, deviations=priors.deviations * np.sqrt(counts))
            parts.append(ProblemDensity.on(replace(part.problem, priors=priors), part.grid, part.priors.weight))
        return replace(self, parts=tuple(parts))

    def copy(self) -> Self:
        return replace(self, parts=tuple(part.copy() for part in self.parts))

    def finer(self) -> Self:
        return replace(self, parts=tuple(part.finer() for part in self.parts))


class JointDensity(LogDensity):
    def __init__(self, space: Space, terms: Sequence[Term]) -> None:
        super().__init__(space, terms)
        (regions,) = terms
        assert isinstance(regions, Regions)
        self.regions = regions

    def losses(self, points: Floats) -> Floats:
        return self.regions.losses(points)

    def among(self, chosen: Sequence[int]) -> tuple["JointDensity", Ints]:
        """The density of some regions alone, and where its axes are among all."""
        regions = self.regions
        kept = np.unique(np.concatenate([regions.axes[index] for index in chosen]))
        parts, axes = zip(*((regions.parts[i], np.searchsorted(kept, regions.axes[i])) for i in chosen), strict=True)
        space = Space([self.space.free[axis] for axis in kept])
        return JointDensity(space, [Regions(parts, axes, int(np.sum(kept < regions.shared)))]), kept

    def with_regions(self, regions: Regions) -> "JointDensity":
        return JointDensity(self.space, [regions])
