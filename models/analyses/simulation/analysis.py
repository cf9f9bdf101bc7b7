"""The simulation job. Where its runs take long, they are its parts."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from epifit.models.analyses.analysis import Analysis, Context, Part, Split, results_of
from epifit.models.analyses.examples import SCHOOL_SIMULATION
from epifit.models.analyses.fit.joint_request import AnyFit
from epifit.models.analyses.fit.request import seeded
from epifit.models.analyses.simulation.outcome import Outcome, outcome_of
from epifit.models.analyses.simulation.request import Simulated, SimulationRequest, dynamics_and_days
from epifit.models.analyses.simulation.result import SimulationResult, simulation_table
from epifit.models.analyses.simulation.runs import RunsAnalysis, RunsRequest, RunsResult, check_runs, divided
from epifit.models.analyses.tables import TidyTable
from epifit.models.arrays import Floats
from epifit.models.density.initial import initial_settings
from epifit.models.density.model_space import model_space
from epifit.models.density.quantities import idle_parameters, parameter_settings
from epifit.models.dynamics.base import Dynamics
from epifit.models.dynamics.chance import of_the_step
from epifit.models.dynamics.states import Role
from epifit.models.errors import InputError
from epifit.models.notices import Notice, arranged
from epifit.models.observation.observables import ObservationModel
from epifit.models.parameters import bounds_of
from epifit.models.schema import Range


class SimulationAnalysis(Analysis[SimulationRequest, SimulationResult]):
    """Run a model with given values."""

    name, route = "simulation", "simulations"
    example = "Two weeks of influenza", SCHOOL_SIMULATION
    request_type, result_type = SimulationRequest, SimulationResult

    def complete(self, request: SimulationRequest, fits: Mapping[str, AnyFit]) -> SimulationRequest:
        for name in (name for name, variation in request.varying.items() if variation.shape == "drift"):
            detail = 'Drift is found from data. For a simulation, give `values` with the shape "smooth".'
            raise InputError(("varying", name, "shape"), "not_applicable", detail)
        dynamics, days = dynamics_and_days(request)
        if request.stochastic:
            check_runs(request.stochastic, ObservationModel.direct(dynamics), days.times)
            request = seeded(request)
        parameters = parameter_settings(dynamics, request.parameters, days)
        for name, setting in parameters.items():
            if isinstance(setting, Range):
                detail = f"A simulation fits nothing. Give {name} a value, say from {setting.min:g} to {setting.max:g}."
                raise InputError(("parameters", name), "missing", detail)
        starts = initial_settings(ObservationModel.direct(dynamics), request.initial, None, request.people)
        space = model_space(dynamics, request.population_setting, parameters, starts, [])
        for quantity in space.free:
            detail = f"A simulation fits nothing. Give it a value, say from {quantity.low:g} to {quantity.high:g}."
            raise InputError(
                ("initial", quantity.name) if quantity.group == "initial" else ("population",), "missing", detail
            )
        values = dynamics.named(space.model_values(np.empty((1, 0))))
        for state, least in ((s.name, bounds_of(s.initial)[0]) for s in dynamics.states if s.initial is not None):
            if values[state][0] < least * (1 - 1e-9):
                detail = f"The history alone holds {least:,.10g} cases. Raise this, or leave it out."
                raise InputError(("initial", state), "out_of_range", detail)
        for state in (state for state in reversed(dynamics.initial_states) if not np.isfinite(values[state][0])):
            detail = f"With these formulas, the start of {state} is negative or has no value. Correct them."
            raise InputError(("initial",), "out_of_range", detail)
        return request.model_copy(update={"parameters": {**request.parameters, **parameters}, "initial": starts.given})

    def split(self, request: SimulationRequest, context: Context) -> Split | None:
        parts = divided(request) if request.stochastic else []
        return Split([(RunsAnalysis.name, part) for part in parts]) if parts else None

    def compute(self, request: SimulationRequest, context: Context) -> SimulationResult:
        if request.stochastic:
            return _of_runs(
                request, [RunsAnalysis().compute(RunsRequest(simulation=request, part=0, parts=1), context)]
            )
        simulated = Simulated.of(request)
        series = simulated.model.accurate_series(simulated.candidate, simulated.grid)
        fields = {"series": {name: np.nan_to_num(values).tolist() for name, values in series.items()}}
        return _result(request, simulated, series, Outcome(fields, {}, []))

    def combine(
        self, request: SimulationRequest, parts: Iterator[Part], memo: None, context: Context
    ) -> SimulationResult:
        return _of_runs(request, results_of(parts, RunsResult, "Some of its runs have"))

    def table(self, result: Any) -> TidyTable:
        return simulation_table(result)


def _result(
    request: SimulationRequest, simulated: Simulated, series: dict[str, Floats], outcome: Outcome
) -> SimulationResult:
    """`series` is the solution, or the runs' means."""
    model, days, candidate, grid = simulated
    dynamics = model.dynamics
    derived = {name: own[0] for name, own in dynamics.derive(candidate, grid).items() if np.isfinite(own[0])}
    return SimulationResult(
        dates=days.clock.dates(days.times),
        times=days.clock.times(days.times),
        **outcome.fields,
        varying={name: values.tolist() for name, values in dynamics.varying_at(candidate, days.times).items()},
        derived=derived | outcome.derived,
        warnings=arranged(
            [
                *idle_parameters(dynamics, request.parameters, days),
                *_nobody_infected(dynamics, series),
                *dynamics.cautions(candidate, series),
                *outcome.warnings,
                *of_the_step(dynamics, candidate, grid),
            ]
        ),
    )


def _of_runs(request: SimulationRequest, parts: Iterable[RunsResult]) -> SimulationResult:
    assert request.stochastic is not None
    simulated = Simulated.of(request)
    outcome = outcome_of(simulated, request.stochastic, parts)
    return _result(request, simulated, {name: np.array(own) for name, own in outcome.fields["means"].items()}, outcome)


def _nobody_infected(dynamics: Dynamics, series: dict[str, Floats]) -> Iterator[Notice]:
    if (infected := dynamics.having(Role.INFECTED)) and not any(series[state].any() for state in infected):
        message = f"Nobody is ever infected, so nothing spreads. Give `initial` some {infected[-1]}."
        yield Notice(code="nobody_infected", subject=None, message=message)
