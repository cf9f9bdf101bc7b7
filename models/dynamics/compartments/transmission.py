"""Which flows are infections, and which compartments carry them."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.formulas.interpreter import Bindings, evaluate
from epifit.models.formulas.tree import POPULATION, TIME, Node, names
from epifit.models.parameters import Parameter
from epifit.models.schema import Range
from epifit.models.solvers.system import System

_PROBES = 16


@dataclass(frozen=True)
class Transmission:
    """The numbers of the transfers that infect, and of the states that carry infection."""

    infections: tuple[int, ...]
    infected: tuple[int, ...]


@lru_cache(maxsize=16)
def find_transmission(
    system: System, compartments: int, parameters: tuple[tuple[str, Parameter], ...], infected: tuple[int, ...] | None
) -> Transmission:
    """An infection is a flow that quickens when a few people join a compartment other than its source.

    The infected are those on the way from where an infection ends to a compartment that drives one.
    """
    rng = np.random.default_rng(0)
    probe: dict[str, Floats | float] = {name: rng.uniform(0.1, 1, _PROBES) for name in system.covariates}
    for name, parameter in parameters:
        bounds = parameter.default
        # A rate that is zero by default can be switched on by a request.
        probe[name] = rng.uniform(bounds.min, bounds.max, _PROBES) if isinstance(bounds, Range) else bounds or 0.5
    probe |= {TIME: np.geomspace(0.1, 1000, _PROBES), POPULATION: 1e6}
    probe |= dict.fromkeys(system.states, 0.0)

    infections, infectious = [], set()
    for index, transfer in enumerate(system.transfers):
        if transfer.sources and any(target < compartments for target in transfer.targets):
            source = system.states[transfer.sources[0]]
            drivers = _drivers(transfer.rate, {**probe, source: 1e6}, set(system.states) - {source})
            if drivers:
                infections.append(index)
                infectious |= {system.states.index(driver) for driver in drivers}
    if infected is None:
        links = [
            (source, target)
            for index, transfer in enumerate(system.transfers)
            if index not in infections
            for source in transfer.sources
            for target in transfer.targets
        ]
        entries = [target for index in infections for target in system.transfers[index].targets]
        upstream = reachable(infectious, [(target, source) for source, target in links])
        infected = tuple(reachable(entries, links) & upstream)
    entering = [
        index
        for index in infections
        if set(system.transfers[index].targets) & set(infected) and system.transfers[index].sources[0] not in infected
    ]
    return Transmission(tuple(entering), tuple(sorted(set(infected))))


def _drivers(rate: Node, probe: Bindings, others: set[str]) -> set[str]:
    base = evaluate(rate, probe)
    return {name for name in names(rate) & others if np.any(evaluate(rate, {**probe, name: 1.0}) > base)}


def reachable(starts: Iterable[int], links: list[tuple[int, int]]) -> set[int]:
    reached = set(starts)
    while fresh := {target for source, target in links if source in reached} - reached:
        reached |= fresh
    return reached
