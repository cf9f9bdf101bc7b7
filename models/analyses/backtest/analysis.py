"""The backtest job. With several origins, each is forecast by a child."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from epifit.models.analyses.analysis import Analysis, Context, Part, Split, check_stored_size
from epifit.models.analyses.backtest.schemas import BacktestRequest, BacktestResult, Origin, Skill, Target
from epifit.models.analyses.examples import SCHOOL_BACKTEST
from epifit.models.analyses.fit.analysis import FitAnalysis
from epifit.models.analyses.fit.request import FitRequest, seeded
from epifit.models.analyses.forecast.analysis import ForecastAnalysis
from epifit.models.analyses.forecast.forecasters import AutoForecaster, forecaster_of
from epifit.models.analyses.forecast.request import AutoRequest, ForecastRequest
from epifit.models.analyses.job_error import JobError
from epifit.models.analyses.tables import TidyTable
from epifit.models.arrays import Floats
from epifit.models.data.cleaning.checks import checked
from epifit.models.data.cleaning.endings import with_real_endings
from epifit.models.data.cleaning.settings import Cleaning
from epifit.models.data.observations import increments_of
from epifit.models.data.periods import Step
from epifit.models.data.preparation.steps import prepare
from epifit.models.data.reported import ReportedData
from epifit.models.data.series import per_period_name
from epifit.models.data.table import ADDED, Data
from epifit.models.errors import InputError, within
from epifit.models.forecasting.periods import forecast_by_period, reported_by_period
from epifit.models.forecasting.scores import HUB_LEVELS, flat_baseline, score
from epifit.models.notices import Notice, arranged, of_a_fit

# By default, an origin has at least this many periods behind it.
_FEWEST_PERIODS = 2
_MONTH_DAYS = range(28, 32)
_SPOILING = {"totals_sent_as_counts", "counts_sent_as_totals", "rows_absent", "periods_differ", "incomplete_last_day"}
_ENDINGS = Cleaning(incomplete_last_day=True).completed(False)
# A row is scored against once its nowcast errs by no more than this share.
_MOST_TO_COME = 0.02


class BacktestAnalysis(Analysis[BacktestRequest, BacktestResult]):
    """Score a model's forecasts from earlier days, each as a child job."""

    name, route = "backtest", "backtests"
    example = "Three days ahead, from four origins", SCHOOL_BACKTEST
    request_type, result_type = BacktestRequest, BacktestResult

    def complete(self, request: BacktestRequest, fits: Mapping[str, FitRequest]) -> BacktestRequest:
        """The fit's defaults stay unfilled, since those taken from all the data would tell each origin its future."""
        with within("fit", "data"):
            data = _table(request.fit)
        if (own := data.last_period()) and own[0].months_from and "period" not in request.model_fields_set:
            usual = {} if "horizon" in request.model_fields_set else {"horizon": 2 * _MONTH_DAYS[-1]}
            request = request.model_copy(update={"period": _MONTH_DAYS[-1], **usual})
        if request.horizon < request.period:
            raise InputError(("horizon",), "out_of_range", "This is shorter than a `period`. Raise it, or lower that.")
        if isinstance(request.fit, FitRequest) and request.fit.bootstrap:
            raise InputError(("fit", "bootstrap"), "not_applicable", "A backtest does not bootstrap. Remove this.")
        request = request.model_copy(update={"fit": seeded(request.fit)})
        if request.vintages:
            request = _with_an_origin_for_each_vintage(request)
        rows = _rows(request, data)
        request = request.model_copy(update={"origins": data.clock.moments(data.times[rows])})
        check_stored_size(len(rows) * len(request.fit.stored()), "origins")
        for index in {0, len(rows) - 1}:
            _forecast_request(_alone(request, index), rows[index])
        reports = _truth(request.fit)
        if not any(np.isfinite(values).any() for row in rows for values in _observed(request, reports, row).values()):
            detail = (
                "No period after these origins was reported in full. Make `period` a multiple of the rows' spacing."
            )
            raise InputError(("period",), "nothing_to_score", detail)
        return request

    def part_count(self, request: BacktestRequest) -> int:
        assert isinstance(request.origins, list)
        return len(request.origins)

    def split(self, request: BacktestRequest, context: Context) -> Split | None:
        count = self.part_count(request)
        return Split([(self.name, _alone(request, index)) for index in range(count)]) if count > 1 else None

    def compute(self, request: BacktestRequest, context: Context) -> BacktestResult:
        (row,) = _rows(request, data := _table(request.fit))
        return _scored(data, [_origin(data, row, list(_targets(request, row, context)), None)])

    def combine(self, request: BacktestRequest, parts: Iterator[Part], memo: None, context: Context) -> BacktestResult:
        data = _table(request.fit)
        return _scored(
            data,
            [
                _origin(data, row, [], part.error) if part.error else part.result(BacktestResult).origins[0]
                for row, part in zip(_rows(request, data), parts, strict=True)
            ],
        )

    def table(self, result: Any) -> TidyTable:
        yield "series", "days_ahead", "targets", "forecaster", "score", "value"
        for skill in result["scores"]:
            for forecaster in ("model", "baseline"):
                yield from (
                    (skill["series"], skill["days_ahead"], skill["targets"], forecaster, *s)
                    for s in skill[forecaster].items()
                )


