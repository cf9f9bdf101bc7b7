"""A posterior as samplers take it: the likelihood, with its sigmas as values of their own, times the exact priors."""

from collections.abc import Callable, Sequence
from copy import copy
from typing import Self

import numpy as np

from epifit.models.arrays import Floats, Ints
from epifit.models.density.joint import Pool
from epifit.models.density.likelihood import Likelihood
from epifit.models.density.prior_density import PriorDensity
from epifit.models.density.problem import Problem

_DIFFERENCE_STEP = 1e-7
# In the cube. It keeps regions that hardly differ from collapsing onto their centre, where no sampler could follow.
_LEAST_POOLED_SPREAD = 0.01


class RegionPosterior:
    """One dataset's part."""

    def __init__(self, problem: Problem, likelihood: Likelihood, shares: Floats | float = 1.0) -> None:
        self.problem, self.likelihood = problem, likelihood
        self.prior, unknowns, loss = PriorDensity(problem, shares), problem.unknowns, problem.loss
        self._rescorers = {index: noise.rescorer(loss.series[index]) for index, noise in unknowns.sigmas.items()}

    def energies(self, points: Floats) -> Floats:
        unknowns, factors = self.problem.unknowns, self.problem.loss.factors
        losses = self.likelihood.losses_by_series(points[:, : unknowns.space.dimensions])
        energies = self.prior.energies(points)
        sigmas = unknowns.spreads(unknowns.axes.values(points)) if self._rescorers else losses
        with np.errstate(all="ignore"):
            for index, own in enumerate(losses.T):
                rescored = self._rescorers.get(index)
                energies += factors[index] * rescored(own / factors[index], sigmas[:, index]) if rescored else own
        return energies

    def finer(self) -> Self:
        other = copy(self)
        other.likelihood = self.likelihood.finer()
        return other


class PosteriorDensity:
    """Of one region or of several. An energy is its negative logarithm, but for a constant.

    `axes` says where each part's are among all.

    The K regions of a pool are normal around its centre, with a variance whose prior is uniform in its logarithm down
    to a floor F. Integrating that out leaves a density in proportion to (F² + Σ d²)^(-K / 2), for their differences d.
    """

    def __init__(self, parts: Sequence[RegionPosterior], axes: Sequence[Ints], pools: Sequence[Pool] = ()) -> None:
        self.parts, self.axes, self.pools = parts, axes, pools
        self.dimensions = 1 + max(int(own.max(initial=-1)) for own in axes)
        self._terms: list[tuple[Callable[[Floats], Floats], Ints]] = [
            *((part.energies, own) for part, own in zip(parts, axes, strict=True)),
            *((_pooling, np.append(pool.centre, pool.axes)) for pool in pools),
        ]

    @classmethod
    def of(cls, problem: Problem, likelihood: Likelihood) -> Self:
        return cls([RegionPosterior(problem, likelihood)], [np.arange(problem.unknowns.dimensions)])

    @property
    def work(self) -> int:
        """Of one evaluation, as that of a `Likelihood`."""
        return sum(part.likelihood.work for part in self.parts)

    @property
    def gradient_cost(self) -> int:
        """In evaluations."""
        return 1 + max(map(len, self.axes))

    def energies(self, points: Floats) -> Floats:
        energies = sum(term(points.take(own, axis=1)) for term, own in self._terms)
        return np.where(np.isfinite(energies), energies, np.inf)

    def gradients(self, points: Floats) -> tuple[Floats, Floats]:
        """With the energies first. By differences, and each region only along its own axes."""
        energies, gradients = np.zeros(len(points)), np.zeros_like(points)
        for term, own in self._terms:
            steps = np.where(points[:, own] > 0.5, -_DIFFERENCE_STEP, _DIFFERENCE_STEP)
            around = points[:, None, own] + steps[:, None] * np.eye(len(own) + 1, len(own), -1)
            table = term(np.ascontiguousarray(around.reshape(-1, len(own)))).reshape(len(points), -1)
            energies += table[:, 0]
            with np.errstate(all="ignore"):
                np.add.at(gradients.T, own, np.nan_to_num((table[:, 1:] - table[:, :1]) / steps, posinf=0, neginf=0).T)
        return np.where(np.isfinite(energies), energies, np.inf), gradients

    def finer(self) -> Self:
        return type(self)([part.finer() for part in self.parts], self.axes, self.pools)


def _pooling(points: Floats) -> Floats:
    """The centre comes first."""
    squares = np.sum((points[:, 1:] - points[:, :1]) ** 2, axis=1)
    energies: Floats = (points.shape[1] - 1) / 2 * np.log(_LEAST_POOLED_SPREAD**2 + squares)
    return energies
