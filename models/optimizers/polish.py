"""Bounded Levenberg-Marquardt from several starts at once, so that the solver's lanes stay full.

Each round tries a ladder of dampings for every start. On a likelihood this is Fisher scoring. These losses have narrow
valleys that curve, so each step is taken twice: the second allows for the bend that the first met (geodesic
acceleration), and goes several times as far before it leaves the valley's floor.
"""

import numpy as np

from models.arrays import Floats, Ints
from models.optimizers.damped_steps import damped_steps
from models.optimizers.search import Population, Search
from models.solvers.lanes import kernel

_LADDER = np.array([0.03, 0.3, 3.0, 30.0])
_FIRST_DAMPING = 1.0
_LOWEST_DAMPING, _HIGHEST_DAMPING = 1e-7, 1e12
_PATIENCE = 3
_MOST_SLOPES_AT_ONCE = 2_000_000


def polish(
    search: Search, starts: Population, tolerance: float, most_rounds: int, held: Ints | None = None
) -> Population:
    """Descend until a few rounds together gain less than `tolerance` of the excess loss.

    With `held`, each start keeps its place on that axis, and none is given up for being behind the others.
    """
    objective, points, losses = search.objective, starts.points.copy(), starts.losses.copy()
    loss, axes = objective.problem.loss, np.full(len(starts), -1) if held is None else held
    dampings, trail = np.full(len(starts), _FIRST_DAMPING), np.full((_PATIENCE, len(starts)), np.inf)
    moving = np.flatnonzero(np.isfinite(losses))
    cost = objective.linearization_cost + 2 * len(_LADDER)
    at_once = max(_MOST_SLOPES_AT_ONCE // (cost * len(loss.reported)), 1)
    for round_ in range(most_rounds):
        moving = moving[: search.affordable(cost * len(moving)) // cost]
        if not len(moving):
            break
        scales = np.array([loss.excess(each) for each in losses[moving].tolist()])
        for first in range(0, len(moving), at_once):
            some = moving[first : first + at_once]
            ladders = (dampings[some] * scales[first : first + at_once])[:, None] * _LADDER
            tried = _trials(search, points[some], ladders, axes[some])
            _take_gains(some, tried.points, tried.losses, points, losses, dampings)
        rounds_left = most_rounds - round_ if held is None else np.inf
        moving = _still_moving(
            moving, losses, trail[round_ % _PATIENCE], dampings, tolerance * scales, 1.0 * rounds_left
        )
    return Population(points, losses)


def _trials(search: Search, points: Floats, ladders: Floats, held: Ints) -> Population:
    objective = search.objective
    search.evaluations += len(points) * objective.linearization_cost + ladders.size
    at = objective.linearize(points)
    straight = damped_steps(points, at.gradients.reshape(len(points), 1, -1), at.hessians, ladders, held)
    bent = damped_steps(points, objective.bent_gradients(at, straight), at.hessians, ladders, held)
    return search.evaluate(bent.reshape(ladders.size, -1))


@kernel
def _take_gains(starts: Ints, trials: Floats, tried: Floats, points: Floats, losses: Floats, dampings: Floats) -> None:
    """Move each start to its best trial and take that rung's damping; if none gained, go above the ladder."""
    for index in range(len(starts)):
        start, factor = starts[index], 100 * _LADDER[-1]
        for rung in range(len(_LADDER)):
            trial = index * len(_LADDER) + rung
            if tried[trial] < losses[start]:
                losses[start], factor = tried[trial], _LADDER[rung]
                for axis in range(points.shape[1]):
                    points[start, axis] = trials[trial, axis]
        dampings[start] = max(dampings[start] * factor, _LOWEST_DAMPING)


@kernel
def _still_moving(
    moving: Ints, losses: Floats, earlier: Floats, dampings: Floats, least_gains: Floats, rounds_left: float
) -> Ints:
    """`earlier` are the losses of a few rounds ago, and become those of now."""
    kept, count, leader = np.empty(len(moving), dtype=np.int64), 0, np.inf
    for loss in losses:
        leader = min(leader, loss)
    for index in range(len(moving)):
        start = moving[index]
        gain, earlier[start] = earlier[start] - losses[start], losses[start]
        # A start that would not catch the leader at its present pace is given up.
        is_hopeful = losses[start] - gain * rounds_left <= leader
        if gain > least_gains[index] and is_hopeful and dampings[start] < _HIGHEST_DAMPING:
            kept[count] = start
            count += 1
    return kept[:count]
