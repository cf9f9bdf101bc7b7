"""Functions that vectorize.

numba's own `exp`, `log`, `sin` and `cos` are scalar library calls, and one of them in a loop over lanes stops the whole
loop from vectorizing. These are plain arithmetic, good to a few units in the last place.

Each takes a whole number n out of its argument, and sums a series on the small remainder:

    exp(x) = 2^n Σ_(k=0..12) r^k / k!                     x = n log(2) + r, with |r| <= log(2) / 2
    log(x) = n log(2) + 2 Σ_(k=0..9) s^(2k+1) / (2k+1)    x = 2^n m, with 1/√2 <= m < √2 and s = (m - 1) / (m + 1)
    sin(x) = (-1)^n Σ_(k=0..9) (-1)^k r^(2k+1) / (2k+1)!  x = n π + r, with |r| <= π / 2

The cosine is sin(x + π / 2). To find r, log(2) and π are each held in two parts, so that the subtraction keeps its
digits. A very large argument of the sine still loses some.

Source: the reductions for exp and log are those described in Sun Microsystems' `e_exp.c` and `e_log.c`, as kept in
OpenLibm. Those use fitted approximations on the remainder, where these use Taylor series.
"""

import math
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from epifit.models.arrays import Floats
from epifit.models.kernels.compiling import inlined
from epifit.models.kernels.lanes import LANES


def _reinterpretation(source: Any, target: Any) -> Any:
    def define(typing_context: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    return intrinsic(define)


_bits = _reinterpretation(numba.float64, numba.uint64)
_from_bits = _reinterpretation(numba.uint64, numba.float64)

_LN2_HIGH = float(np.float32(math.log(2)))
_LN2_LOW = -1.904654299957768e-09
# Adding this rounds to a whole number, and leaves that number in the low bits.
_ROUNDER = 1.5 * 2.0**52
_ROOT_HALF_BITS = np.float64(math.sqrt(0.5)).view(np.uint64)
_ONE_BITS = np.float64(1.0).view(np.uint64)
_TWO_TO_52_BITS = np.float64(2.0**52).view(np.uint64)
_MANTISSA = np.uint64(2**52 - 1)
_EXPONENT_SHIFT = np.uint64(52)
_SIGN_SHIFT = np.uint64(63)
_HALF_A_DOUBLING = np.uint64(2**51)
_PI_HIGH = float(np.float32(math.pi))
_PI_LOW = -8.742278000372485e-08
_SINE_SERIES = tuple((-1) ** n / math.factorial(2 * n + 1) for n in reversed(range(10)))


@inlined
def lesser(a: float, b: float) -> float:
    return b if b < a else a


@inlined
def greater(a: float, b: float) -> float:
    return b if b > a else a


@inlined
def clamped(x: float) -> float:
    return lesser(greater(x, 0.0), 1.0)


@inlined
def exp(x: float) -> float:
    """Saturates at exp(±708), so that `1 / (1 + exp(x))` is well behaved for any x."""
    x = lesser(greater(x, -708.0), 708.0)
    shifted = x * (1 / math.log(2)) + _ROUNDER
    twos = shifted - _ROUNDER
    r = x - twos * _LN2_HIGH - twos * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = 1 + r + r2 * (1 / 2 + r * (1 / 6))
    middle = 1 / 24 + r * (1 / 120) + r2 * (1 / 720 + r * (1 / 5040))
    high = 1 / 40320 + r * (1 / 362880) + r2 * (1 / 3628800 + r * (1 / 39916800)) + r4 * (1 / 479001600)
    scale: float = _from_bits((_bits(shifted) << _EXPONENT_SHIFT) + _ONE_BITS)
    return (low + r4 * (middle + r4 * high)) * scale


@inlined
def log_of_positive(x: float) -> float:
    """For normal positive numbers only; anything else gives a finite number without meaning."""
    bits = _bits(x) + (_ONE_BITS - _ROOT_HALF_BITS)
    twos: float = _from_bits((bits >> _EXPONENT_SHIFT) | _TWO_TO_52_BITS) - (2.0**52 + 1023)
    mantissa: float = _from_bits((bits & _MANTISSA) + _ROOT_HALF_BITS)
    s = (mantissa - 1) / (mantissa + 1)
    z = s * s
    z2 = z * z
    z4 = z2 * z2
    low = 2 / 3 + z * (2 / 5) + z2 * (2 / 7 + z * (2 / 9))
    high = 2 / 11 + z * (2 / 13) + z2 * (2 / 15 + z * (2 / 17)) + z4 * (2 / 19)
    return twos * math.log(2) + (2 * s + s * z * (low + z4 * high))


@inlined
def log_ratio(above: float, below: float) -> float:
    """log(above / below) with one division, to twelve digits even near 1. For normal positive numbers only."""
    shifted = _bits(above) - _bits(below) + _HALF_A_DOUBLING + _ONE_BITS
    scaled: float = _from_bits(_bits(below) + (shifted & ~_MANTISSA) - _ONE_BITS)
    twos: float = _from_bits((shifted >> _EXPONENT_SHIFT) | _TWO_TO_52_BITS) - (2.0**52 + 1023)
    return twos * math.log(2) + twice_artanh((above - scaled) / (above + scaled))


@inlined
def chance_within(x: float) -> float:
    """1 - exp(-x), for x from 0 up, likewise."""
    return x * (1 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24)))) if x < 1e-3 else 1 - exp(-x)


