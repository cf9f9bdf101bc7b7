"""A contact matrix in a file: a square of numbers with or without labels, or a row for each pair of groups."""

import re
from collections.abc import Sequence
from itertools import pairwise

from pydantic import Field

from epifit.models.data.groups import means_all
from epifit.models.errors import InputError, listed, quoted
from epifit.models.limits import LIMITS
from epifit.models.schema import LARGEST_NUMBER, Output
from epifit.service.reading.context import ReadContext
from epifit.service.reading.formats import source_of
from epifit.service.reading.limits import at_most
from epifit.service.reading.numerals import is_missing, numeral
from epifit.service.reading.types import Selection

Cells = list[list[str]]


class ContactMatrix(Output):
    """A contact matrix, as `strata` takes it."""

    groups: list[str] | None = Field(description="The labels of its rows, if it has any.")
    contacts: list[list[float]] = Field(description="Row i has the contacts of one person of group i with each group.")
    notes: list[str] = Field(description="What was inferred.")

    def in_order_of(self, groups: Sequence[str]) -> list[list[float]]:
        """Labels that are those groups' own may come in any order. Others are taken to be in order."""
        if self.groups is None or sorted(self.groups) != sorted(groups):
            return self.contacts
        places = [self.groups.index(group) for group in groups]
        return [[self.contacts[row][column] for column in places] for row in places]


def read_contacts(content: bytes, selection: Selection, most_bytes: int) -> ContactMatrix:
    context = ReadContext(selection)
    sheets = source_of(content, context, most_bytes).sheets
    if (name := selection.sheet or next(iter(sheets))) not in sheets or (len(sheets) > 1 and not selection.sheet):
        detail = f"Name the sheet that has the matrix, as sheet=NAME. Choose from: {listed(map(quoted, sheets))}."
        raise InputError(("?sheet",), "ambiguous_sheet", detail)
    grid = sheets[name]()
    at_most(
        2 * (LIMITS.groups + 4) ** 2 * 3,
        grid.height * grid.width,
        "cells in the matrix (EPIFIT_MAX_GROUPS)",
        "Merge groups.",
    )
    return matrix_of(grid.rows(0, grid.height), context.notes)


def matrix_of(cells: Cells, notes: list[str]) -> ContactMatrix:
    rows = [row for row in cells if any(row) and not row[0].startswith("#")]
    while rows and not any(row[0] for row in rows):
        rows = [row[1:] for row in rows]
    rows = [row[: max(place for place, cell in enumerate(row) if cell) + 1] for row in rows]
    # A title above the matrix.
    while len(rows) > 2 and len(rows[0]) == 1 < len(rows[1]) and not numeral(rows[0][0]):
        rows = rows[1:]
    if not rows:
        raise InputError((), "empty_file", "There is no matrix in the file. Send a square of numbers.")
    if len(rows) > 4 and all(len(row) == 3 for row in rows):
        rows = _from_pairs(rows, notes)
    header, labels, rows = _without_labels(rows)
    for index, row in enumerate(rows):
        if len(row) != len(rows):
            detail = (
                f"A contact matrix is square, but this has {len(rows)} rows of numbers, and row {index + 1} has "
                f"{len(row)} columns. Give it a row and a column for each group, and no totals."
            )
            raise InputError((), "not_square", detail)
    if any(means_all(re.findall(r"\w+", name.casefold())) for name in (header or labels or ())[1:]):
        raise InputError((), "not_square", "The matrix has totals, which are no group. Remove their row and column.")
    contacts = _numbers(rows)
    if header and labels and sorted(header) == sorted(labels):
        contacts = [[row[header.index(label)] for label in labels] for row in contacts]
    return ContactMatrix(groups=labels or header, contacts=contacts, notes=notes)


def _without_labels(rows: Cells) -> tuple[list[str] | None, list[str] | None, Cells]:
    """The labels of the columns, those of the rows, and the rest."""
    first, column = rows[0], [row[0] for row in rows[1:]]
    is_repeated = len(column) > 1 and first[-len(column) :] == column and _counts_up(column)
    has_header = len(rows) > 1 and (
        any(_is_a_label(cell) for cell in first[1:] or first)
        or not first[0]
        or is_repeated
        or (len(rows) == len(rows[1]) + 1 and _counts_up(first))
    )
    body = rows[1:] if has_header else rows
    labels = [row[0] for row in body]
    is_wide = all(len(row) == len(body) + 1 for row in body)
    has_labels = not any(map(numeral, labels)) or (is_wide and (_counts_up(labels) or not all(map(numeral, labels))))
    body = [row[1:] for row in body] if has_labels else body
    return first[-len(body) :] if has_header else None, labels if has_labels else None, body


def _is_a_label(cell: str) -> bool:
    return not numeral(cell) and not is_missing(cell)


def _counts_up(cells: Sequence[str]) -> bool:
    """As ages or row numbers do."""
    return all(cell.isdecimal() and len(cell) < 9 for cell in cells) and all(
        int(a) < int(b) for a, b in pairwise(cells)
    )


def _from_pairs(rows: Cells, notes: list[str]) -> Cells:
    body = rows if numeral(rows[0][2]) else rows[1:]
    groups, values = list(dict.fromkeys(row[0] for row in body)), {(row[0], row[1]): row[2] for row in body}
    if len(body) != len(groups) ** 2 or any((one, other) not in values for one in groups for other in groups):
        return rows
    notes.append("Each row is a pair: the first column is taken for the person, and the second for the contact.")
    return [["", *groups], *([one, *(values[one, other] for other in groups)] for one in groups)]


def _numbers(rows: Cells) -> list[list[float]]:
    numerals = [[numeral(cell) for cell in row] for row in rows]
    marks = {each.shows for row in numerals for each in row if each} - {None}
    # Nobody has thousands of contacts, so 1,234 is a little over one.
    has_commas = marks == {"comma"} or (not marks and any("," in cell for row in rows for cell in row))
    contacts = []
    for index, (row, read) in enumerate(zip(rows, numerals, strict=True)):
        contacts.append(
            [-1 if each is None or each.suffix else each.comma if has_commas else each.point for each in read]
        )
        for place in (place for place, value in enumerate(contacts[-1]) if not 0 <= value <= LARGEST_NUMBER):
            detail = (
                f"Row {index + 1}, column {place + 1} of the numbers is {quoted(row[place])}. Give 0 or more there."
            )
            raise InputError((), "out_of_range", detail)
    return contacts
