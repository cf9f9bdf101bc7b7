"""The routes that describe the catalog."""

from functools import cache

from fastapi import APIRouter
from pydantic import Field

from models.catalog import CATALOG
from models.compartments.declaration import Declaration, DeclaredParameter
from models.compartments.model import build
from models.errors import quoted, suggestion
from models.schema import Output
from service.api.problems import ProblemError, documented

router = APIRouter(prefix="/v1/models", tags=["Catalog"])


class CatalogEntry(Output):
    """A model that a request can name."""

    name: str = Field(description="The value for `model`.")
    description: str = Field(description="What it is for.")
    compartments: list[str] = Field(description="Its compartments; the first takes the rest of the population.")
    equations: list[str] = Field(description="Its differential equations, and the definitions that they use.")
    parameters: dict[str, DeclaredParameter | float] = Field(description="Meaning, unit and default of each.")
    covariates: dict[str, str] = Field(description="The covariates that it can use, and their meaning.")
    series: list[str] = Field(description="The series that it can be fitted to.")
    declaration: Declaration = Field(description="The model as data. Send it as `model`, changed or not.")


class Catalog(Output):
    """Every model that a request can name."""

    models: list[CatalogEntry] = Field(description="The models.")


@router.get("", response_model_exclude_none=True)
async def list_models() -> Catalog:
    """The catalog."""
    return Catalog(models=[_entry(name) for name in CATALOG])


@router.get("/{name}", response_model_exclude_none=True, responses=documented(404, 422))
async def get_model(name: str) -> CatalogEntry:
    """One model of the catalog."""
    if name not in CATALOG:
        raise ProblemError(404, "unknown_model", f"There is no model {quoted(name)}. {suggestion(name, CATALOG)}")
    return _entry(name)


@cache
def _entry(name: str) -> CatalogEntry:
    declaration = CATALOG[name]
    covariates = declaration.declared_covariates()
    return CatalogEntry(
        name=name,
        description=declaration.description,
        compartments=declaration.compartments,
        equations=declaration.equations(),
        parameters={**declaration.parameters},
        covariates={name: covariate.description for name, covariate in covariates.items()},
        series=list(build(declaration, covariates).series),
        declaration=declaration,
    )
