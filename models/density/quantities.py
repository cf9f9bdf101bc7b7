"""Which parameters are fixed and which are fitted: a request's settings, completed by defaults that suit its data."""

from collections.abc import Iterator
from itertools import pairwise

from epifit.models.data.table import Data
from epifit.models.dynamics.base import Dynamics
from epifit.models.errors import InputError, quoted, suggestion, within
from epifit.models.formulas.tree import POPULATION
from epifit.models.notices import Notice
from epifit.models.parameters import DAY, PER_DAY, Parameter, Settings, bounds_of
from epifit.models.schema import Range


def parameter_settings(dynamics: Dynamics, given: Settings, data: Data) -> dict[str, float | Range]:
    known = {**dynamics.parameters, **({POPULATION: dynamics.population} if dynamics.population else {})}
    for name, setting in given.items():
        if name in (*dynamics.unused, *dynamics.varying, *dynamics.split):
            continue
        if name not in known:
            advice = "Give it as `population`." if name == POPULATION else suggestion(name, known)
            detail = f"The model has no parameter {quoted(name)}. {advice}"
            raise InputError(("parameters", name), "unknown_name", detail)
        with within("parameters", name):
            known[name].check(name, setting)
    settings = {name: given.get(name, _default(parameter, data)) for name, parameter in known.items()}
    for name, varying in dynamics.varying.items():
        for earlier, later in pairwise(varying.knots):
            first, second = bounds_of(settings[earlier]), bounds_of(settings[later])
            if first[0] > second[0] or first[1] > second[1] or first[0] == second[1]:
                detail = f"{later} must come after {earlier}. Give the days in order, and their bounds too."
                raise InputError(("varying", name, "days"), "days_out_of_order", detail)
    return settings


def fixed_at_zero(settings: Settings) -> list[str]:
    return [name for name, setting in settings.items() if setting == 0]


def idle_parameters(dynamics: Dynamics, given: Settings, data: Data) -> Iterator[Notice]:
    for name in given:
        if name in dynamics.unused:
            message = "It has no effect with the covariates and orders given, and was left out."
            yield Notice(code="parameter_unused", subject=name, message=message)
    for day in (knot for varying in dynamics.varying.values() for knot in varying.knots):
        low, high = bounds_of(given.get(day, dynamics.parameters[day].default))
        if high < 0 or low > data.times[-1]:
            message = f"It is day {low:g}, and the rows run from day 0 to day {data.times[-1]:g}. Check it."
            yield Notice(code="day_outside_rows", subject=day, message=message)


def _default(parameter: Parameter, data: Data) -> float | Range:
    bounds = parameter.default
    if not isinstance(bounds, Range) or not parameter.adapts:
        return bounds
    if parameter.unit == DAY:
        return Range(min=bounds.min, max=max(bounds.min, min(bounds.max, float(data.times[-1]))))
    if parameter.unit == PER_DAY and not data.clock.has_dates:
        # The unit of plain times is unknown: cover "per unit" and "per row" alike.
        return Range(min=bounds.min / max(data.spacing, 1), max=bounds.max / min(data.spacing, 1))
    return bounds
