"""PEtab, SBML and contact matrices, from Python."""

import os
from pathlib import Path
from typing import Any

from epifit.models.errors import InputError, quoted
from epifit.service.library.display import FilePath
from epifit.service.library.faults import computing_settings, refusals
from epifit.service.petab.files import files_at
from epifit.service.petab.problem import fit_request
from epifit.service.reading import Selection
from epifit.service.reading import contacts as reading
from epifit.service.reading.contacts import ContactMatrix
from epifit.service.reading.numerals import spelled
from epifit.service.reading.python_values import cell_text, native


def read_petab(path: FilePath) -> dict[str, Any]:
    """A PEtab problem as a fit's request, to look at or to change. `fit` takes the path too.

    Args:
        path: The problem's YAML file, its folder, or a zip of it.

    Example:
        >>> request = epifit.read_petab("petab/problem.yaml")
        >>> request["model"]["compartments"], list(request["regions"])
        (['S', 'I', 'R'], ['town', 'village'])
        >>> round(epifit.fit(**request, seed=1).parameters["gamma"].value, 1)
        0.3
    """
    with refusals():
        return fit_request(files_at(Path(path).expanduser(), computing_settings().max_file_bytes))


def read_contacts(path: FilePath, *, sheet: str | None = None) -> ContactMatrix:
    """A contact matrix from a file, with its `groups`, its `contacts` and any `notes`. `strata` take the path too.

    Args:
        path: A CSV file or a workbook: a square of numbers with or without labels, or a row for each pair of groups.
        sheet: Of a workbook with several.

    Example:
        >>> epifit.read_contacts("contacts.csv").groups
        ['0-19', '20-64', '65+']
    """
    with refusals():
        return _read(path, sheet)


def contacts_of(given: Any) -> ContactMatrix | None:
    """Of a path, a DataFrame or what `read_contacts` returned; None for plain numbers."""
    if isinstance(given, str | os.PathLike):
        return _read(given, None)
    if not hasattr(given, "columns"):
        return given if isinstance(given, ContactMatrix) else None
    columns = [[_cell(value) for value in (name, *given[name])] for name in given.columns]
    # An index that only numbers the rows is no label.
    if (index := list(getattr(given, "index", ()))) and index != list(range(len(index))):
        columns.insert(0, ["", *map(_cell, index)])
    return reading.matrix_of([list(row) for row in zip(*columns, strict=True)], [])


def _cell(value: Any) -> str:
    return spelled(own) if isinstance(own := native(value), float) else cell_text(value)


def _read(path: Any, sheet: str | None) -> ContactMatrix:
    try:
        content = Path(path).expanduser().read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(
            (), "unreadable_file", f"{quoted(str(path))} cannot be read: {error}. Check the path."
        ) from None
    return reading.read_contacts(content, Selection(sheet=sheet), computing_settings().max_file_bytes)


def saved_text(document: bytes, path: FilePath | None) -> str:
    if path is not None:
        Path(path).expanduser().write_bytes(document)
    return document.decode()
