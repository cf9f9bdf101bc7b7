"""The job that estimates the reproduction number over time."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from epifit.models.analyses.analysis import Analysis, Context
from epifit.models.analyses.disease import DISEASE, assumptions
from epifit.models.analyses.examples import WAVE_RT
from epifit.models.analyses.fit.joint_request import AnyFit
from epifit.models.analyses.patches import with_renaming
from epifit.models.analyses.rows import Band, Days, Rows
from epifit.models.analyses.tables import TidyTable, moments
from epifit.models.arrays import Floats, with_nulls
from epifit.models.data.cleaning.settings import Cleaning, dated_notice
from epifit.models.data.distribution import generation_days, moments_of
from epifit.models.data.misreading import unit_assumed
from epifit.models.data.reported import Column
from epifit.models.data.series import NEW_CASES, TOTAL_CASES, per_period_name, series_named
from epifit.models.data.stored import AnyData
from epifit.models.data.table import ADDED, Data
from epifit.models.dynamics.diseases.catalog import UNNAMED, DiseaseChoice
from epifit.models.dynamics.euler_lotka import growth_of
from epifit.models.errors import InputError, quoted, suggestion, within
from epifit.models.inference.cori import cori
from epifit.models.inference.diagnosis.renewal import of_the_estimate
from epifit.models.inference.renewal.estimate import RenewalEstimate
from epifit.models.inference.renewal.problem import RenewalProblem, renewal_problem
from epifit.models.notices import Notice, arranged
from epifit.models.schema import Population, Titled, Whole, chosen_by, tag

_USUAL_WINDOW = 7
_CORI = (
    "As in EpiEstim, nobody is taken to have been ill before the first row, so the first windows are too high. "
    "Each estimate lags infection by the delay and half a window, and its interval allows only for Poisson noise."
)


class RtRequest(Titled):
    """Estimate the reproduction number and the growth rate over time."""

    data: AnyData = Field(description="Counts by day, week or month. Plain `times` are days by default.")
    disease: DiseaseChoice | None = Field(None, description=DISEASE)
    method: Literal["drift", "cori"] = Field(
        "drift",
        description="`drift`: a renewal equation behind delayed and uneven reports. `cori`: EpiEstim's windows, "
        "with the generation time as its serial interval.",
    )
    window: Whole | None = Field(None, ge=1, le=365, description="For `cori`, the days in a window; by default 7.")
    imported: (
        Annotated[
            Annotated[str, tag("name")] | Annotated[Column, tag("list")],
            chosen_by(lambda given: "name" if isinstance(given, str) else "list"),
        ]
        | None
    ) = Field(
        None,
        description="How many of each row's cases were infected elsewhere: a number for each row, or the name of such "
        "a series in `data`. They infect others, but nobody here infected them.",
    )
    population: Population | None = Field(None, description="The number of people, against which counts are checked.")
    cleaning: Cleaning = Field(
        Cleaning(), description="Which faults of reporting are corrected: by default all, and for `cori` only falls."
    )


class RtResult(Rows):
    """Rt on each day: by date of infection, or for `cori` by the last day of the window of reports."""

    method: Literal["drift", "cori"] = Field(description="How it was estimated.")
    rt: Band = Field(description="The people whom a case would infect, were that day's conditions to last.")
    growth_rate: Band = Field(description="The growth a day that goes with it, which imports would add to.")
    generation_time: Days = Field(description="The generation time on which Rt rests.")
    delay: Days | None = Field(description="From infection to the leading series' report; null for `cori`.")
    series: str = Field(description="The leading series.")
    reported: list[float | None] = Field(description="Its local reports as they were used, shared among their days.")
    expected: list[float] | None = Field(description="What was expected of it, whatever the weekday; null for `cori`.")
    warnings: list[Notice] = Field(description="What to know before using this estimate.")


class RtAnalysis(Analysis[RtRequest, RtResult]):
    """Estimate Rt and the growth rate over time, with 95% credible intervals."""

    name, route = "rt", "rt"
    example = "A made-up wave of influenza", WAVE_RT
    request_type, result_type = RtRequest, RtResult

    def complete(self, request: RtRequest, fits: Mapping[str, AnyFit]) -> RtRequest:
        is_cori = request.method == "cori"
        if request.window and not is_cori:
            raise InputError(
                ("window",), "not_applicable", 'Only `cori` has one. Remove it, or set `method` to "cori".'
            )
        cleaning = request.cleaning.completed(not is_cori).model_copy(update={"negative_counts": True})
        window = (request.window or _USUAL_WINDOW) if is_cori else None
        request = request.model_copy(update={"cleaning": cleaning, "window": window})
        problem = _problem(request)[0]
        if is_cori and problem.is_prevalence(problem.lead):
            raise InputError(("method",), "not_applicable", "`cori` needs a `new_*` or `total_*` series. Use `drift`.")
        if window and window > problem.streams[0].ends[-1] - _first_day(problem):
            raise InputError(("window",), "too_few_rows", "No window fits after the first day. Shorten it.")
        return request

    def compute(self, request: RtRequest, context: Context) -> RtResult:
        problem, imported = _problem(request)
        lead, clock, unit = problem.streams[0], problem.data.clock, problem.data.count_unit
        days, reported, generation = (
            np.arange(problem.last_day + 1),
            lead.daily(problem.last_day),
            problem.disease.generation,
        )
        expected = delay = None
        if request.window:
            first, serial_interval = _first_day(problem), generation.generations(tail=1e-12)
            local = np.append(_first_count(problem, first), reported[first + 1 : lead.ends[-1] + 1])
            rt = cori(local, imported[first : first + len(local)], serial_interval, request.window)
            days, growth = days[first + request.window :][: rt.shape[1]], growth_of(rt, serial_interval)
            warnings = [
                *problem.notices,
                Notice(code="cori_assumptions", severity="note", subject=lead.name, message=_CORI),
            ]
            warnings += unit_assumed(problem.data)
            warnings += assumptions(None) if request.disease is None else ()
        else:
            estimate = RenewalEstimate(problem, context.checkpoint, imported=imported)
            days = days[problem.data.has_lead :]
            rt, growth = estimate.rt[:, days], estimate.growth[:, days]
            expected, delay = (
                (estimate.daily_means(estimate.smoother.reports[0])[days] * unit).tolist(),
                Days.of(moments_of(lead.delays)),
            )
            warnings = [*of_the_estimate(estimate), *assumptions(request.disease)]
        return RtResult(
            dates=clock.dates(days.astype(np.float64)),
            times=clock.times(days.astype(np.float64)),
            method=request.method,
            rt=Band.of(rt),
            growth_rate=Band.of(growth),
            generation_time=Days.of(generation_days(generation)),
            delay=delay,
            series=per_period_name(lead.name),
            reported=with_nulls(np.where(lead.covers(days), reported[days] * unit, np.nan)),
            expected=expected,
            warnings=arranged(with_renaming(warnings, request.data)),
        )

    def table(self, result: Any) -> TidyTable:
        yield "name", "date", "time", "value", "low", "high"
        for name in ("rt", "growth_rate"):
            bands = zip(moments(result), *(result[name][end] for end in ("value", "low", "high")), strict=True)
            yield from ((name, *at, *band) for at, *band in bands)


def _problem(request: RtRequest) -> tuple[RenewalProblem, Floats]:
    """Of the local cases, and the imported ones on each day."""
    with within("data"):
        data = request.data.table().in_days()
    imported, notices = np.zeros(len(data.times)), list[Notice]()
    if request.imported is not None:
        with within("imported"):
            data, imported, notices = _without_imported(request, data)
    with within("data"):
        problem = renewal_problem(data, request.disease or UNNAMED, request.cleaning, request.population or math.inf)
    totals = np.interp(np.arange(problem.last_day + 1), data.times, imported.cumsum())
    return replace(problem, notices=problem.notices + notices), np.diff(totals, prepend=0) / problem.data.count_unit


def _without_imported(request: RtRequest, data: Data) -> tuple[Data, Floats, list[Notice]]:
    series, given = dict(data.series), request.imported
    if isinstance(given, str):
        if given not in series:
            raise InputError(
                (), "unknown_series", f"The data have no series {quoted(given)}. {suggestion(given, series)}"
            )
        imported = series.pop(given)
        if series_named(given).is_cumulative:
            imported = np.diff(np.fmax.accumulate(np.nan_to_num(imported)), prepend=0)
    else:
        rows = len(request.data.dates or request.data.times or ())
        if len(given or ()) != rows:
            raise InputError((), "unequal_lengths", f"Give a number for each of the {rows} rows, with 0 for none.")
        imported = np.where(data.given_rows == ADDED, 0, np.array(given, dtype=np.float64)[data.given_rows])
    if ((imported := np.nan_to_num(imported)) < 0).any():
        raise InputError((), "out_of_range", "A number of people cannot be negative. Use 0 or more.")
    if not (name := next((name for name in (TOTAL_CASES, NEW_CASES) if name in series), None)):
        raise InputError((), "not_applicable", "These are a part of the cases. Give new_cases or total_cases too.")
    counts = series[name] if name == NEW_CASES else np.diff(series[name], prepend=0)
    if (beyond := (imported > counts) & (imported > 0) & (counts >= 0)).any():
        advice = "So the imported cases are taken as further cases, and not as a part of these."
        dates = data.clock.labels(data.times[beyond])
        return (
            replace(data, series=series),
            imported,
            [dated_notice("imported_apart", name, "has fewer cases than were imported", dates, advice)],
        )
    series[name] = series[name] - (imported if name == NEW_CASES else imported.cumsum())
    return replace(data, series=series), imported, []


def _first_day(problem: RenewalProblem) -> int:
    return int(problem.streams[0].begins[0]) + problem.data.has_lead


def _first_count(problem: RenewalProblem, day: int) -> float:
    """Cori's method counts the first row's cases as infectors. A first total may hold many days, so it has no count."""
    data, lead = problem.data, problem.streams[0]
    own = data.series[lead.name][np.searchsorted(data.times, day)] / data.count_unit
    if series_named(lead.name).is_incidence:
        return max(float(np.nan_to_num(own)), 0) / max(round(data.spacing), 1)
    return float(np.fmin(own, lead.values[0] / lead.widths[0]))
