"""One origin's forecasts, beside what was then reported."""

import datetime as dt
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from epifit.models.analyses.analysis import Context
from epifit.models.analyses.backtest.schemas import BacktestRequest, Target
from epifit.models.analyses.fit.analysis import FitAnalysis
from epifit.models.analyses.fit.joint_request import JointFitRequest
from epifit.models.analyses.fit.request import FitRequest
from epifit.models.analyses.forecast.analysis import ForecastAnalysis
from epifit.models.analyses.forecast.auto import auto_forecaster, zero_of
from epifit.models.analyses.forecast.forecasters import Forecaster, forecaster_of
from epifit.models.analyses.forecast.regions import read_regions, regional_forecasters
from epifit.models.analyses.forecast.request import AutoRequest, ByRegion, ForecastRequest, RegionalRequest
from epifit.models.analyses.job_error import JobError
from epifit.models.arrays import Floats
from epifit.models.data.cleaning.endings import with_real_endings
from epifit.models.data.cleaning.settings import Cleaning
from epifit.models.data.observations import increments_of
from epifit.models.data.periods import Step
from epifit.models.data.preparation.steps import prepare
from epifit.models.data.series import per_period_name, series_named
from epifit.models.data.table import Data
from epifit.models.errors import InputError, within
from epifit.models.forecasting.ensemble.reports import with_its_levels
from epifit.models.forecasting.periods import forecast_by_period, reported_by_period
from epifit.models.forecasting.scores import HUB_LEVELS, flat_baseline

MONTH_DAYS = range(28, 32)
ENDINGS = Cleaning(incomplete_last_day=True).completed(False)
# A row is scored against once its nowcast errs by no more than this share.
_MOST_TO_COME = 0.02

When = dt.date | float
_Single = FitRequest | AutoRequest


def table_of(fit: _Single) -> Data:
    if isinstance(fit, AutoRequest):
        return with_its_levels(fit.data.table())
    return fit.data.table().in_days() if fit.is_default else fit.data.table()


def truth_of(fit: _Single) -> Data:
    """Without the last rows whose reports are not all in."""
    data = with_real_endings(_reports(fit), ENDINGS, waits_for_zeros=True)[0]
    series = dict(data.series)
    for name, values in data.series.items():
        rows, errors = data.late_errors(name)
        if errors.any():
            counts = increments_of(data, name)
            sizes = np.interp(rows, counts.rows, counts.values) if series_named(name).is_count else values[rows]
            unsure = rows[errors.std(axis=0) > _MOST_TO_COME * sizes]
            series[name] = np.where(np.arange(len(values)) < unsure.min(initial=len(values)), values, np.nan)
    return replace(data, series=series)


def _reports(fit: _Single) -> Data:
    """As they were reported, with any series that preparation makes from them."""
    steps = fit.preparation if isinstance(fit, FitRequest) else None
    with within("fit", "preparation"):
        return prepare(table_of(fit), steps or []).unsmoothed


def step_of_request(request: BacktestRequest, data: Data) -> Step:
    """A `period` of about a month is a calendar month, where the rows are."""
    own = data.last_period()
    return own[0] if own and own[0].months_from and request.period in MONTH_DAYS else Step(request.period)


