"""From the arguments of a call to a request in plain JSON."""

import datetime as dt
import math
import os
import re
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from epifit.models.analyses.fit.joint_request import JointFitRequest
from epifit.models.analyses.fit.request import FitRequest
from epifit.models.analyses.registry import ANALYSES
from epifit.models.data.series import series_named
from epifit.models.data.stored import is_reference
from epifit.models.dynamics.catalog import CATALOG
from epifit.models.dynamics.catalog.entries import catalog_entry, example_data
from epifit.models.dynamics.choice import AUTO, DEFAULT_FITS, MECHANISTIC, ModelRequest
from epifit.models.dynamics.family import Setup
from epifit.models.errors import InputError, quoted, suggestion, within
from epifit.service.datasets.choosing import (
    as_a_region,
    as_groups,
    groups_of,
    models_of,
    triangle_of,
    usable_names,
    widened,
    with_data,
    with_time_zero,
)
from epifit.service.exports.csv_text import csv_text
from epifit.service.library.data import Dataset, dataset_of
from epifit.service.library.exchange import contacts_of
from epifit.service.library.faults import computing_settings
from epifit.service.library.jobs import Backend, Job
from epifit.service.petab.files import files_at, is_problem
from epifit.service.petab.problem import fit_request
from epifit.service.reading import Expected, Selection
from epifit.service.reading.python_values import cell_text, native

_JOB_ID = re.compile(r"[0-9a-f]{32}")
_JSON_FORM = {"series", "triangle", "dataset", "collection"}
_DEEPEST = 32
# Defaults that a fit took from all its rows would tell these what they are meant to predict.
_REFITTING = ("backtest", "comparison")
_WITH_THE_ENSEMBLE = ("forecast", "backtest")


def is_fit(given: Any) -> bool:
    """As against data: a result, a request, or a job's ID."""
    is_request = isinstance(given, Mapping) and not {"data", "regions"}.isdisjoint(given)
    return is_request or isinstance(given, Job) or (isinstance(given, str) and bool(_JOB_ID.fullmatch(given)))


