"""From a named model's expected paths to what will be reported: each series with the noise of its own family."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.data.cleaning.scored import scored
from epifit.models.data.cleaning.settings import Cleaning
from epifit.models.data.observations import Observations, measured
from epifit.models.data.series import ACTIVE, in_group, series_named, without_group
from epifit.models.data.table import Data
from epifit.models.density.loss import LEAST_FREEDOM
from epifit.models.density.problem import Problem
from epifit.models.density.quantities import fixed_at_zero
from epifit.models.dynamics.states import Role, State
from epifit.models.forecasting.paths import SeriesPaths
from epifit.models.observation.noise.family import Past, Sampler
from epifit.models.observation.observables import Observable

_ALL_CORRECTED = Cleaning().completed(True)
_NO_REPORTS = Observations("", np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64), np.empty(0))


class FutureReports:
    """`fitted` is [state, row]. `ahead` gives a state as [path, the last row and the days after it].

    `spreads` has each path's dispersion or sigma, for the series whose noise is not to be judged from the residuals.
    """

    def __init__(
        self,
        problem: Problem,
        fitted: Floats,
        ahead: Callable[[str], Floats],
        spreads: Mapping[str, Floats],
        rng: np.random.Generator,
    ) -> None:
        self._problem, self._fitted, self._ahead, self._rng = problem, fitted, ahead, rng
        self._spreads = spreads
        self._model, self._dynamics, self._data = problem.model, problem.dynamics, problem.prepared.unsmoothed
        self._reported = {
            self._model.observables[n].state.name for n in self._data.series if n in self._model.observables
        }
        # Where only groups are reported, their sum has their noise: its paths so far, and its past totals.
        self._sums: dict[str, tuple[Floats, Floats | None]] = {}

    def every(self) -> Iterator[SeriesPaths]:
        states = self._dynamics.states
        for state in states:
            if state.rises_with is None and Role.SIGMA not in state.roles:
                yield from self._level(state)
            elif state.rises_with == state.name:
                twins = [twin for twin in states if twin.rises_with == state.name and twin is not state]
                yield from self._cumulative([state, *twins])

    def _whole_of(self, state: State) -> State | None:
        """The sum that is to be made of this group and the others."""
        whole = self._dynamics.by_name.get(without_group(state.name)) if state.group and self._dynamics.groups else None
        kin = [each.name for each in self._dynamics.states if whole and each.rises_with == whole.name] if whole else []
        if whole is None or self._reported & {whole.name, *kin}:
            return None
        parts = {in_group(name, group) for name in (whole.name, *kin) for group in self._dynamics.groups}
        return whole if self._reported & parts else None

    def _add(self, state: State, paths: Floats, past: Floats | None) -> None:
        if whole := self._whole_of(state):
            weight = self._dynamics.weights_of(whole.name)[[part for part, _ in whole.parts].index(state.name)]
            so_far, earlier = self._sums.get(whole.name, (0 * paths, None))
            self._sums[whole.name] = (
                so_far + weight * paths,
                past if earlier is None or past is None else earlier + past,
            )

    def _level(self, state: State) -> list[SeriesPaths]:
        own = {name: each for name, each in self._model.observables.items() if each.state.name == state.name}
        reported = next((own[name] for name in own if name in self._data.series), None)
        paths, is_summed = self._ahead(state.name)[:, 1:], state.name in self._sums
        is_signed = Role.MEASURE in state.roles and (paths < 0).any()
        paths = self._sums.pop(state.name)[0] if is_summed else paths if is_signed else np.maximum(paths, 0)
        if reported:
            seen = reported.modelled(measured(self._data, reported.series.name), self._data)
            paths = self._noise(reported, seen, 1)(paths, self._rng)
            paths = paths if is_signed or (seen.values < 0).any() else np.maximum(paths, 0)
        if self._dynamics.cannot_exceed_population(state.name):
            paths = np.minimum(paths, self._people_in(state))
        self._add(state, paths, None)
        is_infection = bool(state.roles & (Role.INFECTED | Role.ILL))
        return [SeriesPaths(name, paths, None, is_infection, bool(reported) or is_summed) for name in own]

    def _cumulative(self, states: list[State]) -> Iterator[SeriesPaths]:
        """States that rise together, such as total_deaths and D, share their noise and go on from the last report."""
        model, data, names = self._model, self._data, [state.name for state in states]
        observables = (model.observables[name] for name in data.series if name in model.observables)
        reported = sorted((o for o in observables if o.state.name in names), key=lambda o: o.series.is_incidence)
        increments, summed = self._sums.pop(names[0], (None, None))
        if increments is None:
            noise = self._daily_noise(reported[0] if reported else model.observables[names[0]])
            increments = np.maximum(noise(np.diff(self._ahead(names[0])), self._rng), 0)

        for state in states:
            path = self._fitted[model.output_of(state.name)]
            source = min(reported, key=lambda o: (o.series.is_incidence, o.state.name != state.name), default=None)
            past = path if source is None else _reported_totals(data, source.series.name, path)
            past = summed if summed is not None and state is states[0] else past
            start = max(past[-1], 0)
            totals = start + increments.cumsum(axis=1)
            if self._dynamics.cannot_exceed_population(state.name, fixed_at_zero(self._problem.parameters)):
                np.minimum(totals, max(self._people_in(state), start), out=totals)
            yield SeriesPaths(state.name, totals)
            if Role.ILL in state.roles:
                yield SeriesPaths(in_group(ACTIVE, state.group), totals)
            if Role.COUNTER in state.roles:
                new, daily = series_named(state.name).incidence.name, np.diff(totals, prepend=start)
                past = _reported_totals(data, new, path) if new in data.series else past
                self._add(state, daily, past)
                yield SeriesPaths(new, daily, past)

    def _people_in(self, state: State) -> float:
        return self._dynamics.people_in(state.name) or self._problem.population

    def _daily_noise(self, observable: Observable) -> Sampler:
        data, name = self._data, observable.series.name
        if name in data.series:
            reports = measured(data, name) if name in data.measurements else scored(data, name, True, _ALL_CORRECTED)[0]
            seen = observable.modelled(reports.rises(), data)
            if len((seen := seen.where(seen.rows > seen.since)).rows):
                return self._noise(observable, seen, float(np.median(seen.widths(data))))
        return self._noise(observable, _NO_REPORTS, 1)

    def _noise(self, observable: Observable, seen: Observations, days: float) -> Sampler:
        noise, problem = observable.noise, self._problem
        means = seen.expected(self._fitted[self._model.output_of(observable.series.name)])
        freedom = max(len(seen.rows) * (1 - problem.space.model_dimensions / len(problem.loss.reported)), LEAST_FREEDOM)
        sigmas = self._ahead(noise.sigma_state)[:, 1:] if noise.sigma_state else None
        unit = problem.data.count_unit_of(seen.name) if seen.name in problem.data.measures else self._data.count_unit
        spreads = self._spreads.get(observable.series.name)
        return noise.predictive(
            Past(seen, means, unit, days, freedom, sigmas, None if spreads is None else spreads[:, None])
        )


def _reported_totals(data: Data, name: str, fitted: Floats) -> Floats:
    """A running total on every row, with the fitted model standing in where nothing was reported."""
    values = data.evenly(name)
    if series_named(name).is_incidence:
        counts = np.where(np.isnan(values), np.diff(fitted, prepend=fitted[0]), values)
        earlier = data.reported_total(series_named(name).count)
        # A starting total that is known, or made of earlier rows, already holds the first row's count.
        counts[0] = max(fitted[0], np.interp(0, *earlier, left=0) if earlier else 0)
        return counts.cumsum()
    known = np.flatnonzero(~np.isnan(values))
    totals = np.interp(data.times, data.times[known], values[known])
    totals[known[-1] :] += fitted[known[-1] :] - fitted[known[-1]]
    return totals
