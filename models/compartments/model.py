"""A checked declaration as a model that can be solved."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from models.arrays import Floats, Ints
from models.compartments.checks import rate_trees
from models.compartments.declaration import Declaration
from models.compartments.transmission import Transmission, find_transmission, jacobian, reproduction_number
from models.model import TOTAL, Model, Solver
from models.rates.tree import POPULATION, TIME, has_factor, names
from models.solvers.grid import Grid
from models.solvers.rk4 import STABLE_RATE_TIMES_STEP, rk4_solver
from models.solvers.system import System, Transfer


@dataclass(frozen=True, kw_only=True)
class CompartmentModel(Model):
    transfers: tuple[Transfer, ...]
    transmission: Transmission

    @property
    def system(self) -> System:
        return System(self.columns, self.states, self.covariates, self.transfers)

    def running_totals(self) -> dict[str, str]:
        def inflows(state: str) -> list[Transfer]:
            return [transfer for transfer in self.transfers if self.states.index(state) in transfer.targets]

        totals = super().running_totals()
        drained = {self.states[source] for transfer in self.transfers for source in transfer.sources}
        for name in self.compartments:
            if name not in drained:
                twins = (
                    counter for counter in self.states[len(self.compartments) :] if inflows(counter) == inflows(name)
                )
                totals[name] = next(twins, name)
        return totals

    def cannot_exceed_population(self, series: str, zeros: Collection[str] = ()) -> bool:
        flowing = [t for t in self.transfers if not any(has_factor(t.rate, name) for name in zeros)]
        if not all(transfer.sources for transfer in flowing):
            return False
        # Where people can become susceptible again, they can be counted again.
        return self.series[series] in self.compartments or all(0 not in t.targets for t in flowing)

    def grid(self, times: Floats, covariates: Floats, candidates: Floats) -> Grid:
        # Each candidate is looked at on another row, which covers rates that change with time.
        rows = np.linspace(0, len(times) - 1, max(len(candidates), 8)).astype(np.int64)
        candidates = np.resize(candidates, (len(rows), len(self.columns)))
        bindings = self._bindings(candidates, times[rows], covariates[rows])
        matrices = jacobian(self.system, bindings, range(len(self.compartments)), range(len(self.transfers)))
        fastest = np.abs(np.linalg.eigvals(np.nan_to_num(matrices, posinf=0, neginf=0))).max()
        return Grid.with_step(times, covariates, STABLE_RATE_TIMES_STEP / max(float(fastest), 1e-300))

    def solver(self, grid: Grid, outputs: Ints) -> Solver:
        # Counters feed nothing back, so a fit to compartments alone does not carry them.
        needed = self.compartments if outputs.max() < len(self.compartments) else self.states
        return rk4_solver(self.system.up_to(len(needed)), grid, outputs)

    def derive(self, candidates: Floats, grid: Grid) -> dict[str, Floats]:
        if not self.transmission.infections:
            return {}
        bindings = self._bindings(candidates, grid.times[:1], grid.covariates[:1])
        # R0 speaks of a population in which nobody has been infected yet.
        susceptible = {self.states[self.transfers[index].sources[0]] for index in self.transmission.infections}
        with np.errstate(all="ignore"):
            scale = bindings[POPULATION] / sum(bindings[name] for name in sorted(susceptible))
            bindings |= {name: bindings[name] * (scale if name in susceptible else 0) for name in self.states}
        return {"R0": reproduction_number(self.system, self.transmission, bindings)}

    def _bindings(self, candidates: Floats, times: Floats, covariates: Floats) -> dict[str, Floats]:
        columns = zip((*self.columns, *self.covariates), (*candidates.T, *covariates.T), strict=True)
        return {TIME: times, **dict(columns)}


def build(declaration: Declaration, present: Collection[str]) -> CompartmentModel:
    """The model of a checked declaration, for data that have the `present` covariates."""
    rates = rate_trees(declaration, present)
    used = names(*rates)
    declared = declaration.declared_parameters()
    parameters = {name: parameter for name, parameter in declared.items() if name in used}
    covariates = tuple(name for name in declaration.declared_covariates() if name in used)
    compartments, flows = tuple(declaration.compartments), declaration.flows
    counts = tuple(dict.fromkeys(flow.counts for flow in flows if flow.counts))
    states = (*compartments, *(TOTAL + count for count in counts))

    def numbered(*ends: str | None) -> tuple[int, ...]:
        return tuple(states.index(end) for end in ends if end)

    transfers = tuple(
        Transfer(rate, numbered(flow.source), numbered(flow.target, flow.counts and TOTAL + flow.counts))
        for flow, rate in zip(flows, rates, strict=True)
    )
    transmission = find_transmission(
        System((), states, covariates, transfers),
        len(compartments),
        parameters,
        None if declaration.infected is None else numbered(*declaration.infected),
    )
    infected = tuple(states[state] for state in transmission.infected)
    ill = {flow.target for flow in flows if flow.counts == "cases"}
    active = declaration.active or (ill.pop() if len(ill) == 1 else "I" if "I" in compartments else None)
    ends = {count: {flow.target for flow in flows if flow.counts == count} for count in counts}
    return CompartmentModel(
        name=declaration.name,
        parameters=parameters,
        counts=counts,
        compartments=compartments,
        covariates=covariates,
        infected=infected,
        active=active,
        destinations={
            name: TOTAL + count
            for name in compartments[1:]
            for count in counts
            if ends[count] == {name} and name not in (*infected, active)
        },
        dropped=tuple(name for name in declared if name not in used),
        transfers=transfers,
        transmission=transmission,
    )
