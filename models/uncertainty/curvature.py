"""What the loss's shape at the best point says of each fitted value."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from models.arrays import Floats
from models.fitting.objective import Objective

# However alike its neighbouring residuals, a series is worth this many independent points.
_FEWEST_INDEPENDENT_POINTS = 3


@dataclass(frozen=True)
class Curvature:
    best: Floats
    temperature: float  # the rise in loss that is worth one unit of log-likelihood
    axes: Floats  # in columns
    precisions: Floats  # along each axis
    critical_value: float

    def limits(self) -> Floats:
        """95% limits [low or high, dimension] in the cube."""
        reach = self.critical_value * np.sqrt(self.axes**2 @ (1 / (self.precisions + 1e-4)))
        return np.clip([self.best - reach, self.best + reach], 0, 1)


def independent_points(residuals: Floats) -> float:
    """What these are worth, given their lag-one autocorrelation."""
    correlation = min(max(float(residuals[1:] @ residuals[:-1]) / (float(residuals @ residuals) or 1), 0), 0.999)
    return min(max(len(residuals) * (1 - correlation) / (1 + correlation), _FEWEST_INDEPENDENT_POINTS), len(residuals))


def measure_curvature(objective: Objective, best: Floats) -> Curvature:
    """Quasi-likelihood: the temperature is the residuals' variance, raised for their autocorrelation."""
    loss = objective.problem.loss
    means = objective.means(best[None])
    curvatures = loss.curvatures(means, objective.problem.split(best[None])[1])
    residuals = ((loss.reported - means) * np.sqrt(curvatures))[0]
    points = len(residuals)
    freedom = max(points - len(best), 1)
    total = float(residuals @ residuals)
    temperature = 0.0
    for series in np.split(residuals, loss.bounds[1:-1]):
        if (squares := float(series @ series)) > 0:
            temperature += squares / total * squares / independent_points(series)
    temperature = max(temperature * points / freedom, loss.resolution)
    hessian = np.nan_to_num(objective.linearize(best[None])[1][0], posinf=0, neginf=0)
    precisions, axes = np.linalg.eigh(hessian / temperature)
    # Finite differences leave a flat direction a trace of the steepest one's curvature.
    precisions = np.maximum(precisions - 1e-14 * precisions.max(initial=0), 0)
    return Curvature(best, temperature, axes, precisions, float(stdtrit(freedom, 0.975)))
