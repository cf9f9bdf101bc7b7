"""What the loss's shape at the best point says of each fitted value. Dispersions are left out.

With the Jacobian J and the weights W of `density.linearizing`, and the reports' covariance S from the residual model:

    Hessian                 H = J' W J
    gradient's variance     V = J' W S W J
    sandwich covariance     C = H⁻¹ V H⁻¹
    95% interval            estimate ± t sqrt(C[i, i]), in the unit cube

Student's t has as many degrees of freedom as there are effectively independent reports, less the fitted values, and at
least 3. Priors and other terms add to both H and V, and a small floor on the precision keeps a flat direction finite.

The temperature T is the largest eigenvalue of H⁻¹ V for the reports, so that T H⁻¹ is nowhere narrower than C. It is 1
for a likelihood that describes the errors exactly. The temperature and the degrees of freedom are epifit's own rules.

Source, for the sandwich: Zeileis (2006), "Object-oriented computation of sandwich estimators", as cited in the
documentation of the R package sandwich. Here V comes from a model of the residuals, and not from their own products.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from epifit.models.arrays import Floats
from epifit.models.density.problem_density import ProblemDensity
from epifit.models.inference.intervals.residuals import residual_models

_FEWEST_DEGREES_OF_FREEDOM = 3
NORMAL_CRITICAL_VALUE = 1.96
# A direction with no curvature at all gets this precision, and so an interval far wider than the cube.
_FLAT_PRECISION = 1e-4
# The precision of a value spread evenly between its bounds.
UNIFORM_PRECISION = 12.0


@dataclass(frozen=True)
class Curvature:
    best: Floats
    hessian: Floats
    score_variance: Floats  # of the loss's gradient, over other reports that might have been made
    temperature: float  # the rise in loss that is worth one unit of log-likelihood, in the direction least known
    critical_value: float
    _covariances: dict[tuple[float, bool], Floats] = field(default_factory=dict, init=False, repr=False)

    def covariance(self, floor: float = _FLAT_PRECISION, tempered: bool = False) -> Floats:
        """The sandwich estimate, or else that of exp(-loss / temperature), with `floor` added to each precision."""
        if (floor, tempered) not in self._covariances:
            self._covariances[floor, tempered] = self._covariance(floor, tempered)
        return self._covariances[floor, tempered]

    def _covariance(self, floor: float, tempered: bool) -> Floats:
        precisions, axes = np.linalg.eigh(self.hessian / self.temperature)
        # Finite differences leave a flat direction a trace of the steepest one's curvature.
        precisions = np.maximum(precisions - 1e-14 * precisions.max(initial=0), 0)
        scales = 1 / np.sqrt(precisions + floor)
        middle = np.eye(len(scales))
        if not tempered:
            scaled = axes * scales
            shares, turns = np.linalg.eigh(
                scaled.T @ self.score_variance @ scaled / self.temperature**2 + np.diag(floor * scales**2)
            )
            middle = turns * np.clip(shares, 1e-12, 1) @ turns.T
        covariance: Floats = (axes * scales) @ middle @ (axes * scales).T
        return covariance

    def reaches(self) -> Floats:
        """Half the width of each 95% interval, in the cube."""
        return self.critical_value * np.sqrt(np.diag(self.covariance()))

    def thresholds(self) -> Floats:
        """For each value, the rise in its profile that ends its 95% interval."""
        shares = np.diag(self.covariance()) / np.diag(self.covariance(tempered=True))
        return self.temperature * shares * self.critical_value**2 / 2


class Information(NamedTuple):
    """What one dataset says of the fitted values."""

    hessian: Floats
    score_variance: Floats
    of_priors: Floats  # a prior is one more report, of the value itself
    of_sigmas: Floats
    independent_points: float


def information_of(density: ProblemDensity, best: Floats, fitted: float | None = None) -> Information:
    loss, residuals = density.problem.loss, residual_models(density, best, fitted)
    _, jacobian, curvatures, prior_jacobian, sigmas = density.sensitivities(best)
    weighted = jacobian * curvatures
    hessian = weighted @ jacobian.T
    parts = zip(residuals, loss.by_series(weighted), strict=True)
    variance = sum((own.variance_of(weights) for own, weights in parts), start=np.zeros(hessian.shape))
    if not loss.is_likelihood:
        variance += loss.resolution * hessian
    points = sum(own.independent_points for own in residuals)
    of_priors = prior_jacobian @ prior_jacobian.T + density.further_information(best)
    return Information(hessian, variance, of_priors, sigmas, points)


def critical_value_of(freedom: float) -> float:
    return float(stdtrit(max(freedom, _FEWEST_DEGREES_OF_FREEDOM), 0.975))


def measure_curvature(density: ProblemDensity, best: Floats) -> Curvature:
    problem, size = density.problem, density.space.model_dimensions
    hessian, variance, prior, sigmas, independent_points = information_of(density, best)
    temperature = largest_ratio(variance, hessian) or problem.loss.resolution
    weight = density.priors.weight
    # Any other term is a true log density, and so counts as a prior of weight 1.
    others = sum((term.quadratic(best)[1][:size, :size] for term in problem.penalties), start=sigmas)
    temperature = max(temperature, weight if problem.has_priors else 0, 1 if problem.penalties else 0)
    critical_value = critical_value_of(independent_points - size)
    # A prior's variance is given and not estimated, so it needs no allowance for few points.
    variance += (weight * NORMAL_CRITICAL_VALUE / critical_value) ** 2 * prior
    variance += (NORMAL_CRITICAL_VALUE / critical_value) ** 2 * others
    return Curvature(best, hessian + weight * prior + others, variance, temperature, critical_value)


def largest_ratio(variance: Floats, hessian: Floats) -> float:
    """Over the directions in which the loss curves."""
    diagonal = np.diag(hessian)
    scales = np.divide(
        1, np.sqrt(diagonal), out=np.zeros_like(diagonal), where=diagonal > 1e-12 * diagonal.max(initial=0)
    )
    curvatures, axes = np.linalg.eigh(hessian * np.outer(scales, scales))
    curved = curvatures > 1e-8
    whitening = scales[:, None] * axes[:, curved] / np.sqrt(curvatures[curved])
    return float(np.linalg.eigvalsh(whitening.T @ variance @ whitening).max(initial=0))
