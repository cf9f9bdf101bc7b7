"""Sample paths of what will be reported: one parameter draw each, with observation noise on top."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.data.cleaning.scored import scored
from epifit.models.data.cleaning.settings import Cleaning
from epifit.models.data.observations import observe
from epifit.models.data.series import ACTIVE, series_named
from epifit.models.data.table import Data
from epifit.models.density.problem import Problem
from epifit.models.density.quantities import fixed_at_zero
from epifit.models.dynamics.interventions import Intervention, intervenable
from epifit.models.dynamics.states import Role, State
from epifit.models.errors import ComputationError
from epifit.models.forecasting.anchors import anchors
from epifit.models.forecasting.drifting import Ahead
from epifit.models.observation.noise.family import Sampler
from epifit.models.observation.observables import Observable
from epifit.models.solvers.accuracy import settled
from epifit.models.solvers.grid import Grid

_ALL_CORRECTED = Cleaning().completed(True)
_PATHS = 2048
# Long horizons and large models get fewer paths, so that a series takes no more numbers than this.
_MOST_NUMBERS = 500_000


@dataclass(frozen=True)
class Course:
    """A series through its present season, as reported and then as forecast."""

    ends: Floats  # of the periods, in days after the last row
    values: Floats  # [path, period]


@dataclass(frozen=True)
class SeriesPaths:
    name: str
    paths: Floats  # [path, day ahead]
    # For a `new_*` series, its running total on the data's rows: as reported, or else as fitted.
    past_totals: Floats | None = None
    is_infection: bool = False  # a level of people infected
    has_noise: bool = False
    last_level: float | None = None  # for a level that is forecast by period: its value in the last one reported
    course: Course | None = None

    @property
    def has_peak(self) -> bool:
        return self.is_infection or self.last_level is not None or series_named(self.name).is_incidence

    @property
    def is_noisy(self) -> bool:
        return self.has_noise or series_named(self.name).is_incidence


def path_count(horizon: int) -> int:
    return max(min(_PATHS, _MOST_NUMBERS // horizon), 32)


def within_population(totals: Floats, start: float, population: float) -> Floats:
    """A total that has already passed the population counts people again, and may add each of them once more."""
    return np.minimum(totals, population + (start if start > population else 0))


def extended_grid(fitted: Grid, horizon: int) -> Grid:
    """The fit's rows and then one for each day ahead, with covariates held at their last values."""
    times = np.concatenate([fitted.times, fitted.times[-1] + np.arange(1, horizon + 1)])
    covariates = np.pad(fitted.covariates, ((0, horizon), (0, 0)), mode="edge")
    return fitted.alike(times, covariates)


