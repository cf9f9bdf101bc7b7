"""What a request says of a model's chance."""

from typing import Annotated

from pydantic import Field

from epifit.models.dynamics.base import Dynamics
from epifit.models.dynamics.compartments.events import noise_name, one_group_of
from epifit.models.errors import InputError, quoted, suggestion
from epifit.models.limits import value_within
from epifit.models.parameters import Parameter, bounds_of
from epifit.models.schema import LARGEST_NUMBER, Finite, Input, Setting, Whole

_MOST_PATHS, _MOST_NOISE = 1000, 100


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

    def added_to(self, dynamics: Dynamics) -> Dynamics:
        """With the intensities as parameters. It refuses a model that cannot have whole people."""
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
        return dynamics.with_parameters(added)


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
        "rest of the people to the power 2/3.",
    )


def check_sizes(*limits: tuple[str, str, int, int, str]) -> None:
    """Each is the field of `stochastic` at fault or "", the start of a sentence, a size, its limit, and the remedy."""
    for field, what, size, most, remedy in limits:
        if size > most:
            detail = f"{what} to {size:,}, and the limit is {most:,}. {remedy}."
            raise InputError(("stochastic", *filter(None, [field])), "problem_too_large", detail)
