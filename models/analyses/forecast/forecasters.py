"""The sources of sample paths: what they offer, a named model, and the renewal equation with drift."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from epifit.models.analyses.analysis import Context
from epifit.models.analyses.fit.default import constant_request, default_problem, to_default
from epifit.models.analyses.fit.posterior_result import Posterior
from epifit.models.analyses.fit.request import FitRequest
from epifit.models.analyses.fit.result import FitResult
from epifit.models.analyses.fit.searching import restored
from epifit.models.analyses.fit.stochastic_report import best_of
from epifit.models.analyses.forecast.result import EnsembleFit
from epifit.models.arrays import Floats
from epifit.models.data.series import series_named
from epifit.models.data.table import Data
from epifit.models.dynamics.states import Role
from epifit.models.forecasting.anchors import anchor_notice
from epifit.models.forecasting.drifting import drifting_on
from epifit.models.forecasting.paths import SeriesPaths, path_count
from epifit.models.forecasting.policies import Curves, model_curves
from epifit.models.forecasting.projection import Projection, extended_grid
from epifit.models.forecasting.renewal_paths import RenewalPaths
from epifit.models.forecasting.scenarios import Change, with_covariates
from epifit.models.forecasting.stochastic import StochasticProjection
from epifit.models.inference.draws import Draws
from epifit.models.inference.fitted import FittedModel
from epifit.models.notices import Notice

_POLICY_DRAWS, _DAYS_OF_SKILL, _MOST_PARTICLES = 192, 42, 16_384

# A scenario's paths, and how many of each count it averts in each draw.
Changed = tuple[Iterator[SeriesPaths], dict[str, Floats]]


class Forecaster(ABC):
    data: Data

    @property
    @abstractmethod
    def fit(self) -> FitResult | EnsembleFit: ...

    @abstractmethod
    def baseline(self) -> Iterator[SeriesPaths]: ...

    @abstractmethod
    def scenario(self, changes: Sequence[Change]) -> Changed: ...

    @abstractmethod
    def notices(self, is_changed: bool) -> Iterator[Notice]:
        """Beside the fit's. Their patches are of the fit's request."""


def forecaster_of(
    request: FitRequest, result: FitResult, horizon: int, seed: int | None, context: Context, in_order: bool = False
) -> "ModelForecaster | RenewalForecaster":
    if result.renewal:
        return RenewalForecaster(request, result, horizon, seed)
    return ModelForecaster(
        constant_request(request, result.model, result.loss.kind) if request.is_default else request,
        result,
        horizon,
        seed,
        context,
        in_order,
    )


class ModelForecaster(Forecaster):
    def __init__(
        self,
        request: FitRequest,
        result: FitResult,
        horizon: int,
        seed: int | None,
        context: Context,
        in_order: bool = False,
    ) -> None:
        """`in_order` keeps each draw in its place, so that it goes with the same one of other regions."""
        kept = result.bootstrap.values if result.bootstrap else list(zip(*(result.draws or {}).values(), strict=True))
        fitted, rng = restored(request, result.search, () if result.stochastic else kept), np.random.default_rng(seed)
        if result.posterior:
            draws, spreads = _of_a_posterior(fitted, result.posterior)
        elif result.stochastic:
            draws, spreads = Draws(fitted.problem.space, fitted.best, fitted.best[None]), {}
        else:
            draws, spreads = fitted.draws(rng, context.checkpoint), {}
            draws = draws if in_order else draws.shuffled(rng)
        ahead = drifting_on(fitted.problem, extended_grid(fitted.density.grid, horizon), draws, rng)
        self._ahead = replace(ahead, spreads=spreads)
        self._fit = result
        self.data = fitted.problem.data
        self._request = request
        self._horizon = horizon
        self._seed = seed
        self._projection: Projection | StochasticProjection
        if request.stochastic and result.stochastic:
            problem, axes = fitted.problem, fitted.problem.unknowns.axes
            points = np.clip(axes.points(np.array(kept)), 0, 1) if kept else np.empty((1, 0))
            filtering = (best_of(problem, result.search), points, min(result.stochastic.particles, _MOST_PARTICLES))
            self._projection = StochasticProjection(
                problem, request.stochastic, ahead.grid, *filtering, rng, context.checkpoint
            )
        else:
            self._projection = Projection(self._ahead, rng)

    @property
    def fit(self) -> FitResult:
        return self._fit

    def baseline(self) -> Iterator[SeriesPaths]:
        return self._projection.sample_paths(self._projection.baseline, noise_of(self._seed))

    def scenario(self, changes: Sequence[Change]) -> Changed:
        model, projection = self._ahead.problem.model, self._projection
        grid = with_covariates(self._ahead.grid, changes, model.dynamics, self.data)
        ahead = projection.changed(interventions := [change.intervention(self.data) for change in changes], grid)
        fewer = projection.unchanged(interventions)[:, :, -1] - ahead[:, :, -1]
        fewer = fewer[:, np.isfinite(fewer).all(axis=0)]
        averted = {
            series_named(name).count: fewer[model.output_of(name)] for name in model.dynamics.having(Role.COUNTER)
        }
        return projection.sample_paths(ahead, noise_of(self._seed)), averted

    def curves(self, series: str, parameter: str | None) -> Curves:
        if isinstance(self._projection, StochasticProjection):
            return self._projection.curves(series, _POLICY_DRAWS)
        return model_curves(self._ahead, self._horizon, series, parameter, _POLICY_DRAWS)

    def misses(self, is_changed: bool) -> Iterator[Notice]:
        for anchor in self._projection.anchors:
            yield anchor_notice(anchor, is_changed, to_default(self._request))

    def notices(self, is_changed: bool) -> Iterator[Notice]:
        yield from self.misses(is_changed)
        model, best = self._ahead.problem.model.for_forecast(), self._ahead.estimate
        known = {(notice.code, subject) for notice in self.fit.warnings for subject in notice.subjects or [""]}
        cautions = model.dynamics.cautions(best, model.accurate_series(best, self._ahead.grid, 1e-3))
        yield from (caution for caution in cautions if (caution.code, caution.subject or "") not in known)
        for name in model.dynamics.covariates:
            message = f"The baseline assumes that {name} stays at its last value, {self.data.covariates[name][-1]:g}."
            yield Notice(code="covariate_held", subject=name, message=f"{message} A scenario can set others.")
        for name in (name for name in model.dynamics.varying if name not in model.dynamics.drifting):
            message = f"The baseline assumes that {name} changes no more after its last day."
            yield Notice(code="parameter_held", subject=name, message=message)


def _of_a_posterior(fitted: FittedModel, posterior: Posterior) -> tuple[Draws, dict[str, Floats]]:
    """With each series' spreads. Any first few are a fair sample, and the same of every region."""
    problem = fitted.problem
    values = np.array([posterior.draws[name] for name in problem.unknowns.names]).T
    typical = posterior.typical_draw
    best = fitted.best if typical is None else np.clip(problem.unknowns.axes.points(values[typical]), 0, 1)
    values = np.random.default_rng(0).permutation(values)[: path_count(1)]
    pairs = zip(problem.loss.series, problem.unknowns.spreads(values).T, strict=True)
    spreads = {reports.name: own for reports, own in pairs if np.isfinite(own).all()}
    size = problem.space.dimensions
    return Draws.of_values(problem.space, best[:size], values[:, :size].tolist()), spreads


