"""Random draws for a block of lanes at once.

No generator has a state. A uniform number is a hash of a key and the lane's number, by the output function of
SplitMix64. So a draw is the same whichever process makes it, and a scenario meets the same luck as its baseline.

A binomial with a mean under 20 is found by inversion: the probabilities of 0, 1, 2, ... are taken from a uniform number
until it is used up. A larger one comes from Hörmann's transformed rejection (BTRS). Both are exact. A gamma is from
Marsaglia and Tsang's rejection method. The lanes that were rejected try again together.

Sources: Hörmann (1993), "The generation of binomial random variates", J. Stat. Comput. Simul. 46, 101-110; Marsaglia
and Tsang (2000), ACM TOMS 26, 363-372; Steele, Lea and Flood (2014), "Fast splittable pseudorandom number generators".
"""

import math

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.kernels.arithmetic import cos, exp, lesser, log1p, log_of_positive, share_of_bits
from epifit.models.kernels.compiling import borrowing, inlined
from epifit.models.kernels.lanes import padded

BLOCK = 128
# Places in the scratch array, each with a value for each lane.
_CHANCE, _COUNT, _ODDS, _TERM, _LEFT, _LANE, _TRIALS, _OWN_CHANCE, _TRIED, SCRATCH = (BLOCK * i for i in range(10))

_LARGE_MEAN, _LAST_TERM = 20.0, 100
_GOLDEN, _FIRST, _SECOND = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


@inlined
def hashed(key: np.uint64, number: int) -> np.uint64:
    """Also a further key."""
    bits = key + np.uint64(number + 1) * _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND
    return bits ^ (bits >> np.uint64(31))


@inlined
def uniform(key: np.uint64, lane: int) -> float:
    return share_of_bits(hashed(key, lane))


@borrowing
def binomial(trials: Floats, chances: Floats, out: Floats, key: np.uint64, s: Floats) -> None:
    """Of no trials it is 0, whatever the chance. Otherwise it is NaN where that has no value."""
    small = large = 0
    for j in range(BLOCK):
        chance = lesser(chances[j], 1 - chances[j])
        s[_CHANCE + j] = chance = chance if (chance > 0) & (trials[j] > 0) & (trials[j] < 1e300) else 0.0
        s[_COUNT + j] = 0.0
        small += (chance > 0) & (trials[j] * chance < _LARGE_MEAN)
        large += trials[j] * chance >= _LARGE_MEAN
    if small:
        _by_inversion(trials, key, s)
    if large:
        _by_rejection(trials, key, s)
    for j in range(BLOCK):
        count = lesser(s[_COUNT + j], trials[j])
        count = trials[j] - count if chances[j] > 0.5 else count
        out[j] = 0.0 if trials[j] <= 0 else count + 0.0 * (chances[j] + trials[j])


@borrowing
def _by_inversion(trials: Floats, key: np.uint64, s: Floats) -> None:
    for j in range(BLOCK):
        chance = s[_CHANCE + j]
        s[_ODDS + j] = odds = chance / (1 - chance)
        s[_TERM + j] = none = exp(-trials[j] * log1p(odds))
        s[_LEFT + j] = uniform(key, j) - none if trials[j] * chance < _LARGE_MEAN else -1.0
    for first in range(0, _LAST_TERM, 4):
        shares, waiting = (1 / (first + 1), 1 / (first + 2), 1 / (first + 3), 1 / (first + 4)), 0
        for j in range(BLOCK):
            term, left, count, odds, rest = s[_TERM + j], s[_LEFT + j], s[_COUNT + j], s[_ODDS + j], trials[j] - first
            for step in range(4):
                count += 1.0 if left > 0 else 0.0
                term *= (rest - step) * odds * shares[step]
                left -= term
            s[_TERM + j], s[_LEFT + j], s[_COUNT + j] = term, left if left > 0 else -1.0, count
            waiting += left > 0
        if not waiting:
            return


