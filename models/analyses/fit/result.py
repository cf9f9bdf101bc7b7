"""A fit's result."""

from collections.abc import Iterable
from typing import Literal

from pydantic import Field

from epifit.models.analyses.fit.posterior_result import Posterior
from epifit.models.analyses.rows import Band, Interval, Rows
from epifit.models.arrays import Floats, rounded
from epifit.models.data.preparation.steps import Step
from epifit.models.density.loss import LossKind
from epifit.models.inference.calibration import Stop
from epifit.models.inference.diagnosis.adequacy import Goodness
from epifit.models.inference.renewal.state import RenewalState
from epifit.models.notices import Notice
from epifit.models.schema import Output


class Estimate(Interval):
    """A parameter or initial state. A fixed one has an interval of no width."""

    fixed: bool = Field(description="Whether it was given, not fitted.")
    identifiable: bool | None = Field(
        description="Whether the data determine it; if not, its interval is its bounds. Null when fixed, or a formula."
    )


class ActingTogether(Output):
    """Fitted values that make up for each other."""

    members: list[str] = Field(description="Their names.")
    exact: bool = Field(description="Whether they do so exactly, so that no amount of such data could part them.")


class Correlations(Output):
    """How the errors of the fitted values go together, each on the scale on which it was searched."""

    names: list[str] = Field(description="The fitted parameters and initial states.")
    matrix: list[list[float]] = Field(description="A row and a column for each.")


class Sensitivity(Output):
    """How much a fitted value matters."""

    name: str = Field(description="The parameter or initial state.")
    elasticity: float = Field(description="The percent by which 1% more of it moves the series that it moves most.")


class Refits(Output):
    """The bootstrap's estimates."""

    names: list[str] = Field(description="The fitted parameters and initial states.")
    values: list[list[float]] = Field(description="A row for each refit.")


def kept_draws(draws: Iterable[tuple[str, Floats]], digits: int) -> dict[str, list[float]]:
    """Rounded, since all their digits would be most of a result's size."""
    return {name: rounded(values, digits).tolist() for name, values in draws}


class Drift(Band):
    """A drifting parameter on each row of `fitted`, with its 95% credible interval."""

    knots: list[float] = Field(description="The days from the first row on which it is `x[0]`, `x[1]`, ...")
    weekly_sd: float = Field(description="How far it drifts in 7 days, on a log scale if it cannot be negative.")


class Choice(Output):
    """What a fit without a named model chose."""

    reasons: list[str] = Field(description="What it chose and assumed, and why, in sentences.")
    start: str = Field(description="The date or time of the first reports of sustained spread.")


class GoodnessOfFit(Output):
    """How well the fit follows the data."""

    series: dict[str, Goodness] = Field(description="Each series that was scored.")
    aicc: float | None = Field(
        description="Lower is better, among fits of the same points and loss. Squares are taken as independent normal "
        "errors. Null with too few points."
    )


class LossResult(Output):
    """The loss at the reported values."""

    kind: LossKind = Field(description="Which loss.")
    value: float = Field(description="Its value, within 0.1% of what an exact solver gives.")
    by_series: dict[str, float] = Field(description="Each series' weighted share; they add up to `value`.")
    weights: dict[str, float] = Field(description="Each series' weight.")
    dispersion: dict[str, float] = Field(description="For `negbin`, each series' k: the variance is mean + mean² / k.")
    kinds: dict[str, LossKind] = Field({}, description="The series that have another kind.")


class FittedCurves(Rows):
    """The calibrated model on the data's rows."""

    series: dict[str, list[float | None]] = Field(
        description="Each series of the data. Without a `period`, a `new_*` series is null on the first row."
    )
    compartments: dict[str, list[float]] = Field(
        description="Every compartment and observable, before any `reporting`."
    )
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

    loss: float = Field(description="Its loss, with any priors.")
    parameters: dict[str, float] = Field(description="Its fitted parameters.")
    initial: dict[str, float] = Field(description="Its fitted initial states.")
    dispersion: dict[str, float] = Field(description="Its dispersions, under `negbin`.")


class SearchResult(Output):
    """How the search went."""

    optimizer: str = Field(description="The optimizer's name.")
    evaluations: int = Field(description="Candidates solved by the search and the polish.")
    seconds: float = Field(description="The time it took.")
    stop: Stop = Field(description="Why it stopped. `converged`: three independent runs reached this loss.")
    seed: int = Field(description="Send this again for the same numbers.")
    runs: int = Field(description="Independent runs of the optimizer.")
    step: float = Field(description="The longest solver step behind `loss.value`.")
    tolerance: float | None = Field(
        None, description="Where the stiff solver was chosen: the relative error that it allowed in a step."
    )
    prior_weight: float | None = Field(
        None, description="With priors: the loss that counted as one unit of log-likelihood."
    )
    drift: dict[str, float] = Field({}, description="Each drifting parameter's standard deviation in a day.")
    history: list[HistoryPoint] = Field(description="The convergence history, thinned to 100 points.")
    optima: list[Optimum] = Field(description="The distinct optima found, best first.")


