"""A system of differential equations, and its translation into source code over lanes.

Every value of every candidate lives in one flat array `w`, slot s of candidate j at w[s * LANES + j].
With constant offsets the compiler can prove that slots do not overlap, and vectorizes over j.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from models.arrays import Floats
from models.rates.smooth import Smooth
from models.rates.tree import TIME, Call, Constant, Name, Node, call
from models.solvers.lanes import LANES

_LARGEST_UNROLLED_POWER = 8
_FUNCTIONS = {"sqrt": "math.sqrt", "sin": "math.sin", "cos": "math.cos"}

HEADER = [
    "import math",
    "import numpy as np",
    "from models.solvers.lanes import exp, hermite, kernel, log, mean_step, padded, power, step",
]


@dataclass(frozen=True)
class Transfer:
    """A rate that leaves the states numbered `sources`, and enters those numbered `targets`."""

    rate: Node
    sources: tuple[int, ...]
    targets: tuple[int, ...]


@dataclass(frozen=True)
class System:
    columns: tuple[str, ...]
    states: tuple[str, ...]  # consecutive among the columns
    covariates: tuple[str, ...]
    transfers: tuple[Transfer, ...]
    courses: tuple[tuple[str, Node | Smooth], ...] = ()  # names that stand for functions of time

    @property
    def smooth(self) -> list[Smooth]:
        return [shape for _, shape in self.courses if isinstance(shape, Smooth)]

    @property
    def inputs(self) -> tuple[str, ...]:
        """The columns that a kernel takes."""
        return (*self.columns, *(name for shape in self.smooth for name in shape.slopes))

    def with_slopes(self, candidates: Floats) -> Floats:
        """Candidates as rows of `inputs`."""
        if not self.courses:
            return candidates
        bindings = dict(zip(self.columns, candidates.T, strict=True))
        return np.ascontiguousarray(np.hstack([candidates, *(shape.knots(bindings)[2].T for shape in self.smooth)]))

    def up_to(self, count: int) -> "System":
        """The system of the first `count` states, which must include all that the rates use."""
        transfers = (replace(t, targets=tuple(state for state in t.targets if state < count)) for t in self.transfers)
        return replace(self, states=self.states[:count], transfers=tuple(transfers))


class Pace(IntEnum):
    """How often an expression changes, and so where it is computed."""

    CANDIDATE = 0
    ROW = 1
    STEP = 2
    TIME = 3
    STATE = 4


def lane(slot: int) -> str:
    return f"w[{slot * LANES} + j]"


def over_lanes(statements: Sequence[str]) -> list[str]:
    return ["for j in range(lanes):", *indented(statements)] if statements else []


def indented(lines: Sequence[str]) -> list[str]:
    return ["    " + line for line in lines]


class Translation:
    """Source for a system's slopes, with all that changes slowly hoisted into slots of its own.

    Names in the source are ours: a user's names become slot numbers, and numbers are printed afresh.
    The kernel provides `t` and `h` (the step's start and length), and `z0`, `z1`, ... (covariates).
    """

    def __init__(self, system: System) -> None:
        self.system = system
        self.slots = len(system.inputs)
        self.first_state = system.columns.index(system.states[0])
        self.hoisted: dict[Pace, list[str]] = {Pace.CANDIDATE: [], Pace.ROW: [], Pace.STEP: []}
        self._places: dict[Node, str] = {Name(name): lane(slot) for slot, name in enumerate(system.columns)}
        self._places |= {Name(name): f"z{index}" for index, name in enumerate(system.covariates)}
        self._paces = {TIME: Pace.TIME} | dict.fromkeys(system.covariates, Pace.ROW)
        self._paces |= dict.fromkeys(system.states, Pace.STATE)
        self._courses = dict(system.courses)
        for name, shape in system.courses:
            self._paces[name] = Pace.TIME if isinstance(shape, Smooth) else self._pace(shape)
        self._readings: dict[tuple[Smooth, str], int] = {}

    def reserve(self, count: int) -> int:
        """The first of `count` fresh slots."""
        self.slots += count
        return self.slots - count

    def slopes(self, prefix: str, state: Sequence[str], time: str) -> list[str]:
        """Statements that leave the slope of state i, at `state` and `time`, in `{prefix}{i}`."""
        variables = {TIME: time, **dict(zip(self.system.states, state, strict=True))}
        lines = []
        terms: list[list[str]] = [[] for _ in state]
        for index, transfer in enumerate(self.system.transfers):
            lines.append(f"f{index} = {self._source(transfer.rate, variables)}")
            for target in transfer.targets:
                terms[target].insert(0, f"+ f{index}")
            for source in transfer.sources:
                terms[source].append(f"- f{index}")
        return lines + [f"{prefix}{index} = {' '.join(parts) or '0.0'}" for index, parts in enumerate(terms)]

    def load(self) -> list[str]:
        """Statements that spread `values` over the lanes, repeating the last candidate to fill a vector."""
        return [
            "lanes = padded(len(values))",
            f"w = np.empty({self.slots * LANES})",
            "for j in range(lanes):",
            f"    for column in range({len(self.system.inputs)}):",
            f"        w[column * {LANES} + j] = values[min(j, len(values) - 1), column]",
            *over_lanes(self.hoisted[Pace.CANDIDATE]),
        ]

    def before_step(self) -> list[str]:
        """Statements that prepare what the slopes need for the step from `t` to `t + h`."""
        lines = []
        for (shape, time), slot in self._readings.items():
            firsts = (self.system.inputs.index(names[0]) for names in (shape.days, shape.values, shape.slopes))
            lines.append(f"hermite(w, lanes, {time}, {len(shape.days)}, {', '.join(map(str, firsts))}, {slot})")
        return lines + over_lanes(self.hoisted[Pace.STEP])

    def over_rows(self, advance: Sequence[str]) -> list[str]:
        """The loop that records each row's outputs, and then runs `advance` to reach the next."""
        body = [
            "if row >= skipped:",
            "    for output in range(len(outputs)):",
            f"        offset = np.uint64(({self.first_state} + outputs[output]) * {LANES})",
            "        for j in range(lanes):",
            "            out[np.uint64(row - skipped), output, j] = w[offset + np.uint64(j)]",
            "if row == len(substeps):",
            "    break",
            *(f"z{index} = covariates[row, {index}]" for index in range(len(self.system.covariates))),
            *over_lanes(self.hoisted[Pace.ROW]),
            *advance,
        ]
        return ["skipped = len(times) - len(out)", "for row in range(len(times)):", *indented(body)]

    def _pace(self, node: Node) -> Pace:
        if isinstance(node, Call):
            pace = max(map(self._pace, node.arguments))
            return Pace.STEP if node.operation == "step" and pace == Pace.TIME else pace
        return self._paces.get(node.name, Pace.CANDIDATE) if isinstance(node, Name) else Pace.CANDIDATE

    def _source(self, node: Node, variables: Mapping[str, str], place: Pace = Pace.STATE) -> str:
        """The source of `node`, for a statement that runs at the pace `place`."""
        if isinstance(node, Constant):
            return f"({node.value!r})"
        if isinstance(node, Name):
            if shape := self._courses.get(node.name):
                if not isinstance(shape, Smooth):
                    return self._source(shape, variables, place)
                if (reading := (shape, variables[TIME])) not in self._readings:
                    self._readings[reading] = self.reserve(1)
                return lane(self._readings[reading])
            return variables.get(node.name) or self._places[node]
        pace = self._pace(node)
        if pace >= place or pace not in self.hoisted:
            return self._operation(node, pace, variables, place)
        if node not in self._places:
            source = self._operation(node, pace, variables, pace)
            self._places[node] = lane(self.reserve(1))
            self.hoisted[pace].append(f"{self._places[node]} = {source}")
        return self._places[node]

    def _operation(self, node: Call, pace: Pace, variables: Mapping[str, str], place: Pace) -> str:
        operation, arguments = node.operation, node.arguments
        if operation in ("sum", "product"):
            slower = [argument for argument in arguments if self._pace(argument) < pace]
            if len(slower) > 1:
                arguments = (call(operation, *slower), *(a for a in arguments if self._pace(a) == pace))
        if operation == "step" and self._pace(arguments[0]) == Pace.TIME:
            # The step's mean, so that the loss is continuous in the day of a change.
            before, after = (self._source(arguments[0], {TIME: time}, Pace.TIME) for time in ("t", "(t + h)"))
            return f"mean_step({before}, {after})"
        sources = [self._source(argument, variables, place) for argument in arguments]
        match operation, arguments:
            case "sum", _:
                return f"({' + '.join(sources)})"
            case "product", _:
                return f"({' * '.join(sources)})"
            case "negative", _:
                return f"(-{sources[0]})"
            case "inverse", _:
                return f"(1.0 / {sources[0]})"
            case "power", (_, Constant(exponent)) if exponent in range(_LARGEST_UNROLLED_POWER + 1):
                return f"({sources[0]} ** {int(exponent)})"
        return f"{_FUNCTIONS.get(operation, operation)}({', '.join(sources)})"
