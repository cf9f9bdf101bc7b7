"""A fit's request."""

import secrets
from collections.abc import Collection
from dataclasses import replace
from typing import Annotated, Self, TypeVar

from pydantic import Field, model_validator

from epifit.models.analyses.disease import DISEASE
from epifit.models.analyses.fit.stochastic_checks import check_filtering
from epifit.models.data.cleaning.checks import checked
from epifit.models.data.cleaning.settings import Cleaning
from epifit.models.data.onset import early_growth
from epifit.models.data.preparation.steps import Steps, prepare
from epifit.models.data.stored import AnyData
from epifit.models.density.durations import duration_priors
from epifit.models.density.loss import LossSettings
from epifit.models.density.noises import Sigmas, with_kinds, with_noises
from epifit.models.density.prior import Prior
from epifit.models.density.priors import by_group
from epifit.models.density.problem import Problem, build_problem
from epifit.models.dynamics.catalog import CATALOG
from epifit.models.dynamics.chance import Filtering
from epifit.models.dynamics.choice import (
    AUTO,
    DEFAULT_FITS,
    ModelChoice,
    ModelOptions,
    ModelRequest,
    ModelSettings,
    People,
)
from epifit.models.dynamics.compartments.events import noise_name
from epifit.models.dynamics.diseases.catalog import DiseaseChoice
from epifit.models.dynamics.family import Setup
from epifit.models.dynamics.varying import with_few_knots
from epifit.models.errors import InputError, within
from epifit.models.formulas.parser import names_in
from epifit.models.inference.optimizers.de import DifferentialEvolution
from epifit.models.inference.posterior.settings import PosteriorSettings
from epifit.models.inference.registry import AnyOptimizer
from epifit.models.observation.noise import NOISE_FAMILIES
from epifit.models.observation.noise.binomial import Binomial
from epifit.models.observation.noise.normal import Normal
from epifit.models.observation.observables import ObservationModel
from epifit.models.observation.reporting_settings import Reporting, with_reporting
from epifit.models.schema import Input, Setting, SettingOrFormula, Titled, Whole, chosen_by, refusal, tag

# The largest whole number that every JSON reader keeps exact.
LARGEST_SEED = 2**53 - 1
Seed = Annotated[Whole, Field(ge=0, le=LARGEST_SEED)]


_Seeded = TypeVar("_Seeded", bound=Input)


def seeded(request: _Seeded) -> _Seeded:
    """With a seed drawn, unless it has one."""
    return request.model_copy(update={"seed": secrets.randbits(32)}) if dict(request)["seed"] is None else request


class Reports(People):
    data: AnyData = Field(description="What was reported.")


class FitOptions(Titled, ModelOptions):
    """All of a fit but its model, its people and their reports."""

    disease: DiseaseChoice | None = Field(
        None, description=f"{DISEASE} With a named model, it gives priors to the rates that end each stage."
    )
    preparation: Steps | None = Field(
        None,
        description="What is done to the series first, in order. By default nothing; for `regression`, `backfill`.",
    )
    parameters: dict[str, Setting] = Field(
        {},
        description="Name to a number (fixed) or bounds (fitted). The others take the model's defaults. "
        "`order`, or `order_X` for the compartment X, makes any compartment model fractional.",
    )
    initial: dict[str, SettingOrFormula] = Field(
        {},
        description="The state at t = 0, for compartments and `total_*` counters: fixed, fitted, or a formula of "
        "parameters, `N` and other starts. By default as reported on the first row, fitted if infected but hidden, and "
        "otherwise 0. The first compartment takes the rest of the population; if it is fitted instead, `R` does.",
    )
    priors: dict[str, Prior] = Field(
        {},
        description="What is known of fitted values, by name. `1/gamma` gives it for that rate's duration. It may also "
        "be of `R0`, of a series' `x.dispersion` and, with a `posterior`, of `x.sigma`.",
    )
    reporting: dict[str, Reporting] = Field(
        {}, description="By series: how it is reported, if not in full and at once."
    )
    cleaning: Cleaning = Field(Cleaning(), description="Which faults of reporting are corrected.")
    bootstrap: Annotated[Whole, Field(ge=20, le=2000)] | None = Field(
        None, description="Refit to so many resampled data, as child jobs, and take intervals and forecasts from those."
    )
    posterior: PosteriorSettings | None = Field(
        None, description="Sample the Bayesian posterior, and take intervals and forecasts from its draws."
    )
    stochastic: Filtering | None = Field(
        None, description="For a compartment model: whole people and chance, with the likelihood by a particle filter."
    )
    loss: LossSettings = Field(LossSettings(), description="What is minimized.")
    optimizer: AnyOptimizer = Field(DifferentialEvolution(), description="How it is minimized.")
    seed: Seed | None = Field(None, description="The same seed gives the same numbers. Drawn when absent.")

    @property
    def full_cleaning(self) -> Cleaning:
        """A likelihood cannot score a negative count, whatever is asked."""
        cleaning = self.cleaning.completed(self.loss.is_likelihood)
        return cleaning.model_copy(update={"negative_counts": True}) if self.loss.is_likelihood else cleaning


