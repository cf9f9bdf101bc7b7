"""Columns of cells as numbers, with the decimal mark that the file shows."""

from collections.abc import Iterable

import numpy as np

from epifit.models.errors import InputError, listed, quoted
from epifit.service.reading.advice import query, readings
from epifit.service.reading.context import ReadContext
from epifit.service.reading.grid import Floats, Indices, Mask
from epifit.service.reading.numerals import Numeral, is_missing, numeral
from epifit.service.reading.questions import DoubtError, answers_for
from epifit.service.reading.sheet import Sheet

_COLUMNS_SEARCHED = 60
_SENTINELS = ("-99", "-999", "-9999")


def numbers(sheet: Sheet, columns: list[int], rows: Indices, counts: bool, context: ReadContext) -> Floats:
    """The cells a column after another, NaN where missing. `counts` are expected to be whole."""
    values, pointed = sheet.grid.plain_numbers(columns, rows)
    marked = [found.point for found in map(numeral, _declared(context)) if found]
    rest = np.isnan(values) | np.isin(values, marked)
    if rest.any():
        # The largest number and one fraction are all that the plain cells can tell of the decimal mark.
        rest[[np.where(rest, -1, values).argmax(), (pointed & ~rest).argmax()]] = True
        values[rest] = _spelled_out(sheet, columns, rows, rest, counts, context)
    return values


def _declared(context: ReadContext) -> set[str]:
    return {mark.strip() for mark in (context.selection.missing or "").split("|")}


def _spelled_out(
    sheet: Sheet, columns: list[int], rows: Indices, only: Mask, counts: bool, context: ReadContext
) -> Floats:
    """Some of the cells, with each spelling parsed in Python."""
    cells, declared = sheet.grid.cells(columns, rows, only), _declared(context)
    marked = {reading for mark in declared for reading in readings(mark)}
    parsed = [None if text in marked else numeral(text) for text in cells.texts]
    subject = f"column {quoted(sheet.names[columns[0]])}" if len(columns) == 1 else "the table"

    def cell(code: int) -> str:
        column, row = divmod(int(np.flatnonzero(only)[np.argmax(cells.codes == code)]), len(rows))
        return f"{quoted(cells.texts[code])} in {sheet.place(rows[row], columns[column])}"

    marks = {text: code for code, text in enumerate(cells.texts) if text and parsed[code] is None}
    for text, code in marks.items():
        if text not in marked and not is_missing(text):
            advised = query("missing", "|".join([*sorted(filter(None, declared)), text]))
            detail = f"{cell(code)} is not a number. Correct it or, if it stands for no value, add {advised}."
            raise InputError(("?missing",), "bad_number", detail)
    if marks:
        context.note(f"In {subject}, read as missing: {listed(map(quoted, marks))}.")
    known = [found for found in parsed if found]
    if suffixes := sorted({found.suffix for found in known} - {""}):
        context.note(f"In {subject}, dropped after numbers: {listed(map(quoted, suffixes))}.")
    for text in _SENTINELS:
        if text not in declared and text in cells.texts:
            context.note(f"In {subject}, {text} was read as a number. If it stands for no value, add missing={text}.")

    unsure = next((code for code, found in enumerate(parsed) if found and found.point != found.comma), None)
    if unsure is not None:
        mark = "point" if "." in cells.texts[unsure] else "comma"
        shown = _shown(known)
        if context.selection.decimal is None:
            shown = shown or _shown_elsewhere(sheet, columns) or _customary(mark, counts, context)
            if len(shown) != 1 or (shown == {mark} and _may_be_thousands(known, counts)):
                raise _ambiguous(cell(unsure), parsed[unsure])
            context.infer(f"The decimal mark is a {min(shown)}, which settles {cell(unsure)}", decimal=min(shown))
        elif len(_shown(known)) == 1 and context.selection.decimal not in shown:
            context.note(
                f"{cell(unsure)} was read with decimal={context.selection.decimal}, unlike others in {subject}."
            )
    comma = context.selection.decimal == "comma"
    return np.array([(found.comma if comma else found.point) if found else np.nan for found in parsed])[cells.codes]


def _may_be_thousands(known: list[Numeral], counts: bool) -> bool:
    """Among whole counts in the hundreds or more, 12.137 is no fraction, whatever other columns show."""
    sure = [abs(found.point) for found in known if found.point == found.comma]
    unsure = min(max(abs(found.point), abs(found.comma)) for found in known if found.point != found.comma)
    return counts and not _shown(known) and 10 * max(sure, default=0) > unsure


def _shown(numerals: Iterable[Numeral | None]) -> set[str]:
    return {found.shows for found in numerals if found and found.shows}


def _shown_elsewhere(sheet: Sheet, columns: list[int]) -> set[str]:
    for searched in (columns, range(len(sheet.names))):
        if shown := _shown(numeral(text) for c in searched[:_COLUMNS_SEARCHED] for text in sheet.sample(c)):
            return shown
    return set()


def _customary(mark: str, counts: bool, context: ReadContext) -> set[str]:
    """The decimal mark that goes with the separator, if it also makes counts whole and leaves others fractional."""
    custom = {"comma": "point", "semicolon": "comma"}.get(context.selection.separator or "")
    return {custom} if custom and (mark != custom) == counts else set()


def _ambiguous(cell: str, found: Numeral | None) -> InputError:
    assert found is not None
    detail = f"{cell} is {found.point:g} with decimal=point, and {found.comma:g} with decimal=comma. Add one of them."
    answers = answers_for("decimal", {"point": f"{found.point:g}", "comma": f"{found.comma:g}"})
    return DoubtError("decimal", "ambiguous_number", detail, f"Which number is {cell}?", answers)
