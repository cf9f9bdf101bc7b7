"""What a request may change about the days ahead."""

import datetime as dt
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from epifit.models.arrays import Floats
from epifit.models.data.series import in_group, without_group
from epifit.models.data.table import Data
from epifit.models.dynamics.base import Dynamics
from epifit.models.dynamics.interventions import Intervenable, Intervention
from epifit.models.dynamics.strata import Contacts, check_square
from epifit.models.errors import InputError, quoted, suggestion, within
from epifit.models.limits import length_within
from epifit.models.schema import (
    Finite,
    Input,
    Moment,
    Number,
    Whole,
    chosen_by,
    listed_if,
    number_or_list,
    number_or_object,
    tag,
)
from epifit.models.solvers.grid import Grid

_FOR_GOOD = 1e6
Factor = Annotated[Finite, Field(ge=0, le=1000)]


class Scale(Input):
    """A change in proportion to the fitted value."""

    scale: Factor = Field(description="The factor.")


class Vaccination(Input):
    """Susceptible people made immune, for as long as there are any."""

    per_day: Annotated[Number, Field(ge=0)] = Field(description="People vaccinated a day.")
    efficacy: Finite = Field(0.9, ge=0, le=1, description="The share of them made immune.")
    groups: list[str] | None = Field(
        None, min_length=1, description="With strata: who is vaccinated, in turn. By default all at once, by size."
    )
    coverage: Finite = Field(1, gt=0, le=1, description="With `groups`: the share of each that has its turn.")


