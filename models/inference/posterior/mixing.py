"""Whether chains have mixed. Each function takes draws as [value, chain, draw].

Every chain is split in two, and the draws are replaced by the normal scores of their ranks. R-hat is then the root of
the whole variance over that within chains, or the same for the distances from the median if that is larger. The
effective sample size is the number of draws over 1 + 2 Σ rho, where the autocorrelations rho are summed in pairs for
as long as those are positive and fall. That of the tails is the lesser for the indicators of the 5% and 95% points.

Source: Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), Bayesian Analysis 16, 667-718, as cited in ArviZ's
documentation of `rhat` and `ess`.
"""

from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from epifit.models.arrays import Floats, sorted_quantiles

# Beyond the first of each, the summaries are rough. Beyond the second, they cannot be used.
GOOD_R_HAT, WORST_R_HAT, GOOD_SIZE, LEAST_SIZE = 1.01, 1.05, 400, 100


class Mixing(NamedTuple):
    r_hat: Floats
    bulk: Floats
    tail: Floats

    @classmethod
    def of(cls, draws: Floats) -> Self:
        halves = _split(draws)
        low, high = sorted_quantiles(draws.reshape(len(draws), -1), [0.05, 0.95])[:, :, None, None]
        median = sorted_quantiles(halves.reshape(len(draws), -1), [0.5])[0, :, None, None]
        scores = _normal_scores(halves)
        r_hat = np.maximum(_r_hat(scores), _r_hat(_normal_scores(np.abs(halves - median))))
        return cls(
            r_hat, effective_sizes(scores), np.minimum(*(effective_sizes(1.0 * (halves <= q)) for q in (low, high)))
        )


def effective_sizes(draws: Floats) -> Floats:
    """Of the draws as they are. A constant has them all."""
    _, chains, length = draws.shape
    spectra = np.fft.rfft(draws - draws.mean(axis=2, keepdims=True), 2 * length)
    covariances = np.fft.irfft((spectra.real**2 + spectra.imag**2).mean(axis=1))[:, :length] / length
    whole = covariances[:, :1] + draws.mean(axis=2).var(axis=1, ddof=1, keepdims=True)
    correlations = 1 - (covariances[:, :1] * length / (length - 1) - covariances) / np.maximum(whole, 1e-300)
    correlations[:, 0] = 1
    pairs = correlations[:, : length // 2 * 2].reshape(len(draws), -1, 2).sum(axis=2)
    times = 2 * np.maximum(np.minimum.accumulate(pairs, axis=1), 0).sum(axis=1) - 1
    times = np.where(np.ptp(draws, axis=(1, 2)) > 0, np.maximum(times, 1 / np.log10(chains * length)), 1)
    return np.asarray(chains * length / times)


def _split(draws: Floats) -> Floats:
    half = draws.shape[2] // 2
    return np.concatenate([draws[:, :, :half], draws[:, :, -half:]], axis=1)


def _normal_scores(draws: Floats) -> Floats:
    """Ties share their mean rank."""
    flat = draws.reshape(len(draws), -1)
    scores, table = np.empty(flat.shape), _scores_of_ranks(flat.shape[1])
    for own, row in zip(flat, scores, strict=True):
        order = np.argsort(own)
        edges = np.flatnonzero(np.concatenate([[True], np.diff(own[order]) != 0, [True]]))
        row[order] = table[edges[1:] + edges[:-1] - 1].repeat(np.diff(edges))
    return scores.reshape(draws.shape)


@lru_cache(maxsize=2)
def _scores_of_ranks(count: int) -> Floats:
    """Of the ranks 1, 1.5, 2, ..., by Blom's formula."""
    return np.asarray(ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4)), dtype=np.float64)


def _r_hat(draws: Floats) -> Floats:
    within, between, length = (
        draws.var(axis=2, ddof=1).mean(axis=1),
        draws.mean(axis=2).var(axis=1, ddof=1),
        draws.shape[2],
    )
    ratios = np.where(
        within + between > 1e-20, (length - 1) / length + between / np.maximum(within, 1e-6 * between + 1e-300), 1
    )
    return np.asarray(np.sqrt(ratios))
