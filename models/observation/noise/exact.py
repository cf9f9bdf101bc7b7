"""Counts without error, for a model of whole people.

Each of the model's n people is counted, or each with the chance p that is the series' reporting `fraction`. So a report
y has the chance C(n, y) p^y (1 - p)^(n - y). The differential equations, from whose fit the search starts, have no
whole people, and are scored as Poisson counts.
"""

import math

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.data.observations import Observations
from epifit.models.data.table import Data
from epifit.models.errors import InputError
from epifit.models.kernels.compiling import kernel
from epifit.models.observation.noise.family import IMPOSSIBLE, Past, Sampler
from epifit.models.observation.noise.poisson import Poisson


@kernel
def _pointwise(reported: float, size: float, means: Floats, spreads: Floats, out: Floats) -> None:
    """A spread is the chance of being counted."""
    factorial = math.lgamma(reported + 1)
    for j in range(len(out)):
        chance = max(spreads[j], 1e-300)
        missed = np.rint(means[j] / chance) - reported
        if missed < 0 or (missed > 0 and chance >= 1):
            out[j] += IMPOSSIBLE * (1 + abs(missed))
        elif chance < 1:
            ways = math.lgamma(reported + missed + 1) - math.lgamma(missed + 1) - factorial
            out[j] += ways + reported * math.log(chance) + missed * math.log1p(-chance)


class Exact(Poisson):
    name = "exact"
    summary = (
        "with `stochastic`, that of counting each person, or each with the chance that is the reporting `fraction`"
    )
    pointwise = staticmethod(_pointwise)

    def check(self, reports: Observations, data: Data) -> None:
        if (is_broken := np.abs(reports.values - np.round(reports.values)) > 1e-6).any():
            detail = "An exact count is a whole number, and here the value or its rise is not. Use `negbin`."
            raise InputError((int(data.given_rows[reports.rows[is_broken][0]]),), "out_of_range", detail)

    def drawn(self, sizes: Floats, means: Floats, spreads: Floats, rng: np.random.Generator) -> Floats:
        # A forecast shares a long step's people among its days, so they may not be whole.
        people = np.floor(np.maximum(means, 0) / np.maximum(spreads, 1e-300) + rng.uniform(1e-6, 1 - 1e-6, means.shape))
        return rng.binomial(people.astype(np.int64), spreads).astype(np.float64)

    def predictive(self, past: Past) -> Sampler:
        chances = np.ones((1, 1)) if past.spreads is None else past.spreads
        return lambda expected, rng: self.drawn(np.ones(1), expected, chances, rng)
