"""Gauss-Newton where each residual depends on a few values close in time, so that the cost is linear in the days.

The Hessian H = J' W J is a band. With its Cholesky factor L, the entries of C = H⁻¹ within that band follow from the
last row backwards, by Takahashi's equations:

    C[i, j] = (δ_ij / L[i, i] - Σ_(k > i) L[k, i] C[k, j]) / L[i, i],    j >= i

They are all that the variance of any residual needs.

Source: Rue and Martino (2007), doi:10.1016/j.jspi.2006.07.016, as cited in the documentation of sparseinv.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded, solve_banded
from scipy.linalg.lapack import dtbtrs

from epifit.models.arrays import Floats, Ints
from epifit.models.kernels.compiling import kernel, summing

# Keeps a value that nothing informs finite.
_LEAST_PRECISION = 1e-6


class Residuals(NamedTuple):
    """Functions u of the values, each with a loss of its own."""

    columns: Ints  # [residual, entry]: the values on which each depends
    jacobian: Floats  # the same shape
    pulls: Floats  # the loss's derivative in u
    weights: Floats  # its second derivative
    loss: float

    @classmethod
    def normal(cls, columns: Ints, jacobian: Floats, errors: Floats, weights: Floats) -> "Residuals":
        return cls(columns, jacobian, weights * errors, weights, float(weights @ errors**2) / 2)

    def gradient(self, size: int) -> Floats:
        pulls = np.bincount(self.columns.ravel(), (self.jacobian * self.pulls[:, None]).ravel(), size)
        return np.asarray(pulls, dtype=np.float64)


class Quadratic:
    """A loss near one point: the normal approximation, if that point is its minimum."""

    def __init__(self, size: int, terms: Iterable[Residuals]) -> None:
        terms = [term for term in terms if len(term.pulls)]
        width = 1 + max(int(np.ptp(term.columns, axis=1).max()) for term in terms)
        band, self.gradient = np.zeros((size, width)), np.zeros(size)
        for term in terms:
            _add_products(term.columns, term.jacobian, term.pulls, term.weights, band, self.gradient)
        band[:, 0] = band[:, 0] * (1 + 1e-10) + _LEAST_PRECISION
        self._factor = cholesky_banded(band.T, lower=True, overwrite_ab=True, check_finite=False)

    @cached_property
    def step(self) -> Floats:
        """To its minimum."""
        step: Floats = -cho_solve_banded((self._factor, True), self.gradient, check_finite=False)
        return step

    @property
    def log_determinant(self) -> float:
        """Of its Hessian."""
        return float(2 * np.log(self._factor[0]).sum())

    def response(self, term: Residuals) -> Floats:
        """How its minimum moves, if this term's pulls are added."""
        moves: Floats = -cho_solve_banded((self._factor, True), term.gradient(len(self.gradient)), check_finite=False)
        return moves

    def offsets(self, shocks: Floats) -> Floats:
        """From standard normal shocks [draw, value] to draws about the mean."""
        return np.asarray(dtbtrs(self._factor, shocks.T, uplo="L", trans="T")[0].T, dtype=np.float64)

    def in_shocks(self, gradients: Floats) -> Floats:
        """From gradients in the values to those in the shocks."""
        return np.asarray(dtbtrs(self._factor, gradients.T, uplo="L")[0].T, dtype=np.float64)

    @cached_property
    def _covariances(self) -> Floats:
        return _band_of_inverse(np.ascontiguousarray(self._factor.T))

    def variances(self, columns: Ints, jacobian: Floats) -> Floats:
        """Of linear functions of values that lie within the band."""
        return _variances(self._covariances, columns, jacobian)

    def last_offsets(self, count: int, shocks: Floats) -> Floats:
        """Draws of the last `count` values about their means, as [value, draw], from standard normal shocks."""
        lower = self._factor[:count, -count:]
        upper = np.array([np.roll(diagonal, index) for index, diagonal in enumerate(lower)])[::-1]
        return np.asarray(solve_banded((0, len(upper) - 1), upper, shocks, check_finite=False), dtype=np.float64)


@kernel
def _add_products(
    columns: Ints, jacobian: Floats, pulls: Floats, weights: Floats, band: Floats, gradient: Floats
) -> None:
    """band[i, d] is H[i + d, i]."""
    line = np.empty(band.shape[1])
    for row in range(len(pulls)):
        first, count = _spread(columns[row], jacobian[row], line)
        for i in range(count):
            if line[i] != 0:
                gradient[first + i] += pulls[row] * line[i]
                scaled, own, rest = weights[row] * line[i], band[first + i], line[i:count]
                for d in range(len(rest)):
                    own[d] += scaled * rest[d]


@kernel
def _variances(covariances: Floats, columns: Ints, jacobian: Floats) -> Floats:
    line, variances = np.empty(covariances.shape[1]), np.zeros(len(columns))
    for row in range(len(columns)):
        first, count = _spread(columns[row], jacobian[row], line)
        for i in range(count):
            if line[i] != 0:
                own = covariances[first + i]
                variances[row] += line[i] * (2 * _dot(line[i:count], own) - line[i] * own[0])
    return variances


@kernel
def _band_of_inverse(factor: Floats) -> Floats:
    """Both are laid out as the band is."""
    size, width = factor.shape
    inverse = np.zeros((size, width))
    for i in range(size - 1, -1, -1):
        count = min(width, size - i)
        own, column = inverse[i], factor[i]
        for k in range(1, count):
            later, rest, sums = inverse[i + k], column[k:count], own[k:count]
            own[k] += _dot(rest, later) - rest[0] * later[0]
            for d in range(len(sums)):
                sums[d] += column[k] * later[d]
        for k in range(1, count):
            own[k] /= -column[0]
        own[0] = (1 / column[0] - _dot(column[1:count], own[1:])) / column[0]
    return inverse


@summing
def _spread(columns: Ints, entries: Floats, line: Floats) -> tuple[int, int]:
    """Lay the entries out in `line`, from the first of their columns on. Returns that column, and the length."""
    first = last = columns[0]
    for column in columns:
        first, last = min(first, column), max(last, column)
    for i in range(last - first + 1):
        line[i] = 0.0
    for i in range(len(columns)):
        line[columns[i] - first] += entries[i]
    return first, last - first + 1


@summing
def _dot(shorter: Floats, other: Floats) -> float:
    total = 0.0
    for i in range(len(shorter)):
        total += shorter[i] * other[i]
    return total
