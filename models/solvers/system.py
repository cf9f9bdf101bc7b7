"""A system of differential equations."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epifit.models.arrays import Floats, Ints
from epifit.models.formulas.polyline import Polyline
from epifit.models.formulas.smooth import Smooth
from epifit.models.formulas.tree import Node


@dataclass(frozen=True)
class Transfer:
    """A rate that leaves the states numbered `sources`, and enters those numbered `targets`."""

    rate: Node
    sources: tuple[int, ...]
    targets: tuple[int, ...]


@dataclass(frozen=True)
class Mixture:
    """A name that stands, in each group, for a weighted sum of `source` over all groups."""

    name: str
    source: Node
    matrix: int = 0  # the number of the weights


@dataclass(frozen=True)
class System:
    columns: tuple[str, ...]
    states: tuple[str, ...]  # consecutive among the columns
    covariates: tuple[str, ...]
    transfers: tuple[Transfer, ...]
    varying: tuple[tuple[str, Node | Smooth | Polyline], ...] = ()  # names that stand for functions of time
    readouts: tuple[Node, ...] = ()  # outputs that follow from the states, and are numbered after them
    mixtures: tuple[Mixture, ...] = ()  # where this is one group of several

    def slots_of(self, outputs: Ints) -> Ints:
        """Where a kernel has each. Readouts follow its inputs."""
        first_state, count = self.inputs.index(self.states[0]), len(self.states)
        return np.where(outputs < count, first_state + outputs, len(self.inputs) + outputs - count)

    @property
    def has_curves(self) -> bool:
        """Without any, a kernel takes candidates as they are."""
        return bool(self.smooth or self.polylines)

    @property
    def smooth(self) -> list[Smooth]:
        return [shape for _, shape in self.varying if isinstance(shape, Smooth)]

    @cached_property
    def polylines(self) -> dict[str, Polyline]:
        return {name: shape for name, shape in self.varying if isinstance(shape, Polyline)}

    @cached_property
    def _plain_columns(self) -> list[int]:
        on_lines = {name for shape in self.polylines.values() for name in shape.values}
        return [column for column, name in enumerate(self.columns) if name not in on_lines]

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        """The first columns that a kernel takes. Any polylines' knots and values follow them."""
        slopes = (name for shape in self.smooth for name in shape.slopes)
        headers = (f"{name}{part}" for name in self.polylines for part in ("@", "#"))
        return (*(self.columns[column] for column in self._plain_columns), *slopes, *headers)

    @property
    def table_width(self) -> int:
        return len(self.inputs) + sum(2 * len(shape.knots) for shape in self.polylines.values())

    def kernel_table(self, candidates: Floats) -> Floats:
        """Candidates as a kernel takes them."""
        if not self.has_curves:
            return candidates
        parts = [candidates[:, self._plain_columns]]
        if self.smooth:
            bindings = dict(zip(self.columns, candidates.T, strict=True))
            parts += [shape.on_knots(bindings)[2].T for shape in self.smooth]
        if self.polylines:
            template, places, columns = self._line_layout
            parts.append(np.tile(template, (len(candidates), 1)))
            parts[-1][:, places] = candidates[:, columns]
        return np.ascontiguousarray(np.hstack(parts))

    @cached_property
    def _line_layout(self) -> tuple[Floats, Ints, Ints]:
        """The headers and all that follows them, where the values go in that, and their columns in a candidate."""
        headers, tail, columns = list[float](), list[float](), list[int]()
        for shape in self.polylines.values():
            headers += [len(self.inputs) + len(tail), len(shape.knots)]
            tail += [*shape.knots, *[np.nan] * len(shape.knots)]
            columns += map(self.columns.index, shape.values)
        template = np.array(headers + tail, dtype=np.float64)
        return template, np.flatnonzero(np.isnan(template)), np.array(columns)

    def up_to(self, count: int) -> "System":
        """The system of the first `count` states, which must include all that its formulas use."""
        if count == len(self.states):
            return self
        transfers = (replace(t, targets=tuple(state for state in t.targets if state < count)) for t in self.transfers)
        return replace(self, states=self.states[:count], transfers=tuple(transfers))
