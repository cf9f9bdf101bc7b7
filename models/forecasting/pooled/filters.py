"""Running summaries along the last axis. Each value depends only on its own period and those before."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from epifit.models.arrays import Floats
from epifit.models.kernels.compiling import kernel


def earlier(values: NDArray[Any], periods: int = 1) -> NDArray[Any]:
    """The first value stands in for those before it."""
    return values[..., np.maximum(np.arange(values.shape[-1]) - periods, 0)]


def fading_sum(values: NDArray[Any], memory: float) -> Floats:
    """s(t) = values(t) + memory s(t - 1)"""
    sums = np.array(values, dtype=np.float64, order="C")
    _fade(sums.reshape(-1, sums.shape[-1]), memory)
    return sums


def fading_mean(values: NDArray[Any], weights: NDArray[Any], memory: float) -> Floats:
    return fading_sum(values * weights, memory) / (fading_sum(weights, memory) + 1e-300)


def running_max(values: Floats, periods: int) -> Floats:
    span = 1
    while span < periods:
        step = min(span, periods - span)
        values, span = np.maximum(values, earlier(values, step)), span + step
    return values


def running_sum(values: NDArray[Any], periods: int) -> Floats:
    sums: Floats = np.cumsum(values, axis=-1, dtype=np.float64)
    sums[..., periods:] -= sums[..., :-periods].copy()
    return sums


@kernel
def _fade(rows: Floats, memory: float) -> None:
    for row in range(rows.shape[0]):
        for period in range(1, rows.shape[1]):
            rows[row, period] += memory * rows[row, period - 1]