class Change(Input):
    """What differs from the baseline, and when."""

    start: Moment = Field(1.0, description="Its first day: a date, or a count in which 1 is the forecast's first.")
    days: Whole | None = Field(None, ge=1, le=1_000_000, description="How long it lasts; by default for good.")
    transmission: Factor = Field(1, description="A factor on every infection: 0.7 cuts transmission by 30%.")
    parameters: dict[
        str, Annotated[Annotated[Number, tag("number")] | Annotated[Scale, tag("object")], chosen_by(number_or_object)]
    ] = Field({}, description='Name to a new value, or to `{"scale": factor}`.')
    covariates: dict[
        str,
        Annotated[
            Annotated[Number, tag("number")]
            | Annotated[list[Number], Field(min_length=1), length_within("horizon"), tag("list")],
            chosen_by(number_or_list),
        ],
    ] = Field({}, description="Name to a value, or to one for each day from `start`, of which the last holds.")
    vaccinate: Vaccination | None = Field(None, description="Vaccination, on top of any that the model has.")
    groups: list[str] | None = Field(
        None,
        min_length=1,
        description="With strata: whose infections, parameters and covariates change; by default all.",
    )
    contacts: Contacts | None = Field(None, description="With strata: the contact matrix while it lasts.")

    def first_day(self, data: Data) -> int:
        last = data.clock.dates(data.times[-1:])
        if isinstance(self.start, dt.date) and not last:
            raise InputError(("start",), "date_needs_dates", "The rows have no dates. Count the days ahead instead.")
        day = (self.start - last[0]).days if last and isinstance(self.start, dt.date) else self.start
        if not isinstance(day, int | float) or day < 1 or day % 1:
            raise InputError(
                ("start",), "out_of_range", "A change starts after the last row. Use day 1 or a later one."
            )
        return int(day)

    def check(self, dynamics: Intervenable) -> None:
        for name, change in self.parameters.items():
            with within("parameters", name):
                check_changeable(dynamics, name)
                own = (
                    each for known, each in dynamics.parameters.items() if without_group(known) == without_group(name)
                )
                if not isinstance(change, Scale) and (parameter := next(own, None)):
                    parameter.check(name, change)
        self._check_groups(dynamics.groups)
        for name in self.covariates:
            if not self._covariates_named(name, dynamics):
                detail = f"The fit has no covariate {quoted(name)}. {suggestion(name, dynamics.covariates)}"
                raise InputError(("covariates", name), "unknown_name", detail)
        for field, is_set, is_possible in (
            ("transmission", self.transmission != 1, dynamics.has_transmission),
            ("vaccinate", self.vaccinate, dynamics.can_vaccinate),
        ):
            if is_set and not is_possible:
                raise InputError((field,), "not_applicable", "This model has nothing for that to act on. Remove it.")

    def _check_groups(self, known: Collection[str]) -> None:
        asked = {("groups",): self.groups, ("vaccinate", "groups"): self.vaccinate and self.vaccinate.groups}
        for location, given in (asked | {("contacts",): self.contacts}).items():
            if given is not None and not known:
                raise InputError(location, "not_applicable", "Only a fit with `strata` has groups. Remove this.")
        for location, groups in asked.items():
            for index, group in enumerate(groups or ()):
                if group not in known or group in (groups or ())[:index]:
                    detail = f"Name each group once. {suggestion(group, known)}"
                    raise InputError((*location, index), "unknown_name", detail)
        if self.vaccinate and self.vaccinate.coverage < 1 and not self.vaccinate.groups:
            raise InputError(
                ("vaccinate", "coverage"), "not_applicable", "This needs `groups`. Add them, or use `days`."
            )
        if self.contacts is not None:
            with within("contacts"):
                check_square(self.contacts, len(known))

    def _covariates_named(self, name: str, dynamics: Dynamics) -> list[int]:
        """A bare name stands for each group's own. One that the groups share changes for all or for none."""
        if name in dynamics.covariates and not (self.groups and name == without_group(name)):
            wanted = [name, *(in_group(name, group) for group in dynamics.groups)]
        else:
            wanted = [in_group(name, group) for group in self.groups or dynamics.groups]
        return [index for index, own in enumerate(dynamics.covariates) if own in wanted]

    def change_covariates(self, table: Floats, dynamics: Dynamics, data: Data) -> None:
        first = len(data.times) + self.first_day(data) - 2
        for name, values in self.covariates.items():
            for index in self._covariates_named(name, dynamics):
                days, given = table[first:, index][: self.days], np.atleast_1d(values)
                days[:] = given[np.minimum(np.arange(len(days)), len(given) - 1)]

    def check_for_renewal(self, has_population: bool) -> None:
        self._check_groups(())
        for field in ("parameters", "covariates"):
            if getattr(self, field):
                detail = f"Only a named model has {field}. Use `transmission` or `vaccinate`, or name a model."
                raise InputError((field,), "not_applicable", detail)
        if self.vaccinate and not has_population:
            raise InputError(("vaccinate",), "not_applicable", "This needs the fit's `population`. Add it.")

    def intervention(self, data: Data) -> Intervention:
        start = float(data.times[-1]) + self.first_day(data) - 1
        return Intervention(
            start,
            start + (self.days or _FOR_GOOD),
            self.transmission,
            self.vaccinate.per_day * self.vaccinate.efficacy if self.vaccinate else 0.0,
            {name: change.scale for name, change in self.parameters.items() if isinstance(change, Scale)},
            {name: change for name, change in self.parameters.items() if not isinstance(change, Scale)},
            tuple(self.groups or ()),
            None if self.contacts is None else np.array(self.contacts),
            tuple(self.vaccinate.groups or ()) if self.vaccinate else (),
            self.vaccinate.coverage * self.vaccinate.efficacy if self.vaccinate else 1.0,
        )


Scenario = Annotated[list[Change], Field(min_length=1, max_length=8), listed_if(dict)]


def check_changeable(dynamics: Intervenable, name: str) -> None:
    if name not in dynamics.changeable:
        advice = suggestion(name, dynamics.changeable) if dynamics.changeable else "Use `transmission`."
        raise InputError((), "unknown_name", f"The model has no parameter {quoted(name)} that can change. {advice}")


def with_covariates(grid: Grid, changes: Sequence[Change], dynamics: Dynamics, data: Data) -> Grid:
    """`grid` has the data's rows, and then one for each day ahead."""
    table = grid.covariates.copy()
    for change in changes:
        change.change_covariates(table, dynamics, data)
    return replace(grid, covariates=table)
