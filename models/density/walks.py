"""The prior on a drifting parameter: a random walk from each knot to the next.

Between knots h days apart, the change is normal with the mean 0 and the variance h D². It is a change in the logarithm,
unless the parameter may be 0 or negative. The daily deviation D is the walk's looseness, and is fitted.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epifit.models.arrays import Floats, Ints
from epifit.models.density.prior import Transform
from epifit.models.density.priors import Priors
from epifit.models.density.space import Space
from epifit.models.dynamics.base import Dynamics

# Of a day's change in the logarithm, or else in the share of the way between the bounds.
_USUAL_LOG_DRIFT, _USUAL_SHARE_DRIFT = 0.04, 0.01


@dataclass(frozen=True)
class RandomWalk:
    columns: Ints
    gaps: Floats
    is_logarithmic: bool
    usual: float  # D, before the data are seen
    rows: slice  # of its changes among the priors


def random_walks(dynamics: Dynamics, space: Space, first_row: int) -> dict[str, RandomWalk]:
    walks = {}
    for name, line in dynamics.drifting.items():
        columns = np.array([dynamics.columns.index(value) for value in line.values])
        low, high = min(space.quantities[c].low for c in columns), max(space.quantities[c].high for c in columns)
        usual = _USUAL_LOG_DRIFT if low > 0 else _USUAL_SHARE_DRIFT * max(high - low, 1e-12)
        rows = slice(first_row, first_row := first_row + len(columns) - 1)
        walks[name] = RandomWalk(columns, np.diff(line.knots), low > 0, usual, rows)
    return walks


def with_walks(priors: Priors, walks: Mapping[str, RandomWalk], deviations: Mapping[str, float]) -> Priors:
    """`priors` has none yet, or has them all. A walk that has no deviation here gets its usual one."""
    for name, walk in walks.items():
        count = len(walk.gaps)
        own: dict[str, Any] = {
            "columns": walk.columns[1:],
            "inverse": np.zeros(count, dtype=bool),
            "transforms": np.full(count, Transform.LOG if walk.is_logarithmic else Transform.PLAIN),
            "centres": np.zeros(count),
            "deviations": deviations.get(name, walk.usual) * np.sqrt(walk.gaps),
            "earlier": walk.columns[:-1],
        }
        own = {field: np.append(getattr(priors, field)[: walk.rows.start], part) for field, part in own.items()}
        priors = replace(priors, **own)
    return priors
