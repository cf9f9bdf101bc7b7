"""Interventions, as further values of each candidate, so that one kernel serves every start, length and strength."""

from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.dynamics.base import Dynamics
from epifit.models.dynamics.states import Role
from epifit.models.errors import InputError
from epifit.models.parameters import Parameter

Value = float | Floats


@dataclass(frozen=True)
class Intervention:
    """What holds from `start` until `end`, in the model's time. Each value may differ by candidate."""

    start: Value
    end: Value
    transmission: Value = 1.0  # a factor on every infection
    protected: Value = 0.0  # people a day
    scales: Mapping[str, Value] = field(default_factory=dict)
    values: Mapping[str, Value] = field(default_factory=dict)
    # The rest is for strata.
    groups: tuple[str, ...] = ()  # those on which it acts, if not all
    contacts: Floats | None = None
    turns: tuple[str, ...] = ()  # the groups that are vaccinated one after another, if not all at once
    share: float = 1.0  # of each of those, that is protected in its turn

    def columns(self, index: int) -> dict[str, Value]:
        """A changed parameter p becomes `scale` p + `shift`."""
        own = {name: getattr(self, name) for name in ("start", "end", "transmission", "protected")}
        for name in (*self.scales, *self.values):
            own |= {f"scale.{name}": self.scales.get(name, 0.0), f"shift.{name}": self.values.get(name, 0.0)}
        return {column(index, part): value for part, value in own.items()}


@dataclass(frozen=True, kw_only=True)
class Intervenable(Dynamics):
    """The optional protocol of dynamics that take scenarios and policies."""

    interventions: int = 0  # how many of them the parameters include

    @property
    @abstractmethod
    def changeable(self) -> Collection[str]:
        """The parameters that an intervention can change."""

    @property
    def has_transmission(self) -> bool:
        return True

    @property
    def can_vaccinate(self) -> bool:
        return bool(self.having(Role.SUSCEPTIBLE))

    def intervened(self, interventions: Sequence[Intervention], candidates: Floats) -> tuple[Self, Floats]:
        """The dynamics under these interventions, and their candidates."""
        added = {name: value for index, each in enumerate(interventions) for name, value in each.columns(index).items()}
        return self.with_columns(added, len(interventions), candidates)

    def with_columns(self, added: Mapping[str, Value], interventions: int, candidates: Floats) -> tuple[Self, Floats]:
        changed = replace(self.with_parameters(dict.fromkeys(added, Parameter(0))), interventions=interventions)
        own, states = np.split(candidates, [len(self.parameters)], axis=1)
        return changed, np.column_stack([own, *(np.broadcast_to(v, len(candidates)) for v in added.values()), states])


def intervenable(dynamics: Dynamics) -> Intervenable:
    if not isinstance(dynamics, Intervenable):
        raise InputError((), "not_applicable", "This model takes no interventions. Choose another.")
    return dynamics


def column(index: int, part: str) -> str:
    return f"#{index}.{part}"


def days_in_force(values: Mapping[str, Floats], index: int, times: Floats) -> Floats:
    """How long an intervention has held by each time."""
    start = values[column(index, "start")]
    return np.clip(times, start, values[column(index, "end")]) - start


def transmission_factor(values: Mapping[str, Floats], index: int, contact: str) -> Floats:
    """An intervention's factor, where the one parameter that may change is the contact rate."""
    factor = values[column(index, "transmission")]
    if (scale := column(index, f"scale.{contact}")) not in values:
        return factor
    changed: Floats = factor * (
        values[scale] + values[column(index, f"shift.{contact}")] / np.maximum(values[contact], 1e-300)
    )
    return changed
