"""A simulation's request, and the model that it describes."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field

from epifit.models.analyses.fit.request import Seed
from epifit.models.arrays import Floats
from epifit.models.data.reported import Column, Horizon, held
from epifit.models.data.series import series_named
from epifit.models.data.table import Clock, Data
from epifit.models.density.initial import initial_settings
from epifit.models.density.model_space import model_space
from epifit.models.density.quantities import parameter_settings
from epifit.models.dynamics.base import Dynamics
from epifit.models.dynamics.chance import Repetitions
from epifit.models.dynamics.choice import ModelRequest
from epifit.models.dynamics.family import Setup
from epifit.models.dynamics.states import Role
from epifit.models.errors import InputError, quoted, suggestion
from epifit.models.limits import length_within
from epifit.models.observation.observables import ObservationModel
from epifit.models.schema import LARGEST_NUMBER, Date, Finite, Number, SettingOrFormula, Titled
from epifit.models.solvers.grid import Grid


class SimulationRequest(Titled, ModelRequest):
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


class Simulated(NamedTuple):
    """A completed request, ready to run."""

    model: ObservationModel
    days: Data
    candidate: Floats
    grid: Grid

    @classmethod
    def of(cls, request: SimulationRequest) -> Self:
        dynamics, days = dynamics_and_days(request)
        model = ObservationModel.direct(dynamics)
        starts = initial_settings(model, request.initial, None, request.people)
        parameters = parameter_settings(dynamics, request.parameters, days)
        space = model_space(dynamics, request.population_setting, parameters, starts, [])
        candidate = space.model_values(np.empty((1, 0)))
        return cls(
            model, days, candidate, dynamics.grid(days.times, days.covariate_table(dynamics.covariates), candidate)
        )


def dynamics_and_days(request: SimulationRequest) -> tuple[Dynamics, Data]:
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
