"""What was known of a fitted value before these data.

A prior adds weight z² / 2 to the loss, where z = (u - centre) / deviation. Here u is the value or its inverse, or for
a lognormal the logarithm of that. A lognormal with the mean M and the standard deviation S has

    deviation² = log(1 + S² / M²),    centre = log(M) - deviation² / 2

From a central 95% range of u, the centre is its middle and the deviation is its width over 3.92.

No Jacobian of the change from the value to u is added, so a lognormal pulls towards its median and not its mode. The
weight is the loss that counts as one unit of log-likelihood. It follows the fit's temperature, and need not be 1.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from epifit.models.arrays import Flags, Floats, Ints
from epifit.models.data.series import in_group
from epifit.models.density.space import Space
from epifit.models.density.term import Term
from epifit.models.dynamics.base import Dynamics
from epifit.models.errors import InputError, quoted, suggestion
from epifit.models.kernels.arithmetic import greater
from epifit.models.kernels.compiling import inlined
from epifit.models.schema import Input, Number, refusal

_Z95 = 1.959964
_INVERSE = "1/"


class Prior(Input):
    """A distribution, by its `mean` and `sd` or by the `low` and `high` ends of its central 95%."""

    distribution: Literal["lognormal", "normal"] = Field("lognormal", description="Its shape.")
    mean: Number | None = Field(None, description="Its mean.")
    sd: Number | None = Field(None, description="Its standard deviation.")
    low: Number | None = Field(None, description="Its 2.5% point.")
    high: Number | None = Field(None, description="Its 97.5% point.")

    @model_validator(mode="after")
    def _require_a_spread(self) -> Self:
        self.centre_and_deviation()
        return self

    def centre_and_deviation(self) -> tuple[float, float]:
        """Of the value, or for a lognormal of its logarithm."""
        is_log, moments, ends = self.distribution == "lognormal", (self.mean, self.sd), (self.low, self.high)
        first, second = moments if ends == (None, None) else ends if moments == (None, None) else (None, None)
        if first is None or second is None:
            raise refusal("mean_or_range", "Give either `mean` and `sd`, or `low` and `high`.")
        if is_log and min(first, second) <= 1e-100:
            raise refusal("out_of_range", 'A lognormal needs numbers above 0. Raise them, or use "normal".')
        if self.mean is None:
            low, high = (math.log(first), math.log(second)) if is_log else (first, second)
            centre, deviation = (low + high) / 2, (high - low) / (2 * _Z95)
        else:
            deviation = math.sqrt(math.log1p((second / first) ** 2)) if is_log else second
            centre = math.log(first) - deviation**2 / 2 if is_log else first
        if deviation <= 1e-9 * abs(centre):
            raise refusal("out_of_range", "This has no spread. Widen it, or fix the parameter instead.")
        return centre, deviation


@dataclass(frozen=True)
class Priors(Term):
    """Normal in a value, its inverse or the logarithm of either. Each adds weight * z² / 2, for its z-score."""

    columns: Ints
    inverse: Flags
    logarithmic: Flags
    centres: Floats
    deviations: Floats
    earlier: Ints  # the column that it is a change from, in a drifting parameter's walk; otherwise -1
    space: Space
    weight: float = 1.0  # the loss that is worth one unit of log-likelihood

    def __len__(self) -> int:
        return len(self.columns)

    @property
    def table(self) -> Floats:
        """For `prior_score`."""
        return np.column_stack(
            [self.columns, self.inverse, self.logarithmic, self.centres, self.deviations, self.earlier]
        )

    def losses(self, points: Floats) -> Floats:
        losses: Floats = self.weight / 2 * (self.scores(points) ** 2).sum(axis=1)
        return losses

    def scores(self, points: Floats) -> Floats:
        values = self.space.candidates(points)[:, [self.columns, self.earlier]]
        values = np.where(self.inverse, 1 / np.maximum(values, 1e-30), values)
        values = np.where(self.logarithmic, np.log(np.maximum(values, 1e-30)), values)
        scores: Floats = (values[:, 0] - np.where(self.earlier < 0, 0, values[:, 1]) - self.centres) / self.deviations
        return scores


@inlined
def prior_score(table: Floats, prior: int, values: Floats, candidate: int) -> float:
    """How many standard deviations a candidate's value is from its prior's centre."""
    value: float = values[candidate, int(table[prior, 0])]
    if table[prior, 1]:
        value = 1 / greater(value, 1e-30)
    if table[prior, 2]:
        value = math.log(greater(value, 1e-30))
    if table[prior, 5] >= 0:
        earlier = values[candidate, int(table[prior, 5])]
        value -= math.log(greater(earlier, 1e-30)) if table[prior, 2] else earlier
    score: float = (value - table[prior, 3]) / table[prior, 4]
    return score


def by_group(given: Mapping[str, Prior], dynamics: Dynamics) -> dict[str, Prior]:
    """That of a parameter which each group has for itself is for each of those."""
    shared = {name: prior for name, prior in given.items() if name.removeprefix(_INVERSE) in dynamics.split}
    own = {in_group(name, group): prior for name, prior in shared.items() for group in dynamics.groups}
    return own | {name: prior for name, prior in given.items() if name not in shared}


def priors_on(space: Space, given: Mapping[str, Prior]) -> Priors:
    fitted = space.model_names
    for name in given:
        if (bare := name.removeprefix(_INVERSE)) not in fitted:
            detail = f"No value {quoted(bare)} is fitted, so it can have no prior. {suggestion(bare, fitted)}"
            raise InputError(("priors", name), "unknown_name", detail)
    centres, deviations = np.array([prior.centre_and_deviation() for prior in given.values()]).reshape(-1, 2).T
    return Priors(
        space.free_columns[[fitted.index(name.removeprefix(_INVERSE)) for name in given]],
        np.array([name.startswith(_INVERSE) for name in given], dtype=bool),
        np.array([prior.distribution == "lognormal" for prior in given.values()], dtype=bool),
        centres,
        deviations,
        np.full(len(given), -1),
        space,
    )
