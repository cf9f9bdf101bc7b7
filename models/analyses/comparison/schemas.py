"""A comparison's request and result."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StringConstraints, model_validator

from epifit.models.analyses.fit.request import FitSettings, Seed
from epifit.models.analyses.job_error import JobError
from epifit.models.density.loss import LossSettings
from epifit.models.density.prior import Prior
from epifit.models.dynamics.chance import Filtering
from epifit.models.dynamics.choice import ModelChoice, PopulationSetting
from epifit.models.dynamics.compartments.structure import Observables, Stages
from epifit.models.dynamics.strata import Strata
from epifit.models.dynamics.varying import AnyVariation
from epifit.models.inference.estimator import Budget
from epifit.models.inference.registry import AnyOptimizer
from epifit.models.notices import Notice
from epifit.models.observation.reporting_settings import Reporting
from epifit.models.schema import (
    Finite,
    Input,
    Output,
    Setting,
    SettingOrFormula,
    Titled,
    Whole,
    chosen_by,
    number_or_list,
    refusal,
    tag,
)

MOST_COMPARED = 12
MOST_SEEDS = 50


class SharedFit(FitSettings):
    """The fit that the entries share."""

    model: ModelChoice | None = Field(None, description="The model, where optimizers are compared.")


class ModelEntry(Input):
    """A model to compare. Each other field, if given, takes the place of the shared fit's."""

    label: Annotated[str, StringConstraints(min_length=1, max_length=100)] | None = Field(
        None, description="Its name in the ranking; by default the model's."
    )
    model: ModelChoice = Field(description="As in a fit.")
    population: PopulationSetting | None = Field(None, description="As in a fit.")
    strata: Strata | None = Field(None, description="As in a fit.")
    stages: Stages | None = Field(None, description="As in a fit.")
    observables: Observables | None = Field(None, description="As in a fit.")
    parameters: dict[str, Setting] | None = Field(None, description="As in a fit.")
    initial: dict[str, SettingOrFormula] | None = Field(None, description="As in a fit.")
    varying: dict[str, AnyVariation] | None = Field(None, description="As in a fit.")
    priors: dict[str, Prior] | None = Field(None, description="As in a fit.")
    reporting: dict[str, Reporting] | None = Field(None, description="As in a fit.")
    loss: LossSettings | None = Field(None, description="As in a fit.")
    stochastic: Filtering | None = Field(None, description="As in a fit.")
    optimizer: AnyOptimizer | None = Field(None, description="As in a fit.")


def _as_entry(given: Any) -> Any:
    is_bare = isinstance(given, str) or (
        isinstance(given, dict) and "model" not in given and given.keys() & {"name", "flows"}
    )
    return {"model": given} if is_bare else given


