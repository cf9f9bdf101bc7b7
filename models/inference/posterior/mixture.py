"""A mixture of Student's t distributions that resembles a cloud of points, so as to propose more like them.

Its components are fitted as normal ones, by expectation-maximization from centres that are chosen far apart. They are
then given heavy tails, and none is left with too small a weight, so that whatever the cloud missed is still proposed.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from epifit.models.arrays import Floats, Ints

_FREEDOM, _ROUNDS, _EVEN_SHARE = 7, 12, 0.15
# A component counts on this many points for each dimension.
_POINTS_A_DIMENSION = 12


@dataclass(frozen=True)
class Mixture:
    weights: Floats
    centres: Floats  # [component, axis]
    roots: Floats  # [component, axis, axis]: the lower Cholesky factors of their scales

    @classmethod
    def fitted(cls, points: Floats, most: int, rng: np.random.Generator) -> Self:
        size = points.shape[1]
        mixture = whole = cls._of(points, np.ones((1, len(points))))
        count = min(most, len(np.unique(points[:, 0])) // (_POINTS_A_DIMENSION * size))
        if count < 2:
            return whole
        shares = _seeded(whole._whitened(points)[0], count, rng)
        for _ in range(_ROUNDS):
            mixture = cls._of(points, shares[shares.sum(axis=1) > size + 1])
            logs = mixture._log_scales - mixture._distances(points) / 2
            shares = np.exp(logs - logs.max(axis=0))
            shares /= shares.sum(axis=0)
        weights = (1 - _EVEN_SHARE) * mixture.weights + _EVEN_SHARE / len(mixture.weights)
        return cls(weights, mixture.centres, mixture.roots)

    @classmethod
    def _of(cls, points: Floats, shares: Floats) -> Self:
        """`shares` is [component, point]."""
        sums = shares.sum(axis=1)
        centres = shares @ points / sums[:, None]
        offsets = points - centres[:, None]
        covariances = (offsets * shares[:, :, None]).swapaxes(1, 2) @ offsets / sums[:, None, None]
        # One point's worth of the usual shape keeps a small component from going flat.
        covariances += np.tensordot(sums / sums.sum(), covariances, 1) / sums[:, None, None]
        covariances += np.eye(points.shape[1]) * (1e-10 * covariances + 1e-18)
        return cls(sums / sums.sum(), centres, np.linalg.cholesky(covariances))

    def drawn(self, count: int, rng: np.random.Generator) -> Floats:
        chosen = np.searchsorted(self.weights.cumsum()[:-1], rng.random(count))
        shocks = rng.standard_normal((count, self.centres.shape[1]))
        shocks *= np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (count, 1)))
        points: Floats = self.centres[chosen] + np.einsum("nij,nj->ni", self.roots[chosen], shocks)
        return points

    def log_densities(self, points: Floats) -> Floats:
        """But for a constant that depends only on the dimensions."""
        logs = self._log_scales - (_FREEDOM + points.shape[1]) / 2 * np.log1p(self._distances(points) / _FREEDOM)
        highest = logs.max(axis=0)
        return np.asarray(highest + np.log(np.exp(logs - highest).sum(axis=0)))

    def owners(self, points: Floats) -> Ints:
        return np.asarray((self._log_scales - self._distances(points) / 2).argmax(axis=0))

    @cached_property
    def _log_scales(self) -> Floats:
        return np.asarray(np.log(self.weights) - np.log(np.diagonal(self.roots, 0, 1, 2)).sum(axis=1))[:, None]

    @cached_property
    def _whitening(self) -> Floats:
        return np.ascontiguousarray(np.linalg.inv(self.roots).swapaxes(1, 2), dtype=np.float64)

    def _whitened(self, points: Floats) -> Floats:
        return (points - self.centres[:, None]) @ self._whitening

    def _distances(self, points: Floats) -> Floats:
        """Squared, as [component, point]."""
        whitened = self._whitened(points)
        return np.asarray(np.einsum("kni,kni->kn", whitened, whitened))


def _seeded(points: Floats, count: int, rng: np.random.Generator) -> Floats:
    """[centre, point]: 1 for each point's nearest. A centre is the likelier the further it is from those before."""
    distances = [np.sum((points - points[rng.integers(len(points))]) ** 2, axis=1)]
    for _ in range(count - 1):
        nearest = np.min(distances, axis=0) + 1e-12
        distances.append(np.sum((points - points[rng.choice(len(points), p=nearest / nearest.sum())]) ** 2, axis=1))
    return np.asarray(np.argmin(distances, axis=0) == np.arange(count)[:, None], dtype=np.float64)
