"""Which of a table's series and covariates go into a request."""

import statistics
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from epifit.models.analyses.comparison.schemas import MOST_COMPARED
from epifit.models.data.series import ADMISSIONS, CASES, DEATHS, cumulative_name, in_group, incidence_name, series_named
from epifit.models.dynamics.catalog import CATALOG
from epifit.models.dynamics.catalog.entries import catalog_entry
from epifit.models.dynamics.choice import AUTO, MECHANISTIC, RENEWAL
from epifit.models.errors import InputError, quoted, suggestion, within
from epifit.models.limits import LIMITS
from epifit.service.datasets.deriving import Column, with_derived
from epifit.service.datasets.schemas import Columns

# A prevalence beside these is mostly worked out from them, so it is used only where they are absent, or by name.
_DEFAULT_SERIES = [form(count) for count in (CASES, DEATHS, ADMISSIONS) for form in (incidence_name, cumulative_name)]
# With less of a count in its first report, the whole triangle is needed to tell the rest.
_MOSTLY_IN, _TELLING_ROWS = 0.7, 12


def inline_data(
    table: Columns,
    series: list[str] | dict[str, str] | None,
    covariates: Mapping[str, Column],
    usable: Collection[str] | None,
) -> dict[str, Any]:
    """A request's `data`, with the `series` named, or else all that are `usable`."""
    chosen, every = series or _by_default(table.series, usable), with_derived(table.series)
    with within("series"):
        names = chosen if isinstance(chosen, dict) else {name: name for name in chosen}
        columns = {name: column_named(every, stored) for name, stored in names.items()}
    axis = {"dates": [str(date) for date in table.dates]} if table.dates else {"times": table.times}
    data: dict[str, Any] = (
        axis
        | {"series": columns, "covariates": covariates}
        | ({"time_unit": table.time_unit} if table.time_unit else {})
    )
    counted = {name: stored for name, stored in names.items() if series_named(name).is_incidence}
    # The rises of a total run from the row before, however far that is.
    if table.period and counted and set(counted.values()) <= table.series.keys():
        # One day's count is not worth moving t = 0 for.
        data |= {
            "period": table.period,
            "time_zero": "first_row" if table.period in ("day", 1) and table.dates else "first_period",
        }
    if name := next(
        (name for name, stored in counted.items() if table.triangle and stored == next(iter(table.series))), None
    ):
        data["triangle"] = triangle_of(table) | {"series": name}
    return data


def triangle_of(table: Columns) -> dict[str, Any]:
    """As a request gives it."""
    if not (table.triangle and table.dates):
        detail = (
            "This dataset has no dates of report. Store a file with two columns of dates, naming the later one by "
            "report_date=COLUMN, or use a collection with several versions."
        )
        raise InputError(("dataset",), "not_applicable", detail)
    return {"dates": [str(date) for date in table.dates], "counts": table.triangle, "series": next(iter(table.series))}


def as_a_region(data: dict[str, Any], population: float | None, keeps_triangle: bool = False) -> dict[str, Any]:
    """An entry of `regions`. Weeks whose first reports are mostly whole give those, which regions can pool."""
    people, triangle = {"population": population} if population else {}, data.get("triangle")
    if keeps_triangle or not triangle or data.get("period") not in ("week", "month"):
        return {"data": data, **people}
    delays = [next((delay for delay, count in enumerate(row) if count is not None), None) for row in triangle["counts"]]
    usual = min((delay for delay in delays if delay is not None), default=0)
    first = [row[usual] if delay == usual else None for row, delay in zip(triangle["counts"], delays, strict=True)]
    pairs = [(a, b) for a, b in zip(first, data["series"][triangle["series"]], strict=True) if a is not None and b]
    if pairs and statistics.median(a / b for a, b in pairs[-_TELLING_ROWS:]) < _MOSTLY_IN:
        return {"data": data, **people}
    # A triangle's rows go on to its last version's day, reported or not.
    rows = slice(max((row + 1 for row, delay in enumerate(delays) if delay is not None), default=None))
    groups = {"series": data["series"], "covariates": data["covariates"], "first_reported": {triangle["series"]: first}}
    cut = {group: {name: values[rows] for name, values in columns.items()} for group, columns in groups.items()}
    others = {name: value for name, value in data.items() if name != "triangle"}
    return {"data": others | cut | {"dates": data["dates"][rows]}, **people}


