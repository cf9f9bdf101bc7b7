"""How far each fitted value may be from its estimate."""

from dataclasses import dataclass

import numpy as np

from models.arrays import Flags, Floats

# A value is identifiable if its interval takes in less than this share of its range in the cube.
_WIDEST_IDENTIFIABLE = 0.5


@dataclass(frozen=True)
class Spread:
    limits: Floats  # 95%, as [low or high, dimension] in the cube; the whole range where not identifiable
    identifiable: Flags
    draws: Floats  # plausible points


def judged_spread(limits: Floats, draws: Floats) -> Spread:
    identifiable = limits[1] - limits[0] < _WIDEST_IDENTIFIABLE
    return Spread(np.where(identifiable, limits, [[0], [1]]), identifiable, draws)


def spread_of_draws(best: Floats, draws: Floats, unexplored: Flags) -> Spread:
    low, high = np.quantile(draws, [0.025, 0.975], axis=0)
    return judged_spread(np.where(unexplored, [[0], [1]], [np.minimum(low, best), np.maximum(high, best)]), draws)
