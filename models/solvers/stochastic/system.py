"""A model as events that happen to whole people. Groups are written out, so every name stands for one number."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from epifit.models.formulas.tree import Node

# What every system counts besides its own states: the people ever infected.
INFECTIONS = "#infections"


@dataclass(frozen=True)
class Event:
    rate: Node  # of people in a unit of time
    source: str | None
    targets: tuple[str, ...]  # a compartment, and any counters


@dataclass(frozen=True)
class EventSystem:
    states: tuple[str, ...]
    events: tuple[Event, ...]
    # Counters that rise at a rate and not by events. In such a rate, `new_x` is that at which `total_x` just rose.
    tallies: Mapping[str, Node]
    outputs: Mapping[str, Node]  # each state of the dynamics
    sums: Mapping[str, tuple[tuple[float, Node], ...]] = field(default_factory=dict)  # names for weighted sums
    noises: Mapping[str, Node] = field(default_factory=dict)  # names for white noise of mean 1, and its intensity
