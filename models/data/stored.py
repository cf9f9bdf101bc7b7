"""Data in a request that name a dataset or a collection. The API puts their values in before anything is checked."""

from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import Field, model_validator

from epifit.models.data.late.triangle import Triangle
from epifit.models.data.reported import ReportedData, Spans
from epifit.models.schema import Date, Flag, Input, Whole, chosen_by, refusal, tag

EVERY_REGION = "*"


class Source(Input):
    """One region of a dataset, or of a collection as it stood."""

    dataset: str | None = Field(None, description="A dataset's ID.")
    collection: str | None = Field(None, description="A collection's name.")
    region: str | None = Field(
        None,
        description="Needed where there are several. `*` is all together, as `regions` or as the groups of "
        "`strata`; in a batch it is each in turn.",
    )
    version: Whole | None = Field(None, ge=1, description="The collection's version; by default its latest.")
    as_of: Date | None = Field(None, description="In place of `version`: the latest on or before this day.")

    @model_validator(mode="after")
    def _require_one_source(self) -> Self:
        if (self.dataset is None) == (self.collection is None):
            raise refusal("dataset_or_collection", "Give either `dataset` or `collection`, and not both.", "dataset")
        if (self.version or self.as_of) and (self.dataset or (self.version and self.as_of)):
            raise refusal("not_applicable", "Give `version` or `as_of`, for a collection only.", "version")
        return self


class JoinedCovariate(Source):
    """A column of other data, joined by date. Each value holds until the next."""

    name: str | None = Field(None, description="The covariate or series there; by default the same name.")


class StoredData(Source, Spans):
    """Stored data. The job keeps a copy, so it stays reproducible when they change or go."""

    series: (
        Annotated[
            Annotated[list[str], Field(min_length=1), tag("list")]
            | Annotated[dict[str, str], Field(min_length=1), tag("object")],
            chosen_by(lambda given: "list" if isinstance(given, list) else "object"),
        ]
        | None
    ) = Field(
        None,
        description="Names, or the fit's name to the stored one. `active` follows from the three totals, and `new_*` "
        "and `total_*` from each other. By default, all that a catalog model can use.",
    )
    covariates: (
        dict[
            str,
            Annotated[
                Annotated[str, tag("name")] | Annotated[JoinedCovariate, tag("object")],
                chosen_by(lambda given: "name" if isinstance(given, str) else "object"),
            ],
        ]
        | None
    ) = Field(None, max_length=32, description="Name to a stored covariate, or to one of other data.")
    triangle: Flag | None = Field(
        None,
        description="Whether the last rows are nowcast: by default where a dataset has dates of report. For a "
        "collection, true makes a triangle of its versions, from which `auto` otherwise takes `first_reported`.",
    )
    start: Date | None = Field(None, description="Fit from this date.")
    end: Date | None = Field(None, description="Leave out the rows after this date.")


class StoredTriangle(Source):
    """A dataset with dates of report, or the versions of a collection up to one of them."""

    series: str | None = Field(None, description="For a collection: which count; by default the cases.")


def is_reference(given: Any) -> bool:
    return isinstance(given, dict) and ("dataset" in given or "collection" in given)


if TYPE_CHECKING:
    AnyData = ReportedData
    AnyTriangle = Triangle
else:
    # The second form is here for the OpenAPI document alone.
    AnyData = Annotated[
        Annotated[ReportedData, tag("inline")] | Annotated[StoredData, tag("stored")], chosen_by(lambda _: "inline")
    ]
    AnyTriangle = Annotated[
        Annotated[Triangle, tag("inline")] | Annotated[StoredTriangle, tag("stored")], chosen_by(lambda _: "inline")
    ]
