"""The fit job."""

import math
import secrets
import time
from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from models.arrays import Floats
from models.fitting.calibration import Calibration, calibrate, evaluation_budget
from models.fitting.diagnosis import diagnose
from models.fitting.objective import Objective
from models.fitting.problem import Problem
from models.fitting.space import Group
from models.renewal.delay import DelayModel
from models.solvers.accuracy import accurate_series
from models.solvers.grid import Grid
from models.uncertainty.spread import Spread
from worker.jobs.context import Context
from worker.schemas.fit import (
    Estimate,
    FitRequest,
    FitResult,
    FitSettings,
    FittedCurves,
    HistoryPoint,
    Interval,
    LossResult,
    Optimum,
    SearchResult,
    WAgainstX,
)

_HISTORY_POINTS = 100
_Settings = TypeVar("_Settings", bound=FitSettings)


def seeded(request: _Settings) -> _Settings:
    return request.model_copy(update={"seed": secrets.randbits(32)}) if request.seed is None else request


def complete(request: FitRequest) -> FitRequest:
    problem = request.problem()
    totals = "increments" if request.loss.scores_increments else "as_given"
    budget = evaluation_budget(problem, request.optimizer)
    # Ignored settings stay, so that the result still warns of them.
    return seeded(request).model_copy(
        update={
            "parameters": {**request.parameters, **problem.parameters},
            "initial": problem.initial,
            "preparation": problem.prepared.steps,
            "loss": request.loss.model_copy(update={"weights": problem.weights, "totals": totals}),
            "optimizer": request.optimizer.model_copy(update={"max_evaluations": budget}),
        }
    )


def run(request: FitRequest, context: Context) -> FitResult:
    problem = request.problem()
    rng = np.random.default_rng(request.seed)
    started = time.perf_counter()
    calibration = calibrate(problem, request.optimizer, rng, context.progress)
    search = _search(request, calibration, time.perf_counter() - started)

    objective, best = calibration.objective, calibration.optima.points[0]
    spread = request.optimizer.spread(objective, best, rng, context.checkpoint)
    candidates = problem.split(np.concatenate([best[None], spread.draws]))[0]
    series = accurate_series(problem.model, candidates[:1], objective.grid)
    estimates = _estimates(problem, best, spread)
    by_series = objective.losses_by_series(best[None])[0]
    return FitResult(
        model=problem.model.name,
        parameters=estimates["parameters"],
        initial={name: value for name, value in estimates["initial"].items() if _is_listed(problem, name)},
        derived={
            name: _interval(values)
            for name, values in problem.model.derive(candidates, objective.grid).items()
            if np.isfinite(values[0])
        },
        loss=LossResult(
            kind=problem.loss.kind,
            value=float(calibration.optima.losses[0]),
            by_series=dict.fromkeys(problem.weights, 0.0)
            | {scored.name: float(loss) for scored, loss in zip(problem.loss.series, by_series, strict=True)},
            weights=problem.weights,
            dispersion={name: estimate.value for name, estimate in estimates["dispersion"].items()},
        ),
        preparation=problem.prepared.steps,
        fitted=_curves(problem, candidates[:1], series),
        w_against_x=_w_against_x(problem, candidates[:1]),
        search=search,
        warnings=[*diagnose(calibration, spread.identifiable, series), *problem.model.cautions(candidates[:1], series)],
    )


def recalled(problem: Problem, result: FitResult) -> tuple[Objective, Floats]:
    """The objective on which a result was found, and its point in the cube."""
    best = result.search.optima[0]
    groups = {"parameters": best.parameters, "initial": best.initial, "dispersion": result.loss.dispersion}
    values = np.array([groups[quantity.group][quantity.name] for quantity in problem.space.free])
    grid = problem.search_grid()
    if not grid.exact:
        grid = Grid.with_step(grid.times, grid.covariates, result.search.step)
    return Objective(problem, grid), np.clip(problem.space.points(values), 0, 1)


def _is_listed(problem: Problem, state: str) -> bool:
    if state in problem.model.compartments:
        return state in problem.initial
    return state in problem.data.series or problem.initial[state] != 0


def _estimates(problem: Problem, best: Floats, spread: Spread) -> dict[Group, dict[str, Estimate]]:
    space = problem.space
    known = dict(zip(space.free, spread.identifiable.tolist(), strict=True))
    table = space.values(np.array([best, *spread.limits]))
    estimates: dict[Group, dict[str, Estimate]] = {"parameters": {}, "initial": {}, "dispersion": {}}
    for quantity, (value, low, high) in zip(space.quantities, table.T.tolist(), strict=True):
        if quantity.group in estimates:
            estimates[quantity.group][quantity.name] = Estimate(
                value=value, low=low, high=high, fixed=quantity.fixed, identifiable=known.get(quantity)
            )
    return estimates


def _interval(values: Floats) -> Interval:
    """From the best candidate's value, which comes first, and the draws'."""
    low, high = np.quantile(values[np.isfinite(values)], [0.025, 0.975])
    return Interval(value=values[0], low=min(low, values[0]), high=max(high, values[0]))


def _curves(problem: Problem, candidate: Floats, series: dict[str, Floats]) -> FittedCurves:
    model, data = problem.model, problem.data

    def with_nulls(table: Mapping[str, Floats]) -> dict[str, list[float | None]]:
        return {name: [None if math.isnan(value) else value for value in table[name].tolist()] for name in data.series}

    return FittedCurves(
        dates=data.clock.dates(data.times),
        times=data.clock.times(data.times),
        series=with_nulls(series),
        compartments={name: series[name].tolist() for name in (*model.compartments, *model.levels)},
        varying={name: values.tolist() for name, values in model.varying(candidate, data.times).items()},
        prepared=with_nulls(data.series) if problem.prepared.steps else {},
        history_rows={
            name: int(np.sum(data.times <= model.replayed[model.series[name]]))
            for name in data.series
            if model.replayed
        },
    )


def _w_against_x(problem: Problem, candidate: Floats) -> WAgainstX | None:
    model, clock = problem.model, problem.data.clock
    if not isinstance(model, DelayModel):
        return None
    values = model.named(candidate)
    days, x, w = model.w_against_x(round(values["lag"][0]))
    return WAgainstX(
        dates=clock.dates(days),
        times=clock.times(days),
        x=x.tolist(),
        w=w.tolist(),
        line=(values["a"] * (values["K"] - x)).tolist(),
        used=(days >= model.history.starts[0]).tolist(),
    )


def _search(request: FitRequest, calibration: Calibration, seconds: float) -> SearchResult:
    assert request.seed is not None
    space = calibration.objective.problem.space

    def fitted(candidate: Floats, group: Group) -> dict[str, float]:
        pairs = zip(space.quantities, candidate.tolist(), strict=True)
        return {quantity.name: value for quantity, value in pairs if quantity.group == group and not quantity.fixed}

    history = calibration.history
    shown = np.unique(np.linspace(0, len(history) - 1, _HISTORY_POINTS).round().astype(int))
    return SearchResult(
        optimizer=request.optimizer.name,
        evaluations=calibration.evaluations,
        seconds=seconds,
        stop=calibration.stop,
        seed=request.seed,
        runs=calibration.runs,
        step=calibration.objective.grid.longest_step,
        history=[HistoryPoint(evaluations=history[index][0], loss=history[index][1]) for index in shown],
        optima=[
            Optimum(loss=loss, parameters=fitted(candidate, "parameters"), initial=fitted(candidate, "initial"))
            for candidate, loss in zip(space.values(calibration.optima.points), calibration.optima.losses, strict=True)
        ],
    )
