"""The optional protocol of dynamics that have a reproduction number."""

from abc import abstractmethod

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.dynamics.base import Dynamics
from epifit.models.solvers.grid import Grid

# The start of the name of a derived value that is a mean stay in an infected compartment.
DURATION = "duration_"
R0, RT_NOW, GENERATION_TIME, ATTACK_RATE = "R0", "rt_now", "generation_time", "attack_rate"
_AT_A_TIME = 256


class Reproducing(Dynamics):
    @abstractmethod
    def reproduction_numbers(self, candidates: Floats, grid: Grid) -> Floats | None:
        """Rt [candidate, row]; None where no flow infects."""

    @abstractmethod
    def attack_rates(self, candidates: Floats, grid: Grid) -> Floats:
        """The share of the population that infection has taken from the susceptible by the last row; NaN if unknown."""

    def basic_numbers(self, candidates: Floats, grid: Grid) -> Floats:
        """R0 alone, which may cost much less than all that `derive` gives."""
        return self.derive(candidates, grid).get(R0, np.full(len(candidates), np.nan))

    def on_the_last_row(self, candidates: Floats, grid: Grid) -> dict[str, Floats]:
        """The attack rates and Rt, for candidates that may be too many to hold all their rows."""
        parts = (
            self.reproduction_numbers(candidates[first : first + _AT_A_TIME], grid)
            for first in range(0, len(candidates), _AT_A_TIME)
        )
        numbers = [own[:, -1].copy() for own in parts if own is not None]
        return self.named_attack_rates(candidates, grid) | ({RT_NOW: np.concatenate(numbers)} if numbers else {})

    def named_attack_rates(self, candidates: Floats, grid: Grid) -> dict[str, Floats]:
        return {ATTACK_RATE: self.attack_rates(candidates, grid)}


def doubling_and_coverage(r0: Floats, growth_rate: Floats | None) -> dict[str, Floats]:
    """The herd-immunity threshold 1 - 1 / R0, and the doubling time log(2) / r."""
    with np.errstate(all="ignore"):
        derived = {R0: r0, "critical_coverage": np.maximum(1 - 1 / r0, 0)}
        if growth_rate is not None:
            derived |= {"growth_rate": growth_rate, "doubling_time": np.log(2) / np.maximum(growth_rate, 0)}
    return derived
