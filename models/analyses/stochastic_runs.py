"""A simulation of whole people, run many times. Only one day of the runs is held at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import Field

from epifit.models.analyses.analysis import Context
from epifit.models.arrays import Flags, Floats, rounded
from epifit.models.dynamics.chance import Repetitions, check_sizes
from epifit.models.dynamics.compartments.events import people_of
from epifit.models.dynamics.states import Role
from epifit.models.errors import ComputationError, InputError
from epifit.models.formulas.tree import POPULATION
from epifit.models.kernels.random_draws import BLOCK
from epifit.models.notices import Notice, Severity
from epifit.models.observation.observables import ObservationModel
from epifit.models.observation.process import MOST_EVENTS, Process
from epifit.models.schema import Output, Range
from epifit.models.solvers.grid import Grid, steps_between
from epifit.models.solvers.stochastic.system import INFECTIONS

LEVELS = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)
_MOST_STEPS, _MOST_WORK, _MOST_HELD, _MOST_NUMBERS = 1_000_000, 200_000_000_000, 20_000_000, 2_000_000
_MOST_EVENTS_IN_ALL = 10_000_000_000
_MOST_SIZES, _UNDECIDED, _DIGITS = 2000, 0.02, 7


class FinalSize(Output):
    """The distribution of the infections of people by the horizon, with those who were infected at the start."""

    sizes: list[float] = Field(description="Those that occurred. Over 2,000 of them are rounded to three digits.")
    chances: list[float] = Field(description="The share of the runs with each.")
    mean: float = Field(description="Their mean.")
    quantiles: dict[str, float] = Field(description="By level.")
    major: float = Field(description="The size from which an outbreak was counted as major.")


def check_runs(settings: Repetitions, model: ObservationModel, times: Floats) -> None:
    if settings.step and settings.step > 1:
        detail = "A simulation has a row for each day, so a step is at most 1. Lower it, or use a longer unit of time."
        raise InputError(("stochastic", "step"), "out_of_range", detail)
    if settings.paths > settings.runs:
        raise InputError(("stochastic", "paths"), "out_of_range", "Each path is one of the `runs`. Ask for no more.")
    for name in (name for name, each in settings.noise.items() if isinstance(each, Range)):
        raise InputError(("stochastic", "noise", name), "missing", "A simulation fits nothing. Give it a value.")
    steps, series = int(steps_between(times, settings.step or 1).sum()), len(model.observables)
    check_sizes(
        ("step", "The steps come", steps, _MOST_STEPS, "Take longer ones"),
        ("runs", "Runs times steps times series comes", settings.runs * steps * series, _MOST_WORK, "Take fewer"),
        ("runs", "Runs times series comes", settings.runs * series, _MOST_HELD, "Take fewer"),
        (
            "paths",
            "Days times series times paths and bands comes",
            len(times) * series * (settings.paths + len(LEVELS)),
            _MOST_NUMBERS,
            "Ask for fewer paths or days",
        ),
    )


def runs_of(
    model: ObservationModel, settings: Repetitions, candidate: Floats, grid: Grid, seed: int, context: Context
) -> tuple[dict[str, Any], dict[str, float], list[Notice]]:
    """Fields of the result, derived values, and warnings."""
    dynamics, names, runs = model.dynamics, list(model.observables), settings.runs
    if not settings.step:
        _check_events(model, runs, candidate, grid)
    process = Process(model, settings, grid, [*dynamics.by_name, INFECTIONS])
    infected = [dynamics.numbers[name] for name in dynamics.having(Role.INFECTED) if name in dynamics.initial_states]
    read = [model.output_of(name) for name in names]
    is_incidence = np.array([model.observables[name].series.is_incidence for name in names])[:, None]
    table = np.empty((len(names), 1 + len(LEVELS) + settings.paths, len(grid.times)))
    particles = process.started(candidate, runs)
    start = earlier = particles[:, :1].copy()
    for row, outputs in enumerate(process.run(candidate, particles, seed, context.checkpoint)):
        context.progress(row / len(grid.times), 0, np.inf)
        if not np.isfinite(particles[:, :runs]).all():
            detail = (
                f"On day {row}, a rate has no value, or a run has over {MOST_EVENTS:,} events. Look for a division by "
                "an empty compartment, and for a large outbreak give `stochastic.step`."
            )
            raise ComputationError("no_finite_solution", detail)
        now = np.nan_to_num(outputs[read, :runs], posinf=0, neginf=0)
        values, earlier = now - is_incidence * (earlier if row else now), now
        table[:, :, row] = np.column_stack([values.mean(axis=1), _quantiles(values), values[:, : settings.paths]])
    by_name = dict(zip(names, rounded(table, _DIGITS).tolist(), strict=True))
    fields: dict[str, Any] = {
        "series": {name: own[1 + LEVELS.index(0.5)] for name, own in by_name.items()},
        "means": {name: own[0] for name, own in by_name.items()},
        "quantiles": {name: dict(zip(map(str, LEVELS), own[1:], strict=False)) for name, own in by_name.items()},
        "paths": {name: own[1 + len(LEVELS) :] for name, own in by_name.items() if settings.paths},
    }
    if not infected:
        return fields, {}, []
    susceptible, seeded = (float(start[[dynamics.numbers[name] for name in own]].sum()) for own in people_of(dynamics))
    major = settings.major or seeded + max(np.ceil(susceptible ** (2 / 3) - 1e-9), 1)
    sizes, is_over = seeded + outputs[-1, :runs], outputs[infected, :runs].sum(axis=0) == 0
    derived = {
        "extinction_probability": float(is_over.mean()),
        "major_outbreak_probability": float(np.mean(sizes >= major)),
    }
    return fields | {"final_size": _final_size(sizes, major)}, derived, list(_of_the_outcomes(sizes, is_over, major))


def _check_events(model: ObservationModel, runs: int, candidate: Floats, grid: Grid) -> None:
    """In a large population, the equations tell at once how many single events there would be."""
    if (runs := runs + -runs % BLOCK) * model.dynamics.named(candidate)[POPULATION][0] < _MOST_EVENTS_IN_ALL / 100:
        return
    series = model.accurate_series(candidate, grid, 1e-2)
    daily = sum(np.abs(np.diff(series[name])) for name in model.dynamics.having(Role.COMPARTMENT))
    if np.max(daily) > MOST_EVENTS / 2 or runs * np.sum(daily) > _MOST_EVENTS_IN_ALL:
        detail = (
            f"A large outbreak of this model has some {np.sum(daily):,.0f} events, which are too many to run one "
            "by one so often. Give `stochastic.step`, such as 0.1."
        )
        raise ComputationError("too_many_events", detail)


def _quantiles(values: Floats) -> Floats:
    """[series, level]. Each is the value of one run, and so in whole people."""
    places = np.ceil(np.array(LEVELS) * values.shape[-1] - 1e-9).astype(np.int64) - 1
    return np.asarray(np.sort(values).take(places, axis=-1))


def _final_size(sizes: Floats, major: float) -> FinalSize:
    found, counts = np.unique(sizes, return_counts=True)
    if len(found) > _MOST_SIZES:
        scales = 10 ** np.maximum(np.floor(np.log10(np.maximum(sizes, 1))) - 2, 0)
        found, counts = np.unique(np.round(sizes / scales) * scales, return_counts=True)
    quantiles = dict(zip(map(str, LEVELS), _quantiles(sizes).tolist(), strict=True))
    return FinalSize(
        sizes=found.tolist(),
        chances=(counts / len(sizes)).tolist(),
        mean=sizes.mean(),
        quantiles=quantiles,
        major=major,
    )


def _of_the_outcomes(sizes: Floats, is_over: Flags, major: float) -> Iterator[Notice]:
    if 0.2 < (chance := float(np.mean(sizes >= major))) < 0.8:
        message = (
            f"{chance:.0%} of the runs become major outbreaks, and the rest stay small. The medians and means lie "
            "between those two, and are like no run. Read `final_size`, or ask for `stochastic.paths`."
        )
        yield Notice(code="two_outcomes", severity="note", subject=None, message=message)
    if (going := 1 - is_over.mean()) > _UNDECIDED:
        undecided = np.mean(~is_over & (sizes < major))
        message = (
            f"On the last day, {going:.0%} of the runs still have somebody infected, so their final sizes "
            "are only those so far."
        )
        if undecided > _UNDECIDED:
            message += f" In {undecided:.0%} of the runs it is not yet known whether the outbreak will be major."
        severity: Severity = "caution" if undecided > _UNDECIDED else "note"
        yield Notice(
            code="outbreaks_unfinished",
            severity=severity,
            subject=None,
            message=f"{message} A later `horizon` would tell.",
        )
