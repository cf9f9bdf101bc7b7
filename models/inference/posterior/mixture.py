"""A mixture of Student's t distributions that resembles a cloud of points, so as to propose more like them.

Its components are fitted as normal ones, by expectation-maximization from centres that are chosen far apart. They are
then given heavy tails, and none is left with too small a weight, so that whatever the cloud missed is still proposed.

Each point is expanded once into the products of its coordinates. Every component's moments, and every distance from a
component, are then one matrix product.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from epifit.models.arrays import Floats, Ints
from epifit.models.inference.posterior.mixture_kernels import (
    Components,
    components_of,
    drawn_from,
    first_shares,
    log_densities_of,
    products_of,
    to_shares,
)
from epifit.models.kernels.random_draws import seed_from

_EVEN_SHARE = 0.15
# A component counts on this many points for each dimension.
_POINTS_A_DIMENSION = 12


@dataclass(frozen=True)
class Frame:
    """Coordinates in which a cloud has the mean 0 and the covariance 1, and so keeps its digits."""

    centre: Floats
    root: Floats  # the lower Cholesky factor of its covariance

    @classmethod
    def of(cls, centre: Floats, covariance: ArrayLike) -> Self:
        matrix = np.atleast_2d(np.asarray(covariance, dtype=np.float64))
        matrix = matrix + np.diag(1e-10 * np.diag(matrix) + 1e-18)
        return cls(centre, np.asarray(np.linalg.cholesky(matrix), dtype=np.float64))

    @classmethod
    def around(cls, points: Floats) -> Self:
        offsets = points - (centre := np.ones(len(points)) @ points / len(points))
        return cls.of(centre, offsets.T @ offsets / len(points))

    @cached_property
    def _inverse(self) -> Floats:
        return np.asarray(np.linalg.inv(self.root), dtype=np.float64)

    def products(self, points: Floats) -> Floats:
        """[product, point]: of each two among 1 and their coordinates here. So it begins with those themselves."""
        return products_of(np.ascontiguousarray(points), self.centre, self._inverse)

    def places(self, points: Floats) -> Floats:
        """[axis, point]"""
        return self.products(points)[1 : len(self.root) + 1]

    def points(self, places: Floats) -> Floats:
        return places.T @ self.root.T + self.centre


class Mixture:
    def __init__(self, frame: Frame, components: Components) -> None:
        """The components are in the frame."""
        self._frame, self._forms, counts = frame, components.forms, components.counts
        self._weights = (1 - _EVEN_SHARE) / counts.sum() * counts + _EVEN_SHARE / len(counts)
        self._centres, self._roots = frame.points(components.centres.T), frame.root @ components.roots
        self._log_scales = components.log_scales + np.log(self._weights / counts) - np.log(frame.root.diagonal()).sum()

    @classmethod
    def single(cls, frame: Frame) -> Self:
        size = len(frame.root)
        squares = np.diag([0.0] + [1.0] * size)[np.triu_indices(size + 1)]
        return cls(frame, Components(np.ones(1), np.zeros((1, size)), np.eye(size)[None], squares[None], np.zeros(1)))

    @classmethod
    def fitted(cls, points: Floats, most: int, rng: np.random.Generator, rounds: int = 8) -> Self:
        size, frame = points.shape[1], Frame.around(points)
        distinct = 1 + int(np.count_nonzero(np.diff(np.sort(points[:, 0]))))
        if (count := min(most, distinct // (_POINTS_A_DIMENSION * size))) < 2:
            return cls.single(frame)
        products = frame.products(points)
        components = components_of(first_shares(products[1 : size + 1], rng.random(count)) @ products.T, size)
        for _ in range(rounds - 1):
            to_shares(shares := components.forms @ products, components.log_scales)
            components = components_of(shares @ products.T, size)
        return cls(frame, components)

    def drawn(self, count: int, rng: np.random.Generator) -> Floats:
        return drawn_from(self._weights, self._centres, self._roots, count, seed_from(rng))

    def log_densities(self, points: Floats) -> Floats:
        """But for a constant that depends only on the dimensions."""
        return log_densities_of(self._forms @ self._frame.products(points), self._log_scales, points.shape[1])

    def owners(self, points: Floats) -> Ints:
        return to_shares(self._forms @ self._frame.products(points), self._log_scales)
