"""A fit's curves."""

from typing import Any

import numpy as np

from epifit.models.analyses.fit.result import FitResult, FittedCurves, WAgainstX
from epifit.models.analyses.rows import Band
from epifit.models.arrays import Floats, with_nulls
from epifit.models.data.table import Data
from epifit.models.density.problem import Problem
from epifit.models.dynamics.linearization import Linearizable
from epifit.models.observation.observables import ObservationModel
from epifit.models.solvers.grid import Grid


def fitted_curves(problem: Problem, candidate: Floats, grid: Grid, series: dict[str, Floats]) -> FittedCurves:
    true = (
        ObservationModel.direct(problem.dynamics).accurate_series(candidate, grid)
        if problem.model.reporting
        else series
    )
    return curves_of(problem, candidate, series, true)


def curves_of(problem: Problem, candidate: Floats, series: dict[str, Floats], true: dict[str, Floats]) -> FittedCurves:
    """From the series as they are reported, and the levels as they are."""
    dynamics, data = problem.dynamics, problem.data
    return FittedCurves(
        dates=data.clock.dates(data.times),
        times=data.clock.times(data.times),
        series={name: with_nulls(series[name]) for name in data.series},
        compartments={name: true[name].tolist() for name in dynamics.levels},
        varying={name: values.tolist() for name, values in dynamics.varying_at(candidate, data.times).items()},
        prepared={name: with_nulls(values) for name, values in data.series.items() if problem.prepared.steps},
        history_rows={
            name: int(np.sum(data.times <= until))
            for name in data.series
            if (until := problem.model.observables[name].state.replayed_until) is not None
        },
    )


def w_against_x(problem: Problem, candidate: Floats) -> WAgainstX | None:
    if not isinstance(problem.dynamics, Linearizable):
        return None
    clock, (times, x, w, line, is_fitted) = problem.data.clock, problem.dynamics.linearized(candidate)
    columns = {"x": x.tolist(), "w": w.tolist(), "line": line.tolist(), "used": is_fitted.tolist()}
    return WAgainstX(dates=clock.dates(times), times=clock.times(times), **columns)


def without_lead(result: FitResult, data: Data) -> FitResult:
    """The row on which the first period begins is not one of the data's."""
    if not data.has_lead:
        return result

    def later(part: Any, *names: str) -> Any:
        return part and part.model_copy(update={name: _after_the_first(getattr(part, name)) for name in names})

    fitted = later(result.fitted, "dates", "times", "series", "compartments", "varying", "prepared")
    fitted.history_rows = {name: max(rows - 1, 0) for name, rows in fitted.history_rows.items()}
    drift = {name: later(band, *Band.model_fields) for name, band in result.drift.items()}
    if filtering := later(result.stochastic, "log_likelihoods", "effective_particles"):
        filtering.paths = {name: [path[1:] for path in own] for name, own in filtering.paths.items()}
    rt = later(result.rt, *Band.model_fields)
    return result.model_copy(update={"fitted": fitted, "rt": rt, "drift": drift, "stochastic": filtering})


def _after_the_first(rows: Any) -> Any:
    return {name: own[1:] for name, own in rows.items()} if isinstance(rows, dict) else rows and rows[1:]
