"""Partial pooling: how far the regions' own values of a parameter lie from their centre.

On the scale on which it is searched, each region's value is normal around a fitted centre, with the deviation D. With
the differences d from the centre and their posterior variances v, D is moved to

    D² = Σ d² / (Σ (1 - v / D²) - 1)

and the fit repeated until it stays. That maximizes the marginal likelihood times a prior in proportion to D, which
keeps few regions from being pooled completely by chance. It is the same rule as for a drifting parameter's walk.
"""

from dataclasses import replace

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.density.joint import JointDensity
from epifit.models.inference.joint.curvature import JointCurvature
from epifit.models.inference.optimizers.polish import polish
from epifit.models.inference.optimizers.search import Population, Search

_MOST_UPDATES, _SETTLED = 25, 0.02
_LEAST_DEVIATION, _MOST_DEVIATION = 1e-4, 1.0


def pooled(search: Search, density: JointDensity, point: Floats) -> tuple[JointDensity, Population]:
    """From the best point without pooling."""
    point, regions = point.copy(), density.regions
    weight = regions.parts[0].priors.weight
    for pool in regions.pools:
        point[pool.centre] = np.median(point[pool.axes])
    deviations = np.array([np.sqrt(np.mean((point[pool.axes] - point[pool.centre]) ** 2)) for pool in regions.pools])
    for _ in range(_MOST_UPDATES):
        deviations = np.clip(deviations, _LEAST_DEVIATION, _MOST_DEVIATION)
        pools = [pool._replace(precision=weight / own**2) for pool, own in zip(regions.pools, deviations, strict=True)]
        search.density = density = density.with_regions(regions := replace(regions, pools=tuple(pools)))
        best = polish(search, Population(point[None], density.losses(point[None])), 1e-7, 30)
        point = best.points[0]
        hessian = JointCurvature(regions, point).matrices()[0]
        covariances, before = weight * hessian.sandwiches(hessian), deviations.copy()
        for index, pool in enumerate(pools):
            owners = regions.owners[pool.axes]
            contrasts = np.zeros((len(owners), covariances.shape[1]))
            contrasts[:, pool.centre], contrasts[:, regions.shared :] = -1, regions.own[owners] == pool.axes[:, None]
            variances = np.einsum("ri,rij,rj->r", contrasts, covariances[owners], contrasts)
            seen = np.sum(1 - variances / deviations[index] ** 2) - 1
            squares = np.sum((point[pool.axes] - point[pool.centre]) ** 2)
            deviations[index] *= np.sqrt(np.clip(squares / deviations[index] ** 2 / max(seen, 1e-9), 1 / 9, 2))
        if np.abs(np.log(np.clip(deviations, _LEAST_DEVIATION, _MOST_DEVIATION) / before)).max() < _SETTLED:
            break
    return density, best
