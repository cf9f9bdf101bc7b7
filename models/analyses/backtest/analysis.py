"""The backtest job. With several origins, each is forecast by a child."""

import datetime as dt
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np

from epifit.models.analyses.analysis import Analysis, Context, Part, Split, check_stored_size
from epifit.models.analyses.backtest.posted import quantiles_of
from epifit.models.analyses.backtest.schemas import BacktestRequest, BacktestResult, Origin, Target
from epifit.models.analyses.backtest.scoring import matches, skills, skills_by_region
from epifit.models.analyses.backtest.targets import (
    ENDINGS,
    MONTH_DAYS,
    forecast_request,
    observed_from,
    step_of_request,
    table_of,
    targets_at,
    time_of,
    truth_of,
)
from epifit.models.analyses.examples import SCHOOL_BACKTEST
from epifit.models.analyses.fit.joint_request import AnyFit
from epifit.models.analyses.fit.request import FitRequest, seeded
from epifit.models.analyses.forecast.auto import zero_of
from epifit.models.analyses.forecast.regions import read_regions
from epifit.models.analyses.forecast.request import AutoRequest, ByRegion, RegionalRequest
from epifit.models.analyses.job_error import JobError
from epifit.models.analyses.tables import TidyTable
from epifit.models.data.cleaning.checks import checked
from epifit.models.data.reported import ReportedData
from epifit.models.data.series import per_period_name
from epifit.models.data.table import ADDED, Data
from epifit.models.errors import InputError, listed, quoted, suggestion, within
from epifit.models.forecasting.scores import HUB_LEVELS
from epifit.models.notices import Notice, arranged, of_a_fit

# By default, an origin has at least this many periods behind it.
_FEWEST_PERIODS = 2
_SPOILING = {"totals_sent_as_counts", "counts_sent_as_totals", "rows_absent", "periods_differ", "incomplete_last_day"}


class BacktestAnalysis(Analysis[BacktestRequest, BacktestResult]):
    """Score a model's forecasts from earlier days, each as a child job."""

    name, route = "backtest", "backtests"
    example = "Three days ahead, from four origins", SCHOOL_BACKTEST
    request_type, result_type = BacktestRequest, BacktestResult

    def complete(self, request: BacktestRequest, fits: Mapping[str, AnyFit]) -> BacktestRequest:
        """The fit's defaults stay unfilled, since those taken from all the data would tell each origin its future."""
        data = _table(request.fit)
        _check_posted(request, data)
        if (own := data.last_period()) and own[0].months_from and "period" not in request.model_fields_set:
            usual = {} if "horizon" in request.model_fields_set else {"horizon": 2 * MONTH_DAYS[-1]}
            request = request.model_copy(update={"period": MONTH_DAYS[-1], **usual})
        if request.horizon < request.period:
            raise InputError(("horizon",), "out_of_range", "This is shorter than a `period`. Raise it, or lower that.")
        if isinstance(request.fit, FitRequest) and request.fit.bootstrap:
            raise InputError(("fit", "bootstrap"), "not_applicable", "A backtest does not bootstrap. Remove this.")
        request = request.model_copy(update={"fit": seeded(request.fit)})
        if request.vintages:
            request = _with_an_origin_for_each_vintage(request, data)
        rows = _rows(request, data)
        request = request.model_copy(update={"origins": (origins := data.clock.moments(data.times[rows]))})
        check_stored_size(len(rows) * len(request.fit.stored()), "origins")
        for index in {0, len(rows) - 1}:
            forecast_request(_alone(request, index), origins[index])
        observed = (
            observed_from(request, truth, time_of(truth, at)) for truth in _truths(request.fit) for at in origins
        )
        if not any(np.isfinite(values).any() for each in observed for values in each.values()):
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
        targets, failed = targets_at(request, data.clock.moments(data.times[[row]])[0], context)
        return _scored(request, data, [_origin(data, row, targets, None, failed)])

    def combine(self, request: BacktestRequest, parts: Iterator[Part], memo: None, context: Context) -> BacktestResult:
        data = _table(request.fit)
        return _scored(
            request,
            data,
            [
                _origin(data, row, [], part.error, {}) if part.error else part.result(BacktestResult).origins[0]
                for row, part in zip(_rows(request, data), parts, strict=True)
            ],
        )

    def table(self, result: Any) -> TidyTable:
        regions = result.get("regions") or {}
        yield *["region"] * bool(regions), "series", "days_ahead", "targets", "forecaster", "score", "value"
        plain = {"model": "model", "baseline": "baseline"}
        groups = [(None, result["scores"], plain), *((region, own, plain) for region, own in regions.items())]
        for name, own in (result.get("forecasts") or {}).items():
            groups.append((None, own, {"model": f"model, beside {name}", "posted": f"posted: {name}"}))
        for region, rows, forecasters in groups:
            for row, (key, label) in product(rows, forecasters.items()):
                first = (*[region] * bool(regions), row["series"], row["days_ahead"], row["targets"], label)
                yield from ((*first, *pair) for pair in row[key].items())