@inlined
def share_of_bits(bits: np.uint64) -> float:
    """A number strictly between 0 and 1, from the upper 52 bits."""
    share: float = _from_bits((bits >> np.uint64(12)) | _ONE_BITS) - (1 - 2.0**-53)
    return share


@inlined
def split_ratio(larger: float, smaller: float) -> tuple[float, float]:
    """n and s, such that log(larger / smaller) = n log(2) + 2 artanh(s). For normal positive numbers only."""
    doublings = (_bits(larger) - _bits(smaller) + _HALF_A_DOUBLING) & ~_MANTISSA
    scaled: float = _from_bits(_bits(smaller) + doublings)
    twos: float = _from_bits((doublings >> _EXPONENT_SHIFT) | _TWO_TO_52_BITS) - 2.0**52
    return twos, (larger - scaled) / (larger + scaled)


@inlined
def twice_artanh(s: float) -> float:
    """To twelve digits for |s| <= 0.2, by interpolation at Chebyshev points."""
    z = s * s
    z2 = z * z
    high = 0.39999995751617423 + z * 0.28572272609246946 + z2 * (0.22163791582813905 + z * 0.19816429019349677)
    return s * (2 + z * 0.6666666667007793 + z2 * high)


@inlined
def log(x: float) -> float:
    regular = log_of_positive(x)
    irregular = -math.inf if x == 0 else (x if x > 0 else math.nan)
    return regular if (x > 0) & (x < math.inf) else irregular


@inlined
def power(base: float, exponent: float) -> float:
    """A base below zero counts as zero: a solver's stage may overshoot an emptying compartment."""
    regular = exp(exponent * log_of_positive(base))
    at_zero = 0.0 if exponent > 0 else (1.0 if exponent == 0 else math.inf)
    return at_zero if base <= 0 else (regular if base < math.inf else base)


@inlined
def _sine(x: float, half_turns: float) -> float:
    """sin(x + half_turns * π)."""
    shifted = x * (1 / math.pi) + half_turns + _ROUNDER
    turned = shifted - _ROUNDER - half_turns
    r = x - turned * _PI_HIGH - turned * _PI_LOW
    z, series = r * r, 0.0
    for coefficient in _SINE_SERIES:
        series = series * z + coefficient
    return lesser(greater(_from_bits(_bits(r * series) ^ (_bits(shifted) << _SIGN_SHIFT)), -1.0), 1.0)


@inlined
def sin(x: float) -> float:
    return _sine(x, 0.0)


@inlined
def cos(x: float) -> float:
    return _sine(x, 0.5)


@inlined
def step(x: float) -> float:
    return 1.0 if x >= 0 else 0.0


@inlined
def blend(share: float, then: float, otherwise: float) -> float:
    """`if`. The value that is not chosen may be NaN."""
    both = share * then + (1 - share) * otherwise
    return then if share >= 1 else (otherwise if share <= 0 else both)


@inlined
def mean_step(before: float, after: float) -> float:
    """The mean of `step(x)` while x moves evenly from `before` to `after`."""
    share = greater(before, after) / abs(after - before)
    return 1.0 if lesser(before, after) >= 0 else greater(share, 0.0)


@inlined
def hermite(w: Floats, lanes: int, time: float, count: int, knots: int, values: int, slopes: int, target: int) -> None:
    """Fill the slot `target` with a cubic curve at `time`. Its `count` knots start at the other three slots."""
    piece = 0
    while piece < count - 2 and w[(knots + piece + 1) * LANES] < time:
        piece += 1
    begin = w[(knots + piece) * LANES]
    width = w[(knots + piece + 1) * LANES] - begin
    u = clamped((time - begin) / width)
    risen, cubic = u * u * (3 - 2 * u), width * u * (1 - u)
    value, slope, out = w[(values + piece) * LANES :], w[(slopes + piece) * LANES :], w[target * LANES :]
    for j in range(lanes):
        out[j] = value[j] + risen * (value[LANES + j] - value[j]) + cubic * ((1 - u) * slope[j] - u * slope[LANES + j])


@inlined
def polyline(w: Floats, lanes: int, time: float, table: Floats, header: int, target: int) -> None:
    """Fill the slot `target` with a line's value at `time`.

    The columns `header` and the next of table[candidate, column] say where its knots start, and how many there are.
    Its values follow the knots.
    """
    first, count = int(table[0, header]), int(table[0, header + 1])
    low, high = first, first + count - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if table[0, middle] <= time else (low, middle)
    u, out = clamped((time - table[0, low]) / (table[0, high] - table[0, low])), w[target * LANES :]
    for j in range(lanes):
        own = min(j, len(table) - 1)
        out[j] = table[own, low + count] + u * (table[own, high + count] - table[own, low + count])
