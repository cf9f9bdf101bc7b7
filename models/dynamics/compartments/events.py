"""A compartment model as events among whole people."""

from collections import defaultdict
from collections.abc import Collection

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.data.series import in_group, series_named, without_group
from epifit.models.dynamics.base import Dynamics
from epifit.models.dynamics.compartments.model import CompartmentModel
from epifit.models.dynamics.compartments.stratified import StratifiedModel
from epifit.models.dynamics.states import Role
from epifit.models.errors import InputError
from epifit.models.formulas.tree import Name, Node, call, substitute
from epifit.models.solvers.stochastic.system import INFECTIONS, Event, EventSystem

# Its multiples lie as evenly between 0 and 1 as any can.
_GOLDEN = (5**0.5 - 1) / 2


def noise_name(parameter: str) -> str:
    """Of the parameter that is the intensity of its noise."""
    return f"{parameter}.noise"


def one_group_of(dynamics: Dynamics) -> CompartmentModel:
    """It refuses a model that has no events."""
    one = dynamics.current if isinstance(dynamics, StratifiedModel) else dynamics
    if not isinstance(one, CompartmentModel):
        detail = (
            "A growth curve or a renewal equation has no compartments between which whole people could move. Remove "
            "this, or choose a model such as `sir`."
        )
        raise InputError(("stochastic",), "not_applicable", detail)
    if one.orders:
        detail = (
            "A fractional model remembers all its past, so it has no rate at which the next event happens. Remove "
            "this, or set its order to 1."
        )
        raise InputError(("stochastic",), "not_applicable", detail)
    return one


def event_system(dynamics: Dynamics, noisy: Collection[str]) -> EventSystem:
    """`noisy` are the parameters that have white noise in the flows."""
    one, noises = one_group_of(dynamics), {f"#noise.{name}": Name(noise_name(name)) for name in noisy}
    shaken = {name: call("product", Name(name), Name(noise)) for name, noise in zip(noisy, noises, strict=True)}
    events, tallies, sums, outputs = list[Event](), dict[str, Node](), {}, dict[str, Node]()
    readings = [*map(Name, one.initial_states), *one.system.readouts]
    groups: list[str | None] = [*dynamics.groups] if dynamics.groups else [None]
    every = _names_in_groups(dynamics, one)
    for group, own in zip(groups, every, strict=True):
        states = [in_group(name, group) for name in one.initial_states]
        for index, transfer in enumerate(one.changed_transfers):
            targets = [states[target] for target in transfer.targets]
            if not one.moves_people(transfer):
                tallies[targets[0]] = substitute(transfer.rate, own)
                continue
            rate, source = substitute(substitute(transfer.rate, shaken), own), [states[s] for s in transfer.sources]
            is_infection = (
                index in one.transmission.infections and one.compartments[transfer.sources[0]] in one.hosts[0][0]
            )
            targets += [INFECTIONS] * is_infection
            events.append(Event(rate, source[0] if source else None, tuple(targets)))
        outputs |= {
            in_group(s.name, group): substitute(node, own) for s, node in zip(one.states, readings, strict=True)
        }
    if isinstance(dynamics, StratifiedModel):
        layout = dynamics.grouped(one.system)
        for mixture in layout.system.mixtures:
            sources = [substitute(mixture.source, own) for own in every]
            for group, weights in zip(groups, layout.matrices[mixture.matrix].tolist(), strict=True):
                sums[in_group(mixture.name, group)] = tuple(zip(weights, sources, strict=True))
        for name in (name for name in one.by_name if name in dynamics.by_name):
            parts = (outputs[in_group(name, group)] for group in groups)
            sums[f"#all.{name}"] = tuple(zip(dynamics.weights_of(name).tolist(), parts, strict=True))
            outputs[name] = Name(f"#all.{name}")
    return EventSystem((*dynamics.initial_states, INFECTIONS), tuple(events), tallies, outputs, sums, noises)


def _names_in_groups(dynamics: Dynamics, one: CompartmentModel) -> list[dict[str, Node]]:
    """For each group: what the names of the model of one stand for."""
    if not isinstance(dynamics, StratifiedModel):
        return [{}]
    own = [*one.initial_states, *(mixture.name for mixture in dynamics.grouped(one.system).system.mixtures)]
    own += [series_named(name).incidence.name for name in one.initial_states[len(one.compartments) :]]
    known = {*dynamics.columns, *dynamics.covariates}
    shared = (*one.columns, *one.covariates)
    return [
        {name: Name(in_group(name, group)) for name in (*own, *shared) if name in own or in_group(name, group) in known}
        for group in dynamics.groups
    ]


def people_of(dynamics: Dynamics) -> tuple[list[str], list[str]]:
    """The susceptible and the infected compartments of the first host, in every group. Vectors are not among them."""
    one = one_group_of(dynamics)
    susceptible, members = one.hosts[0] if one.hosts else ([], list(one.compartments))
    infected = [name for name in members if Role.INFECTED in one.by_name[name].roles]
    first, second = ([n for n in dynamics.initial_states if without_group(n) in own] for own in (susceptible, infected))
    return first, second


def whole_starts(dynamics: Dynamics, candidates: Floats, count: int) -> Floats:
    """[particle, state] in whole people. Each particle has its own candidate, or else the last.

    The infected are rounded as a running sum, so that nobody is lost. Those left over among stages go to the earliest,
    and those among groups to each group in turn, as often as its share. The first compartment makes up for the others.
    """
    first, states = len(dynamics.parameters), [dynamics.by_name[name] for name in dynamics.initial_states]
    given, groups = candidates[:, first : first + len(states)], len(dynamics.groups) or 1
    given = given[np.minimum(np.arange(count if groups > 1 else len(given)), len(given) - 1)]
    whole, by_compartment = np.floor(given + 0.5), defaultdict[str, list[int]](list)
    for number, state in enumerate(states):
        if Role.INFECTED in state.roles:
            by_compartment[without_group(state.name).partition(".")[0]].append(number)
    turns = np.asarray(np.arange(len(given))[:, None, None] * _GOLDEN % 1 * 0.998 + 0.001, np.float64)
    so_far = np.zeros(len(given))
    for own in by_compartment.values():
        table = given[:, own].reshape(len(given), -1, groups)
        people = np.floor((so_far + (total := table.sum(axis=(1, 2)))) + 0.5 + 1e-9) - np.floor(so_far + 0.5 + 1e-9)
        by_stage = _divided(people, table.sum(axis=2), 1 - 1e-6)
        whole[:, own], so_far = _divided(by_stage, table, turns).reshape(len(given), -1), so_far + total
    for number, remainder in enumerate(states):
        if Role.REMAINDER in remainder.roles:
            kin = [n for n, s in enumerate(states) if Role.COMPARTMENT in s.roles and s.group == remainder.group]
            missing = np.floor(given[:, kin].sum(axis=1) + 0.5) - whole[:, kin].sum(axis=1)
            whole[:, number] = np.maximum(whole[:, number] + missing, 0)
    return np.asarray(whole if len(whole) == count else whole[np.minimum(np.arange(count), len(whole) - 1)])


def _divided(people: Floats, shares: Floats, offsets: Floats | float) -> Floats:
    """Among the last axis. The nearer the offset is to 1, the more it favours the first."""
    if shares.shape[-1] == 1:
        return people[..., None]
    sums = shares.cumsum(axis=-1)
    return np.diff(np.floor(people[..., None] * (sums / np.maximum(sums[..., -1:], 1e-300)) + offsets), prepend=0)