def _table(fit: FitRequest | AutoRequest | RegionalRequest) -> Data:
    """That whose rows are the origins."""
    if isinstance(fit, RegionalRequest):
        with within("fit"):
            return read_regions(fit).lead
    with within("fit", "data"):
        return table_of(fit)


def _truths(fit: FitRequest | AutoRequest | RegionalRequest) -> Iterator[Data]:
    if not isinstance(fit, RegionalRequest):
        yield truth_of(fit)
        return
    for name in fit.regions:
        with suppress(InputError):
            yield truth_of(fit.of(name))


def _origin(data: Data, row: int, targets: list[Target], error: JobError | None, failed: dict[str, JobError]) -> Origin:
    times = data.times[[row]]
    dates = data.clock.dates(times)
    return Origin(
        time=data.clock.times(times)[0],
        date=dates[0] if dates else None,
        targets=targets,
        error=error,
        failed_regions=failed,
    )


def _scored(request: BacktestRequest, data: Data, origins: list[Origin]) -> BacktestResult:
    is_regional = isinstance(request.fit, RegionalRequest)
    found = [] if is_regional else checked(data, ENDINGS)[1]
    warnings = of_a_fit((notice for notice in found if notice.code in _SPOILING), is_inline=False)
    if failed := [str(origin.date or origin.time) for origin in origins if origin.error]:
        message = f"{len(failed)} of {len(origins)} origins have no forecast, and are not scored. See their `error`."
        warnings.append(Notice(code="origin_failed", subject=None, message=message, dates=failed))
    if regions := list(dict.fromkeys(name for origin in origins for name in origin.failed_regions)):
        message = f"These have no forecast at some origins: {listed(map(quoted, regions))}. See `failed_regions`."
        warnings.append(Notice(code="region_failed", subject=regions[0], subjects=regions, message=message))
    targets, beside = [target for origin in origins for target in origin.targets], {}
    for name, posted in (request.forecasts or {}).items():
        series = posted.series or next((target.series for target in targets), "")
        beside[name] = matches(targets, series, quantiles_of(posted, is_regional), request.period)
        if not beside[name]:
            message = f"{quoted(name)} forecasts none of the targets. Check its locations, dates and `first_horizon`."
            warnings.append(Notice(code="forecasts_unmatched", subject=name, message=message))
    return BacktestResult(
        scores=skills(targets),
        regions=skills_by_region(targets),
        forecasts=beside,
        levels=HUB_LEVELS,
        origins=origins,
        warnings=arranged(warnings),
    )


def _check_posted(request: BacktestRequest, data: Data) -> None:
    for name, posted in (request.forecasts or {}).items():
        with within("forecasts", name):
            if not data.clock.has_dates:
                raise InputError((), "dates_or_times", "A table is matched by its dates. Give the data `dates`.")
            if posted.series not in (None, *(series := [per_period_name(each) for each in data.series])):
                detail = f"There is no such series. {suggestion(posted.series or '', series)}"
                raise InputError(("series",), "unknown_series", detail)
            quantiles_of(posted, isinstance(request.fit, RegionalRequest))


def _with_an_origin_for_each_vintage(request: BacktestRequest, data: Data) -> BacktestRequest:
    """Of vintages that end on the same row, the first counts. One that ends with the data has nothing to score."""
    assert isinstance(request.vintages, list)

    def last_row(vintage: ReportedData | ByRegion) -> Any:
        if isinstance(vintage, ByRegion) != isinstance(request.fit, RegionalRequest):
            raise InputError((), "not_applicable", "Give it `regions` if `fit` has them, and else the data themselves.")
        table = (
            read_regions(RegionalRequest(regions=vintage.regions)).lead
            if isinstance(vintage, ByRegion)
            else vintage.table()
        )
        return table.clock.moments(table.times[-1:])[0]

    by_origin: dict[Any, ReportedData | ByRegion] = {}
    end: Any = data.clock.moments(data.times[-1:])[0]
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
    own = {name: [each[index]] for name, each in lists.items() if isinstance(each, list)}
    return request.model_copy(update={**own, "forecasts": None})


def _rows(request: BacktestRequest, data: Data) -> list[int]:
    """The origins' rows, ascending."""
    if isinstance(request.origins, int):
        back = request.horizon // request.period + np.arange(request.origins, dtype=np.float64)
        times = step_of_request(request, data).after(_last_whole(request, data), -back)
        triangle = None if isinstance(request.fit, RegionalRequest) else request.fit.data.triangle
        if triangle and isinstance(data.clock.start, dt.date):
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
    ends = [
        zero_of(truth)
        - zero_of(data)
        + max(float(truth.times[truth.reported_rows(name)].max(initial=0)) for name in truth.series)
        for truth in _truths(request.fit)
    ]
    return sorted(ends)[len(ends) // 2]
