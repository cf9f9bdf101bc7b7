"""A checked declaration as dynamics that can be solved."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epifit.models.arrays import Floats, Ints
from epifit.models.data.series import DEATHS, cumulative_name, series_named
from epifit.models.dynamics.compartments.flowing import Flowing
from epifit.models.dynamics.compartments.generations import Generations, jacobian
from epifit.models.dynamics.compartments.interventions import affected, vaccination, with_changes
from epifit.models.dynamics.compartments.stepping import growth_in_steps, in_steps
from epifit.models.dynamics.compartments.transmission import Transmission, reachable
from epifit.models.dynamics.reproduction import (
    ATTACK_RATE,
    DURATION,
    GENERATION_TIME,
    R0,
    doubling_and_coverage,
)
from epifit.models.dynamics.states import Role
from epifit.models.formulas.derivatives import added
from epifit.models.formulas.interpreter import Bindings, evaluate
from epifit.models.formulas.tree import POPULATION, TIME, Node, has_factor, names, substitute
from epifit.models.notices import Notice
from epifit.models.solvers.fractional import fractional_solver, stable_steps
from epifit.models.solvers.grid import Grid
from epifit.models.solvers.rk4 import STABLE_RATE_TIMES_STEP, rk4_solver
from epifit.models.solvers.solver import Solver
from epifit.models.solvers.stiff.stepping import stiff_solver
from epifit.models.solvers.system import System, Transfer

# At a low order, a fast rate needs a tiny step. The search forgoes this share of what the bounds allow.
_UNSTABLE_SHARE = 0.25
_LONGEST_FRACTIONAL_STEP = 0.5


@dataclass(frozen=True, kw_only=True)
class CompartmentModel(Flowing):
    transfers: tuple[Transfer, ...]
    transmission: Transmission
    orders: Mapping[str, str]  # each fractional compartment, and the parameter that is its order
    derived: Mapping[str, Node]
    readouts: tuple[Node, ...] = ()  # the formula of each state that is one
    unstaged: "CompartmentModel | None" = None  # where it has stages: the same without them

    @cached_property
    def compartments(self) -> tuple[str, ...]:
        return self.having(Role.COMPARTMENT)

    @cached_property
    def changed_transfers(self) -> list[Transfer]:
        """By its interventions."""
        transfers = list(self.transfers)
        for index in range(self.interventions):
            transfers = affected(transfers, index, self.columns, self.transmission.infections)
            transfers.append(vaccination(index, self.states))
        return transfers

    @cached_property
    def system(self) -> System:
        transfers, readouts = self.changed_transfers, self.readouts
        for index in range(self.interventions):
            readouts = tuple(with_changes(readout, index, self.columns) for readout in readouts)
        # In an observable, `new_x` is the rate of the flows that it counts, as they are after all changes.
        counted = {
            series_named(name).incidence.name: added(*(each.rate for each in transfers if number in each.targets))
            for number, name in enumerate(self.initial_states)
            if number >= len(self.compartments)
        }
        transfers = [
            each if self.moves_people(each) else replace(each, rate=substitute(each.rate, counted))
            for each in transfers
        ]
        shapes = tuple((name, parameter.shape) for name, parameter in self.varying.items())
        return System(self.columns, self.initial_states, self.covariates, tuple(transfers), shapes, readouts)

    @cached_property
    def _as_it_runs(self) -> System:
        return in_steps(self.system, self.step)

    def moves_people(self, transfer: Transfer) -> bool:
        return min(transfer.sources + transfer.targets) < len(self.compartments)

    @property
    def changeable(self) -> Collection[str]:
        used = names(*(transfer.rate for transfer in self.transfers), *self.readouts)
        return [name for name in (*self.parameters, *self.varying) if name in used and name not in self.orders.values()]

    @property
    def has_transmission(self) -> bool:
        return bool(self.transmission.infections)

    def cannot_exceed_population(self, state: str, zeros: Collection[str] = ()) -> bool:
        flowing, first = self._flowing(zeros), self.leaves(state)[0]
        if self.orders or len(self.hosts) > 1 or not all(transfer.sources for transfer in flowing):
            return False
        is_counted = any(first == self.states[target].name for transfer in flowing for target in transfer.targets)
        return first in self.compartments or (is_counted and self._counts_each_once(flowing))

    def left_by_people(self, zeros: Collection[str]) -> frozenset[str]:
        left = {self.states[source].name for transfer in self._flowing(zeros) for source in transfer.sources}
        return frozenset(left | {state.name for state in self.states if state.parts or Role.MEASURE in state.roles})

    def _flowing(self, zeros: Collection[str]) -> list[Transfer]:
        moving = filter(self.moves_people, self.transfers)
        return [t for t in moving if not any(has_factor(t.rate, name) for name in zeros)]

    def _counts_each_once(self, transfers: Sequence[Transfer]) -> bool:
        """Nobody is born, and nobody becomes susceptible again."""
        entered = (self.states[target] for transfer in transfers for target in transfer.targets)
        return all(t.sources for t in transfers) and not any(Role.SUSCEPTIBLE in state.roles for state in entered)

    def grid(self, times: Floats, covariates: Floats, candidates: Floats) -> Grid:
        rows = probed_rows(times, candidates)
        bindings = self._bindings(np.resize(candidates, (len(rows), len(self.columns))), times[rows], covariates[rows])
        grid = self.stable_grid(self.system, bindings, times, covariates)
        return grid.or_adaptive() if self.may_adapt else grid

    @property
    def may_adapt(self) -> bool:
        return not self.orders and not self.system.has_curves

    def stable_grid(self, system: System, bindings: Bindings, times: Floats, covariates: Floats) -> Grid:
        compartments = range(len(self.compartments))
        matrices = jacobian(system, bindings, compartments, compartments, range(len(self.transfers)))
        fastest = np.abs(np.linalg.eigvals(np.nan_to_num(matrices, posinf=0, neginf=0))).max(axis=-1) + 1e-300
        if not self.orders:
            return Grid.with_step(times, covariates, STABLE_RATE_TIMES_STEP / float(fastest.max()))
        steps = stable_steps(np.min([np.asarray(bindings[order]) for order in self.orders.values()], axis=0), fastest)
        longest = _LONGEST_FRACTIONAL_STEP * float(np.median(np.diff(times)))
        return Grid.with_step(times, covariates, float(np.quantile(np.fmin(steps, longest), _UNSTABLE_SHARE)))

    def solver(self, grid: Grid, outputs: Ints) -> Solver:
        return self.solver_of(self.system_for(outputs), grid, outputs)

    def system_for(self, outputs: Ints) -> System:
        """Counters feed nothing back, so a fit to compartments alone does not carry them."""
        is_plain = outputs.max() < len(self.compartments) and not self.readouts
        return self.system.up_to(len(self.compartments)) if is_plain else self.system

    def solver_of(self, system: System, grid: Grid, outputs: Ints) -> Solver:
        """For its own system, or one with several copies of each state."""
        if grid.tolerance:
            return stiff_solver(system, grid, outputs)
        if not self.orders:
            return rk4_solver(system, grid, outputs)
        # A counter is an ordinary integral, unless it is the twin of a compartment, as total_deaths is of D.
        twins = {counter: order for name, order in self.orders.items() if (counter := self.by_name[name].rises_with)}
        orders = tuple({**twins, **self.orders}.get(state.partition("@")[0]) for state in system.states)
        return fractional_solver(system, orders, grid, outputs)

    def cautions(self, candidate: Floats, series: Mapping[str, Floats]) -> Iterator[Notice]:
        # With ordinary derivatives, a total cannot pass the population unless people are counted again.
        if self.orders and self._counts_each_once(self._flowing(())):
            yield from super().cautions(candidate, series)
        values = self.named(candidate)
        for name in self.compartments:
            if series[name].min() < 0:
                message = "This compartment falls below zero. Make each flow out of it vanish as it empties."
                yield Notice(code="negative_compartment", subject=name, message=message)
            if name in self.orders and self.by_name[name].rises_with and series[name][-1] < 0.999 * series[name].max():
                message = (
                    "Nobody leaves this compartment, yet it falls: a fractional derivative lets the past fade once "
                    "the inflow slows. Do not read it as a count of people from its peak on."
                )
                yield Notice(code="total_falls", subject=name, message=message)
        if len({float(values[self.orders[name]][0]) if name in self.orders else 1.0 for name in self.compartments}) > 1:
            message = "The compartments' orders differ, so they do not add up to the population. Use one order for all."
            yield Notice(code="population_not_conserved", subject=None, message=message)

    def derive(self, candidates: Floats, grid: Grid) -> dict[str, Floats]:
        bindings = self._early_bindings(candidates, grid)
        derived = self._of_an_outbreak(bindings) if self.transmission.infections else {"R0": np.array(np.nan)}
        derived |= {name: evaluate(tree, {"R0": derived["R0"]} | bindings) for name, tree in self.derived.items()}
        return {name: np.broadcast_to(values, len(candidates)) for name, values in derived.items()}

    def basic_numbers(self, candidates: Floats, grid: Grid) -> Floats:
        if R0 in self.derived or not self.transmission.infections:
            return super().basic_numbers(candidates, grid)
        bindings = self._early_bindings(candidates, grid)
        return Generations(
            self._as_it_runs, self.transmission, bindings | self.untouched(bindings)
        ).reproduction_number()

    def _early_bindings(self, candidates: Floats, grid: Grid) -> dict[str, Floats]:
        bindings = self._bindings(candidates, grid.times[:1], grid.covariates[:1])
        return bindings | self.varying_at(candidates, np.array([self.early_time]))

    def numbers_along(self, candidates: Floats, grid: Grid, paths: Floats) -> Floats:
        bindings = {name: values[:, None] for name, values in self.named(candidates).items()}
        bindings |= dict(zip(self.initial_states, paths, strict=False))
        bindings |= dict(zip(self.covariates, grid.covariates.T, strict=True)) | {TIME: grid.times}
        bindings |= {name: values.T for name, values in self.varying_at(candidates, grid.times[:, None]).items()}
        numbers = Generations(self._as_it_runs, self.transmission, bindings).reproduction_number()
        return np.broadcast_to(numbers, (len(candidates), len(grid.times)))

    def attack_rates_at(self, candidates: Floats, states: Floats) -> dict[str, Floats]:
        return {
            ATTACK_RATE: self.attacked(self.named(candidates), dict(zip(self.initial_states, states, strict=False)))
        }

    def attacked(self, first: Bindings, last: Bindings) -> Floats:
        """The attack rate of the first host. Those who were immune at t = 0 count as attacked."""
        susceptible, members = self.hosts[0]
        spared = (last[name] for name in members if name in susceptible or Role.VACCINATED in self.by_name[name].roles)
        with np.errstate(all="ignore"):
            shares: Floats = np.clip(1 - sum(spared) / self._people(0, first), 0, 1) * (np.nan if self.orders else 1)
        return shares

    @cached_property
    def hosts(self) -> list[tuple[list[str], list[str]]]:
        """The susceptible and all the compartments of each species that infection reaches, such as a vector."""
        links = [
            (s, t) for each in self.transfers for s in each.sources for t in each.targets if t < len(self.compartments)
        ]
        sources = sorted({self.transfers[index].sources[0] for index in self.transmission.infections})
        species = {min(own := reachable([s], [*links, *((t, s) for s, t in links)])): own for s in sources}
        hosts = [
            ([self.compartments[s] for s in sources if s in own], [self.compartments[s] for s in sorted(own)])
            for _, own in sorted(species.items())
        ]
        return hosts if hosts[1:] else [(susceptible, list(self.compartments)) for susceptible, _ in hosts]

    def _people(self, host: int, values: Bindings) -> Floats:
        return np.asarray(sum(values[name] for name in self.hosts[host][1]) if self.hosts[1:] else values[POPULATION])

    def untouched(self, bindings: Bindings) -> dict[str, Floats]:
        """The states of a population in which nobody has been infected yet."""
        states = {name: np.asarray(bindings[name]) * 0 for name in self.initial_states}
        for host, (susceptible, _) in enumerate(self.hosts):
            with np.errstate(all="ignore"):
                scale = self._people(host, bindings) / sum(bindings[name] for name in sorted(susceptible))
                states |= {name: bindings[name] * scale for name in susceptible}
        return states

    def _of_an_outbreak(self, bindings: dict[str, Floats]) -> dict[str, Floats]:
        generations = Generations(self._as_it_runs, self.transmission, bindings | self.untouched(bindings))
        # With memory, nothing grows or decays exponentially, and a stay has no mean.
        derived = doubling_and_coverage(
            generations.reproduction_number(),
            None if self.orders else growth_in_steps(generations.growth_rate(), self.step),
        )
        if not self.orders:
            derived[GENERATION_TIME] = generations.generation_time()
        return derived | self.of_a_case(generations)

    def of_a_case(self, generations: Generations) -> dict[str, Floats]:
        """The mean stay in each infected compartment, and the fatality."""
        derived, infected, deaths = {}, self.having(Role.INFECTED), cumulative_name(DEATHS)
        if not self.orders:
            stays = dict(zip(infected, np.moveaxis(generations.durations(), -1, 0), strict=True))
            for name in (self.unstaged or self).having(Role.INFECTED):
                derived[DURATION + name] = np.sum([stays[stage] for stage in self.leaves(name)], axis=0)
        first = next((self.leaves(name)[0] for name in self.having(Role.ILL)), None)
        if deaths in self.initial_states and first is not None and first in infected:
            counter, start = map(self.initial_states.index, (deaths, first))
            course = replace(self.transmission, infected=self._on_the_way(start, counter))
            derived["fatality"] = replace(generations, transmission=course).share_reaching(counter, start)
        return derived

    def _on_the_way(self, start: int, counter: int) -> tuple[int, ...]:
        """The infected, and where they may go before they are counted, such as a hospital. The recovered are not."""
        ended = {self.numbers[name] for each in self.hosts for name in each[0]}
        ended |= {self.numbers[leaf] for name in self.by_name if name == "R" for leaf in self.leaves(name)}
        links = [(s, t) for each in self.transfers for s in each.sources for t in each.targets if s not in ended]
        between = reachable([start], links) & reachable([counter], [(t, s) for s, t in links])
        return tuple(sorted({*self.transmission.infected, *between} - {counter}))

    def _bindings(self, candidates: Floats, times: Floats, covariates: Floats) -> dict[str, Floats]:
        held = dict(zip(self.covariates, covariates.T, strict=True))
        return {TIME: times, **self.named(candidates), **held, **self.varying_at(candidates, times)}


def probed_rows(times: Floats, candidates: Floats) -> Ints:
    """Each candidate is looked at on another row, which covers rates that change with time."""
    return np.linspace(0, len(times) - 1, max(len(candidates), 8)).astype(np.int64)
