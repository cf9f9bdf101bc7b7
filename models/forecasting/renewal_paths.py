"""Sample paths of the reports that a fitted renewal equation expects, from the state and the draws that it kept."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.data.periods import WEEK
from epifit.models.data.series import ACTIVE, NEW_CASES, per_period_name, series_named
from epifit.models.dynamics.interventions import Intervention
from epifit.models.forecasting.paths import SeriesPaths, within_population
from epifit.models.forecasting.policies import Curves
from epifit.models.forecasting.renewal import EVERYBODY, Spread, delayed, drifted
from epifit.models.inference.renewal.problem import RenewalProblem, prevalence_chances
from epifit.models.inference.renewal.state import RATIO, RT, RenewalState
from epifit.models.schema import LARGEST_NUMBER

_DISTURBANCE_FREEDOM = 4
# The largest deviation of log R from which a forecast starts: in general, and after weeks of next to no cases.
_WIDEST_LOG_R, _QUIET_LOG_R, _QUIET_WEEKS, _FEW_A_WEEK = 0.4, 0.08, 8, 80
# Of log R in a day. A fit finds more only where R fell to next to none, and there its logarithm has no floor.
_FASTEST_DRIFT = 0.3


def renewal_series(problem: RenewalProblem) -> list[str]:
    """Each count as incidence and as a total, and with cases the people ill too."""
    names = []
    for name in (reports.name for reports in problem.reports):
        series = series_named(name)
        names += [series.incidence.name, series.cumulative.name] if series.is_count else [name]
    return names + [ACTIVE] * (NEW_CASES in names and ACTIVE not in names)


def _plausible(numbers: Floats, problem: RenewalProblem) -> Floats:
    """Few cases hardly bound the estimate of R. After months of few, that is no reason to expect an explosive one."""
    logs, lead, widest = np.log(numbers), problem.reports[0], _WIDEST_LOG_R
    if problem.last_day > _QUIET_WEEKS * WEEK and not problem.is_prevalence(lead.name):
        recent = lead.after(problem.data.times[lead.rows[-1]] - _QUIET_WEEKS * WEEK, problem.data)
        a_week = recent.values.sum() / problem.data.count_unit / _QUIET_WEEKS
        widest = _QUIET_LOG_R + (widest - _QUIET_LOG_R) * a_week / (a_week + _FEW_A_WEEK)
    shrunk = min(widest / max(float(logs.std()), 1e-9), 1)
    plausible: Floats = np.exp(logs.mean() + shrunk * (logs - logs.mean()))
    return plausible


class RenewalPaths:
    def __init__(
        self,
        problem: RenewalProblem,
        state: RenewalState,
        draws: Mapping[str, Floats],
        horizon: int,
        paths: int,
        rng: np.random.Generator,
    ) -> None:
        self._problem, self._state, self._horizon, days = problem, state, horizon, np.ones(horizon)
        chosen = np.resize(rng.permutation(len(draws[RT])), paths)
        usual, drawn_days = np.array(state.infections), np.array(state.drawn_days)
        logs = np.log([np.maximum(draws[f"infections[{day}]"], 1e-12) / usual[day - 1] for day in drawn_days])
        # Each drawn day's share in the days around it.
        shares = np.array([np.interp(np.arange(1 - len(usual), 1), drawn_days, own) for own in np.eye(len(drawn_days))])
        drift = min(state.drift, _FASTEST_DRIFT)
        self._spread = Spread(
            np.array(state.generations),
            usual[:, None] * np.exp(shares.T @ logs[:, chosen]),
            _plausible(draws[RT], problem)[chosen] * np.exp(drifted(drift, days, paths, rng)),
            rng.standard_normal((horizon, paths)),
            state.susceptible or EVERYBODY,
            float(problem.data.times[-1]),
            problem.data.count_unit,
        )
        self._ratios = {
            name: draws[RATIO.format(name)][chosen] * np.exp(drifted(own.drift, days, paths, rng))
            for name, own in state.series.items()
        }

    def expected(self, interventions: Sequence[Intervention] = ()) -> dict[str, Floats]:
        """[day, path] in the count unit, whatever the weekday, by the name in the data."""
        infections = self._spread.infections(interventions)
        return {name: self._expected(infections, name) for name in self._sources}

    def curves(self, series: str) -> Curves:
        """Of one of `renewal_series`, without the noise of its reports."""
        name = next(name for name in self._sources if per_period_name(name) == per_period_name(series))
        start = self._past_totals(name)[-1] if series_named(series).is_cumulative else None

        def curves(intervention: Intervention) -> Floats:
            expected = self._expected(self._spread.infections([intervention]), name) * self._problem.data.count_unit
            return expected if start is None else start + expected.cumsum(axis=0)

        return curves

    def sample_paths(
        self, expected: Mapping[str, Floats], population: float, rng: np.random.Generator
    ) -> Iterator[SeriesPaths]:
        data = self._problem.data
        for name, means in expected.items():
            if not (own := self._state.series.get(name)):
                yield SeriesPaths(name, means.T * data.count_unit, is_infection=True)
                continue
            passing = rng.standard_t(_DISTURBANCE_FREEDOM, (means.shape[1], self._horizon // WEEK + 1)).clip(-6, 6)
            factors = np.exp(own.disturbance * passing.repeat(WEEK, axis=1)[:, : self._horizon])
            means = np.maximum(means.T * factors * np.resize(own.weekdays, self._horizon), 1e-12)
            excess = own.linear - 1 + own.quadratic * means
            counts = rng.poisson(np.minimum(rng.gamma(means / excess, excess), LARGEST_NUMBER)) * data.count_unit
            if self._problem.is_prevalence(name):
                yield SeriesPaths(name, np.minimum(counts, population), is_infection=True, has_noise=True)
                continue
            past, series = self._past_totals(name), series_named(name)
            totals = within_population(past[-1] + counts.cumsum(axis=1), past[-1], population)
            if series.is_count:
                yield SeriesPaths(series.incidence.name, np.diff(totals, prepend=past[-1]), past)
            yield SeriesPaths(series.cumulative.name if series.is_count else name, totals)

    @property
    def _sources(self) -> list[str]:
        return list(dict.fromkeys([*self._state.series, *[ACTIVE] * (ACTIVE in renewal_series(self._problem))]))

    def _expected(self, infections: Floats, name: str) -> Floats:
        if own := self._state.series.get(name):
            expected: Floats = delayed(infections, np.array(own.delays), self._horizon) * self._ratios[name]
            return expected
        return delayed(infections, prevalence_chances(self._problem.disease), self._horizon)

    def _past_totals(self, name: str) -> Floats:
        """On the data's rows. The days since the last report add what was expected of them."""
        data = self._problem.data
        rows, totals = data.running_total(name)
        last = next(reports.rows[-1] for reports in self._problem.reports if reports.name == name)
        past = np.interp(data.times, data.times[rows], totals)
        waited = np.clip((data.times - data.times[last]) / max(data.times[-1] - data.times[last], 1), 0, 1)
        totals = past + waited * self._state.series[name].unreported * data.count_unit
        return np.asarray(np.maximum(totals, 0), dtype=np.float64)
