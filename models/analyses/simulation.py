"""The simulation job."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from epifit.models.analyses.analysis import Analysis, Context
from epifit.models.analyses.examples import SCHOOL_SIMULATION
from epifit.models.analyses.fit.joint_request import AnyFit
from epifit.models.analyses.fit.request import Seed, seeded
from epifit.models.analyses.rows import Rows
from epifit.models.analyses.stochastic_runs import FinalSize, check_runs, runs_of
from epifit.models.analyses.tables import TidyTable, moments
from epifit.models.arrays import Floats
from epifit.models.data.reported import Column, Horizon, held
from epifit.models.data.series import series_named
from epifit.models.data.table import Clock, Data
from epifit.models.density.initial import initial_settings
from epifit.models.density.model_space import model_space
from epifit.models.density.quantities import idle_parameters, parameter_settings
from epifit.models.dynamics.base import Dynamics
from epifit.models.dynamics.chance import Repetitions, of_the_step
from epifit.models.dynamics.choice import ModelRequest
from epifit.models.dynamics.family import Setup
from epifit.models.dynamics.states import Role
from epifit.models.errors import InputError, quoted, suggestion
from epifit.models.limits import length_within
from epifit.models.notices import Notice, arranged
from epifit.models.observation.observables import ObservationModel
from epifit.models.parameters import bounds_of
from epifit.models.schema import LARGEST_NUMBER, Date, Finite, Number, Range, SettingOrFormula


class SimulationRequest(ModelRequest):
    """Run a model with every value fixed."""

    parameters: dict[str, Number] = Field({}, description="A value for each that the model does not fix.")
    initial: dict[str, SettingOrFormula] = Field(
        {},
        description="The state at t = 0, as numbers or formulas; 0 where absent. The first compartment takes the rest.",
    )
    horizon: Horizon = Field(description="The last day.")
    start: Date | None = Field(None, description="The date of t = 0.")
    covariates: dict[str, Column] = Field(
        {}, description="Name to daily values from t = 0. The last value holds to the end."
    )
    stochastic: Repetitions | None = Field(None, description="For a compartment model: whole people and chance.")
    seed: Seed | None = Field(
        None, description="With `stochastic`: the same seed gives the same runs. Drawn when absent."
    )
    history: dict[
        str,
        Annotated[list[Annotated[Finite, Field(ge=0, le=LARGEST_NUMBER)]], Field(min_length=1), length_within("rows")],
    ] = Field(
        {},
        description="For a day-stepping model: `new_cases` to the daily counts that end at t = 0. Without it, the "
        "initial `total_cases` were all infected at t = 0.",
    )


class SimulationResult(Rows):
    """The model on each day from 0 to the horizon."""

    series: dict[str, list[float]] = Field(
        description="Every compartment and count. A `new_*` series is 0 at t = 0. With `stochastic`, the runs' medians."
    )
    means: dict[str, list[float]] = Field({}, description="With `stochastic`: the runs' means.")
    quantiles: dict[str, dict[str, list[float]]] = Field(
        {}, description="With `stochastic`: each series' bands, by level."
    )
    paths: dict[str, list[list[float]]] = Field(
        {}, description="With `stochastic.paths`: each series in the first runs."
    )
    final_size: FinalSize | None = Field(None, description="With `stochastic`, where the model has infected people.")
    varying: dict[str, list[float]] = Field(description="Each parameter that changes with time.")
    derived: dict[str, float] = Field(
        description="`R0`, with the rates at t = 0, and the model's own. With `stochastic`, the "
        "`extinction_probability`, which is the share of the runs with nobody infected at the horizon, and the "
        "`major_outbreak_probability`."
    )
    warnings: list[Notice] = Field(description="What to know before using this simulation.")


class SimulationAnalysis(Analysis[SimulationRequest, SimulationResult]):
    """Run a model with given values."""

    name, route = "simulation", "simulations"
    example = "Two weeks of influenza", SCHOOL_SIMULATION
    request_type, result_type = SimulationRequest, SimulationResult

    def complete(self, request: SimulationRequest, fits: Mapping[str, AnyFit]) -> SimulationRequest:
        for name in (name for name, variation in request.varying.items() if variation.shape == "drift"):
            detail = 'Drift is found from data. For a simulation, give `values` with the shape "smooth".'
            raise InputError(("varying", name, "shape"), "not_applicable", detail)
        dynamics, days = _dynamics_and_days(request)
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

    def compute(self, request: SimulationRequest, context: Context) -> SimulationResult:
        dynamics, days = _dynamics_and_days(request)
        model = ObservationModel.direct(dynamics)
        starts = initial_settings(model, request.initial, None, request.people)
        space = model_space(
            dynamics, request.population_setting, parameter_settings(dynamics, request.parameters, days), starts, []
        )
        candidate = space.model_values(np.empty((1, 0)))
        grid = dynamics.grid(days.times, days.covariate_table(dynamics.covariates), candidate)
        derived = {name: own[0] for name, own in dynamics.derive(candidate, grid).items() if np.isfinite(own[0])}
        if request.stochastic:
            fields, chances, warnings = runs_of(model, request.stochastic, candidate, grid, request.seed or 0, context)
            series = {name: np.array(values) for name, values in fields["means"].items()}
        else:
            series, chances, warnings = model.accurate_series(candidate, grid), {}, []
            fields = {"series": {name: np.nan_to_num(values).tolist() for name, values in series.items()}}
        return SimulationResult(
            dates=days.clock.dates(days.times),
            times=days.clock.times(days.times),
            **fields,
            varying={name: values.tolist() for name, values in dynamics.varying_at(candidate, days.times).items()},
            derived=derived | chances,
            warnings=arranged(
                [
                    *idle_parameters(dynamics, request.parameters, days),
                    *_nobody_infected(dynamics, series),
                    *dynamics.cautions(candidate, series),
                    *warnings,
                    *of_the_step(dynamics, candidate, grid),
                ]
            ),
        )

    def table(self, result: Any) -> TidyTable:
        if result.get("quantiles"):
            yield from _table_of_runs(result)
            return
        yield "series", "date", "time", "value"
        for name, values in (result["series"] | result["varying"]).items():
            yield from ((name, *at, value) for at, value in zip(moments(result), values, strict=True))


def _table_of_runs(result: Any) -> TidyTable:
    yield "series", "date", "time", "value", "statistic", "of"
    rows = moments(result)
    for name, fan in result["quantiles"].items():
        lines = [("mean", None, result["means"][name]), *(("quantile", float(q), own) for q, own in fan.items())]
        for statistic, of, values in [*lines, *(("path", *pair) for pair in enumerate(result["paths"].get(name, ())))]:
            yield from ((name, *at, value, statistic, of) for at, value in zip(rows, values, strict=True))
    if sizes := result["final_size"]:
        yield from (
            ("final_size", None, None, chance, "chance", size)
            for size, chance in zip(sizes["sizes"], sizes["chances"], strict=True)
        )


def _nobody_infected(dynamics: Dynamics, series: dict[str, Floats]) -> Iterator[Notice]:
    if (infected := dynamics.having(Role.INFECTED)) and not any(series[state].any() for state in infected):
        message = f"Nobody is ever infected, so nothing spreads. Give `initial` some {infected[-1]}."
        yield Notice(code="nobody_infected", subject=None, message=message)


def _dynamics_and_days(request: SimulationRequest) -> tuple[Dynamics, Data]:
    past = max(map(len, request.history.values()), default=1) - 1
    times = np.arange(-past, request.horizon + 1, dtype=np.float64)
    rows = np.arange(len(times)) - past

    def column(values: Sequence[float | None], first_day: int) -> Floats:
        padded = [*[None] * (past + first_day), *values, *[None] * len(times)]
        return np.array(padded[: len(times)], dtype=np.float64)

    series = {name: column(counts, 1 - len(counts)) for name, counts in request.history.items()}
    covariates = {name: held(name, column(given, 0), rows, past) for name, given in request.covariates.items()}
    days = Data(Clock(request.start or 0.0), times, series, covariates, rows).windowed()
    dynamics = request.dynamics(Setup(days, parameters=request.parameters), ("covariates",), request.initial)
    dynamics = request.stochastic.added_to(dynamics, days.times) if request.stochastic else dynamics
    known = [
        series_named(name).incidence.name
        for name in dynamics.having(Role.COUNTER)
        if dynamics.by_name[name].replayed_until is not None
    ]
    for name in request.history:
        if name not in known:
            detail = f"The model takes no history of {quoted(name)}. {suggestion(name, known)}"
            raise InputError(("history", name), "unknown_name", detail)
    return dynamics, days
