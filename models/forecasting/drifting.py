"""A fit's draws as they go on past the data: each drifting parameter gains knots, and drifts on as `drifted` says."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.density.problem import Problem
from epifit.models.forecasting.renewal import drifted
from epifit.models.formulas.polyline import Polyline
from epifit.models.inference.draws import Draws
from epifit.models.inference.drift import drift_deviations
from epifit.models.parameters import Parameter
from epifit.models.solvers.grid import Grid

_MOST_FURTHER_KNOTS = 100


@dataclass(frozen=True)
class Ahead:
    problem: Problem
    grid: Grid  # the fit's rows, and then one for each day ahead
    estimate: Floats  # as a table of one candidate
    candidates: Floats
    spreads: Mapping[str, Floats] = field(default_factory=dict)  # by series: each draw's dispersion or sigma


def drifting_on(problem: Problem, grid: Grid, draws: Draws, rng: np.random.Generator) -> Ahead:
    dynamics, candidates = problem.dynamics, np.vstack([draws.estimate, draws.candidates])
    for name, deviation in drift_deviations(problem).items():
        line, walk, varying = dynamics.drifting[name], problem.walks[name], dynamics.varying[name]
        span, bounds = float(grid.times[-1]) - line.knots[-1], problem.space.quantities[walk.columns[-1]]
        if span <= 0:
            continue
        count = min(math.ceil(span / walk.gaps.mean()), _MOST_FURTHER_KNOTS)
        gaps = np.full(count, max(span / count, walk.gaps.mean()))
        moves = np.vstack([np.zeros(count), drifted(deviation, gaps, len(draws), rng).T])
        last = candidates[:, [walk.columns[-1]]]
        values = np.clip(last * np.exp(moves) if walk.is_logarithmic else last + moves, bounds.low, bounds.high)
        added = dict.fromkeys((f"{name}[{len(line.values) + index}]" for index in range(count)), Parameter(0))
        longer = Polyline((*line.values, *added), (*line.knots, *(line.knots[-1] + gaps.cumsum()).tolist()))
        candidates = np.insert(candidates, [len(dynamics.parameters)] * count, values, axis=1)
        dynamics = replace(
            dynamics.with_parameters(added), varying={**dynamics.varying, name: replace(varying, shape=longer)}
        )
    return Ahead(replace(problem, model=problem.model.of(dynamics)), grid, candidates[:1], candidates[1:])
