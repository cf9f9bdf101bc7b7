"""A request's references to stored data, replaced by the values. It works on the JSON, before validation."""

import datetime as dt
from typing import Any, TypeVar

from pydantic import ValidationError

from epifit.models.analyses.backtest.schemas import MOST_ORIGINS
from epifit.models.analyses.batch import MOST_ENTRIES
from epifit.models.data.reported import Spans
from epifit.models.data.series import ADMISSIONS, NEW_CASES, series_named
from epifit.models.data.stored import EVERY_REGION, JoinedCovariate, Source, StoredData, StoredTriangle, is_reference
from epifit.models.dynamics.choice import AUTO
from epifit.models.errors import InputError, within
from epifit.models.forecasting.ensemble.reports import LONGEST_SILENCE
from epifit.service.datasets.choosing import (
    as_a_region,
    as_groups,
    column_named,
    groups_of,
    inline_data,
    models_of,
    triangle_of,
    usable_names,
    usual_covariates,
    widened,
    with_data,
    with_time_zero,
)
from epifit.service.datasets.deriving import Column, joined, with_derived
from epifit.service.datasets.owned import OwnedData, version_of
from epifit.service.datasets.schemas import CollectionSummary, Columns, Version
from epifit.service.datasets.versions import MOST_VERSIONS, first_reports, triangle_of_versions
from epifit.service.field_errors import first_fault
from epifit.service.reading.limits import MOST_REGIONS

_MOST_VALUES = 4_000_000
# Older versions would hardly weigh in how first reports are revised.
_TELLING_VERSIONS = 12
_Stored = TypeVar("_Stored", bound=Source)


