"""Normal and lognormal reports.

A report y with the mean m and the standard error s adds log(2π s² sigma²) / 2 + (y - m)² / (2 s² sigma²) to the
negative log-likelihood. Without standard errors, s is 1. A lognormal has log(y) and log(m) in their place, so that m is
its median, and adds log(y).

A fitted sigma is not searched for. For each candidate it is the root mean square of (y - m) / s, kept within its
bounds, which is where the likelihood is highest. Only a sigma that is a formula is left to the search.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import chdtri

from epifit.models.arrays import Floats
from epifit.models.data.observations import Observations
from epifit.models.data.table import Data
from epifit.models.errors import InputError
from epifit.models.observation.noise import normal_kernels as kernels
from epifit.models.observation.noise.family import NoiseFamily, Past, Sampler, by_period

# Of the reports' size, or for a lognormal as they stand. Below the first, the solver's own error would show.
_DEFAULT_BOUNDS = (1e-5, 100.0)


@dataclass(frozen=True, eq=False)
class Normal(NoiseFamily):
    name: ClassVar[str] = "normal"
    summary: ClassVar[str] = "that of normal errors, with a sigma that is fitted for each series or given"
    takes_negatives: ClassVar[bool] = True
    is_log: ClassVar[bool] = False

    bounds: tuple[float, float] | None = None  # of its sigma; by default they follow the reports
    label: str = ""  # the parameter that is its sigma
    multiple: float = 1.0  # how many times that parameter its sigma is
    sigma_state: str | None = None

    def __post_init__(self) -> None:
        plain = (kernels.score, kernels.derivatives)
        formula = (kernels.score_with_sigmas, kernels.derivatives_with_sigmas)
        own: dict[str, Any] = dict(zip(("score", "derivatives"), formula if self.sigma_state else plain, strict=True))
        vars(self).update(own, pointwise=kernels.pointwise_of_logs if self.is_log else kernels.pointwise)

    @property
    def fits_its_scale(self) -> bool:
        return self.bounds is None or self.bounds[0] < self.bounds[1]

    @property
    def fixed_spread(self) -> float:
        return math.nan if self.bounds is None else self.bounds[0]

    def constants(self, series: Sequence[Observations]) -> Floats:
        table = np.zeros((len(series), kernels.HEADER + 2 * max(len(reports.rows) for reports in series)))
        for row, reports in zip(table, series, strict=True):
            points = np.column_stack([1 / self.sizes(reports), self._scaled(reports.values)]).ravel()
            row[: kernels.HEADER + len(points)] = [self.is_log, *self.limits(reports), self._added(reports), *points]
        return table

    def least_loss(self, reports: Observations) -> float:
        return self._added(reports) + len(reports.rows) * math.log(self.limits(reports)[1])

    def limits(self, reports: Observations) -> tuple[float, float]:
        size = np.sqrt(np.mean(((1 if self.is_log else reports.values) / self.sizes(reports)) ** 2)) or 1
        return self.bounds or (float(_DEFAULT_BOUNDS[0] * size), float(_DEFAULT_BOUNDS[1] * size))

    def sigma(self, reports: Observations, means: Floats) -> float:
        return float(np.clip(np.sqrt(np.mean(self._standardized(reports, means) ** 2)), *self.limits(reports)))

    def sigma_interval(self, reports: Observations, means: Floats, freedom: float) -> Floats:
        """[value, low, high] of the parameter, from the chi-square distribution of the squared errors."""
        value, squares = self.sigma(reports, means), np.sum(self._standardized(reports, means) ** 2)
        low, high = np.clip(np.sqrt(squares / chdtri(freedom, [0.025, 0.975])), *self.limits(reports))
        return np.array([value, min(low, value), max(high, value)]) / self.multiple

    def rescorer(self, reports: Observations) -> Callable[[Floats, Floats], Floats]:
        """From losses at the likeliest sigmas to those at other sigmas, by way of the squared errors."""
        count, added, (low, high) = len(reports.rows), self._added(reports), self.limits(reports)

        def rescored(losses: Floats, sigmas: Floats) -> Floats:
            likeliest = np.clip((losses - added) / count - 0.5, math.log(low), math.log(high))
            squares = 2 * np.exp(2 * likeliest) * (losses - added - count * likeliest)
            return np.asarray(added + count * np.log(sigmas) + squares / (2 * sigmas**2))

        return rescored

    def drawn(self, sizes: Floats, means: Floats, spreads: Floats, rng: np.random.Generator) -> Floats:
        errors = sizes * spreads * rng.standard_normal(means.shape)
        return means * np.exp(np.minimum(errors, 30)) if self.is_log else means + errors

    def variances(self, reports: Observations, means: Floats, spread: float | Floats | None) -> Floats:
        sigmas = self.sizes(reports) * (self.sigma(reports, means) if spread is None else spread)
        deviations: Floats = sigmas * self._slopes(reports, means)
        return deviations**2

    def errors(self, reports: Observations, means: Floats) -> Floats:
        return self._standardized(reports, means) * self.sizes(reports) * self._slopes(reports, means)

    def reports_at(self, means: Floats, deviations: Floats, scores: Floats) -> Floats:
        if not self.is_log:
            return means + deviations * scores
        medians = np.maximum(means, 1e-300)
        factors: Floats = np.exp(np.clip(deviations / medians * scores, -30, 30))
        return medians * factors

    def predictive(self, past: Past) -> Sampler:
        """A fitted sigma is itself drawn for each path, so the errors have Student's distribution."""
        reports, count = past.reports, len(past.reports.rows)
        if not count:
            # A series that was not reported has no sigma.
            return lambda expected, rng: expected
        size = np.median(self.sizes(reports)[-5:], keepdims=True)

        def sample(expected: Floats, rng: np.random.Generator) -> Floats:
            if past.sigmas is not None:
                sigmas = np.abs(past.sigmas[:, :: max(round(past.days), 1)])
            elif past.spreads is not None:
                sigmas = past.spreads
            else:
                ratios = count / rng.chisquare(past.freedom, (len(expected), 1))
                sigmas = np.clip(self.sigma(reports, past.means) * np.sqrt(ratios), *self.limits(reports))
            return self.drawn(size, expected, sigmas, rng)

        return by_period(sample, past.days)

    def _scaled(self, values: Floats) -> Floats:
        return np.log(np.maximum(values, 1e-300)) if self.is_log else values

    def _slopes(self, reports: Observations, means: Floats) -> Floats:
        """What turns an error on its own scale into one in the reports'."""
        return np.maximum(means, 1e-12 * reports.values) if self.is_log else np.ones(len(means))

    def _standardized(self, reports: Observations, means: Floats) -> Floats:
        return (self._scaled(reports.values) - self._scaled(means)) / self.sizes(reports)

    def _added(self, reports: Observations) -> float:
        logs = np.log(self.sizes(reports)) + math.log(2 * math.pi) / 2
        return float(np.sum(logs + self._scaled(reports.values) if self.is_log else logs))


class Lognormal(Normal):
    name = "lognormal"
    summary = "that of normal errors in the logarithm, likewise"
    takes_negatives, is_log = False, True

    def check(self, reports: Observations, data: Data) -> None:
        if (reports.values <= 0).any():
            detail = "A lognormal report is above 0, and here the value or its rise is not. Use null, or `negbin`."
            row = int(data.given_rows[reports.rows[reports.values <= 0][0]])
            raise InputError((row,), "out_of_range", detail)
