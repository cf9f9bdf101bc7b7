"""The job that estimates what the last counts will be, once their late reports are in."""

import datetime as dt
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from epifit.models.analyses.analysis import Analysis, Context
from epifit.models.analyses.examples import WAVE_NOWCAST
from epifit.models.analyses.fit.joint_request import AnyFit
from epifit.models.analyses.fit.request import Seed, seeded
from epifit.models.analyses.forecast.outcome import fan_of
from epifit.models.analyses.forecast.result import Fan
from epifit.models.analyses.tables import TidyTable
from epifit.models.arrays import Floats
from epifit.models.data.late.doubts import doubts_of
from epifit.models.data.late.triangle import nowcast_of
from epifit.models.data.stored import AnyTriangle
from epifit.models.errors import InputError
from epifit.models.forecasting.scores import HUB_LEVELS
from epifit.models.notices import Notice, arranged
from epifit.models.schema import Finite, Output, Titled, Whole

_DRAWS = 2048


class NowcastRequest(Titled):
    """Estimate what the last counts will be, once their late reports are in."""

    triangle: AnyTriangle = Field(
        description="The reports by date and delay; or a dataset with two columns of dates, or a collection."
    )
    window: Whole = Field(1, ge=1, le=365, description="Each estimate is of the sum over so many rows.")
    quantiles: list[Annotated[Finite, Field(gt=0, lt=1)]] = Field(
        HUB_LEVELS, min_length=1, max_length=101, description="The levels; by default the forecast hubs' 23."
    )
    seed: Seed | None = Field(None, description="The same seed gives the same numbers. Drawn when absent.")


class NowcastResult(Output):
    """What the sum over the window that ends on each date will be, once the triangle's last delay has passed."""

    dates: list[dt.date] = Field(description="The triangle's. On the first few, the window has only the rows so far.")
    window: int = Field(description="The rows in each sum.")
    series: dict[str, Fan] = Field(description="The triangle's one series, with prediction intervals.")
    reported: dict[str, list[float]] = Field(description="The same sums, of the reports that are in.")
    warnings: list[Notice] = Field(description="What to know before using this nowcast.")


class NowcastAnalysis(Analysis[NowcastRequest, NowcastResult]):
    """Correct the last counts for the reports that are still to come, with prediction intervals."""

    name, route = "nowcast", "nowcasts"
    example = "A made-up wave, of which the last days are not all in", WAVE_NOWCAST
    request_type, result_type = NowcastRequest, NowcastResult

    def complete(self, request: NowcastRequest, fits: Mapping[str, AnyFit]) -> NowcastRequest:
        if request.window > (rows := len(request.triangle.dates)):
            raise InputError(("window",), "too_few_rows", f"The triangle has only {rows} rows. Shorten the window.")
        return seeded(request).model_copy(update={"quantiles": sorted(set(request.quantiles))})

    def compute(self, request: NowcastRequest, context: Context) -> NowcastResult:
        arrivals, name = request.triangle.arrivals(), request.triangle.series
        nowcast, reported = nowcast_of(arrivals), _sums(np.nansum(arrivals.counts, axis=1), request.window)
        to_come = _sums(nowcast.draws(_DRAWS, np.random.default_rng(request.seed)) - nowcast.counts, request.window)
        whole, late = np.split(reported, [-len(nowcast.counts)])
        whole = whole * arrivals.unit
        fan = fan_of((late + to_come) * arrivals.unit, request.quantiles)
        quantiles = {level: np.append(whole, values) for level, values in fan.quantiles.items()}
        return NowcastResult(
            dates=arrivals.dates,
            window=request.window,
            series={name: Fan(median=np.append(whole, fan.median), quantiles=quantiles)},
            reported={name: (reported * arrivals.unit).tolist()},
            warnings=arranged(doubts_of(arrivals, name)),
        )

    def table(self, result: Any) -> TidyTable:
        yield "series", "date", "reported", "quantile", "value"
        for name, fan in result["series"].items():
            for level, values in fan["quantiles"].items():
                rows = zip(result["dates"], result["reported"][name], values, strict=True)
                yield from ((name, date, so_far, float(level), value) for date, so_far, value in rows)


def _sums(counts: Floats, window: int) -> Floats:
    totals = counts.cumsum(axis=-1)
    totals[..., window:] -= totals[..., :-window].copy()
    return totals
