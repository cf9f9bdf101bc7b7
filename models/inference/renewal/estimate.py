"""A renewal problem, fitted: Rt, the growth rate and R0, each as [value, low, high], and the expected reports.

An error in the mean generation time stretches every generation alike. Its effect on log Rt, at the estimated growth
rate, is added to Rt's variance. The growth rate does not depend on it.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from epifit.models.arrays import Flags, Floats, Ints
from epifit.models.data.distribution import generation_days
from epifit.models.data.onset import daily_reports, onset_of
from epifit.models.data.periods import WEEK
from epifit.models.data.series import series_named
from epifit.models.dynamics.euler_lotka import growth_of, numbers_of
from epifit.models.inference.renewal.early_growth import early_window, highest_r0, r0_interval
from epifit.models.inference.renewal.problem import RenewalProblem
from epifit.models.inference.renewal.reports import ReportModel
from epifit.models.inference.renewal.smoother import Smoother

NORMAL_ENDS = np.array([0, -1.96, 1.96])

# A first week with so many a day, and this share of a high day, is no outbreak's start.
_MANY_A_DAY, _LATE_SHARE = 30, 0.05
# In a school or on a ship, R falls from several to next to none within days.
_EXPLOSIVE_PACE = 10.0
# That is tried where the usual fit's `misses` pass these, and kept for a Bayes factor of about 7.
_MUCH_LEFT, _IN_RUNS, _CLEAR_EVIDENCE = 0.2, 0.25, 2.0


class RenewalEstimate:
    """`share` of the infections are counted in the leading series. `imported` are daily, and not among its reports."""

    def __init__(
        self,
        problem: RenewalProblem,
        checkpoint: Callable[[], None],
        share: float = 1.0,
        imported: Floats | None = None,
    ) -> None:
        self.problem, lead, last = problem, problem.streams[0], problem.last_day
        self.generations = problem.disease.generation.generations()
        self.generation_days = generation_days(problem.disease.generation)[0]
        daily = daily_reports(problem.data, lead.name)[: last + 1] / lead.delays.sum()
        imported = np.zeros(1) if imported is None else imported
        self.onset = onset_of(daily + imported, max(WEEK, round(self.generation_days)))
        # Where the first report already counts many, the zeros before it were no quiet time.
        self.is_under_way = bool(lead.values[0] > 0 and self.onset.start <= lead.ends[0])
        if self.is_under_way:
            self.onset = replace(self.onset, start=int(max(lead.begins[0], 0)))
        smoother_at = partial(
            Smoother, problem.streams, self.generations, share, self.onset.start, not self.is_under_way, last, imported
        )
        self.smoother = _at_the_likelier_pace(smoother_at, checkpoint)
        self._fastest, self.days = self._early(), np.arange(last + 1)
        self._log_r, self._variances = self.smoother.log_r(self.days)

    @cached_property
    def too_fast(self) -> Flags:
        """The first wave's days on which reports grew faster than the disease is known to spread."""
        known = self.problem.disease.r0
        is_fast: Flags = self._log_r > (math.log(highest_r0(known)) if known else math.inf)
        slowed = np.flatnonzero(~is_fast & (self.days > self.early_days[-1]))
        is_fast[slowed[0] if len(slowed) else len(is_fast) :] = False
        return is_fast

    @cached_property
    def rt(self) -> Floats:
        """On each day from day 0, by date of infection."""
        deviations = np.sqrt(self._variances + self.stretch_errors(self._log_r) ** 2)
        rt: Floats = np.exp(self._log_r + NORMAL_ENDS[:, None] * deviations)
        if known := self.problem.disease.r0:
            rt[0, self.too_fast], rt[1, self.too_fast] = highest_r0(known), min(self.r0[1], known.min)
        return rt

    @cached_property
    def growth(self) -> Floats:
        return growth_of(np.exp(self._log_r + NORMAL_ENDS[:, None] * np.sqrt(self._variances)), self.generations)

    @property
    def early_days(self) -> Ints:
        """Of infection: those from which R0 is read."""
        return self._fastest[0]

    @property
    def early_growth(self) -> Floats:
        return growth_of(np.exp(self._fastest[1] + NORMAL_ENDS * self._fastest[2]), self.generations)

    @property
    def shows_r0(self) -> bool:
        """Whether its first rise may be that of a new disease, and not one amid immunity or measures."""
        daily, known = self.problem.streams[0].daily(self.problem.last_day)[self.onset.start :], self.problem.disease.r0
        first = daily[:WEEK].mean()
        is_late = self.is_under_way and first > _MANY_A_DAY and first > _LATE_SHARE * np.quantile(daily, 0.9)
        return not is_late and not (known and self.apparent_r < known.min / 2)

    @property
    def has_grown(self) -> bool:
        return self._fastest[1] > self._fastest[2] / 2

    @property
    def apparent_r(self) -> float:
        return math.exp(self._fastest[1])

    @cached_property
    def r0(self) -> Floats:
        _, apparent, error = self._fastest
        error = math.hypot(error, self.stretch_errors(np.array([apparent]))[0])
        return r0_interval(apparent, error, self.problem.disease.r0)

    @cached_property
    def scored_means(self) -> list[Floats]:
        """What is expected of each report, by series."""
        return [own.means(self.smoother.values, self.smoother.infections)[0] for own in self.smoother.reports]

    def fitted(self, reports: ReportModel) -> Floats:
        """A series on the data's rows. Each report's expected count is shared among the days that it covers."""
        data = self.problem.data
        stream = reports.stream
        daily = self.daily_means(reports) * self.problem.data.count_unit
        rows, values = np.round(data.times).astype(np.int64), data.series[stream.name]
        if self.problem.is_prevalence(stream.name):
            return daily[rows]
        daily *= self.problem.revisions[stream.name][np.searchsorted(rows, self.days)]
        # Before a series' first report, nothing was counted.
        totals: Floats = (daily * reports.weekday_factors(self.days) * (self.days > stream.begins[0])).cumsum()[rows]
        if series_named(stream.name).is_incidence:
            return np.diff(totals, prepend=np.nan)
        first = int(np.argmax(~np.isnan(values)))
        return np.maximum(totals - float(totals[first]) + float(values[first]), 0)

    def daily_means(self, reports: ReportModel) -> Floats:
        """What is expected of a series on each day from day 0, whatever the weekday."""
        smoother = self.smoother
        delayed = np.convolve(smoother.infections, reports.stream.delays)[: len(smoother.days)][smoother.days >= 0]
        means: Floats = delayed * reports.ratios(smoother.values, self.days)
        return means

    def _early(self) -> tuple[Ints, float, float]:
        smoother = self.smoother
        # Hardly any infection of the last days has been reported yet.
        first = max(smoother.start, -smoother.lag // 2)
        days = np.arange(first, max(smoother.last_day - smoother.lag, first) + 1)
        log_r, variances = smoother.log_r(days, knows_stiffness=True)
        length = max(round(2 * self.generation_days), WEEK)
        window = early_window(log_r, np.sqrt(variances), self.onset.established - self.onset.start, length)
        return days[window], float(log_r[window].mean()), float(np.sqrt(variances[window]).mean())

    def stretch_errors(self, log_r: Floats) -> Floats:
        stretch = (self.problem.disease.generation.mean_se or 0) / self.generation_days
        rates = growth_of(np.exp(log_r), self.generations)
        longer, shorter = (np.log(numbers_of(rates * factor, self.generations)) for factor in (1.01, 0.99))
        errors: Floats = stretch * np.abs(longer - shorter) / 0.02
        return errors


def _at_the_likelier_pace(smoother_at: Callable[[float], Smoother], checkpoint: Callable[[], None]) -> Smoother:
    """At the usual pace, a short and sharp wave can pass for noise about a steady growth."""
    usual = smoother_at(1.0)
    usual.fit(checkpoint)
    left, correlation = usual.lead_misses
    if left < _MUCH_LEFT or correlation < _IN_RUNS:
        return usual
    explosive = smoother_at(_EXPLOSIVE_PACE)
    explosive.fit(checkpoint)
    return explosive if explosive.log_evidence > usual.log_evidence + _CLEAR_EVIDENCE else usual
