"""The dynamics of an epidemic: states with roles and groups, and a solver. What else a model can do is optional."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from epifit.models.arrays import Floats, Ints
from epifit.models.data.series import ACTIVE, Kind, Series, in_group, series_named
from epifit.models.dynamics.states import Role, State
from epifit.models.dynamics.varying import VaryingParameter
from epifit.models.formulas.polyline import Polyline
from epifit.models.formulas.tree import POPULATION, Node
from epifit.models.notices import Notice
from epifit.models.parameters import Parameter
from epifit.models.schema import Range
from epifit.models.solvers.grid import Grid
from epifit.models.solvers.solver import Solver, solve_all


@dataclass(frozen=True, kw_only=True)
class Dynamics(ABC):
    """A family gives the states, `grid`, `solver` and `derive`. Readouts come last among the states."""

    name: str
    parameters: Mapping[str, Parameter]
    states: tuple[State, ...]
    covariates: tuple[str, ...] = ()
    # Each stands for a function of time, whose values and knots are among the parameters.
    varying: Mapping[str, VaryingParameter] = field(default_factory=dict)
    early_time: float = 0.0  # at which those give R0 and the like
    # Parameters that have no effect with the covariates at hand.
    unused: tuple[str, ...] = ()
    # Starts that the model itself gives, and its own default for N.
    initial: Mapping[str, float | Range | Node] = field(default_factory=dict)
    population: Parameter | None = None
    groups: Mapping[str, float] = field(default_factory=dict)  # the people in each, where it has strata
    groups_mix: bool = False  # whether each has a good part of its contacts with the others
    split: tuple[str, ...] = ()  # parameters of which each group has its own

    @abstractmethod
    def grid(self, times: Floats, covariates: Floats, candidates: Floats) -> Grid:
        """The coarsest steps between `times` on which candidates like these can be solved."""

    @abstractmethod
    def solver(self, grid: Grid, outputs: Ints) -> Solver:
        """A solver for the states numbered `outputs`. Its candidates are rows of `columns`."""

    @abstractmethod
    def derive(self, candidates: Floats, grid: Grid) -> dict[str, Floats]:
        """Quantities such as R0, for each candidate; NaN where there is none."""

    def cautions(self, candidate: Floats, series: Mapping[str, Floats]) -> Iterator[Notice]:
        """Warnings about one candidate and its solution."""
        for counter in self.having(Role.COUNTER):
            if series[counter].max() > self.named(candidate)[POPULATION][0] * (1 + 1e-6):
                message = (
                    "This total passes the population, so it is no count of people. In a fractional model it is the "
                    "ordinary integral of a flow: read the compartments instead. Otherwise, lower K."
                )
                yield Notice(code="total_exceeds_population", subject=counter, message=message)

    def cannot_exceed_population(self, state: str, zeros: Collection[str] = ()) -> bool:
        """`zeros` are the parameters that are fixed at 0."""
        return True

    def left_by_people(self, zeros: Collection[str]) -> frozenset[str]:
        """The states with a flow out of them, when the parameters `zeros` are 0."""
        return frozenset()

    def for_forecast(self) -> Self:
        """The dynamics that go on past the data."""
        return self

    @cached_property
    def by_name(self) -> dict[str, State]:
        return {state.name: state for state in self.states}

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.by_name)}

    def weights_of(self, whole: str) -> Floats:
        """With which a state's parts add up to it."""
        return np.ones(len(self.by_name[whole].parts))

    def having(self, roles: Role) -> tuple[str, ...]:
        """The names of the states with any of these roles."""
        return tuple(state.name for state in self.states if state.roles & roles)

    @cached_property
    def initial_states(self) -> tuple[str, ...]:
        """Those that have a value at t = 0."""
        return tuple(state.name for state in self.states if Role.READOUT not in state.roles)

    def leaves(self, name: str) -> list[str]:
        """The states of which it is the sum, or else itself."""
        return [leaf for part, _ in self.by_name[name].parts for leaf in self.leaves(part)] or [name]

    def below(self, name: str) -> list[str]:
        """Its parts, and theirs."""
        return [each for part, _ in self.by_name[name].parts for each in (part, *self.below(part))]

    def people_in(self, state: str) -> float | None:
        """In its group, if it has one."""
        return self.groups.get(self.by_name[state].group or "")

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The values that make one candidate: parameters, the state at t = 0, and the population."""
        return (
            *self.parameters,
            *self.initial_states,
            *(in_group(POPULATION, each) for each in self.groups),
            POPULATION,
        )

    @cached_property
    def levels(self) -> tuple[str, ...]:
        return tuple(state.name for state in self.states if not state.roles & (Role.COUNTER | Role.SIGMA))

    @cached_property
    def series(self) -> dict[str, str]:
        """Each series that can be observed, and the state from which it is read."""
        series = {name: name for name in self.levels}
        series |= {Series(Kind.PREVALENCE, ACTIVE, s.group).name: s.name for s in self.states if Role.ILL in s.roles}
        for counter in self.having(Role.COUNTER):
            series[series_named(counter).incidence.name] = series[counter] = counter
        return series

    @cached_property
    def drifting(self) -> dict[str, Polyline]:
        return {name: each.shape for name, each in self.varying.items() if isinstance(each.shape, Polyline)}

    def named(self, candidates: Floats) -> dict[str, Floats]:
        return dict(zip(self.columns, candidates.T, strict=True))

    def with_parameters(self, added: Mapping[str, Parameter]) -> Self:
        """With more columns, after those of its own parameters."""
        return replace(self, parameters={**self.parameters, **added}) if added else self

    def varying_at(self, candidates: Floats, times: Floats) -> dict[str, Floats]:
        """Each time-varying parameter, with candidates and times broadcast together."""
        return {name: parameter.at(self.named(candidates), times) for name, parameter in self.varying.items()}

    def solve(self, candidates: Floats, grid: Grid) -> Floats:
        """[state, candidate, row]"""
        count = len(self.states)
        return solve_all(self.solver(grid, np.arange(count)), candidates, count, len(grid.times))