def _edges(request: BacktestRequest, data: Data, origin: float, ahead: bool = True) -> Floats:
    step = step_of_request(request, data)
    first, last = (0, request.horizon // request.period) if ahead else (-int(origin // step.length) - 1, 0)
    edges = step.after(origin, np.arange(first, last + 1, dtype=np.float64))
    within_reach: Floats = edges[edges <= origin + request.horizon]
    return within_reach


def observed_from(request: BacktestRequest, data: Data, origin: float, ahead: bool = True) -> dict[str, Floats]:
    edges = _edges(request, data, origin, ahead)
    return {per_period_name(name): reported_by_period(data, name, edges) for name in data.series}


def time_of(data: Data, moment: When) -> float:
    """On this table's clock."""
    if isinstance(moment, dt.date):
        return moment.toordinal() - zero_of(data)
    own = np.array(data.clock.times(data.times))
    return float(np.interp(moment, own, data.times) + (moment - np.clip(moment, own[0], own[-1])) * data.clock.scale)


def known_at(request: BacktestRequest, origin: When) -> _Single | RegionalRequest:
    """`request` has this one origin."""
    fit, vintage = request.fit, request.vintages[0] if isinstance(request.vintages, list) else None
    if not isinstance(fit, RegionalRequest):
        return fit.model_copy(update={"data": vintage or fit.data.until(origin)})
    if isinstance(vintage, ByRegion):
        people = {name: own.population for name, own in fit.regions.items()}
        regions = {
            k: v.model_copy(update={"population": v.population or people.get(k)}) for k, v in vintage.regions.items()
        }
    else:
        regions = {k: v.model_copy(update={"data": v.data.until(origin)}) for k, v in fit.regions.items()}
    return fit.model_copy(update={"regions": regions, "not_summed": None})


def forecast_request(request: BacktestRequest, origin: When) -> ForecastRequest:
    fit = known_at(request, origin)
    horizon = request.horizon
    if isinstance(fit, RegionalRequest):
        # It is the paths that are scored, so no result can be too large.
        return ForecastRequest(fit=fit, horizon=horizon, seed=fit.seed)
    if fit.data.time_unit:
        horizon = math.ceil(horizon / table_of(fit).clock.scale)
    return ForecastAnalysis().complete(ForecastRequest(fit=fit, horizon=horizon), {})


def targets_at(request: BacktestRequest, origin: When, context: Context) -> tuple[list[Target], dict[str, JobError]]:
    """With the regions that have no forecast."""
    asked, whole = forecast_request(request, origin), request.fit
    if isinstance(asked.fit, RegionalRequest):
        assert isinstance(whole, RegionalRequest)
        regions, targets = read_regions(asked.fit, context.checkpoint), list[Target]()
        for name, own in regional_forecasters(asked.fit, regions, request.horizon, asked.seed, context).items():
            context.checkpoint()
            try:
                if name in whole.regions and name in regions.aligned:
                    targets += _targets(request, own, asked.fit.of(name), truth_of(whole.of(name)), name)
            except InputError as error:
                regions.errors[name] = JobError(code=error.code, detail=error.detail)
        return targets, regions.errors
    assert not isinstance(asked.fit, str | JointFitRequest)
    assert not isinstance(whole, RegionalRequest)
    forecaster = (
        auto_forecaster(asked.fit, request.horizon, asked.seed, context)
        if isinstance(asked.fit, AutoRequest)
        else forecaster_of(asked.fit, FitAnalysis().compute(asked.fit, context), request.horizon, asked.seed, context)
    )
    return list(_targets(request, forecaster, asked.fit, truth_of(whole), None)), {}


def _targets(
    request: BacktestRequest, forecaster: Forecaster, fit: _Single, truth: Data, region: str | None
) -> Iterator[Target]:
    # The baseline goes on from the last report as it stood.
    known = _reports(fit.model_copy(update={"data": fit.data.model_copy(update={"first_reported": None})}))
    last = known if region is None else forecaster.data
    origin = last.clock.moments(last.times[-1:])[0]
    now, observed = time_of(known, origin), observed_from(request, truth, time_of(truth, origin))
    past, edges = observed_from(request, known, now, ahead=False), _edges(request, known, now)
    rng, ends = np.random.default_rng(request.fit.seed), np.round(edges[1:] - edges[0]).astype(np.int64)
    dates = known.clock.dates(edges[1:])
    for series in forecaster.baseline():
        if series.name in observed.keys() & past and np.isfinite(earlier := past[series.name]).any():
            quantiles = np.quantile(forecast_by_period(series.name, series.paths, ends), HUB_LEVELS, axis=0).T
            baseline = flat_baseline(earlier[np.isfinite(earlier)], len(quantiles), rng)
            for index in np.flatnonzero(np.isfinite(observed[series.name])):
                yield Target(
                    region=region,
                    series=series.name,
                    days_ahead=(index + 1) * request.period,
                    date=dates[index] if dates else None,
                    observed=observed[series.name][index],
                    quantiles=quantiles[index].tolist(),
                    baseline=baseline[index].tolist(),
                )
