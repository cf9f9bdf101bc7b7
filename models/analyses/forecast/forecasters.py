"""The sources of sample paths: a named model, the renewal equation with drift, and the ensemble."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from epifit.models.analyses.analysis import Context
from epifit.models.analyses.disease import assumptions
from epifit.models.analyses.fit.default import constant_request, default_problem, to_default
from epifit.models.analyses.fit.request import FitRequest
from epifit.models.analyses.fit.result import FitResult
from epifit.models.analyses.fit.searching import restored
from epifit.models.analyses.forecast.request import AutoRequest
from epifit.models.analyses.forecast.result import EnsembleFit, EvenedSeries, Member
from epifit.models.analyses.patches import with_renaming
from epifit.models.analyses.rows import Days, Interval
from epifit.models.arrays import Floats, with_nulls
from epifit.models.data.cleaning.checks import checked
from epifit.models.data.cleaning.settings import Cleaning
from epifit.models.data.distribution import generation_days, moments_of
from epifit.models.data.late.correcting import as_drawn
from epifit.models.data.misreading import unit_assumed
from epifit.models.data.series import cumulative_name, incidence_name, series_named
from epifit.models.data.table import Data
from epifit.models.dynamics.diseases.catalog import UNNAMED
from epifit.models.dynamics.euler_lotka import growth_of, numbers_of
from epifit.models.dynamics.states import Role
from epifit.models.forecasting.anchors import anchor_notice
from epifit.models.forecasting.drifting import drifting_on
from epifit.models.forecasting.ensemble.blending import MEMBERS
from epifit.models.forecasting.ensemble.forecast import Ensemble, counts_in, name_in
from epifit.models.forecasting.ensemble.scenarios import ImpliedSpread
from epifit.models.forecasting.ensemble.transmission import OWN_GENERATIONS
from epifit.models.forecasting.paths import Projection, SeriesPaths, extended_grid, path_count
from epifit.models.forecasting.policies import Curves, model_curves
from epifit.models.forecasting.renewal_paths import RenewalPaths
from epifit.models.forecasting.scenarios import Change, with_covariates
from epifit.models.inference.renewal.estimate import NORMAL_ENDS
from epifit.models.notices import Notice, arranged

_POLICY_DRAWS, _DAYS_OF_SKILL = 192, 42
# The ensemble forecasts from so many draws of a nowcast.
_NOWCASTS = 8

# A scenario's paths, and how many of each count it averts in each draw.
Changed = tuple[Iterator[SeriesPaths], dict[str, Floats]]


class Forecaster(ABC):
    data: Data
    fit: FitResult | EnsembleFit

    @abstractmethod
    def baseline(self) -> Iterator[SeriesPaths]: ...

    @abstractmethod
    def scenario(self, changes: Sequence[Change]) -> Changed: ...

    @abstractmethod
    def notices(self, is_changed: bool) -> Iterator[Notice]:
        """Beside the fit's. Their patches are of the fit's request."""


def forecaster_of(
    request: FitRequest, result: FitResult, horizon: int, seed: int | None, context: Context
) -> "ModelForecaster | RenewalForecaster":
    if result.renewal:
        return RenewalForecaster(request, result, horizon, seed)
    return ModelForecaster(
        constant_request(request, result.model, result.loss.kind) if request.is_default else request,
        result,
        horizon,
        seed,
        context,
    )


class ModelForecaster(Forecaster):
    def __init__(
        self, request: FitRequest, result: FitResult, horizon: int, seed: int | None, context: Context
    ) -> None:
        kept = result.bootstrap.values if result.bootstrap else list(zip(*(result.draws or {}).values(), strict=True))
        fitted, rng = restored(request, result.search, kept), np.random.default_rng(seed)
        draws = fitted.draws(rng, context.checkpoint).shuffled(rng)
        self._ahead = drifting_on(fitted.problem, extended_grid(fitted.density.grid, horizon), draws, rng)
        self.fit, self.data, self._request, self._horizon, self._seed = (
            result,
            fitted.problem.data,
            request,
            horizon,
            seed,
        )
        self._projection = Projection(self._ahead, rng)

    def baseline(self) -> Iterator[SeriesPaths]:
        return self._projection.sample_paths(self._projection.baseline, _noise(self._seed))

    def scenario(self, changes: Sequence[Change]) -> Changed:
        model, projection = self._ahead.problem.model, self._projection
        grid = with_covariates(self._ahead.grid, changes, model.dynamics, self.data)
        ahead = projection.changed([change.intervention(self.data) for change in changes], grid)
        fewer = projection.baseline[:, :, -1] - ahead[:, :, -1]
        fewer = fewer[:, np.isfinite(fewer).all(axis=0)]
        averted = {
            series_named(name).count: fewer[model.output_of(name)] for name in model.dynamics.having(Role.COUNTER)
        }
        return projection.sample_paths(ahead, _noise(self._seed)), averted

    def curves(self, series: str, parameter: str | None) -> Curves:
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


class RenewalForecaster(Forecaster):
    def __init__(self, request: FitRequest, result: FitResult, horizon: int, seed: int | None) -> None:
        assert result.renewal is not None
        assert result.draws is not None
        problem, draws = (
            default_problem(request),
            {name: np.array(values) for name, values in result.draws.items()},
        )
        self.fit, self.data, self._population, self._horizon, self._seed = (
            result,
            problem.data,
            request.people,
            horizon,
            seed,
        )
        self._paths_on = partial(RenewalPaths, problem, result.renewal, draws, horizon)

    @cached_property
    def _paths(self) -> RenewalPaths:
        return self._paths_on(path_count(self._horizon), np.random.default_rng(self._seed))

    @cached_property
    def _expected(self) -> dict[str, Floats]:
        return self._paths.expected()

    def baseline(self) -> Iterator[SeriesPaths]:
        return self._paths.sample_paths(self._expected, self._population, _noise(self._seed))

    def scenario(self, changes: Sequence[Change]) -> Changed:
        changed = self._paths.expected([change.intervention(self.data) for change in changes])
        averted = {
            series_named(name).count: (self._expected[name] - means).sum(axis=0) * self.data.count_unit
            for name, means in changed.items()
            if series_named(name).is_count
        }
        return self._paths.sample_paths(changed, self._population, _noise(self._seed)), averted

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


def _noise(seed: int | None) -> np.random.Generator:
    """The same for a baseline and its scenarios."""
    return np.random.default_rng([seed or 0, 1])


def auto_data(request: AutoRequest) -> tuple[Data, list[Notice]]:
    """Its table after the checks, and what they found in the series that it uses."""
    data, notices = checked(request.data.table().in_days(), (request.cleaning or Cleaning()).completed(True), True)
    used = [None, *(name_in(data, count) for count in counts_in(data))]
    return data, [*(notice for notice in notices if notice.subject in used), *unit_assumed(data)]


class AutoForecaster(Forecaster):
    def __init__(self, request: AutoRequest, horizon: int, seed: int | None) -> None:
        self.data, found = auto_data(request)
        self._horizon, self._seed = horizon, seed
        self._disease, self._population = request.disease, request.population or math.inf
        self._ensemble = ensemble = Ensemble(self.data, self._population)
        self._drawn = [
            ensemble if data is self.data else Ensemble(data, self._population)
            for data in as_drawn(self.data, _NOWCASTS)
        ]
        blends, clock, count_unit = ensemble.blends, self.data.clock, self.data.count_unit
        renewal, *drawn = (next(iter(each.blends.values())).outlook.projections[0] for each in (ensemble, *self._drawn))
        deviation = math.hypot(renewal.log_r_deviation, np.std([each.log_r for each in drawn]))
        rt, days = np.exp(renewal.log_r + deviation * NORMAL_ENDS), moments_of(OWN_GENERATIONS)
        shown = self.data.times[self.data.has_lead :]
        if request.disease:
            rt = numbers_of(growth_of(rt, OWN_GENERATIONS), request.disease.generation.generations())
            days = generation_days(request.disease.generation)
        evened = {incidence_name(count): with_nulls(ensemble.evened(count)[self.data.has_lead :]) for count in blends}
        self.fit = EnsembleFit(
            model="auto",
            members=[
                Member(
                    name=name,
                    description=description,
                    weights={incidence_name(count): blend.weights[index] for count, blend in blends.items()},
                    weeks={
                        incidence_name(c): (count_unit * np.expm1(b.members[index].clip(0, 40))).tolist()
                        for c, b in blends.items()
                    },
                )
                for index, (name, description) in enumerate(MEMBERS.items())
            ],
            rt=Interval.of(rt),
            generation_time=Days.of(days),
            widening={incidence_name(count): blend.widening for count, blend in blends.items()},
            fitted=EvenedSeries(dates=clock.dates(shown), times=clock.times(shown), series=evened),
            warnings=arranged(with_renaming([*found, *ensemble.notices()], request.data)),
        )

    def baseline(self) -> Iterator[SeriesPaths]:
        rng, paths = np.random.default_rng(self._seed), path_count(self._horizon)
        if self._drawn == [self._ensemble]:
            yield from self._ensemble.sample_paths(self._horizon, paths, rng)
            return
        parts = [list(each.sample_paths(self._horizon, paths // _NOWCASTS, rng)) for each in self._drawn]
        for series, *own in zip(self._ensemble.sample_paths(self._horizon, _NOWCASTS, rng), *parts, strict=True):
            if series_named(series.name).is_cumulative:
                # The nowcast's own error is added to every forecaster's totals alike.
                own = [
                    replace(each, paths=each.paths - self._shift(data, series.name))
                    for each, data in zip(own, self._drawn, strict=True)
                ]
            yield replace(series, paths=np.vstack([each.paths for each in own]))

    def _shift(self, drawn: Ensemble, name: str) -> float:
        count = series_named(name).count
        return float(drawn.reports[count].totals[-1] - self._ensemble.reports[count].totals[-1])

    def scenario(self, changes: Sequence[Change]) -> Changed:
        baseline = {series.name: series for series in self.baseline()}
        paths = {count: baseline[incidence_name(count)].paths for count in self._ensemble.blends}
        spread = ImpliedSpread(self._ensemble, paths, self._disease or UNNAMED, self._population)
        changed, averted, rng, unit = [], {}, _noise(self._seed), self.data.count_unit
        for count, ratios in spread.ratios([change.intervention(self.data) for change in changes]).items():
            new, total = baseline[incidence_name(count)], baseline[cumulative_name(count)]
            start, expected = total.paths[:, :1] - new.paths[:, :1], np.minimum(new.paths * ratios, self._population)
            # Whole people, rounded at random so that few are not lost.
            counts = np.floor(expected / unit + rng.uniform(1e-6, 1 - 1e-6, expected.shape)) * unit
            changed += [replace(new, paths=counts), replace(total, paths=start + counts.cumsum(axis=1))]
            averted[count] = (new.paths - expected).sum(axis=1)
        return iter(changed), averted

    def notices(self, is_changed: bool) -> Iterator[Notice]:
        yield from assumptions(self._disease) if is_changed else ()
        if self._horizon > 7 * (weeks := len(next(iter(self._ensemble.blends.values())).scales)):
            message = f"`auto` has learned only {weeks} weeks ahead. After that it levels off, and only widens."
            yield Notice(code="horizon_beyond_skill", subject=None, message=message)
