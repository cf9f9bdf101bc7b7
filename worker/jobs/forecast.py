"""The forecast job."""

from collections.abc import Iterator

import numpy as np

from models.arrays import Floats
from models.errors import InputError, within
from models.fitting.problem import Problem
from models.forecasting.paths import extended_grid, sample_paths
from models.forecasting.weeks import week_ends, weekly_sums
from models.notices import Notice
from models.solvers.accuracy import accurate_series
from worker.jobs import fit
from worker.jobs.context import Context
from worker.schemas.fit import FitRequest, FitResult
from worker.schemas.forecast import Fan, ForecastRequest, ForecastResult, WeeklyForecast

_MOST_QUANTILES = 1_200_000
# The sample paths take memory however few quantiles are read from them.
_FEWEST_COUNTED = 5


def complete(request: ForecastRequest, stored_fit: bytes | None) -> ForecastRequest:
    """`stored_fit` is the request of the job that `request.fit` names, if it names one."""
    if isinstance(request.fit, FitRequest):
        with within("fit"):
            basis = fit.complete(request.fit)
        request = request.model_copy(update={"fit": basis})
    else:
        assert stored_fit is not None
        basis = FitRequest.model_validate_json(stored_fit)
    numbers = len(basis.problem().model.series) * max(len(request.quantiles), _FEWEST_COUNTED) * request.horizon
    if numbers > _MOST_QUANTILES:
        detail = (
            f"Series times quantiles (at least {_FEWEST_COUNTED}) times days comes to {numbers:,}, and the limit is "
            f"{_MOST_QUANTILES:,}. Ask for fewer `quantiles`, or a shorter horizon."
        )
        raise InputError(("horizon",), "result_too_large", detail)
    seed = basis.seed if request.seed is None else request.seed
    return request.model_copy(update={"seed": seed, "quantiles": sorted(set(request.quantiles))})


def run(request: ForecastRequest, context: Context) -> ForecastResult:
    basis, fitted = _fit(request, context)
    problem = basis.problem()
    data = problem.data
    rng = np.random.default_rng(request.seed)
    objective, best = fit.recalled(problem, fitted)
    draws = basis.optimizer.spread(objective, best, rng, context.checkpoint).draws
    grid = extended_grid(objective.grid, request.horizon)
    ahead = grid.times[len(data.times) :]

    last_date = data.clock.dates(data.times[-1:])
    ends = week_ends(last_date[0], request.horizon, request.week_ends, data.times[-1]) if last_date else None
    daily, weekly = {}, {}
    for series in sample_paths(problem, grid, problem.split(best[None])[0], problem.split(draws)[0], rng):
        context.checkpoint()
        daily[series.name] = _fan(series.paths, request.quantiles)
        if ends is not None and series.past_totals is not None:
            sums = weekly_sums(series.paths, data.times, series.past_totals, ends)
            weekly[series.name] = _fan(sums, request.quantiles)
    onward, candidate = problem.model.onward(), problem.split(best[None])[0]
    cautions = onward.cautions(candidate, accurate_series(onward, candidate, grid, 1e-3))
    week_dates = None if ends is None else data.clock.dates(data.times[-1] + ends)
    return ForecastResult(
        dates=data.clock.dates(ahead),
        times=data.clock.times(ahead),
        series={name: daily[name] for name in problem.model.series},
        weekly=None if week_dates is None else WeeklyForecast(dates=week_dates, series=weekly),
        summary={},
        scenarios={},
        fit=fitted,
        warnings=[*fitted.warnings, *(c for c in cautions if c not in fitted.warnings), *_assumptions(problem)],
    )


def _fit(request: ForecastRequest, context: Context) -> tuple[FitRequest, FitResult]:
    if isinstance(request.fit, FitRequest):
        return request.fit, fit.run(request.fit, context)
    assert context.basis is not None
    stored = FitRequest.model_validate_json(context.basis.request)
    if context.basis.result is None:
        # The fit was deleted after this forecast was accepted. Its seed gives the same numbers again.
        return stored, fit.run(stored, context)
    return stored, FitResult.model_validate_json(context.basis.result)


def _fan(paths: Floats, levels: list[float]) -> Fan:
    median, *rows = np.quantile(paths, [0.5, *levels], axis=0).tolist()
    return Fan(median=median, quantiles=dict(zip(map(np.format_float_positional, levels), rows, strict=True)))


def _assumptions(problem: Problem) -> Iterator[Notice]:
    for name in problem.model.covariates:
        message = f"The forecast assumes that {name} stays at its last value, {problem.data.covariates[name][-1]:g}."
        yield Notice(code="covariate_held", subject=name, message=message)
    for name in problem.model.courses:
        message = f"The forecast assumes that {name} changes no more after its last day."
        yield Notice(code="parameter_held", subject=name, message=message)
