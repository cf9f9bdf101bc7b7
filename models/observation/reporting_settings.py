"""A request's account of how each series is reported."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from epifit.models.arrays import Floats
from epifit.models.data.series import in_group, series_named, without_group
from epifit.models.data.table import Data
from epifit.models.data.weekdays import WeekdayPattern, weekday_pattern
from epifit.models.dynamics.states import Role
from epifit.models.errors import InputError, quoted, suggestion, within
from epifit.models.observation.observables import ObservationModel
from epifit.models.observation.reporting import ReportingModel
from epifit.models.parameters import DAYS, SHARE, Parameter
from epifit.models.schema import Finite, Flag, Input, Setting, chosen_by, tag


class Reporting(Input):
    """How a series `x` is reported. It adds the parameters `x.fraction` and `x.delay`."""

    fraction: Setting | None = Field(None, description="The share that is ever reported, fixed or fitted.")
    delay: Setting | None = Field(
        None, description="The mean days until a report, fixed or fitted. Delays have a gamma distribution of shape 2."
    )
    weekdays: Annotated[
        Annotated[Flag, tag("flag")]
        | Annotated[list[Annotated[Finite, Field(ge=0, le=7)]], Field(min_length=7, max_length=7), tag("list")],
        chosen_by(lambda given: "list" if isinstance(given, list) else "flag"),
    ] = Field(False, description="For a count: factors from Monday to Sunday, or true to estimate them from the data.")


def with_reporting(model: ObservationModel, data: Data, reporting: Mapping[str, Reporting]) -> ObservationModel:
    dynamics, parameters, by_state = model.dynamics, dict[str, Parameter](), dict[str, ReportingModel]()
    claimed = set[str]()
    fitted = [series for series in data.series if series in model.observables]
    if dynamics.groups:
        kin = (None, *dynamics.groups)
        fitted = list(dict.fromkeys(in_group(without_group(series), group) for series in fitted for group in kin))
    # A group's own account replaces that of all.
    for name, given in sorted(reporting.items(), key=lambda pair: series_named(pair[0]).group is not None):
        if name not in fitted:
            detail = f"No series {quoted(name)} is fitted. {suggestion(name, fitted)}"
            raise InputError((name,), "unknown_series", detail)
        state = model.observables[name].state
        if state.name in claimed:
            raise InputError((name,), "duplicate_name", "Another series here counts the same people. Keep one.")
        names = {}
        for part, setting, unit in (("fraction", given.fraction, SHARE), ("delay", given.delay, DAYS)):
            if setting is None:
                continue
            if not dynamics.having(Role.COMPARTMENT):
                detail = "This model counts reported cases, so its own parameters already allow for that. Remove it."
                raise InputError((name, part), "not_applicable", detail)
            names[part] = f"{name}.{part}"
            parameters[names[part]] = parameter = Parameter(setting, f"The reporting {part}.", unit, adapts=False)
            with within(name, part):
                parameter.check(names[part], setting)
        with within(name, "weekdays"):
            weekdays = _from_the_first_day(data, name, given.weekdays)
        own = ReportingModel(names.get("fraction"), names.get("delay"), weekdays, state.rises_with is not None)
        # D and total_deaths are the same people.
        twins = [state, *(twin for twin in dynamics.states if state.rises_with and twin.rises_with == state.rises_with)]
        claimed |= {twin.name for twin in twins}
        groups = dynamics.groups if state.group is None else ()
        by_state |= {in_group(twin.name, group): own for twin in twins for group in (None, *groups)}
    if not reporting:
        return model
    observables = {n: replace(each, reporting=by_state.get(each.state.name)) for n, each in model.observables.items()}
    return ObservationModel(dynamics.with_parameters(parameters), observables)


def weekday_factors(data: Data, name: str, given: bool | list[float]) -> Floats | None:
    """From Monday on, with a mean of 1."""
    if given is False:
        return None
    if not isinstance(data.clock.start, dt.date) or not series_named(name).is_count:
        raise InputError((), "not_applicable", "Weekdays need `dates`, and a `new_*` or `total_*` series. Remove this.")
    pattern = _pattern_of(data, name) if given is True else WeekdayPattern(np.array(given), 0)
    if pattern is None or not pattern.factors.any():
        detail = "Estimating these needs three weeks of daily counts. Give seven factors, not all 0, or remove this."
        raise InputError((), "too_few_rows", detail)
    return pattern.factors / float(pattern.factors.mean())


def _pattern_of(data: Data, name: str) -> WeekdayPattern | None:
    """Or of the sum of its groups, where it is not itself reported."""
    if name not in data.series:
        groups = [values for other, values in data.series.items() if without_group(other) == without_group(name)]
        data = replace(data, series={name: np.sum(groups, axis=0)})
    return weekday_pattern(data, name)


def _from_the_first_day(data: Data, name: str, given: bool | list[float]) -> tuple[float, ...] | None:
    factors = weekday_factors(data, name, given)
    if factors is None:
        return None
    assert isinstance(data.clock.start, dt.date)
    return tuple(np.roll(factors, -data.clock.start.weekday()).tolist())
