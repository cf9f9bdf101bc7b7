"""The model of a request: a name from the catalog, such a name with choices, or a declaration."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from epifit.models.data.series import in_group, without_group
from epifit.models.dynamics.base import Dynamics
from epifit.models.dynamics.catalog import CATALOG, FAMILIES, AnyFamily
from epifit.models.dynamics.compartments.declaration import Declaration
from epifit.models.dynamics.compartments.structure import Observables, Stages
from epifit.models.dynamics.family import Family, Setup
from epifit.models.dynamics.strata import Strata
from epifit.models.dynamics.varying import AnyVariation
from epifit.models.errors import InputError, Location, quoted, suggestion, within
from epifit.models.formulas.parser import names_in
from epifit.models.formulas.tree import RESERVED
from epifit.models.parameters import Parameter, Settings, bounds_of
from epifit.models.schema import Input, Population, Range, chosen_by, number_or_object, one_of, refusal, tag

# In a forecast or a backtest, the first of these means the ensemble. Elsewhere it is the same as the second.
AUTO, MECHANISTIC, RENEWAL = "auto", "mechanistic", "renewal"
DEFAULT_FITS = (AUTO, MECHANISTIC, RENEWAL)


def _form(given: Any) -> str:
    if isinstance(given, dict):
        is_declared = "compartments" in given or "flows" in given or str(given.get("name")) not in FAMILIES
        return "declaration" if is_declared else "family"
    return "declaration" if isinstance(given, Declaration) else "family" if isinstance(given, Family) else "name"


ModelChoice = Annotated[
    Annotated[str, tag("name")]
    | Annotated[AnyFamily, one_of(AnyFamily, "name", "model"), tag("family")]
    | Annotated[Declaration, tag("declaration")],
    chosen_by(_form),
]


PopulationSetting = Annotated[
    Annotated[Population, tag("number")] | Annotated[Range, tag("object")], chosen_by(number_or_object)
]


class ModelOptions(Input):
    """What a request adds to its model, whoever its people are."""

    varying: dict[str, AnyVariation] = Field(
        {}, description="The parameters of a compartment or renewal model that change with time, and how."
    )
    stages: Stages = Field({})
    observables: Observables = Field({})


class People(Input):
    population: PopulationSetting | None = Field(
        None,
        description="The number of people, N, or bounds to fit it. `delay`, `logistic`, `subepidemic`, a network and "
        "`strata` need none, nor does a model whose first compartment is in `initial`.",
    )
    strata: Strata | None = Field(None, description="For a compartment model: its groups, such as ages.")

    @model_validator(mode="after")
    def _require_one_population(self) -> Self:
        if isinstance(self.population, Range) and self.population.min <= 0:
            raise refusal("out_of_range", "A population has somebody in it. Use a number above 0.", "population", "min")
        if self.strata and self.population and not np.allclose(bounds_of(self.population), self.strata.people):
            detail = f"The groups give the population, which is {self.strata.people:,.10g}. Remove this."
            raise refusal("not_applicable", detail, "population")
        return self

    @property
    def people(self) -> float:
        """The most that there can be."""
        return self.strata.people if self.strata else bounds_of(self.population or math.inf)[1]

    @property
    def population_setting(self) -> float | Range:
        return self.population if isinstance(self.population, Range) and not self.strata else self.people


class ModelSettings(ModelOptions, People):
    """What fits and simulations have in common, besides the model."""


class ModelRequest(ModelSettings):
    model: ModelChoice = Field(
        description="A name from `/v1/models`, an object with such a `name` and its choices, or a declaration."
    )

    def dynamics(self, setup: Setup, covariates_at: Location, initial: Mapping[str, object] | None = None) -> Dynamics:
        """The request's own fields are added to `setup`."""
        family, data, initial = self.family(), setup.data, initial or {}
        if math.isinf(self.people) and family.needs_population and not family.adds_up_its_people(initial):
            detail = "This model needs the number of people. Add it, or bounds within which to fit it."
            raise InputError(("population",), "missing", detail)
        groups = (None, *(self.strata.groups if self.strata else ()))
        usable = [in_group(name, group) for group in groups for name in family.covariate_meanings()]
        for name in data.covariates:
            if name not in usable:
                detail = f"The model uses no covariate {quoted(name)}. {suggestion(name, usable)}"
                raise InputError((*covariates_at, name), "unknown_name", detail)
        if self.varying and not family.parameters_can_vary:
            detail = "Only a compartment or renewal model's parameters can vary. Remove this, or choose such a model."
            raise InputError(("varying",), "cannot_vary", detail)
        if not family.has_flows:
            self._refuse_what_needs_flows(setup, initial)
        own = {name: getattr(self, name) for name in ("varying", "stages", "observables", "strata")}
        dynamics = family.build(
            replace(setup, population=self.people, is_from_catalog=isinstance(self.model, str), **own)
        )
        for name in dynamics.covariates:
            if name not in data.covariates:
                detail = f"The model needs the covariate {name!r}. Give it a value for each row."
                raise InputError((*covariates_at, name), "missing", detail)
        return with_parameters_of_starts(dynamics, initial, setup.parameters)

    def _refuse_what_needs_flows(self, setup: Setup, initial: Mapping[str, object]) -> None:
        asked: list[Location] = [(name,) for name in ("stages", "observables", "strata") if getattr(self, name)]
        asked += [("loss", "sigmas", name) for name in setup.sigmas]
        asked += [("initial", name) for name, start in initial.items() if isinstance(start, str)]
        asked += [("population",)] * isinstance(self.population, Range)
        for location in asked:
            detail = "Only a compartment model takes this. Remove it, give a number, or choose a model such as `seir`."
            raise InputError(location, "not_applicable", detail)

    def family(self) -> Family:
        if not isinstance(self.model, str):
            with within("model"):
                self.model.check()
            return self.model
        if self.model in DEFAULT_FITS:
            detail = f"This needs a model with parameters of its own, so name one. {suggestion('', CATALOG)}"
            raise InputError(("model",), "unknown_model", detail)
        if self.model not in CATALOG:
            detail = f"There is no model {quoted(self.model)}. {suggestion(self.model, CATALOG)}"
            raise InputError(("model",), "unknown_model", detail)
        return CATALOG[self.model]


def with_parameters_of_starts(dynamics: Dynamics, initial: Mapping[str, object], given: Settings) -> Dynamics:
    """Those that a request sets, and uses only in the formulas of its initial states."""
    used = set().union(*(names_in(start) for start in initial.values() if isinstance(start, str)))
    taken = {*dynamics.parameters, *dynamics.split, *dynamics.varying, *dynamics.by_name, *RESERVED}
    added = {name: Parameter(given[name]) for name in sorted(given) if without_group(name) in used - taken}
    return replace(dynamics.with_parameters(added), unused=tuple(n for n in dynamics.unused if n not in added))
