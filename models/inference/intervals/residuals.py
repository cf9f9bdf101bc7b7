"""The residual model of each series: its reports' variance about the fit, and their autocorrelation.

The errors are taken as first-order autoregressive, AR(1), with standard deviations s and the correlation r:

    cov(e_i, e_j) = s_i s_j r^|i - j|

So n reports are worth n (1 - r) / (1 + r) independent ones. For a mean m, a negative binomial gives s² = m + m² / k.
Under other losses, Poisson included, s² has the shape m + c m² in count units, with c estimated by moments, and is
scaled to the squared errors nearby. For N reports in all and p fitted values, s² is then raised by N / (N - p).
Normal, lognormal and binomial reports have their family's own variance, raised where the errors nearby are larger.

Let A be the sum of the standardized errors' autocorrelations, up to the first that is below 1 / sqrt(n). Then r is the
larger of A / (1 + A) and the autocorrelation at lag one, kept from 0 to 0.97. These estimators are epifit's own.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_banded

from epifit.models.arrays import Floats
from epifit.models.data.observations import LEVEL
from epifit.models.density.problem_density import ProblemDensity
from epifit.models.observation.noise.family import NoiseFamily

_MOST_CORRELATION = 0.97
_SMALLEST_MEAN = 0.25
_NARROWEST_WINDOW = 7
# However exact the reports, no interval may be narrower than the solver's own error allows.
_SOLVER_ERROR = 1e-5


@dataclass(frozen=True)
class ResidualModel:
    """Of a series' errors. A running total sums its errors, so there these are the errors of its rises."""

    is_running: bool
    means: Floats
    deviations: Floats
    correlation: float
    noise: NoiseFamily

    @property
    def independent_points(self) -> float:
        return len(self.means) * (1 - self.correlation) / (1 + self.correlation)

    def variance_of(self, weights: Floats) -> Floats:
        """The covariance of the sums weights[sum, point] @ reports."""
        if self.is_running:
            weights = np.cumsum(weights[:, :0:-1], axis=1)[:, ::-1]
        scaled = weights * self.deviations
        across = self._carried(scaled.T).T @ scaled.T
        covariance: Floats = across + across.T - scaled @ scaled.T
        return covariance

    def resampled(self, first_report: float, rng: np.random.Generator) -> Floats:
        """Other reports with the same means, variances and correlation."""
        shocks = rng.standard_normal(len(self.means))
        shocks[1:] *= np.sqrt(1 - self.correlation**2)
        values = self.noise.reports_at(self.means, self.deviations, self._carried(shocks))
        return np.append(first_report, values).cumsum() if self.is_running else values

    def _carried(self, shocks: Floats) -> Floats:
        """Each row plus the correlation times the result of the row before."""
        bands = np.array([np.ones(len(shocks)), np.full(len(shocks), -self.correlation)])
        return np.asarray(solve_banded((1, 0), bands, shocks, check_finite=False), dtype=np.float64)


def residual_models(density: ProblemDensity, best: Floats, fitted: float | None = None) -> list[ResidualModel]:
    """`fitted` is how many values these reports pay for, if not all."""
    problem = density.problem
    loss, dispersions = problem.loss, problem.space.dispersions(best)
    # Fitting takes up some of the variance.
    inflation = len(loss.reported) / max(len(loss.reported) - (fitted or density.space.model_dimensions), 1)
    residuals = []
    every = loss.by_series(density.likelihood.means(best[None])[0])
    for series, noise, means, spread in zip(
        loss.series, loss.noises, every, density.likelihood.spreads(best), strict=True
    ):
        errors, count_unit = noise.errors(series, means), problem.data.count_unit_of(series.name)
        is_running = bool(series.since[0] == LEVEL) and problem.data.is_counted(series.name) and len(means) > 2
        if is_running:
            means, errors = np.diff(means), np.diff(errors)
        level = np.maximum(means, _SMALLEST_MEAN * count_unit)
        variances = None if is_running else noise.variances(series, means, spread)
        if variances is None:
            shape = count_unit * level + level**2 * max(np.sum(errors**2 - count_unit * level) / np.sum(level**2), 0)
            variances = shape * _nearby(errors**2) / _nearby(shape)
        elif series.name not in dispersions:
            # Errors that are larger around the peak than their family allows must not pass for small there.
            squares = _nearby(errors**2 / variances) / _nearby(np.ones(len(errors)))
            variances = variances * np.maximum(squares, 1)
        floor = len(dispersions) * _SMALLEST_MEAN if series.name in dispersions else 0
        standardized = errors / np.sqrt(variances + 1e-12 * level**2 + floor)
        deviations = np.sqrt(inflation * variances + (_SOLVER_ERROR * means) ** 2)
        residuals.append(ResidualModel(is_running, means, deviations, correlation_of(standardized), noise))
    return residuals


def correlation_of(errors: Floats) -> float:
    """The lag-one correlation of a chain that loses as much information as these errors do."""
    power = np.abs(np.fft.rfft(errors, 2 * len(errors))) ** 2
    covariances = np.fft.irfft(power)[: max(len(errors) // 4, 2)]
    if len(errors) < 3 or not covariances[0] > 0:
        return 0.0
    likeness = covariances[1:] / covariances[0]
    # Up to the first lag at which it could be chance.
    summed = likeness[: np.argmax(np.append(likeness, 0) < 1 / np.sqrt(len(errors)))].sum()
    return float(np.clip(max(summed / (1 + summed), likeness[0]), 0, _MOST_CORRELATION))


def _nearby(values: Floats) -> Floats:
    """Sums over about a fifth of the series around each point."""
    reach = max(len(values) // 10, _NARROWEST_WINDOW // 2)
    sums = np.convolve(values, np.bartlett(4 * reach + 1))
    return np.asarray(sums[2 * reach : 2 * reach + len(values)], dtype=np.float64)
