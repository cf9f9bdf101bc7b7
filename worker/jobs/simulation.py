"""The simulation job."""

import numpy as np

from models.arrays import Floats
from models.data import Clock, Data
from models.errors import InputError
from models.fitting.quantities import (
    check_headcount,
    check_initial_names,
    model_space,
    parameter_settings,
    unused_parameters,
)
from models.model import Model
from models.schema import Range
from models.solvers.accuracy import accurate_series, overdrawn
from worker.jobs.context import Context
from worker.schemas.data import held
from worker.schemas.simulation import SimulationRequest, SimulationResult


def complete(request: SimulationRequest) -> SimulationRequest:
    model, days = _model_and_days(request)
    parameters = parameter_settings(model, request.parameters, days)
    for name, setting in parameters.items():
        if isinstance(setting, Range):
            detail = f"A simulation fits nothing. Give {name} a value, say from {setting.min:g} to {setting.max:g}."
            raise InputError(("parameters", name), "missing", detail)
    check_initial_names(model, request.initial)
    initial = {state: request.initial.get(state, 0.0) for state in model.states[1:]}
    check_headcount(model, request.initial, initial, request.population)
    return request.model_copy(update={"parameters": {**request.parameters, **parameters}, "initial": initial})


def run(request: SimulationRequest, context: Context) -> SimulationResult:
    model, days = _model_and_days(request)
    space = model_space(model, request.population, request.parameters | request.initial, [])
    candidate = space.candidates(np.empty((1, 0)))
    grid = model.grid(days.times, days.covariate_table(model.covariates), candidate)
    series = accurate_series(model, candidate, grid)
    derived = model.derive(candidate, grid)
    return SimulationResult(
        dates=days.clock.dates(days.times),
        times=days.clock.times(days.times),
        series={name: np.nan_to_num(values).tolist() for name, values in series.items()},
        derived={name: values[0] for name, values in derived.items() if np.isfinite(values[0])},
        warnings=[*unused_parameters(model, request.parameters), *overdrawn(model, series)],
    )


def _model_and_days(request: SimulationRequest) -> tuple[Model, Data]:
    model = request.built_model(request.covariates, ("covariates",))
    rows = np.arange(request.horizon + 1)
    covariates: dict[str, Floats] = {}
    for name, given in request.covariates.items():
        padded = np.array([*given, *[None] * len(rows)], dtype=np.float64)
        covariates[name] = held(name, padded, rows, rows)
    return model, Data(Clock(request.start or 0.0), rows.astype(np.float64), {}, covariates, rows)