def _table(fit: FitRequest | AutoRequest) -> Data:
    return fit.data.table().in_days() if isinstance(fit, AutoRequest) or fit.is_default else fit.data.table()


def _truth(fit: FitRequest | AutoRequest) -> Data:
    """Without the last rows whose reports are not all in."""
    data = with_real_endings(_reports(fit), _ENDINGS, waits_for_zeros=True)[0]
    series = dict(data.series)
    for name, values in data.series.items():
        rows, errors = data.late_errors(name)
        counts = increments_of(data, name)
        if errors.any():
            unsure = rows[errors.std(axis=0) > _MOST_TO_COME * np.interp(rows, counts.rows, counts.values)]
            series[name] = np.where(np.arange(len(values)) < unsure.min(initial=len(values)), values, np.nan)
    return replace(data, series=series)


def _scored(data: Data, origins: list[Origin]) -> BacktestResult:
    found = checked(data, _ENDINGS)[1]
    warnings = of_a_fit((notice for notice in found if notice.code in _SPOILING), is_inline=False)
    if failed := [str(origin.date or origin.time) for origin in origins if origin.error]:
        message = f"{len(failed)} of {len(origins)} origins have no forecast, and are not scored. See their `error`."
        warnings.append(Notice(code="origin_failed", subject=None, message=message, dates=failed))
    return BacktestResult(
        scores=list(_skills(origins)), levels=HUB_LEVELS, origins=origins, warnings=arranged(warnings)
    )


def _with_an_origin_for_each_vintage(request: BacktestRequest) -> BacktestRequest:
    """Of vintages that end on the same row, the first counts. One that ends with the data has nothing to score."""
    assert isinstance(request.vintages, list)

    def last_row(vintage: ReportedData) -> Any:
        table = vintage.table()
        return table.clock.moments(table.times)[-1]

    by_origin, end = dict[Any, ReportedData](), last_row(request.fit.data)
    for index, vintage in enumerate(request.vintages):
        with within("vintages", index):
            if type(origin := last_row(vintage)) is not type(end):
                raise InputError((), "dates_or_times", "Give this `dates` or `times`, as `fit.data` has.")
        if origin < end:
            by_origin.setdefault(origin, vintage)
    if not by_origin:
        raise InputError(("vintages",), "nothing_to_score", "None ends before the data do. Give earlier ones.")
    origins = sorted(by_origin)
    return request.model_copy(update={"origins": origins, "vintages": [by_origin[origin] for origin in origins]})


def _alone(request: BacktestRequest, index: int) -> BacktestRequest:
    lists = {"origins": request.origins, "vintages": request.vintages}
    return request.model_copy(update={name: [each[index]] for name, each in lists.items() if isinstance(each, list)})


def _rows(request: BacktestRequest, data: Data) -> list[int]:
    """The origins' rows, ascending."""
    if isinstance(request.origins, int):
        back = request.horizon // request.period + np.arange(request.origins, dtype=np.float64)
        times = _step(request, data).after(_last_whole(request, data), -back)
        if (triangle := request.fit.data.triangle) and isinstance(data.clock.start, dt.date):
            times = times[times >= (triangle.first_known() - data.clock.start).days]
        rows = np.searchsorted(data.times, times[times >= _FEWEST_PERIODS * request.period] + 1e-6) - 1
        usable = sorted({row for row in rows.tolist() if _may_be_origin(data, row)})
        if not usable:
            detail = f"The data must span a horizon and {_FEWEST_PERIODS} periods. Shorten those, or give `origins`."
            if triangle:
                detail += " A triangle also needs rows after its first version whose reports are nearly all in."
            raise InputError(("horizon",), "too_few_rows", detail)
        return usable
    moments = data.clock.moments(data.times)
    places: dict[object, int] = {moment: row for row, moment in enumerate(moments[:-1]) if _may_be_origin(data, row)}
    for index, origin in enumerate(request.origins):
        if origin not in places:
            detail = f"An origin is a row between the first ({moments[0]}) and the last ({moments[-1]}). Use one."
            raise InputError(("origins", index), "out_of_range", detail)
    return sorted({places[origin] for origin in request.origins})


