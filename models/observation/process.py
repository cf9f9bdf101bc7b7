"""A stochastic model on some rows, and the states that are read from it: as they are, or as they are reported."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from epifit.models.arrays import Floats, Ints
from epifit.models.dynamics.chance import Chance
from epifit.models.dynamics.compartments.events import event_system, whole_starts
from epifit.models.formulas.parser import parse
from epifit.models.formulas.tree import ONE, TIME, Constant, Name, Node, call, names, substitute
from epifit.models.kernels.random_draws import BLOCK
from epifit.models.observation.observables import ObservationModel
from epifit.models.observation.reporting import ReportingModel
from epifit.models.solvers.grid import Grid, steps_between
from epifit.models.solvers.stochastic.assembling import LENGTH, Assembler
from epifit.models.solvers.stochastic.machine import Schedule, advance
from epifit.models.solvers.stochastic.system import INFECTIONS

# Before a state's name: as it is, and not as it is reported.
TRUE = "#true."
MOST_EVENTS = 5_000_000
_IS_FIRST = "#first"
# With exact events, whatever depends on time is held for this share of a row, or of a unit of time if that is less.
_PIECE = 1 / 16
# In lines of the program times blocks: a few hundredths of a second.
_WORK_AT_A_STRETCH, _USUAL_EVENTS = 500_000, 50


class Process:
    """`outputs` are states as they are reported, or with TRUE before them, or INFECTIONS. Each thread needs its own."""

    def __init__(
        self,
        model: ObservationModel,
        chance: Chance,
        grid: Grid,
        outputs: Sequence[str],
        most_events: int = MOST_EVENTS,
        marks: Sequence[str] = (),
    ) -> None:
        """`marks` are further slots for each particle to carry."""
        self.model, self.dynamics, self.times = model, model.dynamics, grid.times
        self._system = system = event_system(self.dynamics, list(chance.noise))
        self._kept: dict[str, Node] = {}
        self._factors: dict[str, Floats] = {}
        nodes = [self._output(name) for name in outputs]
        given = [TIME, LENGTH, _IS_FIRST, *self.dynamics.covariates, *self._factors, *self.dynamics.varying]
        assembler = Assembler(system, [*self._kept, *marks], given, self.dynamics.columns)
        assembler.steps(is_exact=not chance.step)
        self.slots, self.held = np.array(assembler.reading(nodes, self._kept)), assembler.held
        self.machine = assembler.machine(0 if chance.step else most_events)
        rates = names(*(event.rate for event in system.events))
        is_steady = not (system.tallies or rates & {TIME, *self.dynamics.varying})
        piece = math.inf if is_steady else _PIECE * min(float(np.median(np.diff(self.times))), 1)
        self._ends, self._inputs = self._records(grid, steps_between(self.times, chance.step or piece))

    def _records(self, grid: Grid, steps: Ints) -> tuple[Ints, Floats]:
        """Time is that of the middle of a step, and covariates are those of the row before it."""
        ends, gaps = np.cumsum([0, 1, *(steps + 1)]), np.diff(self.times, prepend=self.times[0])
        rows = np.repeat(np.arange(len(gaps)), np.diff(ends))
        is_read, lengths = np.arange(ends[-1]) + 1 == ends[rows + 1], (gaps / np.append(1, steps))[rows]
        middles = (self.times - gaps)[rows] + (np.arange(ends[-1]) - ends[rows] + 0.5) * lengths
        columns = [np.where(is_read, self.times[rows], middles), np.where(is_read, gaps[rows], lengths), rows == 0]
        factors = (own[rows] for own in self._factors.values())
        return ends, np.column_stack([*columns, grid.covariates[rows - ~is_read], *factors])

    def _output(self, name: str) -> Node:
        if name == INFECTIONS or name.startswith(TRUE):
            return self._system.outputs.get(name.removeprefix(TRUE), Name(name))
        state = self.dynamics.by_name[name]
        if self.model.is_reported_by_part(state):
            parts = zip(self.dynamics.weights_of(name).tolist(), state.parts, strict=True)
            return call("sum", *(call("product", Constant(weight), self._output(part)) for weight, (part, _) in parts))
        reporting = self.model.reporting.get(name)
        return self._reported(name, reporting) if reporting else self._system.outputs[name]

    def _reported(self, name: str, reporting: ReportingModel) -> Node:
        """As the kernel `report` has it, but with nobody waiting at the start."""
        parts: dict[str, Node] = {each: Name(f"#{each}.{name}") for each in ("before", "one", "two", "total", "factor")}
        parts |= {"x": self._system.outputs[name], "first": Name(_IS_FIRST), "gap": Name(LENGTH)}
        parts |= {"share": Name(reporting.ascertainment) if reporting.ascertainment else ONE}

        def define(part: str, text: str, kept_as: str | None = None) -> Node:
            parts[part] = substitute(parse(text, parts), parts)
            self._kept |= {f"#{kept_as}.{name}": parts[part]} if kept_as else {}
            return parts[part]

        if reporting.delay or reporting.is_cumulative:
            define("rise", "if(first, 0, x - before)")
            define("x", "x", kept_as="before")
        if reporting.delay:
            parts["delay"] = Name(reporting.delay)
            define("stages", "max(gap, 1e-100) / max(delay / 2, 1e-12)")
            define("steady", "rise / stages")
            define("next_one", "steady + (one - steady) * exp(-stages)", kept_as="one")
            define("next_two", "steady + (two - steady + (one - steady) * stages) * exp(-stages)", kept_as="two")
            define("rise", "rise + one + two - next_one - next_two")
        if not reporting.is_cumulative:
            return define("level", "share * max(x - next_one - next_two, 0)" if reporting.delay else "share * x")
        self._factors[f"#factor.{name}"] = reporting.row_factors(self.times, 0)
        return define("total", "if(first, x, total + share * factor * rise)", kept_as="total")

    def rows(self, candidates: Floats, first: int = 0, last: int | None = None) -> Schedule:
        """With the curves of these rows alone."""
        begin, end = self._ends[first], self._ends[len(self.times) if last is None else last]
        curves = np.empty((end - begin, len(self.dynamics.varying), len(candidates)))
        for index, values in enumerate(self.dynamics.varying_at(candidates, self._inputs[begin:end, :1]).values()):
            curves[:, index] = values
        return Schedule(self._ends, self._inputs, curves, int(begin))

    @property
    def work(self) -> int:
        """Of one particle through all rows, in lines of the program. Exact events are only guessed at."""
        events = _USUAL_EVENTS * len(self.times) if self.machine.most_events else 0
        return len(self.machine.program) * (len(self._inputs) + events)

    def stretch(self) -> int:
        """The particles that may be taken through one row between two looks at whether a job should stop."""
        caution = 10 if self.machine.most_events else 1
        return BLOCK * max(_WORK_AT_A_STRETCH * len(self.times) // (self.work * caution), 1)

    def started(self, candidates: Floats, count: int) -> Floats:
        """[held slot, particle], for whole blocks of particles. Each has its own candidate, or else the last."""
        particles = np.zeros((len(self.held), count + -count % BLOCK))
        is_one = len(candidates) == 1 and not self.dynamics.groups
        starts = whole_starts(self.dynamics, candidates, 1 if is_one else particles.shape[1])
        particles[: starts.shape[1]] = starts.T
        return particles

    def continued(self, particles: Mapping[str, Floats]) -> Floats:
        """The same, from the slots of another process by their names."""
        table = np.array([particles[name] for name in self.held])
        return np.ascontiguousarray(np.pad(table, ((0, 0), (0, -table.shape[1] % BLOCK)), mode="edge"))

    def run(
        self, candidates: Floats, particles: Floats, seed: int, checkpoint: Callable[[], None], first_row: int = 0
    ) -> Iterator[Floats]:
        """Each row's outputs as [output, particle]. The particles move on, and `first_row` is the first they reach."""
        candidates, count, stretch = np.ascontiguousarray(candidates), particles.shape[1], self.stretch()
        for row in range(first_row, len(self.times)):
            rows, outputs = self.rows(candidates, row, row + 1), np.empty((len(self.slots), count))
            for first in range(0, count, stretch):
                checkpoint()
                span = (first, min(first + stretch, count))
                advance(self.machine, rows, candidates, particles, row, span, np.uint64(seed), self.slots, outputs)
            yield outputs
