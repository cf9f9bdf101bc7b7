"""A backtest's request and result."""

import datetime as dt
from typing import Annotated, Literal

from pydantic import Field

from epifit.models.analyses.backtest.posted import PostedForecasts
from epifit.models.analyses.forecast.request import ByRegion, FitOrAuto, Name
from epifit.models.analyses.job_error import JobError
from epifit.models.data.reported import Horizon
from epifit.models.data.stored import AnyData
from epifit.models.forecasting.scores import Scores
from epifit.models.notices import Notice
from epifit.models.schema import Moment, Output, Titled, Whole, chosen_by, number_or_list, tag

MOST_ORIGINS = 200

_Vintage = Annotated[
    Annotated[AnyData, tag("data")] | Annotated[ByRegion, tag("regions")],
    chosen_by(
        lambda given: (
            "regions" if isinstance(given, ByRegion) or (isinstance(given, dict) and "regions" in given) else "data"
        )
    ),
]


class BacktestRequest(Titled):
    """Forecast from earlier days, as if nothing after each were known, and score against what came."""

    fit: FitOrAuto = Field(description="Only `data` or `regions`, for the ensemble, or a whole fit request.")
    horizon: Horizon = Field(28, validate_default=True, description="Days past each origin.")
    period: Whole = Field(
        7, ge=1, le=3650, description="Counts are scored as sums over this many days; monthly rows by month."
    )
    origins: Annotated[
        Annotated[Whole, Field(ge=1, le=MOST_ORIGINS), tag("number")]
        | Annotated[list[Moment], Field(min_length=1, max_length=MOST_ORIGINS), tag("list")],
        chosen_by(number_or_list),
    ] = Field(
        8,
        description="The last rows that the forecasts see: dates or `times`. Or at most how many, a period apart, "
        "of which the last is a horizon before the data end.",
    )
    vintages: (
        Annotated[
            Annotated[list[_Vintage], Field(min_length=1, max_length=MOST_ORIGINS), tag("list")]
            | Annotated[Literal["all"], tag("word")],
            chosen_by(lambda given: "word" if isinstance(given, str) else "list"),
        ]
        | None
    ) = Field(
        None,
        description="In place of `origins`: the data as they stood earlier, each forecast from its own last row. "
        "`all` takes the last version of each earlier day, where `fit.data` names a collection. For regions, "
        "each has `regions`.",
    )
    forecasts: dict[Name, PostedForecasts] | None = Field(
        None, max_length=10, description="By name, others' forecasts of the same targets, such as a hub's ensemble."
    )


class Target(Output):
    """One forecast value, and what came."""

    region: str | None = Field(None, description="Where there are `regions`.")
    series: str = Field(description="A `new_*` series summed over a period, or a level at a period's end.")
    days_ahead: int = Field(description="The period's last day.")
    date: dt.date | None = Field(None, description="That day's date.")
    observed: float = Field(description="What was reported.")
    quantiles: list[float] = Field(description="The forecast, at `levels`.")
    baseline: list[float] = Field(description="The flat baseline, at `levels`.")


class Origin(Output):
    """The forecast from one day."""

    time: float = Field(description="Its last row, as in a fit's `times`.")
    date: dt.date | None = Field(description="That row's date.")
    targets: list[Target] = Field(description="Those that were reported.")
    error: JobError | None = Field(description="Why there is no forecast.")
    failed_regions: dict[str, JobError] = Field({}, description="The same, for single regions.")


class Skill(Output):
    """The model beside the flat baseline, on one series."""

    series: str = Field(description="The series.")
    days_ahead: int | None = Field(description="The horizon; null for all together.")
    targets: int = Field(description="How many were scored.")
    model: Scores = Field(description="The model's scores.")
    baseline: Scores = Field(description="The baseline's: the last period again, with its past changes as noise.")
    relative_wis: float | None = Field(description="The model's over the baseline's. Under 1 is better than flat.")
    relative_log_wis: float | None = Field(description="The same on the log scale.")


class Match(Output):
    """The model beside a posted table, on the targets that both forecast."""

    series: str = Field(description="The series.")
    days_ahead: int | None = Field(description="The horizon; null for all together.")
    targets: int = Field(description="How many were scored.")
    model: Scores = Field(description="The model's scores.")
    posted: Scores = Field(description="The table's.")
    relative_wis: float | None = Field(description="The model's over the table's. Under 1, the model is better.")
    relative_log_wis: float | None = Field(description="The same on the log scale.")


class BacktestResult(Output):
    """Scores by series and horizon."""

    scores: list[Skill] = Field(description="For each series: all horizons together, and then each.")
    regions: dict[str, list[Skill]] = Field(
        {}, description="Each region's, over all horizons. `scores` is over them all."
    )
    forecasts: dict[str, list[Match]] = Field({}, description="Beside each of the request's `forecasts`.")
    levels: list[float] = Field(description="The levels of the quantiles.")
    origins: list[Origin] = Field(description="Each forecast, earliest first.")
    warnings: list[Notice] = Field(description="What to know before trusting the scores.")
