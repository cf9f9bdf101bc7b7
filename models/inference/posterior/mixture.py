"""A mixture of Student's t distributions that resembles a cloud of points, so as to propose more like them.

Its components are fitted as normal ones, by expectation-maximization from centres that are chosen far apart. They are
then given heavy tails, and none is left with too small a weight, so that whatever the cloud missed is still proposed.

Each point is expanded once into the products of its coordinates. Every component's moments, and every distance from a
component, are then one matrix product.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from epifit.models.arrays import Floats, Ints

_FREEDOM, _EVEN_SHARE = 7, 0.15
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

    def places(self, points: Floats) -> Floats:
        """[axis, point]"""
        return self._inverse @ points.T - (self._inverse @ self.centre)[:, None]

    def points(self, places: Floats) -> Floats:
        return places.T @ self.root.T + self.centre


@cache
def _pairs(size: int) -> tuple[Ints, ...]:
    return np.triu_indices(size + 1)


def products(places: Floats) -> Floats:
    """[product, point]: of each two among 1 and the coordinates. So it begins with those themselves."""
    (first, second), extended = _pairs(len(places)), np.ones((len(places) + 1, places.shape[1]))
    extended[1:] = places
    return np.asarray(extended[first] * extended[second])


@dataclass(frozen=True)
class Mixture:
    frame: Frame
    weights: Floats
    centres: Floats  # [component, axis], in the frame
    roots: Floats  # [component, axis, axis]: the lower Cholesky factors of their scales

    @classmethod
    def single(cls, frame: Frame) -> Self:
        return cls(frame, np.ones(1), np.zeros((1, len(frame.root))), np.eye(len(frame.root))[None])

    @classmethod
    def fitted(cls, points: Floats, most: int, rng: np.random.Generator, rounds: int = 8) -> Self:
        size, mixture = points.shape[1], cls.single(frame := Frame.around(points))
        if (count := min(most, len(np.unique(points[:, 0])) // (_POINTS_A_DIMENSION * size))) < 2:
            return mixture
        expanded = products(frame.places(points))
        shares = _seeded(expanded[1 : size + 1], count, rng)
        for _ in range(rounds):
            sums = shares @ expanded.T
            mixture = cls._of(frame, sums[sums[:, 0] > size + 1])
            shares = mixture._log_scales - mixture._forms / 2 @ expanded
            shares -= shares.max(axis=0)
            np.exp(np.maximum(shares, -50, out=shares), out=shares)
            shares /= shares.sum(axis=0)
        weights = (1 - _EVEN_SHARE) * mixture.weights + _EVEN_SHARE / len(mixture.weights)
        return cls(frame, weights, mixture.centres, mixture.roots)

    @classmethod
    def _of(cls, frame: Frame, sums: Floats) -> Self:
        """From each component's sums of the `products`."""
        size, counts = len(frame.root), sums[:, 0]
        (first, second), moments = _pairs(size), np.empty((len(sums), size + 1, size + 1))
        moments[:, first, second] = moments[:, second, first] = sums / counts[:, None]
        centres, weights = moments[:, 0, 1:], counts / counts.sum()
        covariances = moments[:, 1:, 1:] - centres[:, :, None] * centres[:, None]
        # One point's worth of the usual shape keeps a small component from going flat.
        usual = (weights @ covariances.reshape(len(sums), -1)).reshape(size, size)
        return cls(
            frame,
            weights,
            centres,
            np.linalg.cholesky(covariances + usual / counts[:, None, None] + 1e-11 * np.eye(size)),
        )

    def drawn(self, count: int, rng: np.random.Generator) -> Floats:
        places = rng.standard_normal((self.centres.shape[1], count)) * np.sqrt(
            _FREEDOM / rng.chisquare(_FREEDOM, count)
        )
        ends = np.append(0, rng.multinomial(count, self.weights).cumsum())
        for centre, root, first, last in zip(self.centres, self.roots, ends, ends[1:], strict=False):
            places[:, first:last] = centre[:, None] + root @ places[:, first:last]
        return self.frame.points(places).take(rng.permutation(count), axis=0)

    def log_densities(self, points: Floats) -> Floats:
        """But for a constant that depends only on the dimensions."""
        logs = self._log_scales - (_FREEDOM + points.shape[1]) / 2 * np.log(
            np.abs(self._distances(points) / _FREEDOM + 1)
        )
        highest = logs.max(axis=0)
        return np.asarray(highest + np.log(np.exp(logs - highest).sum(axis=0)))

    def owners(self, points: Floats) -> Ints:
        return np.asarray((self._log_scales - self._distances(points) / 2).argmax(axis=0))

    @cached_property
    def _log_scales(self) -> Floats:
        widths = np.diagonal(self.roots, 0, 1, 2) * self.frame.root.diagonal()
        return np.asarray(np.log(self.weights) - np.log(widths).sum(axis=1))[:, None]

    @cached_property
    def _forms(self) -> Floats:
        """[component, product]: the coefficients of each one's squared distance."""
        inverses, (first, second) = np.linalg.inv(self.roots), _pairs(self.centres.shape[1])
        maps = np.concatenate([-inverses @ self.centres[:, :, None], inverses], axis=2)
        return np.asarray((maps.swapaxes(1, 2) @ maps)[:, first, second] * (2 - (first == second)))

    def _distances(self, points: Floats) -> Floats:
        return self._forms @ products(self.frame.places(points))


def _seeded(places: Floats, count: int, rng: np.random.Generator) -> Floats:
    """[centre, point]: 1 for each point's nearest. A centre is the likelier the further it is from those before."""
    distances, nearest = np.empty((count, places.shape[1])), np.full(places.shape[1], 1e30)
    for row in distances:
        sums = (nearest + 1e-12).cumsum()
        row[:] = np.sum((places - places[:, [np.searchsorted(sums[:-1], rng.random() * sums[-1])]]) ** 2, axis=0)
        nearest = np.minimum(nearest, row)
    return np.asarray(distances == nearest, dtype=np.float64)
