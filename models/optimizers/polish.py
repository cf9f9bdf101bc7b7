"""Bounded Levenberg-Marquardt from several starts at once, so that the solver's lanes stay full.

Each round tries a ladder of dampings for every start. On a likelihood this is Fisher scoring.
"""

import numpy as np

from models.arrays import Floats, Ints
from models.optimizers.search import Population, Search
from models.solvers.lanes import kernel

_LADDER = np.array([0.03, 0.3, 3.0, 30.0])
_FIRST_DAMPING = 1.0
_LOWEST_DAMPING, _HIGHEST_DAMPING = 1e-7, 1e12
_PATIENCE = 4


def polish(
    search: Search, starts: Population, tolerance: float, most_rounds: int, held: Ints | None = None
) -> Population:
    """Descend until a few rounds together gain less than `tolerance` of the excess loss.

    With `held`, each start keeps its place on that axis, and none is given up for being behind the others.
    """
    points, losses = starts.points.copy(), starts.losses.copy()
    excess = search.objective.problem.loss.excess
    dampings = np.full(len(starts), _FIRST_DAMPING)
    trail = [np.full(len(starts), np.inf)] * _PATIENCE
    moving = np.flatnonzero(np.isfinite(losses))
    cost = search.objective.linearization_cost + len(_LADDER)
    for round_ in range(most_rounds):
        moving = moving[: search.remaining // cost]
        if not len(moving):
            break
        gradients, hessians = search.linearize(points[moving])
        if held is not None:
            gradients[np.arange(len(moving)), held[moving]] = np.nan
        scales = np.array([excess(loss) for loss in losses[moving].tolist()])
        ladders = dampings[moving, None] * _LADDER
        trials = np.empty((len(moving), len(_LADDER), search.dimensions))
        _bounded_steps(points[moving], gradients, hessians, ladders * scales[:, None], trials)
        tried = search.evaluate(trials.reshape(-1, search.dimensions)).losses.reshape(ladders.shape)
        best = np.arange(len(moving)), tried.argmin(axis=1)
        gained = tried[best] < losses[moving]
        points[moving[gained]], losses[moving[gained]] = trials[best][gained], tried[best][gained]
        dampings[moving] = np.maximum(np.where(gained, ladders[best], ladders[:, -1] * 100), _LOWEST_DAMPING)

        recent = trail[-_PATIENCE][moving] - losses[moving]
        trail.append(losses.copy())
        # A start that would not catch the leader at its present pace is given up.
        hopeful = (losses[moving] - recent * (most_rounds - round_) <= losses.min()) | (held is not None)
        moving = moving[(recent > tolerance * scales) & hopeful & (dampings[moving] < _HIGHEST_DAMPING)]
    return Population(points, losses)


@kernel
def _bounded_steps(points: Floats, gradients: Floats, hessians: Floats, dampings: Floats, out: Floats) -> None:
    """Fill out[start, rung] with the minimum of the damped quadratic model, kept within the cube."""
    size = points.shape[1]
    factor, target, step = np.empty((size, size)), np.empty(size), np.empty(size)
    free = np.empty(size, dtype=np.int64)
    pinned = np.empty(size, dtype=np.bool_)
    for start in range(len(points)):
        x, gradient, hessian = points[start], gradients[start], hessians[start]
        for rung in range(dampings.shape[1]):
            for i in range(size):
                step[i] = 0.0
                outward = (x[i] <= 0 and gradient[i] > 0) or (x[i] >= 1 and gradient[i] < 0)
                pinned[i] = outward or not np.isfinite(gradient[i] + hessian[i, i])
            # Walk towards the minimum over the free axes; pin the first to meet a bound, and go again.
            for _ in range(size):
                count = 0
                for i in range(size):
                    if not pinned[i]:
                        free[count] = i
                        count += 1
                for a in range(count):
                    i = free[a]
                    for b in range(a + 1):
                        entry = hessian[i, free[b]]
                        for c in range(b):
                            entry -= factor[a, c] * factor[b, c]
                        if b < a:
                            factor[a, b] = entry / factor[b, b]
                        else:
                            factor[a, a] = np.sqrt(max(entry, 1e-14 * hessian[i, i]) + dampings[start, rung])
                    entry = -gradient[i]
                    for k in range(size):
                        if pinned[k] and step[k] != 0:
                            entry -= hessian[i, k] * step[k]
                    for c in range(a):
                        entry -= factor[a, c] * target[c]
                    target[a] = entry / factor[a, a]
                share, blocking = 1.0, -1
                for a in range(count - 1, -1, -1):
                    for c in range(a + 1, count):
                        target[a] -= factor[c, a] * target[c]
                    target[a] /= factor[a, a]
                    i = free[a]
                    allowed = min(max(target[a], -x[i]), 1 - x[i])
                    if allowed != target[a] and (allowed - step[i]) / (target[a] - step[i]) < share:
                        share, blocking = (allowed - step[i]) / (target[a] - step[i]), i
                for a in range(count):
                    step[free[a]] += share * (target[a] - step[free[a]])
                if blocking < 0:
                    break
                pinned[blocking] = True
            for i in range(size):
                moved = x[i] + step[i] if np.isfinite(step[i]) else x[i]
                out[start, rung, i] = 0.0 if moved < 1e-12 else (1.0 if moved > 1 - 1e-12 else moved)
