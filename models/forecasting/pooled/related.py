"""Related series in one region, such as cases, admissions and beds, correcting each other's centres.

A series' past errors are regressed, over all regions, on how far its forecast was from following each other series 0,
1, 2 or 3 periods later, and on how far their ratio was from its usual value. The other series goes on by its own
forecast. The coefficients have normal priors. Their means are 0, except towards the nearest series that comes earlier
in an illness. The scheme is epifit's own.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.data.series import series_named
from epifit.models.forecasting.pooled.filters import earlier, fading_mean
from epifit.models.forecasting.pooled.prediction import JUDGED_AHEAD, Predictions

_FOLLOWING = np.array([0.15, 0.2, 0.15, 0.0, 0.2])
_PRIOR_DEVIATION, _RATIO_MEMORY, _LONGEST_LAG = 0.2, 0.6, 3


def related_shifts(every: Mapping[str, Predictions], regions: Mapping[str, Sequence[int]], name: str) -> Floats:
    """[region, periods ahead]: what to add to this series' centres. `regions` names the rows of each panel."""
    own, others = every[name], [other for other in every if other != name]
    differences = np.concatenate(
        [_differences(own, every[other], regions[name], regions[other]) for other in others], axis=-1
    )
    prior = np.concatenate([_FOLLOWING * (other == _followed(name, others)) for other in others])
    errors, scales = own.record.errors, own.record.scales
    origins = np.maximum(own.last - own.panel.seen.shape[1] + errors.shape[1], 0)
    shifts = np.empty((len(errors), JUDGED_AHEAD))
    for step in range(JUDGED_AHEAD):
        known = ~np.isnan(errors[..., step])
        design = (differences[..., step, :] / scales[..., step, None])[known]
        # Forecasts from neighbouring origins overlap, and regions err together.
        weight = 1 / ((step + 1) * np.sqrt(len(errors)))
        normal = weight * design.T @ design + np.eye(len(prior)) / _PRIOR_DEVIATION**2
        coefficients = np.linalg.solve(
            normal, weight * design.T @ errors[..., step][known] + prior / _PRIOR_DEVIATION**2
        )
        shifts[:, step] = differences[np.arange(len(errors)), origins, step] @ coefficients
    return np.pad(shifts, ((0, 0), (0, own.terms.shape[-1] - JUDGED_AHEAD)), mode="edge")


def _followed(name: str, others: list[str]) -> str | None:
    stages = {other: stage for other in others if (stage := series_named(other).stage) is not None}
    before = [other for other, stage in stages.items() if stage < (series_named(name).stage or 0)]
    return max(before, key=stages.__getitem__, default=None)


def _differences(own: Predictions, other: Predictions, regions: Sequence[int], others: Sequence[int]) -> Floats:
    """[region, origin, periods ahead, kind]. They are 0 where the other has no report."""
    places = {region: row for row, region in enumerate(others)}
    rows = np.array([places.get(region, 0) for region in regions])
    known = other.panel.seen[rows] & own.panel.seen & np.isin(regions, others)[:, None]
    logs, origins = other.panel.logs[rows], own.record.centres.shape[1]
    before = np.stack([earlier(logs, lag) - logs for lag in range(_LONGEST_LAG, -1, -1)], axis=-1)[:, -origins:]
    course = np.concatenate([before, other.record.centres[rows]], axis=-1)
    kinds = [
        course[..., start + 1 : start + 1 + JUDGED_AHEAD] - course[..., [start]] - own.record.centres
        for start in range(_LONGEST_LAG, -1, -1)
    ]
    ratios = logs - own.panel.logs
    kinds.append(
        np.broadcast_to((ratios - fading_mean(ratios, known, _RATIO_MEMORY))[:, -origins:, None], kinds[0].shape)
    )
    # A noisy series says less of a quiet one.
    noise = own.panel.noise_variance(0.9) + 0.02
    trust = known * np.minimum(2 * noise / (noise + other.panel.noise_variance(0.9)[rows]), 1)
    differences: Floats = np.stack(kinds, axis=-1).clip(-1.5, 1.5) * trust[:, -origins:, None, None]
    return differences
