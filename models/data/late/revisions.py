"""How a series' last rows will be revised, going by how its earlier rows were.

A row of age a, in rows from the last, still lacks the share left(a) = (1 + a / s)^-1.5 of its whole revision. For weeks
and months s is 0.75, and for days it is fitted. So each earlier row shows a whole revision of

    r = log(value now / first value) / (1 - left(a))

The revision to come is the mean of those, with weights that fade with age, and that are small for small counts. It is
drawn towards that of all the regions posted, or towards none. Their scatter gives its error. The rule is epifit's own.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from epifit.models.arrays import Floats, Ints
from epifit.models.data.cleaning.settings import changes_total
from epifit.models.data.periods import WEEK
from epifit.models.data.series import series_named
from epifit.models.data.table import Data, Late
from epifit.models.notices import Notice

_PACES, _WEEKLY_MEMORY = (0.75, 1.5, 3.0, 6.0), 0.78
_LARGEST, _LEAST_LEFT, _FEW = 0.7, 0.06, 20
# All the regions together count as so many of a region's own rows, for the mean and for the variance.
_SHARED_ROWS = 3.0, 2.0
_SCORES = ndtri((np.arange(256) + 0.5) / 256)


class Usual(NamedTuple):
    """The whole revision of a log, over several regions."""

    mean: float
    variance: float


@dataclass(frozen=True)
class Revisions:
    """Of the reported rows of one series."""

    rows: Ints
    values: Floats  # for a running total, its rises
    unit: float
    left: Floats
    sizes: Floats
    weights: Floats

    def mean(self, shared: float, rows: float) -> float:
        return float(self.weights @ self.sizes + rows * shared) / float(self.weights.sum() + rows)

    def squares(self, shared: float) -> float:
        return float(self.weights @ (self.sizes - self.mean(shared, _SHARED_ROWS[0])) ** 2)


def revisions_of(data: Data, name: str, first: Floats) -> Revisions | None:
    """None if no earlier row has both values."""
    rows = np.flatnonzero(~np.isnan(data.series[name]))
    values, added = data.series[name][rows], (data.series[name] - first)[rows]
    if series_named(name).is_cumulative:
        rows, values, added = rows[1:], np.diff(values), added[1:]
    # Such a first value is more likely a mark for "not known".
    added = np.where((added >= values) & (values > _FEW * data.unit_of(name)), np.nan, added)
    if np.isnan(added).all():
        return None
    values, unit = np.maximum(values, 0), data.unit_of(name)
    logs = np.log((values + unit) / (np.maximum(values - added, 0) + unit)).clip(-_LARGEST, _LARGEST)
    # A last row that differs from its first value has been revised once already.
    ages = np.round((data.times[rows[-1]] - data.times[rows]) / data.spacing) + (abs(added[-1]) > 0)
    weeks = min(data.spacing * data.clock.days_a_unit / WEEK, 1)
    weights = np.where(np.isnan(logs) | (ages < 1), 0, _WEEKLY_MEMORY ** (ages * weeks) * values / (values + 10 * unit))
    if not weights.any():
        return None
    logs = np.nan_to_num(logs)

    def misfit(left: Floats) -> float:
        done = 1 - left
        return float(weights @ (logs - done * (weights @ (logs * done)) / (weights @ done**2 + 1e-9)) ** 2)

    left = min(((1 + ages / pace) ** -1.5 for pace in _PACES[: None if weeks < 0.9 else 1]), key=misfit)
    return Revisions(rows, values, unit, left, logs / np.maximum(1 - left, 0.2), weights)


def usual_of(every: Sequence[Revisions]) -> Usual:
    weight = sum(float(each.weights.sum()) for each in every) + 1
    mean = sum(float(each.weights @ each.sizes) for each in every) / weight
    return Usual(mean, sum(each.squares(mean) for each in every) / weight)


def with_revisions(data: Data, found: Mapping[str, Revisions], shared: Mapping[str, Usual]) -> Data:
    for name, own in found.items():
        usual = shared.get(name) or usual_of([own])
        variance = (own.squares(usual.mean) + _SHARED_ROWS[1] * usual.variance) / (own.weights.sum() + _SHARED_ROWS[1])
        data = _revised(data, name, own, own.mean(usual.mean, _SHARED_ROWS[0]), np.sqrt(variance))
    return data


def _revised(data: Data, name: str, own: Revisions, mean: float, deviation: float) -> Data:
    recent = own.left >= _LEAST_LEFT
    rows, values, left = own.rows[recent], own.values[recent], own.left[recent]
    change = np.zeros(len(data.times))
    change[rows] = np.round(values * np.expm1(mean * left) / own.unit) * own.unit
    errors = (values + change[rows]) * np.expm1(deviation * _SCORES[:, None] * left)
    series = data.series[name] + (change.cumsum() if series_named(name).is_cumulative else change)
    notices = data.notices
    if change.any():
        total = float(change.sum()) if series_named(name).is_count else None
        message = (
            f"The first reports of {name} have lately been revised by {np.expm1(mean):+.0%}, so its last rows were "
            f"corrected by what is still to come.{changes_total(total)}"
        )
        dates = data.clock.labels(data.times[change != 0])
        notices += (
            Notice(
                code="incomplete_corrected", severity="note", subject=name, message=message, dates=dates, change=total
            ),
        )
    late = {**data.late, name: Late(data.times[rows], errors)}
    return replace(data, series={**data.series, name: series}, late=late, notices=notices)
