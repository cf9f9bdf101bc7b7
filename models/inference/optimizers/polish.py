"""Bounded Levenberg-Marquardt from several starts at once, so that the solver's lanes stay full.

Each round tries a ladder of dampings for every start. On a likelihood this is Fisher scoring. These losses have narrow
valleys that curve, so each step is taken twice: the second allows for the means' second derivative along the first
(geodesic acceleration), and goes several times as far before it leaves the valley's floor.

With the means m, and J, W, g and H as in `density.linearizing`, the two steps from x solve, within the bounds,

    (H + mu I) v = -g
    (H + mu I) d = -g - J' W (m(x + v) - m(x) - J v)

The dampings mu are 0.03, 0.3, 3 and 30 times a level, times the loss above that of a perfect fit. The best x + d is
taken if it lowers the loss, and its rung sets the next level. This ladder is epifit's own. The correction is not
limited in size, and is left out where the density has terms besides its likelihood and priors.

Sources: Transtrum and Sethna (2012), "Improvements to the Levenberg-Marquardt algorithm for nonlinear least-squares
minimization", arXiv:1201.5885, and the chapter "Nonlinear Least-Squares Fitting" of the GNU Scientific Library manual.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from epifit.models.arrays import Floats, Ints
from epifit.models.density.evaluation import Tables, add_other_quadratics, losses_of, means_of
from epifit.models.density.joint import JointDensity
from epifit.models.density.linearizing import corrected_gradients, difference_points, normal_equations
from epifit.models.density.scale import Scale, excess
from epifit.models.inference.optimizers.damped_steps import damped_steps
from epifit.models.inference.optimizers.joint_steps import joint_trials
from epifit.models.inference.optimizers.search import Population, Search
from epifit.models.kernels.arithmetic import greater, lesser
from epifit.models.kernels.cache_files import is_cached
from epifit.models.kernels.compiling import kernel

_LADDER = np.array([0.03, 0.3, 3.0, 30.0])
_FIRST_DAMPING = 1.0
_LOWEST_DAMPING, _HIGHEST_DAMPING = 1e-7, 1e12
_PATIENCE = 3
_MOST_DERIVATIVES_AT_ONCE = 2_000_000


class _State(NamedTuple):
    """Of each start."""

    points: Floats
    losses: Floats
    held: Ints  # an axis, or -1
    dampings: Floats
    trail: Floats  # a ring of the last few rounds' losses


def polish(
    search: Search, starts: Population, tolerance: float, most_rounds: int, held: Ints | None = None
) -> Population:
    """Descend until a few rounds together gain less than `tolerance` of the excess loss.

    With `held`, each start keeps its place on that axis, and none is given up for being behind the others.
    """
    density, points, losses = search.density, starts.points.copy(), starts.losses.copy()
    axes = np.full(len(starts), -1) if held is None else held
    state = _State(
        points, losses, axes, np.full(len(starts), _FIRST_DAMPING), np.full((_PATIENCE, len(starts)), np.inf)
    )
    moving, done = np.flatnonzero(np.isfinite(losses)), 0
    parts = density.regions.parts if isinstance(density, JointDensity) else [density]
    cost = max(part.space.model_dimensions for part in parts) + 1 + 2 * len(_LADDER)
    while len(moving) and done < most_rounds:
        if rounds := min(search.turns(cost * len(moving)), most_rounds - done):
            descend = (
                partial(_descend_jointly, density)
                if isinstance(density, JointDensity)
                else partial(density.run, _descend)
            )
            moving, record = descend(state, moving, tolerance, done, rounds, most_rounds)
            search.record((cost * count, lowest) for count, lowest in record.tolist())
            done += rounds
        else:
            moving = moving[: search.affordable(cost * len(moving)) // cost]
    return Population(points, losses)


def is_polish_cached() -> bool:
    return is_cached(_descend)


@kernel
def _descend(
    tables: Tables, state: _State, moving: Ints, tolerance: float, done: int, rounds: int, most_rounds: int
) -> tuple[Ints, Floats]:
    """The starts that are still moving, and for each round how many moved and their lowest loss."""
    size, record = state.points.shape[1] - tables.dispersions, np.empty((rounds, 2))
    at_once = max(_MOST_DERIVATIVES_AT_ONCE // ((size + 1 + len(_LADDER)) * max(len(tables.scoring.reported), 1)), 1)
    for turn in range(rounds):
        record[turn, 0], record[turn, 1] = len(moving), np.inf
        for first in range(0, len(moving), at_once):
            some = moving[first : first + at_once]
            here, ladders, axes = _gathered(state, some, tables.scale)
            table = means_of(tables, difference_points(here, size))
            gradients, hessians = normal_equations(tables.scoring, tables.prior_weight, here, table)
            if tables.other_terms.key:
                add_other_quadratics(tables.other_terms, tables.exchange, here, gradients, hessians)
            trials = damped_steps(here, gradients, hessians, ladders, axes)
            # The correction needs the means behind every part of the Hessian.
            if not tables.other_terms.key:
                corrected = corrected_gradients(table, here, gradients, hessians, trials, means_of(tables, trials))
                trials = damped_steps(here, corrected, hessians, ladders, axes)
            tried = losses_of(tables, trials)
            record[turn, 1] = lesser(record[turn, 1], _take_best(state, some, trials, tried))
        moving = _still_moving(state, moving, tables.scale, tolerance, done + turn, most_rounds)
    return moving, record


def _descend_jointly(
    density: JointDensity, state: _State, moving: Ints, tolerance: float, done: int, rounds: int, most_rounds: int
) -> tuple[Ints, Floats]:
    """As `_descend`, for one round."""
    here, ladders, _ = _gathered(state, moving, density.scale)
    trials = joint_trials(density.regions, here, ladders)
    record = np.array([[len(moving), _take_best(state, moving, trials, density.losses(trials)[:, None])]])
    return _still_moving(state, moving, density.scale, tolerance, done, most_rounds), record


@kernel
def _take_best(state: _State, starts: Ints, trials: Floats, tried: Floats) -> float:
    """Returns the lowest loss among these starts."""
    points, losses, _, dampings, _ = state
    lowest = np.inf
    for index in range(len(starts)):
        # The best rung's damping is kept. If none gained, the next ladder lies above this one.
        start, factor = starts[index], 100 * _LADDER[-1]
        for rung in range(len(_LADDER)):
            trial = index * len(_LADDER) + rung
            if tried[trial, -1] < losses[start]:
                losses[start], factor = tried[trial, -1], _LADDER[rung]
                for axis in range(points.shape[1]):
                    points[start, axis] = trials[trial, axis]
        dampings[start] = greater(dampings[start] * factor, _LOWEST_DAMPING)
        lowest = lesser(lowest, losses[start])
    return lowest


@kernel
def _still_moving(state: _State, moving: Ints, scale: Scale, tolerance: float, done: int, most_rounds: int) -> Ints:
    _, losses, held, dampings, trail = state
    leader, count, earlier = np.inf, 0, trail[done % _PATIENCE]
    for loss in losses:
        leader = lesser(leader, loss)
    for start in moving:
        gain, earlier[start] = earlier[start] - losses[start], losses[start]
        # A start that would not catch the leader at its present pace is given up.
        is_hopeful = held[start] >= 0 or losses[start] - gain * (most_rounds - done) <= leader
        is_gaining = gain > tolerance * excess(scale, losses[start])
        if is_gaining and is_hopeful and dampings[start] < _HIGHEST_DAMPING:
            moving[count] = start
            count += 1
    return moving[:count]


@kernel
def _gathered(state: _State, starts: Ints, scale: Scale) -> tuple[Floats, Floats, Ints]:
    """Their points, ladders of dampings and held axes."""
    points, ladders = np.empty((len(starts), state.points.shape[1])), np.empty((len(starts), len(_LADDER)))
    held = np.empty(len(starts), dtype=np.int64)
    for index, start in enumerate(starts):
        held[index] = state.held[start]
        for axis in range(points.shape[1]):
            points[index, axis] = state.points[start, axis]
        for rung in range(len(_LADDER)):
            ladders[index, rung] = state.dampings[start] * excess(scale, state.losses[start]) * _LADDER[rung]
    return points, ladders, held
