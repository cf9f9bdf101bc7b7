"""The minima of damped quadratic models, within bounds."""

import numpy as np

from models.arrays import Floats, Ints
from models.solvers.lanes import inner


@inner
def damped_steps(points: Floats, gradients: Floats, hessians: Floats, dampings: Floats, held: Ints) -> Floats:
    """A trial for each of dampings[start, rung]: the minimum within the cube, with axis held[start] kept in place.

    There is a gradient for each start, or for each trial.
    """
    size, out = points.shape[1], np.empty((dampings.size, points.shape[1]))
    factor, target, step = np.empty((size, size)), np.empty(size), np.empty(size)
    free = np.empty(size, dtype=np.int64)
    pinned = np.empty(size, dtype=np.bool_)
    for start in range(len(points)):
        x, hessian = points[start], hessians[start]
        for rung in range(dampings.shape[1]):
            trial = start * dampings.shape[1] + rung
            gradient = gradients[trial * len(gradients) // len(out)]
            for i in range(size):
                step[i] = 0.0
                outward = (x[i] <= 0 and gradient[i] > 0) or (x[i] >= 1 and gradient[i] < 0)
                pinned[i] = outward or i == held[start] or not np.isfinite(gradient[i] + hessian[i, i])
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
                out[trial, i] = 0.0 if moved < 1e-12 else (1.0 if moved > 1 - 1e-12 else moved)
    return out
