"""From the model of one group, and a request's strata, to the model of all."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

import numpy as np

from epifit.models.data.series import in_group, without_group
from epifit.models.dynamics.compartments.mixing import with_mixing
from epifit.models.dynamics.compartments.model import CompartmentModel
from epifit.models.dynamics.compartments.stratified import StratifiedModel
from epifit.models.dynamics.family import Setup
from epifit.models.dynamics.states import Role, State
from epifit.models.dynamics.strata import Strata, reciprocity
from epifit.models.errors import InputError, Location, quoted, suggestion, within
from epifit.models.formulas.interpreter import evaluate
from epifit.models.formulas.tree import POPULATION, TIME, Name, Node, call, names
from epifit.models.notices import Notice
from epifit.models.parameters import FACTOR, ORDER, PER_DAY, Parameter
from epifit.models.schema import LARGEST_NUMBER, Range
from epifit.models.solvers.unrolled import MOST_UNROLLED_STATES

SUSCEPTIBILITY = "susceptibility"
_SUSCEPTIBILITY = Parameter(1.0, "A factor on the infections of a group.", FACTOR)
_MOST_STATES = 4000
_MOST_AT_HOME = 0.8


def stratified(plain: CompartmentModel, strata: Strata, setup: Setup) -> StratifiedModel:
    if not plain.transmission.infections:
        detail = "No flow of this model infects, so contacts have nothing to act on. Name its `infected` compartments."
        raise InputError(("strata",), "not_applicable", detail)
    most = MOST_UNROLLED_STATES if plain.orders else _MOST_STATES
    if (count := len(strata.groups) * len(plain.initial_states)) > most:
        detail = f"Groups times compartments and counts comes to {count:,}, and this model's limit is {most:,}."
        raise InputError(("strata", "groups"), "problem_too_large", f"{detail} Merge some groups.")
    contacts, sizes = np.array(strata.contacts), np.array(list(strata.groups.values()))
    named = {*map(without_group, setup.parameters), *strata.by_group}
    one = _with_susceptibility(plain) if SUSCEPTIBILITY in named - {*plain.parameters, *plain.varying} else plain
    if setup.is_from_catalog:
        one = _for_each_contact(one, float(np.abs(np.linalg.eigvals(contacts)).max()))
    parameters = _parameters(one, strata, setup)
    transfers, mixtures = with_mixing(one)
    readouts = zip(one.having(Role.READOUT), one.readouts, strict=True)
    return StratifiedModel(
        name=one.name,
        parameters=parameters,
        states=tuple(_states(one, strata)),
        covariates=_own_or_shared(one.covariates, strata, setup.data.covariates),
        varying=one.varying,
        early_time=one.early_time,
        unused=tuple(in_group(name, group) for name in one.unused for group in (None, *strata.groups)),
        initial=one.initial,
        groups=strata.groups,
        groups_mix=bool((np.diag(contacts) < _MOST_AT_HOME * contacts.sum(axis=1)).all()),
        split=tuple(name for name in one.parameters if name not in parameters),
        one=replace(one, transfers=transfers, unstaged=plain.unstaged or plain),
        mixtures=mixtures,
        contacts=contacts,
        shares=frozenset(name for name, formula in readouts if not _grows_with_size(formula, one)),
        notices=(*reciprocity(contacts, sizes), *_not_by_size(one, strata, setup)),
    )


def _with_susceptibility(model: CompartmentModel) -> CompartmentModel:
    transfers = tuple(
        replace(each, rate=call("product", Name(SUSCEPTIBILITY), each.rate))
        if index in model.transmission.infections and Role.SUSCEPTIBLE in model.states[each.sources[0]].roles
        else each
        for index, each in enumerate(model.transfers)
    )
    return replace(model.with_parameters({SUSCEPTIBILITY: _SUSCEPTIBILITY}), transfers=transfers)


def _for_each_contact(model: CompartmentModel, contacts: float) -> CompartmentModel:
    """Default rates of transmission are for each contact now, so that they allow the same range of R0."""
    infections = [model.transfers[index].rate for index in model.transmission.infections]
    rates = names(*infections) - names(*(each.rate for each in model.transfers if each.rate not in infections))
    rates |= {value for name, each in model.varying.items() if name in rates for value in each.values}
    parameters = dict(model.parameters)
    for name, each in parameters.items():
        if name in rates and each.unit == PER_DAY and each.adapts and isinstance(each.default, Range) and contacts:
            low, high = (min(bound / contacts, LARGEST_NUMBER) for bound in (each.default.min, each.default.max))
            parameters[name] = replace(each, default=Range(min=low, max=high))
    return replace(model, parameters=parameters)


def _parameters(one: CompartmentModel, strata: Strata, setup: Setup) -> dict[str, Parameter]:
    curves = {name for each in one.varying.values() for name in (*each.values, *each.knots)}
    able = [name for name, each in one.parameters.items() if name not in curves and each.unit != ORDER]
    asked: list[tuple[Location, str]] = [(("strata", "by_group", i), name) for i, name in enumerate(strata.by_group)]
    for name in setup.parameters:
        if (bare := without_group(name)) != name and bare not in one.unused:
            asked.append((("parameters", name), bare))
            if (group := name[len(bare) + 1 :]) not in strata.groups:
                detail = f"There is no group {quoted(group)}. {suggestion(group, strata.groups)}"
                raise InputError(("parameters", name), "unknown_name", detail)
    for location, name in asked:
        if name in one.varying or name in curves:
            detail = f"A parameter that varies is the same in all groups. Give each its own `{SUSCEPTIBILITY}` instead."
            raise InputError(location, "cannot_vary", detail)
        if name not in able:
            detail = f"No parameter {quoted(name)} can differ by group. {suggestion(name, [*able, SUSCEPTIBILITY])}"
            raise InputError(location, "unknown_name", detail)
    parameters: dict[str, Parameter] = {}
    for name, each in one.parameters.items():
        given = [in_group(name, group) for group in strata.groups] if name in strata.by_group else setup.parameters
        if name in setup.parameters:
            with within("parameters", name):
                each.check(name, setup.parameters[name])
            each = replace(each, default=setup.parameters[name], adapts=False)
        parameters |= dict.fromkeys(_own_or_shared([name], strata, given), each)
    return parameters


def _own_or_shared(bare: Iterable[str], strata: Strata, given: Collection[str]) -> tuple[str, ...]:
    options = ((in_group(name, group), name) for name in bare for group in strata.groups)
    return tuple(dict.fromkeys(own if own in given else name for own, name in options))


def _states(one: CompartmentModel, strata: Strata) -> Iterator[State]:
    for state in one.states:
        for group in strata.groups:
            rises, starts = (twin and in_group(twin, group) for twin in (state.rises_with, state.starts_with))
            parts = tuple((in_group(part, group), share) for part, share in state.parts)
            yield State(in_group(state.name, group), state.roles, group, rises, starts, parts=parts)
    stages = {part for state in one.states for part, _ in state.parts}
    for state in (state for state in one.states if state.name not in stages):
        parts = tuple((in_group(state.name, group), size / strata.people) for group, size in strata.groups.items())
        roles = Role.READOUT | state.roles & (Role.COUNTER | Role.ILL | Role.MEASURE | Role.SIGMA)
        yield replace(state, roles=roles, parts=parts)


def _grows_with_size(formula: Node, model: CompartmentModel) -> bool:
    """Whether twice the people make it twice as large."""
    rng = np.random.default_rng(0)
    people = {*model.initial_states, POPULATION}
    probe = {name: rng.uniform(0.2, 0.4, 8) for name in sorted(names(formula))}
    probe |= {POPULATION: np.full(8, 100.0), TIME: np.geomspace(0.1, 1000, 8)}
    probe |= {name: rng.uniform(0.01, 10, 8) for name in model.initial_states}
    doubled = {name: 2 * values if name in people else values for name, values in probe.items()}
    return np.allclose(evaluate(formula, doubled), 2 * evaluate(formula, probe), rtol=1e-6, atol=0, equal_nan=True)


def _not_by_size(one: CompartmentModel, strata: Strata, setup: Setup) -> Iterator[Notice]:
    own = {without_group(name) for name in (*setup.parameters, *setup.data.covariates) if name != without_group(name)}
    for each in one.transfers if len(strata.groups) > 1 else ():
        ends = [one.initial_states[state] for state in each.sources + each.targets if state < len(one.compartments)]
        if ends and not names(each.rate) & {*own, *strata.by_group} and not _grows_with_size(each.rate, one):
            message = (
                f"The flow {'from' if each.sources else 'into'} {ends[0]} is not in proportion to a group's size, and "
                "every group has it in full. Give its parameter or covariate for each group, as in `doses:65+`, or "
                "divide by N where it infects."
            )
            yield Notice(code="flow_not_by_size", subject=ends[0], message=message)
