"""Reported data and a disease, checked and set out for the smoother."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.data.cleaning.checks import checked
from epifit.models.data.cleaning.conserving import LONGEST_POOL, conserved
from epifit.models.data.cleaning.settings import Cleaning, finding
from epifit.models.data.distribution import moments_of, shortened
from epifit.models.data.observations import LEVEL, Observations
from epifit.models.data.series import CASES, DEATHS, RECOVERED, series_named
from epifit.models.data.table import Data
from epifit.models.dynamics.diseases.disease import Disease
from epifit.models.errors import InputError, quoted
from epifit.models.inference.renewal.lags import lag_chances, likeliest_lag
from epifit.models.inference.renewal.reports import Stream
from epifit.models.notices import Notice

LONGEST_SPAN = 7_500
MOST_SERIES = 6
_FEWEST_REPORTS, _NOWCAST_SOURCES = 2, 8
# By custom these are no measure of infection now: the susceptible, the removed and the vaccinated.
_NOT_INFECTION = {"S", "E", "R", "V", RECOVERED, "vaccinated", "tests"}
_USUAL_LAG, _USUAL_DEATH_LAG, _USUAL_STAY = 3.0, 12.0, 7.0


@dataclass(frozen=True)
class RenewalProblem:
    data: Data
    disease: Disease
    reports: list[Observations]  # as they are scored, the leading series first
    revisions: dict[str, Floats]  # by series, as `conserved` gives them
    notices: list[Notice]

    @property
    def last_day(self) -> int:
        return round(float(self.data.times[-1]))

    @property
    def lead(self) -> str:
        return self.reports[0].name

    def is_prevalence(self, name: str) -> bool:
        return not self.data.is_counted(name)

    @cached_property
    def streams(self) -> list[Stream]:
        """With their delays from infection. A further series' is the leading one's, and then its own lag."""
        lead = self._stream(self.reports[0], self._leading_delays())
        before = lead.delays / lead.delays.sum()
        streams = [lead]
        for reports in self.reports[1:]:
            lagged = np.convolve(before, lag_chances(self.lags[reports.name], self.is_prevalence(reports.name)))
            streams.append(self._stream(reports, shortened(lagged, 0.003) * lagged.sum()))
        return streams

    @cached_property
    def lags(self) -> dict[str, float]:
        """Each further series' mean days behind the leading one; for a prevalence, its mean stay."""
        lead, lags = self._stream(self.reports[0], self._leading_delays()), {}
        for reports in self.reports[1:]:
            own, days = self._stream(reports, np.ones(1)), np.arange(self.last_day + 1)
            daily = np.where((days > own.begins[0]) & (days <= own.ends[-1]), own.daily(self.last_day), np.nan)
            expected = (
                _USUAL_STAY if self.is_prevalence(own.name) else _USUAL_DEATH_LAG if is_deaths(own.name) else _USUAL_LAG
            )
            if is_deaths(own.name) and self.disease.death_delay:
                expected = max(self.disease.death_delay.moments[0] - moments_of(lead.delays)[0], 0)
            lags[own.name] = likeliest_lag(lead.daily(self.last_day), daily, self.is_prevalence(own.name), expected)
        return lags

    def _leading_delays(self) -> Floats:
        disease = self.disease
        if self.is_prevalence(self.lead):
            return prevalence_chances(disease)
        delay = (disease.death_delay if is_deaths(self.lead) else None) or disease.delay
        return delay.chances() if delay else np.ones(1)

    def _stream(self, reports: Observations, delays: Floats) -> Stream:
        days = np.round(self.data.times).astype(np.int64)
        ends = days[reports.rows]
        begins = np.where(reports.since == LEVEL, ends - 1, days[reports.since])
        return Stream(
            reports.name,
            begins,
            ends,
            reports.values / self.data.count_unit,
            delays,
            self.data.is_counted(reports.name),
            self._nowcast_errors(reports),
        )

    def _nowcast_errors(self, reports: Observations) -> Floats | None:
        """Their principal components."""
        rows, draws = self.data.late_errors(reports.name)
        if not draws.any():
            return None
        _, sizes, directions = np.linalg.svd(draws - draws.mean(axis=0), full_matrices=False)
        sources = (sizes[:, None] * directions)[:_NOWCAST_SOURCES] / np.sqrt(len(draws)) / self.data.count_unit
        errors: Floats = sources @ ((reports.since < rows[:, None]) & (rows[:, None] <= reports.rows))
        return errors


