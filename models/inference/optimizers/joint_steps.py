"""A round of the polish for several regions at once: the same ladder of damped steps, by the blocks of `Arrow`.

A step that would leave the cube has those axes held on their bounds, and is solved again.
"""

import numpy as np

from epifit.models.arrays import Flags, Floats
from epifit.models.density.arrow import Arrow
from epifit.models.density.evaluation import means_of
from epifit.models.density.joint import Regions
from epifit.models.density.linearizing import corrected_gradients, difference_points, normal_equations

_BOUND_PASSES, _HELD = 4, 1e12


def joint_trials(regions: Regions, points: Floats, dampings: Floats) -> Floats:
    """A trial for each of dampings[start, rung], with geodesic acceleration."""
    rungs, tables, gradients, hessians = dampings.shape[1], [], [], []
    places = [np.ascontiguousarray(points[:, axes]) for axes in regions.axes]
    for part, own in zip(regions.parts, places, strict=True):
        tables.append(part.run(means_of, difference_points(own, part.space.model_dimensions)))
        gradient, hessian = normal_equations(part.likelihood.tables.scoring, part.priors.weight, own, tables[-1])
        gradients.append(gradient)
        hessians.append(hessian)
    starts = points.repeat(rungs, axis=0)
    matrix = regions.arrow([_finite(each) for each in hessians]).repeated(rungs)
    matrix = matrix.plus(np.broadcast_to(dampings.reshape(-1, 1), starts.shape))
    trials = _bounded(matrix, starts, regions.gradients([_finite(g).repeat(rungs, axis=0) for g in gradients], starts))
    corrected = []
    for index, (part, axes) in enumerate(zip(regions.parts, regions.axes, strict=True)):
        own = np.ascontiguousarray(trials[:, axes])
        linear = tables[index], places[index], gradients[index], hessians[index]
        corrected.append(_finite(corrected_gradients(*linear, own, part.run(means_of, own))))
    return _bounded(matrix, starts, regions.gradients(corrected, starts))


def _bounded(matrix: Arrow, points: Floats, gradients: Floats) -> Floats:
    is_held: Flags = ((points <= 0) & (gradients > 0)) | ((points >= 1) & (gradients < 0))
    firmness, ends = _HELD * matrix.diagonal(), points
    for _ in range(_BOUND_PASSES):
        with np.errstate(all="ignore"):
            steps = matrix.plus(is_held * firmness).solve(is_held * firmness * (ends - points) - gradients)
        reached = np.where(is_held, ends, points + _finite(steps))
        ends = np.clip(reached, 0, 1)
        if (reached == ends).all():
            break
        is_held = is_held | (reached != ends)
    return ends


def _finite(table: Floats) -> Floats:
    return np.where(np.abs(table) < 1e200, table, 0)
