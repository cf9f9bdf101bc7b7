"""The observation model: dynamics, and the series by which they are seen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from epifit.models.arrays import Floats, Ints
from epifit.models.data.observations import Observations
from epifit.models.data.series import Series, series_named
from epifit.models.data.table import Data
from epifit.models.dynamics.base import Dynamics
from epifit.models.dynamics.states import State
from epifit.models.kernels.lanes import empty_block
from epifit.models.observation.noise import NOISE_FAMILIES
from epifit.models.observation.noise.family import NoiseFamily
from epifit.models.observation.reporting import ReportingModel, report
from epifit.models.solvers.accuracy import settled
from epifit.models.solvers.grid import Grid
from epifit.models.solvers.solver import Solver, solve_all


@dataclass(frozen=True)
class Observable:
    """A series, read from a state. Anything that is no plain state of the equations is a readout of the dynamics."""

    series: Series
    state: State
    noise: NoiseFamily
    reporting: ReportingModel | None = None  # None where it is reported in full and at once

    def read(self, path: Floats) -> Floats:
        """From its state's path [..., row]. An incidence is NaN on the first row."""
        return np.diff(path, prepend=np.nan) if self.series.is_incidence else path

    def modelled(self, reports: Observations, data: Data) -> Observations:
        """Without the points that the dynamics only repeat."""
        return reports if self.state.replayed_until is None else reports.after(self.state.replayed_until, data)


@dataclass(frozen=True)
class ObservationModel:
    """The parameters of its reporting models are among the columns of its dynamics."""

    dynamics: Dynamics
    observables: Mapping[str, Observable]

    @classmethod
    def direct(cls, dynamics: Dynamics, noise: NoiseFamily = NOISE_FAMILIES["negbin"]) -> Self:
        """Every series, reported in full and at once."""
        states = {name: dynamics.by_name[state] for name, state in dynamics.series.items()}
        return cls(dynamics, {name: Observable(series_named(name), state, noise) for name, state in states.items()})

    @cached_property
    def reporting(self) -> dict[str, ReportingModel]:
        """By state."""
        return {each.state.name: each.reporting for each in self.observables.values() if each.reporting}

    def output_of(self, series: str) -> int:
        """The number of the state from which it is read."""
        return self.dynamics.numbers[self.observables[series].state.name]

    def with_noises(self, noises: Mapping[str, NoiseFamily]) -> Self:
        own = {name: replace(self.observables[name], noise=noise) for name, noise in noises.items()}
        return replace(self, observables={**self.observables, **own})

    def of(self, dynamics: Dynamics) -> Self:
        """The same way of seeing other dynamics with these states."""
        return replace(self, dynamics=dynamics)

    def for_forecast(self) -> Self:
        return self.of(self.dynamics.for_forecast())

    def solver(self, grid: Grid, outputs: Ints) -> Solver:
        """As that of the dynamics, but for the states as they are reported."""
        states = [self.dynamics.states[number] for number in outputs]
        if any(map(self.is_reported_by_part, states)):
            return self._summing_solver(grid, states)
        solver = self.dynamics.solver(grid, outputs)
        reported = [
            (output, reporting, reporting.row_factors(grid.times, state.replayed_until or 0))
            for output, state in enumerate(states)
            if (reporting := self.reporting.get(state.name))
        ]

        def solve(candidates: Floats, out: Floats) -> None:
            block = out if len(out) == len(grid.times) else empty_block(len(grid.times), *out.shape[1:])
            solver(candidates, block)
            values, ones = self.dynamics.named(candidates), np.ones(len(candidates))
            for output, reporting, factors in reported:
                ascertained = values.get(reporting.ascertainment or "", ones).copy()
                delays = values.get(reporting.delay or "", 0 * ones).copy()
                report(block, output, grid.times, ascertained, delays, factors, reporting.is_cumulative)
            if block is not out:
                out[:] = block[-len(out) :]

        return solve if reported else solver

    def is_reported_by_part(self, state: State) -> bool:
        return any(part in self.reporting for part, _ in state.parts)

    def _summing_solver(self, grid: Grid, states: Sequence[State]) -> Solver:
        """What is reported of all groups is the sum of what is reported of each."""
        terms = [[part for part, _ in s.parts] if self.is_reported_by_part(s) else [s.name] for s in states]
        needed = {name: place for place, name in enumerate(dict.fromkeys(name for own in terms for name in own))}
        solver = self.solver(grid, np.array([self.dynamics.numbers[name] for name in needed]))

        def solve(candidates: Floats, out: Floats) -> None:
            solver(candidates, block := empty_block(len(out), len(needed), out.shape[2]))
            for output, (state, own) in enumerate(zip(states, terms, strict=True)):
                paths = block[:, [needed[name] for name in own], : len(candidates)]
                weights = self.dynamics.weights_of(state.name) if len(own) > 1 else np.ones(1)
                out[:, output, : len(candidates)] = weights @ paths

        return solve

    def solve(self, candidates: Floats, grid: Grid, first_row: int = 0) -> Floats:
        """Every state as it is reported from `first_row` on, as [state, candidate, row]."""
        count = len(self.dynamics.states)
        return solve_all(self.solver(grid, np.arange(count)), candidates, count, len(grid.times) - first_row)

    def accurate_series(self, candidate: Floats, grid: Grid, accuracy: float = 1e-6) -> dict[str, Floats]:
        """Every series of one candidate."""
        paths = settled(self.solve, candidate, grid, accuracy, for_one=True)[1]
        rounding = 1e-12 * np.abs(paths).max()
        series = {name: each.read(paths[self.output_of(name)]) for name, each in self.observables.items()}
        # Only rounding is hidden: a declared flow that overdraws its compartment shows as it is.
        return {name: np.where((values < 0) & (values > -rounding), 0, values) for name, values in series.items()}
