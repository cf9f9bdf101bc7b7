"""The ensemble as a source of sample paths, for one region or for several that learn from each other."""

import datetime as dt
import math
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from epifit.models.analyses.analysis import Context
from epifit.models.analyses.disease import assumptions
from epifit.models.analyses.forecast.forecasters import Changed, Forecaster, noise_of
from epifit.models.analyses.forecast.request import AutoRequest
from epifit.models.analyses.forecast.result import EnsembleFit, EvenedSeries, Member
from epifit.models.analyses.patches import with_renaming
from epifit.models.analyses.rows import Days, Interval
from epifit.models.arrays import with_nulls
from epifit.models.data.cleaning.checks import checked
from epifit.models.data.cleaning.settings import Cleaning
from epifit.models.data.distribution import generation_days, moments_of
from epifit.models.data.late.correcting import as_drawn
from epifit.models.data.late.revisions import Usual
from epifit.models.data.misreading import unit_assumed
from epifit.models.data.periods import WEEK
from epifit.models.data.series import per_period_name, series_named
from epifit.models.data.table import Data
from epifit.models.dynamics.diseases.catalog import UNNAMED
from epifit.models.dynamics.diseases.disease import Disease
from epifit.models.dynamics.euler_lotka import growth_of, numbers_of
from epifit.models.forecasting.ensemble.blending import MEMBERS
from epifit.models.forecasting.ensemble.forecast import Ensemble
from epifit.models.forecasting.ensemble.reports import read_reports, with_its_levels
from epifit.models.forecasting.ensemble.scenarios import ImpliedSpread
from epifit.models.forecasting.ensemble.transmission import OWN_GENERATIONS, WEEKS_AHEAD
from epifit.models.forecasting.paths import SeriesPaths, path_count
from epifit.models.forecasting.pooled.panel import Habit
from epifit.models.forecasting.pooled.pooling import RegionTracks, pooled_outlooks
from epifit.models.forecasting.scenarios import Change
from epifit.models.inference.renewal.estimate import NORMAL_ENDS
from epifit.models.notices import Notice, arranged

# The daily members forecast from so many draws of a nowcast.
_NOWCASTS = 8
_POOLED = "Statistical: a network on the growth, the seasons and the depletion of all regions, and on related series."
_HABITS = {"influenza": Habit.INFLUENZA, "rsv": Habit.WINTER, "covid19": Habit.COVID, "covid19_omicron": Habit.COVID}


def auto_data(request: AutoRequest, shared: Mapping[str, Usual] | None = None) -> tuple[Data, list[Notice]]:
    """Its table after the checks, and what they found."""
    cleaning = (request.cleaning or Cleaning()).completed(True)
    data, notices = checked(with_its_levels(request.data.table(shared)), cleaning, True)
    return data, [*notices, *unit_assumed(data)]


def forecast_series(data: Data) -> list[str]:
    """The names in its result."""
    names = [series_named(name) for name in read_reports(data)[0]]
    return [form.name for name in names for form in ((name, name.cumulative) if name.is_count else (name,))]


def zero_of(data: Data) -> float:
    """Where its clock starts, in days on one that other regions' can share."""
    start = data.clock.start
    return start.toordinal() if isinstance(start, dt.date) else start * data.clock.scale


def _habit(disease: Disease | None) -> Habit:
    return _HABITS.get(disease.name, Habit.OTHER) if disease and disease.name else Habit.UNKNOWN


def pool(forecasters: Sequence["AutoForecaster"], disease: Disease | None, checkpoint: Callable[[], None]) -> None:
    """Give them their pooled member, before anything else is asked of them."""
    regions = [RegionTracks(each.ensemble.tracks(), zero_of(each.data)) for each in forecasters]
    outlooks = pooled_outlooks(regions, forecasters[0].data.clock.has_dates, _habit(disease), checkpoint)
    for each, own in zip(forecasters, outlooks, strict=True):
        each.ensemble.take(own)


def auto_forecaster(request: AutoRequest, horizon: int, seed: int | None, context: Context) -> "AutoForecaster":
    forecaster = AutoForecaster(request, auto_data(request), horizon, seed)
    pool([forecaster], request.disease, context.checkpoint)
    return forecaster


