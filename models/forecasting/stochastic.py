"""A stochastic model's particles, moved on from where the reports leave them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.data.series import series_named
from epifit.models.density.particle_filter import spreads_of
from epifit.models.density.problem import Problem
from epifit.models.dynamics.chance import Chance
from epifit.models.dynamics.interventions import Intervention, intervenable
from epifit.models.dynamics.states import Role
from epifit.models.forecasting.anchors import Anchor
from epifit.models.forecasting.paths import MOST_NUMBERS, STILL_INFECTED, SeriesPaths, path_count
from epifit.models.forecasting.policies import Curves
from epifit.models.forecasting.projection import reported_paths
from epifit.models.inference.particles.states import StateFilter
from epifit.models.observation.process import TRUE, Process
from epifit.models.solvers.grid import Grid, usual_step

# With a path for each particle, the states of a large model ahead take so many times a series' numbers.
_SERIES_AT_A_TIME, _FILTERS = 16, 128


class StochasticProjection:
    """As a `Projection`, from a filter at each of the points. A last table counts the infected."""

    def __init__(
        self,
        problem: Problem,
        chance: Chance,
        grid: Grid,
        best: Floats,
        points: Floats,
        particles: int,
        rng: np.random.Generator,
        checkpoint: Callable[[], None],
    ) -> None:
        self._problem, self._chance, self._grid, self._checkpoint = problem, chance, grid, checkpoint
        self._rows = rows = len(problem.data.times)
        horizon, states = len(grid.times) - rows, StateFilter(problem, chance, rng, checkpoint)
        count = min(
            path_count(horizon), max(_SERIES_AT_A_TIME * MOST_NUMBERS // (horizon * len(problem.dynamics.states)), 128)
        )
        self._ensemble, self._seed = states.ensemble(points[:_FILTERS], particles, count), int(rng.integers(2**63))
        course = states.course(best, particles)
        is_total = np.array([bool(state.rises_with) for state in problem.dynamics.states])[:, None]
        self._fitted = np.where(is_total, np.round(course.means[:, :1] + course.rises.cumsum(axis=1)), course.means)
        self._candidates = problem.unknowns.candidates(self._ensemble.points)
        self.anchors: list[Anchor] = []  # the filter has already met the last reports
        self.baseline = self.changed([], grid)

    def changed(self, interventions: Sequence[Intervention], grid: Grid) -> Floats:
        dynamics, ensemble = self._problem.dynamics, self._ensemble
        infected = [TRUE + name for name in dynamics.having(Role.INFECTED)]
        first = np.vstack(
            [ensemble.reported, ensemble.true[[dynamics.numbers[name.removeprefix(TRUE)] for name in infected], :, -1]]
        )
        ahead = self._ahead(interventions, grid, [*dynamics.by_name, *infected], first)
        return np.vstack([ahead[: len(dynamics.states)], ahead[len(dynamics.states) :].sum(axis=0, keepdims=True)])

    def unchanged(self, interventions: Sequence[Intervention]) -> Floats:
        """The baseline again, with the steps and so the luck of a scenario."""
        return self.changed([replace(each, end=each.start) for each in interventions], self._grid)

    def curves(self, series: str, draws: int) -> Curves:
        state = self._problem.dynamics.series[series]
        first = self._ensemble.true[[self._problem.dynamics.numbers[state]], :draws, -1]

        def curves(intervention: Intervention) -> Floats:
            paths = self._ahead([intervention], self._grid, [TRUE + state], first)[0].T
            return np.diff(paths, axis=0) if series_named(series).is_incidence else paths[1:]

        return curves

    def _ahead(self, interventions: Sequence[Intervention], grid: Grid, outputs: list[str], first: Floats) -> Floats:
        """[output, path, the last row and the days after it], for as many paths as `first` has."""
        count, rows, days = first.shape[1], self._rows, grid.times[self._rows - 1 :]
        dynamics, candidates = intervenable(self._problem.dynamics).intervened(interventions, self._candidates[:count])
        # Shorter steps would be another model. So longer ones than a day are kept, and shared among their days.
        step = max(usual_step(grid.times[:rows], self._chance.step or 1), 1)
        times = days[0] + step * np.arange(np.ceil((len(days) - 1) / step - 1e-9) + 1)
        covariates = grid.covariates[rows - 1 :][np.minimum(times - days[0] + 1e-9, len(days) - 1).astype(np.int64)]
        process = Process(
            self._problem.model.of(dynamics), self._chance, Grid.with_step(times, covariates, np.inf), outputs
        )
        particles = process.continued({name: own[:count] for name, own in self._ensemble.held.items()})
        moved = process.run(candidates, particles, self._seed, self._checkpoint, first_row=1)
        table = np.stack([first, *(own[:, :count] for own in moved)], axis=2)
        if step == 1:
            return table
        places = np.minimum(np.arange(len(days)) / step, len(times) - 1 - 1e-12)
        return np.asarray(
            table[:, :, places.astype(int)] * (1 - places % 1) + table[:, :, places.astype(int) + 1] * (places % 1)
        )

    def sample_paths(self, ahead: Floats, rng: np.random.Generator) -> Iterator[SeriesPaths]:
        problem = self._problem
        values = problem.unknowns.axes.values(self._ensemble.points)
        pairs = zip(problem.loss.series, spreads_of(problem, values).T, strict=True)
        spreads = {reports.name: own for reports, own in pairs if np.isfinite(own).all()}
        yield from reported_paths(problem, self._fitted, ahead, spreads, rng)
        if problem.dynamics.having(Role.INFECTED):
            yield SeriesPaths(STILL_INFECTED, ahead[-1, :, 1:])
