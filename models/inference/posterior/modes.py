"""Where a posterior's chains start: at a calibration's optima, with the curvature that the polish sees there."""

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.density.problem_density import ProblemDensity
from epifit.models.inference.intervals.curvature import UNIFORM_PRECISION
from epifit.models.inference.posterior.sampling import Mode


def with_precision(density: ProblemDensity, optimum: Floats) -> tuple[Floats, Floats]:
    """The point among the problem's `unknowns`, and the precision that its data and priors give."""
    unknowns, size = density.problem.unknowns, density.space.model_dimensions
    seen, precision = density.sensitivities(optimum), np.zeros((unknowns.dimensions, unknowns.dimensions))
    precision[: len(optimum), : len(optimum)] = np.nan_to_num(
        density.likelihood.quadratic(optimum)[1], posinf=0, neginf=0
    )
    precision[:size, :size] += seen.prior_jacobian @ seen.prior_jacobian.T + density.further_information(optimum)
    for axis, series in enumerate(unknowns.sigmas, len(optimum)):
        precision[axis, axis] = 2 * density.problem.loss.sizes[series] * (unknowns.axes.log_widths[axis] or 1) ** 2
    return unknowns.with_sigmas(optimum, seen.means), precision


def mode_of(point: Floats, precision: Floats) -> Mode:
    precisions, axes = np.linalg.eigh(precision)
    return Mode(point, axes / (np.maximum(precisions, 0) + UNIFORM_PRECISION) @ axes.T)