def _may_be_origin(data: Data, row: int) -> bool:
    return bool(row > data.has_lead and data.given_rows[row] != ADDED)


def _last_whole(request: BacktestRequest, data: Data) -> float:
    if not data.late and not data.cut_short:
        return float(data.times[-1])
    truth = _truth(request.fit)
    return max(float(truth.times[truth.reported_rows(name)].max(initial=0)) for name in truth.series)


def _forecast_request(request: BacktestRequest, row: int) -> ForecastRequest:
    """`request` has this one origin."""
    data = request.vintages[0] if isinstance(request.vintages, list) else request.fit.data.first_rows(row + 1)
    fit = request.fit.model_copy(update={"data": data})
    horizon = math.ceil(request.horizon / _table(fit).clock.scale) if data.time_unit else request.horizon
    return ForecastAnalysis().complete(ForecastRequest(fit=fit, horizon=horizon), {})


def _reports(fit: FitRequest | AutoRequest) -> Data:
    """As they were reported, with any series that preparation makes from them."""
    steps = fit.preparation if isinstance(fit, FitRequest) else None
    with within("fit", "preparation"):
        return prepare(_table(fit), steps or []).unsmoothed


def _step(request: BacktestRequest, data: Data) -> Step:
    """A `period` of about a month is a calendar month, where the rows are."""
    own = data.last_period()
    return own[0] if own and own[0].months_from and request.period in _MONTH_DAYS else Step(request.period)


def _edges(request: BacktestRequest, data: Data, row: int, ahead: bool = True) -> Floats:
    origin, step = data.times[row], _step(request, data)
    first, last = (0, request.horizon // request.period) if ahead else (-int(origin // step.length) - 1, 0)
    edges = step.after(origin, np.arange(first, last + 1, dtype=np.float64))
    within_reach: Floats = edges[edges <= origin + request.horizon]
    return within_reach


def _observed(request: BacktestRequest, data: Data, row: int, ahead: bool = True) -> dict[str, Floats]:
    edges = _edges(request, data, row, ahead)
    return {per_period_name(name): reported_by_period(data, name, edges) for name in data.series}


def _targets(request: BacktestRequest, row: int, context: Context) -> Iterator[Target]:
    asked = _forecast_request(request, row)
    assert not isinstance(asked.fit, str)
    forecaster = (
        AutoForecaster(asked.fit, request.horizon, asked.seed)
        if isinstance(asked.fit, AutoRequest)
        else forecaster_of(asked.fit, FitAnalysis().compute(asked.fit, context), request.horizon, asked.seed, context)
    )
    observed, known = _observed(request, _truth(request.fit), row), _reports(asked.fit)
    past = _observed(request, known, len(known.times) - 1, ahead=False)
    rng, edges = np.random.default_rng(request.fit.seed), _edges(request, known, len(known.times) - 1)
    ends = np.round(edges[1:] - edges[0]).astype(np.int64)
    for series in forecaster.baseline():
        if series.name in observed.keys() & past and np.isfinite(earlier := past[series.name]).any():
            quantiles = np.quantile(forecast_by_period(series.name, series.paths, ends), HUB_LEVELS, axis=0).T
            baseline = flat_baseline(earlier[np.isfinite(earlier)], len(quantiles), rng)
            for index in np.flatnonzero(np.isfinite(observed[series.name])):
                yield Target(
                    series=series.name,
                    days_ahead=(index + 1) * request.period,
                    observed=observed[series.name][index],
                    quantiles=quantiles[index].tolist(),
                    baseline=baseline[index].tolist(),
                )


def _origin(data: Data, row: int, targets: list[Target], error: JobError | None) -> Origin:
    times = data.times[[row]]
    dates = data.clock.dates(times)
    return Origin(time=data.clock.times(times)[0], date=dates[0] if dates else None, targets=targets, error=error)


def _skills(origins: list[Origin]) -> Iterator[Skill]:
    groups: defaultdict[tuple[str, int], list[Target]] = defaultdict(list)
    for target in (target for origin in origins for target in origin.targets):
        groups[target.series, 0].append(target)
        groups[target.series, target.days_ahead].append(target)
    for (series, days), targets in sorted(groups.items()):
        observed = [target.observed for target in targets]
        ours, flat = (
            score([getattr(target, name) for target in targets], observed) for name in ("quantiles", "baseline")
        )
        yield Skill(
            series=series,
            days_ahead=days or None,
            targets=len(targets),
            model=ours,
            baseline=flat,
            relative_wis=ours.wis / flat.wis if flat.wis else None,
            relative_log_wis=ours.log_wis / flat.log_wis if flat.log_wis else None,
        )