class Projection:
    """Draws solved ahead of the data, as [state, draw, the last row and those after it]."""

    def __init__(self, ahead: Ahead, rng: np.random.Generator) -> None:
        problem, self._estimate = ahead.problem, ahead.estimate
        self._problem, self._rows = problem, len(problem.data.times)
        model, self._horizon = problem.model, len(ahead.grid.times) - self._rows
        self._candidates = ahead.candidates[
            : max(4 * _MOST_NUMBERS // (self._horizon * len(problem.dynamics.states)), 32)
        ]
        self._grid, paths = settled(model.solve, ahead.estimate, ahead.grid, 1e-4)
        self._fitted = paths[:, : self._rows]
        # Dynamics that start again from the last reports need no anchor.
        self.anchors = (
            list(anchors(problem, self._fitted)) if problem.dynamics.for_forecast() is problem.dynamics else []
        )
        self._factors = self._anchor_factors(rng)
        self.baseline = self._anchored(model.for_forecast().solve(self._candidates, self._grid, self._rows - 1))

    def changed(self, interventions: Sequence[Intervention], grid: Grid) -> Floats:
        candidates = np.vstack([self._estimate, self._candidates])
        dynamics, candidates = intervenable(self._problem.dynamics.for_forecast()).intervened(interventions, candidates)
        model = self._problem.model.of(dynamics)
        grid = settled(model.solve, candidates[:1], grid, 1e-4)[0]
        return self._anchored(model.solve(candidates[1:], grid, first_row=self._rows - 1))

    def _anchor_factors(self, rng: np.random.Generator) -> dict[int, Floats]:
        """For each draw, by the number of the state. States that rise together share theirs."""
        model, factors = self._problem.model, dict[int, Floats]()
        for anchor in self.anchors:
            last, own = anchor.last, model.observables[anchor.last.name].state
            first = int(min(last.rows[0], last.since[0] if last.since[0] >= 0 else last.rows[0]))
            paths = model.solve(self._candidates, self._grid.first_rows(self._rows), first)[model.output_of(last.name)]
            moved = replace(
                last, rows=last.rows - first, since=np.where(last.since < 0, last.since, last.since - first)
            )
            twins = (
                number
                for number, state in enumerate(model.dynamics.states)
                if state is own or (own.rises_with and state.rises_with == own.rises_with)
            )
            factors |= dict.fromkeys(twins, replace(anchor, last=moved).factors(paths, rng))
        return factors

    def _anchored(self, ahead: Floats) -> Floats:
        for number, factors in self._factors.items():
            start = ahead[number, :, :1] * bool(self._problem.dynamics.states[number].rises_with)
            ahead[number] = start + factors[:, None] * (ahead[number] - start)
        return ahead

    def sample_paths(self, ahead: Floats, rng: np.random.Generator) -> Iterator[SeriesPaths]:
        """Every series of the model."""
        problem, fitted, states = self._problem, self._fitted, self._problem.dynamics.states
        usable = np.flatnonzero(np.isfinite(ahead).all(axis=(0, 2)))
        if not len(usable):
            detail = "The model has no finite solution that far ahead. Shorten the horizon."
            raise ComputationError("forecast_diverged", detail)
        chosen = np.resize(usable, path_count(self._horizon))
        # No name here holds a table of paths, so that each is freed before the next is made.
        for index, state in enumerate(states):
            if state.rises_with is None:
                yield from _level(problem, state, fitted[index], np.maximum(ahead[index, chosen, 1:], 0), rng)
            elif state.rises_with == state.name:
                twins = [state, *(twin for twin in states if twin.rises_with == state.name and twin is not state)]
                yield from _cumulative(problem, twins, fitted, np.diff(ahead[index, chosen]), rng)


def _level(
    problem: Problem, state: State, fitted: Floats, paths: Floats, rng: np.random.Generator
) -> list[SeriesPaths]:
    data = problem.prepared.unsmoothed
    own = {name: each for name, each in problem.model.observables.items() if each.state.name == state.name}
    if reported := next((own[name] for name in own if name in data.series), None):
        seen = reported.modelled(observe(data, reported.series.name, False), data)
        paths = reported.noise.predictive(seen.values, seen.expected(fitted), data.count_unit)(paths, rng)
    if problem.dynamics.cannot_exceed_population(state.name):
        paths = np.minimum(paths, problem.population)
    is_infection = bool(state.roles & (Role.INFECTED | Role.ILL))
    return [SeriesPaths(name, paths, None, is_infection, bool(reported)) for name in own]


def _cumulative(
    problem: Problem, states: list[State], fitted: Floats, increments: Floats, rng: np.random.Generator
) -> Iterator[SeriesPaths]:
    """States that rise together, such as total_deaths and D, share their noise and go on from the last report."""
    model, data, names = problem.model, problem.prepared.unsmoothed, [state.name for state in states]
    observables = (model.observables[name] for name in data.series if name in model.observables)
    reported = sorted((o for o in observables if o.state.name in names), key=lambda o: o.series.is_incidence)
    increments = _daily_noise(problem, reported[0] if reported else model.observables[names[0]], fitted)(
        increments, rng
    )

    for state in states:
        path = fitted[model.output_of(state.name)]
        source = min(reported, key=lambda o: (o.series.is_incidence, o.state.name != state.name), default=None)
        past = path if source is None else _reported_totals(data, source.series.name, path)
        start = max(past[-1], 0)
        totals = start + increments.cumsum(axis=1)
        if problem.dynamics.cannot_exceed_population(state.name, fixed_at_zero(problem.parameters)):
            np.minimum(totals, max(problem.population, start), out=totals)
        yield SeriesPaths(state.name, totals)
        if Role.ILL in state.roles:
            yield SeriesPaths(ACTIVE, totals)
        if Role.COUNTER in state.roles:
            new, daily = series_named(state.name).incidence.name, np.diff(totals, prepend=start)
            yield SeriesPaths(new, daily, _reported_totals(data, new, path) if new in data.series else past)


def _daily_noise(problem: Problem, observable: Observable, fitted: Floats) -> Sampler:
    data, name = problem.prepared.unsmoothed, observable.series.name
    if name in data.series:
        seen = observable.modelled(scored(data, name, True, _ALL_CORRECTED)[0].rises(), data)
        if len(seen.rows):
            days = float(np.median(seen.widths(data)))
            means = seen.expected(fitted[problem.model.output_of(name)])
            return observable.noise.predictive(seen.values, means, data.count_unit, days)
    return observable.noise.predictive(np.empty(0), np.empty(0), data.count_unit)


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
