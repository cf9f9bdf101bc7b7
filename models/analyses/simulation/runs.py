"""Runs of a model of whole people: all of a simulation's, or one job's share. Only one day of them is held at a time.

A share cannot pass on every run's every day. For each quantile, it passes on its own and a few values of nearby ranks.
The median of those of all shares is then the quantile of all runs, to well within the Monte Carlo error. It
too is the value of one run, and so in whole people.
"""

from typing import Any

import numpy as np
from pydantic import Field

from epifit.models.analyses.analysis import Analysis, Context
from epifit.models.analyses.simulation.request import Simulated, SimulationRequest
from epifit.models.analyses.tables import TidyTable
from epifit.models.arrays import Floats, rounded
from epifit.models.dynamics.chance import Repetitions, check_sizes
from epifit.models.dynamics.states import Role
from epifit.models.errors import ComputationError, InputError
from epifit.models.formulas.tree import POPULATION
from epifit.models.kernels.random_draws import BLOCK, seed_from
from epifit.models.observation.observables import ObservationModel
from epifit.models.observation.process import MOST_EVENTS, Process
from epifit.models.schema import Input, Output, Range
from epifit.models.solvers.grid import steps_between
from epifit.models.solvers.stochastic.system import INFECTIONS

LEVELS = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)
_MOST_STEPS, _MOST_WORK, _MOST_HELD, _MOST_NUMBERS = 1_000_000, 200_000_000_000, 20_000_000, 2_000_000
_MOST_EVENTS_IN_ALL = 10_000_000_000
# In lines of the program times runs: about a second. The lines of binomial steps cost several of the others.
_WORK_OF_A_PART, _COST_OF_STEPS, _MOST_PARTS = 7_000_000_000, 5, 8
# The ranks are this many standard errors of a quantile's rank apart.
_NEIGHBOURS, _STRIDE = 3, 0.8
DIGITS = 7


class RunsRequest(Input):
    """A share of a stochastic simulation's runs. Only the service makes these."""

    simulation: SimulationRequest = Field(description="The simulation.")
    part: int = Field(description="Which of its children this is.")
    parts: int = Field(description="How many it has.")


class RunsResult(Output):
    """A share of a stochastic simulation's runs."""

    sums: dict[str, list[float]] = Field(description="Each series on each day, added up over the runs.")
    ranked: dict[str, list[list[list[float]]]] = Field(
        description="By series, level, rank and day: the values at each quantile and around it."
    )
    paths: dict[str, list[list[float]]] = Field(description="Its share of the sample paths.")
    infections: list[float] = Field(description="Those of each run; empty if the model has no infected people.")
    is_over: list[bool] = Field(description="For each of those, whether nobody is infected at the horizon.")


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


