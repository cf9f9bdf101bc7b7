"""What a request says was known of a value before its data: a distribution, in whichever terms a modeller has it."""

import math
from collections.abc import Callable
from enum import IntEnum
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator
from scipy.special import betaincinv, gammaincinv, logit

from epifit.models.arrays import Floats
from epifit.models.density.prior_energy import Energy
from epifit.models.schema import Input, Number, refusal

# Before a name, it stands for one over that value.
INVERSE = "1/"
_Z95, _TAILS = 1.959964, np.array([0.025, 0.5, 0.975])
# A point fit meets a wall beyond a uniform's ends, whose deviation is this share of its width.
_WALL = 1e-3

_MOMENTS, _ENDS = ("mean", "sd"), ("low", "high")
_FORMS = {
    "lognormal": (_MOMENTS, _ENDS),
    "normal": (_MOMENTS, _ENDS),
    "gamma": (_MOMENTS, _ENDS, ("shape", "rate")),
    "beta": (_MOMENTS, _ENDS, ("alpha", "beta")),
    "exponential": (("mean",), ("rate",)),
    "uniform": (_ENDS, _MOMENTS),
}


class Transform(IntEnum):
    """The scale on which a distribution is normal, or nearly."""

    PLAIN = 0
    LOG = 1
    CUBE_ROOT = 2
    LOGIT = 3


class Prior(Input):
    """A distribution, by its `mean` and `sd`, by the `low` and `high` ends of its central 95%, or by its own terms."""

    distribution: Literal["lognormal", "normal", "gamma", "beta", "exponential", "uniform"] = Field(
        "lognormal", description="Its shape. An `exponential` takes only its `mean` or its `rate`."
    )
    mean: Number | None = Field(None, description="Its mean.")
    sd: Number | None = Field(None, description="Its standard deviation.")
    low: Number | None = Field(None, description="Its 2.5% point; for `uniform`, its lower end.")
    high: Number | None = Field(None, description="Its 97.5% point; for `uniform`, its upper end.")
    shape: Number | None = Field(None, description="For `gamma`, with `rate`.")
    rate: Number | None = Field(None, description="For `gamma` and `exponential`: the shape over the mean.")
    alpha: Number | None = Field(None, description="For `beta`: its first shape.")
    beta: Number | None = Field(None, description="For `beta`: its second shape.")

    @model_validator(mode="after")
    def _require_a_spread(self) -> Self:
        given = {name: value for name, value in dict(self).items() if isinstance(value, float | int)}
        if tuple(given) not in (forms := _FORMS[self.distribution]):
            ways = ", or ".join(" and ".join(f"`{name}`" for name in form) for form in forms)
            raise refusal("mean_or_range", f"Give either {ways}.")
        if self.distribution not in ("normal", "uniform") and min(given.values()) <= 1e-100:
            detail = f'The numbers of a {self.distribution} prior are above 0. Raise them, or use "normal".'
            raise refusal("out_of_range", detail)
        if self.distribution == "beta" and not self._is_of_a_share:
            detail = "A beta prior lies between 0 and 1, and its sd² is under mean (1 - mean). Lower these."
            raise refusal("out_of_range", detail)
        has_spread = (self.sd is None or self.sd > 0) and (self.low is None or self.low < (self.high or 0))
        if not has_spread or not self.normal_form[1] > 1e-9 * abs(self.normal_form[0]):
            raise refusal("out_of_range", "This has no spread. Widen it, or fix the parameter instead.")
        return self

    @property
    def _is_of_a_share(self) -> bool:
        return (self.high or 0) < 1 and (self.mean is None or (self.sd or 0) ** 2 < self.mean * (1 - self.mean))

    @cached_property
    def terms(self) -> tuple[float, float]:
        """Mean and sd, of the logarithm for a lognormal; shape and rate; a beta's two shapes; or a uniform's ends."""
        kind, mean, sd, low, high = self.distribution, self.mean, self.sd or 0.0, self.low or 0.0, self.high or 0.0
        if kind == "exponential":
            return 1.0, self.rate or 1 / (mean or 1)
        if (self.shape and self.rate) or (self.alpha and self.beta):
            return self.shape or self.alpha or 0, self.rate or self.beta or 0
        if mean is None:
            return _from_ends(kind, low, high)
        if kind == "lognormal":
            deviation = math.sqrt(math.log1p((sd / mean) ** 2))
            return math.log(mean) - deviation**2 / 2, deviation
        if kind == "uniform":
            return mean - math.sqrt(3) * sd, mean + math.sqrt(3) * sd
        if kind == "normal":
            return mean, sd
        precision = (mean / max(sd, 1e-12 * mean)) ** 2
        size = precision * (1 - mean) / mean - 1
        return (precision, precision / mean) if kind == "gamma" else (mean * size, (1 - mean) * size)

    @property
    def transform(self) -> Transform:
        skewed = dict.fromkeys(("gamma", "exponential"), Transform.CUBE_ROOT)
        return (skewed | {"lognormal": Transform.LOG, "beta": Transform.LOGIT}).get(self.distribution, Transform.PLAIN)

    @cached_property
    def normal_form(self) -> tuple[float, float]:
        """The centre and deviation, on its `transform`, of a normal distribution with its median and 95% width."""
        first, second = self.terms
        if self.distribution in ("normal", "lognormal"):
            return first, second
        ends: ArrayLike = np.linspace(first, second, 3)
        if self.distribution != "uniform":
            is_beta = self.distribution == "beta"
            ends = betaincinv(first, second, _TAILS) if is_beta else gammaincinv(first, _TAILS) / second
        low, median, high = transformed(self.transform, np.asarray(ends, dtype=np.float64)).tolist()
        # A very vague gamma has nearly all its weight next to 0, where no bounds reach. This is Wilson and Hilferty's.
        least = (first / second) ** (1 / 3) / math.sqrt(9 * first) if self.distribution == "gamma" and first < 1 else 0
        return median, max((high - low) / (2 * _Z95), least)

    def scores(self, values: Floats) -> Floats:
        """z, of which a point fit adds z² / 2 to its loss."""
        if self.distribution == "uniform":
            low, high = self.terms
            return np.asarray((values - np.clip(values, low, high)) / (_WALL * (high - low)))
        return (transformed(self.transform, values) - self.normal_form[0]) / self.normal_form[1]

    @property
    def energy(self) -> Energy:
        first, second = self.terms
        if self.distribution == "uniform":
            return Energy(first, second)
        if self.distribution == "normal":
            return Energy(centre=first, deviation=second)
        if self.distribution == "lognormal":
            return Energy(0.0, of_log=1.0, centre=first, deviation=second, is_around_log=1.0)
        if self.distribution == "beta":
            return Energy(0.0, 1.0, of_log=1 - first, of_rest=1 - second)
        return Energy(0.0, of_log=1 - first, rate=second)

    def __str__(self) -> str:
        first, second = self.terms
        words = {
            "normal": "with mean {:.4g} and sd {:.4g}",
            "lognormal": "whose logarithm has mean {:.4g} and sd {:.4g}",
            "gamma": "with shape {:.4g} and rate {:.4g}",
            "beta": "with shapes {:.4g} and {:.4g}",
            "exponential": "with rate {1:.4g}",
            "uniform": "from {:.4g} to {:.4g}",
        }
        return f"{self.distribution} {words[self.distribution].format(first, second)}"


