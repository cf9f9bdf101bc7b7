"""A look at a file that decides nothing about its dates or series."""

from contextlib import suppress

from epifit.models.errors import InputError
from epifit.service.reading.context import ReadContext
from epifit.service.reading.formats import source_of
from epifit.service.reading.rows import chosen_rows, label_columns
from epifit.service.reading.sheet import headed, sheet_named
from epifit.service.reading.types import Outline, Selection

_ROWS = 10
_LONGEST_CELL = 200
_MOST_VALUES = 300
_ROWS_PROBED = 20_000


def preview(content: bytes, selection: Selection, most_bytes: int) -> Outline:
    context = ReadContext(selection)
    source = source_of(content, context, most_bytes)
    if selection.sheet is not None:
        name = sheet_named(source, selection.sheet)
    else:
        name = next((name for name in source.sheets if source.sheets[name]().height > 1), next(iter(source.sheets)))
    sheet = headed(source, name, context)
    values = {}
    for column in label_columns(sheet, ()):
        # The top of a column of free text is enough to rule it out.
        if len(sheet.cells(column, sheet.body[:_ROWS_PROBED]).texts) <= _MOST_VALUES + 1:
            texts = sorted({text[:_LONGEST_CELL] for text in sheet.cells(column, sheet.body).texts} - {""})
            if len(texts) <= _MOST_VALUES:
                values[sheet.names[column]] = texts
    shown = sheet.grid.rows(sheet.start, _ROWS)
    # Whatever is wrong with the conditions is said when the file is read.
    with suppress(InputError):
        if selection.where:
            shown = [sheet.grid.rows(int(row), 1)[0] for row in chosen_rows(sheet, context.branch())[:_ROWS]]
    rows = [[cell[:_LONGEST_CELL] for cell in row] for row in shown]
    sheets = [name for name in source.sheets if name]
    return Outline(sheets, name or None, sheet.names, rows, len(sheet.body), values, context.notes)
