"""A fit whose transmission drifts cannot tell how many are infected, unless some series counts a known share of them.

With constant rates, the turn of a wave shows how far the susceptible have been used up. Drift explains any turn, and
the fit then settles on the size at which it need drift least. That is no evidence.
"""

from collections import defaultdict

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.density.problem_density import ProblemDensity
from epifit.models.errors import listed
from epifit.models.notices import Notice
from epifit.models.parameters import SHARE

_TOLERANCE = 0.05


def guessed_shares(density: ProblemDensity, best: Floats) -> dict[str, float]:
    """The fitted shares to which series are in proportion, if every series has one.

    Those of the same series have their product as their value. One that is a part of another, as deaths are of
    admissions, is left out.
    """
    problem, space = density.problem, density.space
    if not problem.dynamics.drifting:
        return {}
    values, of_reporting = space.free_values(best[None])[0], [r.ascertainment for r in problem.model.reporting.values()]
    of_the_model = [name for name, each in problem.dynamics.parameters.items() if each.unit == SHARE]
    sums = _sums(density, best)
    by_series = defaultdict[frozenset[int], list[int]](list)
    for axis, name in enumerate(space.model_names):
        if name in (*of_reporting, *of_the_model) and name not in problem.given_priors and values[axis] > 0:
            other = best.copy()
            other[axis] += 0.02 if best[axis] < 0.5 else -0.02
            with np.errstate(all="ignore"):
                change = np.log(space.free_values(other[None])[0, axis] / values[axis])
                follows = np.abs(np.log(_sums(density, other) / sums) / change - 1) < _TOLERANCE
            by_series[frozenset(np.flatnonzero(follows).tolist())].append(axis)
    if len(frozenset[int]().union(*by_series)) < len(sums):
        return {}
    widest = (axes for own, axes in by_series.items() if own and not any(own < other for other in by_series))
    return {space.model_names[axis]: float(values[axes].prod()) for axes in widest for axis in axes}


def _sums(density: ProblemDensity, point: Floats) -> Floats:
    return np.array([own.sum() for own in density.problem.loss.by_series(density.likelihood.means(point[None])[0])])


def of_any_scale(derived: dict[str, Floats], shares: dict[str, float]) -> dict[str, Floats]:
    """The intervals that depend on the scale, from where the largest share is 1 to where all were infected."""
    if not shares or not (attack := derived.get("attack_rate", [0])[0]):
        return derived
    sizes, widened = np.array([max(shares.values()), 1 / attack]), dict(derived)
    for name, (value, low, high) in derived.items():
        if (kind := name.partition(":")[0]) in ("attack_rate", "fatality"):
            ends = np.clip(value * sizes if kind == "attack_rate" else value / sizes, 0, 1)
            widened[name] = np.array([value, min(low, *ends), max(high, *ends)])
    return widened


def of_the_scale(shares: dict[str, float]) -> list[Notice]:
    if not shares:
        return []
    message = (
        f"While transmission drifts, these data cannot tell how many were infected: {listed(shares)} could be far from "
        "the fitted values. The attack rate, the fatality and long forecasts rest on that. Fix one of them in "
        "`parameters`, or give it a prior, such as from a serosurvey."
    )
    return [Notice(code="scale_not_known", subject="attack_rate", subjects=["attack_rate", *shares], message=message)]
