"""The sum of several regions' sample paths. Rates are averaged, by population where every region has one."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from epifit.models.analyses.forecast.auto import AutoForecaster
from epifit.models.analyses.forecast.forecasters import Changed, Forecaster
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

# Over its last days, a region that holds the others is steadily within these shares of their sum.
_HOLDING, _EQUAL, _STEADY, _JUDGED_WEEKS, _FEWEST_PARTS = (0.97, 1.2), 0.01, 0.02, 12, 3


def whole_among(regions: Mapping[str, AutoForecaster]) -> tuple[str, bool] | None:
    """A region that holds the others, as a country does its states, and whether it is just their sum."""
    name = next(iter(next(iter(regions.values())).ensemble.reports))
    every = {region: own.ensemble.reports[name] for region, own in regions.items() if name in own.ensemble.reports}
    if len(every) < _FEWEST_PARTS or series_named(name).is_rate:
        return None
    missing = max(reports.missing_days for reports in every.values())
    days = {region: own.counts[: max(len(own.counts) + own.missing_days - missing, 0)] for region, own in every.items()}
    if (weeks := min(_JUDGED_WEEKS, *(len(counts) // WEEK for counts in days.values()))) < 2:
        return None
    sums = {region: counts[-weeks * WEEK :].reshape(weeks, WEEK).sum(axis=1) for region, counts in days.items()}
    largest = max(sums, key=lambda region: sums[region].sum())
    ratios = (sums[largest] + 0.5) / (sum(sums.values()) - sums[largest] + 0.5)
    ratio = float(np.median(ratios))
    is_equal, unsteadiness = abs(ratio - 1) < _EQUAL, np.median(np.abs(ratios / ratio - 1))
    if len(every) == _FEWEST_PARTS:
        # Of three, one may well be about as large as the other two by chance.
        return (largest, True) if ratio == 1 and sums[largest].any() else None
    return (
        (largest, is_equal)
        if _HOLDING[0] < ratio < _HOLDING[1] and unsteadiness < _STEADY and sums[largest].any()
        else None
    )


class TotalForecaster(Forecaster):
    """It has the series that all its regions have. Their rows end together."""

    def __init__(self, request: RegionalRequest, regions: Mapping[str, AutoForecaster], horizon: int) -> None:
        self._regions = list(regions.values())
        people = np.array([each.population for each in self._regions])
        self._is_weighted = bool(np.isfinite(people).all())
        shares = people / people.sum() if self._is_weighted else np.full(len(people), 1 / len(people))
        reports = [each.ensemble.reports for each in self._regions]
        names = [name for name in reports[0] if all(name in own for own in reports)]
        self._means = [
            name
            for name in names
            if reports[0][name].is_level and not all(r.data.is_whole(name) for r in self._regions)
        ]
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
        return self._alone.fit.model_copy(update={"members": [member], "widening": widening, "warnings": []})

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


def summable(regions: Mapping[str, AutoForecaster]) -> dict[str, AutoForecaster]:
    """Those that have the series which most have."""
    name = Counter(name for own in regions.values() for name in own.ensemble.reports).most_common(1)[0][0]
    return {region: own for region, own in regions.items() if name in own.ensemble.reports}


def regional_notices(
    results: Mapping[str, RegionForecast | FailedRegion], summed: list[str], whole: str | None
) -> Iterator[Notice]:
    """What the reader of the sum should know of its regions."""

    def about(names: list[str], code: str, severity: Severity, finding: str) -> Iterator[Notice]:
        if names:
            message = f"{finding}: {listed([quoted(name) for name in names])}."
            yield Notice(code=code, severity=severity, subject=names[0], subjects=names, message=message)

    forecasts = {name: own for name, own in results.items() if isinstance(own, RegionForecast)}
    failed, apart = (
        [name for name in results if name not in forecasts],
        [name for name in forecasts if name not in (*summed, whole)],
    )
    yield from about(
        failed, "region_failed", "caution", "These have no forecast, and are not in the sum. See their `error`"
    )
    yield from about(
        apart, "region_not_summed", "caution", "These have other periods or series than most, and are not in the sum"
    )
    yield from about(
        [whole] if whole else [], "region_is_total", "note", "This holds the other regions, and is not added to them"
    )
    for severity in ("error", "caution"):
        doubted = [name for name in summed if any(each.severity == severity for each in forecasts[name].fit.warnings)]
        yield from about(
            doubted,
            f"region_{severity}",
            severity,
            f"The sum rests on regions whose own `warnings` have an entry of severity `{severity}`",
        )
