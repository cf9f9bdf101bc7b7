"""From a checked declaration, and what a request adds to it, to its dynamics."""

import math
from collections.abc import Collection, Mapping

from epifit.models.data.series import cumulative_name, series_named, without_group
from epifit.models.dynamics.base import Dynamics
from epifit.models.dynamics.compartments.formulas import Formulas
from epifit.models.dynamics.compartments.model import CompartmentModel
from epifit.models.dynamics.compartments.orders import order_parameters, orders_by_compartment
from epifit.models.dynamics.compartments.roles import states_of
from epifit.models.dynamics.compartments.stages import check_stages, staged
from epifit.models.dynamics.compartments.stratifying import stratified
from epifit.models.dynamics.compartments.structure import Structure
from epifit.models.dynamics.compartments.transmission import find_transmission
from epifit.models.dynamics.family import Setup
from epifit.models.dynamics.states import Role, State, sigma_name
from epifit.models.dynamics.varying import constants_of, varying_parameters
from epifit.models.errors import within
from epifit.models.formulas.parser import names_in
from epifit.models.formulas.tree import POPULATION, RESERVED, Node, names
from epifit.models.parameters import Parameter, bounds_of
from epifit.models.schema import Range
from epifit.models.solvers.system import System, Transfer


def build(declaration: Structure, setup: Setup) -> Dynamics:
    model = _of_one_group(declaration, setup)
    with within("stages"):
        check_stages(declaration, stages := {**declaration.stages, **setup.stages})
    with within(*["model"] * (not setup.stages), "stages"):
        model = staged(model, stages)
    return stratified(model, setup.strata, setup) if setup.strata else model


def _of_one_group(declaration: Structure, setup: Setup) -> CompartmentModel:
    compartments, flows = tuple(declaration.compartments), declaration.flows
    formulas = Formulas(declaration, set(map(without_group, setup.data.covariates)))
    declared = declaration.declared_parameters()
    population = declared.pop(POPULATION, None)
    order_settings = order_parameters(compartments, declared, setup.parameters)
    further = _further_parameters(declaration, setup)
    declared |= order_settings | further
    formulas.add_observables(setup.observables, further)
    sigmas = {}
    for series, text in setup.sigmas.items():
        with within("loss", "sigmas", series):
            sigmas[sigma_name(series)] = formulas.level(text, further)

    orders = orders_by_compartment(compartments, order_settings)
    starts = (start for start in formulas.initial.values() if isinstance(start, Node))
    used = names(*formulas.rates, *formulas.derived.values(), *starts, *sigmas.values()) | set(orders.values())
    observables = _worth_having(formulas.observables, used, declared, setup)
    used |= names(*observables.values())
    parameters = {name: parameter for name, parameter in declared.items() if name in used}
    covariates = tuple(name for name in declaration.declared_covariates() if name in used)
    rates = {
        series_named(name).cumulative.name: t for name, t in observables.items() if series_named(name).is_incidence
    }
    levels = {name: tree for name, tree in observables.items() if not series_named(name).is_incidence}
    states = (*compartments, *map(cumulative_name, declaration.counts), *rates)

    def numbered(*ends: str | None) -> tuple[int, ...]:
        return tuple(states.index(end) for end in ends if end)

    def is_ordinary(order: str) -> bool:
        return bounds_of(setup.parameters.get(order, parameters[order].default)) == (1, 1)

    transfers = tuple(
        Transfer(rate, numbered(flow.source), numbered(flow.target, flow.counts and cumulative_name(flow.counts)))
        for flow, rate in zip(flows, formulas.rates, strict=True)
    )
    transfers += tuple(Transfer(rate, (), numbered(counter)) for counter, rate in rates.items())
    system = System((), states, covariates, transfers)
    infected = None if declaration.infected is None else numbered(*declaration.infected)
    transmission = find_transmission(system, len(compartments), tuple(parameters.items()), infected)

    varying = varying_parameters(parameters, setup.varying, setup.parameters, setup.data)
    return CompartmentModel(
        name=declaration.name,
        parameters=constants_of(parameters, varying),
        early_time=setup.early_time,
        states=(
            *states_of(declaration, system, [states[state] for state in transmission.infected]),
            *(
                State(n, Role.READOUT | Role.MEASURE, rises_with=n if series_named(n).is_count else None)
                for n in levels
            ),
            *(State(name, Role.READOUT | Role.SIGMA) for name in sigmas),
        ),
        covariates=covariates,
        varying=varying,
        unused=tuple(name for name in declared if name not in used),
        initial=formulas.initial,
        population=None if math.isfinite(setup.population) else population,
        transfers=transfers,
        readouts=(*levels.values(), *sigmas.values()),
        transmission=transmission,
        orders={name: order for name, order in orders.items() if not is_ordinary(order)},
        derived=formulas.derived,
    )


def _further_parameters(declaration: Structure, setup: Setup) -> dict[str, Parameter]:
    """Those that the request both sets, and uses in formulas of its own."""
    used = set().union(*map(names_in, [*setup.observables.values(), *setup.sigmas.values()]))
    taken = {*declaration.compartments, *declaration.parameters, *declaration.covariates, *declaration.definitions}
    taken |= {*declaration.observables, *RESERVED}
    further: dict[str, Parameter] = {}
    for name, setting in sorted(setup.parameters.items(), key=lambda pair: without_group(pair[0]) != pair[0]):
        if (bare := without_group(name)) in used and bare not in taken and not series_named(bare).is_count:
            further.setdefault(bare, Parameter(setting))
    return dict(sorted(further.items()))


def _worth_having(
    observables: Mapping[str, Node], used: Collection[str], parameters: Mapping[str, Parameter], setup: Setup
) -> dict[str, Node]:
    """One that is not reported goes if it alone has a value to fit, about which nothing could be learned."""
    if not setup.data.series or setup.is_example:
        return dict(observables)
    reported = {series_named(without_group(name)).measure for name in setup.data.series}
    kept = [name for name in observables if series_named(name).measure in reported]
    informed = {*used, *names(*(observables[name] for name in kept))}
    lacking = {
        n for n, each in parameters.items() if isinstance(setup.parameters.get(n, each.default), Range)
    } - informed
    worth = {}
    for name, tree in observables.items():
        total = series_named(name).cumulative.name
        if total in informed or not names(tree) & lacking:
            worth[name] = tree
        else:
            lacking.add(total)
    return worth
