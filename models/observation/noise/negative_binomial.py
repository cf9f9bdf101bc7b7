"""Negative-binomial counts, whose variance is m + m² / k for the mean m and the dispersion k.

A report y adds (y + k) log(m + k) - y log(m) - k log(k) + log Γ(k) - log Γ(y + k) + log(y!) to the negative
log-likelihood. The terms without m depend on k alone, and smoothly, so each series has them as a Chebyshev expansion
in log(k).

The first derivative in m is (m - y) / (m + m² / k), and the expected second is 1 / (m + m² / k). Those in log(k) come
from central differences. A report need not be a whole number.

Source: the form with `mu` = m and `size` = k in R's documentation of `NegBinomial`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import gammaln

from epifit.models.arrays import Floats, Ints, column_sums
from epifit.models.data.observations import Observations
from epifit.models.kernels.arithmetic import greater, log_of_positive, split_ratio, twice_artanh
from epifit.models.kernels.compiling import inlined, kernel, summing
from epifit.models.kernels.lanes import LANES, padded
from epifit.models.observation.noise.family import (
    DISPERSION,
    FREE,
    SCRATCH,
    SMALLEST_MEAN,
    SUM,
    NoiseFamily,
    Past,
    Sampler,
    log_chance_of_none,
    place_of,
)
from epifit.models.observation.noise.overdispersion import HIGHEST_DISPERSION, LOWEST_DISPERSION, reported_counts
from epifit.models.observation.noise.poisson import log_factorials, saturated_loss

_LOG_MIDDLE = math.log(LOWEST_DISPERSION * HIGHEST_DISPERSION) / 2
_LOG_RADIUS = math.log(HIGHEST_DISPERSION / LOWEST_DISPERSION) / 2
_DISPERSION_STEP = 1e-3
# So many factors below 1e19 multiply without overflow.
_FACTORS_PER_LOG = 16
_PRODUCT, _PENDING, _POSITION, _LATER, _LATEST = (FREE + slot * LANES for slot in range(5))
_NODES = chebyshev.chebpts1(64)

# From values at the nodes to Chebyshev coefficients, by the polynomials' orthogonality there.
_INTERPOLATION = chebyshev.chebvander(_NODES, len(_NODES) - 1) * np.append(1, [2] * (len(_NODES) - 1)) / len(_NODES)


@kernel
def _score(
    rows: Ints, since: Ints, reported: Floats, constants: Floats, block: Floats, output: int, w: Floats, count: int
) -> None:
    lanes, own, last = padded(count), np.uint64(output), len(reported) - 1
    for j in range(lanes):
        w[SUM + j], w[_PRODUCT + j], w[_PENDING + j] = 0.0, 1.0, 0.0
    for point in range(last + 1):
        y, (row, earlier, is_rise) = reported[point], place_of(rows, since, point)
        # y log(1 + k / mean) + k log(1 + mean / k), the second as the log of a product. The first is finished
        # with the next point, so that the processor need not wait for its division.
        y_before = reported[max(point - 1, 0)]
        for j in range(lanes):
            mean = greater(block[row, own, j] - is_rise * block[earlier, own, j], SMALLEST_MEAN)
            widened = mean + w[DISPERSION + j]
            finished = w[SUM + j] + y_before * twice_artanh(w[_PENDING + j])
            twos, w[_PENDING + j] = split_ratio(widened, mean)
            w[SUM + j] = finished + y * math.log(2) * twos
            w[_PRODUCT + j] *= widened
        if (last - point) % _FACTORS_PER_LOG == 0:
            for j in range(lanes):
                # Zero times the product carries a diverged candidate's NaN or infinity past the log.
                product = w[_PRODUCT + j]
                w[SUM + j] += w[DISPERSION + j] * log_of_positive(product) + 0.0 * product
                w[_PRODUCT + j] = 1.0
    y = reported[last]
    for j in range(lanes):
        w[SUM + j] += y * twice_artanh(w[_PENDING + j])
    _add_chebyshev(constants, w, lanes)


@kernel
def _derivatives(
    means: Floats,
    reported: Floats,
    constants: Floats,
    dispersion: float,
    factor: float,
    curvatures: Floats,
    residuals: Floats,
    in_dispersion: Floats,
) -> None:
    overdispersion = 1 / dispersion
    for point in range(len(reported)):
        mean = greater(means[point], SMALLEST_MEAN)
        curvatures[point] = factor / (mean + overdispersion * mean * mean)
        residuals[point] = means[point] - reported[point]

    w = np.empty(SCRATCH)
    for j in range(3):
        w[DISPERSION + j] = dispersion * math.exp((j - 1) * _DISPERSION_STEP * 2 * _LOG_RADIUS)
        w[SUM + j] = _widened_logs(means, reported, w[DISPERSION + j])
    _add_chebyshev(constants, w, 3)
    below, at, above = w[SUM], w[SUM + 1], w[SUM + 2]
    in_dispersion[0] = (above - below) / (2 * _DISPERSION_STEP)
    in_dispersion[1] = (above - 2 * at + below) / _DISPERSION_STEP**2


@summing
def _widened_logs(means: Floats, reported: Floats, dispersion: float) -> float:
    total = 0.0
    for point in range(len(means)):
        total += (reported[point] + dispersion) * log_of_positive(greater(means[point], SMALLEST_MEAN) + dispersion)
    return total


@inlined
def _add_chebyshev(coefficients: Floats, w: Floats, lanes: int) -> None:
    """Add to each lane's sum the expansion in the logarithm of its dispersion, by Clenshaw's recurrence."""
    for j in range(lanes):
        w[_POSITION + j] = 2 * (log_of_positive(w[DISPERSION + j]) - _LOG_MIDDLE) / _LOG_RADIUS
        w[_LATER + j] = w[_LATEST + j] = 0.0
    for degree in range(len(coefficients) - 1, 0, -1):
        coefficient = coefficients[degree]
        for j in range(lanes):
            later = w[_LATER + j]
            w[_LATER + j], w[_LATEST + j] = coefficient - w[_LATEST + j] + w[_POSITION + j] * later, later
    for j in range(lanes):
        w[SUM + j] += coefficients[0] + w[_POSITION + j] / 2 * w[_LATER + j] - w[_LATEST + j]


@kernel
def _pointwise(reported: float, size: float, means: Floats, spreads: Floats, out: Floats) -> None:
    constants, of_none, factorial = np.empty(len(out)), log_chance_of_none(reported), math.lgamma(reported + 1)
    # A filter's particles share their dispersion, and a posterior's draws do not.
    is_shared = True
    for j in range(len(out)):
        is_shared &= spreads[j] == spreads[0]
    for j in range(min(len(out), 1) if is_shared else len(out)):
        k = spreads[j]
        constants[j] = _log_gamma(reported + k) - _log_gamma(k) + k * log_of_positive(k) - factorial
    if is_shared and len(out):
        constants[:] = constants[0]
    for j in range(len(out)):
        mean, k = means[j], spreads[j]
        usual = constants[j] + reported * log_of_positive(mean) - (reported + k) * log_of_positive(mean + k)
        out[j] += of_none if mean <= 0 else usual + 0.0 * mean


@inlined
def _log_gamma(x: float) -> float:
    """But for a constant, to eleven decimals: Stirling's series at x + 8, less the logs of the 8 factors between."""
    z, ends = x + 8, x * (x + 7)
    square = 1 / (z * z)
    series = (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square * (1 / 1680)))) / z
    return (z - 0.5) * log_of_positive(z) - z + series - log_of_positive(ends * (ends + 6) * (ends + 10) * (ends + 12))


