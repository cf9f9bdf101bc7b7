"""What is asked of a file, and what comes back."""

import datetime
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal

from epifit.models.data.periods import Period, TimeUnit
from epifit.service.reading.questions import Question

# As a series' column, the rows themselves; as `by` or `report_date`, the columns.
EVERY = "*"
# As `report_date`.
NONE = "none"


@dataclass(frozen=True)
class Selection:
    """The query, as given. Whatever it leaves out is inferred where the file leaves no doubt."""

    date: str | None = None
    weeks: Literal["iso", "mmwr"] | None = None
    series: Sequence[str] = ()
    covariate: Sequence[str] = ()
    where: Sequence[str] = ()
    combine: Literal["sum", "last"] | None = None
    sheet: str | None = None
    by: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal["point", "comma"] | None = None
    separator: Literal["comma", "semicolon", "tab", "pipe", "space"] | None = None
    encoding: str | None = None
    header: str | None = None
    missing: str | None = None
    period: str | None = None
    dated_by: Literal["start", "end"] | None = None
    time_unit: TimeUnit | None = None
    report_date: str | None = None
    reports: Literal["increments", "versions"] | None = None


@dataclass(frozen=True)
class Expected:
    """The names that the model at hand can use. Where the query chooses nothing, columns of just these are read."""

    series: Collection[str] = ()
    covariates: Collection[str] = ()
    # An upload's notes are read before it is used. Where data go straight to a result, a doubt is asked about instead.
    unseen: bool = False


@dataclass(frozen=True)
class Table:
    """One region's values, by ascending `dates`, or by `times` if the file only numbers its rows."""

    dates: list[datetime.date] | None
    times: list[float] | None
    series: dict[str, list[float | None]]
    covariates: dict[str, list[float | None]]
    population: float | None
    period: Period | None = None
    time_unit: TimeUnit | None = None
    # Of the first series: for each date, what arrived 0, 1, 2, ... periods later, and None where that is to come.
    triangle: list[list[float | None]] | None = None


@dataclass(frozen=True)
class Reading:
    """Tables by region (the one key "" without `by`), and the selection completed with what was inferred."""

    tables: dict[str, Table]
    notes: list[str]
    selection: Selection
    question: Question | None = None


@dataclass(frozen=True)
class Outline:
    """The top of one sheet, and the distinct `values` of its text columns that have few."""

    sheets: list[str]
    sheet: str | None
    columns: list[str]
    rows: list[list[str]]
    row_count: int
    values: dict[str, list[str]]
    notes: list[str]
