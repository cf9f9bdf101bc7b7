"""A problem's likelihood where its model has whole people and chance, and the states that its reports allow."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from epifit.models.arrays import Flags, Floats, Ints
from epifit.models.data.observations import LEVEL
from epifit.models.density.filter_kernel import (
    BEST,
    EFFECTIVE,
    LOG_LIKELIHOOD,
    RECORD,
    ScoredReports,
    Swarm,
    filter_rows,
)
from epifit.models.density.problem import Problem
from epifit.models.dynamics.chance import Chance
from epifit.models.kernels.calling import address_of
from epifit.models.kernels.random_draws import BLOCK
from epifit.models.observation.noise.exact import Exact
from epifit.models.observation.noise.family import IMPOSSIBLE, POINTWISE
from epifit.models.observation.process import Process
from epifit.models.parameters import bounds_of
from epifit.models.solvers.grid import Grid
from epifit.models.solvers.stochastic.machine import Schedule

# Of one particle between two rows. One that needs more is far from any reports that exact events suit, and is dropped.
MOST_FILTERED_EVENTS = 20_000
_FEWEST_EFFECTIVE = 2.0


class Record(NamedTuple):
    """Of one filter, on each row."""

    log_likelihoods: Floats
    effective: Floats  # particles
    is_impossible: Flags  # no particle could have given its reports

    @property
    def loss(self) -> float:
        return -float(self.log_likelihoods.sum())

    @property
    def is_collapsed(self) -> Flags:
        return self.is_impossible | (self.effective < _FEWEST_EFFECTIVE)


class FilteredRow(NamedTuple):
    outputs: Floats  # [output, particle], as the model moved them
    weights: Floats  # which add up to 1
    parents: Ints  # each one's particle on the row before
    held: Floats  # [held slot, particle]; good only until the next row


def spreads_of(problem: Problem, values: Floats) -> Floats:
    """As `Unknowns.spreads`, with the share that is counted of each exact series."""
    unknowns, spreads = problem.unknowns, problem.unknowns.spreads(values)
    for index, (reports, noise) in enumerate(zip(problem.loss.series, problem.loss.noises, strict=True)):
        if isinstance(noise, Exact):
            reporting = problem.model.observables[reports.name].reporting
            name = reporting.ascertainment if reporting else None
            given = bounds_of(problem.parameters.get(name or "", 1.0))[0]
            spreads[:, index] = values[:, unknowns.names.index(name)] if name in unknowns.names else given
    return spreads


class ParticleFilter:
    """Its outputs are the scored series' states, any sigmas, and then `outputs`. Each thread needs its own."""

    def __init__(
        self, problem: Problem, chance: Chance, checkpoint: Callable[[], None], outputs: Sequence[str] = ()
    ) -> None:
        self.problem, self._checkpoint, loss, data = problem, checkpoint, problem.loss, problem.data
        states = [problem.model.observables[reports.name].state.name for reports in loss.series]
        sigmas = [noise.sigma_state for noise in loss.noises if noise.sigma_state]
        self.outputs, marks = [*states, *sigmas, *outputs], [f"#mark.{index}" for index in range(len(states))]
        grid = Grid.with_step(data.times, data.covariate_table(problem.dynamics.covariates), math.inf)
        self.process = process = Process(problem.model, chance, grid, self.outputs, MOST_FILTERED_EVENTS, marks)
        slots = dict(zip(self.outputs, process.slots.tolist(), strict=True))
        table = [
            (
                slots[state],
                slots.get(noise.sigma_state or "", -1),
                process.held.index(mark),
                address_of(noise.pointwise, POINTWISE),
            )
            for state, mark, noise in zip(states, marks, loss.noises, strict=True)
        ]
        order, owners = np.argsort(loss.rows, kind="stable"), np.repeat(np.arange(len(states)), loss.sizes)
        sizes = np.concatenate([noise.sizes(reports) for noise, reports in zip(loss.noises, loss.series, strict=True)])
        is_rise, is_marked = loss.since != LEVEL, np.zeros((len(data.times), len(states)), dtype=np.int64)
        is_marked[loss.since[is_rise], owners[is_rise]] = 1
        self._reports = ScoredReports(
            np.array(table),
            loss.factors.astype(np.float64),
            np.searchsorted(loss.rows[order], np.arange(len(data.times) + 1)),
            owners[order],
            np.column_stack([loss.reported, sizes, is_rise])[order],
            is_marked,
        )

    def records(self, points: Floats, particles: int, seeds: Iterable[int]) -> Iterator[Record]:
        """One filter for each point of the problem's `unknowns`."""
        rows, nothing = len(self.problem.data.times), np.empty((0, 0))
        stretch = max(self.process.stretch() // particles, 1)
        for candidate, spreads, seed in zip(*self._settings(points), seeds, strict=True):
            swarm, steps = self._started(candidate, particles), self.process.rows(candidate)
            for first in range(0, rows, stretch):
                self._run(steps, candidate, spreads, swarm, (first, min(first + stretch, rows)), seed, nothing)
            yield _record_of(swarm)

    def followed(self, point: Floats, particles: int, seed: int, watch: Callable[[int, FilteredRow], None]) -> Record:
        """One filter, which shows `watch` each row by its number."""
        (candidate,), (spreads,) = self._settings(point[None])
        swarm, steps = self._started(candidate, particles), self.process.rows(candidate)
        for row in range(len(swarm.record)):
            parents, outputs = swarm.ancestors.copy(), np.empty((len(self.outputs), len(swarm.weights)))
            self._run(steps, candidate, spreads, swarm, (row, row + 1), seed, outputs)
            watch(row, FilteredRow(outputs, swarm.weights / swarm.weights.sum(), parents, swarm.particles[1 - row % 2]))
        return _record_of(swarm)

    def _settings(self, points: Floats) -> tuple[Floats, Floats]:
        """Each candidate as a table of one, and its spreads."""
        unknowns = self.problem.unknowns
        return unknowns.candidates(points)[:, None], spreads_of(self.problem, unknowns.axes.values(points))

    def _started(self, candidate: Floats, particles: int) -> Swarm:
        count = particles + -particles % BLOCK
        both = np.empty((2, len(self.process.held), count))
        both[0] = self.process.started(candidate, count)
        return Swarm(both, np.arange(count), np.empty(count), np.zeros((len(self.problem.data.times), RECORD)))

    def _run(
        self,
        steps: Schedule,
        candidate: Floats,
        spreads: Floats,
        swarm: Swarm,
        span: tuple[int, int],
        seed: int,
        outputs: Floats,
    ) -> None:
        self._checkpoint()
        machine, slots = self.process.machine, self.process.slots
        filter_rows(machine, steps, self._reports, candidate, spreads, swarm, span, np.uint64(seed), slots, outputs)


def _record_of(swarm: Swarm) -> Record:
    return Record(swarm.record[:, LOG_LIKELIHOOD], swarm.record[:, EFFECTIVE], swarm.record[:, BEST] <= IMPOSSIBLE)
