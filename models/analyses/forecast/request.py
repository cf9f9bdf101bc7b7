"""A forecast's request."""

from typing import Annotated, Any, Literal

from pydantic import Field, StringConstraints, model_validator

from epifit.models.analyses.disease import DISEASE
from epifit.models.analyses.fit.joint_request import MOST_REGIONS, JointFitRequest, RegionName, Summing
from epifit.models.analyses.fit.request import FitRequest, Seed
from epifit.models.analyses.forecast.horizon import USUAL_HORIZON
from epifit.models.data.cleaning.settings import Cleaning
from epifit.models.data.reported import Horizon
from epifit.models.data.stored import AnyData
from epifit.models.dynamics.diseases.catalog import DiseaseChoice
from epifit.models.forecasting.scenarios import Scenario
from epifit.models.forecasting.scores import HUB_LEVELS
from epifit.models.forecasting.summary import Threshold
from epifit.models.forecasting.sums import Weekday
from epifit.models.schema import Finite, Input, Population, Titled, chosen_by, refusal, tag

Name = Annotated[str, StringConstraints(min_length=1, max_length=100)]


class Region(Input):
    """One of the regions that are forecast together."""

    data: AnyData = Field(description="What was reported, by day, week or month. Plain `times` are days by default.")
    population: Population | None = Field(None, description="The number of people, if known.")


class _AutoSettings(Titled):
    model: Literal["auto"] = Field("auto", description="The ensemble. It is the default here.")
    disease: DiseaseChoice | None = Field(
        None, description=f"{DISEASE} Its Rt, its scenarios and its usual seasons rest on it."
    )
    cleaning: Cleaning | None = Field(
        None,
        description="Whether `incomplete_last_day`, `holiday_dip` and the like are corrected; by default they are.",
    )
    seed: Seed | None = Field(None, description="The same seed gives the same numbers. Drawn when absent.")


class AutoRequest(_AutoSettings, Region):
    """The best forecast that the service can make of any counts, levels, rates or percentages."""


class ByRegion(Input):
    """Several regions' data."""

    regions: dict[RegionName, Region] = Field(
        min_length=1, max_length=MOST_REGIONS, description='By name. `"region": "*"` on stored data fills this in.'
    )


class RegionalRequest(Summing, _AutoSettings, ByRegion):
    """The same for several regions, which learn from each other."""

    @model_validator(mode="before")
    @classmethod
    def _refuse_what_each_region_has(cls, given: Any) -> Any:
        for name in Region.model_fields.keys() & (given if isinstance(given, dict) else ()):
            raise refusal("not_applicable", "With `regions`, each has its own. Move this into them.", name)
        return given

    def of(self, region: str) -> AutoRequest:
        settings = {name: getattr(self, name) for name in _AutoSettings.model_fields}
        return AutoRequest.model_construct(**settings, **dict(self.regions[region]))


def _form(given: Any) -> str:
    if isinstance(given, dict):
        # The ensemble has no posterior, so one that is asked for is the default fit's.
        is_ensemble = given.get("model", "auto") == "auto" and given.get("posterior") is None
        several, one = ("regions", "auto") if is_ensemble else ("joint", "fit")
        return several if "regions" in given else one
    forms = {str: "id", AutoRequest: "auto", RegionalRequest: "regions", JointFitRequest: "joint"}
    return next((form for kind, form in forms.items() if isinstance(given, kind)), "fit")


_FitOrAuto = (
    Annotated[FitRequest, tag("fit")] | Annotated[AutoRequest, tag("auto")] | Annotated[RegionalRequest, tag("regions")]
)


def _form_to_backtest(given: Any) -> str:
    """With a named model, `regions` is then refused as a field that a fit lacks."""
    return "fit" if (form := _form(given)) in ("id", "joint") else form


FitOrAuto = Annotated[_FitOrAuto, chosen_by(_form_to_backtest)]


class ForecastRequest(Titled):
    """Forecast with the ensemble, or with a calibrated model."""

    fit: Annotated[
        Annotated[str, tag("id")] | _FitOrAuto | Annotated[JointFitRequest, tag("joint")], chosen_by(_form)
    ] = Field(
        description="Only `data` or `regions`, for the ensemble; a fit request with a `model`; or a fit's job "
        "ID, finished or not."
    )
    horizon: Horizon = Field(
        USUAL_HORIZON,
        validate_default=True,
        description="Days (units of `times`) past the last row. By default at least two of the data's periods.",
    )
    quantiles: list[Annotated[Finite, Field(gt=0, lt=1)]] = Field(
        HUB_LEVELS, min_length=1, max_length=101, description="The levels; by default the forecast hubs' 23."
    )
    week_ends: Weekday = Field(
        "saturday", description="The last day of each week in `weekly`. Weekly data have their own by default."
    )
    thresholds: list[Threshold] = Field([], max_length=20, description="Levels whose crossing the summary reports.")
    scenarios: dict[Name, Scenario] = Field(
        {}, max_length=10, description="Name to a change, or a list of them, each set against the baseline."
    )
    seed: Seed | None = Field(None, description="The seed of the sample paths; by default the fit's.")
