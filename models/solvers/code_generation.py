"""A system of differential equations as source code over lanes.

Every value of every candidate lives in one flat array `w`, slot s of candidate j at w[s * LANES + j].
With constant offsets the compiler can prove that slots do not overlap, and vectorizes over j.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

from epifit.models.formulas.polyline import Polyline
from epifit.models.formulas.smooth import Smooth
from epifit.models.formulas.tree import TIME, Call, Constant, Name, Node, call, operands
from epifit.models.kernels.lanes import LANES
from epifit.models.solvers.grid import MOST_RECURRING
from epifit.models.solvers.system import System

_LARGEST_UNROLLED_POWER = 8
_FORWARDS, _BACKWARDS = Name(TIME), call("negative", Name(TIME))

HEADER = [
    "import math",
    "from math import sqrt",
    "import numpy as np",
    "from epifit.models.kernels.arithmetic import blend, clamped, cos, exp, hermite, log, mean_step, polyline",
    "from epifit.models.kernels.arithmetic import power, sin, step",
    "from epifit.models.kernels.compiling import kernel",
    "from epifit.models.kernels.lanes import padded",
]
# Every kernel's first arguments: the candidates, `Grid.arrays`, and the slots to record.
ARGUMENTS = "values, times, substeps, covariates, recurring, outputs"
ARGUMENT_TYPES = "f8[:, ::1], f8[::1], i8[::1], f8[:, ::1], i8[::1], i8[::1]"
# Of one that other kernels can call. The two tables hold whatever else it needs, such as a contact matrix.
BARE_ARGUMENTS = f"{ARGUMENTS}, reals, wholes, out"
BARE_SIGNATURE = f"void({ARGUMENT_TYPES}, f8[::1], i8[::1], f8[:, :, ::1])"
_ON_THE_ROW = "times[row]"


class Pace(IntEnum):
    """How often an expression changes, and so where it is computed."""

    CANDIDATE = 0
    ROW = 1
    STEP = 2
    TIME = 3
    STATE = 4


class Part(NamedTuple):
    """A derivative is a sum of these: a slowly changing coefficient, by its number, times a term."""

    term: int
    sign: str
    coefficient: int


def lane(slot: int) -> str:
    return f"w[{slot * LANES} + j]"


def over_lanes(statements: Sequence[str]) -> list[str]:
    return ["for j in range(lanes):", *indented(statements)] if statements else []


def indented(lines: Sequence[str]) -> list[str]:
    return ["    " + line for line in lines]


def operation_source(operation: str, arguments: Sequence[Node], sources: Sequence[str]) -> str:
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
    return f"{'blend' if operation == 'if' else operation}({', '.join(sources)})"


class CodeGenerator:
    """Source for a system's derivatives, with all that changes slowly hoisted into slots of its own.

    Names in the source are ours: a user's names become slot numbers, and numbers are printed afresh.
    The kernel provides `t` and `h` (the step's start and length), and `z0`, `z1`, ... (covariates).
    """

    def __init__(self, system: System, in_groups: bool = False) -> None:
        self.system = system
        self.slots = len(system.inputs) + len(system.readouts)
        self.first_state = system.inputs.index(system.states[0])
        self._hoisted: dict[Pace, dict[str, str]] = {Pace.CANDIDATE: {}, Pace.ROW: {}, Pace.STEP: {}}
        self._places: dict[Node, str] = {Name(name): lane(slot) for slot, name in enumerate(system.inputs)}
        self._places |= {Name(name): f"z{index}" for index, name in enumerate(system.covariates)}
        # Each group has its own covariates, and so they lie in lanes.
        self.grouped = {name: self.reserve(1) for name in system.covariates if in_groups}
        self.grouped |= {mixture.name: self.reserve(1) for mixture in system.mixtures}
        self._places |= {Name(name): lane(slot) for name, slot in self.grouped.items()}
        self._paces = {TIME: Pace.TIME} | dict.fromkeys(system.covariates, Pace.ROW)
        self._paces |= dict.fromkeys([*system.states, *(mixture.name for mixture in system.mixtures)], Pace.STATE)
        self._varying = dict(system.varying)
        for name, shape in system.varying:
            self._paces[name] = Pace.TIME if isinstance(shape, Smooth | Polyline) else self._pace(shape)
        self._readings: dict[tuple[str, str], int] = {}
        self._terms: list[Node] = []
        self.coefficients: list[str] = []
        self._parts = self._factored()
        states = {name: lane(self.first_state + index) for index, name in enumerate(system.states)}
        self._readouts = [self._source(node, {TIME: _ON_THE_ROW, **states}, Pace.ROW) for node in system.readouts]

    def reserve(self, count: int) -> int:
        """The first of `count` fresh slots."""
        self.slots += count
        return self.slots - count

    def terms(self, state: Sequence[str], time: str) -> list[str]:
        """The source of each term, at `state` and `time`."""
        return [self.formula(term, state, time) for term in self._terms]

    def formula(self, node: Node, state: Sequence[str], time: str) -> str:
        return self._source(node, {TIME: time, **dict(zip(self.system.states, state, strict=True))})

    def change(self, state: int, coefficients: Sequence[str], prefix: str) -> str:
        """A state's parts, each with its sign, where term k is in `{prefix}{k}`."""
        return " ".join(f"{p.sign} {coefficients[p.coefficient]} * {prefix}{p.term}" for p in self._parts[state])

    def derivatives(self, prefix: str, state: Sequence[str], time: str) -> list[str]:
        """Statements that leave the derivative of state i, at `state` and `time`, in `{prefix}{i}`."""
        lines = [f"f{k} = {term}" for k, term in enumerate(self.terms(state, time))]
        return lines + [f"{prefix}{i} = {self.change(i, self.coefficients, 'f') or '0.0'}" for i in range(len(state))]

    def load(self) -> list[str]:
        """Statements that spread `values` over the lanes, repeating the last candidate to fill a vector."""
        return [
            "lanes = padded(len(values))",
            f"w = np.empty({self.slots * LANES})",
            "for j in range(lanes):",
            f"    for column in range({len(self.system.inputs)}):",
            f"        w[column * {LANES} + j] = values[min(j, len(values) - 1), column]",
            *self.computed(Pace.CANDIDATE),
        ]

    def before_step(self) -> list[str]:
        """Statements that prepare what the derivatives need for the step from `t` to `t + h`."""
        return self._curves(on_the_row=False) + self.computed(Pace.STEP)

    def read_out(self) -> list[str]:
        """Statements that fill the readouts' slots, on a row."""
        statements = [f"{lane(slot)} = {source}" for slot, source in enumerate(self._readouts, len(self.system.inputs))]
        return self._curves(on_the_row=True) + over_lanes(statements)

    def _curves(self, on_the_row: bool) -> list[str]:
        lines = []
        for (name, time), slot in self._readings.items():
            if (time == _ON_THE_ROW) != on_the_row:
                continue
            if not isinstance(shape := self._varying[name], Smooth):
                lines.append(f"polyline(w, lanes, {time}, values, {self.system.inputs.index(name + '@')}, {slot})")
                continue
            firsts = (self.system.inputs.index(names[0]) for names in (shape.knots, shape.values, shape.slopes))
            lines.append(f"hermite(w, lanes, {time}, {len(shape.knots)}, {', '.join(map(str, firsts))}, {slot})")
        return lines

    def over_rows(self, advance: Sequence[str]) -> list[str]:
        """The loop that records each row's outputs, and then runs `advance` to reach the next."""
        body = [
            *(f"z{index} = covariates[row, {index}]" for index in range(len(self.system.covariates))),
            "if row >= skipped:",
            *indented(self.read_out()),
            "    for output in range(len(outputs)):",
            f"        offset = np.uint64(outputs[output] * {LANES})",
            "        for j in range(lanes):",
            "            out[np.uint64(row - skipped), output, j] = w[offset + np.uint64(j)]",
            "if row == len(substeps):",
            "    break",
        ]
        before = ["skipped = len(times) - len(out)"]
        if places := self._hoisted[Pace.ROW]:
            # Covariates tend to recur, and what follows from them is then looked up.
            size = len(places) * LANES
            before += ["known = 0", f"table = np.empty({(MOST_RECURRING + 1) * size})"]
            kept = {place: f"table[entry + np.uint64({index * LANES} + j)]" for index, place in enumerate(places)}
            body += [
                f"entry = np.uint64(recurring[row] * {size})",
                "if not known >> recurring[row] & 1:",
                "    known |= 1 << recurring[row] & ~1",
                *indented(over_lanes([f"{place} = {kept[place]} = {source}" for place, source in places.items()])),
                "else:",
                *indented(over_lanes([f"{place} = {kept[place]}" for place in places])),
            ]
        return [*before, "for row in range(len(times)):", *indented([*body, *advance])]

    def computed(self, pace: Pace) -> list[str]:
        return over_lanes(self.statements(pace))

    def statements(self, pace: Pace) -> list[str]:
        return [f"{place} = {source}" for place, source in self._hoisted[pace].items()]

    def _factored(self) -> list[list[Part]]:
        """Each state's parts. Flows that differ only in their coefficients, as those out of one state do, merge."""
        merged: list[defaultdict[tuple[Node, str], list[Node]]] = [defaultdict(list) for _ in self.system.states]
        for transfer in self.system.transfers:
            factors = operands(transfer.rate, "product")
            slow = [factor for factor in factors if self._pace(factor) < Pace.TIME]
            fast = sorted((factor for factor in factors if self._pace(factor) >= Pace.TIME), key=repr)
            coefficient, term = (call("product", *(group or [Constant(1.0)])) for group in (slow, fast))
            for sign, states in (("+", transfer.targets), ("-", transfer.sources)):
                for state in states:
                    merged[state][term, sign].append(coefficient)
        terms: dict[Node, int] = {}
        coefficients: dict[str, int] = {}
        parts = [
            [
                Part(
                    terms.setdefault(term, len(terms)),
                    sign,
                    coefficients.setdefault(self._source(call("sum", *summed), {}), len(coefficients)),
                )
                # A bare state is ready soonest, so it comes first.
                for (term, sign), summed in sorted(own.items(), key=lambda item: isinstance(item[0][0], Call))
            ]
            for own in merged
        ]
        self._terms, self.coefficients = list(terms), list(coefficients)
        return parts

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
            if shape := self._varying.get(node.name):
                if not isinstance(shape, Smooth | Polyline):
                    return self._source(shape, variables, place)
                if (reading := (node.name, variables[TIME])) not in self._readings:
                    self._readings[reading] = self.reserve(1)
                return lane(self._readings[reading])
            return variables.get(node.name) or self._places[node]
        pace = self._pace(node)
        if pace >= place or pace not in self._hoisted:
            return self._operation(node, pace, variables, place)
        if node not in self._places:
            source = self._operation(node, pace, variables, pace)
            self._places[node] = lane(self.reserve(1))
            self._hoisted[pace][self._places[node]] = source
        return self._places[node]

    def _operation(self, node: Call, pace: Pace, variables: Mapping[str, str], place: Pace) -> str:
        operation, arguments = node.operation, node.arguments
        if operation in ("sum", "product"):
            slower = [argument for argument in arguments if self._pace(argument) < pace]
            if len(slower) > 1:
                arguments = (call(operation, *slower), *(a for a in arguments if self._pace(a) == pace))
        if operation == "step" and self._pace(arguments[0]) == Pace.TIME and variables.get(TIME) != _ON_THE_ROW:
            # The step's mean, so that the loss is continuous in the day of a change.
            before, after = (self._source(arguments[0], {TIME: time}, Pace.TIME) for time in ("t", "(t + h)"))
            moving = [part for part in operands(arguments[0], "sum") if self._pace(part) == Pace.TIME]
            if moving in ([_FORWARDS], [_BACKWARDS]):
                return f"clamped({after if moving == [_FORWARDS] else before} * (1.0 / h))"
            return f"mean_step({before}, {after})"
        return operation_source(operation, arguments, [self._source(each, variables, place) for each in arguments])