class Resolver:
    def __init__(self, owned: OwnedData, is_backtest: bool) -> None:
        """A backtest's own data are its truth, so only its vintages take first reports from earlier versions."""
        self._owned, self.values, self._takes_first_reports = owned, 0, not is_backtest
        self._versions: dict[tuple[str, int, str | None], Columns | None] = {}

    async def resolved(self, request: Any) -> Any:
        """Of any kind. Whatever is malformed is left for validation to point at."""
        if not isinstance(request, dict):
            return request
        request = dict(request)
        for group in ("fits", "forecasts"):
            if isinstance(request.get(group), list) and len(request[group]) <= MOST_ENTRIES:
                entries = await self._entries(group, request[group])
                # One region's faults should not hold up the others.
                if len(entries) > len(request[group]):
                    request.setdefault("accept_invalid", True)
                request[group] = entries
        if is_reference(request.get("triangle")):
            with within("triangle"):
                request["triangle"] = await self._triangle(_validated(request["triangle"], StoredTriangle))
        if isinstance(fit := request.get("fit"), dict):
            with within("fit"):
                request["fit"] = await self._with_data(fit, request.get("models"), ensemble=True)
            if "vintages" in request:
                self._takes_first_reports = True
                with within("vintages"):
                    request["vintages"] = await self._vintages(request["vintages"], fit)
        return await self._with_data(request, None, ensemble=False)

    async def _entries(self, group: str, given: list[Any]) -> list[Any]:
        entries = []
        for index, entry in enumerate(given):
            fit = entry.get("fit", entry) if isinstance(entry, dict) else None
            data = fit.get("data") if isinstance(fit, dict) else None
            with within(group, index):
                if not (isinstance(fit, dict) and data and _is_every_region(data)):
                    entries.append(await self.resolved(entry))
                    continue
                with within(*(["data"] if fit is entry else ["fit", "data"])):
                    regions = await self._regions(_validated(data, StoredData))
                if len(entries) + len(regions) > MOST_ENTRIES:
                    detail = f"With its {len(regions):,} regions the batch passes {MOST_ENTRIES:,} entries. Name fewer."
                    raise InputError((), "too_long", detail)
                for region in regions:
                    own = fit | {"data": data | {"region": region}}
                    entries.append(await self.resolved(own if fit is entry else entry | {"fit": own}))
        return entries

    async def _vintages(self, given: Any, fit: dict[str, Any]) -> Any:
        data = fit.get("data")
        if given == "all":
            if not (isinstance(data, dict) and isinstance(name := data.get("collection"), str)):
                raise InputError((), "not_applicable", "Only a collection has versions. Name one in `fit.data`.")
            # The last of each day, and not the latest, which has nothing after it to score.
            days = {version.as_of.date(): version.number for version in (await self._owned.collection(name)).versions}
            given = [
                {**data, "version": number, "as_of": None} for number in list(days.values())[-1 - MOST_ORIGINS : -1]
            ]
        if not isinstance(given, list) or len(given) > MOST_ORIGINS:
            return given
        vintages = []
        for index, vintage in enumerate(given):
            with within(index):
                if _has_regions(vintage):
                    vintages.append(
                        {"regions": (await self._with_data({**fit, "data": None, **vintage}, None, True))["regions"]}
                    )
                elif _is_every_region(vintage):
                    vintages.append({"regions": await self._every_region(vintage, fit)})
                else:
                    vintages.append(
                        (await self._inline(vintage, fit, None, ensemble=True))[0] if is_reference(vintage) else vintage
                    )
        return vintages

    async def _with_data(self, fit: dict[str, Any], entries: Any, ensemble: bool) -> dict[str, Any]:
        if _has_regions(fit):
            regions = {}
            for name, own in fit["regions"].items():
                with within("regions", name):
                    is_stored = (
                        isinstance(own, dict) and is_reference(own.get("data")) and not _is_every_region(own["data"])
                    )
                    regions[name] = await self._of_a_region(own, fit, ensemble) if is_stored else own
            return fit | {"regions": regions}
        if _is_every_region(fit.get("data")) and entries is None:
            with within("data"):
                regions = await self._every_region(fit["data"], fit, ensemble)
                if groups := groups_of(fit):
                    return fit | {"data": as_groups({name: own["data"] for name, own in regions.items()}, groups)}
            return {name: value for name, value in fit.items() if name != "data"} | {"regions": regions}
        if not is_reference(fit.get("data")):
            return fit
        with within("data"):
            data, population = await self._inline(fit["data"], fit, entries, ensemble)
        return with_data(fit, data, population)

    async def _of_a_region(self, region: dict[str, Any], fit: dict[str, Any], ensemble: bool) -> dict[str, Any]:
        with within("data"):
            return with_data(region, *await self._inline(region["data"], fit | region, None, ensemble))

    async def _every_region(self, given: dict[str, Any], fit: dict[str, Any], ensemble: bool = True) -> dict[str, Any]:
        if len(names := await self._regions(_validated(given, StoredData))) > MOST_REGIONS:
            detail = f"There are {len(names):,} regions, and the limit is {MOST_REGIONS:,}. Name some in `regions`."
            raise InputError(("region",), "too_long", detail)
        if not all(names):
            raise InputError(("region",), "unknown_region", "These data have no regions. Read them `by` a column.")
        return {
            str(name): as_a_region(
                *await self._inline(given | {"region": name}, fit, None, ensemble),
                bool(given.get("triangle")) or models_of(fit, None, ensemble) != [AUTO],
            )
            for name in names
        }

    async def _first_reports(self, reference: StoredData, data: dict[str, Any]) -> dict[str, Any]:
        owned, tables = self._owned, []
        collection = await owned.collection(reference.collection or "")
        by_day = _versions_by_day(collection, reference)
        for version in list(by_day.values())[-_TELLING_VERSIONS:] if len(by_day) > 1 else ():
            if (key := (collection.name, version.number, reference.region)) not in self._versions:
                try:
                    self._versions[key] = _last_rows(await owned.merged(collection, version, reference.region))
                except InputError:
                    self._versions[key] = None  # The region came later.
            tables.append(self._versions[key])
        stored = reference.series if isinstance(reference.series, dict) else {}
        first = first_reports([table for table in tables if table], data, stored)
        return {"first_reported": first} if first else {}

    async def _inline(
        self, given: Any, fit: dict[str, Any], entries: Any, ensemble: bool
    ) -> tuple[dict[str, Any], float | None]:
        reference, models = _validated(given, StoredData), models_of(fit, entries, ensemble)
        table, label = await self._table(reference)
        usable_series, usable_covariates = usable_names(models)
        usable_series, usable_covariates = widened(usable_series, fit, "observables"), widened(usable_covariates, fit)
        covariates, usual = {}, usual_covariates(table, usable_covariates)
        for name, source in (usual if reference.covariates is None else reference.covariates).items():
            with within("covariates", name):
                covariates[name] = await self._covariate(table, name, source)
        if usable_series is None:
            # A declaration that counts admissions names them, as it had to before they were read by default.
            usable_series = [name for name in table.series if series_named(name).measure != ADMISSIONS]
        data = with_time_zero(inline_data(table, reference.series, covariates, usable_series), fit, entries)
        if reference.triangle is False:
            data.pop("triangle", None)
        elif reference.triangle and "triangle" not in data:
            data |= await self._with_versions(reference, data)
        elif self._takes_first_reports and reference.collection and models == [AUTO] and "triangle" not in data:
            data |= await self._first_reports(reference, data)
        cells = sum(map(len, data["triangle"]["counts"])) if "triangle" in data else 0
        self._count(len(table.axis) * (1 + len(data["series"]) + len(covariates)) + cells)
        own = {name: given[name] for name in ("start", "end", *Spans.model_fields) if name in given}
        return data | {"source": label[:1000], **own}, table.population

    async def _with_versions(self, reference: StoredData, data: dict[str, Any]) -> dict[str, Any]:
        """The first count becomes incidence with a triangle, on every one of its periods."""
        name = next((name for name in data["series"] if series_named(name).is_count), NEW_CASES)
        stored = reference.series.get(name, name) if isinstance(reference.series, dict) else name
        source = {field: getattr(reference, field) for field in Source.model_fields}
        triangle = await self._triangle(StoredTriangle(**source, series=series_named(stored).incidence.name))
        places = {date: row for row, date in enumerate(data["dates"])}

        def placed(group: dict[str, Column]) -> dict[str, Column]:
            return {
                k: [v[places[d]] if d in places else None for d in triangle["dates"]]
                for k, v in group.items()
                if k != name
            }

        return {
            "dates": triangle["dates"],
            "series": {(own := series_named(name).incidence.name): [None] * len(triangle["dates"])}
            | placed(data["series"]),
            "covariates": placed(data["covariates"]),
            "triangle": triangle | {"series": own},
        }

    async def _triangle(self, source: StoredTriangle) -> dict[str, Any]:
        table = (await self._table(source))[0]
        if source.dataset is not None or table.triangle:
            return triangle_of(table)
        owned, versions = self._owned, []
        collection = await owned.collection(source.collection or "")
        for day, version in list(_versions_by_day(collection, source).items())[-MOST_VERSIONS:]:
            if source.region is None or source.region in await owned.regions(collection, version):
                versions.append((day, earlier := await owned.merged(collection, version, source.region)))
                self._count(len(earlier.axis))
        with_cases = NEW_CASES in (every := with_derived(table.series))
        name = source.series or (
            NEW_CASES if with_cases else next((k for k in every if series_named(k).is_incidence), NEW_CASES)
        )
        return await owned.services.in_thread(triangle_of_versions, versions, name)

    def _count(self, values: int) -> None:
        self.values += values
        if self.values > _MOST_VALUES:
            raise InputError((), "too_long", f"The stored data come to over {_MOST_VALUES:,} values. Ask for fewer.")

    async def _covariate(self, table: Columns, name: str, source: str | JoinedCovariate) -> Column:
        if isinstance(source, str):
            return column_named(table.series | table.covariates, source)
        other = (await self._table(source))[0]
        if (other.dates is None) != (table.dates is None):
            raise InputError((), "dates_or_times", "One table has dates and the other has none. Join like with like.")
        return joined(table, other, column_named(other.series | other.covariates, source.name or name))

    async def _table(self, source: Source) -> tuple[Columns, str]:
        owned, region = self._owned, f"{source.region}, in " if source.region else ""
        if source.dataset is not None:
            table = await owned.dataset_table(await owned.dataset(source.dataset), source.region)
            return table, f"{region}dataset {source.dataset}"
        collection = await owned.collection(source.collection or "")
        version = version_of(collection, source.version, source.as_of)
        table = await owned.merged(collection, version, source.region)
        return table, f"{region}version {version.number} of {collection.name}"

    async def _regions(self, source: Source) -> list[str | None]:
        if source.dataset is not None:
            return [*(await self._owned.dataset(source.dataset)).regions] or [None]
        collection = await self._owned.collection(source.collection or "")
        return [*await self._owned.regions(collection, version_of(collection, source.version, source.as_of))]


def _versions_by_day(collection: CollectionSummary, source: Source) -> dict[dt.date, Version]:
    """The last of each day that has any data, up to the one that the source names."""
    last = version_of(collection, source.version, source.as_of).number
    return {version.as_of.date(): version for version in collection.versions[:last] if version.sources}


def _has_regions(given: Any) -> bool:
    return isinstance(given, dict) and isinstance(given.get("regions"), dict) and len(given["regions"]) <= MOST_REGIONS


def _is_every_region(given: Any) -> bool:
    return is_reference(given) and given.get("region") == EVERY_REGION


def _last_rows(table: Columns) -> Columns:
    """Enough of a version to find its last report."""
    series = {name: values[-LONGEST_SILENCE:] for name, values in table.series.items()}
    return Columns(dates=table.axis[-LONGEST_SILENCE:], times=None, series=series, covariates={}, population=None)


def _validated(given: Any, schema: type[_Stored]) -> _Stored:
    try:
        return schema.model_validate(given)
    except ValidationError as error:
        raise first_fault(error) from None
