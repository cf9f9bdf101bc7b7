"""CSV in which text stays text."""

import csv
import io
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice

from epifit.models.analyses.tables import TidyTable

_ROWS_A_PART = 1000
# A terminal would obey these, and some readers end a row or the file at them. Escapes keep different names apart.
_CONTROLS = {code: f"\\u{code:04x}" for code in (*range(32), *range(127, 160), 0x2028, 0x2029)}
_CONTROLS |= dict.fromkeys(b"\t\r\n", " ")
_FORMULA_STARTS = (
    "=",
    "+",
    "-",
    "@",
    "\N{FULLWIDTH EQUALS SIGN}",
    "\N{FULLWIDTH PLUS SIGN}",
    "\N{FULLWIDTH COMMERCIAL AT}",
)


def csv_parts(rows: TidyTable) -> Iterator[str]:
    remaining = iter(rows)
    while some := list(islice(remaining, _ROWS_A_PART)):
        text = io.StringIO()
        csv.writer(text).writerows([_cell(value) for value in row] for row in some)
        yield text.getvalue()


def csv_text(rows: TidyTable) -> str:
    return "".join(csv_parts(rows))


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return int(value)
    return _text(value) if isinstance(value, str) else value


@lru_cache(maxsize=1024)
def _text(value: str) -> str:
    # Where a spreadsheet splits rows at semicolons or tabs, each such part starts a cell too.
    parts = value.translate(_CONTROLS).split(";")
    return ";".join(f"'{part}" if part.lstrip(' "').startswith(_FORMULA_STARTS) else part for part in parts)
