"""The model of a request: a name from the catalog, or a declaration."""

from collections.abc import Collection
from typing import Annotated

from pydantic import Field

from models.catalog import CATALOG
from models.compartments.checks import check
from models.compartments.declaration import Declaration
from models.compartments.model import build
from models.errors import InputError, Location, quoted, suggestion, within
from models.model import Model
from models.schema import LARGEST_NUMBER, Finite, Input, chosen_by, tag


class ModelRequest(Input):
    """What fits and simulations have in common."""

    model: Annotated[
        Annotated[str, tag("name")] | Annotated[Declaration, tag("object")],
        chosen_by(lambda given: "object" if isinstance(given, dict | Declaration) else "name"),
    ] = Field(description="A name from `/v1/models`, or a declaration of your own.")
    population: Finite = Field(gt=0, le=LARGEST_NUMBER, description="The number of people, N.")

    def built_model(self, covariates: Collection[str], location: Location) -> Model:
        """The model for these covariates, which stand at `location` in the request."""
        if isinstance(self.model, Declaration):
            declaration = self.model
            with within("model"):
                check(declaration)
        elif self.model in CATALOG:
            declaration = CATALOG[self.model]
        else:
            detail = f"There is no model {quoted(self.model)}. {suggestion(self.model, CATALOG)}"
            raise InputError(("model",), "unknown_model", detail)
        declared = declaration.declared_covariates()
        for name in covariates:
            if name not in declared:
                detail = f"The model uses no covariate {quoted(name)}. {suggestion(name, declared)}"
                raise InputError((*location, name), "unknown_name", detail)
        model = build(declaration, covariates)
        for name in model.covariates:
            if name not in covariates:
                detail = f"The model needs the covariate {name!r}. Give it a value for each row."
                raise InputError((*location, name), "missing", detail)
        return model