class RenewalForecaster(Forecaster):
    def __init__(self, request: FitRequest, result: FitResult, horizon: int, seed: int | None) -> None:
        assert result.renewal is not None
        assert result.draws is not None
        problem = default_problem(request)
        draws = {name: np.array(values) for name, values in result.draws.items()}
        self._fit = result
        self.data = problem.data
        self._population = request.people
        self._horizon = horizon
        self._seed = seed
        self._paths_on = partial(RenewalPaths, problem, result.renewal, draws, horizon)

    @cached_property
    def _paths(self) -> RenewalPaths:
        return self._paths_on(path_count(self._horizon), np.random.default_rng(self._seed))

    @cached_property
    def _expected(self) -> dict[str, Floats]:
        return self._paths.expected()

    @property
    def fit(self) -> FitResult:
        return self._fit

    def baseline(self) -> Iterator[SeriesPaths]:
        return self._paths.sample_paths(self._expected, self._population, noise_of(self._seed))

    def scenario(self, changes: Sequence[Change]) -> Changed:
        changed = self._paths.expected([change.intervention(self.data) for change in changes])
        averted = {
            series_named(name).count: (self._expected[name] - means).sum(axis=0) * self.data.count_unit
            for name, means in changed.items()
            if series_named(name).is_count
        }
        return self._paths.sample_paths(changed, self._population, noise_of(self._seed)), averted

    def curves(self, series: str, parameter: str | None) -> Curves:
        return self._paths_on(_POLICY_DRAWS, np.random.default_rng(self._seed)).curves(series)

    def misses(self, is_changed: bool) -> Iterator[Notice]:
        return iter(())

    def notices(self, is_changed: bool) -> Iterator[Notice]:
        if self._horizon > _DAYS_OF_SKILL:
            message = (
                "Rt drifts around its last value. Past six weeks, read this as what would happen if behaviour held."
            )
            yield Notice(code="horizon_beyond_skill", severity="note", subject=None, message=message)


def noise_of(seed: int | None) -> np.random.Generator:
    """The same for a baseline and its scenarios."""
    return np.random.default_rng([seed or 0, 1])
