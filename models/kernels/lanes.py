"""The lane layout that every kernel shares: many candidates side by side, one to a SIMD lane."""

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.kernels.compiling import inlined

LANES = 64
# The lanes of one vector.
WIDTH = 8


def empty_block(rows: int, outputs: int, lanes: int = LANES) -> Floats:
    """[row, output, lane], starting on a cache line so that no vector straddles two."""
    size = rows * outputs * lanes
    padded_array = np.empty(size + 8)
    start = -padded_array.ctypes.data % 64 // 8
    return padded_array[start : start + size].reshape(rows, outputs, lanes)


@inlined
def aligned(room: Floats) -> int:
    """The first place in an array that starts a cache line."""
    return -room.ctypes.data % 64 // 8


@inlined
def padded(count: int) -> int:
    """`count` rounded up to whole vectors, so that no candidate runs in a loop's scalar remainder."""
    return (count + 7) & ~7
