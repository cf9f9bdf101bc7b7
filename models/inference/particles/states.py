"""What a particle filter says of the states: on each row, along whole paths, and where a forecast starts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.data.observations import LEVEL
from epifit.models.density.particle_filter import FilteredRow, ParticleFilter, Record
from epifit.models.density.problem import Problem
from epifit.models.dynamics.chance import Chance
from epifit.models.dynamics.states import Role
from epifit.models.inference.posterior.annealing import resampled
from epifit.models.kernels.random_draws import BLOCK
from epifit.models.observation.process import TRUE


@dataclass(frozen=True)
class FilteredCourse:
    """At one point. Each table is [state, row], and is of the states as they are reported unless it says otherwise."""

    record: Record
    paths: Floats  # [state, path, row]: true, and given all the reports
    means: Floats  # given the reports up to that row
    true_means: Floats
    rises: Floats  # likewise, since the row before
    expected: Floats  # the same two, given only the rows before
    expected_rises: Floats


@dataclass(frozen=True)
class FilteredParticles:
    """Particles from the filters of many points, each as likely as the next."""

    points: Floats  # [particle, axis]
    true: Floats  # [state, particle, row]: on each row afresh, and so no paths
    reported: Floats  # [state, particle], on the last row
    held: dict[str, Floats]  # by slot, on the last row
    over: Floats  # for each filter: the chance that nobody is infected on the last row


class StateFilter:
    def __init__(
        self, problem: Problem, chance: Chance, rng: np.random.Generator, checkpoint: Callable[[], None]
    ) -> None:
        self._problem, self._rng, names = problem, rng, list(problem.dynamics.by_name)
        true = [TRUE + name for name in names] if problem.model.reporting else []
        self._filter = ParticleFilter(problem, chance, checkpoint, [*names, *true])
        first = len(self._filter.outputs) - len(names) - len(true)
        self._reported, self._true = slice(first, first + len(names)), slice(-len(names), None)

    def _followed(self, point: Floats, particles: int, watch: Callable[[int, FilteredRow], None]) -> Record:
        return self._filter.followed(point, particles, int(self._rng.integers(2**63)), watch)

    def course(self, point: Floats, particles: int, paths: int = 0) -> FilteredCourse:
        states, rows = len(self._problem.dynamics.states), len(self._problem.data.times)
        tables, earlier, history = np.empty((5, states, rows)), list[Floats](), list[FilteredRow]()

        def watch(row: int, seen: FilteredRow) -> None:
            outputs = np.nan_to_num(seen.outputs, posinf=0, neginf=0)
            now = outputs[self._reported]
            rises = now - (earlier.pop()[:, seen.parents] if earlier else now)
            weighted = (own @ seen.weights for own in (now, outputs[self._true], rises))
            tables[:, :, row] = *weighted, now.mean(axis=1), rises.mean(axis=1)
            earlier.append(now)
            history.extend([seen._replace(outputs=outputs[self._true].copy())] if paths else ())

        record, traced = self._followed(point, particles, watch), np.empty((states, paths, rows))
        chosen = resampled(history[-1].weights, paths, self._rng) if paths else np.zeros(0, dtype=np.int64)
        for row, seen in reversed(list(enumerate(history))):
            traced[:, :, row], chosen = seen.outputs[:, chosen], seen.parents[chosen]
        return FilteredCourse(record, traced, *tables)

    def ensemble(self, points: Floats, particles: int, count: int, every_row: bool = False) -> FilteredParticles:
        """A filter that met an impossible row is left out, unless they all did."""
        each = -(-count // len(points))
        found = [self._of_one(point, particles, each, every_row) for point in points]
        kept = [own for is_possible, own in found if is_possible] or [own for _, own in found]
        order = np.resize(self._rng.permutation(len(kept) * each), count)
        return FilteredParticles(
            np.concatenate([own.points for own in kept])[order],
            np.concatenate([own.true for own in kept], axis=1)[:, order],
            np.concatenate([own.reported for own in kept], axis=1)[:, order],
            {name: np.concatenate([own.held[name] for own in kept])[order] for name in kept[0].held},
            np.concatenate([own.over for own in kept]),
        )

    def predicted(self, point: Floats, particles: int, count: int) -> list[tuple[Floats, Floats | None]]:
        """Each series' means and any sigmas as [particle, report], given the rows before each, for `count`."""
        loss, outputs = self._problem.loss, self._filter.outputs
        tables = [np.zeros((2, count, size)) for size in loss.sizes]
        marks = np.zeros((len(tables), particles + -particles % BLOCK))

        def watch(row: int, seen: FilteredRow) -> None:
            chosen = self._rng.integers(marks.shape[1], size=count)
            marks[:] = marks[:, seen.parents]
            for index, (reports, noise, table) in enumerate(zip(loss.series, loss.noises, tables, strict=True)):
                for point in np.flatnonzero(reports.rows == row):
                    table[0, :, point] = seen.outputs[index, chosen] - marks[index, chosen] * (
                        reports.since[point] != LEVEL
                    )
                    table[1, :, point] = seen.outputs[outputs.index(noise.sigma_state or outputs[0]), chosen]
                if row in reports.since:
                    marks[index] = seen.outputs[index]

        self._followed(point, particles, watch)
        return [(own[0], own[1] if noise.sigma_state else None) for own, noise in zip(tables, loss.noises, strict=True)]

    def _of_one(self, point: Floats, particles: int, count: int, every_row: bool) -> tuple[bool, FilteredParticles]:
        dynamics, last = self._problem.dynamics, len(self._problem.data.times) - 1
        infected = [dynamics.numbers[name] for name in dynamics.having(Role.INFECTED)]
        true, found = list[Floats](), list[FilteredParticles]()

        def watch(row: int, seen: FilteredRow) -> None:
            if not (every_row or row == last):
                return
            chosen = resampled(seen.weights, count, self._rng)
            true.append(seen.outputs[self._true][:, chosen])
            if row == last:
                held = dict(zip(self._filter.process.held, seen.held[:, chosen], strict=True))
                over = seen.weights @ (seen.outputs[self._true][infected].sum(axis=0, keepdims=True) == 0).T
                reported = seen.outputs[self._reported][:, chosen]
                found.append(
                    FilteredParticles(np.tile(point, (count, 1)), np.stack(true, axis=2), reported, held, over)
                )

        return not self._followed(point, particles, watch).is_impossible.any(), found[0]