def as_groups(regions: Mapping[str, dict[str, Any]], groups: Collection[str]) -> dict[str, Any]:
    """One request's `data` from each group's own, with series named like `new_cases:0-19`."""
    for name in (name for name in regions if name not in groups):
        detail = f"The data have a group {quoted(name)}, which `strata` lack. {suggestion(name, groups)}"
        raise InputError((), "unknown_name", f"{detail} Or leave its rows out.")
    first = next(iter(regions.values()))
    axis = "dates" if "dates" in first else "times"
    moments = sorted({moment for own in regions.values() for moment in own[axis]})
    merged: dict[str, dict[str, Column]] = {"series": {}, "covariates": {}}
    for group, own in regions.items():
        for part, columns in merged.items():
            for name, values in own[part].items():
                known = dict(zip(own[axis], values, strict=True))
                columns[in_group(name, group)] = [known.get(moment) for moment in moments]
    others = {name: value for name, value in first.items() if name not in ("triangle", "source", "first_reported")}
    return others | {axis: moments} | merged


def groups_of(fit: Mapping[str, Any]) -> list[str]:
    """Those of its strata, if it has any that are well formed."""
    groups = strata.get("groups") if isinstance(strata := fit.get("strata"), Mapping) else None
    return list(map(str, groups.keys()))[: LIMITS.groups] if groups is not None and hasattr(groups, "keys") else []


def widened(names: Collection[str] | None, fit: Mapping[str, Any], own: str = "") -> Collection[str] | None:
    """With the names in the request's field `own`, and each of all those in each group."""
    if names is None:
        return None
    added = (
        [series_named(name) for name in fit[own] if isinstance(name, str)] if isinstance(fit.get(own), Mapping) else []
    )
    names = [*names, *(each.name for each in added), *(each.cumulative.name for each in added if each.is_count)]
    return [in_group(name, group) for group in (None, *groups_of(fit)) for name in names]


def with_time_zero(data: dict[str, Any], fit: Mapping[str, Any], entries: Any = None) -> dict[str, Any]:
    """A request that says what holds at t = 0, or counts days from it, means the file's first row."""
    parts = [fit, *(entry for entry in entries if isinstance(entry, dict))] if isinstance(entries, list) else [fit]
    models = [part.get("model") for part in parts]
    says = any(part.get(name) for part in parts for name in ("initial", "varying"))
    says |= any(isinstance(model, dict) and "flows" in model for model in models)
    return data | {"time_zero": "first_row"} if says and "period" in data else data


def usual_covariates(table: Columns, usable: Collection[str] | None) -> dict[str, str]:
    return {name: name for name in table.covariates if usable is None or name in usable}


def with_data(fit: Mapping[str, Any], data: dict[str, Any], population: float | None) -> dict[str, Any]:
    """The table's population stands in for one that the fit does not give."""
    has_cities = isinstance(fit.get("model"), dict) and "cities" in fit["model"]
    is_wanted = population and not has_cities and not fit.get("strata")
    return {**({"population": population} if is_wanted else {}), **fit, "data": data}


def usable_names(models: Iterable[Any]) -> tuple[Collection[str] | None, Collection[str] | None]:
    """The series and covariates that all of these can use, going by those in the catalog; None where any may be."""
    names = [_catalog_name(model) for model in models]
    if names in ([AUTO], [MECHANISTIC], [RENEWAL]):
        return _DEFAULT_SERIES, ()
    if not (entries := [catalog_entry(name) for name in names if name in CATALOG]):
        return None, None
    return set.intersection(*(set(e.series) for e in entries)), set.intersection(*(set(e.covariates) for e in entries))


def _catalog_name(model: Any) -> str:
    """Empty for a declaration or a network, whose series are its own."""
    if isinstance(model, dict) and not model.keys() & {"flows", "cities"}:
        model = model.get("name")
    return model if isinstance(model, str) else ""


def models_of(fit: Mapping[str, Any], entries: Any = None, ensemble: bool = False) -> list[Any]:
    """Those that will be fitted to the data: a comparison's entries, or the fit's own.

    `ensemble` says that the fit is inside another request, where no model may mean the ensemble.
    """
    if not isinstance(entries, list):
        model = fit.get("model", AUTO)
        return [MECHANISTIC if model == AUTO and not ensemble else model]
    return [entry.get("model", entry) if isinstance(entry, dict) else entry for entry in entries[:MOST_COMPARED]]


def _by_default(stored: Collection[str], usable: Collection[str] | None) -> list[str]:
    """No count twice, since a likelihood would take it for twice the evidence."""
    names = [name for name in stored if usable is None or name in usable] or list(stored)
    return [
        name for name in names if not (series_named(name).is_incidence and series_named(name).cumulative.name in names)
    ]


def column_named(columns: Mapping[str, Column], name: str) -> Column:
    if name not in columns:
        raise InputError((), "unknown_series", f"The stored data have no {quoted(name)}. {suggestion(name, columns)}")
    return columns[name]
