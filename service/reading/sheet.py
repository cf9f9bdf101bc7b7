"""A grid with its header found: named columns over a body of rows."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product

import numpy as np

from epifit.models.errors import InputError, listed, quoted, suggestion
from epifit.service.reading.advice import query, readings
from epifit.service.reading.context import ReadContext
from epifit.service.reading.formats import Source
from epifit.service.reading.grid import Cells, Grid, Indices
from epifit.service.reading.header import header_number
from epifit.service.reading.numerals import is_missing, numeral
from epifit.service.reading.period_spellings import is_datum, is_time, numbered_titles
from epifit.service.reading.questions import DoubtError, answers_for
from epifit.service.reading.vocabulary import (
    DATE,
    END,
    MONTH,
    PERIOD,
    SNAPSHOT,
    START,
    TIME,
    WEEK,
    key,
    mentions,
    terms,
    words,
)

_SAMPLE = 200
_SERIAL = re.compile(r"[2-6]\d{4}(\.\d+)?")
_SPELLINGS: tuple[Callable[[str], object], ...] = (str, key, words)
_MOST_SHEETS_SEARCHED = 30


@dataclass(frozen=True)
class Sheet:
    grid: Grid
    names: list[str]
    start: int
    keyed: bool
    _samples: dict[int, list[str]] = field(default_factory=dict, repr=False)

    @cached_property
    def body(self) -> Indices:
        return np.arange(self.start, self.grid.height)

    def column(self, name: str, parameter: str) -> int:
        found = self.find(name)
        if found is None:
            detail = f"There is no column {quoted(name)}. {suggestion(name, self.names)}"
            raise InputError((f"?{parameter}",), "unknown_column", detail)
        return found

    def find(self, name: str) -> int | None:
        """The column of that name, spelled exactly or else loosely."""
        for text, spelling in product(readings(name), _SPELLINGS):
            wanted = spelling(text)
            found = [index for index, other in enumerate(self.names) if spelling(other) == wanted]
            if len(found) == 1 and wanted:
                return found[0]
        return None

    def sample(self, column: int, rows: Indices | None = None) -> list[str]:
        """Some of a column's values, from end to end, without the missing ones."""
        if rows is None:
            if column not in self._samples:
                self._samples[column] = self.sample(column, self.body)
            return self._samples[column]
        if len(rows) > 100 * _SAMPLE:
            # Runs of rows are sliced for nothing, where scattered ones would copy the column.
            runs = [rows[start:][: _SAMPLE // 4] for start in range(0, len(rows), len(rows) // 4 + 1)]
        else:
            runs = [rows[:: len(rows) // _SAMPLE + 1]]
        texts = [cells.texts[code] for cells in (self.cells(column, run) for run in runs) for code in cells.codes]
        return [text for text in texts if not is_missing(text)]

    def is_dated(self, column: int) -> bool:
        sample = self.sample(column)
        if not sample or _are_seasons(sample, self.names[column]):
            return False
        return 2 * sum(map(is_time, sample)) >= len(sample) or self._holds_serials(column)

    def _holds_serials(self, column: int) -> bool:
        """A spreadsheet's numbers for days, which only a name tells from counts. `cases_to_date` is no such name."""
        said = set(terms(self.names[column]))
        is_named_so = (said & (DATE - {"data"} | SNAPSHOT)) or (said & WEEK and said & (START | END))
        return bool(is_named_so) and "to" not in said and all(map(_SERIAL.fullmatch, self.sample(column)))

    def title(self, column: int) -> str:
        """Its name without what tells it from a namesake."""
        return re.sub(r" \(column \d+\)$", "", self.names[column])

    def is_numeric(self, column: int, rows: Indices | None = None) -> bool:
        sample = self.sample(column, rows)
        return 2 * sum(numeral(text) is not None for text in sample) > len(sample)

    def cells(self, column: int, rows: Indices) -> Cells:
        return self.grid.cells([column], rows)

    def row(self, index: int | np.intp) -> str:
        """A row as its file's owner would count it."""
        return f"record {index}" if self.keyed else f"row {index + 1}"

    def place(self, index: int | np.intp, column: int) -> str:
        return f"{self.row(index)}, column {quoted(self.names[column])}"

    def some(self, rows: Indices) -> str:
        rest = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
        return ", ".join(map(self.row, rows[:5])) + rest


def _are_seasons(texts: list[str], name: str) -> bool:
    """2023/24 is not the 24th week, though 2010-11 alone may be November."""
    years = [re.fullmatch(r"\d\d(\d\d)[-/](\d\d)", text) for text in set(texts)]
    are_consecutive = all(pair and (int(pair[1]) + 1) % 100 == int(pair[2]) for pair in years)
    return are_consecutive and not mentions(name, WEEK | MONTH | PERIOD | DATE)


def sheet_named(source: Source, name: str) -> str:
    for text, other in product(readings(name), (name, *source.sheets)):
        if other in source.sheets and key(other) == key(text):
            return other
    detail = f"There is no sheet {quoted(name)}. {suggestion(name, filter(None, source.sheets))}"
    raise InputError(("?sheet",), "unknown_sheet", detail)


def chosen_sheet(source: Source, context: ReadContext) -> Sheet:
    """The sheet asked for, or the only one that can be meant."""
    if context.selection.sheet is not None:
        return headed(source, sheet_named(source, context.selection.sheet), context)
    names = list(source.sheets)
    if 1 < len(names) <= _MOST_SHEETS_SEARCHED:
        names = [name for name in names if _could_be_meant(source, name, context)] or names
    if len(names) > 1:
        advised = query("sheet", names[0])
        detail = f"The file has several sheets: {listed(map(quoted, names))}. Choose one, as in {advised}."
        answers = answers_for("sheet", {name: name for name in names})
        raise DoubtError("sheet", "ambiguous_sheet", detail, "Which sheet has your data?", answers)
    if names[0]:
        context.infer("One sheet holds such a table", sheet=names[0])
    return headed(source, names[0], context)


def _could_be_meant(source: Source, name: str, context: ReadContext) -> bool:
    try:
        sheet = headed(source, name, ReadContext(context.selection))
    except InputError as error:
        if error.code == "too_large":
            raise
        return False
    asked = [text.partition("=")[2] for text in context.selection.series]
    top = sheet.grid.rows(max(0, sheet.start - 1), 10)
    named = any(mentions(title, TIME | MONTH | PERIOD) for title in sheet.names) or numbered_titles(sheet.names)
    timed = bool(named) or any(is_time(cell) for row in top for cell in row)
    has_data = any(is_datum(cell) for row in top[1:] for cell in row) and len(top) > 2
    return timed and has_data and all(sheet.find(column) is not None for column in asked if column.strip("*"))


def headed(source: Source, name: str, context: ReadContext) -> Sheet:
    grid = source.sheets[name]()
    given = context.selection.header
    if given is not None and not (given.isdecimal() and len(given) < 9 and int(given) <= grid.height):
        detail = (
            f"`header` is the number of the row that names the columns, from 1 to {grid.height}, or 0 if none does."
        )
        raise InputError(("?header",), "bad_query", detail)
    start = int(given) if given is not None else 1 if source.keyed else header_number(grid, context)
    if start >= grid.height:
        raise InputError((), "empty_file", "The file has no rows of data under a header.")
    titles = (
        [" ".join(title.replace("\ufeff", "").split()) for title in grid.rows(start - 1, 1)[0]]
        if start
        else [""] * grid.width
    )
    counts = Counter(titles)
    names = [
        f"column {number}" if not title else f"{title} (column {number})" if counts[title] > 1 else title
        for number, title in enumerate(titles, start=1)
    ]
    return Sheet(grid, names, start, source.keyed)
