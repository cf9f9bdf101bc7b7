"""What a request says of a model's chance."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated

from pydantic import Field

from epifit.models.arrays import Floats
from epifit.models.dynamics.base import Dynamics
from epifit.models.dynamics.compartments.events import noise_name, one_group_of
from epifit.models.dynamics.compartments.flowing import Flowing
from epifit.models.errors import InputError, quoted, suggestion
from epifit.models.limits import value_within
from epifit.models.notices import Notice
from epifit.models.parameters import Parameter, bounds_of
from epifit.models.schema import LARGEST_NUMBER, Finite, Input, Setting, Whole
from epifit.models.solvers.grid import Grid, usual_step

_MOST_PATHS, _MOST_NOISE, _COARSE, _TOO_COARSE = 1000, 100, 1.1, 1.4


class Chance(Input):
    """Whole people, who move by chance."""

    step: Finite | None = Field(
        None,
        ge=1e-6,
        le=1000,
        description="The length of a binomial step, in the unit of time. It is shortened to divide the time between "
        "two rows. Without it, each event happens by itself, which is exact but costs a step for each.",
    )
    noise: dict[str, Setting] = Field(
        {},
        max_length=16,
        description="With `step`: a parameter's name to the intensity s of white noise on it. In each step, it is "
        "multiplied by a gamma variable of mean 1 and variance s² / step. Bounds fit s, as `beta.noise`.",
    )
    paths: Whole = Field(0, ge=0, le=_MOST_PATHS, description="How many whole sample paths the result has.")

    def added_to(self, dynamics: Dynamics, times: Floats) -> Dynamics:
        """With its step, and the intensities as parameters. It refuses a model that cannot have whole people."""
        known = one_group_of(dynamics).changeable
        for name, setting in self.noise.items():
            location, (low, high) = ("stochastic", "noise", name), bounds_of(setting)
            if not self.step:
                raise InputError(location, "not_applicable", "Noise is drawn for each step. Add a `step`.")
            if name not in known:
                detail = f"No flow has a parameter {quoted(name)}. {suggestion(name, known)}"
                raise InputError(location, "unknown_name", detail)
            if low < 0 or high > _MOST_NOISE:
                raise InputError(location, "out_of_range", f"An intensity is from 0 to {_MOST_NOISE}. Change it.")
        added = {
            noise_name(name): Parameter(each, "Of white noise.", adapts=False) for name, each in self.noise.items()
        }
        assert isinstance(dynamics, Flowing)
        return replace(dynamics.with_parameters(added), step=usual_step(times, self.step) if self.step else 0.0)


class Filtering(Chance):
    """Fit a model of whole people, who move by chance. Its likelihood is that of a particle filter."""

    particles: Annotated[Whole, Field(ge=10), value_within("particles")] | None = Field(
        None,
        description="For the final likelihood, rounded up to a multiple of 128. The search uses fewer where those "
        "suffice. By default as many as give one filter an error of 0.3, as far as time allows.",
    )


class Repetitions(Chance):
    """Run a model of whole people, who move by chance, many times."""

    runs: Annotated[Whole, Field(ge=1), value_within("runs")] = Field(
        1000, validate_default=True, description="How many."
    )
    major: Finite | None = Field(
        None,
        ge=1,
        le=LARGEST_NUMBER,
        description="The final size from which an outbreak is major. By default those infected at the start, and the "
        "susceptible to the power 2/3.",
    )


def check_sizes(*limits: tuple[str, str, int, int, str]) -> None:
    """Each is the field of `stochastic` at fault or "", the start of a sentence, a size, its limit, and the remedy."""
    for field, what, size, most, remedy in limits:
        if size > most:
            detail = f"{what} to {size:,}, and the limit is {most:,}. {remedy}."
            raise InputError(("stochastic", *filter(None, [field])), "problem_too_large", detail)


def of_the_step(dynamics: Dynamics, candidate: Floats, grid: Grid) -> Iterator[Notice]:
    if not isinstance(dynamics, Flowing) or not dynamics.step or not dynamics.has_transmission:
        return
    stepped, plain = (own.basic_numbers(candidate, grid)[0] for own in (dynamics, replace(dynamics, step=0.0)))
    if stepped > _TOO_COARSE * plain:
        step = dynamics.step / 2 ** math.ceil(math.log2((stepped / plain - 1) / (_COARSE - 1)))
        message = (
            f"Steps of {dynamics.step:.3g} are too long for these rates. They lengthen each stay by half a step or "
            f"more, and with it the generation time, so R0 is {stepped:.3g} where the same rates in continuous time "
            f"would give {plain:.3g}. Take a `stochastic.step` of {step:.3g} or less."
        )
        yield Notice(code="coarse_step", subject=None, message=message, patch={"stochastic": {"step": max(step, 1e-6)}})
    elif stepped > _COARSE * plain:
        message = (
            f"Steps of {dynamics.step:.3g} lengthen each stay by about half a step. R0 and the other derived values "
            f"are those of the steps: R0 is {stepped:.3g}, where the same rates in continuous time would give "
            f"{plain:.3g}. Take a shorter step before you use these rates in another model."
        )
        yield Notice(code="coarse_step", severity="note", subject=None, message=message)
