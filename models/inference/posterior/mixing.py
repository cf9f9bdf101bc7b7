"""Whether chains have mixed.

Every chain is split in two, and the draws are replaced by the normal scores of their ranks. R-hat is then the root of
the whole variance over that within chains, or the same for the distances from the median if that is larger. The
effective sample size is the number of draws over 1 + 2 Σ rho, where the autocorrelations rho are summed in pairs for
as long as those are positive and fall. That of the tails is the lesser for the indicators of the 5% and 95% points.

Source: Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), Bayesian Analysis 16, 667-718, as cited in ArviZ's
documentation of `rhat` and `ess`.
"""

import math
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from epifit.models.arrays import Floats, Ints, sorted_quantiles
from epifit.models.kernels.compiling import borrowing, inner, kernel, summing

# Beyond the first of each, the summaries are rough. Beyond the second, they cannot be used.
GOOD_R_HAT, WORST_R_HAT, GOOD_SIZE, LEAST_SIZE = 1.01, 1.05, 400, 100


class Mixing(NamedTuple):
    r_hat: Floats
    bulk: Floats
    tail: Floats

    @classmethod
    def of(cls, draws: Floats) -> Self:
        """From [value, chain, draw]. A chain of odd length loses its middle draw."""
        length = draws.shape[2] // 2
        whole = np.delete(draws, length, axis=2) if draws.shape[2] % 2 else draws
        halves = np.ascontiguousarray(whole).reshape(len(draws), -1, length)
        orders, scores = halves.reshape(len(draws), -1).argsort(), _scores_of_ranks(halves[0].size)
        lows, highs = sorted_quantiles(draws.reshape(len(draws), -1), [0.05, 0.95]).tolist()
        return cls(*np.transpose([_mixing(*each, scores) for each in zip(halves, orders, lows, highs, strict=True)]))


@lru_cache(maxsize=2)
def _scores_of_ranks(count: int) -> Floats:
    """Of the ranks 1, 1.5, 2, ..., by Blom's formula."""
    return np.asarray(ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4)), dtype=np.float64)


@kernel
def _mixing(halves: Floats, order: Ints, low: float, high: float, scores: Floats) -> tuple[float, float, float]:
    """Of one value. `order` sorts its draws, and `low` and `high` are their 5% and 95% points."""
    draws, count = halves.ravel(), halves.size
    table, folded, distances = np.empty(halves.shape), np.empty(count, dtype=np.int64), np.empty(count)
    flat, median = table.ravel(), (draws[order[count // 2 - 1]] + draws[order[count // 2]]) / 2
    _fill_scores(draws, order, scores, flat)
    r_hat, bulk = _r_hat(table), effective_size(table)
    # From both ends inwards, which sorts the distances from the median.
    below, above = 0, count - 1
    for index in range(count):
        distances[index] = abs(draws[index] - median)
    for index in range(count - 1, -1, -1):
        is_below = distances[order[below]] > distances[order[above]]
        folded[index], below, above = order[below if is_below else above], below + is_below, above - (not is_below)
    _fill_scores(distances, folded, scores, flat)
    r_hat, tail = max(r_hat, _r_hat(table)), math.inf
    for end in (low, high):
        for index in range(count):
            flat[index] = draws[index] <= end
        tail = min(tail, effective_size(table))
    return r_hat, bulk, tail


@borrowing
def _fill_scores(draws: Floats, order: Ints, scores: Floats, out: Floats) -> None:
    """Ties share their mean rank."""
    first = 0
    for last in range(len(order)):
        if last + 1 == len(order) or draws[order[last + 1]] != draws[order[last]]:
            for index in range(first, last + 1):
                out[order[index]] = scores[first + last]
            first = last + 1


@inner
def _r_hat(chains: Floats) -> float:
    offsets, between = _centred(chains)
    length = chains.shape[1]
    within = _covariance(offsets, 0) * length / (length - 1)
    if within + between <= 1e-20:
        return 1.0
    return math.sqrt((length - 1) / length + between / max(within, 1e-6 * between))


@kernel
def effective_size(chains: Floats) -> float:
    """Of draws as they are, as [chain, draw]. A constant has them all."""
    (offsets, between), length = _centred(chains), chains.shape[1]
    variance = _covariance(offsets, 0)
    within, whole = variance * length / (length - 1), variance + between
    if whole <= 1e-28 * chains[0, 0] ** 2:
        return float(chains.size)
    time, pair = -1.0, math.inf
    for lag in range(0, length - 1, 2):
        covariances = (_covariance(offsets, lag) if lag else within) + _covariance(offsets, lag + 1)
        pair = min(pair, 2 - (2 * within - covariances) / whole)
        if pair <= 0:
            break
        time += 2 * pair
    return chains.size / max(time, 1 / math.log10(chains.size))


@inner
def _centred(chains: Floats) -> tuple[Floats, float]:
    """Each less its mean, and the variance of those means."""
    offsets, means, between = np.empty(chains.shape), np.empty(len(chains)), 0.0
    for chain in range(len(chains)):
        means[chain] = mean = _mean(chains[chain])
        for draw in range(chains.shape[1]):
            offsets[chain, draw] = chains[chain, draw] - mean
    centre = _mean(means)
    for mean in means:
        between += (mean - centre) ** 2 / (len(chains) - 1)
    return offsets, between


@summing
def _mean(values: Floats) -> float:
    total = 0.0
    for index in range(len(values)):
        total += values[index]
    return total / len(values)


@summing
def _covariance(offsets: Floats, lag: int) -> float:
    total = 0.0
    for chain in range(len(offsets)):
        earlier, later = offsets[chain], offsets[chain, lag:]
        for draw in range(len(later)):
            total += earlier[draw] * later[draw]
    return total / offsets.size
