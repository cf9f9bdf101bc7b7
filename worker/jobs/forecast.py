"""The forecast job."""

from collections.abc import Iterator

import numpy as np

from models.arrays import Floats
from models.errors import InputError
from models.fitting.problem import Problem
from models.forecasting.paths import extended_grid, sample_paths
from models.forecasting.weeks import week_ends, weekly_sums
from models.notices import Notice
from models.solvers.accuracy import accurate_series
from models.uncertainty.assessment import assess
from worker.jobs import fit
from worker.jobs.basis import completed_fit, fit_request, stored_result
from worker.jobs.context import Context, Spawn
from worker.jobs.fit.searching import recalled
from worker.schemas.forecast import Fan, ForecastRequest, ForecastResult, WeeklyForecast

_MOST_QUANTILES = 1_200_000
# The sample paths take memory however few quantiles are read from them.
_FEWEST_COUNTED = 5


def complete(request: ForecastRequest, stored_fit: bytes | None) -> ForecastRequest:
    basis = completed_fit(request.fit, stored_fit)
    request = request if isinstance(request.fit, str) else request.model_copy(update={"fit": basis})
    numbers = len(basis.problem().model.series) * max(len(request.quantiles), _FEWEST_COUNTED) * request.horizon
    if numbers > _MOST_QUANTILES:
        detail = (
            f"Series times quantiles (at least {_FEWEST_COUNTED}) times days comes to {numbers:,}, and the limit is "
            f"{_MOST_QUANTILES:,}. Ask for fewer `quantiles`, or a shorter horizon."
        )
        raise InputError(("horizon",), "result_too_large", detail)
    seed = basis.seed if request.seed is None else request.seed
    return request.model_copy(update={"seed": seed, "quantiles": sorted(set(request.quantiles))})


def run(request: ForecastRequest, context: Context) -> ForecastResult | Spawn:
    basis = fit_request(request.fit, context)
    # A fit's seed gives the same numbers again.
    fitted = stored_result(context) or fit.run(basis, context)
    if isinstance(fitted, Spawn):
        return fitted
    problem = basis.problem()
    data = problem.data
    rng = np.random.default_rng(request.seed)
    objective, optima = recalled(problem, fitted.search)
    best = optima[0]
    if fitted.bootstrap:
        values = np.tile(
            problem.space.values(best[None])[:, problem.space.free_columns], (len(fitted.bootstrap.values), 1)
        )
        values[:, : objective.model_dimensions] = fitted.bootstrap.values
        draws = np.clip(problem.space.points(values), 0, 1)
    else:
        draws = assess(basis.optimizer, objective, optima, None, rng, context.checkpoint).draws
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