def divided(request: SimulationRequest) -> list[RunsRequest]:
    """None for a short one. By the work alone, so that a seed gives the same numbers on any number of workers."""
    settings, simulated = request.stochastic, Simulated.of(request)
    assert settings is not None
    process = _process(simulated, settings)
    if settings.step:
        work = settings.runs * process.work * _COST_OF_STEPS
    else:
        work = settings.runs * (process.work + round(_events(simulated, settings.runs)) * len(process.machine.program))
    numbers = len(simulated.days.times) * len(simulated.model.observables) * len(LEVELS) * (2 * _NEIGHBOURS + 1)
    count = min(work // _WORK_OF_A_PART, settings.runs // BLOCK, _MOST_PARTS) if numbers <= _MOST_NUMBERS else 0
    return [RunsRequest(simulation=request, part=part, parts=count) for part in range(count if count > 1 else 0)]


class RunsAnalysis(Analysis[RunsRequest, RunsResult]):
    name = "runs"
    request_type, result_type = RunsRequest, RunsResult

    def compute(self, request: RunsRequest, context: Context) -> RunsResult:
        settings, simulated = request.simulation.stochastic, Simulated.of(request.simulation)
        assert settings is not None
        (model, days, candidate, _), process = simulated, _process(simulated, settings)
        dynamics, names, neighbours = model.dynamics, list(model.observables), _NEIGHBOURS * (request.parts > 1)
        runs, traced = (len(range(request.part, count, request.parts)) for count in (settings.runs, settings.paths))
        read = [model.output_of(name) for name in names]
        is_incidence = np.array([model.observables[name].series.is_incidence for name in names])[:, None]
        shapes = (), (len(LEVELS), 2 * neighbours + 1), (traced,)
        sums, ranked, paths = (np.empty((len(names), *shape, len(days.times))) for shape in shapes)
        earlier = particles = process.started(candidate, runs)
        seed = seed_from(np.random.default_rng([request.simulation.seed or 0, request.part]))
        for row, outputs in enumerate(process.run(candidate, particles, seed, context.checkpoint)):
            context.progress(row / len(days.times), 0, np.inf)
            if not np.isfinite(particles[:, :runs]).all():
                detail = (
                    f"On day {row}, a rate has no value, or a run has over {MOST_EVENTS:,} events. Look for a division "
                    "by an empty compartment, and for a large outbreak give `stochastic.step`."
                )
                raise ComputationError("no_finite_solution", detail)
            now = np.nan_to_num(outputs[read, :runs], posinf=0, neginf=0)
            values, earlier = now - is_incidence * (earlier if row else now), now
            sums[:, row], paths[..., row] = values.sum(axis=1), values[:, :traced]
            ranked[..., row] = ranked_around(values, neighbours)
        infected = [
            dynamics.numbers[name] for name in dynamics.having(Role.INFECTED) if name in dynamics.initial_states
        ]
        return RunsResult(
            sums=dict(zip(names, sums.tolist(), strict=True)),
            ranked=dict(zip(names, rounded(ranked, DIGITS).tolist(), strict=True)),
            paths=dict(zip(names, rounded(paths, DIGITS).tolist(), strict=True)),
            infections=outputs[-1, :runs].tolist() if infected else [],
            is_over=(outputs[infected, :runs].sum(axis=0) == 0).tolist() if infected else [],
        )

    def table(self, result: Any) -> TidyTable:
        yield "run", "infections", "is_over"
        yield from ((run, *own) for run, own in enumerate(zip(result["infections"], result["is_over"], strict=True)))


def _process(simulated: Simulated, settings: Repetitions) -> Process:
    return Process(simulated.model, settings, simulated.grid, [*simulated.model.dynamics.by_name, INFECTIONS])


def _events(simulated: Simulated, runs: int) -> float:
    """Of one large outbreak, as the equations have it. 0 where the population is too small for them to take long."""
    model, _, candidate, grid = simulated
    if (runs := runs + -runs % BLOCK) * model.dynamics.named(candidate)[POPULATION][0] < _MOST_EVENTS_IN_ALL / 100:
        return 0
    series = model.accurate_series(candidate, grid, 1e-2)
    daily = sum(np.abs(np.diff(series[name])) for name in model.dynamics.having(Role.COMPARTMENT))
    if np.max(daily) > MOST_EVENTS / 2 or runs * np.sum(daily) > _MOST_EVENTS_IN_ALL:
        detail = (
            f"A large outbreak of this model has some {np.sum(daily):,.0f} events, which are too many to run one "
            "by one so often. Give `stochastic.step`, such as 0.1."
        )
        raise ComputationError("too_many_events", detail)
    return float(np.sum(daily))


def ranked_around(values: Floats, neighbours: int) -> Floats:
    """[..., level, rank]: each quantile of the last axis, between so many values of lower and of higher rank."""
    count, levels = values.shape[-1], np.array(LEVELS)[:, None]
    strides = np.maximum(np.round(_STRIDE * np.sqrt(count * levels * (1 - levels))), 1)
    ranks = np.ceil(levels * count - 1e-9) - 1 + strides * np.arange(-neighbours, neighbours + 1)
    return np.asarray(np.sort(values).take(ranks.astype(np.int64), axis=-1, mode="clip"))
