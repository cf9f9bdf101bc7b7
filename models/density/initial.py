"""The state at t = 0: what a request gives, completed by the model's defaults and by the first reports."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from epifit.models.data.onset import early_level
from epifit.models.data.series import Series, in_group, series_named, without_group
from epifit.models.data.table import Data
from epifit.models.dynamics.base import Dynamics
from epifit.models.dynamics.states import Role, State
from epifit.models.errors import InputError, quoted, suggestion, within
from epifit.models.formulas.parser import parse
from epifit.models.formulas.tree import TIME, ZERO, Constant, Name, Node, call, names, substitute
from epifit.models.observation.noise.normal import Normal
from epifit.models.observation.observables import ObservationModel
from epifit.models.parameters import bounds_of
from epifit.models.schema import Range

Given = Mapping[str, float | Range | str]
Start = float | Range | Node

# How many people may be infected unseen at the start, for each one in the first reports.
_HIDDEN_PER_REPORTED = 1000
# Chance lets a few people keep a small outbreak going, so a crowd that nobody saw need not be allowed to explain it.
_HIDDEN_UNDER_CHANCE = 5
# With more reported groups, one number for all is spread over them by size. Groups that mix soon forget their start.
_MOST_SEEDED_GROUPS, _MOST_SEEDED_IF_MIXING = 20, 4
_IMMUNE = "R"


@dataclass(frozen=True)
class Starts:
    """Each state of the equations is among the `values`, or is a part of one that is, or is a remainder."""

    values: dict[str, Start]
    remainders: tuple[str, ...]  # each takes what the other compartments leave of its group
    given: dict[str, float | Range | str]  # as a completed request has them


def initial_settings(
    model: ObservationModel,
    given: Given,
    data: Data | None,
    population: float,
    totals_as_increments: bool = False,
    has_chance: bool = False,
) -> Starts:
    """Without data, as in a simulation, nothing is fitted."""
    dynamics = model.dynamics
    own = {name: _checked(dynamics, name, start) for name, start in given.items()}
    reports = _reports_by_state(model, data) if data else {}
    groups = {series_named(name).group for name in data.series} - {None} if data else set()
    seeded = (
        groups if len(groups) <= (_MOST_SEEDED_IF_MIXING if dynamics.groups_mix else _MOST_SEEDED_GROUPS) else set()
    )
    values, hidden, declared = dict[str, Start](), list[str](), set[str]()

    def is_infected(state: State) -> bool:
        return Role.INFECTED in dynamics.by_name[dynamics.leaves(state.name)[0]].roles

    def settle(state: State, default: Start | None) -> None:
        below = dynamics.below(state.name)
        if state.name in own and (clash := next((name for name in below if name in own), None)):
            raise InputError(("initial", clash), "duplicate_name", f"This is a part of {state.name}. Give only one.")
        is_seeded = bool(seeded) and state.group is None and default is None and is_infected(state)
        if below and state.name not in own and (is_seeded or any(name in own or name in reports for name in below)):
            for part, share in state.parts:
                settle(dynamics.by_name[part], None if default is None else share_of(dynamics, default, part, share))
        elif state.name in own or default is not None:
            values[state.name] = own.get(state.name, default or 0.0)
            declared.update({state.name} - own.keys())
        elif Role.REMAINDER not in dynamics.by_name[dynamics.leaves(state.name)[0]].roles:
            start = _default(model, state, reports.get(state.name), data, totals_as_increments)
            values[state.name] = 0.0 if start is None else start
            hidden.extend([state.name] * (start is None and is_infected(state) and data is not None))

    parts = {part for state in dynamics.states for part, _ in state.parts}
    for state in dynamics.states:
        if state.name not in parts and dynamics.leaves(state.name)[0] in dynamics.initial_states:
            settle(state, dynamics.initial.get(state.name))
    if data:
        infected = [name for name in values if is_infected(dynamics.by_name[name])]
        knows_start = any(state.initial is not None for state in dynamics.states)
        if not hidden and not knows_start and all(values[name] == 0 for name in infected):
            # Nobody was reported ill yet, but without somebody there would be no outbreak.
            hidden = [name for name in infected if name not in own and name not in declared]
        values |= _hidden(
            model, values, hidden, data, population, _HIDDEN_UNDER_CHANCE if has_chance else _HIDDEN_PER_REPORTED
        )
    remainders = _remainders(dynamics, values, {*own}, {*declared, *reports}, population)
    found = {name: start for name, start in values.items() if isinstance(start, float | int | Range)}
    kept = (name for name in values if name not in declared)
    return Starts(values, remainders, {name: given[name] if name in given else found[name] for name in kept})


def share_of(dynamics: Dynamics, start: Start, part: str, share: float) -> Start:
    """A formula of people, or of a group's own parameters, holds within each group. Anything else is divided."""
    if isinstance(start, float | int):
        return start * share
    if isinstance(start, Range):
        return Range(min=start.min * share, max=start.max * share)
    group, known = dynamics.by_name[part].group, {*dynamics.columns, *dynamics.by_name}
    own = {name: Name(in_group(name, group)) for name in names(start) if group and in_group(name, group) in known}
    is_of_groups = without_group(part) in dynamics.by_name and dynamics.by_name[without_group(part)].group is None
    within_group = substitute(start, own)
    return within_group if own and is_of_groups else call("product", Constant(share), within_group)


