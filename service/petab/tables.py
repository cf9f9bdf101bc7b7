"""A PEtab problem's tables, checked. An error is located by its file, its line and its column.

Source: the documentation of PEtab's data format, version 1.
"""

import csv
import io
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import zip_longest
from typing import NoReturn

from epifit.models.errors import InputError, Location, quoted, suggestion
from epifit.models.schema import LARGEST_NUMBER
from epifit.service.petab.files import Files
from epifit.service.reading.limits import at_most

# A number, or the ID of a parameter.
Value = float | str
_MOST_ROWS = 200_000
_ID = re.compile(r"[A-Za-z_][A-Za-z0-9_]{0,199}")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
TRANSFORMATIONS = {"lin": 1.0, "log": 1.0, "log10": math.log(10)}  # what turns each one's sigma into ours


@dataclass(frozen=True)
class Row:
    file: str
    line: int
    cells: Mapping[str, str]

    def at(self, column: str) -> Location:
        return self.file, self.line, column

    def refuse(self, column: str, detail: str, code: str = "invalid_petab") -> NoReturn:
        raise InputError(self.at(column), code, detail)

    def text(self, column: str) -> str:
        """Empty where there is none."""
        return "" if (text := self.cells.get(column, "")).lower() == "nan" else text

    def id(self, column: str) -> str:
        if not _ID.fullmatch(text := self.text(column)):
            self.refuse(column, f"{quoted(text)} is no ID. Use letters, digits and underscores.")
        return text

    def number(self, column: str, text: str | None = None) -> float:
        text = self.text(column) if text is None else text
        if not _NUMBER.fullmatch(text) or abs(float(text)) > LARGEST_NUMBER:
            self.refuse(
                column, f"Give a number here, with a decimal point and within ±{LARGEST_NUMBER:g}, not {quoted(text)}."
            )
        return float(text)

    def values(self, column: str) -> tuple[Value, ...]:
        parts = [part.strip() for part in self.text(column).split(";")] if self.text(column) else []
        return tuple(part if _ID.fullmatch(part) else self.number(column, part) for part in parts)

    def choice(self, column: str, supported: Mapping[str, object] | tuple[str, ...]) -> str:
        """The first is the default."""
        if (text := self.text(column) or next(iter(supported))) not in supported:
            self.refuse(
                column, f"epifit does not support {quoted(text)} here. {suggestion('', supported)}", "unsupported_petab"
            )
        return text


@dataclass(frozen=True)
class Measurement:
    row: Row
    observable: str
    condition: str
    time: float
    value: float
    observable_values: tuple[Value, ...]
    noise_values: tuple[Value, ...]


@dataclass(frozen=True)
class Tables:
    parameters: dict[str, float | dict[str, float]]  # as a request has them
    conditions: dict[str, Row]  # only those that were measured
    observables: dict[str, Row]  # likewise
    measurements: list[Measurement]

    @classmethod
    def of(cls, files: Files) -> "Tables":
        parameters = {name: _setting(row) for name, row in _by_id(files.parameters, "parameterId").items()}
        conditions, observables = _by_id(files.conditions, "conditionId"), _by_id(files.observables, "observableId")
        measurements = [_measurement(row, conditions, observables) for row in _rows(files.measurements, "observableId")]
        if not measurements:
            raise InputError((next(iter(files.measurements)),), "invalid_petab", "There are no measurements. Add some.")
        measured, simulated = {each.observable for each in measurements}, {each.condition for each in measurements}
        return cls(
            parameters,
            {name: row for name, row in conditions.items() if name in simulated},
            {name: row for name, row in observables.items() if name in measured},
            measurements,
        )


def _rows(files: Mapping[str, str], needed: str) -> Iterator[Row]:
    for name, text in files.items():
        reader = csv.reader(io.StringIO(text, newline=""), delimiter="\t")
        try:
            lines = ([cell.strip() for cell in line] for line in reader if any(map(str.strip, line)))
            header = next(lines, [])
            if needed not in header or len(set(named := list(filter(None, header)))) < len(named):
                detail = f"Its first line must name the columns, each once and with tabs between. One is `{needed}`."
                raise InputError((name, reader.line_num), "invalid_petab", detail)
            for count, cells in enumerate(lines):
                at_most(_MOST_ROWS, count + 1, f"rows in {quoted(name)}", "Send fewer.")
                if any(cell for column, cell in zip_longest(header, cells) if not column):
                    raise InputError(
                        (name, reader.line_num), "invalid_petab", "A cell has no column. Name it, or remove it."
                    )
                yield Row(
                    name, reader.line_num, {column: cell for column, cell in zip(header, cells, strict=False) if column}
                )
        except csv.Error as error:
            raise InputError(
                (name, reader.line_num), "invalid_petab", f"This is no table: {error}. Correct it."
            ) from None


def _by_id(files: Mapping[str, str], column: str) -> dict[str, Row]:
    rows: dict[str, Row] = {}
    for row in _rows(files, column):
        if rows.setdefault(row.id(column), row).cells != row.cells:
            row.refuse(column, f"{quoted(row.id(column))} is given twice. Keep one.")
    return rows


def _setting(row: Row) -> float | dict[str, float]:
    row.choice("parameterScale", TRANSFORMATIONS)
    if (estimate := row.number("estimate")) not in (0, 1):
        row.refuse("estimate", "Give 1 to estimate the parameter, or 0 to fix it.")
    if not estimate:
        return row.number("nominalValue")
    if prior := row.text("objectivePriorType") or row.text("objectivePriorParameters"):
        detail = (
            f"epifit does not support objective priors, such as {quoted(prior)}. Remove it, and add `priors` to the "
            "fit."
        )
        row.refuse("objectivePriorType", detail, "unsupported_petab")
    low, high = row.number("lowerBound"), row.number("upperBound")
    if low > high:
        row.refuse("lowerBound", "This is above the upper bound. Swap them.")
    return {"min": low, "max": high}


def _measurement(row: Row, conditions: Mapping[str, Row], observables: Mapping[str, Row]) -> Measurement:
    if row.text("preequilibrationConditionId"):
        row.refuse(
            "preequilibrationConditionId",
            "epifit does not support preequilibration. Give the starts.",
            "unsupported_petab",
        )
    if row.text("time").lower() in ("inf", "infinity"):
        row.refuse("time", "epifit does not support steady-state measurements. Give a late time.", "unsupported_petab")
    for column, known in (("observableId", observables), ("simulationConditionId", conditions)):
        if (name := row.id(column)) not in known:
            row.refuse(column, f"Its table has no {quoted(name)}. {suggestion(name, known)}")
    observable, time, value = row.id("observableId"), row.number("time"), row.number("measurement")
    if time < 0:
        row.refuse("time", "A simulation starts at 0. Use that time or a later one.")
    if value <= 0 and observables[observable].choice("observableTransformation", TRANSFORMATIONS) != "lin":
        row.refuse("measurement", "This has no logarithm. Remove the row, or make the observable `lin`.")
    overrides = row.values("observableParameters"), row.values("noiseParameters")
    return Measurement(row, observable, row.id("simulationConditionId"), time, value, *overrides)