def prevalence_chances(disease: Disease) -> Floats:
    """Of being ill on each day after infection: from symptoms, or else the report, for a generation time."""
    onset = disease.incubation or disease.delay
    ill = lag_chances(disease.generation.moments[0], is_stay=True)
    return np.asarray(np.convolve(onset.chances() if onset else [1], ill), dtype=np.float64)


def is_deaths(name: str) -> bool:
    return series_named(name).measure in (DEATHS, "D")


def usable_series(data: Data, population: float) -> list[str]:
    """The one that is nearest to infection first. Its errors are located within the data."""
    _check_rows(data)
    names = [name for name in data.series if not _is_unused(name, data.series)]
    if not 1 <= len(names) <= MOST_SERIES:
        detail = f"Give 1 to {MOST_SERIES} series of one population, such as new_cases, new_deaths or active."
        raise InputError(("series",), "too_long" if names else "unknown_series", detail)
    for name in names:
        _check_series(data, name, population)
    return sorted(names, key=lambda name: _precedence(data, name))


def renewal_problem(data: Data, disease: Disease, cleaning: Cleaning, population: float) -> RenewalProblem:
    names = usable_series(data := data.in_days(), population)
    unused = [name for name in data.series if name not in names]
    data = replace(data, series={name: data.series[name] for name in names}, whole=None)
    data, notices = checked(data, cleaning)
    notices += map(_left_out, (*unused, *data.covariates))
    usable, revisions = [], {}
    for name in names:
        reports, revisions[name], _, found = conserved(data, name, cleaning)
        is_short = reports.widths(data) <= LONGEST_POOL
        reports = reports.where(is_short | (reports.since == LEVEL))
        notices += found
        if len(reports.rows) >= _FEWEST_REPORTS and reports.values.any():
            usable.append(reports)
        else:
            ends = data.clock.labels(data.times[[0, -1]])
            notices.append(finding("all_zero", name, "counts nobody, or has too few reports", ends, "It is left out."))
    if not usable:
        detail = (
            f"No series has {_FEWEST_REPORTS} reports after its first row, with somebody counted, and at most "
            f"{LONGEST_POOL} days apart. Give more rows."
        )
        raise InputError(("series",), "nothing_to_score", detail)
    return RenewalProblem(data, disease, usable, revisions, notices)


def _check_rows(data: Data) -> None:
    axis = "dates" if data.clock.has_dates else "times"
    if np.abs(data.times - data.times.round()).max() > 1e-6:
        detail = "These are taken as days, and are not whole days apart. Give dates, or their `time_unit`."
        raise InputError((axis,), "not_applicable", detail)
    if data.spacing > LONGEST_POOL:
        detail = f"The rows are {data.spacing:g} days apart, which hides how infections pass on. Give days or weeks."
        raise InputError((axis,), "not_applicable", detail)
    if data.times[-1] > LONGEST_SPAN:
        detail = f"The rows span {data.times[-1]:,.0f} days, and the limit here is {LONGEST_SPAN:,}. Set `data.start`."
        raise InputError((axis,), "span_too_long", detail)


def _check_series(data: Data, name: str, population: float) -> None:
    values, series = data.series[name], series_named(name)
    if series.group is not None:
        detail = f"{quoted(name)} is one group's series. Fit each group alone, or name a model that has groups."
        raise InputError(("series", name), "unknown_series", detail)
    if not series.is_incidence and (values < 0).any():
        detail = "A number of people cannot be negative. Use null where nothing was reported."
        raise InputError(("series", name, data.given_row(values < 0)), "out_of_range", detail)
    # People can be counted again in a later wave, so a total may pass the population.
    if (crowded := values > population * (10 if series.is_cumulative else 1)).any():
        detail = f"This is more than the population of {population:,.10g}. Correct the value, or raise `population`."
        raise InputError(("series", name, data.given_row(crowded)), "exceeds_population", detail)


def _is_unused(name: str, names: Mapping[str, Floats]) -> bool:
    """A count beside its own total would be taken for twice the evidence."""
    series = series_named(name)
    return series.measure in _NOT_INFECTION or (series.is_incidence and series.cumulative.name in names)


def _precedence(data: Data, name: str) -> tuple[bool, bool, bool]:
    return is_deaths(name), not data.is_counted(name), series_named(name).measure != CASES


def _left_out(name: str) -> Notice:
    message = f"{name} is no further measure of infection, and was left out. Name a model to use it."
    return Notice(code="series_unused", subject=name, message=message)
