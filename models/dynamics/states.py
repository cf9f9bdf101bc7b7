"""A model's states, and the roles by which the rest of epifit knows them."""

from dataclasses import dataclass
from enum import Flag, auto

from epifit.models.schema import Range


class Role(Flag):
    # Each state is one of these three, but for a sum of counters, which is the last two.
    COMPARTMENT = auto()  # it holds people
    COUNTER = auto()  # it adds up events, and so is a cumulative incidence
    READOUT = auto()  # the solver works it out from the others, so it needs no initial value

    REMAINDER = auto()  # it starts with whatever the other compartments leave of the population
    SUSCEPTIBLE = auto()  # vaccination draws on it, and people who return to it can be counted again
    VACCINATED = auto()  # it receives those whom vaccination protects
    INFECTED = auto()  # an outbreak needs somebody in one of these, seen or not
    ILL = auto()  # the series `active` reports it
    MEASURE = auto()  # a formula's value, which need not be a number of people
    SIGMA = auto()  # the spread of a series' reports, which is no series itself


def sigma_name(series: str) -> str:
    """Of a series' sigma: as a parameter, or as the state that has its formula."""
    return f"{series}.sigma"


@dataclass(frozen=True)
class State:
    name: str
    roles: Role
    group: str | None = None
    # Where it only rises: the counter with which it does, or else its own name.
    rises_with: str | None = None
    # A state whose first report also gives this one's start, as that of total_deaths does for D.
    starts_with: str | None = None
    # Its default start, where the model itself knows one.
    initial: float | Range | None = None
    # Where it begins as a copy of the reports: the time up to which it does.
    replayed_until: float | None = None
    # Where it is a sum of groups or of stages: each of those, with its share of a start that is given for all.
    parts: tuple[tuple[str, float], ...] = ()
