"""How well a fit follows each series."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from pydantic import Field

from epifit.models.arrays import Floats
from epifit.models.data.observations import LEVEL, Observations, observe
from epifit.models.data.series import CASES, DEATHS, RECOVERED, TOTAL_CASES, series_named
from epifit.models.density.problem import Problem
from epifit.models.dynamics.states import Role
from epifit.models.notices import Notice
from epifit.models.observation.noise.normal import Lognormal
from epifit.models.schema import Output

_LEAST_EXPLAINED, _MOST_EXPLAINED = 0.25, 0.9
_LIKE_ERRORS, _LARGE_ERRORS, _FEWEST_FOR_A_RUN = 0.5, 0.2, 20
_CLOSE, _TOTAL_TOLERANCE, _OTHER_SCALE = 0.8, 0.04, 2
_CHANCE_AMONG_GROUPS = 3
_WEEK, _FEWEST_WEEKS, _TELLING_VARIANCE = 7, 5, 10
# A last week with this share of the highest week's cases has not clearly passed the peak.
_NEAR_THE_PEAK = 0.9


class Goodness(Output):
    """A series against the fit, on the points that were scored: for a likelihood, a total's rises."""

    points: int = Field(description="How many were scored.")
    rmse: float = Field(description="The root mean square error.")
    mae: float = Field(description="The mean absolute error.")
    r_squared: float | None = Field(description="The share of the variance explained; null for a constant series.")
    autocorrelation: float | None = Field(description="Of each error with the next. Near 1, the fit misses a shape.")


def goodness(series: Observations, means: Floats) -> Goodness:
    errors, variance = series.values - means, series.values.var()
    squares = float(errors @ errors)
    return Goodness(
        points=len(errors),
        rmse=np.sqrt(squares / len(errors)),
        mae=np.abs(errors).mean(),
        r_squared=1 - squares / len(errors) / variance if variance > 1e-100 else None,
        autocorrelation=float(errors[1:] @ errors[:-1]) / squares if squares > 0 and len(errors) > 2 else None,
    )


def of_the_curves(problem: Problem, measures: Mapping[str, Goodness], curves: Mapping[str, Floats]) -> Iterator[Notice]:
    """A misfit only says what was found. `with_one_cause` adds what to do."""
    for series, noise in zip(problem.loss.series, problem.loss.noises, strict=True):
        path = np.nancumsum(curves[series.name]) if series.is_incidence else curves[series.name]
        if isinstance(noise, Lognormal):
            yield from _misfit_of_logs(series, series.expected(path))
        else:
            yield from _misfit(problem, series, measures[series.name], path)
        yield from _runaway(problem, series, curves[series.name])
    yield from _unfitted_cases(problem, curves)
    yield from before_peak(problem, curves)


def _misfit(problem: Problem, series: Observations, measured: Goodness, path: Floats) -> Iterator[Notice]:
    means = series.expected(path)
    name, level, explained = series.name, np.abs(series.values).mean(), measured.r_squared
    reported, fitted = float(series.values.sum()), float(means.sum())
    unit = problem.data.count_unit_of(name)
    # From one error to the next, which a misfit of the shape hardly adds to.
    noise = np.sum(np.diff(series.values - means) ** 2) / 2 + unit * abs(reported)
    chance = min(math.sqrt(noise), _TOTAL_TOLERANCE * reported + math.sqrt(unit * abs(reported)))
    # One of many groups has no rates of its own with which to meet its total.
    chance = _CHANCE_AMONG_GROUPS * math.sqrt(noise) if problem.dynamics.groups and series_named(name).group else chance
    # The sum of values of both signs says nothing of their scale.
    is_signed = name in problem.data.measures and series.values.min() < 0
    is_off = reported > 0 and not is_signed and abs(fitted - reported) > _TOTAL_TOLERANCE * reported + chance
    if is_off and not reported / _OTHER_SCALE < fitted < reported * _OTHER_SCALE:
        size = (
            f"{fitted / reported:,.3g} times too high" if fitted > reported else f"only {fitted / reported:.1%} as high"
        )
        message = f"The fitted {name} is on another scale than the reports: it is {size}."
        yield Notice(code="wrong_scale", severity="error", subject=name, message=message)
    if explained is None:
        return
    weekly = _weekly_share(problem, series, means)
    as_reported = problem.model.observables[name].modelled(
        observe(problem.data, name, as_increments=True), problem.data
    )
    if min(explained, weekly, _weekly_share(problem, as_reported, as_reported.expected(path))) < 0:
        followed = f"the rises of {name}" if series_named(name).is_cumulative and explained >= 0 else name
        message = f"The fit follows {followed} worse than a constant would."
        yield Notice(code="poor_fit", severity="error", subject=name, message=message)
    # No fit gets much closer to a few people than the chance in counting them.
    elif measured.rmse**2 < 2 * unit * level:
        return
    elif explained < _LEAST_EXPLAINED:
        yield Notice(
            code="poor_fit", subject=name, message=f"The fit follows {name} little better than a constant would."
        )
    elif is_off:
        message = f"The fitted {name} adds up to {fitted / reported:.0%} of what was reported."
        yield Notice(code="systematic_misfit", subject=name, message=message)
    elif measured.points >= _FEWEST_FOR_A_RUN:
        is_large = measured.rmse > _LARGE_ERRORS * level and explained < _MOST_EXPLAINED
        if weekly < _CLOSE or (is_large and _runs_astray(series, means)):
            message = f"The fit stays above or below {name} for long stretches."
            yield Notice(code="systematic_misfit", subject=name, message=message)


