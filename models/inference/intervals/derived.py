"""95% intervals of what follows from the fitted values, each as [value, low, high].

By the delta method, a function f of the fitted values has the variance g' C g, for its gradient g and their covariance
C. Its usual interval is f ± t sqrt(g' C g). Here f is instead evaluated at the two points that would give those ends
were it linear, kept within the bounds. That interval is then widened to hold the central 95% of the parameter draws.

Source: Oehlert (1992), "A note on the delta method", American Statistician 46, as given in msm's documentation of
`deltamethod`.
"""

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.dynamics.base import Dynamics
from epifit.models.dynamics.reproduction import Reproducing
from epifit.models.inference.draws import Draws
from epifit.models.inference.intervals.confidence import ConfidenceIntervals
from epifit.models.solvers.grid import Grid

_DIFFERENCE_STEP, _NEGLIGIBLE = 1e-4, 1e-4
_RT_DRAWS, _ATTACK_DRAWS, _MOST_RT_NUMBERS = 100, 127, 2_000_000
# A value that more of the draws lack, as a doubling time does without growth, has no interval and is left out.
_MOST_LACKING = 0.025


def derived_intervals(
    dynamics: Dynamics, grid: Grid, intervals: ConfidenceIntervals
) -> tuple[dict[str, Floats], Floats | None]:
    """Of each derived value, and of Rt on each row.

    Each spans the central 95% of the draws, which see curved valleys, and the two points of the confidence ellipse that
    are furthest along its gradient g, since short chains are slow to reach the tails. For the ellipse's matrix C, those
    are the estimate ± C g / sqrt(g' C g): the delta method's ends.
    """
    draws, ellipse = intervals.draws, intervals.ellipse
    space, best, size = draws.space, draws.best, draws.space.model_dimensions
    steps = np.where(best > 0.5, -_DIFFERENCE_STEP, _DIFFERENCE_STEP)
    table = dynamics.derive(space.model_values(np.vstack([best, best + np.diag(steps)[:size], draws.points])), grid)
    extremes = np.tile(best, (len(table), 2, 1))
    for pair, values in zip(extremes, table.values(), strict=True):
        with np.errstate(all="ignore"):
            gradient = (values[1 : size + 1] - values[0]) / steps[:size]
            offset = np.nan_to_num(ellipse @ gradient / np.sqrt(gradient @ ellipse @ gradient), posinf=0, neginf=0)
        pair[:, :size] += [-offset, offset]
        # What follows from one value alone has that value's interval, even where the draws hold it on a bound.
        if len(axes := np.flatnonzero(np.abs(gradient) > _NEGLIGIBLE * abs(values[0]))) == 1:
            pair[:] = best
            pair[:, axes[0]] = intervals.limits[:, axes[0]]
    furthest = space.model_values(np.vstack([best, *np.clip(extremes, 0, 1)]))
    ends = dynamics.derive(furthest, grid)
    derived = {}
    # R0 is above 1 just where there is growth, so an end that has left the growth rate's own range has left the valley.
    if "growth_rate" in table:
        rates, place = ends["growth_rate"], 2 * list(table).index("growth_rate") + 1
        known = np.concatenate(
            [rates[[0, place, place + 1]], np.quantile(np.nan_to_num(table["growth_rate"]), [0.025, 0.975])]
        )
        is_astray = (
            np.sign(rates) * np.sign(rates[0]) < 0
            if (known > 0).all() or (known < 0).all()
            else np.zeros(len(rates), dtype=bool)
        )
        ends = {name: np.where(is_astray, np.nan, values) for name, values in ends.items()}
        furthest[is_astray] = furthest[0]
    for index, (name, values) in enumerate(table.items()):
        drawn, own = values[size + 1 :], ends[name][[0, 2 * index + 1, 2 * index + 2]]
        if np.isfinite(own[0]) and (name == "R0" or np.isfinite(drawn).mean() >= 1 - _MOST_LACKING):
            derived[name] = _interval(own[np.isfinite(own)], drawn[np.isfinite(drawn)])
    if not isinstance(dynamics, Reproducing):
        return derived, None
    # R0 comes first, and its extremes are near those of Rt and of the attack rates.
    if (rt := _rt_interval(dynamics, grid, furthest[:3], draws)) is not None:
        derived["rt_now"] = rt[:, -1]
    attacks = dynamics.named_attack_rates(np.vstack([furthest[:3], draws[-_ATTACK_DRAWS:].candidates]), grid)
    for name, shares in attacks.items():
        if np.isfinite(shares[0]):
            derived[name] = _interval(*(part[np.isfinite(part)] for part in np.split(shares, [3])))
    return derived, rt


def _rt_interval(dynamics: Reproducing, grid: Grid, own: Floats, draws: Draws) -> Floats | None:
    # Under drift, no one pair of extremes spans every row.
    most = len(draws) if dynamics.drifting else _RT_DRAWS
    count = int(np.clip(_MOST_RT_NUMBERS // (len(grid.times) * len(dynamics.states)), 15, max(most, 15)))
    numbers = dynamics.reproduction_numbers(np.vstack([own, draws[-count:].candidates]), grid)
    if numbers is None or not np.isfinite(numbers[0]).all():
        return None
    return _interval(*(part[np.isfinite(part.sum(axis=1))] for part in np.split(numbers, [len(own)])))


def _interval(own: Floats, drawn: Floats) -> Floats:
    """`own` has the best point's value first."""
    ordered, tail = np.sort(drawn, axis=0), int(0.025 * (len(drawn) - 1))
    spanned = np.concatenate([own, ordered[tail : len(ordered) - tail]])
    return np.array([own[0], spanned.min(axis=0), spanned.max(axis=0)])
