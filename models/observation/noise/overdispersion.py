"""Overdispersed counts around a model's means: a negative binomial, with variance mean + mean² / dispersion.

With the means m held, the dispersion k is estimated by maximum likelihood: a ternary search in log(k) minimizes

    Σ log Γ(k) - log Γ(y + k) + k log(1 + m / k) + y log(1 + k / m)

over the reports y. A new report is drawn as Poisson(m G), where G has a gamma distribution of shape k and mean 1.
Reports and means are measured in the count unit.

Source: the gamma mixture of Poisson distributions in R's documentation of `NegBinomial`.
"""

import math

import numpy as np
from scipy.special import gammaln

from epifit.models.arrays import Floats
from epifit.models.schema import LARGEST_NUMBER

# From wildly spiky to as good as Poisson.
LOWEST_DISPERSION, HIGHEST_DISPERSION = 0.05, 1e4
# A model that expects nobody where somebody was reported should not decide the whole dispersion.
_SMALLEST_MEAN = 0.1


def likeliest_dispersion(reported: Floats, means: Floats, count_unit: float) -> float:
    """The negative binomial's dispersion for these residuals, whichever loss produced them."""
    y, means = np.maximum(reported / count_unit, 0), np.maximum(means / count_unit, _SMALLEST_MEAN)
    if not len(y):
        return HIGHEST_DISPERSION

    def loss(log_dispersion: float) -> float:
        k = np.exp(log_dispersion)
        return float(np.sum(gammaln(k) - gammaln(y + k) + k * np.log1p(means / k) + y * np.log1p(k / means)))

    # By thirds. Importing scipy.optimize for this alone would cost each process 20 MB.
    low, high = math.log(LOWEST_DISPERSION), math.log(HIGHEST_DISPERSION)
    while high - low > 1e-4:
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        low, high = (low, right) if loss(left) < loss(right) else (left, high)
    return math.exp((low + high) / 2)


def reported_counts(means: Floats, dispersion: float | Floats, count_unit: float, rng: np.random.Generator) -> Floats:
    rates = np.maximum(means / count_unit, 0) * rng.gamma(dispersion, 1 / dispersion, means.shape)
    return count_unit * rng.poisson(np.minimum(rates, LARGEST_NUMBER)).astype(np.float64)
