"""A compartment model in groups."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from epifit.models.arrays import Floats, Ints
from epifit.models.data.series import in_group, without_group
from epifit.models.dynamics.compartments.flowing import Flowing
from epifit.models.dynamics.compartments.group_generations import GroupGenerations
from epifit.models.dynamics.compartments.interventions import switched
from epifit.models.dynamics.compartments.mixing import weights_of
from epifit.models.dynamics.compartments.model import CompartmentModel, probed_rows
from epifit.models.dynamics.compartments.stepping import growth_in_steps, in_steps
from epifit.models.dynamics.interventions import Intervention, Value
from epifit.models.dynamics.reproduction import (
    ATTACK_RATE,
    DURATION,
    GENERATION_TIME,
    doubling_and_coverage,
)
from epifit.models.dynamics.states import Role
from epifit.models.formulas.interpreter import evaluate
from epifit.models.formulas.tree import POPULATION, TIME, Constant, Name, call, names, substitute
from epifit.models.notices import Notice
from epifit.models.parameters import Parameter
from epifit.models.solvers.grid import Grid
from epifit.models.solvers.groups import MEAN, SUM, Groups, groups_solver
from epifit.models.solvers.solver import Solver
from epifit.models.solvers.system import Mixture, System
from epifit.models.solvers.unrolled import MOST_UNROLLED_STATES, unrolled_solver


@dataclass(frozen=True, kw_only=True)
class StratifiedModel(Flowing):
    """A name in the model of one group means that group's own column if there is one, and else the shared one."""

    one: CompartmentModel  # its flows that infect use the mixtures
    mixtures: tuple[Mixture, ...]
    contacts: Floats
    shares: frozenset[str]  # the readouts that do not grow with a group's size, and so are averaged over groups
    notices: tuple[Notice, ...]
    changed_contacts: tuple[tuple[int, Floats], ...] = ()  # by the number of an intervention

    @cached_property
    def _sizes(self) -> Floats:
        return np.array(list(self.groups.values()))

    @cached_property
    def current(self) -> CompartmentModel:
        """With the knots and the interventions that have been added since."""
        curves = {name for each in self.varying.values() for name in getattr(each.shape, "values", ())}
        added = [without_group(name) for name in self.parameters if name.startswith("#") or name in curves]
        transfers, mixtures = self.one.transfers, self.mixtures
        for index, _ in self.changed_contacts:
            parts = {each.name: switched(Name(each.name), Name(f"{each.name}#{index}"), index) for each in mixtures}
            transfers = tuple(replace(each, rate=substitute(each.rate, parts)) for each in transfers)
        return replace(
            self.one.with_parameters({name: Parameter(0) for name in added if name not in self.one.parameters}),
            varying=self.varying,
            interventions=self.interventions,
            transfers=transfers,
        )

    def grouped(self, system: System) -> Groups:
        further = [
            Mixture(f"{each.name}#{index}", each.source, matrix)
            for matrix, (index, _) in enumerate(self.changed_contacts, 1)
            for each in self.mixtures
        ]
        matrices = [self.contacts, *(contacts for _, contacts in self.changed_contacts)]
        return Groups(
            replace(system, mixtures=(*self.mixtures, *further)),
            self._columns,
            self._places(system.covariates, self.covariates),
            np.array([weights_of(contacts, self._sizes) for contacts in matrices]),
            self._sizes / self._sizes.sum(),
        )

    @cached_property
    def _columns(self) -> Ints:
        return self._places(self.current.columns, self.columns)

    def _places(self, own: Sequence[str], among: Sequence[str]) -> Ints:
        places = {name: place for place, name in enumerate(among)}
        table = [[places.get(in_group(name, group), places.get(name)) for group in self.groups] for name in own]
        return np.array(table, dtype=np.int64).reshape(len(own), len(self.groups))

    @cached_property
    def _outputs(self) -> Ints:
        """For each state: its number in the model of one group, and its group's."""
        numbers, groups = self.one.numbers, {g: n for n, g in enumerate(self.groups)}
        own = [(without_group(state.name), state.group) for state in self.states]
        return np.array([(numbers[name], groups.get(g or "", MEAN if name in self.shares else SUM)) for name, g in own])

    def weights_of(self, whole: str) -> Floats:
        return self._sizes / self._sizes.sum() if whole in self.shares else super().weights_of(whole)

    @property
    def changeable(self) -> Collection[str]:
        return [in_group(name, group) for group in (None, *self.groups) for name in self.one.changeable]

    def cannot_exceed_population(self, state: str, zeros: Collection[str] = ()) -> bool:
        return self.one.cannot_exceed_population(without_group(state), zeros)

    def left_by_people(self, zeros: Collection[str]) -> frozenset[str]:
        return frozenset(in_group(name, g) for name in self.one.left_by_people(zeros) for g in (None, *self.groups))

    def grid(self, times: Floats, covariates: Floats, candidates: Floats) -> Grid:
        rows, one = probed_rows(times, candidates), self.current
        bindings = self._bindings(np.resize(candidates, (len(rows), len(self.columns))), times[rows], covariates[rows])
        # No group's infections grow faster than if all its contacts, at the most that the matrix gives, were at home.
        most = Constant(float(np.abs(np.linalg.eigvals(self.contacts)).max()))
        alone = {each.name: call("product", most, each.source) for each in self.mixtures}
        transfers = tuple(replace(each, rate=substitute(each.rate, alone)) for each in one.system.transfers)
        grid = one.stable_grid(replace(one.system, transfers=transfers), bindings, times, covariates)
        return grid.or_adaptive() if one.may_adapt and self.can_be_unrolled else grid

    @property
    def can_be_unrolled(self) -> bool:
        return len(self.initial_states) <= MOST_UNROLLED_STATES

    def solver(self, grid: Grid, outputs: Ints) -> Solver:
        one, (own, whose) = self.current, self._outputs[outputs].T
        groups = self.grouped(one.system_for(own))
        if one.orders or grid.tolerance:
            return unrolled_solver(groups, grid, own, whose, one.solver_of)
        return groups_solver(groups, grid, own, whose)

    def cautions(self, candidate: Floats, series: Mapping[str, Floats]) -> Iterator[Notice]:
        yield from self.notices
        for index, group in enumerate(self.groups):
            own = {name: series[in_group(name, group)] for name in self.one.initial_states}
            for notice in self.current.cautions(candidate[:, self._columns[:, index]], own):
                subject = notice.subject and in_group(notice.subject, group)
                yield notice.model_copy(update={"subject": subject, "subjects": [subject] if subject else []})

    def derive(self, candidates: Floats, grid: Grid) -> dict[str, Floats]:
        one, bindings = self.current, self._bindings(candidates, grid.times[:1], grid.covariates[:1])
        bindings |= {
            name: own[:, None] for name, own in self.varying_at(candidates, np.array([self.early_time])).items()
        }
        generations = self._generations(bindings | one.untouched(bindings))
        rates, times = (None, None) if one.orders else generations.growth()
        derived = doubling_and_coverage(
            generations.reproduction_number(), None if rates is None else growth_in_steps(rates, self.step)
        )
        derived |= {} if times is None else {GENERATION_TIME: times}
        own = one.of_a_case(generations.within)
        own |= {name: evaluate(tree, {"R0": derived["R0"][:, None]} | bindings) for name, tree in one.derived.items()}
        for name, values in own.items():
            values = np.broadcast_to(values, (len(candidates), len(self.groups)))
            if self._behind(name) & self._differing:
                derived |= {in_group(name, group): each for group, each in zip(self.groups, values.T, strict=True)}
            else:
                derived[name] = values[:, 0]
        return derived

    @cached_property
    def _differing(self) -> set[str]:
        own = {without_group(name) for name in (*self.parameters, *self.covariates) if name != without_group(name)}
        return own | {POPULATION}

    def _behind(self, derived: str) -> set[str]:
        """The names on which a group's derived value depends."""
        one = self.one
        if derived in one.derived:
            return names(one.derived[derived])
        is_stay = derived.startswith(DURATION)
        stages = (
            one.leaves(derived.removeprefix(DURATION))
            if is_stay
            else [name for name in one.compartments if name not in one.having(Role.SUSCEPTIBLE)]
        )
        return names(*(each.rate for each in one.transfers if {one.states[s].name for s in each.sources} & set(stages)))

    def numbers_along(self, candidates: Floats, grid: Grid, paths: Floats) -> Floats:
        one, paths = self.current, paths[: len(self.initial_states)]
        bindings = {name: own[:, None] for name, own in self._named(candidates).items()}
        by_group = np.moveaxis(paths.reshape(-1, len(self.groups), *paths.shape[1:]), 1, -1)
        bindings |= dict(zip(one.initial_states, by_group, strict=True))
        bindings |= self._covariates(grid.covariates) | {TIME: grid.times[:, None]}
        bindings |= {name: own.T[..., None] for name, own in self.varying_at(candidates, grid.times[:, None]).items()}
        return np.broadcast_to(self._generations(bindings).reproduction_number(), (len(candidates), len(grid.times)))

    def attack_rates_at(self, candidates: Floats, states: Floats) -> dict[str, Floats]:
        by_group = states[: len(self.initial_states)].reshape(-1, len(self.groups), len(candidates)).swapaxes(1, 2)
        shares = self.one.attacked(self._named(candidates), dict(zip(self.one.initial_states, by_group, strict=True)))
        own = {in_group(ATTACK_RATE, group): each for group, each in zip(self.groups, shares.T, strict=True)}
        return {ATTACK_RATE: shares @ self._sizes / self._sizes.sum(), **own}

    def intervened(self, interventions: Sequence[Intervention], candidates: Floats) -> tuple[Self, Floats]:
        # Each group's turn at vaccination has its own start and end, and so is an intervention apart.
        every = [list(self._in_each_group(each)) for each in interventions]
        every += [list(self._in_turns(each)) for each in interventions if each.turns]
        added: dict[str, Value] = {}
        for index, by_group in enumerate(every):
            for group, own in zip(self.groups, by_group, strict=True):
                added |= {in_group(name, group): value for name, value in own.columns(index).items()}
        changed, candidates = self.with_columns(added, len(every), candidates)
        contacts = tuple(
            (index, each.contacts) for index, each in enumerate(interventions) if each.contacts is not None
        )
        return replace(changed, changed_contacts=contacts), candidates

    def _in_each_group(self, whole: Intervention) -> Iterator[Intervention]:
        chosen = {group: self.groups[group] for group in whole.groups or self.groups}
        changed = sorted({without_group(name) for name in (*whole.scales, *whole.values)})
        for group in self.groups:
            scales, values = dict[str, Value](dict.fromkeys(changed, 1.0)), dict[str, Value]()
            for name in changed:
                for key in (name if group in chosen else "", in_group(name, group)):
                    if key in whole.scales or key in whole.values:
                        scales[name], values[name] = whole.scales.get(key, 0.0), whole.values.get(key, 0.0)
            share = 0 if whole.turns else chosen.get(group, 0) / sum(chosen.values())
            factor = whole.transmission if group in chosen else 1.0
            yield Intervention(whole.start, whole.end, factor, whole.protected * share, scales, values)

    def _in_turns(self, whole: Intervention) -> Iterator[Intervention]:
        days = np.cumsum([0, *(self.groups[group] for group in whole.turns)]) * whole.share
        edges = [np.minimum(whole.start + each / np.maximum(whole.protected, 1e-100), whole.end) for each in days]
        turns = dict(zip(whole.turns, pairwise(edges), strict=True))
        for group in self.groups:
            start, end = turns.get(group, (whole.start, whole.start))
            yield Intervention(start, end, protected=whole.protected)

    def _generations(self, bindings: Mapping[str, Floats]) -> GroupGenerations:
        system = replace(in_steps(self.current.system, self.step), mixtures=self.mixtures)
        return GroupGenerations(system, self.one.transmission, bindings, weights_of(self.contacts, self._sizes))

    def _named(self, candidates: Floats) -> dict[str, Floats]:
        """[candidate, group]"""
        return {name: candidates[:, own] for name, own in zip(self.current.columns, self._columns, strict=True)}

    def _covariates(self, table: Floats) -> dict[str, Floats]:
        places = self._places(self.one.covariates, self.covariates)
        return {name: table[:, own] for name, own in zip(self.one.covariates, places, strict=True)}

    def _bindings(self, candidates: Floats, times: Floats, covariates: Floats) -> dict[str, Floats]:
        varying = {name: own[:, None] for name, own in self.varying_at(candidates, times).items()}
        return {TIME: times[:, None], **self._named(candidates), **self._covariates(covariates), **varying}