class AutoForecaster(Forecaster):
    def __init__(
        self,
        request: AutoRequest,
        table: tuple[Data, list[Notice]],
        horizon: int,
        seed: int | None,
        region: str | None = None,
    ) -> None:
        (self.data, self._found), self._request, self._horizon, self._seed = table, request, horizon, seed or 0
        # By its name, so that a region's numbers do not depend on its place in the request.
        self._own_seed = self._seed if region is None else [self._seed, 4, zlib.crc32(region.encode(errors="replace"))]
        self.population = request.population or math.inf
        self.ensemble = Ensemble(self.data, self.population, _habit(request.disease), is_joint=region is not None)

    @cached_property
    def _drawn(self) -> list[Ensemble]:
        """The pooled member allows for a nowcast's error itself."""
        tables = [self.data] if self.ensemble.pooled else as_drawn(self.data, _NOWCASTS)
        return [
            self.ensemble if data is self.data else Ensemble(data, self.population, _habit(self._request.disease))
            for data in tables
        ]

    @cached_property
    def fit(self) -> EnsembleFit:
        ensemble, clock, disease = self.ensemble, self.data.clock, self._request.disease
        renewal, *drawn = (next(iter(each.blends.values())).outlook.projections[0] for each in (ensemble, *self._drawn))
        deviation = math.hypot(renewal.log_r_deviation, np.std([each.log_r for each in drawn]))
        rt, days = np.exp(renewal.log_r + deviation * NORMAL_ENDS), moments_of(OWN_GENERATIONS)
        if disease:
            rt = numbers_of(growth_of(rt, OWN_GENERATIONS), disease.generation.generations())
            days = generation_days(disease.generation)
        shown = self.data.times[self.data.has_lead :]
        evened = {name: with_nulls(ensemble.evened(name)[self.data.has_lead :]) for name in ensemble.reports}
        used = [None, *(reports.source for reports in ensemble.reports.values())]
        found = [notice for notice in self._found if notice.subject in used]
        return EnsembleFit(
            model="auto",
            members=list(self._members()),
            rt=Interval.of(rt),
            generation_time=Days.of(days),
            widening={name: (ensemble.pooled.get(name) or blend).widening for name, blend in ensemble.blends.items()},
            fitted=EvenedSeries(dates=clock.dates(shown), times=clock.times(shown), series=evened),
            warnings=arranged(with_renaming([*found, *ensemble.notices()], self._request.data)),
        )

    def _members(self) -> Iterator[Member]:
        ensemble = self.ensemble
        units = {name: own.unit / (WEEK if own.is_level else 1) for name, own in ensemble.reports.items()}
        for index, (member, description) in enumerate(MEMBERS.items()):
            weeks = {
                name: units[name] * np.expm1(own.members[index].clip(0, 40)) for name, own in ensemble.blends.items()
            }
            weights = {name: ensemble.weights(name)[index] for name in ensemble.blends}
            yield Member(
                name=member, description=description, weights=weights, weeks={k: v.tolist() for k, v in weeks.items()}
            )
        if pooled := ensemble.pooled_alone:
            weights = {name: 1 - ensemble.weights(name).sum() for name in pooled}
            periods = {name: own.medians[:WEEKS_AHEAD].tolist() for name, own in pooled.items()}
            yield Member(name="pooled", description=_POOLED, weights=weights, weeks=periods)

    def baseline(self) -> Iterator[SeriesPaths]:
        rng, paths = np.random.default_rng(self._own_seed), path_count(self._horizon)
        if self._drawn == [self.ensemble]:
            yield from self.ensemble.sample_paths(self._horizon, paths, rng, self._seed)
            return
        parts = [list(each.sample_paths(self._horizon, paths // _NOWCASTS, rng)) for each in self._drawn]
        for series, *own in zip(self.ensemble.sample_paths(self._horizon, _NOWCASTS, rng), *parts, strict=True):
            if series_named(series.name).is_cumulative:
                # The nowcast's own error is added to every forecaster's totals alike.
                own = [
                    replace(each, paths=each.paths - self._shift(data, per_period_name(series.name)))
                    for each, data in zip(own, self._drawn, strict=True)
                ]
            yield replace(series, paths=np.vstack([each.paths for each in own]))

    def _shift(self, drawn: Ensemble, name: str) -> float:
        return float(drawn.reports[name].totals[-1] - self.ensemble.reports[name].totals[-1])

    def scenario(self, changes: Sequence[Change]) -> Changed:
        baseline = {series.name: series for series in self.baseline()}
        paths = {name: baseline[name].paths for name in self.ensemble.reports}
        spread = ImpliedSpread(self.ensemble, paths, self._request.disease or UNNAMED, self.population)
        changed, averted, rng = [], {}, noise_of(self._seed)
        for name, ratios in spread.ratios([change.intervention(self.data) for change in changes]).items():
            reports, series, own = self.ensemble.reports[name], series_named(name), baseline[name]
            values = expected = np.minimum(
                own.paths * ratios, series.ceiling(reports.counts.max()) if reports.is_level else self.population
            )
            if self.data.is_whole(reports.source):
                # Whole people, rounded at random so that few are not lost.
                values = np.floor(expected + rng.uniform(1e-6, 1 - 1e-6, expected.shape))
            changed.append(replace(own, paths=values, course=None))
            if series.is_count:
                total = baseline[series.cumulative.name]
                changed.append(replace(total, paths=total.paths[:, :1] - own.paths[:, :1] + values.cumsum(axis=1)))
                averted[series.count] = (own.paths - expected).sum(axis=1)
        return iter(changed), averted

    def notices(self, is_changed: bool) -> Iterator[Notice]:
        yield from assumptions(self._request.disease) if is_changed else ()
        outlook = next(iter(self.ensemble.pooled.values()), None)
        weeks = int(outlook.terms.shape[1] * outlook.track.step.length / WEEK) if outlook else WEEKS_AHEAD
        if self._horizon > WEEK * weeks:
            message = f"`auto` has learned only {weeks} weeks ahead. After that it levels off."
            yield Notice(code="horizon_beyond_skill", subject=None, message=message)
