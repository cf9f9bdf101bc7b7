"""The forecast of a fit of several regions: each one's own, and the sum of those that end together."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from epifit.models.analyses.fit.joint_request import JointFitRequest
from epifit.models.analyses.fit.result import FitResult
from epifit.models.analyses.forecast.auto import zero_of
from epifit.models.analyses.forecast.forecasters import Changed, Forecaster
from epifit.models.analyses.forecast.overlaps import Overlaps, overlaps_among
from epifit.models.analyses.forecast.result import EnsembleFit
from epifit.models.arrays import Floats
from epifit.models.data.series import per_period_name, series_named
from epifit.models.data.table import Data
from epifit.models.errors import InputError
from epifit.models.forecasting.ensemble.reports import read_reports
from epifit.models.forecasting.paths import SeriesPaths
from epifit.models.forecasting.scenarios import Change
from epifit.models.notices import Notice

_AVERTED_DRAWS = 2048


def to_be_summed(fit: JointFitRequest, tables: Mapping[str, Data]) -> Overlaps:
    ends = {name: (data.clock.has_dates, round(zero_of(data) + data.times[-1], 6)) for name, data in tables.items()}
    common = max((count, end) for end, count in Counter(ends.values()).items())[1]
    aligned = [name for name in tables if ends[name] == common]
    try:
        found = overlaps_among({name: read_reports(tables[name].in_days())[0] for name in aligned}, fit.not_summed)
    except InputError:
        holding = [name for name in aligned if name in (fit.not_summed or ())]
        return Overlaps([name for name in aligned if name not in holding] or aligned, holding)
    # A region with fewer people than the others cannot hold them.
    people = sum(fit.regions[name].people for name in found.summed)
    return replace(found, doubted=[name for name in found.doubted if fit.regions[name].people >= people / 2.1])


class RunningSum:
    """Of regions' paths as they pass by, so that only one region's are in memory besides."""

    def __init__(self, lead: Data) -> None:
        self._lead, self._counts, self.regions = lead, Counter[str](), 0
        self._series: dict[str, SeriesPaths] = {}
        self.averted: dict[str, Floats] = {}

    def add(self, every: Iterable[SeriesPaths], data: Data) -> Iterator[SeriesPaths]:
        self.regions += 1
        for series in every:
            yield series
            # Shares and the like do not add up.
            if series.name in data.measures and not series_named(series.name).is_count:
                continue
            total, past = self._series.get(series.name), series.past_totals
            if past is not None:
                past = np.interp(self._lead.times - self._lead.times[-1], data.times - data.times[-1], past)
                past = past if total is None or total.past_totals is None else past + total.past_totals
            paths = series.paths + (total.paths if total else 0)
            self._series[series.name] = replace(series, paths=paths, past_totals=past, last_level=None)
            self._counts[series.name] += 1

    def add_averted(self, fewer: Mapping[str, Floats]) -> None:
        for count, own in fewer.items():
            self.averted[count] = np.resize(own, _AVERTED_DRAWS) + self.averted.get(count, 0)

    @property
    def series(self) -> list[SeriesPaths]:
        """Those that every region has."""
        return [series for name, series in self._series.items() if self._counts[name] == self.regions]


class Summed(Forecaster):
    """A region, whose paths go into the sums as they are read."""

    def __init__(self, own: Forecaster, sums: Sequence[RunningSum]) -> None:
        """The sums are of the baseline, and then of each scenario in the order in which they will be asked for."""
        self._own, self.data = own, own.data
        self._baseline, self._scenarios = sums[0], iter(sums[1:])

    @property
    def fit(self) -> FitResult | EnsembleFit:
        return self._own.fit

    def baseline(self) -> Iterator[SeriesPaths]:
        return self._baseline.add(self._own.baseline(), self.data)

    def scenario(self, changes: Sequence[Change]) -> Changed:
        (paths, averted), total = self._own.scenario(changes), next(self._scenarios)
        total.add_averted(averted)
        return total.add(paths, self.data), averted

    def notices(self, is_changed: bool) -> Iterator[Notice]:
        return self._own.notices(is_changed)


class Total(Forecaster):
    """Once every region has been read."""

    def __init__(self, fit: FitResult, lead: Data, sums: Sequence[RunningSum]) -> None:
        self._fit, self._baseline, self._scenarios = fit, sums[0], iter(sums[1:])
        pasts = {each.name: each.past_totals for each in self._baseline.series if each.past_totals is not None}
        series = {
            name: np.where(np.isnan(values), np.nan, pasts[own] if name != own else np.diff(pasts[own], prepend=np.nan))
            for name, values in lead.series.items()
            if (own := per_period_name(name)) in pasts
        }
        self.data = Data(
            lead.clock,
            lead.times,
            series or lead.series,
            {},
            lead.given_rows,
            period=lead.period,
            has_lead=lead.has_lead,
        )

    @property
    def fit(self) -> FitResult:
        return self._fit

    def baseline(self) -> Iterator[SeriesPaths]:
        return iter(self._baseline.series)

    def scenario(self, changes: Sequence[Change]) -> Changed:
        total = next(self._scenarios)
        return iter(total.series), total.averted

    def notices(self, is_changed: bool) -> Iterator[Notice]:
        return iter(())
