"""The catalog as users read it."""

from functools import cache

import numpy as np
from pydantic import Field

from epifit.models.data.series import TOTAL_CASES
from epifit.models.data.table import Clock, Data
from epifit.models.dynamics.catalog import CATALOG, AnyFamily
from epifit.models.dynamics.compartments.declaration import Declaration
from epifit.models.dynamics.compartments.structure import DeclaredParameter
from epifit.models.dynamics.family import Family, Setup
from epifit.models.dynamics.states import Role
from epifit.models.parameters import Parameter
from epifit.models.schema import Output, Range


class CatalogEntry(Output):
    """A model that a request can name."""

    name: str = Field(description="The value for `model`.")
    description: str = Field(description="What it is for.")
    compartments: list[str] = Field(description="Its compartments; the first takes the rest of the population.")
    equations: list[str] = Field(description="Its equations, and the definitions that they use.")
    needs_population: bool = Field(description="Whether a request must give `population`.")
    parameters: dict[str, DeclaredParameter] = Field(
        description="Meaning, unit and default of each. Where the model has no compartments, default bounds follow "
        "the data; these are for 100 days with 10,000 cases among 1,000,000 people."
    )
    covariates: dict[str, str] = Field(description="The covariates that it can use, and their meaning.")
    series: list[str] = Field(description="The series that it can be fitted to.")
    declaration: Declaration | AnyFamily = Field(description="The model as data. Send it as `model`, changed or not.")


@cache
def catalog_entry(name: str) -> CatalogEntry:
    family = CATALOG[name]
    dynamics = family.build(example := Setup(example_data(family), 1e6, is_example=True))
    return CatalogEntry.model_validate(
        {
            "name": name,
            "description": family.describe(),
            "compartments": dynamics.having(Role.COMPARTMENT),
            "equations": family.equations(),
            "needs_population": family.needs_population,
            "parameters": {name: _described(each) for name, each in family.catalog_parameters(example).items()},
            "covariates": family.covariate_meanings(),
            "series": list(dynamics.series),
            "declaration": family,
        }
    )


def example_data(family: Family) -> Data:
    """To see what a family builds, where there are no real data."""
    days = np.arange(101, dtype=np.float64)
    covariates = dict.fromkeys(family.covariate_meanings(), days)
    return Data(Clock(0.0), days, {TOTAL_CASES: 100 * days}, covariates, np.arange(101))


def _described(parameter: Parameter) -> dict[str, object]:
    default = parameter.default.model_dump() if isinstance(parameter.default, Range) else {"value": parameter.default}
    return {**default, "description": parameter.meaning, "unit": parameter.unit}
