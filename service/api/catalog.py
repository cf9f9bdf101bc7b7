"""The routes that describe the models and the diseases that a request can name."""

from typing import Annotated

from fastapi import APIRouter, Path
from pydantic import Field

from epifit.models.dynamics.catalog import CATALOG
from epifit.models.dynamics.catalog.entries import CatalogEntry, catalog_entry
from epifit.models.dynamics.diseases.catalog import DISEASES, DiseaseEntry
from epifit.models.errors import quoted, suggestion
from epifit.models.schema import Output
from epifit.service.api.problems import ProblemError, documented

router = APIRouter(prefix="/v1", tags=["Catalog"], responses=documented(401, 403))


class Catalog(Output):
    """Every model that a request can name."""

    models: list[CatalogEntry] = Field(description="The models.")


class Diseases(Output):
    """Every disease that a request can name."""

    diseases: list[DiseaseEntry] = Field(description="The diseases.")


@router.get("/models", response_model_exclude_none=True)
async def list_models() -> Catalog:
    """Every named model, with its equations and parameters."""
    return Catalog(models=[catalog_entry(name) for name in CATALOG])


@router.get("/models/{name}", response_model_exclude_none=True, responses=documented(404, 422))
async def get_model(
    name: Annotated[str, Path(description="The model's name.", openapi_examples={"seir": {"value": "seir"}})],
) -> CatalogEntry:
    """One model of the catalog."""
    if name not in CATALOG:
        raise ProblemError(404, "unknown_model", f"There is no model {quoted(name)}. {suggestion(name, CATALOG)}")
    return catalog_entry(name)


@router.get("/diseases", response_model_exclude_none=True)
async def list_diseases() -> Diseases:
    """Generation times, delays and ranges of R0, with their sources."""
    return Diseases(diseases=list(DISEASES.values()))


@router.get("/diseases/{name}", response_model_exclude_none=True, responses=documented(404, 422))
async def get_disease(
    name: Annotated[str, Path(description="The disease's name.", openapi_examples={"measles": {"value": "measles"}})],
) -> DiseaseEntry:
    """One disease of the catalog."""
    if name not in DISEASES:
        raise ProblemError(404, "unknown_disease", f"There is no disease {quoted(name)}. {suggestion(name, DISEASES)}")
    return DISEASES[name]
