"""Which flows are infections, and reproduction numbers by the next-generation matrix."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from models.arrays import Floats
from models.parameters import Parameter
from models.rates.interpreter import Bindings, evaluate
from models.rates.tree import POPULATION, TIME, Node, names
from models.schema import Range
from models.solvers.system import System

_PROBES = 16
_SEED_SHARE = 1e-7


@dataclass(frozen=True)
class Transmission:
    """The numbers of the transfers that infect, and of the states that carry infection."""

    infections: tuple[int, ...]
    infected: tuple[int, ...]


def find_transmission(
    system: System, compartments: int, parameters: Mapping[str, Parameter], infected: Sequence[int] | None
) -> Transmission:
    """An infection is a flow that quickens when a few people join a compartment other than its source.

    The infected are those on the way from where an infection ends to a compartment that drives one.
    """
    rng = np.random.default_rng(0)
    probe: dict[str, Floats | float] = {name: rng.uniform(0.1, 1, _PROBES) for name in system.covariates}
    for name, parameter in parameters.items():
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
        upstream = _reachable(infectious, [(target, source) for source, target in links])
        infected = list(_reachable(entries, links) & upstream)
    entering = [
        index
        for index in infections
        if set(system.transfers[index].targets) & set(infected) and system.transfers[index].sources[0] not in infected
    ]
    return Transmission(tuple(entering), tuple(sorted(set(infected))))


def _drivers(rate: Node, probe: Bindings, others: set[str]) -> set[str]:
    base = evaluate(rate, probe)
    return {name for name in names(rate) & others if np.any(evaluate(rate, {**probe, name: 1.0}) > base)}


def _reachable(starts: Iterable[int], links: list[tuple[int, int]]) -> set[int]:
    reached = set(starts)
    while fresh := {target for source, target in links if source in reached} - reached:
        reached |= fresh
    return reached


def jacobian(system: System, bindings: Bindings, states: Sequence[int], transfers: Iterable[int]) -> Floats:
    """[..., i, j]: how the slope of states[i], from these transfers alone, changes with states[j]."""
    shape = np.broadcast_shapes(*(np.shape(value) for value in bindings.values()))
    matrix = np.zeros((*shape, len(states), len(states)))
    position = {state: index for index, state in enumerate(states)}
    nudge = np.asarray(bindings[POPULATION]) * _SEED_SHARE
    for transfer in (system.transfers[index] for index in transfers):
        base, used = evaluate(transfer.rate, bindings), names(transfer.rate)
        for state, column in position.items():
            if (name := system.states[state]) in used:
                with np.errstate(all="ignore"):
                    change = (evaluate(transfer.rate, {**bindings, name: bindings[name] + nudge}) - base) / nudge
                    for ends, sign in ((transfer.targets, 1), (transfer.sources, -1)):
                        for end in position.keys() & ends:
                            matrix[..., position[end], column] += sign * change
    return matrix


def reproduction_number(system: System, transmission: Transmission, bindings: Bindings) -> Floats:
    """The people that one case infects, among the uninfected of `bindings`; NaN where it never ends."""
    infected = transmission.infected
    bindings = {**bindings, **{system.states[state]: 0.0 for state in infected}}
    others = [index for index in range(len(system.transfers)) if index not in transmission.infections]
    infecting = jacobian(system, bindings, infected, transmission.infections)
    leaving = -jacobian(system, bindings, infected, others)
    numbers = np.full(leaving.shape[:-2], np.nan)
    usable = np.asarray(np.isfinite(infecting + leaving).all(axis=(-2, -1)))
    usable[usable] = np.linalg.cond(leaving[usable]) < 1e13
    generation = np.linalg.solve(leaving[usable], infecting[usable])
    numbers[usable] = np.abs(np.linalg.eigvals(generation)).max(axis=-1)
    return numbers
