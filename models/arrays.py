"""The array types in use, and small functions of arrays that any layer may need."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


def column_sums(table: Floats) -> Floats:
    """As `sum` along the first axis, but for the order of adding, on whose last digits a seeded search depends."""
    sums: Floats = np.add.reduceat(table, [0])[0]
    return sums


def with_nulls(column: Floats) -> list[float | None]:
    values: list[float | None] = column.tolist()
    for index in np.flatnonzero(np.isnan(column)).tolist():
        values[index] = None
    return values


def root_of(covariance: Floats) -> Floats:
    """L, such that L L' is it."""
    variances, axes = np.linalg.eigh(np.atleast_2d(covariance))
    root: Floats = axes * np.sqrt(np.maximum(variances, 0))
    return root


def rounded(values: Floats, digits: int) -> Floats:
    """To so many significant digits, but never beyond whole numbers."""
    scales = 10 ** np.clip(digits - 1 - np.floor(np.log10(np.abs(values) + 1e-300)), 0, 22)
    return np.asarray(np.round(values * scales) / scales)


def sorted_quantiles(table: Floats, levels: Sequence[float]) -> Floats:
    """[level, ...] along the last axis. Sorting once is several times quicker than `np.quantile`."""
    ordered, places = np.sort(table), np.array(levels) * (table.shape[-1] - 1)
    below, above = ordered[..., np.floor(places).astype(int)], ordered[..., np.ceil(places).astype(int)]
    return np.moveaxis(np.minimum(below + (above - below) * (places % 1), above), -1, 0)


def log_sums(logs: Floats, axis: int = 0) -> Floats:
    """The logarithm of the sum of their exponentials."""
    highest = logs.max(axis=axis, keepdims=True)
    return np.asarray(highest.squeeze(axis) + np.log(np.exp(logs - highest).sum(axis=axis)))
