"""A fit's request and result."""

import datetime as dt
from typing import Annotated

from pydantic import Field

from models.errors import within
from models.family import Setup
from models.fitting.calibration import Stop
from models.fitting.loss import LossKind, LossSettings
from models.fitting.problem import Problem, pose
from models.notices import Notice
from models.optimizers import AnyOptimizer
from models.optimizers.de import DifferentialEvolution
from models.optimizers.regression import Regression
from models.preparation.steps import Backfill, Step, Steps, prepare
from models.schema import Output, Setting, Whole
from worker.schemas.data import ReportedData
from worker.schemas.model_choice import ModelRequest, ModelSettings

# The largest whole number that every JSON reader keeps exact.
LARGEST_SEED = 2**53 - 1
Seed = Annotated[Whole, Field(ge=0, le=LARGEST_SEED)]


class FitSettings(ModelSettings):
    """All of a fit but its model."""

    data: ReportedData = Field(description="What was reported.")
    preparation: Steps | None = Field(
        None,
        description="What is done to the series first, in order. By default nothing; for `regression`, `backfill`.",
    )
    parameters: dict[str, Setting] = Field(
        {},
        description="Name to a number (fixed) or bounds (fitted). The others take the model's defaults. "
        "`order`, or `order_X` for the compartment X, makes any compartment model fractional.",
    )
    initial: dict[str, Setting] = Field(
        {},
        description="The state at t = 0, for compartments and `total_*` counters, fixed or fitted. By default "
        "as reported on the first row, fitted if infected but hidden, and otherwise 0. The first compartment "
        "takes the rest of the population.",
    )
    loss: LossSettings = Field(LossSettings(), description="What is minimized.")
    optimizer: AnyOptimizer = Field(DifferentialEvolution(), description="How it is minimized.")
    seed: Seed | None = Field(None, description="The same seed gives the same numbers. Drawn when absent.")


class FitRequest(FitSettings, ModelRequest):
    """Calibrate a model to reported data."""

    def problem(self) -> Problem:
        by_regression = isinstance(self.optimizer, Regression)
        with within("data"):
            data = self.data.table()
        steps = self.preparation
        if steps is None:
            steps = [Backfill()] if by_regression and any(map(Backfill().suits, data.series)) else []
        with within("preparation"):
            prepared = prepare(data, steps)
        setup = Setup(prepared.data, self.people, self.parameters, by_regression)
        model = self.built_model(setup, ("data", "covariates"))
        problem = pose(model, self.people, prepared, self.parameters, self.initial, self.loss)
        self.optimizer.check(problem)
        return problem


class Interval(Output):
    """A value with its 95% interval."""

    value: float = Field(description="The best estimate.")
    low: float = Field(description="The interval's lower end.")
    high: float = Field(description="The interval's upper end.")


class Estimate(Interval):
    """A parameter or initial state. A fixed one has an interval of no width."""

    fixed: bool = Field(description="Whether it was given, not fitted.")
    identifiable: bool | None = Field(
        description="Whether the data determine it; if not, its interval is its bounds. Null when fixed."
    )


class LossResult(Output):
    """The loss at the reported values."""

    kind: LossKind = Field(description="Which loss.")
    value: float = Field(description="Its value, within 0.1% of what an exact solver gives.")
    by_series: dict[str, float] = Field(description="Each series' weighted share; they add up to `value`.")
    weights: dict[str, float] = Field(description="Each series' weight.")
    dispersion: dict[str, float] = Field(description="For `negbin`, each series' k: the variance is mean + mean² / k.")


class Rows(Output):
    """A result's time axis."""

    dates: list[dt.date] | None = Field(description="Each row's date, if the request has dates.")
    times: list[float] = Field(
        description="Each row's time: on the axis of `data.times`, or else days since the first row."
    )


class FittedCurves(Rows):
    """The calibrated model on the data's rows."""

    series: dict[str, list[float | None]] = Field(
        description="Each series of the data. A `new_*` series is null on the first row."
    )
    compartments: dict[str, list[float]] = Field(description="Every compartment, reported or not.")
    varying: dict[str, list[float]] = Field(description="Each parameter that changes with time.")
    prepared: dict[str, list[float | None]] = Field(description="After `preparation`, the series as fitted.")
    history_rows: dict[str, int] = Field(
        description="For a day-stepping model, each series' first rows that it repeats as its history. "
        "They are not scored."
    )


class WAgainstX(Rows):
    """The `delay` model's diagnostic. It holds where W is a straight line in X."""

    x: list[float] = Field(description="X, the total on the day, after `preparation`.")
    w: list[float] = Field(description="W, the next day's cases over those of the last `lag` days.")
    line: list[float] = Field(description="a (K - X), with the fitted values.")
    used: list[bool] = Field(description="Whether the day was fitted, and not history.")


class HistoryPoint(Output):
    """A moment at which the search improved."""

    evaluations: int = Field(description="Candidates solved so far.")
    loss: float = Field(description="The lowest loss so far.")


class Optimum(Output):
    """A point at which a descent or a run ended."""

    loss: float = Field(description="Its loss.")
    parameters: dict[str, float] = Field(description="Its fitted parameters.")
    initial: dict[str, float] = Field(description="Its fitted initial states.")


class SearchResult(Output):
    """How the search went."""

    optimizer: str = Field(description="The optimizer's name.")
    evaluations: int = Field(description="Candidates solved by the search and the polish.")
    seconds: float = Field(description="The time it took.")
    stop: Stop = Field(description="Why it stopped. `converged`: three independent runs reached this loss.")
    seed: int = Field(description="Send this again for the same numbers.")
    runs: int = Field(description="Independent runs of the optimizer.")
    step: float = Field(description="The longest solver step behind `loss.value`.")
    history: list[HistoryPoint] = Field(description="The convergence history, thinned to 100 points.")
    optima: list[Optimum] = Field(description="The distinct optima found, best first.")


class FitResult(Output):
    """A calibrated model."""

    model: str = Field(description="The model's name.")
    parameters: dict[str, Estimate] = Field(description="Every parameter, fixed ones too.")
    initial: dict[str, Estimate] = Field(
        description="The state at t = 0, but for the first compartment and unreported counters that start at 0."
    )
    derived: dict[str, Interval] = Field(description="`R0`, with the rates of the first row, and the model's own.")
    preparation: list[Step] = Field(description="What was done to the series, with every default filled in.")
    loss: LossResult = Field(description="How close the fit is.")
    fitted: FittedCurves = Field(description="The fitted curves.")
    w_against_x: WAgainstX | None = Field(description="For `delay` alone.")
    search: SearchResult = Field(description="How the search went.")
    warnings: list[Notice] = Field(description="What to know before using this fit.")
