"""A forecast's result."""

import datetime as dt
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, GetPydanticSchema, PlainSerializer, ValidatorFunctionWrapHandler, WrapValidator

from epifit.models.analyses.fit.result import FitResult
from epifit.models.analyses.job_error import JobError
from epifit.models.analyses.rows import Days, Interval, Rows
from epifit.models.arrays import Floats
from epifit.models.notices import Notice
from epifit.models.schema import Output


def _as_array(given: object, validate: ValidatorFunctionWrapHandler) -> Floats:
    return np.array(validate(given.tolist() if isinstance(given, np.ndarray) else given))


# A long forecast has a million numbers, which as lists would take four times the memory.
_Row = Annotated[
    Floats,
    GetPydanticSchema(lambda _, schema_of: schema_of(list[float])),
    WrapValidator(_as_array),
    PlainSerializer(lambda row: row.tolist(), return_type=list[float]),
]


class Fan(Output):
    """One series' predictive distribution on each row."""

    median: _Row = Field(description="The median.")
    quantiles: dict[str, _Row] = Field(description="Level, in its shortest decimal form, to values.")

    def __eq__(self, other: object) -> bool:
        # Arrays have no truth of their own.
        return isinstance(other, Fan) and self.model_dump() == other.model_dump()


class WeeklyForecast(Output):
    """Sums over the whole weeks that end within the horizon, days already reported included."""

    dates: list[dt.date] = Field(description="Each week's last day.")
    series: dict[str, Fan] = Field(
        description="Each `new_*` series, with the quantiles of the sum; and each of `auto`'s levels that is reported "
        "so."
    )


class PeriodForecast(Rows):
    """Sums over the data's own periods that end within the horizon. Each is dated by its end."""

    series: dict[str, Fan] = Field(
        description="Each `new_*` series, with the quantiles of the sum; and each of `auto`'s levels that is reported "
        "so."
    )


class Day(Interval):
    """A median day ahead, where 1 is the forecast's first, with its 95% interval."""

    dates: list[dt.date] | None = Field(description="The value, the low end and the high end as dates.")


class Peak(Output):
    """The highest point within the horizon. Where reports are noisy, it is that of their 7-day mean."""

    day: Day = Field(description="When. The first day means that the peak is past, and the last that it is beyond.")
    height: Interval = Field(description="How high.")
    chance_within: float = Field(description="The chance that it is on neither of those two days.")


class Crossing(Output):
    """The crossing of one of the request's `thresholds`."""

    series: str = Field(description="The series.")
    level: float = Field(description="The level.")
    direction: Literal["above", "below"] = Field(description="The side.")
    chance: float = Field(description="The chance of being on that side on some day within the horizon.")
    day: Day | None = Field(description="The first such day, if there is one; null if no path has one.")


class Rise(Rows):
    """For each of the data's periods ahead, dated by its end; for daily rows, each seven days."""

    chances: list[float] = Field(description="That it is above the last one reported.")
    falls: list[float] | None = Field(None, description="That it is below. Small counts can also stay the same.")


class PeakPeriods(Rows):
    """Each period of the season, dated by its end."""

    chances: list[float] = Field(description="That it is the highest.")


class Season(Output):
    """The present season, from one usual trough to the next, whatever the horizon. Daily rows are taken by week."""

    peak_week: Day = Field(description="The last day of its highest week, or month. 0 or less is in the past.")
    peak_height: Interval = Field(description="The value of that period.")
    peak_quantiles: dict[str, float] = Field(description="The same, at each of the request's levels.")
    chance_past: float = Field(description="The chance that the peak has been reported already.")
    periods: PeakPeriods = Field(description="The chance of each period.")


class Summary(Output):
    """Medians and 95% intervals over the sample paths."""

    peaks: dict[str, Peak] = Field(
        description="Of each `new_*` series and each level of infection, or that `auto` forecasts."
    )
    totals: dict[str, Interval] = Field(description="Each `total_*` series on the last day.")
    crossings: list[Crossing] = Field(description="In the order of `thresholds`.")
    rises: dict[str, Rise] = Field({}, description="Of each `new_*` series, and each level that `auto` forecasts.")
    seasons: dict[str, Season] = Field({}, description="Of each series in which `auto` finds seasons.")
    extinction_probability: float | None = Field(
        None, description="For a `stochastic` fit: the chance that nobody is infected on the last day."
    )


class Outcome(Output):
    """What will be reported, allowing for uncertain parameters and for observation noise."""

    series: dict[str, Fan] = Field(description="Every series of the model. Totals go on from the last report.")
    weekly: WeeklyForecast | None = Field(description="Null when the data have `times` and no dates.")
    periods: PeriodForecast | None = Field(
        None, description="Where the data count months, or any period that neither `series` nor `weekly` has."
    )
    summary: Summary = Field(description="Peaks, totals and crossings.")


class ScenarioOutcome(Outcome):
    """A scenario, on the same draws as the baseline."""

    averted: dict[str, Interval] = Field(
        description="For `cases`, `deaths` and any other count: how many fewer are reported by the horizon."
    )


class Member(Output):
    """One of the ensemble's forecasters."""

    name: str = Field(description="Its name.")
    description: str = Field(description="What it is.")
    weights: dict[str, float] = Field(description="Its weight for each series.")
    weeks: dict[str, list[float]] = Field(
        description="Its own forecast of each week after that series' last report. That of `pooled` is of the data's "
        "periods."
    )


class EvenedSeries(Rows):
    """The last half year as the members saw it."""

    series: dict[str, list[float | None]] = Field(description="With batches spread out, and backlogs replaced.")


class EnsembleFit(Output):
    """What `auto` made of the data."""

    model: Literal["auto"] = Field(description="The ensemble.")
    members: list[Member] = Field(description="The forecasters that it blends.")
    rt: Interval = Field(description="The renewal member's R at the last report, for this `generation_time`.")
    generation_time: Days = Field(Days(mean=5, sd=2.8), description="That of `disease`; without one, about five days.")
    widening: dict[str, float] = Field(description="The factor on each series' intervals, from its own past errors.")
    fitted: EvenedSeries = Field(description="The data as used.")
    warnings: list[Notice] = Field(description="What was found in the data.")


class RegionForecast(Outcome, Rows):
    """The baseline, in which rates and covariates stay as they last were, and any scenarios."""

    scenarios: dict[str, ScenarioOutcome] = Field(description="By name.")
    fit: FitResult | EnsembleFit = Field(description="The fit, or the ensemble, behind the forecast.")
    warnings: list[Notice] = Field(description="The fit's warnings, and the forecast's own.")


class FailedRegion(Output):
    """A region whose data could not be used."""

    error: JobError = Field(description="Why.")


class ForecastResult(RegionForecast):
    """The baseline, in which rates and covariates stay as they last were, and any scenarios. For regions, their sum."""

    regions: dict[str, RegionForecast | FailedRegion] = Field({}, description="Each of the request's `regions`.")
    summed: list[str] = Field([], description="The regions that are in the sum.")