class ComparisonRequest(Titled):
    """Rank several optimizers on one problem, or several models on the same data."""

    fit: SharedFit = Field(description="A fit request, with no `model` if `models` are compared.")
    optimizers: list[AnyOptimizer] | None = Field(
        None,
        min_length=2,
        max_length=MOST_COMPARED,
        description="Names or settings. Here `polish` is off unless asked for, as it would hide their differences.",
    )
    seeds: (
        Annotated[
            Annotated[Whole, Field(ge=1, le=MOST_SEEDS), tag("number")]
            | Annotated[list[Seed], Field(min_length=1, max_length=MOST_SEEDS), tag("list")],
            chosen_by(number_or_list),
        ]
        | None
    ) = Field(None, description="For `optimizers`: the seeds, or how many from the fit's on. By default 5.")
    max_evaluations: Budget | None = Field(
        None, description="For `optimizers`: each fit's budget; by default the fit's."
    )
    models: list[Annotated[ModelEntry, BeforeValidator(_as_entry)]] | None = Field(
        None, min_length=2, max_length=MOST_COMPARED, description="Models, alone or with settings of their own."
    )
    holdout: Finite | None = Field(
        None,
        ge=0,
        description="For `models`: the last days, which a second fit of each must predict. By default 14, or a "
        "fifth of the data if that is less. With 0 the ranking is by AICc.",
    )

    rank_by: Literal["holdout", "aicc", "elpd"] | None = Field(
        None,
        description="For `models`. By default `holdout`, or `aicc` without one. `elpd` ranks their posteriors by how "
        "well each predicts a report that is left out.",
    )

    @model_validator(mode="after")
    def _require_one_comparison(self) -> Self:
        if (self.optimizers is None) == (self.models is None):
            raise refusal("optimizers_or_models", "Give either `optimizers` or `models`, and not both.", "optimizers")
        if self.optimizers and self.fit.model is None:
            raise refusal("missing", "Optimizers are compared on one model. Name it here.", "fit", "model")
        if self.models and self.fit.model is not None:
            raise refusal("not_applicable", "Only `models` are compared. Move this one there.", "fit", "model")
        for name in ("holdout", "rank_by") if self.optimizers else ("seeds", "max_evaluations"):
            if getattr(self, name) is not None:
                other = "models" if self.optimizers else "optimizers"
                raise refusal("not_applicable", f"This is for a comparison of `{other}`. Remove it.", name)
        return self


class SeedRun(Output):
    """One fit of an optimizer."""

    seed: int = Field(description="Its seed.")
    job: str = Field(description="Its job's ID.")
    loss: float | None = Field(description="Its loss; null if it failed.")
    evaluations: int | None = Field(description="The candidates that it solved.")
    seconds: float | None = Field(description="The time that its search took.")
    error: JobError | None = Field(description="Why it has no result.")


class Ranked(Output):
    """An entry of a comparison."""

    rank: int | None = Field(description="1 is best; null if there is nothing to rank it by.")
    label: str = Field(description="Its name.")
    entry: int = Field(description="Its place in the request's list, from 0.")


class RankedOptimizer(Ranked):
    """Ranked by median loss. `successes` shows whether a difference matters."""

    best_loss: float | None = Field(description="The lowest loss over the seeds.")
    median_loss: float | None = Field(description="The median loss.")
    worst_loss: float | None = Field(description="The highest loss.")
    successes: int = Field(description="The seeds that ended within 0.1% of the comparison's lowest loss.")
    median_evaluations: float | None = Field(description="The median of the candidates solved.")
    median_seconds: float | None = Field(description="The median time of a search.")
    runs: list[SeedRun] = Field(description="Each seed's fit.")


class RankedModel(Ranked):
    """Ranked by `holdout_error`, `aicc` or `elpd`, as the request's `rank_by` says."""

    job: str = Field(description="The ID of its fit to all the data.")
    holdout_job: str | None = Field(description="The ID of its fit without the last days.")
    loss: float | None = Field(description="Its loss on all the data.")
    fitted_values: int = Field(description="The values fitted, dispersions included.")
    aicc: float | None = Field(description="Null unless its likelihood is comparable with another entry's.")
    aicc_difference: float | None = Field(description="How far that is above the lowest.")
    elpd: float | None = Field(None, description="With a `posterior`, on comparable points: its leave-one-out score.")
    elpd_difference: float | None = Field(None, description="How far that is below the highest.")
    elpd_difference_se: float | None = Field(
        None, description="Its standard error. Under twice this, it may be chance."
    )
    holdout_mae: dict[str, float] = Field(description="Each series' mean absolute error; for a total, in its rises.")
    holdout_error: float | None = Field(description="The mean over series of that error over the mean report.")
    warnings: list[Notice] = Field(description="The warnings of its fit to all the data.")
    error: JobError | None = Field(description="Why one of its fits has no result.")


class ComparisonResult(Output):
    """The entries, best first."""

    ranking: list[RankedOptimizer] | list[RankedModel] = Field(description="Optimizers or models, best first.")
    warnings: list[Notice] = Field(description="What to know before trusting the ranking.")
