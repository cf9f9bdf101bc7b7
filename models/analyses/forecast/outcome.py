"""Quantiles and summaries of sample paths."""

from collections.abc import Callable, Iterable

import numpy as np

from epifit.models.analyses.forecast.horizon import days_ahead, rows_ahead
from epifit.models.analyses.forecast.request import ForecastRequest
from epifit.models.analyses.forecast.result import (
    Crossing,
    Day,
    Fan,
    Outcome,
    Peak,
    PeakPeriods,
    PeriodForecast,
    Rise,
    Season,
    Summary,
    WeeklyForecast,
)
from epifit.models.analyses.rows import Interval
from epifit.models.arrays import Floats, Ints, rounded, sorted_quantiles
from epifit.models.data.periods import WEEK, Step
from epifit.models.data.series import series_named
from epifit.models.data.table import Data
from epifit.models.forecasting.paths import STILL_INFECTED, Course, SeriesPaths
from epifit.models.forecasting.summary import Threshold, peaks
from epifit.models.forecasting.sums import (
    Periods,
    period_sums,
    periods_ahead,
    still_to_come,
    unreported_part,
    weeks_ahead,
    without_revisions,
)

# Sample paths settle two or three digits of a quantile. All 17 would be most of what is stored.
_DIGITS = 7
_CENTRAL = [0.5, 0.025, 0.975]


def outcome_of(
    every: Iterable[SeriesPaths], data: Data, request: ForecastRequest, checkpoint: Callable[[], None]
) -> Outcome:
    rows, horizon = rows_ahead(data, request.horizon)[0], days_ahead(data, request.horizon)
    last_date = data.clock.dates(data.times[-1:])
    weeks = weeks_ahead(last_date[0], horizon, request.week_ends, data.times[-1]) if last_date else None
    own = periods_ahead(data, horizon)
    # Weeks with dates are in `weekly`, and periods that are the result's rows in `series`.
    if own and ((weeks and _is_weekly(data)) or (data.clock.scale != 1 and len(own.ends) >= len(rows))):
        own = None
    by_row, weekly, by_period = dict[str, Fan](), dict[str, Fan](), dict[str, Fan]()
    highest, totals, crossings = {}, {}, dict[int, Crossing]()
    rises, seasons, extinct = dict[str, Rise](), dict[str, Season](), None
    for series in every:
        checkpoint()
        if series.name == STILL_INFECTED:
            extinct = float(np.mean(series.paths[:, -1] == 0))
            continue
        name, paths, kind = series.name, series.paths, series_named(series.name)
        if kind.is_cumulative:
            if (errors := still_to_come(data, name, paths, np.array([-np.inf]))).any():
                paths = np.maximum(paths + errors, 0)
            totals[name] = interval_of(paths[:, -1])
        by_row[name] = fan_of(_on_rows(paths, rows, kind.is_incidence), request.quantiles)
        for fans, periods in ((weekly, weeks), (by_period, own)):
            if periods and series.past_totals is not None:
                fans[name] = fan_of(_sums(data, series, periods), request.quantiles)
            elif periods and series.last_level is not None and (not series.has_noise or _is_weekly(data)):
                fans[name] = fan_of(paths[:, periods.ends - 1], request.quantiles)
        if rise := _rise(series, data):
            rises[name] = rise
        if series.course:
            seasons[name] = _season(series.course, data, request.quantiles)
        if series.has_peak:
            days, heights = peaks(paths, series.is_noisy)
            within = float(np.mean((days > 1) & (days < horizon)))
            highest[name] = Peak(day=_day(days, data), height=interval_of(heights), chance_within=within)
        asked = (pair for pair in enumerate(request.thresholds) if pair[1].series == name)
        crossings |= {index: _crossing(threshold, paths, data) for index, threshold in asked}
    week_dates, ends = weeks and data.clock.dates(data.times[-1] + weeks.ends), own and data.times[-1] + own.ends
    return Outcome(
        series=by_row,
        weekly=None if week_dates is None else WeeklyForecast(dates=week_dates, series=weekly),
        periods=None
        if ends is None
        else PeriodForecast(dates=data.clock.dates(ends), times=data.clock.times(ends), series=by_period),
        summary=Summary(
            peaks=highest,
            totals=totals,
            crossings=[crossings[index] for index in sorted(crossings)],
            rises=rises,
            seasons=seasons,
            extinction_probability=extinct,
        ),
    )


