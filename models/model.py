"""What fits, forecasts and simulations need of a model, whatever its family."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from models.arrays import Floats, Ints
from models.rates.tree import POPULATION
from models.schema import Range
from models.solvers.grid import Grid
from models.solvers.lanes import LANES, empty_block

NEW = "new_"
TOTAL = "total_"
ACTIVE = "active"

# Units that change how a parameter is bounded and searched.
PER_DAY = "per day"
DAY = "day"
SHARE = "share"
FACTOR = "factor"

# Solves up to LANES candidates (rows of `Model.columns`), and fills out[row, output, candidate].
Solver = Callable[[Floats, Floats], None]


@dataclass(frozen=True)
class Parameter:
    default: float | Range
    meaning: str = ""
    unit: str = ""


@dataclass(frozen=True, kw_only=True)
class Model(ABC):
    name: str
    parameters: Mapping[str, Parameter]
    counts: tuple[str, ...]
    compartments: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    infected: tuple[str, ...] = ()
    active: str | None = None
    # Compartment to the counter of a flow into it, for those where people end up (D and total_deaths).
    destinations: Mapping[str, str] = field(default_factory=dict)
    # Parameters that have no effect with the covariates at hand.
    dropped: tuple[str, ...] = ()

    @cached_property
    def states(self) -> tuple[str, ...]:
        return (*self.compartments, *(TOTAL + count for count in self.counts))

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The values that make one candidate: parameters, the state at t = 0, and the population."""
        return (*self.parameters, *self.states, POPULATION)

    @cached_property
    def series(self) -> dict[str, str]:
        """Each series that the model can be fitted to, and the state from which it is read."""
        series = {name: name for name in self.compartments}
        if self.active:
            series[ACTIVE] = self.active
        for count in self.counts:
            series[NEW + count] = series[TOTAL + count] = TOTAL + count
        return series

    def read(self, series: str, paths: Floats) -> Floats:
        """A series from paths [state, ..., row]. A `new_*` series is NaN on the first row."""
        path: Floats = paths[self.states.index(self.series[series])]
        return np.diff(path, prepend=np.nan) if series.startswith(NEW) else path

    def running_totals(self) -> dict[str, str]:
        """Each state that only rises, and the counter (or else the state itself) with which it does."""
        return {TOTAL + count: TOTAL + count for count in self.counts}

    def cannot_exceed_population(self, series: str, zeros: Collection[str] = ()) -> bool:
        """`zeros` are the parameters that are fixed at 0."""
        return True

    @abstractmethod
    def grid(self, times: Floats, covariates: Floats, candidates: Floats) -> Grid:
        """The coarsest steps between `times` on which candidates like these can be solved."""

    @abstractmethod
    def solver(self, grid: Grid, outputs: Ints) -> Solver:
        """A solver for the states numbered `outputs`. Given fewer rows than the grid's, it fills the last."""

    @abstractmethod
    def derive(self, candidates: Floats, grid: Grid) -> dict[str, Floats]:
        """Quantities such as R0, for each candidate; NaN where there is none."""

    def solve(self, candidates: Floats, grid: Grid, first_row: int = 0) -> Floats:
        """Every state from `first_row` on, as [state, candidate, row]."""
        solver = self.solver(grid, np.arange(len(self.states)))
        block = empty_block(len(grid.times) - first_row, len(self.states))
        paths = np.empty((len(self.states), len(candidates), len(block)))
        for start in range(0, len(candidates), LANES):
            batch = np.ascontiguousarray(candidates[start : start + LANES])
            solver(batch, block)
            paths[:, start : start + LANES] = block[:, :, : len(batch)].transpose(1, 2, 0)
        return paths
