"""A change of variables that takes the bend out of a curved ridge, and keeps every volume as it is.

A cloud's principal axes are divided into wide and thin ones. Where it lies along the thin ones is regressed on the
squares and products of where it lies along the wide ones, and that part is taken away. The wide places do not change,
so adding it again is the exact inverse. The number of wide axes is chosen by the volume saved on points left out.
"""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from epifit.models.arrays import Floats, Ints

_LEAST_GAIN, _POINTS_A_TERM = 0.15, 12


@dataclass(frozen=True)
class Straightening:
    centre: Floats
    onto_wide: Floats  # [axis, wide axis]
    reach: Floats  # [low or high, wide axis]: beyond the cloud, the bend goes no further
    bends: Floats  # [product, axis]

    @classmethod
    def fitted(cls, points: Floats) -> Self:
        """The points are in the order of their chains, so that its two halves are independent."""
        size = points.shape[1]
        best, most = cls(points[0], np.empty((size, 0)), np.empty((2, 0)), np.empty((0, size))), _LEAST_GAIN
        if size < 2 or len(points) < 6 * _POINTS_A_TERM:
            return best
        # NumPy is several times quicker along long rows than short ones, so here all is [axis, point].
        rows = np.ascontiguousarray(points.T)
        centre, scales = rows.mean(axis=1), rows.std(axis=1) + 1e-12
        standard = (rows - centre[:, None]) / scales[:, None]
        axes = np.linalg.eigh(standard @ standard.T)[1][:, ::-1]
        places, half = axes.T @ standard, len(points) // 2
        for count in (count for count in (1, 2, 3, 4, 6, 8, 10, 12) if count < size):
            wide, thin, (first, second) = places[:count], places[count:], _pairs(count)
            terms = np.vstack([wide[first] * wide[second], wide, np.ones(len(points))])
            if half < _POINTS_A_TERM * len(terms):
                break
            left = thin[:, half:] - _regressed(terms[:, :half], thin[:, :half]).T @ terms[:, half:]
            if (gain := (_log_volume(thin[:, half:]) - _log_volume(left))) > most:
                bends = _regressed(terms, thin)[: len(first)] @ axes[:, count:].T * scales
                reach = np.array([wide.min(axis=1), wide.max(axis=1)]) * 1.3
                best, most = cls(centre, axes[:, :count] / scales[:, None], reach, bends), gain
        return best

    def bend(self, points: Floats) -> Floats | float:
        """To be taken from points, or added to straightened ones."""
        if not len(self.bends):
            return 0.0
        wide = np.minimum(np.maximum((points - self.centre) @ self.onto_wide, self.reach[0]), self.reach[1])
        first, second = _pairs(wide.shape[1])
        return np.asarray((wide[:, first] * wide[:, second]) @ self.bends)


@cache
def _pairs(count: int) -> tuple[Ints, ...]:
    return np.triu_indices(count)


def _regressed(terms: Floats, values: Floats) -> Floats:
    products = terms @ terms.T
    return np.asarray(np.linalg.solve(products + np.diag(1e-9 * np.diag(products) + 1e-12), terms @ values.T))


def _log_volume(rows: Floats) -> float:
    offsets = rows - rows.mean(axis=1, keepdims=True)
    return float(np.linalg.slogdet(offsets @ offsets.T + 1e-20 * np.eye(len(rows)))[1]) / 2