def _is_weekly(data: Data) -> bool:
    return (own := data.last_period()) is not None and own[0].length == WEEK


def _on_rows(paths: Floats, rows: Ints, is_incidence: bool) -> Floats:
    if len(rows) == paths.shape[1]:
        return paths
    return np.diff(paths.cumsum(axis=1)[:, rows - 1], prepend=0) if is_incidence else paths[:, rows - 1]


def _sums(data: Data, series: SeriesPaths, periods: Periods) -> Floats:
    assert series.past_totals is not None
    is_begun = (periods.begins < 0).any()
    past = without_revisions(data, series.name, series.past_totals) if is_begun else series.past_totals
    since = data.times[-1] + periods.begins
    errors = still_to_come(data, series.name, series.paths, since)
    errors = errors + unreported_part(data, series.name, series.paths, series.past_totals, since)
    return np.maximum(period_sums(series.paths, data.times, past, periods) + errors, 0)


def interval_of(values: Floats) -> Interval:
    value, low, high = np.quantile(values, _CENTRAL)
    return Interval(value=value, low=low, high=high)


def fan_of(paths: Floats, levels: list[float]) -> Fan:
    median, *rows = rounded(sorted_quantiles(paths.T, [0.5, *levels]), _DIGITS)
    return Fan(median=median, quantiles=dict(zip(map(np.format_float_positional, levels), rows, strict=True)))


def _day(days: Floats, data: Data) -> Day:
    central = np.quantile(days, _CENTRAL, method="nearest")
    return Day(value=central[0], low=central[1], high=central[2], dates=data.clock.dates(data.times[-1] + central))


def _crossing(threshold: Threshold, paths: Floats, data: Data) -> Crossing:
    days = threshold.first_days(paths)
    crossed = days[np.isfinite(days)]
    day = _day(crossed, data) if len(crossed) else None
    return Crossing(**threshold.model_dump(exclude={"mean_days"}), chance=len(crossed) / len(days), day=day)


def _rise(series: SeriesPaths, data: Data) -> Rise | None:
    """A period that was begun is not the last one reported, and is not among those ahead."""
    if data.clock.days_a_unit != 1 or (series.last_level is None and series.past_totals is None):
        return None
    own, now, horizon = data.last_period(), float(data.times[-1]), series.paths.shape[1]
    step, end = own if own and own[0].length > WEEK - 1.5 else (Step(WEEK), now)
    edges = np.round(step.after(end, np.arange(-1, (now - end + horizon) / step.length + 1)) - now).astype(np.int64)
    is_ahead = (edges[:-1] >= 0) & (edges[1:] <= horizon)
    begins, ends = edges[:-1][is_ahead], edges[1:][is_ahead]
    if not len(ends):
        return None
    totals = np.pad(series.paths.cumsum(axis=1), ((0, 0), (1, 0)))
    values = totals[:, ends] - totals[:, begins]
    if series.last_level is not None:
        last, values = series.last_level, values / (ends - begins) if series.has_noise else series.paths[:, ends - 1]
    elif series.past_totals is not None and now + edges[0] >= data.times[0]:
        last = np.diff(np.interp(now + edges[:2], data.times, series.past_totals))[0]
    else:
        return None
    times, chances = now + ends.astype(np.float64), np.mean(values > last * (1 + 1e-9), axis=0).round(4)
    falls = np.mean(values < last * (1 - 1e-9), axis=0).round(4).tolist()
    return Rise(dates=data.clock.dates(times), times=data.clock.times(times), chances=chances.tolist(), falls=falls)


def _season(course: Course, data: Data, levels: list[float]) -> Season:
    places, heights, times = course.values.argmax(axis=1), course.values.max(axis=1), data.times[-1] + course.ends
    chances = (np.bincount(places, minlength=len(times)) / len(places)).tolist()
    return Season(
        peak_week=_day(course.ends[places], data),
        peak_height=interval_of(heights),
        peak_quantiles={level: row[0] for level, row in fan_of(heights[:, None], levels).quantiles.items()},
        chance_past=float(np.mean(course.ends[places] <= 0)),
        periods=PeakPeriods(dates=data.clock.dates(times), times=data.clock.times(times), chances=chances),
    )
