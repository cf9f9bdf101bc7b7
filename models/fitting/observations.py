"""Which reported values are scored, and against what."""

from dataclasses import dataclass

import numpy as np

from models.arrays import Flags, Floats, Ints
from models.data import Data
from models.model import NEW, TOTAL

LEVEL = -1


@dataclass(frozen=True)
class Observations:
    """One series' points: `values` against the model at `rows`, less the model at `since` unless LEVEL."""

    name: str
    rows: Ints
    since: Ints
    values: Floats

    def where(self, kept: Flags) -> "Observations":
        return Observations(self.name, self.rows[kept], self.since[kept], self.values[kept])

    def expected(self, path: Floats) -> Floats:
        """What a model expects at these points, from its state's path [..., row]."""
        return path[..., self.rows] - np.where(self.since == LEVEL, 0, path[..., self.since])


def observe(data: Data, name: str, as_increments: bool) -> Observations:
    values = data.series[name]
    rows = np.flatnonzero(~np.isnan(values))
    if name.startswith(NEW):
        rows = rows[rows > 0]
        return Observations(name, rows, rows - 1, values[rows])
    if as_increments and name.startswith(TOTAL):
        return Observations(name, rows[1:], rows[:-1], np.diff(values[rows]))
    return Observations(name, rows, np.full_like(rows, LEVEL), values[rows])