def transformed(transform: int, values: Floats) -> Floats:
    if transform == Transform.LOGIT:
        return np.asarray(logit(np.clip(values, 1e-15, 1 - 1e-15)))
    if transform == Transform.PLAIN:
        return values
    return np.asarray((np.log if transform == Transform.LOG else np.cbrt)(np.maximum(values, 1e-30)))


def _from_ends(kind: str, low: float, high: float) -> tuple[float, float]:
    if kind == "uniform":
        return low, high
    if kind == "gamma":
        shape = _root(lambda shape: gammaincinv(shape, 0.025) / gammaincinv(shape, 0.975) - low / high)
        return shape, float(gammaincinv(shape, 0.975)) / high

    def second(first: float) -> float:
        return _root(lambda second: high - betaincinv(first, second, 0.975))

    if kind == "beta":
        first = _root(lambda first: betaincinv(first, second(first), 0.025) - low)
        return first, second(first)
    low, high = (math.log(low), math.log(high)) if kind == "lognormal" else (low, high)
    return (low + high) / 2, (high - low) / (2 * _Z95)


def _root(rising: Callable[[float], Any]) -> float:
    """Of a shape, by halving on a log scale. Importing scipy.optimize for this would cost each process 20 MB."""
    low, high = 1e-2, 1e12
    for _ in range(40):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if rising(middle) < 0 else (low, middle)
    return high
