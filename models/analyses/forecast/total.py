"""The sum of several regions' sample paths. Rates are averaged, by population where every region has one."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from epifit.models.analyses.forecast.auto import AutoForecaster
from epifit.models.analyses.forecast.forecasters import Changed, Forecaster
from epifit.models.analyses.forecast.overlaps import Overlaps
from epifit.models.analyses.forecast.request import RegionalRequest
from epifit.models.analyses.forecast.result import EnsembleFit, FailedRegion, Member, RegionForecast
from epifit.models.arrays import Floats
from epifit.models.data.periods import WEEK
from epifit.models.data.series import incidence_name, per_period_name, series_named
from epifit.models.data.table import Data
from epifit.models.errors import listed, quoted
from epifit.models.forecasting.paths import Course, SeriesPaths
from epifit.models.forecasting.scenarios import Change
from epifit.models.notices import Notice, Severity


class TotalForecaster(Forecaster):
    """It has the series that all its regions have. Their rows end together."""

    def __init__(self, request: RegionalRequest, regions: Mapping[str, AutoForecaster], horizon: int) -> None:
        self._regions = list(regions.values())
        people = np.array([each.population for each in self._regions])
        self._is_weighted = bool(np.isfinite(people).all())
        shares = people / people.sum() if self._is_weighted else np.full(len(people), 1 / len(people))
        reports = [each.ensemble.reports for each in self._regions]
        names = [name for name in reports[0] if all(name in own for own in reports)]
        levels = [name for name in names if reports[0][name].is_level and not series_named(name).counts_beds]
        self._means = [name for name in levels if not all(each.data.is_whole(name) for each in self._regions)]
        self._weights = {name: shares if name in self._means else np.ones(len(people)) for name in names}
        self.data = self._table()
        summed = request.of(next(iter(regions))).model_copy(
            update={"population": people.sum() if self._is_weighted else None}
        )
        self._alone = AutoForecaster(summed, (self.data, []), horizon, None)
        self._baseline = list(self._sum(each.baseline() for each in self._regions))

    def _table(self) -> Data:
        """A late region counts as its last week on the rows that it lacks."""
        lead = max((each.data for each in self._regions), key=lambda data: data.times[-1])
        series: dict[str, Any] = {}
        for name, weights in self._weights.items():
            daily = np.zeros(round(lead.times[-1]) + 1)
            for each, weight in zip(self._regions, weights, strict=True):
                own = each.ensemble.reports[name]
                counts = np.append(own.counts, np.full(own.missing_days, own.counts[-WEEK:].mean()))[-len(daily) :]
                daily[len(daily) - len(counts) :] += weight * counts
            places = np.round(lead.times).astype(np.int64)
            is_level = not series_named(name).is_count
            values = daily[places] if is_level else np.diff(daily.cumsum()[places], prepend=daily[0])
            is_whole = all(each.data.is_whole(each.ensemble.reports[name].source) for each in self._regions)
            series[name] = np.round(values) if is_whole else values
        levels = frozenset(name for name in series if not series_named(name).is_count)
        return Data(
            lead.clock,
            lead.times,
            series,
            {},
            lead.given_rows,
            forecast_levels=levels,
            period=lead.period,
            has_lead=lead.has_lead,
        )

    @cached_property
    def fit(self) -> EnsembleFit:
        member = Member(
            name="regions",
            description="The sum of the regions' paths. Each region names its own members.",
            weights=dict.fromkeys(self._weights, 1.0),
            weeks={},
        )
        widening = {name: float(np.mean([each.fit.widening[name] for each in self._regions])) for name in self._weights}
        fit, series = self._alone.fit, {}
        for name, values in fit.fitted.series.items():
            # The sum is known only as far as all regions have reported.
            missing = max(each.ensemble.reports[name].missing_days for each in self._regions)
            known = len(values) - int(np.sum(self.data.times > self.data.times[-1] - missing))
            series[name] = [value if row < known else None for row, value in enumerate(values)]
        fitted = fit.fitted.model_copy(update={"series": series})
        return fit.model_copy(update={"members": [member], "widening": widening, "fitted": fitted, "warnings": []})

    def baseline(self) -> Iterator[SeriesPaths]:
        return iter(self._baseline)

    def scenario(self, changes: Sequence[Change]) -> Changed:
        averted: dict[str, Floats] = {}

        def changed(region: AutoForecaster) -> Iterator[SeriesPaths]:
            paths, fewer = region.scenario(changes)
            averted.update(
                {
                    count: averted.get(count, 0) + own
                    for count, own in fewer.items()
                    if incidence_name(count) in self._weights
                }
            )
            return paths

        return self._sum(map(changed, self._regions)), averted

    def notices(self, is_changed: bool) -> Iterator[Notice]:
        yield from self._regions[0].notices(is_changed)
        for name in self._means:
            how = "weighted by population" if self._is_weighted else "unweighted, since some have no `population`"
            message = f"For all the regions together, {name} is their mean, {how}."
            yield Notice(code="regions_averaged", severity="note", subject=name, message=message)

    def _sum(self, regions: Iterable[Iterator[SeriesPaths]]) -> Iterator[SeriesPaths]:
        """One region's paths at a time are in memory."""
        sums: dict[str, SeriesPaths] = {}
        for index, (region, every) in enumerate(zip(self._regions, regions, strict=True)):
            for series in every:
                if (weights := self._weights.get(per_period_name(series.name))) is not None:
                    sums[series.name] = self._added(sums.get(series.name), series, region.data, weights[index])
        return iter(sums.values())

    def _added(self, total: SeriesPaths | None, own: SeriesPaths, data: Data, weight: float) -> SeriesPaths:
        if own.past_totals is not None:
            past = np.interp(self.data.times - self.data.times[-1], data.times - data.times[-1], own.past_totals)
            own = replace(own, past_totals=past + (total.past_totals if total and total.past_totals is not None else 0))
        if own.last_level is not None:
            own = replace(own, last_level=weight * own.last_level + ((total.last_level or 0) if total else 0))
        course = own.course and Course(own.course.ends, weight * own.course.values)
        if total:
            course = course and total.course and _course_sum(total.course, course)
        return replace(own, paths=weight * own.paths + (total.paths if total else 0), course=course)