class FilterResult(Output):
    """How the particle filter did at the estimate."""

    particles: int = Field(description="In each filter.")
    filters: int = Field(description="How many were run. `loss.value` is the negative log of their mean likelihood.")
    monte_carlo_error: float = Field(description="The standard error of `loss.value`.")
    filter_sd: float = Field(description="The standard deviation of one filter's log-likelihood.")
    log_likelihoods: list[float] = Field(description="Of each row of `fitted`, given the rows before it.")
    effective_particles: list[float] = Field(description="On each row: how many particles' worth of weight there was.")
    collapsed: list[str] = Field(
        description="The dates or times of the rows on which most filters had no particle, or only one, that could "
        "have given the reports."
    )
    paths: dict[str, list[list[float]]] = Field(
        description="If asked for: by compartment or total, whole courses of the outbreak that the reports allow."
    )


class RegionFit(Output):
    """A model calibrated to one region's reports."""

    model: str = Field(description="The model's name.")
    parameters: dict[str, Estimate] = Field(description="Every parameter, fixed ones too, and each sigma.")
    initial: dict[str, Estimate] = Field(
        description="The state at t = 0, but for the first compartment and unreported counters that start at 0."
    )
    population: Estimate | None = Field(None, description="Where it was fitted: the same as the parameter `N`.")
    derived: dict[str, Interval] = Field(
        description="Where the model has them: `R0`, `generation_time`, `growth_rate`, `doubling_time`, "
        "`critical_coverage`, `fatality` of a case, `duration_X` in each infected compartment, and the model's own, "
        "with any varying rates as in the early growth. Also `rt_now` and `attack_rate` on the last row, and with "
        "`stochastic` the `extinction_probability`: the chance that nobody is infected any more."
    )
    rt: Band | None = Field(description="The people whom a case would infect, were that row's conditions to last.")
    groups: list[ActingTogether] = Field(description="The values that cannot be told apart.")
    correlations: Correlations = Field(description="Between the fitted values.")
    sensitivity: list[Sensitivity] = Field(description="The fitted values, with those that matter most first.")
    bootstrap: Refits | None = Field(description="If asked for. The intervals are then theirs.")
    weekdays: dict[str, list[float]] = Field(description="With `reporting`: a series' factors, from Monday on.")
    goodness: GoodnessOfFit = Field(description="Errors by series, and AICc.")
    preparation: list[Step] = Field(description="What was done to the series, with every default filled in.")
    loss: LossResult = Field(description="How close the fit is.")
    fitted: FittedCurves = Field(description="The fitted curves.")
    w_against_x: WAgainstX | None = Field(description="For `delay` alone.")
    search: SearchResult = Field(description="The optimizer's runs, and the optima that they found.")
    drift: dict[str, Drift] = Field({}, description="Each parameter whose `shape` is `drift`.")
    choice: Choice | None = Field(None, description="Without a named model: what was chosen.")
    renewal: RenewalState | None = Field(None, description="For `renewal`: what its forecasts need beside the draws.")
    draws: dict[str, list[float]] | None = Field(
        None,
        description="By name: fitted values that the data allow, or for `renewal` its state on the last day. Forecasts "
        "and policies start from them. Null with a `bootstrap`, whose refits take their place.",
    )
    intervals: Literal["confidence", "bootstrap", "credible"] = Field(
        "confidence",
        description="What each `low` and `high` is. With a `posterior` they are credible, and each `value` is a "
        "median.",
    )
    posterior: Posterior | None = Field(None, description="If asked for.")
    stochastic: FilterResult | None = Field(None, description="If asked for.")
    warnings: list[Notice] = Field(description="What to know before using this fit, the gravest first.")


class PooledParameter(Output):
    """How a parameter varies among regions."""

    centre: Interval = Field(description="The value around which they lie.")
    low: float = Field(description="The lower end of the range that holds 95% of such regions.")
    high: float = Field(description="Its upper end.")


class FitResult(RegionFit):
    """A calibrated model. With regions, their own values are named like `beta:Ohio`, and only they have curves."""

    regions: dict[str, RegionFit] = Field({}, description="Each of the request's `regions`.")
    pooled: dict[str, PooledParameter] = Field({}, description="Each of the request's `pooled` parameters.")
