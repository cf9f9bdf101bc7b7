"""A PEtab problem as a fit's request, whose loss is PEtab's negative log-likelihood.

With several conditions, each is a region. What differs between them becomes a parameter that each region sets. The
measurements of an observable that have the same overrides are one series.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

from pydantic import ValidationError

from epifit.models.analyses.fit.analysis import FitAnalysis
from epifit.models.analyses.fit.joint_request import FITS, AnyFit
from epifit.models.dynamics.compartments.structure import MOST_OBSERVABLES
from epifit.models.errors import InputError, quoted, within
from epifit.models.formulas.parser import names_in
from epifit.service.field_errors import first_fault
from epifit.service.petab.declaring import Declaring
from epifit.service.petab.files import Files
from epifit.service.petab.mathml import Text, number
from epifit.service.petab.sbml import Sbml, read_sbml
from epifit.service.petab.tables import TRANSFORMATIONS, Measurement, Row, Tables, Value

_FORMULAS = ("observableFormula", "noiseFormula")
_LONGEST_FORMULA = 20_000


def fit_request(files: Files) -> dict[str, Any]:
    """In plain JSON."""
    tables, ((name, text),) = Tables.of(files), files.model.items()
    formulas = [row.text(column) for row in tables.observables.values() for column in _FORMULAS]
    for row, column in ((row, column) for row in tables.observables.values() for column in _FORMULAS):
        if not 0 < len(row.text(column)) <= _LONGEST_FORMULA or not row.text(column).isascii():
            row.refuse(column, f"Give a formula of up to {_LONGEST_FORMULA:,} plain characters.")
    try:
        with within(name):
            sbml = read_sbml(text, list(dict.fromkeys(formulas)))
            declaring = Declaring(sbml, tables.parameters)
        return _Translation(name, sbml, tables, declaring).request()
    except RecursionError:
        raise InputError((name,), "too_large", "Its formulas are nested too deeply. Simplify them.") from None


def checked_request(files: Files, seed: int | None) -> AnyFit:
    """Completed. What passes a limit of ours is pointed at in the request that the problem became."""
    request = fit_request(files) | {"seed": seed}
    try:
        try:
            return FitAnalysis().complete(FITS.validate_python(request), {})
        except ValidationError as error:
            raise first_fault(error) from None
    except InputError as error:
        raise InputError(error.location, error.code, f"Once translated into a fit's request: {error.detail}") from None


@dataclass
class _Series:
    observable: str
    has_errors: bool  # whether each measurement has a number for its sigma
    measurements: defaultdict[str, list[Measurement]] = field(default_factory=lambda: defaultdict(list))  # by condition
    name: str = ""


class _Translation:
    def __init__(self, file: str, sbml: Sbml, tables: Tables, declaring: Declaring) -> None:
        self._file, self._sbml, self._tables, self._declaring = file, sbml, tables, declaring
        self._own: dict[str, dict[str, Value]] = {condition: {} for condition in tables.conditions}

    def request(self) -> dict[str, Any]:
        declaring, series = self._declaring, list(self._series())
        self._apply_conditions()
        with within(self._file):
            equations = declaring.equations()
        observables = {each.name: self._written(each, "observableFormula").text for each in series}
        sigmas = {each.name: self._sigma(each) for each in series}
        texts = [sigma for sigma in sigmas.values() if isinstance(sigma, str)]
        model = declaring.declared(equations, observables, texts)
        regions: dict[str, dict[str, Any]] = {}
        for condition, own in self._own.items():
            measured = [each for each in series if condition in each.measurements]
            used = set(model["parameters"]).union(*(names_in(str(sigmas[each.name])) for each in measured))
            regions[condition] = {
                "data": _data(measured, condition),
                "parameters": {n: v for n, v in own.items() if n in used},
            }
        local = {name for own in self._own.values() for name in own}
        wanted = {value for own in regions.values() for value in own["parameters"].values()}
        wanted |= set().union(*map(names_in, texts)) - local - model["parameters"].keys()
        kinds = {each.name: "normal" if self._transformation(each) == "lin" else "lognormal" for each in series}
        kind = Counter(kinds.values()).most_common(1)[0][0]
        loss = {"kind": kind, "kinds": {name: own for name, own in kinds.items() if own != kind}, "sigmas": sigmas}
        request = {
            "model": model,
            "parameters": {n: s for n, s in declaring.parameters.items() if n in wanted},
            "loss": loss,
        }
        return request | ({"regions": regions} if len(regions) > 1 else {"data": regions.popitem()[1]["data"]})

    def _by_condition(self, name: str, values: Mapping[str, Value]) -> Text:
        """The one value that all have, or else a parameter of this name that each sets."""
        texts = {condition: self._declaring.value(value) for condition, value in values.items()}
        if len(set(values.values())) == 1:
            return next(iter(texts.values()))
        for condition, value in values.items():
            self._own[condition][name] = texts[condition].text if isinstance(value, str) else value
        return self._declaring.parameter(name, 1.0)

    def _apply_conditions(self) -> None:
        conditions, sbml = self._tables.conditions, self._sbml
        columns = dict.fromkeys(column for row in conditions.values() for column in row.cells)
        formulas = set().union(*(names_in(text) for text in sbml.formulas))
        for column in (column for column in columns if column not in ("conditionId", "conditionName")):
            given = {name: self._cell(row, column) for name, row in conditions.items() if row.text(column)}
            for row in (conditions[name] for name in given):
                if column not in sbml.symbols and column not in formulas:
                    row.refuse(
                        column, f"The model has no parameter, species or compartment {quoted(column)}. Remove it."
                    )
                if column in sbml.assigned or column in self._tables.parameters:
                    row.refuse(column, f"A rule or the parameter table sets {quoted(column)} already. Keep one.")
            if given:
                self._declaring.overrides[column] = partial(self._overridden, column, given)

    def _cell(self, row: Row, column: str) -> Value:
        value, *others = row.values(column)
        if others or (isinstance(value, str) and value not in self._tables.parameters):
            row.refuse(column, f"Give one number, or an ID of the parameter table, not {quoted(row.text(column))}.")
        return value

    def _overridden(self, column: str, given: Mapping[str, Value], otherwise: Callable[[], Text]) -> Text:
        declaring, own = self._declaring, self._sbml.symbols.get(column)
        is_state = column in self._sbml.rates or (own is not None and own.kind == "species")
        if len(given) == len(self._own):
            return self._by_condition(
                declaring.fresh(f"{column}_start") if is_state else declaring.name_of(column, True), given
            )
        switches: dict[str, Value] = {condition: float(condition in given) for condition in self._own}
        is_set = self._by_condition(declaring.fresh(f"{column}_is_set"), switches)
        return declaring.writer.chosen(is_set, self._by_condition(declaring.fresh(f"{column}_set"), given), otherwise())

    def _series(self) -> Iterator[_Series]:
        found: dict[tuple[str, bool, int], _Series] = {}
        variants = defaultdict[tuple[str, bool, str], dict[object, int]](dict)
        for each in self._tables.measurements:
            noise, formula = each.noise_values, self._tables.observables[each.observable].text("noiseFormula")
            has_errors = (
                formula == f"noiseParameter1_{each.observable}" and len(noise) == 1 and not isinstance(noise[0], str)
            )
            if has_errors and float(noise[0]) <= 0:
                each.row.refuse("noiseParameters", "A standard deviation is above 0. Raise it.")
            known = variants[each.observable, has_errors, each.condition]
            variant = known.setdefault((each.observable_values, () if has_errors else noise), len(known))
            own = found.setdefault((each.observable, has_errors, variant), _Series(each.observable, has_errors))
            own.measurements[each.condition].append(each)
        if len(found) > MOST_OBSERVABLES:
            detail = (
                f"With their overrides these make {len(found):,} series, and the limit is {MOST_OBSERVABLES}. Send "
                "fewer."
            )
            raise InputError((self._tables.measurements[0].row.file,), "too_large", detail)
        for series in found.values():
            series.name = self._declaring.fresh(series.observable)
            yield series

    def _written(self, series: _Series, column: str) -> Text:
        row, cells = self._tables.observables[series.observable], column.replace("Formula", "Parameters")
        pattern = re.compile(rf"{cells[:-1]}([1-9][0-9]{{0,5}})_{series.observable}\b")
        count = max(map(int, pattern.findall(row.text(column))), default=0)
        firsts = {condition: own[0] for condition, own in series.measurements.items()}
        for first in (first for first in firsts.values() if len(first.row.values(cells)) != count):
            first.row.refuse(cells, f"Its observable's formula has {count} such placeholders. Give a value for each.")
        for first in firsts.values():
            with within(*first.row.at(cells)):
                list(map(self._declaring.value, first.row.values(cells)))

        @cache
        def lookup(symbol: str) -> Text:
            if placeholder := pattern.fullmatch(symbol):
                values = {name: first.row.values(cells)[int(placeholder[1]) - 1] for name, first in firsts.items()}
                return self._by_condition(self._declaring.fresh(symbol), values)
            if column == "noiseFormula" and symbol == series.observable and symbol not in self._sbml.symbols:
                return Text(series.name)
            if (
                column == "noiseFormula"
                and symbol.startswith("observableParameter")
                and symbol.endswith(series.observable)
            ):
                raise InputError(
                    (), "unsupported_petab", "epifit does not support an observable's placeholder in its noise."
                )
            return self._declaring.lookup(symbol)

        with within(*row.at(column)):
            return self._declaring.writer.written(self._sbml.formulas[row.text(column)], lookup)

    def _transformation(self, series: _Series) -> str:
        return self._tables.observables[series.observable].choice("observableTransformation", TRANSFORMATIONS)

    def _sigma(self, series: _Series) -> float | str:
        self._tables.observables[series.observable].choice("noiseDistribution", ("normal",))
        factor = TRANSFORMATIONS[self._transformation(series)]
        if series.has_errors:
            return factor
        text = self._written(series, "noiseFormula")
        is_number = re.fullmatch(r"[0-9.]+(e[+-][0-9]+)?", text.text)
        return factor * float(text.text) if is_number else self._declaring.writer.product(number(factor), text).text


def _data(series: list[_Series], condition: str) -> dict[str, Any]:
    """A row for each time, and more where it is measured again. Simulations start at 0, so that has a row too."""
    cells: dict[str, dict[tuple[float, int], Measurement]] = {}
    for each in series:
        repeats, cells[each.name] = Counter[float](), {}
        for measurement in each.measurements[condition]:
            cells[each.name][measurement.time, repeats[measurement.time]] = measurement
            repeats[measurement.time] += 1
    rows = sorted({(0.0, 0)}.union(*cells.values()))
    rows += [(1.0, 0)] * (rows[-1][0] == 0)

    def column(name: str, read: Callable[[Measurement], Value]) -> list[Value | None]:
        return [read(cells[name][row]) if row in cells[name] else None for row in rows]

    errors = {each.name: column(each.name, lambda own: own.noise_values[0]) for each in series if each.has_errors}
    values = {name: column(name, lambda own: own.value) for name in cells}
    return {"times": [time for time, _ in rows], "series": values} | ({"standard_errors": errors} if errors else {})
