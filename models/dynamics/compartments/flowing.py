"""What plain and grouped compartment models have in common: all that they tell follows from their present states."""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.dynamics.interventions import Intervenable
from epifit.models.dynamics.reproduction import ATTACK_RATE, RT_NOW, Reproducing
from epifit.models.solvers.grid import Grid
from epifit.models.solvers.solver import solve_all


@dataclass(frozen=True, kw_only=True)
class Flowing(Reproducing, Intervenable):
    """Its tables of states begin with the `initial_states`, and need no others."""

    step: float = 0.0  # where its people move in binomial steps, whose R0 and stays are not those of the rates

    @abstractmethod
    def numbers_along(self, candidates: Floats, grid: Grid, paths: Floats) -> Floats:
        """Rt with these states, as [state, candidate, row]."""

    @abstractmethod
    def attack_rates_at(self, candidates: Floats, states: Floats) -> dict[str, Floats]:
        """With these states, as [state, candidate]."""

    def reproduction_numbers(self, candidates: Floats, grid: Grid) -> Floats | None:
        if not self.has_transmission:
            return None
        return self.numbers_along(candidates, grid, self._last_rows(candidates, grid, len(grid.times)))

    def attack_rates(self, candidates: Floats, grid: Grid) -> Floats:
        return self.named_attack_rates(candidates, grid)[ATTACK_RATE]

    def named_attack_rates(self, candidates: Floats, grid: Grid) -> dict[str, Floats]:
        if not self.has_transmission:
            return {ATTACK_RATE: np.full(len(candidates), np.nan)}
        return self.attack_rates_at(candidates, self._last_rows(candidates, grid, 1)[:, :, 0])

    def on_the_last_row(self, candidates: Floats, grid: Grid) -> dict[str, Floats]:
        if not self.has_transmission:
            return {}
        last = self._last_rows(candidates, grid, 1)
        row = replace(grid, times=grid.times[-1:], covariates=grid.covariates[-1:])
        return self.attack_rates_at(candidates, last[:, :, 0]) | {
            RT_NOW: self.numbers_along(candidates, row, last)[:, 0]
        }

    def _last_rows(self, candidates: Floats, grid: Grid, rows: int) -> Floats:
        count = len(self.initial_states)
        return solve_all(self.solver(grid, np.arange(count)), candidates, count, rows)
