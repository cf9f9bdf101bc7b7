"""A system's rates and their exact Jacobian, as a generated kernel in which each lane has its own time.

A condition that is linear in the time, such as `t > 20`, is a switch. It holds for a whole step, and the kernel says
when the next one flips, so that no step crosses it.
"""

from collections import defaultdict
from enum import IntEnum
from functools import cache
from typing import cast

from epifit.models.formulas.derivatives import added, derivative
from epifit.models.formulas.tree import TIME, ZERO, Call, Constant, Name, Node, call, names, substitute, walk
from epifit.models.solvers.code_generation import HEADER, indented, lane, operation_source, over_lanes
from epifit.models.solvers.system import System

SIGNATURE = "void(f8[::1], i8, i8, f8)"
# What a call works out: all that follows from a candidate alone; the readouts, switches and Jacobian at the start of a
# step; or the derivatives at a stage.
ONCE, START, STAGE = range(3)


class _Pace(IntEnum):
    CANDIDATE = ONCE
    STEP = START
    STAGE = 2


class Rates:
    """The slots that the kernel reads and writes, and its source. Those before `kept` last from step to step."""

    def __init__(self, system: System) -> None:
        self._system, count = system, len(system.states)
        varying = cast(dict[str, Node], dict(system.varying))
        changes: list[list[Node]] = [[] for _ in system.states]
        partials: defaultdict[tuple[int, str], list[Node]] = defaultdict(list)
        for transfer in system.transfers:
            rate = substitute(transfer.rate, varying)
            own = {name: derivative(rate, name) for name in sorted(names(rate) & {*system.states, TIME})}
            for is_gain, states in ((True, transfer.targets), (False, transfer.sources)):
                for state in states:
                    changes[state].append(rate if is_gain else call("negative", rate))
                    for name in (name for name in own if own[name] != ZERO):
                        partials[state, name].append(own[name] if is_gain else call("negative", own[name]))

        self.slots = len(system.inputs) + len(system.readouts)
        self.first_state, self.covariates = system.inputs.index(system.states[0]), self.reserve(len(system.covariates))
        self.time, self.stage_time, self.next_switch = (self.reserve(1) for _ in range(3))
        self.stage, self.derivatives = self.reserve(count), self.reserve(count)
        self.in_time = {state: self.reserve(1) for state, name in partials if name == TIME}
        self.jacobian = {(i, system.states.index(name)): self.reserve(1) for i, name in partials if name != TIME}

        self._pace = cache(self._pace_of)
        self._lines: list[list[str]] = [[], [f"{lane(self.next_switch)} = math.inf"], []]
        self._known: list[dict[Node, str]] = [{}, {}, {}]
        self._slots: dict[Node, str] = {Name(name): lane(slot) for slot, name in enumerate(system.inputs)}
        self._slots |= {Name(name): lane(slot) for slot, name in enumerate(system.covariates, self.covariates)}
        self.kept = [*range(len(system.inputs)), self.time]
        for slot, readout in enumerate(system.readouts, len(system.inputs)):
            self._store(slot, _without_switches(substitute(readout, varying)), START)
        for (state, name), terms in partials.items():
            slot = self.in_time[state] if name == TIME else self.jacobian[state, system.states.index(name)]
            # A root's derivative at 0 is infinite. The method stays consistent with any Jacobian.
            entry = self._source(added(*terms), START)
            self._lines[START].append(f"{lane(slot)} = {entry} if abs({entry}) < math.inf else 0.0")
        for slot, terms in enumerate(changes, self.derivatives):
            self._store(slot, added(*terms), STAGE)
        self.kept += range(self.covariates, self.covariates + len(system.covariates))

    def reserve(self, count: int) -> int:
        """The first of `count` fresh slots."""
        self.slots += count
        return self.slots - count

    @property
    def source(self) -> str:
        body = [
            line
            for mode, lines in enumerate(self._lines)
            if lines
            for line in (f"if mode == {mode}:", *indented(over_lanes(lines)))
        ]
        return "\n".join([*HEADER, "@kernel", "def solve(w, lanes, mode, instant):", *indented(body), ""])

    def _store(self, slot: int, node: Node, mode: int) -> None:
        source = self._source(node, mode)
        self._lines[mode].append(f"{lane(slot)} = {source}")

    def _pace_of(self, node: Node) -> _Pace:
        if isinstance(node, Call):
            return _Pace.STEP if self._is_switch(node) else max(map(self._pace, node.arguments))
        if isinstance(node, Constant):
            return _Pace.CANDIDATE
        if node.name in (TIME, *self._system.states):
            return _Pace.STAGE
        return _Pace.STEP if node.name in self._system.covariates else _Pace.CANDIDATE

    def _is_switch(self, node: Call) -> bool:
        if node.operation != "step" or TIME not in (used := names(node)) or used & set(self._system.states):
            return False
        calls = (part for part in walk(node.arguments[0]) if isinstance(part, Call) and TIME in names(part))
        is_plain = all(part.operation in ("sum", "product", "negative") for part in calls)
        return is_plain and TIME not in names(derivative(node.arguments[0], TIME))

    def _source(self, node: Node, mode: int) -> str:
        """A variable or a slot that has its value in that mode. Each is worked out once, as seldom as it can be."""
        if isinstance(node, Constant):
            return f"({node.value!r})"
        if isinstance(node, Name):
            if node.name == TIME:
                return lane(self.stage_time if mode == STAGE else self.time)
            is_staged = mode == STAGE and node.name in self._system.states
            return lane(self.stage + self._system.states.index(node.name)) if is_staged else self._slots[node]
        if (pace := self._pace(node)) < mode:
            if node not in self._slots:
                self._store(slot := self.reserve(1), node, pace)
                self._slots[node] = lane(slot)
                self.kept += [slot] * (pace == _Pace.CANDIDATE)
            return self._slots[node]
        if node not in self._known[mode]:
            source = self._switch(node) if self._is_switch(node) else self._operation(node, pace, mode)
            self._known[mode][node] = variable = f"v{mode}_{len(self._known[mode])}"
            self._lines[mode].append(f"{variable} = {source}")
        return self._known[mode][node]

    def _operation(self, node: Call, pace: _Pace, mode: int) -> str:
        arguments, operation = node.arguments, "step" if node.operation == _PLAIN_STEP else node.operation
        slower = [argument for argument in arguments if self._pace(argument) < pace]
        if operation in ("sum", "product") and len(slower) > 1:
            arguments = (call(operation, *slower), *(each for each in arguments if self._pace(each) == pace))
        return operation_source(operation, arguments, [self._source(argument, mode) for argument in arguments])

    def _switch(self, node: Call) -> str:
        """Its value an instant from now."""
        level, slope = (self._source(each, START) for each in (node.arguments[0], derivative(node.arguments[0], TIME)))
        wait, soonest = f"(-{level} / {slope})", lane(self.next_switch)
        self._lines[START].append(f"{soonest} = min({soonest}, {wait} if {wait} > instant else math.inf)")
        return f"step({level} + {slope} * instant)"


_PLAIN_STEP = "step on the row"


def _without_switches(node: Node) -> Node:
    """A readout is of its own moment, and not of the step after it."""
    if not isinstance(node, Call):
        return node
    return Call(
        _PLAIN_STEP if node.operation == "step" else node.operation, tuple(map(_without_switches, node.arguments))
    )
