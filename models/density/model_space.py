"""The space of a model's values: its parameters, its starts and its population, and the rules that tie them."""

import math
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter

from epifit.models.data.series import in_group
from epifit.models.density.initial import Start, Starts, share_of
from epifit.models.density.space import Quantity, Rules, Space
from epifit.models.dynamics.base import Dynamics
from epifit.models.dynamics.states import Role
from epifit.models.errors import InputError, listed
from epifit.models.formulas.stack_machine import assembled
from epifit.models.formulas.tree import POPULATION, Constant, Name, Node, call, names, substitute
from epifit.models.parameters import DAY, ORDER, WHOLE_DAYS, Settings, bounds_of
from epifit.models.schema import Range


def model_space(
    dynamics: Dynamics, population: float | Range, parameters: Settings, starts: Starts, extra: list[Quantity]
) -> Space:
    """Its columns are those of the dynamics, then any starts that are spread over parts, and then `extra`."""
    population = parameters.get(POPULATION, population)
    leaves = dict(pair for name, start in starts.values.items() for pair in _spread(dynamics, name, start))
    formulas = {name: start for name, start in leaves.items() if isinstance(start, Node)}
    compartments = dynamics.having(Role.COMPARTMENT)
    if population == math.inf and compartments and not starts.remainders:
        formulas[POPULATION] = call("sum", *map(Name, compartments))

    def bounds(start: Start) -> tuple[float, float]:
        return (0, 0) if isinstance(start, Node) else bounds_of(start)

    quantities = [
        Quantity("parameters", name, *bounds_of(parameters[name]), p.unit in (DAY, ORDER), p.unit == WHOLE_DAYS)
        for name, p in dynamics.parameters.items()
    ]
    quantities += [Quantity("initial", name, *bounds(leaves.get(name, 0))) for name in dynamics.initial_states]
    quantities += [Quantity("parameters", in_group(POPULATION, g), size, size) for g, size in dynamics.groups.items()]
    quantities.append(Quantity("parameters", POPULATION, *bounds_of(population)))
    wholes = (name for name, start in starts.values.items() if name not in leaves and isinstance(start, Range))
    quantities += [Quantity("initial", name, *bounds(starts.values[name])) for name in wholes]
    columns = {quantity.name: column for column, quantity in enumerate(quantities)}

    people = []
    for name in starts.remainders:
        group = dynamics.by_name[name].group
        others = (columns[other] for other in compartments if other != name and dynamics.by_name[other].group == group)
        people.append([columns[name], columns[in_group(POPULATION, group)], *others])
    ordered = list(_in_order(dynamics, formulas, starts, is_people=population != math.inf and not dynamics.population))
    ascending = [[columns[knot] for knot in each.knots] for each in dynamics.varying.values()]
    return Space([*quantities, *extra], Rules(ascending, assembled(ordered, columns), people, len(dynamics.columns)))


def _spread(dynamics: Dynamics, name: str, start: Start) -> Iterator[tuple[str, Start]]:
    if not (parts := dynamics.by_name[name].parts):
        yield name, start
    for part, share in parts:
        if isinstance(start, Range):
            # The mark keeps a fitted whole from being read as the sum of its parts.
            shares = dict(_spread(dynamics, part, share))
            yield from (
                (leaf, call("product", Constant(bounds_of(own)[0]), Name(f"={name}")))
                for leaf, own in shares.items()
                if not isinstance(own, Node)
            )
        else:
            yield from _spread(dynamics, part, share_of(dynamics, start, part, share))


def _in_order(
    dynamics: Dynamics, formulas: dict[str, Node], starts: Starts, is_people: bool
) -> Iterator[tuple[str, Node]]:
    """Each after those that it uses. A negative number of people is no candidate."""
    setters = {leaf: name for name in starts.values for leaf in dynamics.leaves(name)}
    sums: dict[str, Node] = {}
    for name in names(*formulas.values()):
        if name.startswith("="):
            sums[name] = Name(name[1:])
        elif name in dynamics.by_name:
            sums[name] = call("sum", *map(Name, dynamics.leaves(name)))
    formulas = {name: substitute(tree, sums) for name, tree in formulas.items()}
    for name, tree in formulas.items():
        for unknown in sorted(names(tree) & {*starts.remainders, *dynamics.varying}):
            why = "changes with time" if unknown in dynamics.varying else "takes what the others leave"
            detail = f"A start cannot use {unknown}, which {why}. Use N, or a parameter."
            raise InputError(("initial", setters[name]), "unknown_name", detail)
    try:
        order = list(
            TopologicalSorter({n: sorted(names(t) & formulas.keys()) for n, t in formulas.items()}).static_order()
        )
    except CycleError as error:
        circle = error.args[1][:-1]
        detail = f"The starts of {listed(circle)} follow from each other in a circle. Give one of them a number."
        raise InputError(("initial", next(setters[n] for n in circle if n in setters)), "circular", detail) from None
    for name in order:
        yield name, formulas[name]
        if is_people:
            yield name, call("if", call("step", Name(name)), Name(name), Constant(math.nan))
