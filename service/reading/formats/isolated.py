"""Xls, ods and Parquet, decoded in a process of their own.

A few bytes of these can ask their native decoders for gigabytes, or abort them.
"""

import json
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from epifit.models.errors import InputError
from epifit.service.reading.formats import decoder
from epifit.service.reading.grid import Grid, blocks_of, check_size
from epifit.service.reading.limits import EXPANSION, MOST_CELLS, MOST_DISTINCT, MOST_WORKBOOK_CELLS, at_most
from epifit.service.reading.python_values import cell_text
from epifit.service.reading.watched import MOST_SECONDS, TOO_MUCH_MEMORY, TOO_SLOW, UNCAUGHT_EXCEPTION, run_watched

_BASE_MEMORY = 400_000_000
_MEMORY_PER_BYTE = 3


def spreadsheet_grids(content: bytes, most_bytes: int) -> dict[str, Callable[[], Grid]]:
    lines = _decoded("spreadsheet", content, MOST_WORKBOOK_CELLS, most_bytes).splitlines()
    if not lines:
        raise InputError((), "empty_file", "The workbook has no sheet of cells.")
    return {cell_text(name): cache(partial(_grid, rows)) for name, rows in map(json.loads, lines)}


def _grid(rows: list[list[Any]]) -> Grid:
    return Grid(blocks_of([cell_text(value) for value in row] for row in rows))


def parquet_table(content: bytes, most_bytes: int) -> Any:
    stream = _decoded("parquet", content, MOST_CELLS, most_bytes)
    if not stream:
        raise InputError((), "empty_file", "The Parquet file has no rows.")
    table = pa.ipc.open_stream(stream).read_all()
    check_size(table.num_rows, table.num_columns)
    # These are spelled one by one.
    slow = [column for column in table.columns if pa.types.is_temporal(column.type) or pa.types.is_decimal(column.type)]
    at_most(MOST_DISTINCT, sum(len(pc.unique(column)) for column in slow), "different times and decimals")
    return table


def _decoded(kind: str, content: bytes, most_cells: int, most_bytes: int) -> bytes:
    most_unpacked = EXPANSION * most_bytes
    arguments = [decoder.__file__, kind, str(most_cells), str(most_unpacked)]
    status, output = run_watched(arguments, content, _BASE_MEMORY + _MEMORY_PER_BYTE * most_unpacked)
    if status:
        raise _refusal(status, kind, most_cells, most_unpacked)
    return output


def _refusal(status: int, kind: str, most_cells: int, most_unpacked: int) -> Exception:
    if status == UNCAUGHT_EXCEPTION:
        return RuntimeError(f"The {kind} decoder did not start. Check that pyarrow and python-calamine are installed.")
    if status == decoder.TOO_MANY_CELLS:
        return InputError((), "too_large", f"There are more than {most_cells:,} cells in the file. Split it.")
    if status == TOO_SLOW:
        return InputError((), "too_large", f"The file takes over {MOST_SECONDS} s to unpack. Save it as CSV.")
    if status in (decoder.TOO_MANY_BYTES, TOO_MUCH_MEMORY):
        detail = f"There are more than {most_unpacked:,} bytes once unpacked ({EXPANSION} times EPIFIT_MAX_FILE_BYTES)."
        return InputError((), "too_large", f"{detail} Split the file.")
    if status == decoder.LOCKED:
        return InputError((), "unsupported_format", "The workbook has a password. Save it without one.")
    name = "Parquet file" if kind == "parquet" else "xls or ods workbook"
    return InputError((), "damaged_file", f"The file is not a sound {name}. Save it again, or as CSV.")