def around_a_fit(kind: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Beside data, the fit's own fields may stand among the job's."""
    own, fields = ANALYSES[kind].request_type.model_fields, dict(given)
    if isinstance(fit := fields.pop("fit", None), BaseModel) or is_fit(fit):
        return {"fit": fit, **fields}
    if fit is not None and fields.get("data") is not None:
        raise InputError(("data",), "not_applicable", "The data are given twice. Keep one.")
    for name in {"start", "end", "incomplete"} & fields.keys() - own.keys():
        raise InputError((name,), "unknown_field", f"Give this to the data, with epifit.read(data).select({name}=...).")
    moved = [
        name
        for name in fields
        if name in (*FitRequest.model_fields, *JointFitRequest.model_fields.keys() - {"regions"})
        and (name == "seed" or name not in own)
    ]
    source = {"data": fit} if (regions := fields.pop("regions", None)) is None else {"data": fit, "regions": regions}
    fit = source | {name: value for name in moved if (value := fields.pop(name)) is not None}
    return {"fit": fit, **fields}


class RequestBuilder:
    """Whatever is malformed is left for validation to point at."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self.fits: dict[str, Job] = {}  # the earlier ones, by the IDs that stand for them
        self.notes: list[str] = []
        self._takes_regions = False
        self.entry_notes: dict[tuple[str, int], tuple[str, ...]] = {}

    def request(self, kind: str, fields: Mapping[str, Any]) -> dict[str, Any]:
        request = {name: value for name, value in fields.items() if value is not None}
        self._takes_regions = kind in ("fit", *_WITH_THE_ENSEMBLE)
        if kind == "simulation" and "model" not in request:
            detail = f"Name the model. {suggestion('', CATALOG)}"
            raise InputError(("model",), "missing", detail)
        if kind == "backtest" and isinstance(request.get("forecasts"), Mapping):
            request["forecasts"] = {name: _posted(name, own) for name, own in request["forecasts"].items()}
        for group, own in (("fits", "fit"), ("forecasts", "forecast")) if kind != "backtest" else ():
            if isinstance(entries := request.get(group), list | tuple):
                request[group] = [self._entry(own, entry, group, index) for index, entry in enumerate(entries)]
            elif entries is not None:
                detail = f'Give a list with a dict for each {own}, as in [{{"data": frame, ...}} for frame in frames].'
                raise InputError((group,), "wrong_type", detail)
        if isinstance(models := request.get("models"), list | tuple):
            request["models"] = [self._compared(each) for each in models]
        if kind == "nowcast" and "triangle" in request:
            with within("triangle"):
                request["triangle"] = self._triangle(request["triangle"])
        if "fit" in request:
            with within("fit"):
                request["fit"] = self._fit(kind, request["fit"], request.get("models"))
        if "scenarios" in request:
            fit = (
                self.fits[named].request
                if isinstance(named := request.get("fit"), str) and named in self.fits
                else named
            )
            with within("scenarios"):
                request["scenarios"] = self._scenarios(
                    request["scenarios"], groups_of(fit) if isinstance(fit, Mapping) else []
                )
        if isinstance(vintages := request.get("vintages"), list | tuple) and isinstance(request.get("fit"), dict):
            request["vintages"] = [self._vintage(request["fit"], *pair) for pair in enumerate(vintages)]
        whole: dict[str, Any] = _plain(self._with_data(request, None, ensemble=False))
        return whole

    def _entry(self, kind: str, entry: Any, group: str, index: int) -> Any:
        """It takes the short forms of the function of its kind, and keeps notes of its own."""
        own = RequestBuilder(self._backend)
        with within(group, index):
            if not isinstance(entry, Mapping) or not entry.keys() & {"fit", "data", "model"}:
                entry = {"data" if kind == "fit" else "fit": entry}
            request = own.request(kind, entry if kind == "fit" else around_a_fit(kind, entry))
        self.fits |= own.fits
        self.entry_notes[group, index] = tuple(own.notes)
        return request

    def _compared(self, entry: Any) -> Any:
        if not isinstance(entry, Mapping):
            return entry
        return self._short_forms(entry) if "model" in entry else self._written_out(entry)

    def _vintage(self, fit: dict[str, Any], index: int, data: Any) -> Any:
        with within("vintages", index):
            if "regions" in fit and not is_reference(data):
                given = data.get("regions", data) if isinstance(data, Mapping) else data
                return {"regions": self._regions(given, fit)}
            return self._data(data, fit, None, ensemble=True)[0]

    def _fit(self, kind: str, given: Any, compared: Any) -> Any:
        given = getattr(given, "_job", given) if isinstance(given, BaseModel) else given
        if not is_fit(given):
            given = {"data": given}
        if isinstance(given, Mapping):
            return self._with_data(
                {name: value for name, value in given.items() if value is not None},
                compared,
                kind in _WITH_THE_ENSEMBLE,
            )
        if not isinstance(given, Job):
            return given
        if given.kind != "fit":
            raise InputError((), "wrong_type", f"This is the result of a {given.kind}. Give a fit, or data.")
        self._note(given.notes)
        if kind in _REFITTING:
            if given.given is None:
                detail = "This fit's own request is not at hand. Give its data and its model instead."
                raise InputError((), "not_applicable", detail)
            # Left without a model, it would be taken for the ensemble.
            model = {"model": MECHANISTIC} if given.given.get("model", AUTO) == AUTO else {}
            return given.given | model | {"seed": given.request["seed"]}
        if isinstance(reference := self._backend.reference(given), str):
            self.fits[reference] = given
        return reference

    def _with_data(self, fit: dict[str, Any], compared: Any, ensemble: bool) -> dict[str, Any]:
        """With the short forms of Python written out."""
        if is_problem(fit.get("data")):
            with within("data"):
                fit = _over(
                    fit_request(files_at(Path(fit.pop("data")).expanduser(), computing_settings().max_file_bytes)), fit
                )
        fit = self._short_forms(fit)
        for name in ("start", "days", "strength"):
            if name in fit:
                fit[name] = _setting(fit[name])
        if isinstance(fit.get("disease"), Mapping):
            fit["disease"] = {name: _setting(value) for name, value in fit["disease"].items()}
        has_several = isinstance(fit.get("data"), Dataset) and len(fit["data"].regions) > 1
        if has_several and (groups := groups_of(fit)):
            with within("data"):
                each = {
                    n: self._data(own, fit, _plain(compared), ensemble)[0]
                    for n, own in fit["data"]._by_region().items()
                }
                return fit | {"data": as_groups(each, groups)}
        if has_several and compared is None and self._takes_regions:
            fit["regions"] = _with_settings(fit.pop("data"), fit.get("regions", {}))
        if "regions" in fit:
            with within("regions"):
                return fit | {"regions": self._regions(fit["regions"], fit, ensemble)}
        if "data" not in fit:
            return fit
        with within("data"):
            return with_data(fit, *self._data(fit["data"], fit, _plain(compared), ensemble))

    def _short_forms(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Of a fit, a simulation or a compared model."""
        fit = self._written_out(given)
        for name in ("posterior", "stochastic"):
            if isinstance(fit.get(name), bool):
                fit |= {name: {}} if fit.pop(name) else {}
        if isinstance(chance := fit.get("stochastic"), Mapping) and isinstance(chance.get("noise"), Mapping):
            fit["stochastic"] = {**chance, "noise": {name: _setting(own) for name, own in chance["noise"].items()}}
        if isinstance(reporting := fit.get("reporting"), Mapping):
            fit["reporting"] = {
                name: {part: own if part == "weekdays" else _setting(own) for part, own in each.items()}
                if isinstance(each, Mapping)
                else each
                for name, each in reporting.items()
            }
        if isinstance(fit.get("loss"), str):
            fit["loss"] = {"kind": fit["loss"]}
        return fit

    def _written_out(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Of a fit, or of one of its regions."""
        fit = dict(given)
        for group in ("parameters", "initial"):
            if isinstance(fit.get(group), Mapping):
                fit[group] = {name: _setting(value) for name, value in fit[group].items()}
        if isinstance(model := fit.get("model"), Mapping) and "flows" in model:
            fit["model"] = self._written_out(model)
        if "population" in fit:
            fit["population"] = _setting(fit["population"])
        if isinstance(loss := fit.get("loss"), Mapping) and isinstance(sigmas := loss.get("sigmas"), Mapping):
            fit["loss"] = {**loss, "sigmas": {name: _setting(value) for name, value in sigmas.items()}}
        if isinstance(strata := fit.get("strata"), Mapping) and "contacts" in strata:
            groups = {"groups": dict(strata["groups"].items())} if hasattr(strata.get("groups"), "items") else {}
            with within("strata", "contacts"):
                fit["strata"] = {**strata, **groups, "contacts": self._contacts(strata["contacts"], groups_of(fit))}
        return fit

    def _contacts(self, given: Any, groups: list[str]) -> Any:
        if (matrix := contacts_of(given)) is None:
            return given
        self._note(matrix.notes)
        if matrix.groups and groups and sorted(matrix.groups) != sorted(groups):
            self._note(
                [f"The matrix's labels are not the groups' names, so its rows are taken in order, from {groups[0]}."]
            )
        return matrix.in_order_of(groups)

    def _scenarios(self, given: Any, groups: list[str]) -> Any:
        def change(own: Any) -> Any:
            has_matrix = isinstance(own, Mapping) and "contacts" in own
            return {**own, "contacts": self._contacts(own["contacts"], groups)} if has_matrix else own

        if not isinstance(given, Mapping):
            return given
        return {
            name: list(map(change, own)) if isinstance(own, list | tuple) else change(own)
            for name, own in given.items()
        }

    def _regions(self, given: Any, fit: dict[str, Any], ensemble: bool = True) -> Any:
        """From a dataset with regions, or from each one's data, alone or with its `population`."""
        if isinstance(given, Dataset):
            given = given._by_region()
        if not isinstance(given, Mapping):
            return given
        regions = {}
        for name, own in given.items():
            own = own if isinstance(own, Mapping) and "data" in own else {"data": own}
            with within(cell_text(name), "data"):
                data, population = self._data(own["data"], fit | dict(own), None, ensemble)
            with within(cell_text(name)):
                others = self._written_out({field: v for field, v in own.items() if field != "data" and v is not None})
            is_named = models_of(fit, None, ensemble) != [AUTO]
            regions[name] = (
                as_a_region(data, None if "strata" in own else population, is_named or data is own["data"]) | others
            )
        return regions

    def _data(self, given: Any, fit: dict[str, Any], compared: Any, ensemble: bool) -> tuple[Any, float | None]:
        self._check_stored(given)
        if isinstance(given, Mapping) and _JSON_FORM & given.keys():
            return given, None
        series, covariates = _usable(models_of(fit, compared, ensemble))
        series, covariates = widened(series, fit, "observables"), widened(covariates, fit)
        named = fit["reporting"] if isinstance(fit.get("reporting"), Mapping) else ()
        if not isinstance(given, Dataset):
            given = dataset_of(given, Selection(), Expected(series or (), covariates or (), unseen=True))
        if series is not None:
            # Incidence that the request names is taken in place of its running total.
            wanted = [series_named(name) for name in given._names() if name in named]
            series = set(series) - {each.cumulative.name for each in wanted if each.is_incidence}
        data, population = given._for_request(series, covariates)
        self._note(given.notes)
        if unused := [
            name for name in (*given.series, *given.covariates) if name not in data["series"] | data["covariates"]
        ]:
            self._note([f"Fitted to {', '.join(data['series'])}, and not to {', '.join(unused)}."])
        return with_time_zero(data, fit, compared), population

    def _triangle(self, given: Any) -> Any:
        if isinstance(given, Mapping) and (is_reference(given) or "counts" in given):
            self._check_stored(given)
            return given
        if not isinstance(given, Dataset):
            given = dataset_of(given, Selection(), Expected(unseen=True))
        self._note(given.notes)
        if not (table := given._only()).triangle:
            detail = "These data have no dates of report. Name their column, as in epifit.read(data, report_date=...)."
            raise InputError((), "not_applicable", detail)
        return triangle_of(table)

    def _check_stored(self, given: Any) -> None:
        if is_reference(given) and not self._backend.has_stored_data:
            raise InputError((), "not_applicable", "Only a service has stored data. Use a `Client`, or give the file.")

    def _note(self, notes: Collection[str]) -> None:
        self.notes += [note for note in notes if note not in self.notes]


def _with_settings(data: Dataset, settings: Any) -> dict[str, Any]:
    """Beside data that were read by region, `regions` may hold what else some of them have."""
    each = data._by_region()
    if not isinstance(settings, Mapping):
        raise InputError(("regions",), "not_applicable", "The data are given twice. Keep one.")
    for name, own in settings.items():
        if name not in each:
            detail = f"The data have no such region. {suggestion(cell_text(name), each)}"
            raise InputError(("regions", cell_text(name)), "unknown_region", detail)
        if not isinstance(own, Mapping) or "data" in own:
            raise InputError(("regions", name), "not_applicable", "The data are given twice. Keep one.")
    return {name: {"data": own, **settings.get(name, {})} for name, own in each.items()}


def _usable(models: list[Any]) -> tuple[Collection[str] | None, Collection[str] | None]:
    """As for stored data, but declarations and networks are asked too."""
    if any(isinstance(name, str) and name not in (*CATALOG, *DEFAULT_FITS) for name in models):
        # So that the data are read, and the mistyped name is what gets pointed at.
        return {series for known in CATALOG for series in catalog_entry(known).series}, None
    series, covariates = usable_names(models)
    if series is None and models:
        with suppress(ValidationError, InputError):
            each, their_covariates = zip(*map(_own_names, models), strict=True)
            return set.intersection(*map(set, each)), set.intersection(*map(set, their_covariates))
    return series, covariates


def _own_names(model: Any) -> tuple[Collection[str], Collection[str]]:
    family = ModelRequest.model_validate({"model": _plain(model)}).family()
    setup = Setup(example_data(family), 1e6 if family.needs_population else math.inf, is_example=True)
    return family.build(setup).series, family.covariate_meanings()


def _posted(name: str, given: Any) -> Any:
    """Someone's forecasts, with a file or a frame as its text."""
    own = dict(given) if isinstance(given, Mapping) else {"table": given}
    table = own.get("table")
    if hasattr(table, "columns"):
        columns = _plain(table)
        rows = ([None if value != value else value for value in row] for row in zip(*columns.values(), strict=True))
        own["table"] = csv_text([list(columns), *rows])
    elif isinstance(table, os.PathLike) or (isinstance(table, str) and "\n" not in table):
        try:
            content = Path(table).expanduser().read_bytes()
            own["table"] = content.decode("utf-16" if content.startswith((BOM_UTF16_LE, BOM_UTF16_BE)) else "utf-8")
        except (OSError, ValueError) as error:
            detail = f"{quoted(str(table))} cannot be read as a CSV file: {error}. Give its path, or a DataFrame."
            raise InputError(("forecasts", name, "table"), "unreadable_file", detail) from None
    return own


def _over(problem: dict[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """A call's own fields, over those of a PEtab problem."""
    both = {n: problem[n] | dict(own[n]) for n in ("parameters", "loss") if isinstance(own.get(n), Mapping)}
    return problem | dict(own) | both


def _setting(given: Any) -> Any:
    return {"min": given[0], "max": given[1]} if isinstance(given, list | tuple) and len(given) == 2 else given


def _plain(given: Any, depth: int = 0) -> Any:
    """In JSON's types. In a list NaN is a gap, and anywhere else a fault."""
    if given is None or type(given) in (str, int, float, bool):
        return given
    if depth > _DEEPEST:
        raise InputError((), "too_deep", f"This is nested over {_DEEPEST} deep. Flatten it.")
    if isinstance(given, BaseModel):
        return given.model_dump(mode="json", exclude_none=True)
    if isinstance(given, Mapping):
        members = {}
        for name, value in given.items():
            with within(key := name if isinstance(name, str) else cell_text(name)):
                members[key] = _plain(value, depth + 1)
        return members
    if hasattr(given, "columns"):
        return _plain({name: given[name] for name in given.columns}, depth)
    if hasattr(given, "__len__") and getattr(given, "ndim", None) != 0 and not isinstance(given, str | bytes):
        return [_plain(native(each), depth + 1) for each in given]
    value = native(given[()] if getattr(given, "ndim", None) == 0 else given)
    if isinstance(value, dt.date):
        return cell_text(value)
    if value is None or isinstance(value, str | int | float):
        return math.nan if value is None else value
    raise InputError(
        (), "wrong_type", f"A {type(given).__name__} has no meaning here. Give a number, text, a list or a dict."
    )