@inlined
def _stirling(count: float) -> float:
    """What Stirling's formula leaves of log(count!)."""
    inverse = 1 / (count + 1)
    square = inverse * inverse
    return inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260)))


@borrowing
def _by_rejection(trials: Floats, key: np.uint64, s: Floats) -> None:
    waiting = attempt = 0
    for j in range(BLOCK):
        s[_LANE + waiting], s[_TRIALS + waiting], s[_OWN_CHANCE + waiting] = j, trials[j], s[_CHANCE + j]
        waiting += trials[j] * s[_CHANCE + j] >= _LARGE_MEAN
    while waiting:
        own = hashed(key, BLOCK + attempt)
        for j in range(padded(waiting)):
            n, p, lane = s[_TRIALS + j], s[_OWN_CHANCE + j], int(s[_LANE + j])
            u, v = uniform(own, lane) - 0.5, uniform(own, BLOCK + lane)
            deviation, inverse = math.sqrt(n * p * (1 - p)), 1 / (0.5 - abs(u))
            b = 1.15 + 2.53 * deviation
            a = -0.0873 + 0.0248 * b + 0.01 * p
            k, mode = np.floor((2 * a * inverse + b) * u + n * p + 0.5), np.floor((n + 1) * p)
            height = log_of_positive(v * (2.83 * b + 5.1) * deviation / (b * (a * inverse * inverse + b)))
            bound = (
                (mode + 0.5) * log_of_positive((mode + 1) * (1 - p) / (p * (n - mode + 1)))
                + (n + 1) * log1p((k - mode) / (n - k + 1))
                + (k + 0.5) * log_of_positive(p * (n - k + 1) / ((1 - p) * (k + 1)))
                + (_stirling(mode) + _stirling(n - mode) - _stirling(k) - _stirling(n - k))
            )
            # The first test takes most, and alone is sure to end the loop for trials of any size.
            is_taken = ((abs(u) <= 0.43) & (v * b <= 0.92 * b - 4.2)) | ((k >= 0) & (k <= n) & (height <= bound))
            s[_TRIED + j] = k if is_taken else -1.0
        count, waiting, attempt = waiting, 0, attempt + 1
        for j in range(count):
            s[_COUNT + np.uint64(s[_LANE + j])] = s[_TRIED + j]
            s[_LANE + waiting], s[_TRIALS + waiting] = s[_LANE + j], s[_TRIALS + j]
            s[_OWN_CHANCE + waiting] = s[_OWN_CHANCE + j]
            waiting += s[_TRIED + j] < 0


@borrowing
def unit_gamma(variances: Floats, out: Floats, key: np.uint64, s: Floats) -> None:
    """With the mean 1."""
    for j in range(BLOCK):
        s[_TRIED + j] = -1.0 if (variances[j] > 1e-12) & (variances[j] < 1e12) else 1.0
    waiting, attempt = BLOCK, 0
    while waiting:
        own, waiting, attempt = hashed(key, BLOCK + attempt), 0, attempt + 1
        for j in range(BLOCK):
            # One of a shape under 1 is one of that shape plus 1, times a uniform number to the power 1 / shape.
            d = 1 / variances[j] + (2 / 3 if variances[j] > 1 else -1 / 3)
            z = math.sqrt(-2 * log_of_positive(uniform(own, j))) * cos(2 * math.pi * uniform(own, BLOCK + j))
            v = (1 + z / math.sqrt(9 * d)) ** 3
            bound = z * z / 2 + d * (1 - v + log_of_positive(v))
            is_taken = (v > 0) & (log_of_positive(uniform(own, 2 * BLOCK + j)) < bound) & (s[_TRIED + j] < 0)
            s[_TRIED + j] = d * v * variances[j] if is_taken else s[_TRIED + j]
            waiting += s[_TRIED + j] < 0
    for j in range(BLOCK):
        out[j] = s[_TRIED + j] * (exp(log_of_positive(uniform(key, j)) * variances[j]) if variances[j] > 1 else 1.0)
