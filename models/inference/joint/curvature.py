"""The sandwich covariance of a joint fit, as in `intervals.curvature` but by blocks. Regions err independently."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.density.arrow import Arrow
from epifit.models.density.joint import Regions
from epifit.models.inference.intervals.curvature import (
    NORMAL_CRITICAL_VALUE,
    Information,
    critical_value_of,
    information_of,
    largest_ratio,
)

# Far less than the bounds themselves say, and enough to keep a flat direction finite.
_LEAST_PRECISION = 1.0


@dataclass(frozen=True)
class JointCurvature:
    regions: Regions
    best: Floats

    @cached_property
    def _information(self) -> list[Information]:
        regions, found = self.regions, []
        for part, axes in zip(regions.parts, regions.axes, strict=True):
            is_own = axes[: part.space.model_dimensions] >= regions.shared
            fitted = is_own.sum() + (~is_own).sum() / len(regions.parts)
            found.append(information_of(part, self.best[axes], float(fitted)))
        return found

    @cached_property
    def temperatures(self) -> Floats:
        pairs = zip(self._information, self.regions.parts, strict=True)
        return np.array(
            [largest_ratio(own.score_variance, own.hessian) or p.problem.loss.resolution for own, p in pairs]
        )

    @property
    def temperature(self) -> float:
        return float(np.median(self.temperatures))

    @cached_property
    def _critical_values(self) -> list[float]:
        pairs = zip(self._information, self.regions.parts, self.regions.axes, strict=True)
        freedoms = [
            i.independent_points - np.sum(a[: p.space.model_dimensions] >= self.regions.shared) for i, p, a in pairs
        ]
        return [critical_value_of(float(own)) for own in freedoms]

    def matrices(self, precisions: Floats | float = _LEAST_PRECISION) -> tuple[Arrow, Arrow]:
        """The Hessian and the gradient's variance, with these further precisions. Dispersions are held."""
        regions, weight, temperature = self.regions, self.regions.parts[0].priors.weight, self.temperature
        hessians, variances = [], []
        for own, part, critical in zip(self._information, regions.parts, self._critical_values, strict=True):
            # Every variance is raised for its own degrees of freedom, so that 1.96 deviations end an interval.
            reports = own.score_variance * (critical / NORMAL_CRITICAL_VALUE) ** 2
            margins = (0, part.space.dimensions - part.space.model_dimensions)
            hessians.append(np.pad(own.hessian + weight * own.of_priors + own.of_sigmas, margins)[None])
            variances.append(np.pad(reports + weight**2 * own.of_priors + own.of_sigmas, margins)[None])
        further = np.broadcast_to(precisions, (1, len(self.best)))
        hessian = regions.arrow(hessians).plus(temperature * further)
        return hessian, regions.arrow(variances, weight).plus(temperature**2 * further)

    @cached_property
    def covariances(self) -> Floats:
        """[region, shared axis or own place, the same]"""
        hessian, variance = self.matrices()
        return hessian.sandwiches(variance)
