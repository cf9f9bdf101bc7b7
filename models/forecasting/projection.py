"""A named model's draws, solved ahead of the data."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.density.problem import Problem
from epifit.models.dynamics.interventions import Intervention, intervenable
from epifit.models.errors import ComputationError
from epifit.models.forecasting.anchors import anchors
from epifit.models.forecasting.drifting import Ahead
from epifit.models.forecasting.future_reports import FutureReports
from epifit.models.forecasting.paths import MOST_NUMBERS, SeriesPaths, path_count
from epifit.models.solvers.accuracy import settled
from epifit.models.solvers.grid import Grid


def extended_grid(fitted: Grid, horizon: int) -> Grid:
    """The fit's rows and then one for each day ahead, with covariates held at their last values."""
    times = np.concatenate([fitted.times, fitted.times[-1] + np.arange(1, horizon + 1)])
    covariates = np.pad(fitted.covariates, ((0, horizon), (0, 0)), mode="edge")
    return fitted.alike(times, covariates)


class Projection:
    """Draws solved ahead of the data, as [state, draw, the last row and those after it]."""

    def __init__(self, ahead: Ahead, rng: np.random.Generator) -> None:
        problem, self._estimate = ahead.problem, ahead.estimate
        self._problem, self._rows, self._spreads = problem, len(problem.data.times), ahead.spreads
        model, self._horizon = problem.model, len(ahead.grid.times) - self._rows
        self._candidates = ahead.candidates[
            : max(4 * MOST_NUMBERS // (self._horizon * len(problem.dynamics.states)), 32)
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

    def unchanged(self, interventions: Sequence[Intervention]) -> Floats:
        """What a scenario with these is set against."""
        return self.baseline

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
            scales, dynamics = replace(anchor, last=moved).factors(paths, rng), model.dynamics
            for number in twins:
                parts = (dynamics.numbers[part] for part in dynamics.below(dynamics.states[number].name))
                factors = dict.fromkeys(parts, scales) | factors | {number: scales}
        return factors

    def _anchored(self, ahead: Floats) -> Floats:
        for number, factors in self._factors.items():
            start = ahead[number, :, :1] * bool(self._problem.dynamics.states[number].rises_with)
            ahead[number] = start + factors[:, None] * (ahead[number] - start)
        dynamics = self._problem.dynamics
        for number, state in enumerate(dynamics.states if self._factors else ()):
            if state.parts and number not in self._factors:
                parts = [dynamics.numbers[part] for part, _ in state.parts]
                ahead[number] = np.tensordot(dynamics.weights_of(state.name), ahead[parts], 1)
        return ahead

    def sample_paths(self, ahead: Floats, rng: np.random.Generator) -> Iterator[SeriesPaths]:
        return reported_paths(self._problem, self._fitted, ahead, self._spreads, rng)


def reported_paths(
    problem: Problem, fitted: Floats, ahead: Floats, spreads: Mapping[str, Floats], rng: np.random.Generator
) -> Iterator[SeriesPaths]:
    """Every series of a model, from its states ahead as [state, draw, day] and each draw's spreads."""
    usable = np.flatnonzero(np.isfinite(ahead).all(axis=(0, 2)))
    if not len(usable):
        detail = "The model has no finite solution that far ahead. Shorten the horizon."
        raise ComputationError("forecast_diverged", detail)
    chosen = np.resize(usable, path_count(ahead.shape[2] - 1))
    own = {name: each[chosen] for name, each in spreads.items()}
    # No name here holds a table of paths, so that each is freed before the next is made.
    yield from FutureReports(
        problem, fitted, lambda name: ahead[problem.dynamics.numbers[name], chosen], own, rng
    ).every()
