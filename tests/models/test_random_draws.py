import numba
import numpy as np
import pytest
from scipy import stats

from epifit.models.kernels.arithmetic import chance_within, log_ratio
from epifit.models.kernels.random_draws import BLOCK, SCRATCH, binomial, hashed, unit_gamma

TAILS = [1e-5, 1e-4, 1e-3, 0.01, *np.linspace(0.05, 0.95, 19), 0.99, 0.999, 0.9999, 0.99999]


@numba.njit
def binomials(trials, chances, blocks):
    out, scratch = np.empty((blocks, BLOCK)), np.zeros(SCRATCH)
    for block in range(blocks):
        binomial(trials, chances, out[block], hashed(np.uint64(7), block), scratch)
    return out


@numba.njit
def gammas(variances, blocks):
    out, scratch = np.empty((blocks, BLOCK)), np.zeros(SCRATCH)
    for block in range(blocks):
        unit_gamma(variances, out[block], hashed(np.uint64(7), block), scratch)
    return out


def agreement(draws, distribution):
    """The least p-value: of all bins together, and of each far tail alone."""
    edges = np.unique(distribution.ppf(TAILS))
    edges = edges[distribution.sf(edges) > 0]
    chances = np.diff([0, *distribution.cdf(edges), 1])
    counts = np.bincount(np.searchsorted(edges, draws.ravel()), minlength=len(chances))
    tails = (stats.binomtest(counts[end], draws.size, chances[end]).pvalue for end in (0, -1))
    return min(stats.chisquare(counts, chances * draws.size).pvalue, *tails)


@pytest.mark.parametrize(
    ("trials", "chance"),
    [
        *[(1, 0.3), (10, 0.02), (10, 0.7), (99, 0.5), (100, 0.5), (101, 0.499), (1000, 0.005), (1000, 0.3)],
        *[(10_000, 0.00499), (10_000, 0.00501), (10**6, 0.9), (10**6, 0.99999), (4 * 10**9, 0.4)],
        *[(10**12, 3e-12), (10**12, 1e-9), (10**14, 1e-18)],
    ],
)
def test_binomials_have_scipys_distribution_in_the_tails_too(trials, chance):
    draws = binomials(np.full(BLOCK, float(trials)), np.full(BLOCK, chance), 24_000)
    assert agreement(draws, stats.binom(trials, chance)) > 1e-4


def test_lanes_that_need_different_methods_each_get_their_own_distribution_independently():
    pairs = [(0, 0.5), (5, 0), (7, 1), (3, 0.4), (20, 0.5), (400, 0.024), (400, 0.026), (5000, 0.8)]
    trials, chances = (np.tile(np.array(own, dtype=float), BLOCK // 8) for own in zip(*pairs, strict=True))
    draws = binomials(trials, chances, 60_000).reshape(-1, 8)
    assert (draws[:, :3] == [0, 0, 7]).all()
    assert min(agreement(draws[:, lane], stats.binom(*pairs[lane])) for lane in range(3, 8)) > 1e-4
    neighbours = np.hstack([draws[1:, 3:], draws[:-1, 3:]])
    assert np.abs(np.corrcoef(neighbours.T) - np.eye(10)).max() < 4.5 / np.sqrt(len(draws))


def test_a_chance_without_a_value_gives_none_unless_there_is_nobody():
    trials = np.resize([0.0, 9.0, np.nan, np.inf, 1e50], BLOCK)
    draws = binomials(trials, np.resize([np.nan, np.nan, 0.5, 0.5, 0.25], BLOCK), 1)[0]
    np.testing.assert_allclose(draws[:5], [0, np.nan, np.nan, np.nan, 2.5e49])


@pytest.mark.parametrize("variance", [1e-4, 0.3, 1.0, 2.8])
def test_white_noise_has_scipys_gamma_distribution(variance):
    draws = gammas(np.resize([variance, variance, variance, 0.0], BLOCK), 10_000).reshape(-1, 4)
    assert (draws[:, 3] == 1).all()
    assert agreement(draws[:, :3], stats.gamma(1 / variance, scale=variance)) > 1e-4
    assert agreement(gammas(np.full(BLOCK, variance), 8000), stats.gamma(1 / variance, scale=variance)) > 1e-4


def test_small_chances_and_ratios_near_one_keep_their_digits():
    for x in np.geomspace(1e-18, 30, 80):
        assert chance_within(x) == pytest.approx(-np.expm1(-x), rel=1e-12, abs=0)
        for above, below in ((1 + x, 1.0), (1.0, 1 + x), (x, 7.0)):
            assert log_ratio(above, below) == pytest.approx(np.log(above) - np.log(below), rel=1e-11, abs=0)
