"""The unit cube in which optimizers work, and its map to a model's values."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from typing import Literal

import numpy as np

from epifit.models.arrays import Floats, Ints
from epifit.models.density.decoding import Decoding, decode
from epifit.models.formulas import stack_machine
from epifit.models.kernels.calling import address_of

Group = Literal["parameters", "initial", "dispersion"]

# Bounds this many times apart are searched on a log scale.
_LOG_SPAN, _VAGUE_SPAN = 20, 1e6
# From zero, the scale is logarithmic down to this share of the upper bound, and even below it.
_SMALLEST_SHARE = 1e-3


@dataclass(frozen=True)
class Quantity:
    """One value of a candidate: fixed where `low` equals `high`, and fitted otherwise."""

    group: Group
    name: str
    low: float
    high: float
    even: bool = False  # searched on an even scale, whatever its bounds
    whole: bool = False

    @property
    def fixed(self) -> bool:
        return self.low == self.high

    @property
    def log_offset(self) -> float | None:
        """The c with which log(value + c) is searched evenly, or None where the value itself is."""
        if self.even or self.whole or self.low < 0 or self.high < _LOG_SPAN * self.low:
            return None
        if self.low > self.high * 1e-24:
            return 0.0
        # One person matters, however high the bound.
        return min(self.high * _SMALLEST_SHARE, 1.0)


@dataclass(frozen=True)
class Rules:
    """How a candidate is completed, in this order."""

    ascending: Sequence[list[int]] = ()  # each group of columns is sorted, so that every point is a candidate
    formulas: Floats = field(default_factory=lambda: np.empty((0, 2)))
    people: Sequence[list[int]] = ()  # each as in `Decoding`
    width: int | None = None  # of the columns that dynamics take, where others follow before the dispersions


class Space:
    """Candidates are rows of `quantities`, completed by its `rules`."""

    def __init__(self, quantities: Sequence[Quantity], rules: Rules | None = None) -> None:
        self.quantities, self.rules = tuple(quantities), (rules := rules or Rules())
        self.free = tuple(quantity for quantity in quantities if not quantity.fixed)
        self.free_columns = np.flatnonzero([not quantity.fixed for quantity in quantities])
        offsets = [quantity.log_offset for quantity in self.free]
        self._logarithmic = np.flatnonzero([offset is not None for offset in offsets])
        self._offsets = np.array([offset for offset in offsets if offset is not None])
        self.low = np.array([quantity.low for quantity in self.free])
        self.high = np.array([quantity.high for quantity in self.free])
        # Each whole number gets an equal stretch of its axis.
        margins = np.array([quantity.whole / 2 for quantity in self.free])
        self._origin = self._scaled(self.low) - margins
        self._width = self._scaled(self.high) + margins - self._origin
        self.log_widths = np.where([offset is not None for offset in offsets], self._width, 0)
        shifts = [np.nan if offset is None else offset for offset in offsets]
        groups = ([column for column in group if not quantities[column].fixed] for group in rules.ascending)
        self.decoding = Decoding(
            np.array([self._origin, self._width, shifts, self.low, self.high, margins]),
            self.free_columns,
            np.array([quantity.low for quantity in quantities], dtype=np.float64),
            np.array([pair for group in groups for pair in combinations(group, 2)], dtype=np.int64).reshape(-1, 2),
            rules.formulas,
            address_of(stack_machine.run, stack_machine.RUN) if len(rules.formulas) else 0,
            np.array(rules.people or np.empty((0, 2)), dtype=np.int64),
        )
        self._plain = self.decoding._replace(swaps=self.decoding.swaps[:0], machine=0, people=self.decoding.people[:0])

    @property
    def dimensions(self) -> int:
        return len(self.free)

    @cached_property
    def model_dimensions(self) -> int:
        """The axes of parameters and initial states. Those of dispersions come after them."""
        return sum(quantity.group != "dispersion" for quantity in self.free)

    @property
    def model_names(self) -> list[str]:
        return [quantity.name for quantity in self.free[: self.model_dimensions]]

    def model_values(self, points: Floats) -> Floats:
        """The candidates at these points without their dispersions, as dynamics take them."""
        width = self.rules.width or len(self.quantities) - self.dimensions + self.model_dimensions
        return np.ascontiguousarray(self.candidates(points)[:, :width])

    def dispersions(self, point: Floats) -> dict[str, float]:
        """By series."""
        pairs = zip(self.free, self.free_values(point[None])[0].tolist(), strict=True)
        return {quantity.name: value for quantity, value in pairs if quantity.group == "dispersion"}

    def free_values(self, points: Floats) -> Floats:
        """The fitted quantities alone: the inverse of `points`."""
        return self.values(points)[:, self.free_columns]

    def values(self, points: Floats) -> Floats:
        """Every quantity at these points of the cube, before the rules complete them."""
        return _decoded(self._plain, points)

    def candidates(self, points: Floats) -> Floats:
        """The candidates at these points of the cube. Those with too many people are NaN."""
        return _decoded(self.decoding, points)

    def holding(self, axes: Ints, point: Floats) -> "Space":
        """The space of the other axes, with these fixed where the point has them."""
        quantities, values = list(self.quantities), self.values(point[None])[0].tolist()
        for column in self.free_columns[axes].tolist():
            quantities[column] = replace(quantities[column], low=values[column], high=values[column])
        return Space(quantities, self.rules)

    def points(self, free_values: Floats) -> Floats:
        """Where these values of the free quantities lie in the cube."""
        points: Floats = (self._scaled(free_values) - self._origin) / self._width
        return points

    def ordered(self, points: Floats) -> Floats:
        """Points for the same candidates, at which nothing needs sorting."""
        if not len(self.decoding.swaps):
            return points
        return np.clip(self.points(self.candidates(points)[:, self.free_columns]), 0, 1)

    def evenly(self, shares: Floats) -> Floats:
        """The points whose values lie these shares of the way between their bounds."""
        return np.clip(self.points(self.low + shares * (self.high - self.low)), 0, 1)

    def likely(self, shares: Floats) -> Floats:
        """As `evenly`. But bounds of many orders of magnitude were not meant so, and get the middle half of those."""
        is_vague = (self.low > 0) & (self.high >= _VAGUE_SPAN * self.low) & (self.log_widths > 0)
        return np.where(is_vague, 0.25 + shares / 2, self.evenly(shares))

    def _scaled(self, values: Floats) -> Floats:
        scaled = values.astype(np.float64)
        scaled[..., self._logarithmic] = np.log(scaled[..., self._logarithmic] + self._offsets)
        return scaled


def _decoded(decoding: Decoding, points: Floats) -> Floats:
    values = np.empty((len(points), len(decoding.template)))
    decode(decoding, np.ascontiguousarray(points), values)
    return values