def _course_sum(one: Course, other: Course) -> Course:
    """Both end with the season. A region that began to report during it counts as 0 until then."""
    longer, shorter = sorted((one, other), key=lambda course: -len(course.ends))
    return Course(
        longer.ends, longer.values + np.pad(shorter.values, ((0, 0), (len(longer.ends) - len(shorter.ends), 0)))
    )


class AsTheSum(Forecaster):
    """A region that is the sum of the others, and so has their paths."""

    def __init__(self, own: AutoForecaster, total: TotalForecaster) -> None:
        self._own, self._total, self.data = own, total, total.data

    @property
    def fit(self) -> EnsembleFit:
        return self._own.fit

    def baseline(self) -> Iterator[SeriesPaths]:
        return self._total.baseline()

    def scenario(self, changes: Sequence[Change]) -> Changed:
        return self._total.scenario(changes)

    def notices(self, is_changed: bool) -> Iterator[Notice]:
        yield from self._own.notices(is_changed)
        message = "It is the sum of the other regions, and is forecast as the sum of their paths."
        yield Notice(code="region_is_total", severity="note", subject=None, message=message)


def _own_errors(forecast: RegionForecast) -> list[Notice]:
    return [notice for notice in forecast.warnings if notice.severity == "error"]


def regional_notices(results: Mapping[str, RegionForecast | FailedRegion], overlaps: Overlaps) -> Iterator[Notice]:
    """What the reader of the sum should know of its regions."""
    forecasts = {name: own for name, own in results.items() if isinstance(own, RegionForecast)}

    def warned(is_meant: Callable[[Notice], bool]) -> list[str]:
        return [
            name
            for name in overlaps.summed
            if any(map(is_meant, [*forecasts[name].fit.warnings, *_own_errors(forecasts[name])]))
        ]

    findings: list[tuple[str, Severity, list[str], str]] = [
        (
            "region_failed",
            "caution",
            [name for name in results if name not in forecasts],
            "have no forecast, and are not in the sum",
        ),
        (
            "region_not_summed",
            "caution",
            [name for name in forecasts if name not in (*overlaps.summed, *overlaps.holding)],
            "have other last rows, periods or series than most, and are not in the sum",
        ),
        ("region_is_total", "note", overlaps.holding, "are taken to hold others, and are not added to them"),
        (
            "region_may_be_total",
            "caution",
            overlaps.doubted,
            "are as large as all the others, and are added to them",
        ),
        (
            "region_late",
            "note",
            warned(lambda own: own.code == "region_late"),
            "end before the latest, and are forecast from there",
        ),
        (
            "region_error",
            "error",
            warned(lambda own: own.severity == "error"),
            "are in the sum, and have errors among their own warnings",
        ),
        (
            "region_caution",
            "caution",
            warned(lambda own: own.severity == "caution"),
            "are in the sum, and have warnings of their own",
        ),
    ]
    for code, severity, names, finding in findings:
        if names:
            message = f"These regions {finding}: {listed(map(quoted, names))}."
            message += " If they hold them, list them in `not_summed`." * (code == "region_may_be_total")
            yield Notice(code=code, severity=severity, subject=names[0], subjects=names, message=message)