def _checked(dynamics: Dynamics, name: str, start: float | Range | str) -> Start:
    states = [each for each in dynamics.by_name if dynamics.leaves(each)[0] in dynamics.initial_states]
    if name not in states:
        detail = f"The model has no state {quoted(name)}. {suggestion(name, states)}"
        raise InputError(("initial", name), "unknown_name", detail)
    if not isinstance(start, str):
        if bounds_of(start)[0] < 0:
            raise InputError(("initial", name), "out_of_range", "A number of people cannot be negative. Use 0 or more.")
        return start
    with within("initial", name):
        known = dict.fromkeys(without_group(each) for each in (*dynamics.parameters, *states))
        tree = substitute(parse(start, [each for each in known if each.isidentifier()]), {TIME: ZERO})
    group, columns = dynamics.by_name[name].group, {*dynamics.columns, *dynamics.by_name}
    return substitute(tree, {n: Name(in_group(n, group)) for n in names(tree) if in_group(n, group) in columns})


def _reports_by_state(model: ObservationModel, data: Data) -> dict[str, Series]:
    """The series that gives each state's level: its own, or else its twin's, as total_deaths for D."""
    observables = [model.observables[name] for name in data.series if not series_named(name).is_incidence]
    own = {each.state.name: each.series for each in reversed(observables)}
    return {s.name: own[s.starts_with] for s in model.dynamics.states if s.starts_with in own and s.starts_with} | own


def _default(
    model: ObservationModel, state: State, series: Series | None, data: Data | None, totals_as_increments: bool
) -> float | Range | None:
    """None where nothing tells."""
    if state.initial is not None:
        return state.initial if data else bounds_of(state.initial)[0]
    if series is None or data is None:
        return None
    reports, reporting = data.series[series.name], model.reporting.get(state.name)
    # Otherwise the first report is only a part of the state, an earlier one, or one of several tries at it.
    is_exact = not (reporting and not reporting.is_cumulative and reports[0] > 0)
    is_exact &= not (isinstance(model.observables[series.name].noise, Normal) and not series.is_cumulative)
    if is_exact and not np.isnan(reports[0]):
        return float(reports[0])
    if Role.INFECTED in model.dynamics.by_name[model.dynamics.leaves(state.name)[0]].roles:
        return None
    first = max(float(reports[~np.isnan(reports)][0]), 0)
    if not np.isnan(reports[0]) and not reporting:
        return first
    return first if totals_as_increments and series.is_cumulative else Range(min=0, max=first)


