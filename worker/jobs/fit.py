"""The fit job."""

import secrets
import time

import numpy as np

from models.arrays import Flags, Floats
from models.fitting.calibration import Calibration, calibrate, evaluation_budget
from models.fitting.diagnosis import diagnose
from models.fitting.problem import Problem
from models.fitting.space import Group
from models.solvers.accuracy import accurate_series, overdrawn
from models.uncertainty.curvature import measure_curvature
from models.uncertainty.draws import plausible_points
from worker.jobs.context import Context
from worker.schemas.fit import (
    Estimate,
    FitRequest,
    FitResult,
    FittedCurves,
    HistoryPoint,
    Interval,
    LossResult,
    Optimum,
    SearchResult,
)

_HISTORY_POINTS = 100


def complete(request: FitRequest) -> FitRequest:
    problem = request.problem()
    totals = "increments" if request.loss.scores_increments else "as_given"
    budget = evaluation_budget(problem, request.optimizer)
    # Ignored settings stay, so that the result still warns of them.
    return request.model_copy(
        update={
            "parameters": {**request.parameters, **problem.parameters},
            "initial": problem.initial,
            "loss": request.loss.model_copy(update={"weights": problem.weights, "totals": totals}),
            "optimizer": request.optimizer.model_copy(update={"max_evaluations": budget}),
            "seed": secrets.randbits(32) if request.seed is None else request.seed,
        }
    )


def run(request: FitRequest, context: Context) -> FitResult:
    problem = request.problem()
    rng = np.random.default_rng(request.seed)
    started = time.perf_counter()
    calibration = calibrate(problem, request.optimizer, rng, context.progress)
    search = _search(request, calibration, time.perf_counter() - started)

    objective, best = calibration.objective, calibration.optima.points[0]
    curvature = measure_curvature(objective, best)
    limits, identifiable = curvature.intervals()
    draws = plausible_points(objective, curvature, rng, context.checkpoint)
    candidates = problem.split(np.concatenate([best[None], draws]))[0]
    series = accurate_series(problem.model, candidates[:1], objective.grid)
    estimates = _estimates(problem, best, limits, identifiable)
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
        fitted=_curves(problem, series),
        search=search,
        warnings=[*diagnose(calibration, identifiable), *overdrawn(problem.model, series)],
    )


def best_point(problem: Problem, result: FitResult) -> Floats:
    """Where a result lies in its problem's cube."""
    best = result.search.optima[0]
    groups = {"parameters": best.parameters, "initial": best.initial, "dispersion": result.loss.dispersion}
    values = np.array([groups[quantity.group][quantity.name] for quantity in problem.space.free])
    return np.clip(problem.space.points(values), 0, 1)


def _is_listed(problem: Problem, state: str) -> bool:
    if state in problem.model.compartments:
        return state in problem.initial
    return state in problem.data.series or problem.initial[state] != 0


def _estimates(problem: Problem, best: Floats, limits: Floats, identifiable: Flags) -> dict[Group, dict[str, Estimate]]:
    space = problem.space
    known = dict(zip(space.free, identifiable.tolist(), strict=True))
    table = space.values(np.array([best, *limits]))
    estimates: dict[Group, dict[str, Estimate]] = {
        "parameters": {},
        "initial": {},
        "population": {},
        "dispersion": {},
    }
    for quantity, (value, low, high) in zip(space.quantities, table.T.tolist(), strict=True):
        estimates[quantity.group][quantity.name] = Estimate(
            value=value, low=low, high=high, fixed=quantity.fixed, identifiable=known.get(quantity)
        )
    return estimates


def _interval(values: Floats) -> Interval:
    """From the best candidate's value, which comes first, and the draws'."""
    low, high = np.quantile(values[np.isfinite(values)], [0.025, 0.975])
    return Interval(value=values[0], low=min(low, values[0]), high=max(high, values[0]))


def _curves(problem: Problem, series: dict[str, Floats]) -> FittedCurves:
    data = problem.data
    return FittedCurves(
        dates=data.clock.dates(data.times),
        times=data.clock.times(data.times),
        series={name: [None if np.isnan(v) else v for v in series[name].tolist()] for name in data.series},
        compartments={name: series[name].tolist() for name in problem.model.compartments},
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
