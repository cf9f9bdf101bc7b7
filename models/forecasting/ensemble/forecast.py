"""From one region's data to the ensemble's sample paths."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.data.cleaning.settings import changes_total, dated_notice
from epifit.models.data.periods import WEEK
from epifit.models.data.series import CASES, NEW_CASES, series_named
from epifit.models.data.table import Data
from epifit.models.forecasting.ensemble.blending import Blend, blends
from epifit.models.forecasting.ensemble.daily import Daily
from epifit.models.forecasting.ensemble.pooled_days import (
    counts_by_day,
    course_of,
    daily_weights,
    joined,
    levels_by_day,
)
from epifit.models.forecasting.ensemble.reports import FEWEST_DAYS, NEW_DEATHS, read_reports
from epifit.models.forecasting.ensemble.sampling import as_reported, sample_days
from epifit.models.forecasting.ensemble.tracks import track_of
from epifit.models.forecasting.paths import Course, SeriesPaths, within_population
from epifit.models.forecasting.pooled.outlook import PooledOutlook, Track
from epifit.models.forecasting.pooled.panel import Habit
from epifit.models.notices import Notice

_TELLING_DAYS = 3 * WEEK
_LONGEST_PERIOD = 5 * WEEK
# A series has seasons to learn from after so many days, or after a year if its disease is known to have them.
_SEASONS_FROM, _YEAR = 2.25 * 365, 365


class Ensemble:
    """The daily members forecast at once. The pooled one needs every region's `tracks`, and is then given to `take`."""

    def __init__(self, data: Data, population: float, habit: Habit, is_joint: bool = False) -> None:
        self.data, self._population = data, population
        self.reports, self._unused = read_reports(data)
        days = max(len(reports.counts) for reports in self.reports.values())
        self._is_new = not is_joint and days < (_YEAR if habit in (Habit.INFLUENZA, Habit.WINTER) else _SEASONS_FROM)
        self.pooled: dict[str, PooledOutlook] = {}  # with the daily members joined
        self.pooled_alone: Mapping[str, PooledOutlook] = {}
        counts = {name: reports.counts / reports.unit for name, reports in self.reports.items()}
        groups = [{name: values} for name, values in counts.items()]
        if NEW_CASES in counts and NEW_DEATHS in counts:
            cases, deaths, *groups = groups
            lead = self.reports[NEW_DEATHS].missing_days - self.reports[NEW_CASES].missing_days
            if lead > 0 and len(counts[NEW_CASES]) - lead >= FEWEST_DAYS:
                # Deaths that end sooner follow the cases up to that day.
                groups += [{NEW_CASES: counts[NEW_CASES][:-lead]} | deaths, cases]
            else:
                groups += [cases, deaths] if lead else [cases | deaths]
        found: dict[str, Blend] = {}
        for group in groups:
            first = self.reports[next(iter(group))]
            susceptible = math.inf if first.is_level else max(population - data.last_total(CASES), 1) / first.unit
            found |= blends(group, susceptible, first.is_daily, first.is_daily or self._is_new)
        self.blends = {name: found[name] for name in self.reports}

    def tracks(self) -> dict[str, Track]:
        """None for a new outbreak's one daily count, or its cases and deaths: the daily members do as well alone."""
        is_plain = len(self.reports) == 1 or self.reports.keys() == {NEW_CASES, NEW_DEATHS}
        if is_plain and self._is_new and all(own.is_daily and not own.is_level for own in self.reports.values()):
            return {}
        every = {name: track_of(self.data, own, self.blends[name].outlook.daily) for name, own in self.reports.items()}
        return {name: track for name, track in every.items() if track}

    def take(self, outlooks: Mapping[str, PooledOutlook]) -> None:
        self.pooled_alone = outlooks
        for name, outlook in outlooks.items():
            reports = self.reports[name]
            rows, errors = self.data.late_errors(reports.source)
            errors = errors[:, self.data.times[rows] > outlook.track.step.before(outlook.track.end)].sum(axis=1)
            size = (outlook.history[-1] + outlook.offset) * (WEEK if reports.is_level and reports.is_daily else 1)
            error = min(float(errors.std() / size), 1)
            self.pooled[name] = joined(
                outlook, self.blends[name], self.weights(name), reports, self._last_report(name), error
            )

    def weights(self, name: str) -> Floats:
        """Of the daily members. The rest is the pooled one's."""
        blend = self.blends[name]
        return daily_weights(blend, self.reports[name], self._is_new) if name in self.pooled_alone else blend.weights

    def sample_paths(self, horizon: int, paths: int, rng: np.random.Generator, seed: int = 0) -> Iterator[SeriesPaths]:
        """`seed` is that which regions share."""
        for name, reports in self.reports.items():
            missing, (days, course) = reports.missing_days, self._days(name, horizon, paths, rng, seed)
            if reports.is_level:
                ceiling = self._population if self.data.is_whole(name) else math.inf
                ceiling = min(
                    ceiling if ceiling >= reports.counts.max() else math.inf,
                    series_named(name).ceiling(reports.counts.max()),
                )
                last = reports.counts[-WEEK:].mean() if reports.is_daily else reports.counts[-1]
                course = course and replace(course, values=np.minimum(course.values, ceiling))
                yield SeriesPaths(
                    name,
                    np.minimum(days[:, missing:], ceiling),
                    has_noise=reports.is_daily,
                    last_level=float(last),
                    course=course,
                )
                continue
            totals = max(reports.totals[-1], 0) + np.pad(days, ((0, 0), (1, 0))).cumsum(axis=1)
            # Over years, people are counted again.
            again = totals[0, 0] if len(reports.counts) >= _SEASONS_FROM else 0
            totals = again + within_population(totals - again, totals[0, 0] - again, self._population)
            past = np.concatenate([reports.totals, np.median(totals[:, 1 : missing + 1], axis=0)])
            on_rows = np.interp(self.data.times, self.data.times[-1] - np.arange(len(past))[::-1], past)
            yield SeriesPaths(name, np.diff(totals)[:, missing:], on_rows, course=course)
            yield SeriesPaths(series_named(name).cumulative.name, totals[:, missing + 1 :])

    def _days(
        self, name: str, horizon: int, paths: int, rng: np.random.Generator, seed: int
    ) -> tuple[Floats, Course | None]:
        """[path, day after the last report], and the season's course if there is one."""
        reports, blend, now = self.reports[name], self.blends[name], float(self.data.times[-1])
        daily, wanted = blend.outlook.daily, reports.missing_days + horizon
        # Between weekly rows the counts are a staircase, whose steps would pass for a weekday pattern.
        weekdays = daily.weekdays if reports.is_daily else np.ones(WEEK)
        if not (outlook := self.pooled.get(name)):
            days = sample_days(blend, weekdays, daily.silent_days + wanted, paths, rng)
            return reports.unit * as_reported(daily, days), None
        periods = outlook.periods_until(now + horizon) + 1
        values = outlook.sample(max(periods, outlook.season[1] if outlook.season else 0), paths, seed, rng)
        if reports.is_level:
            days = levels_by_day(outlook, values[:, :periods], reports, weekdays, rng)
        else:
            days = counts_by_day(outlook, values[:, :periods], blend, weekdays, rng)
        days = days[:, : round(now + horizon - outlook.track.end)]
        if reports.is_daily and not reports.is_level:
            days = as_reported(daily, days[:, -daily.silent_days - wanted :])
        return days[:, -wanted:], course_of(outlook, values, now)

    def evened(self, name: str) -> Floats:
        """The series as the members saw it, on the data's rows; NaN where the daily ones saw none."""
        reports, daily = self.reports[name], self.blends[name].outlook.daily
        times = self._last_report(name) - np.arange(daily.real_days + 1)[::-1]
        if reports.is_level:
            return np.where(self.data.times > times[0], self.data.series[name], np.nan)
        totals = np.append(0, daily.counts[-daily.real_days :].cumsum()) * reports.unit
        return np.diff(np.interp(self.data.times, times, totals, left=np.nan, right=np.nan), prepend=np.nan)

    def notices(self) -> Iterator[Notice]:
        for name, reports in self.reports.items():
            daily = self.blends[name].outlook.daily
            if not reports.is_level and (reports.is_daily or name not in self.pooled):
                yield from self._corrections(name, daily)
            if reports.period_days > _LONGEST_PERIOD:
                message = (
                    f"The rows of {name} are {reports.period_days:.0f} days apart, and `auto` knows only how outbreaks "
                    "move from week to week, or from month to month. Give days, weeks or months, or name a model."
                )
                yield Notice(code="period_too_long", severity="error", subject=name, message=message)
            if daily.real_days < _TELLING_DAYS:
                message = (
                    f"With {daily.real_days} days of {name}, its trend is a guess. Three weeks or more are better."
                )
                yield Notice(code="short_series", subject=name, message=message)
        yield from self._unused

    def _corrections(self, name: str, daily: Daily) -> Iterator[Notice]:
        reports, clock, last = self.reports[name], self.data.clock, self._last_report(name)
        if len(corrected := np.flatnonzero(daily.corrected[::-1][: 6 * WEEK])[::-1]):
            days = min(int(corrected.max()) + 1, daily.real_days)
            change = float(
                daily.counts[-days:].sum() * reports.unit - reports.counts[-days - daily.silent_days :].sum()
            )
            advice = (
                f"The forecast takes a usual count for each.{changes_total(change)} If a spike is real, the "
                "forecast will be too low."
            )
            dates = clock.labels(last - corrected.astype(np.float64))
            notice = dated_notice("reports_mended", name, "has a fall or a backlog", dates, advice)
            yield notice.model_copy(update={"change": change})
        if daily.silent_days:
            dates = clock.labels(last + np.arange(1, daily.silent_days + 1, dtype=np.float64))
            advice = "They are taken as not yet reported, and are added to the next report."
            yield dated_notice("reports_pending", name, "is 0 on its last days, after many", dates, advice)

    def _last_report(self, name: str) -> float:
        silent = self.reports[name].missing_days + self.blends[name].outlook.daily.silent_days
        return float(self.data.times[-1]) - silent