def _misfit_of_logs(series: Observations, medians: Floats) -> Iterator[Notice]:
    """On the plain scale, the few largest reports would decide."""
    logs, name = np.log(series.values), series.name
    errors = logs - np.log(np.maximum(medians, 1e-300))
    squares = float(errors @ errors)
    if len(logs) > 2 and squares > (1 - _LEAST_EXPLAINED) * len(logs) * logs.var() > 0:
        is_worse = squares > len(logs) * logs.var()
        message = f"The fit follows {name} {'worse' if is_worse else 'little better'} than a constant would."
        yield Notice(code="poor_fit", severity="error" if is_worse else "caution", subject=name, message=message)
    elif len(logs) >= _FEWEST_FOR_A_RUN and squares > len(logs) * _LARGE_ERRORS**2 and _are_alike(errors):
        message = f"The fit stays above or below {name} for long stretches."
        yield Notice(code="systematic_misfit", subject=name, message=message)


def _runaway(problem: Problem, series: Observations, curve: Floats) -> Iterator[Notice]:
    """On the rows after the last that was scored, nothing holds a parameter that varies."""
    if problem.dynamics.varying and (last := series.rows[-1]) < len(curve) - 1:
        rates = np.diff(curve, prepend=curve[0]) if series_named(series.name).is_cumulative else curve
        if rates[-1] > _OTHER_SCALE * max(rates[last], problem.data.count_unit):
            message = (
                f"After its last scored report, the fitted {series.name} runs away to {rates[-1]:,.0f}, on no evidence."
            )
            yield Notice(code="runs_away", severity="error", subject=series.name, message=message)


def _weekly_share(problem: Problem, series: Observations, means: Floats) -> float:
    """R² of a count's weekly sums, in which a day's noise is no excuse; 1 where there are too few weeks or people."""
    data = problem.data
    if (series.since == LEVEL).any() or data.times[-1] < _FEWEST_WEEKS * _WEEK:
        return 1.0
    weeks = np.unique((data.times[series.rows] - 1e-9) // _WEEK, return_inverse=True)[1]
    reported, fitted = np.bincount(weeks, series.values), np.bincount(weeks, means)
    if reported.var() <= _TELLING_VARIANCE * data.count_unit * abs(reported.mean()):
        return 1.0
    return float(1 - np.mean((reported - fitted) ** 2) / reported.var())


def _runs_astray(series: Observations, means: Floats) -> bool:
    # Scaled as counts are, so that a few errors at the peak do not decide it.
    errors = (series.values - means) / np.sqrt(
        np.abs(means) + np.abs(series.values) + np.abs(series.values).mean() / 10
    )
    return _are_alike(errors)


def _are_alike(errors: Floats) -> bool:
    return bool(errors[1:] @ errors[:-1] > _LIKE_ERRORS * errors @ errors)


def _unfitted_cases(problem: Problem, curves: Mapping[str, Floats]) -> Iterator[Notice]:
    """Preparation may have replaced the cases by a series made from them."""
    reports = problem.prepared.unsmoothed.reported_total(CASES)
    if reports and TOTAL_CASES in curves and not problem.data.reported_total(CASES):
        reported, fitted = reports[1][-1] - np.interp(0, *reports), np.ptp(curves[TOTAL_CASES])
        if not reported / 2 <= fitted <= reported * 2:
            message = (
                f"The model has {fitted:,.0f} cases where {reported:,.0f} were reported, since they were not fitted. "
                "Before using its cases, set `keep` in `prevalence`, or fix the time that people stay ill."
            )
            yield Notice(code="cases_not_fitted", subject=TOTAL_CASES, message=message)


def before_peak(problem: Problem, curves: Mapping[str, Floats]) -> Iterator[Notice]:
    data = problem.data
    for counter in map(series_named, problem.dynamics.having(Role.COUNTER)):
        if counter.measure == CASES and not (problem.dynamics.groups and counter.group):
            # Deaths and recoveries peak after cases, so theirs is proof enough.
            later = (data.reported_total(other) for other in (DEATHS, RECOVERED))
            reports = data.reported_total(counter.count) or next(filter(None, later), None)
            times, totals = reports or (data.times, curves[counter.name])
            week = min(7.0, (times[-1] - times[0]) / 4)
            rises = totals - np.interp(times - week, times, totals)
            if rises[-1] > _NEAR_THE_PEAK * rises.max():
                message = (
                    "Cases have not clearly passed their peak. Until they do, the data cannot tell the final size, "
                    "nor the peak's day and height: trust a forecast for days, not weeks."
                )
                yield Notice(code="before_peak", subject=counter.name, message=message)
