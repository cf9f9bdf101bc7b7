"""Random draws for a block of lanes at once.

No generator has a state. A uniform number is a hash of a key and the lane's number, by the output function of
SplitMix64. So a draw is the same whichever process makes it, and a scenario meets the same luck as its baseline.

A binomial with a small mean is found by inversion: the probabilities of 0, 1, 2, ... are taken from a uniform number
until it is used up. A larger one comes from Hörmann's transformed rejection (BTRS). Both are exact. A gamma is from
Marsaglia and Tsang's rejection method. The lanes that were rejected try again together.

Sources, as open implementations of each cite them: Hörmann (1993), "The generation of binomial random variates";
Marsaglia and Tsang, "A simple method for generating gamma variables"; and Steele, Lea and Flood (2014), "Fast
splittable pseudorandom number generators".
"""

import math

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.kernels.arithmetic import cos, exp, lesser, log_of_positive, log_ratio, share_of_bits
from epifit.models.kernels.compiling import borrowing, inlined
from epifit.models.kernels.lanes import padded

BLOCK = 128
# Places in the scratch array, each with a value for each lane.
_CHANCE, _COUNT, _ODDS, _TERM, _LEFT, _LANE, _FIRST_VALUE, _SECOND_VALUE, _TRIED, SCRATCH = (
    BLOCK * i for i in range(10)
)

_LEAST_FOR_REJECTION, _LARGE_MEAN, _LAST_TERM = 10.0, 50.0, 140
_GOLDEN, _FIRST, _SECOND = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def seed_from(rng: np.random.Generator) -> int:
    """For a kernel to make its keys from."""
    return int(rng.bit_generator.random_raw()) >> 1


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
    is_large = False
    for j in range(BLOCK):
        chance = lesser(chances[j], 1 - chances[j])
        s[_CHANCE + j] = chance = chance if (chance > 0) & (trials[j] > 0) & (trials[j] < 1e60) else 0.0
        s[_COUNT + j] = 0.0
        is_large |= trials[j] * chance >= _LARGE_MEAN
    # A block that needs both methods pays for both, so each takes all that it can.
    limit = _LEAST_FOR_REJECTION if is_large else _LARGE_MEAN
    for j in range(BLOCK):
        small += (s[_CHANCE + j] > 0) & (trials[j] * s[_CHANCE + j] < limit)
        large += trials[j] * s[_CHANCE + j] >= limit
    if small:
        _by_inversion(trials, limit, key, s)
    if large:
        _by_rejection(trials, limit, large, key, s)
    for j in range(BLOCK):
        count = lesser(s[_COUNT + j], trials[j])
        count = trials[j] - count if chances[j] > 0.5 else count
        out[j] = 0.0 if trials[j] <= 0 else count + 0.0 * (chances[j] + trials[j])


@borrowing
def _by_inversion(trials: Floats, limit: float, key: np.uint64, s: Floats) -> None:
    # Here and below in several loops, as the processor overlaps short ones better.
    for j in range(BLOCK):
        chance = s[_CHANCE + j]
        inverse = chance / ((1 - chance) * (2 - chance))
        s[_ODDS + j], s[_TERM + j] = inverse * (2 - chance), inverse * (1 - chance)
    for j in range(BLOCK):
        # -log(1 - p) is 2 artanh(p / (2 - p)), which keeps its digits for the least p.
        z = s[_TERM + j] ** 2
        z2, z4 = z * z, (z * z) ** 2
        low, middle = 1 + z * (1 / 3) + z2 * (1 / 5 + z * (1 / 7)), 1 / 9 + z * (1 / 11) + z2 * (1 / 13 + z * (1 / 15))
        high = 1 / 17 + z * (1 / 19) + z2 * (1 / 21 + z * (1 / 23))
        s[_TERM + j] *= -2 * trials[j] * (low + z4 * (middle + z4 * high))
    for j in range(BLOCK):
        s[_TERM + j] = exp(s[_TERM + j])
    for j in range(BLOCK):
        s[_LEFT + j] = uniform(key, j) - s[_TERM + j] if trials[j] * s[_CHANCE + j] < limit else -1.0
    for first in range(0, _LAST_TERM, 4):
        shares, is_waiting = (1 / (first + 1), 1 / (first + 2), 1 / (first + 3), 1 / (first + 4)), False
        for j in range(BLOCK):
            term, left, count, odds = s[_TERM + j], s[_LEFT + j], s[_COUNT + j], s[_ODDS + j]
            scale = (trials[j] + 1) * odds
            for step in range(4):
                count = count + 1 if left > 0 else count
                term *= scale * shares[step] - odds
                left -= term
            s[_TERM + j], s[_LEFT + j], s[_COUNT + j] = term, left, count
            is_waiting |= left > 0
        if not is_waiting:
            return


@inlined
def _stirling(inverse: float) -> float:
    """What Stirling's formula leaves of log(k!), from 1 / (k + 1)."""
    square = inverse * inverse
    return inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260)))


@borrowing
def _gathered(count: int, first: Floats, second: Floats, s: Floats) -> int:
    """Of the first `count` in the list of lanes, keep those with a negative try, and fetch their two values."""
    waiting = 0
    for j in range(count):
        s[np.uint64(_LANE + waiting)] = s[_LANE + j]
        waiting += s[_TRIED + j] < 0
    for j in range(waiting):
        lane = np.uint64(int(s[_LANE + j]))
        s[_FIRST_VALUE + j], s[_SECOND_VALUE + j] = first[lane], second[lane]
    return waiting


