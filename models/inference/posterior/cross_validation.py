"""How well a posterior would predict each report had that been left out, without fitting it again.

For the report y and draws with the likelihoods p(y), the draws are weighted by w = 1 / p(y), and the score is

    elpd = Σ log(Σ w p(y) / Σ w)

over the reports. The largest weights are replaced by the quantiles of a generalized Pareto distribution that is fitted
to them. Where its shape is over 0.7, the report has too much influence for its score to be trusted.

Source: Vehtari, Gelman and Gabry (2017), doi:10.1007/s11222-016-9696-4, as cited in ArviZ's documentation of `compare`.
"""

import math

import numpy as np
from pydantic import Field

from epifit.models.arrays import Floats, log_sums
from epifit.models.kernels.arithmetic import log_of_positive
from epifit.models.kernels.compiling import kernel
from epifit.models.schema import Output

_WORST_SHAPE = 0.7


class PredictiveScore(Output):
    """Leave-one-out cross-validation, by Pareto-smoothed importance sampling."""

    elpd: float = Field(description="The expected log predictive density. Higher is better, for the same reports.")
    se: float = Field(description="Its standard error.")
    effective_values: float = Field(description="How many fitted values the model acts as if it had.")
    unreliable: int = Field(description="The reports whose Pareto shape is over 0.7, which makes their part too high.")
    pointwise: list[float] = Field(description="Each report's part, one series after another.")


def leave_one_out(log_likelihoods: Floats) -> PredictiveScore:
    """From a table [draw, report]."""
    logs = -np.sort(np.negative(log_likelihoods.T, order="C"))
    count = logs.shape[1]
    weights, length = np.exp(logs[:, -1:] - logs), math.ceil(min(count / 5, 3 * math.sqrt(count)))
    floors = weights[:, -length - 1, None]
    shapes, scales = _pareto(np.maximum(weights[:, -length:] - floors, 1e-300))
    quantiles = scales * np.expm1(-shapes * np.log1p(-(np.arange(length) + 0.5) / length)) / shapes
    weights[:, -length:] = largest = np.clip(floors + quantiles, 1e-300, 1)
    # For each of the others, w p is the least likelihood.
    products = np.hstack([np.log(largest) + logs[:, -length:], math.log(count - length) + logs[:, -1:]])
    pointwise = log_sums(products, 1) - np.log(weights.sum(axis=1))
    return PredictiveScore(
        elpd=pointwise.sum(),
        se=math.sqrt(len(pointwise) * pointwise.var()),
        effective_values=np.sum(log_sums(logs, 1) - math.log(count) - pointwise),
        unreliable=np.sum(shapes > _WORST_SHAPE),
        pointwise=pointwise.round(4).tolist(),
    )


def _pareto(excesses: Floats) -> tuple[Floats, Floats]:
    """The shape and the scale of each row, which is sorted. The shape is drawn a little towards 0.5."""
    count = excesses.shape[1]
    tries, quartile = 30 + int(math.sqrt(count)), np.maximum(excesses[:, [int(count / 4 + 0.5) - 1]], 1e-100)
    ratios = 1 / excesses[:, -1:] + (1 - np.sqrt(tries / (np.arange(tries) + 0.5))) / (3 * quartile)
    with np.errstate(all="ignore"):
        shapes = _mean_logs(np.ascontiguousarray(ratios), excesses)
        logs = np.nan_to_num(count * (np.log(-ratios / shapes) - shapes - 1), nan=-1e300)
        ratio = np.sum(ratios * np.exp(logs - log_sums(logs, 1)[:, None]), axis=1, keepdims=True)
        shape = np.log1p(-ratio * excesses).mean(axis=1, keepdims=True)
        return np.nan_to_num((count * shape + 5) / (count + 10), nan=1e-9), np.nan_to_num(-shape / ratio)


@kernel
def _mean_logs(ratios: Floats, excesses: Floats) -> Floats:
    """[report, try]: the mean of log(1 - ratio x) over the report's excesses x."""
    means = np.zeros(ratios.shape)
    for report in range(len(ratios)):
        own, tried = means[report], ratios[report]
        for excess in excesses[report]:
            for j in range(len(own)):
                own[j] += log_of_positive(1 - tried[j] * excess) / excesses.shape[1]
    return means
