"""How infections become one series' reports.

A report y that covers some days has the mean

    m = w q Σ_t Σ_j p(j) I(t - j),    over those days t

for the infections I, the chance p(j) of a delay of j days, the ratio q of reports to infections, and the mean w of
those days' weekday factors. For a prevalence, p(j) is the chance of being counted j days after infection.

Its variance is V = a m + b m², so y / a is negative binomial. Clusters and batches raise a above 1, and uneven
reporting raises b. Both are set so that the deviances add up to their degrees of freedom. A nowcast adds its own
variance. Weekday factors are local means of y / m over some months, drawn towards 1 as far as chance explains them.
These estimators are epifit's own.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, xlogy

from epifit.models.arrays import Flags, Floats, Ints
from epifit.models.data.periods import WEEK
from epifit.models.inference.renewal.banded import Quadratic, Residuals
from epifit.models.inference.renewal.walk import Walk

# Over so many weeks, a weekday's factor forgets all but 1 / e of what it has seen.
_WEEKS_REMEMBERED = 6
_USUAL_QUADRATIC, _LEAST_QUADRATIC, _MOST_QUADRATIC = 0.03, 1e-4, 10.0


@dataclass(frozen=True)
class Stream:
    """One series. Each report covers the days after its `begins`, through its `ends`; a prevalence covers one."""

    name: str
    begins: Ints
    ends: Ints
    values: Floats
    delays: Floats  # p
    is_count: bool
    errors: Floats | None = None  # [source, report]: those of nowcasts, for standard normal sources

    @property
    def widths(self) -> Ints:
        return self.ends - self.begins

    @property
    def is_daily(self) -> bool:
        """Whether enough of its reports are less than a week apart to show what passes within one."""
        return bool(np.sum(np.diff(self.ends) < WEEK) >= 2 * WEEK)

    @property
    def has_weekdays(self) -> bool:
        return self.is_count and self.is_daily

    def covers(self, days: Ints) -> Flags:
        later = np.minimum(np.searchsorted(self.ends, days), len(self.ends) - 1)
        is_covered: Flags = (self.begins[later] < days) & (days <= self.ends[later])
        return is_covered

    def daily(self, last_day: int) -> Floats:
        """From day 0: each report shared among its days, and straight lines between reports."""
        rates, edges = self.values / self.widths, np.column_stack([self.begins + 1, self.ends]).ravel()
        return np.asarray(np.interp(np.arange(last_day + 1), edges, rates.repeat(2)), dtype=np.float64)


class ReportModel:
    """log q is that of `share`, plus any walks: a lasting `ratio`, and a passing `disturbance`."""

    def __init__(
        self, stream: Stream, columns: Ints, first_day: int, share: float, ratio: Walk | None, disturbance: Walk | None
    ) -> None:
        self.stream, self.share, self.ratio, self.disturbance = stream, share, ratio, disturbance
        self.walks = [walk for walk in (ratio, disturbance) if walk]
        self.linear, self.quadratic = 1.0, _USUAL_QUADRATIC
        self._doubts = 0.0 if stream.errors is None else (stream.errors**2).sum(axis=0) / (stream.values + 1) ** 2
        self._weeks = int(stream.ends[-1]) // WEEK + 1
        self._weekdays = np.ones((self._weeks, WEEK))
        self._factors, self._weekday_leverages = np.ones(len(stream.ends)), np.zeros(len(stream.ends))
        lags = np.arange(len(stream.delays) + stream.widths.max() - 1)
        summed = np.append(0, stream.delays.cumsum())
        self._shares = summed.take(lags + 1, mode="clip") - summed.take(lags + 1 - stream.widths[:, None], mode="clip")
        self._days = np.maximum(stream.ends[:, None] - lags - first_day, 0)
        readings = [walk.reading(stream.ends - stream.widths // 2) for walk in self.walks]
        self._columns = np.hstack([columns[self._days], *(knots for knots, _ in readings)])
        self._knot_weights = [weights for _, weights in readings]

    @property
    def quadratics(self) -> Floats:
        """b for each report. Its days err partly alike, so b falls only with the root of their number."""
        quadratics: Floats = self.quadratic / np.sqrt(self.stream.widths) + self._doubts
        return quadratics

    def weekday_factors(self, days: Ints) -> Floats:
        """Of a report made on each of these days. After the last report they stay as they then were."""
        factors: Floats = self._weekdays[np.minimum(days // WEEK, self._weeks - 1), days % WEEK]
        return factors

    def ratios(self, values: Floats, days: Ints) -> Floats:
        return self.share * np.exp(sum((walk.at(values, days) for walk in self.walks), np.zeros(len(days))))

    def means(self, values: Floats, infections: Floats) -> tuple[Floats, Floats]:
        """With the Jacobian of their logarithms."""
        stream, parts = self.stream, self._shares * infections[self._days]
        sums = parts.sum(axis=1) + 1e-100
        means = sums * self.ratios(values, stream.ends - stream.widths // 2) * self._factors
        parts /= sums[:, None]
        return means, np.hstack([parts, *self._knot_weights])

    def residuals(self, values: Floats, infections: Floats) -> Residuals:
        (means, jacobian), y = self.means(values, infections), self.stream.values
        excess = self.linear + self.quadratics * means
        weights = means * (self.linear + self.quadratics * (y + means) / 2) / excess**2
        return Residuals(
            self._columns, jacobian, (means - y) / excess, weights, float(self._deviances(means).sum()) / 2
        )

    def nowcast_pulls(self, values: Floats, infections: Floats) -> Iterator[Residuals]:
        """What each source of a nowcast's error would add to the loss's gradient."""
        if self.stream.errors is None:
            return
        means, jacobian = self.means(values, infections)
        for errors in self.stream.errors:
            yield Residuals(self._columns, jacobian, -errors / (self.linear + self.quadratics * means), 0 * means, 0.0)

    def loss(self, means: Floats) -> float:
        """The negative log-likelihood, under a negative binomial with these means and variances."""
        y, excess = self.stream.values, np.maximum(self.linear - 1 + self.quadratics * means, 1e-9)
        size = means / excess
        return float(
            np.sum(
                gammaln(size) + gammaln(y + 1) - gammaln(y + size) + size * np.log1p(excess) + y * np.log1p(1 / excess)
            )
        )

    def misses(self, means: Floats) -> tuple[float, float]:
        """The share of the reports' variance that these means leave, and each Pearson residual's correlation with the
        next. Noise makes only the first large; a rise and fall that was taken for noise makes both.
        """
        errors = self.stream.values - means
        scaled = errors / np.sqrt(means * (self.linear + self.quadratics * means))
        variance = float(self.stream.values.var())
        if not variance or not scaled.any():
            return 0.0, 0.0
        return float(np.mean(errors**2)) / variance, float(scaled[1:] @ scaled[:-1] / (scaled @ scaled))

    def relative_error(self, means: Floats) -> float:
        """Of the sum of all reports."""
        return math.sqrt(means @ (self.linear + self.quadratics * means)) / float(means.sum())

    def leverages(self, own: Residuals, quadratic: Quadratic) -> Floats:
        return np.minimum(own.weights * quadratic.variances(own.columns, own.jacobian) + self._weekday_leverages, 0.95)

    def learn(self, values: Floats, infections: Floats, leverages: Floats, noise_too: bool) -> None:
        if self.stream.has_weekdays:
            self._learn_weekdays(self.means(values, infections)[0] / self._factors)
        means = self.means(values, infections)[0]
        for _ in range(6 * noise_too):
            deviances, linear_part = self._deviances(means), self.linear / (self.linear + self.quadratics * means)
            # A report of next to nobody has no deviance, however dispersed.
            seen = (1 - leverages) * np.minimum(3 * means / self.linear, 1)
            # Each part of the variance is judged where it dominates, with half a report's worth of the usual.
            self.linear *= (linear_part @ deviances + 1 / self.linear) / (linear_part @ seen + 1)
            usual = 0.5 * math.sqrt(_USUAL_QUADRATIC / self.quadratic)
            self.quadratic *= ((1 - linear_part) @ deviances + usual) / ((1 - linear_part) @ seen + 0.5)
            self.linear = max(self.linear, 1.0)
            self.quadratic = min(max(self.quadratic, _LEAST_QUADRATIC), _MOST_QUADRATIC)

    def _deviances(self, means: Floats) -> Floats:
        y, size = self.stream.values, self.linear / self.quadratics
        deviances: Floats = (
            2 * (xlogy(y, y / means) - (y + size) * np.log1p((y - means) / (means + size))) / self.linear
        )
        return np.maximum(deviances, 0)

    def _learn_weekdays(self, means: Floats) -> None:
        stream = self.stream
        weights = means / (self.linear + self.quadratics * means) * (stream.widths == 1)

        def local_sums(values: Floats) -> Floats:
            table = np.bincount(stream.ends, values, self._weeks * WEEK).reshape(-1, WEEK)
            reach = min(4 * _WEEKS_REMEMBERED, len(table))
            fading = np.exp(-np.abs(np.arange(-reach, reach + 1)) / _WEEKS_REMEMBERED)
            return np.array([np.convolve(column, fading)[reach:-reach] for column in table.T]).T + 1e-12

        seen = local_sums(weights)
        offsets = local_sums(weights * (stream.values / means - 1)) / seen
        offsets -= (offsets * seen).sum(axis=1, keepdims=True) / seen.sum(axis=1, keepdims=True)
        # Such fading weights leave a mean of pure noise about half the variance that their sum suggests.
        between = max((np.sum(seen * offsets**2) - 0.6 * np.sum(seen > 1)) / seen.sum(), 1e-6)
        kept = seen / (seen + 1 / between)
        factors = np.maximum(1 + kept * offsets, 0.02)
        self._weekdays = factors / factors.mean(axis=1, keepdims=True)
        summed = self._weekdays.cumsum()
        self._factors = (summed[stream.ends] - summed[stream.begins]) / stream.widths
        self._weekday_leverages = weights * (kept / seen).ravel()[stream.ends]
