"""What was known of a fitted value before these data."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from models.arrays import Flags, Floats, Ints
from models.errors import InputError, quoted, suggestion
from models.fitting.space import Space
from models.schema import Input, Number, refusal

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
        self.centre_and_spread()
        return self

    def centre_and_spread(self) -> tuple[float, float]:
        """Of the value, or for a lognormal of its logarithm."""
        is_log, moments, ends = self.distribution == "lognormal", (self.mean, self.sd), (self.low, self.high)
        first, second = moments if ends == (None, None) else ends if moments == (None, None) else (None, None)
        if first is None or second is None:
            raise refusal("mean_or_range", "Give either `mean` and `sd`, or `low` and `high`.")
        if is_log and min(first, second) <= 1e-100:
            raise refusal("out_of_range", 'A lognormal needs numbers above 0. Raise them, or use "normal".')
        if self.mean is None:
            low, high = (math.log(first), math.log(second)) if is_log else (first, second)
            centre, spread = (low + high) / 2, (high - low) / (2 * _Z95)
        else:
            spread = math.sqrt(math.log1p((second / first) ** 2)) if is_log else second
            centre = math.log(first) - spread**2 / 2 if is_log else first
        if spread <= 1e-9 * abs(centre):
            raise refusal("out_of_range", "This has no spread. Widen it, or fix the parameter instead.")
        return centre, spread


@dataclass(frozen=True)
class Priors:
    axes: Ints
    inverse: Flags
    logarithmic: Flags
    centres: Floats
    spreads: Floats

    def __len__(self) -> int:
        return len(self.axes)

    def scores(self, space: Space, points: Floats) -> Floats:
        """[point, prior]: how many standard deviations each value is from its prior's centre."""
        values = space.values(points)[:, space.free_columns[self.axes]]
        positive = np.maximum(values, 1e-30)
        values = np.where(self.inverse, 1 / positive, values)
        scaled = np.where(self.logarithmic, np.log(positive) * np.where(self.inverse, -1, 1), values)
        scores: Floats = (scaled - self.centres) / self.spreads
        return scores

    def linearized(self, space: Space, points: Floats) -> tuple[Floats, Floats]:
        """The gradient of half the summed squared scores, and the diagonal of its Gauss-Newton Hessian."""
        steps = np.where(points > 0.5, -1e-7, 1e-7)
        scores = self.scores(space, points)
        slopes = (self.scores(space, points + steps) - scores) / steps[:, self.axes]
        onto_axes = np.eye(space.dimensions)[self.axes]
        return (scores * slopes) @ onto_axes, slopes**2 @ onto_axes


def priors_on(space: Space, given: Mapping[str, Prior]) -> Priors:
    fitted = [quantity.name for quantity in space.free if quantity.group != "dispersion"]
    for name in given:
        if (bare := name.removeprefix(_INVERSE)) not in fitted:
            detail = f"No value {quoted(bare)} is fitted, so it can have no prior. {suggestion(bare, fitted)}"
            raise InputError(("priors", name), "unknown_name", detail)
    centres, spreads = np.array([prior.centre_and_spread() for prior in given.values()]).reshape(-1, 2).T
    return Priors(
        np.array([fitted.index(name.removeprefix(_INVERSE)) for name in given], dtype=np.int64),
        np.array([name.startswith(_INVERSE) for name in given], dtype=bool),
        np.array([prior.distribution == "lognormal" for prior in given.values()], dtype=bool),
        centres,
        spreads,
    )
