"""The steps that a solver takes between the rows of a series."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from epifit.models.arrays import Floats, Ints
from epifit.models.errors import ComputationError
from epifit.models.limits import LIMITS

# Bounds may allow rates far faster than any that fit. A search does not pay more than this for them.
MOST_SEARCH_STEPS = 20_000
# A kernel notes which it has met in the bits of one integer.
MOST_RECURRING = 62

_FIRST_TOLERANCE = 1e-3
# At that tolerance, the stiff solver's steps beyond one a row: those of a usual candidate, and those allowed.
_USUAL_STEPS, _MOST_STEPS, _MOST_STEPS_A_ROW = 40, 300, 4
_STIFF_STEP_COST = 24
# Steps that are halved for accuracy pay their way for longer than those that only keep a search stable.
# For one candidate they do so for much longer, since they are over before the stiff solver would have compiled.
_PATIENCE, _PATIENCE_FOR_ONE = 8, 128


@dataclass(frozen=True)
class Grid:
    times: Floats
    covariates: Floats  # [row, covariate]; each holds from its row until the next
    substeps: Ints  # equal steps from each row to the next
    exact: bool = False  # finer steps would change nothing
    may_adapt: bool = False  # whether the stiff solver takes over once equal steps would be too many
    tolerance: float | None = None  # where it has: the relative error that it allows in a step

    @classmethod
    def with_step(cls, times: Floats, covariates: Floats, step: float) -> "Grid":
        step = max(step, float(times[-1] - times[0]) / MOST_SEARCH_STEPS)
        substeps = np.maximum(np.ceil(np.diff(times) / step - 1e-9), 1).astype(np.int64)
        return cls(times, np.ascontiguousarray(covariates), substeps)

    @classmethod
    def exact_on(cls, times: Floats, covariates: Floats, step: float) -> "Grid":
        return cls(times, covariates, np.maximum(np.round(np.diff(times) / step), 1).astype(np.int64), exact=True)

    def first_rows(self, count: int) -> "Grid":
        return replace(
            self, times=self.times[:count], covariates=self.covariates[:count], substeps=self.substeps[: count - 1]
        )

    def adaptive(self, tolerance: float = _FIRST_TOLERANCE) -> "Grid":
        return replace(self, substeps=np.ones_like(self.substeps), tolerance=tolerance)

    def or_adaptive(self, factor: int = 1) -> "Grid":
        """The stiff solver's, if these steps cost more than `factor` times as much."""
        is_dear = self.steps > min(factor * self.adaptive().cost, MOST_SEARCH_STEPS * factor - 1)
        return self.adaptive() if is_dear else replace(self, may_adapt=True)

    def restored(self, step: float, tolerance: float | None) -> "Grid":
        """On these rows, the steps on which a search ended."""
        if tolerance:
            return self.adaptive(tolerance)
        fixed = Grid.with_step(self.times, self.covariates, step)
        return self if self.exact else replace(fixed, may_adapt=self.may_adapt or bool(self.tolerance))

    @property
    def steps(self) -> int:
        """For the stiff solver: the most that a candidate may take."""
        if self.tolerance is None:
            return int(self.substeps.sum())
        return round(
            (_MOST_STEPS_A_ROW * len(self.times) + _MOST_STEPS) * math.pow(_FIRST_TOLERANCE / self.tolerance, 0.25)
        )

    @property
    def cost(self) -> int:
        """Of solving a usual candidate, in steps of RK4."""
        return self.steps if self.tolerance is None else _STIFF_STEP_COST * (len(self.times) + _USUAL_STEPS)

    def alike(self, times: Floats, covariates: Floats) -> "Grid":
        """Steps no longer than these, between other rows."""
        steps = Grid.with_step(times, covariates, self.longest_step)
        steps = replace(steps, exact=self.exact, may_adapt=self.may_adapt)
        return steps.adaptive(self.tolerance) if self.tolerance else steps

    @cached_property
    def arrays(self) -> tuple[Floats, Ints, Floats, Ints]:
        """For a kernel. The last numbers the rows whose covariates recur most, from 1; the other rows have 0."""
        return self.times, self.substeps, self.covariates, _recurring(self.covariates)

    @property
    def longest_step(self) -> float:
        return float(np.max(np.diff(self.times) / self.substeps))

    def finer(self, for_one: bool = False) -> "Grid":
        if self.exact:
            return self
        if 2 * self.steps > LIMITS.solver_steps:
            raise ComputationError(
                "solver_not_converged",
                f"The solution does not settle within the limit of {LIMITS.named('solver_steps')} steps: a rate is "
                "very fast, or has no value (a division by zero, the log of a negative number). Check the rates, "
                "lower the largest values or bounds, and raise any low fractional order.",
            )
        if self.tolerance:
            # The error of a step goes with the fourth power of its length.
            return self.adaptive(self.tolerance / 16)
        halved = replace(self, substeps=2 * self.substeps)
        return halved.or_adaptive(_PATIENCE_FOR_ONE if for_one else _PATIENCE) if self.may_adapt else halved


def _recurring(covariates: Floats) -> Ints:
    if not covariates.size:
        return np.zeros(len(covariates), dtype=np.int64)
    return _ranked(covariates.tobytes(), covariates[0].nbytes)


@lru_cache(maxsize=4)
def _ranked(table: bytes, row_bytes: int) -> Ints:
    """A fit makes a dozen grids on the same rows."""
    rows = np.frombuffer(table, f"V{row_bytes}")
    _, kinds, counts = np.unique(rows, return_inverse=True, return_counts=True)
    ranks = np.argsort(np.argsort(-counts, kind="stable")) + 1
    numbers: Ints = np.where((counts > 1) & (ranks <= MOST_RECURRING), ranks, 0)[kinds.ravel()]
    return numbers


def steps_between(times: Floats, step: float) -> Ints:
    """A step such as 0.142857 is taken for the seventh that was meant."""
    return np.asarray(np.maximum(np.ceil(np.diff(times) / step * (1 - 1e-3)), 1), dtype=np.int64)


def usual_step(times: Floats, step: float) -> float:
    """As it is shortened to divide the time between rows."""
    return float(np.median(np.diff(times) / steps_between(times, step)))