class FitSettings(FitOptions, Reports, ModelSettings):
    """All of a fit but its model."""

    @model_validator(mode="after")
    def _settle_while_it_is_known_what_was_set(self) -> Self:
        try:
            return self.settled()
        except InputError as error:
            raise refusal(error.code, error.detail, *error.location) from None

    def settled(self) -> Self:
        """It fills in each series' kind of noise, and whether its rows may repeat."""
        if (model := dict(self)["model"]) in DEFAULT_FITS:
            return self
        declaration = CATALOG.get(model) if isinstance(model, str) else model
        observables = {*self.observables, *getattr(declaration, "observables", ())}
        loss = with_kinds(self.loss, self.data, observables)
        kinds = {NOISE_FAMILIES[loss.kind_of(name)] for name in self.data.series}
        is_measured = observables & self.data.series.keys() or any(isinstance(k, Normal | Binomial) for k in kinds)
        moments, data = self.data.dates or self.data.times or [], self.data
        if is_measured and data.repeats is None and len(set(moments)) < len(moments):
            data = data.model_copy(update={"repeats": True})
        # A frozen model can be completed no other way.
        vars(self).update(loss=loss, data=data)
        return self


class FitRequest(FitSettings, ModelRequest):
    """Calibrate a model to reported data."""

    model: ModelChoice = Field(
        AUTO,
        description="By default the mechanistic fit that suits the data: `renewal`, with drifting transmission, or "
        "constant rates where those suffice. Its name is `mechanistic`. Otherwise a name from `/v1/models`, an object "
        "with such a `name` and its choices, or a declaration.",
        # A job's request always has it, as clients of the first release expect.
        json_schema_extra={"x-filled-in": True},
    )

    @property
    def is_default(self) -> bool:
        """Whether it names no model that has parameters to search for."""
        return self.model in DEFAULT_FITS

    @property
    def used_elsewhere(self) -> Collection[str]:
        """The parameters of its sigmas that other regions use too."""
        return ()

    def problem(self, with_notices: bool = True) -> Problem:
        """Of a named model. Faults that will not be corrected are looked for only `with_notices`."""
        estimator = self.optimizer
        with within("data"):
            data = self.data.table()
        if self.bootstrap and not estimator.minimizes_loss:
            detail = f"`{estimator.name}` has its own intervals. Remove this."
            raise InputError(("bootstrap",), "optimizer_unsuited", detail)
        if self.preparation and data.measurements:
            detail = (
                "Repeated measurements, and values with trials or standard errors, are fitted as they are. Remove this."
            )
            raise InputError(("preparation",), "not_applicable", detail)
        cleaning = self.full_cleaning if with_notices or any(dict(self.full_cleaning).values()) else None
        data, notices = checked(data, cleaning) if cleaning else (data, [])
        with within("preparation"):
            prepared = prepare(
                data, estimator.default_preparation(data) if self.preparation is None else self.preparation
            )
        sigmas = self._sigmas(prepared.data.series)
        parameters = {name: setting for name, setting in self.parameters.items() if name not in sigmas.parameters}
        added_later = {f"{name}.{part}" for name in self.reporting for part in ("fraction", "delay")}
        added_later |= set(map(noise_name, self.stochastic.noise if self.stochastic else ()))
        setup = Setup(
            prepared.data,
            parameters={name: setting for name, setting in parameters.items() if name not in added_later},
            exact_reports=estimator.takes_reports_as_exact,
            disease=self.disease,
            early_time=early_growth(prepared.data, all(own.shape != "drift" for own in self.varying.values()))
            if self.varying
            else 0.0,
            sigmas=sigmas.formulas,
        )
        dynamics, people = self.dynamics(setup, ("data", "covariates"), self.initial), self.population_setting
        dynamics = self.stochastic.added_to(dynamics, prepared.data.times) if self.stochastic else dynamics
        model = with_noises(
            ObservationModel.direct(dynamics, self.loss.noise), self.loss, self.data, sigmas, self.parameters, people
        )
        with within("reporting"):
            model = with_reporting(model, prepared.data, self.reporting)
        priors = (
            duration_priors(dynamics, self.disease, parameters, self.priors, data.clock.days_a_unit)
            if estimator.minimizes_loss
            else {}
        )
        values = (parameters, self.initial, by_group(priors | self.priors, dynamics))
        problem = build_problem(model, people, prepared, *values, self.loss, cleaning, notices, bool(self.stochastic))
        problem = problem.as_bayesian() if self.posterior else problem
        estimator.check(problem)
        self._check_uncertainty(problem)
        check_filtering(problem, self.stochastic)
        return replace(problem, coarser=self._with_few_knots) if dynamics.drifting else problem

    def _check_uncertainty(self, problem: Problem) -> None:
        if not self.posterior:
            for name in problem.unknowns.priors_on_sigmas(self.priors):
                detail = "A point fit works this sigma out from the errors. Add `posterior`, or remove this."
                raise InputError(("priors", name), "not_applicable", detail)
        if not (asked := "A posterior" if self.posterior else "A particle filter" if self.stochastic else None):
            return
        if self.bootstrap or not self.optimizer.minimizes_loss:
            detail = f"{asked} has intervals of its own, and starts from the loss's minimum. Remove this."
            raise InputError(("bootstrap" if self.bootstrap else "optimizer",), "not_applicable", detail)
        for noise in (noise for noise in problem.loss.noises if noise.pointwise is None):
            detail = (
                f"{asked} needs a likelihood, and `{noise.name}` is none. Use `negbin` for counts, or `normal`, "
                "whose best fit is that of squares."
            )
            raise InputError(("loss", "kind"), "not_applicable", detail)

    def _sigmas(self, series: Collection[str]) -> Sigmas:
        if not self.loss.sigmas:
            return Sigmas({}, {})
        texts = [text for text in (*self.observables.values(), *self.initial.values()) if isinstance(text, str)]
        used = {
            *self.used_elsewhere,
            *getattr(self.family(), "parameters", ()),
            *(name.removeprefix("1/") for name in self.priors),
        }
        return Sigmas.of(self.loss, series, self.parameters, used.union(*map(names_in, texts)))

    def _with_few_knots(self) -> Problem:
        varying = {name: with_few_knots(each) for name, each in self.varying.items()}
        knots = tuple(f"{name}[" for name, each in varying.items() if each.shape == "drift")
        parameters, priors = (
            {name: value for name, value in given.items() if not name.removeprefix("1/").startswith(knots)}
            for given in (self.parameters, self.priors)
        )
        return self.model_copy(update={"varying": varying, "parameters": parameters, "priors": priors}).problem()

    def completed(self, problem: Problem | None = None) -> Self:
        """A named model's, with every default filled in, from its problem if that is at hand."""
        problem = problem or self.problem(with_notices=False)
        totals = "increments" if self.loss.scores_increments else "as_given"
        # Ignored settings stay, so that the result still warns of them.
        return seeded(self).model_copy(
            update={
                "parameters": {**self.parameters, **problem.parameters},
                "initial": problem.initial.given,
                "priors": problem.given_priors,
                "cleaning": self.full_cleaning,
                "posterior": self.posterior
                and self.posterior.completed(problem.unknowns.dimensions, bool(self.stochastic)),
                "preparation": problem.prepared.steps,
                "loss": self.loss.model_copy(update={"weights": problem.weights, "totals": totals}),
                "optimizer": self.optimizer.model_copy(
                    update={"max_evaluations": self.optimizer.budget(problem.space)}
                ),
            }
        )


FitChoice = Annotated[
    Annotated[str, tag("id")] | Annotated[FitRequest, tag("object")],
    chosen_by(lambda given: "id" if isinstance(given, str) else "object"),
]
