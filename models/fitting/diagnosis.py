"""Warnings about a finished fit."""

from collections.abc import Iterator, Mapping

import numpy as np

from models.arrays import Flags, Floats
from models.fitting.calibration import Calibration
from models.fitting.problem import Problem
from models.model import CASES, TOTAL
from models.notices import Notice

_AT_BOUND = 1e-4
_LEAST_EXPLAINED = 0.25
# A last week with this share of the highest week's cases has not clearly passed the peak.
_NEAR_THE_PEAK = 0.9


def diagnose(calibration: Calibration, identifiable: Flags, series: Mapping[str, Floats]) -> Iterator[Notice]:
    problem = calibration.objective.problem
    yield from problem.notices
    yield from _poor_fits(calibration)
    yield from _before_peak(problem, series)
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
                "lower `population` to those within its reach, or let transmission vary."
            )
            yield Notice(code="poor_fit", subject=series.name, message=message)


def _before_peak(problem: Problem, series: Mapping[str, Floats]) -> Iterator[Notice]:
    data = problem.data
    for count in problem.model.counts:
        if count.partition(":")[0] == CASES:
            times, totals = data.reported_total(count) or (data.times, series[TOTAL + count])
            week = min(7.0, (times[-1] - times[0]) / 4)
            rises = totals - np.interp(times - week, times, totals)
            if rises[-1] > _NEAR_THE_PEAK * rises.max():
                message = (
                    "Cases have not clearly passed their peak. Until they do, the data cannot tell the final size, "
                    "nor the peak's day and height: trust a forecast for days, not weeks."
                )
                yield Notice(code="before_peak", subject=TOTAL + count, message=message)