def _hidden(
    model: ObservationModel,
    values: Mapping[str, Start],
    hidden: list[str],
    data: Data,
    population: float,
    for_each: int,
) -> dict[str, Range]:
    dynamics, bounds = model.dynamics, dict[str, Range]()
    unseen = for_each * (100 if any(each.ascertainment for each in model.reporting.values()) else 1)
    placed = sum(low for name, (low, _) in leaf_bounds(dynamics, values).items() if _holds_people(dynamics, name))
    for name in hidden:
        rivals = [other for other in hidden if dynamics.by_name[other].group == dynamics.by_name[name].group]
        room = max(population - placed, 0) * (dynamics.people_in(name) or population) / population
        room = room if np.isfinite(population) else placed or unseen
        bounds[name] = Range(min=0, max=min(unseen * early_level(data), room / len(rivals)))
    return bounds


def leaf_bounds(dynamics: Dynamics, values: Mapping[str, Start]) -> dict[str, tuple[float, float]]:
    """Of the states of the equations that are no formulas."""
    bounds: dict[str, tuple[float, float]] = {}
    for name, start in values.items():
        if isinstance(start, float | int | Range):
            parts = {part: share_of(dynamics, start, part, share) for part, share in dynamics.by_name[name].parts}
            bounds |= leaf_bounds(dynamics, parts) if parts else {name: bounds_of(start)}
    return bounds


def _holds_people(dynamics: Dynamics, name: str) -> bool:
    return Role.COMPARTMENT in dynamics.by_name[name].roles


def _remainders(
    dynamics: Dynamics,
    values: dict[str, Start],
    given: set[str],
    settled: set[str],
    population: float,
) -> tuple[str, ...]:
    """It removes them from `values`. Where a request fits the first compartment, the rest of the people are immune."""
    remainders, bounds = [], leaf_bounds(dynamics, values)
    setters = {leaf: name for name in values for leaf in dynamics.leaves(name)}
    for first in dynamics.having(Role.REMAINDER):
        setter, group = setters.get(first), dynamics.by_name[first].group
        # A model with a start of its own for it may hold more than people, such as mosquitoes.
        if without_group(first) in dynamics.initial:
            continue
        people = dynamics.people_in(first) or population
        others = {
            n: own for n, own in bounds.items() if _holds_people(dynamics, n) and dynamics.by_name[n].group == group
        }
        is_fixed = first in bounds and bounds[first][0] == bounds[first][1]
        is_rest = setter is None or (is_fixed and np.isfinite(people))
        _check_headcount({n: own for n, own in others.items() if n != first or not is_rest}, setters, given, people)
        if setter and is_rest:
            rest = [people - sum(own[end] for name, own in others.items() if name != first) for end in (0, 1)]
            if not np.allclose(rest, bounds[first][0], rtol=1e-9):
                detail = (
                    f"{first} takes whatever the other compartments leave of the population. Leave it out, or give a "
                    'formula such as "0.6 * N".'
                )
                raise InputError(("initial", setter), "remainder_given", detail)
        immune = in_group(_IMMUNE, group)
        if is_rest:
            remainders.append(first)
        elif np.isfinite(people) and immune in setters and setters[immune] not in given | settled:
            remainders.append(immune)
    for name in {setters[each] for each in remainders if each in setters}:
        # Its other groups keep their share.
        kept = {part: share_of(dynamics, values[name], part, share) for part, share in dynamics.by_name[name].parts}
        del values[name]
        values |= {part: start for part, start in kept.items() if part not in remainders}
    return tuple(remainders)


def _check_headcount(
    bounds: Mapping[str, tuple[float, float]], setters: Mapping[str, str], given: set[str], people: float
) -> None:
    if (fewest := sum(low for low, _ in bounds.values())) > people * (1 + 1e-12):
        named = [name for name in bounds if setters[name] in given]
        location = ("initial", setters[max(named, key=bounds.__getitem__)]) if named else ("population",)
        detail = (
            f"At the start {' + '.join(bounds)} is at least {fewest:,.10g}, which is more than the population "
            f"of {people:,.10g}. Lower the initial values, or raise `population`."
        )
        raise InputError(location, "exceeds_population", detail)
    for name in (name for name, (_, high) in bounds.items() if high > people * (1 + 1e-12)):
        detail = f"The bound is above the population of {people:,.10g}. Lower it."
        raise InputError(("initial", setters[name]), "exceeds_population", detail)