@inlined
def _scatter(count: int, s: Floats) -> None:
    for j in range(BLOCK if count == BLOCK else 0):
        s[_COUNT + j] = s[_TRIED + j]
    for j in range(count % BLOCK):
        s[np.uint64(_COUNT + int(s[_LANE + j]))] = s[_TRIED + j]


@borrowing
def _by_rejection(trials: Floats, limit: float, large: int, key: np.uint64, s: Floats) -> None:
    for j in range(BLOCK):
        s[_LANE + j], s[_FIRST_VALUE + j], s[_SECOND_VALUE + j] = j, trials[j], s[_CHANCE + j]
        s[_TRIED + j] = -1.0 if trials[j] * s[_CHANCE + j] >= limit else 0.0
    waiting, attempt = BLOCK if large == BLOCK else _gathered(BLOCK, trials, s[_CHANCE:], s), 0
    while waiting:
        own = hashed(key, BLOCK + attempt)
        for j in range(padded(waiting)):
            n, p, lane = s[_FIRST_VALUE + j], s[_SECOND_VALUE + j], int(s[_LANE + j])
            u, v = uniform(own, lane) - 0.5, uniform(own, BLOCK + lane)
            deviation, inverse = math.sqrt(n * p * (1 - p)), 1 / (0.5 - abs(u))
            b = 1.15 + 2.53 * deviation
            a = -0.0873 + 0.0248 * b + 0.01 * p
            s[_TRIED + j] = np.floor((2 * a * inverse + b) * u + n * p + 0.5)
            height = log_ratio(v * (2.83 * b + 5.1) * deviation, b * (a * inverse * inverse + b))
            # This takes most tries, and so the loop ends even for so many trials that the other test has no digits.
            s[_LEFT + j] = -math.inf if (abs(u) <= 0.43) & (v * b <= 0.92 * b - 4.2) else height
        for j in range(padded(waiting)):
            n, p, k = s[_FIRST_VALUE + j], s[_SECOND_VALUE + j], s[_TRIED + j]
            mode = np.floor((n + 1) * p)
            s[_LEFT + j] -= (
                (mode + 0.5) * log_ratio((mode + 1) * (1 - p), p * (n - mode + 1))
                + (n + 1) * log_ratio(n - mode + 1, n - k + 1)
                + (k + 0.5) * log_ratio(p * (n - k + 1), (1 - p) * (k + 1))
            )
        for j in range(padded(waiting)):
            n, k = s[_FIRST_VALUE + j], s[_TRIED + j]
            mode = np.floor((n + 1) * s[_SECOND_VALUE + j])
            at_mode, at_k = (mode + 1) * (n - mode + 1), (k + 1) * (n - k + 1)
            inverse = 1 / (at_mode * at_k)
            over_mode, over_k = at_k * inverse, at_mode * inverse
            rest = _stirling(over_mode * (mode + 1)) + _stirling(over_mode * (n - mode + 1))
            rest -= _stirling(over_k * (k + 1)) + _stirling(over_k * (n - k + 1))
            s[_TRIED + j] = k if (k >= 0) & (k <= n) & (s[_LEFT + j] <= rest) else -1.0
        _scatter(waiting, s)
        waiting, attempt = _gathered(waiting, trials, s[_CHANCE:], s), attempt + 1


@borrowing
def unit_gamma(variances: Floats, out: Floats, key: np.uint64, s: Floats) -> None:
    """With the mean 1."""
    waiting = attempt = 0
    for j in range(BLOCK):
        s[_LANE + j], s[_COUNT + j], s[_FIRST_VALUE + j] = j, 1.0, variances[j]
        s[_TRIED + j] = -1.0 if (variances[j] > 1e-12) & (variances[j] < 1e12) else 0.0
        waiting += s[_TRIED + j] < 0
    waiting = BLOCK if waiting == BLOCK else _gathered(BLOCK, variances, variances, s)
    while waiting:
        own = hashed(key, BLOCK + attempt)
        for j in range(padded(waiting)):
            lane = int(s[_LANE + j])
            radius = math.sqrt(-2 * log_ratio(uniform(own, lane), 1.0))
            s[_TERM + j] = radius * cos(2 * math.pi * uniform(own, BLOCK + lane))
        for j in range(padded(waiting)):
            variance, z, u = s[_FIRST_VALUE + j], s[_TERM + j], uniform(own, 2 * BLOCK + int(s[_LANE + j]))
            # One of a shape under 1 is one of that shape plus 1, times a uniform number to the power 1 / shape.
            d = 1 / variance + (2 / 3 if variance > 1 else -1 / 3)
            v = (1 + z / math.sqrt(9 * d)) ** 3
            is_taken = (v > 0) & (log_ratio(u, 1.0) < z * z / 2 + d * (1 - v + log_of_positive(v)))
            s[_TRIED + j] = d * v * variance if is_taken else -1.0
        _scatter(waiting, s)
        waiting, attempt = _gathered(waiting, variances, variances, s), attempt + 1
    for j in range(BLOCK):
        out[j] = s[_COUNT + j] * (exp(log_ratio(uniform(key, j), 1.0) * variances[j]) if variances[j] > 1 else 1.0)