@kernel
def _score_given(
    rows: Ints, since: Ints, reported: Floats, constants: Floats, block: Floats, output: int, w: Floats, count: int
) -> None:
    for j in range(LANES):
        w[DISPERSION + j] = constants[0]
    _score(rows, since, reported, constants[1:], block, output, w, count)


@kernel
def _derivatives_given(
    means: Floats,
    reported: Floats,
    constants: Floats,
    dispersion: float,
    factor: float,
    curvatures: Floats,
    residuals: Floats,
    in_dispersion: Floats,
) -> None:
    _derivatives(means, reported, constants[1:], constants[0], factor, curvatures, residuals, in_dispersion)


class NegativeBinomial(NoiseFamily):
    name = "negbin"
    summary = "that of negative-binomial counts, with a dispersion fitted for each series"
    dispersion_bounds: ClassVar[tuple[float, float] | None] = (LOWEST_DISPERSION, HIGHEST_DISPERSION)
    score, derivatives, pointwise = staticmethod(_score), staticmethod(_derivatives), staticmethod(_pointwise)

    def constants(self, series: Sequence[Observations]) -> Floats:
        k = np.exp(_LOG_MIDDLE + _LOG_RADIUS * _NODES)
        terms = [
            column_sums(gammaln(k) - k * np.log(k) - gammaln(y[:, None] + k)) + log_factorials(y)
            for y in (each.values for each in series)
        ]
        coefficients: Floats = np.array(terms) @ _INTERPOLATION
        return coefficients

    def least_loss(self, reports: Observations) -> float:
        return saturated_loss(reports.values)

    def variances(self, reports: Observations, means: Floats, spread: float | Floats | None) -> Floats:
        return np.maximum(means, 1e-9) * (1 + np.maximum(means, 0) / (self.fixed_spread if spread is None else spread))

    def drawn(self, sizes: Floats, means: Floats, spreads: Floats, rng: np.random.Generator) -> Floats:
        return reported_counts(means, spreads, 1.0, rng)


@dataclass(frozen=True, eq=False)
class GivenDispersion(NegativeBinomial):
    dispersion_bounds: ClassVar[None] = None
    score, derivatives = staticmethod(_score_given), staticmethod(_derivatives_given)

    dispersion: float

    @property
    def fixed_spread(self) -> float:
        return self.dispersion

    def constants(self, series: Sequence[Observations]) -> Floats:
        return np.insert(super().constants(series), 0, self.dispersion, axis=1)

    def predictive(self, past: Past) -> Sampler:
        return super().predictive(past._replace(spreads=np.array([[self.dispersion]])))
