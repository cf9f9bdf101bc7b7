"""The fields of a declaration: a compartment model as data."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from epifit.models.limits import length_within
from epifit.models.parameters import Parameter
from epifit.models.schema import (
    Identifier,
    Input,
    Number,
    Prose,
    Range,
    SettingOrFormula,
    Whole,
    chosen_by,
    number_or_object,
    refusal,
    tag,
)

MOST_PARAMETERS = 256
MOST_FLOWS = 256
MOST_COVARIATES = 32
MOST_DEFINITIONS, MOST_OBSERVABLES, MOST_STAGES = 256, 128, 50

Stages = Annotated[
    dict[Identifier, Annotated[Whole, Field(ge=1, le=MOST_STAGES)]],
    Field(
        max_length=64,
        description="A compartment's name to its number of stages in a chain. The stay in it keeps its mean, and has "
        "an Erlang distribution of that shape.",
    ),
]
Observables = Annotated[
    dict[Identifier, str],
    Field(
        max_length=MOST_OBSERVABLES,
        description="Further series: name to a formula as in a rate, which may also use `total_x` and earlier "
        "observables. That of a name `new_y` is a rate, may use `new_x`, and is added up over each period.",
    ),
]


class DeclaredParameter(Input):
    """A parameter's default: a fixed `value`, or `min` and `max` to fit it."""

    value: Number | None = Field(None, description="The value at which it is fixed.")
    min: Number | None = Field(None, description="The lowest value allowed, when it is fitted.")
    max: Number | None = Field(None, description="The highest value allowed, when it is fitted.")
    description: Prose = Field("", description="What it means.")
    unit: Prose = Field(
        "",
        description="Its unit. Default bounds in `per day` widen to suit `data.times` of another spacing; "
        "those in `day` (a moment, counted from the first row) narrow to the span of the data. "
        "A request cannot set a `per day`, a `factor` or a `share` below 0, nor a `share` above 1.",
    )

    @model_validator(mode="after")
    def _require_a_default(self) -> Self:
        self.as_parameter()
        return self

    def as_parameter(self) -> Parameter:
        if self.value is not None and self.min is None and self.max is None:
            return Parameter(self.value, self.description, self.unit)
        if self.value is None and self.min is not None and self.max is not None:
            return Parameter(Range(min=self.min, max=self.max), self.description, self.unit)
        raise refusal("value_or_bounds", "Give either `value`, or both `min` and `max`.")


class Flow(Input):
    """People moving from one compartment to another."""

    source: Identifier | None = Field(None, alias="from", description="Where they leave. Absent for births.")
    target: Identifier | None = Field(None, alias="to", description="Where they arrive. Absent for deaths.")
    rate: str = Field(
        description="People per unit of time: `+ - * / ^` on compartments, parameters, covariates, "
        "definitions, `t`, `N`, `pi` and `exp`, `log`, `sqrt`, `sin`, `cos`, `min`, `max`, `abs`, `step`. "
        "`if(t > 10 and I < 50, a, b)` chooses by a condition."
    )
    counts: Identifier | None = Field(None, description="`x` adds this flow to `new_x` and `total_x`.")


class Covariate(Input):
    """A series in `data.covariates` that rates may use."""

    description: Prose = Field("", description="What it measures.")
    when_absent: dict[Identifier, str] | None = Field(
        None,
        description="Makes it optional: the definitions that stand in where a request lacks it. "
        "Parameters that are then unused drop out.",
    )


class Structure(Input):
    """A compartment model."""

    name: Prose = Field("declared", description="A name for the model, repeated in results.")
    description: Prose = Field("", description="What the model is for.")
    compartments: Annotated[list[Identifier], length_within("compartments")] = Field(
        min_length=1,
        description="The compartments. The first takes whatever the others leave of the population.",
    )
    parameters: dict[
        Identifier,
        Annotated[
            Annotated[Number, tag("number")] | Annotated[DeclaredParameter, tag("object")],
            chosen_by(number_or_object),
        ],
    ] = Field(
        {},
        max_length=MOST_PARAMETERS,
        description="Name to a number (fixed) or to bounds (fitted). One named `order` makes every derivative a "
        "Caputo derivative of that order, and `order_X` that of the compartment X. One named `N` stands for "
        "the population where a request gives none.",
    )
    covariates: Annotated[
        Annotated[list[Identifier], Field(max_length=MOST_COVARIATES), tag("names")]
        | Annotated[dict[Identifier, Covariate], Field(max_length=MOST_COVARIATES), tag("object")],
        chosen_by(lambda given: "names" if isinstance(given, list) else "object"),
    ] = Field({}, description="The covariates that rates use: names, or name to details.")
    definitions: dict[Identifier, str] = Field(
        {}, max_length=MOST_DEFINITIONS, description="Named expressions, for use in rates and in later definitions."
    )
    flows: list[Flow] = Field(min_length=1, max_length=MOST_FLOWS, description="The flows.")
    stages: Stages = Field({})
    observables: Observables = Field({})
    initial: Annotated[dict[Identifier, SettingOrFormula], length_within("compartments")] = Field(
        {},
        description="Default starts: a number, bounds, or a formula of parameters, `N` and other starts. With one for "
        "the first compartment no `population` is needed, and `N` is by default the sum of the starts.",
    )
    derived: dict[Identifier, str] = Field(
        {}, max_length=16, description="Expressions of parameters, `N` and `R0`, for a result's `derived`."
    )
    infected: list[Identifier] | None = Field(
        None, description="The compartments that carry infection, for R0. Inferred when absent."
    )
    active: Identifier | None = Field(
        None,
        description="The compartment that the series `active` reports. By default, where the flow that "
        "counts `cases` ends, or else `I`.",
    )

    def declared_parameters(self) -> dict[str, Parameter]:
        return {
            name: given.as_parameter() if isinstance(given, DeclaredParameter) else Parameter(given)
            for name, given in self.parameters.items()
        }

    @property
    def counts(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(flow.counts for flow in self.flows if flow.counts))

    def declared_covariates(self) -> dict[str, Covariate]:
        if isinstance(self.covariates, list):
            return dict.fromkeys(self.covariates, Covariate())
        return self.covariates
