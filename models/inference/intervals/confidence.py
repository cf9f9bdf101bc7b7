"""A confidence interval for each fitted value, and which values act together. Dispersions are left out."""

from dataclasses import dataclass

import numpy as np

from epifit.models.arrays import Flags, Floats
from epifit.models.inference.draws import Draws

# A value is identifiable if its interval takes in less than half its axis, and on a log axis under a factor of ten.
_WIDEST_SHARE, _WIDEST_FACTOR = 0.5, 10
_TRADING_CORRELATION = 0.9


@dataclass(frozen=True)
class Group:
    """Values that make up for each other: exactly, so that no such data could part them, or nearly."""

    axes: tuple[int, ...]
    exact: bool


@dataclass(frozen=True)
class ConfidenceIntervals:
    limits: Floats  # 95%, as [low or high, axis] in the cube; the whole range where not identifiable
    identifiable: Flags
    draws: Draws
    ellipse: Floats  # the covariance, scaled so that one deviation ends a 95% interval
    correlations: Floats
    groups: list[Group]
    are_credible: bool = False  # then they are a posterior's, and its central 95% whether identifiable or not


def judged_intervals(limits: Floats, draws: Draws, ellipse: Floats, exact: list[Group]) -> ConfidenceIntervals:
    widths = np.clip(limits[1], 0, 1) - np.clip(limits[0], 0, 1)
    identifiable = (widths < _WIDEST_SHARE) & (widths * draws.space.log_widths[: len(widths)] < np.log(_WIDEST_FACTOR))
    is_grouped = np.isin(np.arange(len(widths)), [axis for group in exact for axis in group.axes])
    identifiable &= ~is_grouped
    deviations = np.sqrt(np.maximum(np.diag(ellipse), 1e-300))
    correlations = np.clip(ellipse / deviations / deviations[:, None], -1, 1)
    np.fill_diagonal(correlations, 1)
    loose = ~identifiable & ~is_grouped
    near = _linked((np.abs(correlations) > _TRADING_CORRELATION) & loose & loose[:, None], exact=False)
    limits = np.where(identifiable, np.clip(limits, 0, 1), [[0], [1]])
    return ConfidenceIntervals(limits, identifiable, draws, ellipse, correlations, exact + near)


def exact_groups(hessian: Floats, temperature: float) -> list[Group]:
    """Values that each move the fit, but can move together and leave it as it is."""
    diagonal = np.diag(hessian)
    acts = diagonal > 1e-6 * temperature
    scales = np.divide(1, np.sqrt(diagonal), out=np.zeros_like(diagonal), where=acts)
    curvatures, axes = np.linalg.eigh(hessian * np.outer(scales, scales) + np.diag(~acts))
    flat = axes[:, curvatures < 1e-11]
    # Where the data are all but exact, even so little curvature pins a value.
    flat = flat[:, np.abs(flat * scales[:, None]).max(axis=0, initial=0) ** 2 * temperature > 1e-13]
    return _linked(np.abs(flat @ flat.T) > 1e-3, exact=True)


def _linked(links: Flags, exact: bool) -> list[Group]:
    reach = links | np.eye(len(links), dtype=bool)
    for _ in range(len(links).bit_length()):
        reach = reach @ reach
    members = sorted({tuple(np.flatnonzero(row).tolist()) for row in reach})
    return [Group(axes, exact) for axes in members if len(axes) > 1]
