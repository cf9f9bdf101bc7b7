"""A forecast's request and result."""

import datetime as dt
from typing import Annotated, Any

from pydantic import Field

from models.forecasting.weeks import Weekday
from models.notices import Notice
from models.schema import Finite, Input, Output
from worker.schemas.data import Horizon
from worker.schemas.fit import FitChoice, Seed
from worker.schemas.fit_result import FitResult, Rows

HUB_LEVELS = [0.01, 0.025, *(twentieths / 20 for twentieths in range(1, 20)), 0.975, 0.99]


class ForecastRequest(Input):
    """Forecast with a calibrated model."""

    fit: FitChoice = Field(description="A fit's job ID, finished or not, or a whole fit request.")
    horizon: Horizon = Field(28, validate_default=True, description="Days (units of `times`) past the last row.")
    quantiles: list[Annotated[Finite, Field(gt=0, lt=1)]] = Field(
        HUB_LEVELS, min_length=1, max_length=101, description="The levels; by default the forecast hubs' 23."
    )
    week_ends: Weekday = Field("saturday", description="The last day of each week in `weekly`.")
    scenarios: dict[str, Any] = Field({}, max_length=0, description="Reserved: it must be empty.")
    seed: Seed | None = Field(None, description="The seed of the sample paths; by default the fit's.")


class Fan(Output):
    """One series' predictive distribution on each row."""

    median: list[float] = Field(description="The median.")
    quantiles: dict[str, list[float]] = Field(description="Level, in its shortest decimal form, to values.")


class WeeklyForecast(Output):
    """Sums over the whole weeks that end within the horizon, days already reported included."""

    dates: list[dt.date] = Field(description="Each week's last day.")
    series: dict[str, Fan] = Field(description="Each `new_*` series; the quantiles are those of the sum.")


class ForecastResult(Rows):
    """What will be reported, allowing for uncertain parameters and for observation noise."""

    series: dict[str, Fan] = Field(description="Every series of the model. Totals go on from the last report.")
    weekly: WeeklyForecast | None = Field(description="Null when the data have `times` and no dates.")
    summary: dict[str, Any] = Field(description="Reserved: it is empty.")
    scenarios: dict[str, Any] = Field(description="Reserved: it is empty.")
    fit: FitResult = Field(description="The fit behind the forecast.")
    warnings: list[Notice] = Field(description="The fit's warnings, and the forecast's own.")
