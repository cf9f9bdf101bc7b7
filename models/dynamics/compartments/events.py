"""A compartment model as events among whole people."""

from collections.abc import Collection

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.data.series import in_group, series_named
from epifit.models.dynamics.base import Dynamics
from epifit.models.dynamics.compartments.model import CompartmentModel
from epifit.models.dynamics.compartments.stratified import StratifiedModel
from epifit.models.dynamics.states import Role
from epifit.models.errors import InputError
from epifit.models.formulas.tree import Name, Node, call, substitute
from epifit.models.solvers.stochastic.system import INFECTIONS, Event, EventSystem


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
            targets += [INFECTIONS] * (index in one.transmission.infections)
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


def whole_starts(dynamics: Dynamics, candidates: Floats) -> Floats:
    """[candidate, state] in whole people.

    The infected are rounded as a running sum, so that one person who is spread over stages or groups is not lost.
    Each group's first compartment makes up for the rounding of the others.
    """
    first, states = len(dynamics.parameters), [dynamics.by_name[name] for name in dynamics.initial_states]
    given = candidates[:, first : first + len(states)]
    whole, infected = np.floor(given + 0.5), [n for n, state in enumerate(states) if Role.INFECTED in state.roles]
    whole[:, infected] = np.diff(np.floor(given[:, infected].cumsum(axis=1) + 0.5 + 1e-9), prepend=0)
    for number, remainder in enumerate(states):
        if Role.REMAINDER in remainder.roles:
            kin = [n for n, s in enumerate(states) if Role.COMPARTMENT in s.roles and s.group == remainder.group]
            missing = np.floor(given[:, kin].sum(axis=1) + 0.5) - whole[:, kin].sum(axis=1)
            whole[:, number] = np.maximum(whole[:, number] + missing, 0)
    return whole
