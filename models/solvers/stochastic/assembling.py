"""From an event system to the machine's program.

In a step of length h, those who leave a compartment are binomial with the chance 1 - exp(-h r), where r is the sum of
its flows' rates a head at the step's start. Further binomials split them among those flows. A flow from nowhere is
Poisson. White noise of intensity s multiplies a rate by a gamma variable with the mean 1 and the variance s² / h.

With exact events, each particle waits an exponential time at its total rate, and one event then happens, chosen in
proportion to the rates. A step is then only the stretch for which whatever depends on time is held.

Source, for the steps and the noise: pomp's documentation of `reulermultinom` and `rgammawn`. Exact events are
Gillespie's direct method.
"""

import zlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import accumulate, pairwise

import numpy as np

from epifit.models.data.series import series_named
from epifit.models.formulas.tree import (
    ONE,
    ZERO,
    Constant,
    Name,
    Node,
    call,
    has_factor,
    names,
    quotient,
    without_factor,
)
from epifit.models.kernels.calling import address_of
from epifit.models.kernels.lanes import empty_block
from epifit.models.kernels.random_draws import BLOCK, SCRATCH
from epifit.models.solvers.stochastic import machine as m
from epifit.models.solvers.stochastic.system import Event, EventSystem

# The input that is a step's length, or for a reading the time since the row before.
LENGTH = "#length"
# A Poisson count is a binomial one of so many times more trials than its mean.
_POISSON_TRIALS = 2.0**32
_FOLDS = {"sum": m.SUM, "product": m.PRODUCT, "min": m.MIN, "max": m.MAX, "power": m.POWER}
_OTHERS = {"negative": m.NEGATIVE, "inverse": m.INVERSE, "step": m.STEP, "if": m.IF, "exp": m.EXP, "log": m.LOG}
_OTHERS |= {"sqrt": m.SQRT, "sin": m.SIN, "cos": m.COS}


