"""Warnings about the data, which need no fit."""

from collections.abc import Iterator

import numpy as np

from epifit.models.data.weekdays import weekday_pattern
from epifit.models.density.problem import Problem
from epifit.models.notices import Notice
from epifit.models.observation.noise.negative_binomial import NegativeBinomial
from epifit.models.observation.noise.poisson import Poisson

_DROWNED_SHARE = 0.01
_STRONG_WEEKDAY = 0.12


def of_the_reports(problem: Problem) -> Iterator[Notice]:
    loss = problem.loss
    if len(loss.reported) <= (fitted := problem.fitted_values - int(problem.knot_axes.sum()) + len(problem.walks)):
        message = (
            f"{fitted} values are fitted to {len(loss.reported)} points, so many fits are perfect "
            "and none means much. Fix some values, or add data."
        )
        yield Notice(code="too_few_points", subject=None, message=message)
    scales = loss.factors * np.array([series.values @ series.values for series in loss.series])
    for series, noise, scale in zip(loss.series, loss.noises, scales, strict=True):
        name = series.name
        yield from _weekdays(problem, name)
        if not loss.is_likelihood and 0 < scale < _DROWNED_SHARE * scales.max():
            message = (
                f"{name} is so much smaller than {loss.series[scales.argmax()].name} that squares hardly notice it. "
                'Set `loss.weights` to "balanced", or use the default loss.'
            )
            yield Notice(code="series_drowned", subject=name, message=message, patch={"loss": {"weights": "balanced"}})
        if (
            isinstance(noise, Poisson | NegativeBinomial)
            and 0 < series.values.max() < 10
            and np.any(problem.prepared.unsmoothed.series[name] % 1 > 0)
        ):
            message = (
                f"{name} looks like shares or rates, and a likelihood takes it for a few whole people, which says "
                'little. Send counts, or set `loss.kind` to "normal" or "sse".'
            )
            yield Notice(code="not_counts", subject=name, message=message, patch={"loss": {"kind": "sse"}})


def _weekdays(problem: Problem, name: str) -> Iterator[Notice]:
    reporting, pattern = problem.model.observables[name].reporting, weekday_pattern(problem.data, name)
    if pattern is None or (reporting and reporting.weekdays):
        return
    factors = pattern.factors
    # A day with no reports is batch reporting, which has its own warning.
    if factors.min() > 0.1 and factors.std() > max(_STRONG_WEEKDAY, 2 * pattern.standard_error):
        message = (
            f"{name} runs from {factors.min():.0%} to {factors.max():.0%} of its mean by the day of the week. "
            f'For daily forecasts and tighter intervals, add `"reporting": {{"{name}": {{"weekdays": true}}}}`.'
        )
        yield Notice(
            code="weekday_pattern", subject=name, message=message, patch={"reporting": {name: {"weekdays": True}}}
        )
