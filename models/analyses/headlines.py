"""The few numbers by which a batch shows each of its entries."""

import datetime as dt
from collections.abc import Iterator

import numpy as np
from pydantic import Field

from epifit.models.analyses.fit.result import FitResult
from epifit.models.analyses.forecast.result import EnsembleFit, ForecastResult
from epifit.models.analyses.rows import Interval
from epifit.models.data.series import per_period_name
from epifit.models.dynamics.reproduction import ATTACK_RATE, R0, RT_NOW

_MOST_VALUES, _MOST_SERIES, _MOST_PERIODS = 12, 2, 6


class Headline(Interval):
    """An estimate or a forecast's median, with its 95% interval. A forecast's goes only as far as its levels."""

    name: str = Field(description="That of the value, or of the series.")
    date: dt.date | None = Field(
        None, description="For a forecast: the last day of the week or period; or its last day."
    )


def fit_headlines(fit: FitResult) -> list[Headline]:
    values = {name: fit.derived[name] for name in (RT_NOW, R0, ATTACK_RATE) if name in fit.derived}
    values |= {name: own for name, own in fit.parameters.items() if not own.fixed and "[" not in name}
    return [Headline(name=name, value=own.value, low=own.low, high=own.high) for name, own in values.items()][
        :_MOST_VALUES
    ]


def forecast_headlines(forecast: ForecastResult) -> Iterator[Headline]:
    """Of the first series that were reported, by period if it has those, and else on its last row."""
    names = [name for name in map(per_period_name, forecast.fit.fitted.series) if name in forecast.series]
    for name in list(dict.fromkeys(names))[:_MOST_SERIES]:
        table = next(
            (own for own in (forecast.periods, forecast.weekly) if own and own.dates and name in own.series), None
        )
        fan, dates = (table or forecast).series[name], (table or forecast).dates
        levels = np.array([float(level) for level in fan.quantiles])
        low, high = (list(fan.quantiles.values())[np.abs(levels - level).argmin()] for level in (0.025, 0.975))
        for row in range(min(len(fan.median), _MOST_PERIODS)) if table else [-1]:
            yield Headline(
                name=name, date=dates[row] if dates else None, value=fan.median[row], low=low[row], high=high[row]
            )
    rt = forecast.fit.rt if isinstance(forecast.fit, EnsembleFit) else forecast.fit.derived.get(RT_NOW)
    if rt:
        yield Headline(name=RT_NOW, **dict(rt))