class Assembler:
    """`memory` is what a reading keeps for the next, and `given` the names of the inputs and then of the curves."""

    def __init__(
        self, system: EventSystem, memory: Sequence[str], given: Sequence[str], columns: Sequence[str]
    ) -> None:
        self._system, self.held = system, [*system.states, *memory]
        self._changing = {*self.held, *given, *system.sums, *system.noises}
        self._columns = [column for column, name in enumerate(columns) if name not in self._changing]
        every = [*self.held, *given, *(columns[column] for column in self._columns)]
        self._slots, self._count = {name: slot for slot, name in enumerate(every)}, len(every)
        self._lines: list[list[tuple[int, ...]]] = [[] for _ in range(m.PARTS)]
        self._known: list[dict[Node, int]] = [{} for _ in range(m.PARTS)]
        self._reals: list[float] = []
        self._part = m.SETUP

    def steps(self, is_exact: bool) -> None:
        self._part = m.BEFORE
        risen = sorted(names(*self._system.tallies.values()) - self._slots.keys() - self._changing)
        earlier = {name: self._made(m.COPY, self._slots[series_named(name).cumulative.name]) for name in risen}
        left = self._made(m.COPY, self._slots[LENGTH]) if is_exact else 0
        self._part = m.MOVE
        for event, moved in self._one_event(left) if is_exact else self._binomials():
            if event.source:
                self._write(m.SUBTRACT, self._slots[event.source], moved)
            for target in event.targets:
                self._write(m.ADD, self._slots[target], moved)
        self._part, length = m.AFTER, self._slots[LENGTH]
        self._changing |= {*risen}
        for name, slot in earlier.items():
            rise = self._made(m.SUM, self._slots[series_named(name).cumulative.name], self._made(m.NEGATIVE, slot))
            self._slots[name] = self._made(m.SHARE, rise, length)
        rises = {name: self._made(m.PRODUCT, self._slot(rate), length) for name, rate in self._system.tallies.items()}
        for name, rise in rises.items():
            self._write(m.ADD, self._slots[name], rise)

    def reading(self, outputs: Sequence[Node], kept: Mapping[str, Node]) -> list[int]:
        """The outputs' slots. All is worked out before the memory is changed."""
        self._part = m.READ
        slots = [self._made(m.COPY, self._slot(node)) for node in (*outputs, *kept.values())]
        for name, slot in zip(kept, slots[len(outputs) :], strict=True):
            self._write(m.COPY, self._slots[name], slot)
        return slots[: len(outputs)]

    def machine(self, most_events: int) -> m.Machine:
        w = empty_block(1, self._count, BLOCK)[0]
        scratch = empty_block(1, 1, SCRATCH)[0, 0]
        w[:] = scratch[:] = 0
        return m.Machine(
            np.array([line for part in self._lines for line in part], dtype=np.int64),
            np.cumsum([0, *map(len, self._lines)]),
            np.array(self._reals, dtype=np.float64),
            len(self.held),
            np.array(self._columns, dtype=np.int64),
            most_events,
            address_of(m.through_row, m.THROUGH_ROW),
            w,
            scratch,
        )

    def _binomials(self) -> list[tuple[Event, int]]:
        by_source = defaultdict[str | None, list[Event]](list)
        moves = list[tuple[Event, int]]()
        length = self._slots[LENGTH]
        for event in self._system.events:
            by_source[event.source].append(event)
        for event in by_source.pop(None, ()):
            mean = self._made(m.PRODUCT, self._made(m.RATE, self._slot(event.rate), self._slot(ONE)), length)
            trials = self._made(
                m.PRODUCT, self._made(m.MAX, mean, self._slot(ONE)), self._slot(Constant(_POISSON_TRIALS))
            )
            moves.append((event, self._made(m.BINOMIAL, trials, self._made(m.SHARE, mean, trials), _salt(len(moves)))))
        for source, events in by_source.items():
            people = self._slots[source or ""]
            rates = [self._rate_a_head(event, people) for event in events]
            rates = [self._made(m.RATE, rate, people) for rate in rates] if events[1:] else rates
            rests = list(accumulate(reversed(rates), lambda later, rate: self._made(m.SUM, later, rate)))[::-1]
            left = self._made(m.BINOMIAL, people, self._made(m.CHANCE, rests[0], length), _salt(source))
            for index, event in enumerate(events[:-1]):
                share = self._made(m.SHARE, rates[index], rests[index])
                moves.append((event, moved := self._made(m.BINOMIAL, left, share, _salt(source, index))))
                self._write(m.SUBTRACT, left, moved)
            moves.append((events[-1], left))
        return moves

    def _rate_a_head(self, event: Event, people: int) -> int:
        if event.source and has_factor(event.rate, event.source):
            return self._slot(without_factor(event.rate, Name(event.source)))
        return self._made(m.SHARE, self._slot(event.rate), people)

    def _one_event(self, left: int) -> list[tuple[Event, int]]:
        sums, events = [self._slot(ZERO)], self._system.events
        for event in events:
            rate = self._made(m.RATE, self._slot(event.rate), self._slot(Name(event.source) if event.source else ONE))
            sums.append(self._made(m.SUM, sums[-1], rate) if sums[1:] else rate)
        place = self._made(m.WAIT, sums[-1], left)
        return [(event, self._made(m.PICK, *ends, place)) for event, ends in zip(events, pairwise(sums), strict=True)]

    def _slot(self, node: Node) -> int:
        """It is worked out once in a part, or only in the setup if it never changes."""
        if isinstance(node, Name) and node.name in self._slots:
            return self._slots[node.name]
        part = self._part
        self._part = part if names(node) & self._changing else m.SETUP
        if node not in (known := self._known[self._part]):
            known[node] = self._worked_out(node)
        self._part = part
        return known[node]

    def _worked_out(self, node: Node) -> int:
        if isinstance(node, Constant):
            return self._made(m.CONSTANT, 0, 0, self._real(node.value))
        if isinstance(node, Name) and node.name in self._system.noises:
            intensity = self._system.noises[node.name]
            variance = quotient(call("product", intensity, intensity), Name(LENGTH))
            return self._made(m.GAMMA, self._slot(variance), 0, _salt(node.name))
        if isinstance(node, Name):
            terms = [(weight, self._slot(term)) for weight, term in self._system.sums[node.name] if weight]
            total = self._made(m.CONSTANT, 0, 0, self._real(0))
            for weight, slot in terms:
                self._write(m.ADD_SCALED, total, slot, 0, self._real(weight))
            return total
        operation, arguments = node.operation, node.arguments
        if operation == "power" and isinstance(exponent := arguments[1], Constant) and exponent.value in range(1, 9):
            # As in the equations, a whole power of a negative number has its value.
            return self._slot(call("product", *[arguments[0]] * int(exponent.value)))
        steady = [each for each in arguments if not names(each) & self._changing]
        if operation in ("sum", "product") and 1 < len(steady) < len(arguments):
            arguments = (call(operation, *steady), *(each for each in arguments if each not in steady))
        slots = [self._slot(each) for each in arguments]
        if operation in _FOLDS:
            return reduce(lambda first, second: self._made(_FOLDS[operation], first, second), slots)
        return self._made(_OTHERS[operation], *slots)

    def _real(self, value: float) -> int:
        self._reals.append(value)
        return len(self._reals) - 1

    def _made(self, operation: int, *operands: int) -> int:
        """In a fresh slot, since a loop whose target is also read would not vectorize."""
        self._count += 1
        self._write(operation, self._count - 1, *operands)
        return self._count - 1

    def _write(self, *line: int) -> None:
        self._lines[self._part].append((*line, 0, 0, 0)[:5])


def _salt(*what: object) -> int:
    """A draw is known by what it is for, so it stays the same when a scenario adds others."""
    return zlib.crc32(repr(what).encode())
