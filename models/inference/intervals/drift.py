"""The intervals and draws of a fit in which parameters drift.

The intervals are credible intervals from the normal approximation, widened for residuals that are correlated, and mixed
over the error of the walks' deviations. A draw from it is moved until its curve is the one that the approximation
predicted: in an epidemic, the second-order effects of dozens of knots would otherwise add up.
The scheme is epifit's own.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from epifit.models.arrays import Floats, root_of
from epifit.models.density.problem_density import ProblemDensity
from epifit.models.inference.draws import Draws
from epifit.models.inference.intervals.confidence import ConfidenceIntervals, judged_intervals
from epifit.models.inference.intervals.curvature import UNIFORM_PRECISION
from epifit.models.inference.intervals.residuals import correlation_of

_DRAWS, _CORRECTIONS = 256, 4

_INITIAL_RELATIVE_ERROR, _ON_A_BOUND = 0.2, 1e12


@dataclass(frozen=True)
class NormalApproximation:
    """The normal approximation at a point, in log-likelihood and without the dispersions."""

    of_data: Floats  # the precisions that the reports and the priors give
    prior_jacobian: Floats
    holds: Floats  # further precisions, which keep each value where the approximation is good
    temperature: float  # what the residuals say that a unit of log-likelihood is worth
    inflation: float  # of the variance, for the values fitted and for correlated residuals

    @classmethod
    def at(cls, density: ProblemDensity, point: Floats) -> "NormalApproximation":
        loss, weight = density.problem.loss, density.priors.weight
        means, jacobian, curvatures, prior_jacobian, sigmas = density.sensitivities(point)
        of_data = (jacobian * curvatures @ jacobian.T + sigmas) / weight + density.further_information(point)
        normal = cls(of_data, prior_jacobian, holds_of(density, point), weight, 1.0)
        errors = loss.errors(means) * np.sqrt(curvatures)
        points, fitted = len(errors), float(np.sum(normal.covariance() * normal.of_data))
        share_left = max(1 - fitted / points, 0.25)
        # Reports where next to nobody was expected would decide a mean of squares.
        usual = np.minimum(errors**2, np.quantile(errors**2, 0.98)).mean() / share_left
        has_dispersion = density.problem.fitted_values > density.space.model_dimensions
        temperature = loss.resolution if has_dispersion else max(float(usual), loss.resolution)
        correlation = max(
            correlation_of(np.clip(part, -3 * math.sqrt(usual), 3 * math.sqrt(usual)))
            for part in loss.by_series(errors)
        )
        return replace(
            normal,
            temperature=temperature,
            inflation=(1 + correlation) / (1 - correlation) / (share_left if has_dispersion else 1),
        )

    def covariance(self, loosening: Floats | float = 1.0, inflation: float = 1.0, held: bool = True) -> Floats:
        priors = self.prior_jacobian / loosening
        precision = self.of_data / inflation + priors @ priors.T + np.diag(UNIFORM_PRECISION + held * self.holds)
        return np.asarray(np.linalg.inv(precision), dtype=np.float64)


def holds_of(density: ProblemDensity, point: Floats) -> Floats:
    """A value on a bound stays there. The first people infected act by their logarithm, so each stays near its size."""
    space, size = density.space, density.space.model_dimensions
    values, moved = space.free_values(np.array([point, point + np.where(point > 0.5, -1e-6, 1e-6)]))[:, :size]
    relative = np.abs(moved - values) / 1e-6 / np.maximum(np.abs(values), 1e-9)
    is_initial = np.array([each.group == "initial" for each in space.free[:size]])
    holds = np.where(is_initial, np.minimum((relative / _INITIAL_RELATIVE_ERROR) ** 2, _ON_A_BOUND), 0)
    return np.where((np.minimum(point, 1 - point)[:size] < 1e-6) & ~density.problem.knot_axes, _ON_A_BOUND, holds)


def assess_drift(
    density: ProblemDensity, best: Floats, rng: np.random.Generator, checkpoint: Callable[[], None]
) -> ConfidenceIntervals:
    normal, size = NormalApproximation.at(density, best), density.space.model_dimensions
    errors, seen = np.zeros(len(density.priors)), shocks_seen(normal)
    for walk in density.problem.walks.values():
        errors[walk.rows] = 1 / math.sqrt(2 * (seen[walk.rows].sum() + 1))
    # A three-point rule over the error of the walks' deviations.
    covariances = [
        normal.covariance(np.exp(node * math.sqrt(3) * errors), normal.inflation) for node in (0, 0, 0, 0, -1, 1)
    ]
    shocks = np.array_split(rng.standard_normal((_DRAWS // 2, size)), len(covariances))
    half = np.vstack([own @ root_of(covariance).T for own, covariance in zip(shocks, covariances, strict=True)])
    draws = Draws(density.space, best, _corrected(density, best, np.vstack([half, -half]), checkpoint))
    ellipse = 1.96**2 * np.mean(covariances, axis=0)
    reaches = np.sqrt(
        np.maximum(np.diag(ellipse), 1.96**2 * np.diag(normal.covariance(1.0, normal.inflation, held=False)))
    )
    ends = np.vstack([best[:size] + reaches * [[-1], [1]], draws.central()])
    return judged_intervals(np.array([ends.min(axis=0), ends.max(axis=0)]), draws, ellipse, [])


def shocks_seen(normal: NormalApproximation) -> Floats:
    return np.asarray(
        np.clip(1 - np.sum(normal.covariance() @ normal.prior_jacobian * normal.prior_jacobian, axis=0), 0, 1)
    )


def _corrected(density: ProblemDensity, best: Floats, offsets: Floats, checkpoint: Callable[[], None]) -> Floats:
    """By chord steps on the log means. A draw whose curve cannot be brought back is drawn in, or else left out."""
    means, jacobian, curvatures, prior_jacobian, _ = density.sensitivities(best)
    size, floor = len(jacobian), 1e-3 * density.problem.data.count_unit
    level = np.abs(means) + floor
    roots = level * np.sqrt(curvatures / density.priors.weight)
    relative = jacobian / level * roots
    precision = (
        relative @ relative.T + prior_jacobian @ prior_jacobian.T + np.diag(UNIFORM_PRECISION + holds_of(density, best))
    )
    chord = np.linalg.solve(precision, relative).T

    def missed(points: Floats, aimed: Floats) -> Floats:
        checkpoint()
        with np.errstate(all="ignore"):
            reached = np.log((np.abs(density.likelihood.means(points)) + floor) / level) * roots
        return np.asarray(np.nan_to_num(reached - aimed @ relative, nan=1e6, posinf=1e6, neginf=-1e6))

    kept = [best[None]]
    for share in (1, 0.5, 0.25):
        points = np.tile(best, (len(offsets), 1))
        points[:, :size] = np.clip(best[:size] + share * offsets, 0, 1)
        aimed = share * offsets
        for _ in range(_CORRECTIONS):
            points[:, :size] = np.clip(points[:, :size] - missed(points, aimed) @ chord, 0, 1)
        is_near = np.sum(missed(points, aimed) ** 2, axis=1) < size
        kept.append(points[is_near])
        if not len(offsets := offsets[~is_near]):
            break
    return np.vstack(kept)
