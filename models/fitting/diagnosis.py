"""Warnings about a finished fit."""

from collections.abc import Iterator

import numpy as np

from models.arrays import Flags
from models.fitting.calibration import Calibration
from models.notices import Notice

_AT_BOUND = 1e-4
_LEAST_EXPLAINED = 0.25


def diagnose(calibration: Calibration, identifiable: Flags) -> Iterator[Notice]:
    problem = calibration.objective.problem
    yield from problem.notices
    yield from _poor_fits(calibration)
    for quantity, position, known in zip(problem.space.free, calibration.optima.points[0], identifiable, strict=True):
        if quantity.group == "dispersion":
            continue
        name = quantity.name if quantity.group == "parameters" else f"The initial {quantity.name}"
        if min(position, 1 - position) < _AT_BOUND:
            side, bound = ("lower", quantity.low) if position < 0.5 else ("upper", quantity.high)
            message = (
                f"{name} ended on its {side} bound, {bound:g}, so the bound chose it and not the data. "
                "Widen the bound if that makes sense, or fix the value at one that is known."
            )
            yield Notice(code="at_bound", subject=quantity.name, message=message)
        if not known:
            message = (
                f"{name} is not determined by these data: quite different values fit about as well. "
                "Do not interpret it. Fix it or one that it trades off with, or add a series."
            )
            yield Notice(code="not_identifiable", subject=quantity.name, message=message)
    if calibration.stop == "budget_spent":
        message = "The search ran out of evaluations before its runs agreed. Raise `optimizer.max_evaluations`."
        yield Notice(code="budget_spent", subject=None, message=message)
    if calibration.stop == "runs_disagree":
        message = (
            f"{calibration.runs} independent runs ended at different losses, so a better fit may exist. "
            "Narrow the bounds, fix what is known, or try other seeds."
        )
        yield Notice(code="runs_disagree", subject=None, message=message)


def _poor_fits(calibration: Calibration) -> Iterator[Notice]:
    loss = calibration.objective.problem.loss
    means = calibration.objective.means(calibration.optima.points[:1])[0]
    for series, expected in zip(loss.series, np.split(means, loss.bounds[1:-1]), strict=True):
        spread, error = series.values.var(), np.mean((series.values - expected) ** 2)
        if spread > 0 and error > (1 - _LEAST_EXPLAINED) * spread:
            message = (
                f"The fit follows {series.name} little better than a constant would. Unless the series is mostly "
                "noise, the model cannot take its shape. If the wave ended with few of the population counted, "
                "lower `population` to those within its reach, or use seird_adaptive."
            )
            yield Notice(code="poor_fit", subject=series.name, message=message)
