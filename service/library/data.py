"""Data in the Python API: files and frames, read as the service reads an upload."""

import copy
import datetime as dt
import os
import sys
from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Never, Self

import numpy as np
from pydantic import TypeAdapter

from epifit.models.analyses.tables import TidyTable
from epifit.models.data.periods import Period, TimeUnit
from epifit.models.data.series import series_named
from epifit.models.errors import InputError, listed, quoted, suggestion, within
from epifit.models.schema import Date
from epifit.service.datasets.choosing import column_named, inline_data, usual_covariates
from epifit.service.datasets.schemas import Columns
from epifit.service.exports.tables import wide_table
from epifit.service.file_query import FileQuery
from epifit.service.library.display import FilePath, Tabular, saved
from epifit.service.library.errors import refused
from epifit.service.library.faults import checked_query, computing_settings, refusals
from epifit.service.reading import Expected, Selection, read_file, read_frame
from epifit.service.reading.python_values import cell_text
from epifit.service.summaries import Block

if TYPE_CHECKING:
    from epifit.service.plots.sheet import Picture

# Each pair as NAME=VALUE, or as a mapping.
Pairs = str | Sequence[str] | Mapping[str, Any]

_AS_PAIRS = {"series": '{"NAME": "COLUMN"}', "covariate": '{"NAME": "COLUMN"}', "where": '{"COLUMN": "VALUE"}'}
_AS_TEXT = {"date": ",", "missing": "|", "header": "", "by": "", "sheet": "", "period": "", "report_date": ""}
_MOST_DISAGREEMENT = 0.1
_NAMING_A_SERIES = (
    'Say what this Series holds by its name, as in .rename("new_cases") for incidence, '
    'or .rename("total_cases") for a running total.'
)


class Dataset(Tabular):
    """Reported series, as `read` found them. Give it to any function as its data.

    Attributes:
        regions: The regions, if it was read `by` a column. Choose one with `select`, or forecast them together.
        notes: All that was inferred or skipped.
        query: The choices of `read`, with all that was inferred filled in.
    """

    def __init__(self, tables: Mapping[str, Columns], notes: list[str], query: dict[str, Any], name: str) -> None:
        self._tables, self._name, self.notes, self.query = tables, name, notes, query
        self._start: dt.date | None = None
        self._incomplete: Mapping[str, Any] | None = None
        self._chosen: set[str] = set()  # of "series" and "covariates": those that `select` has settled

    @property
    def regions(self) -> list[str]:
        return [region for region in self._tables if region]

    @property
    def dates(self) -> list[dt.date] | None:
        """In ascending order; None if the rows are only numbered."""
        return self._only().dates

    @property
    def times(self) -> list[float] | None:
        """Those numbers, where there are no dates."""
        return self._only().times

    @property
    def series(self) -> dict[str, list[float | None]]:
        """Each one's values, with None where nothing was reported."""
        return self._only().series

    @property
    def covariates(self) -> dict[str, list[float | None]]:
        """Each one's values."""
        return self._only().covariates

    @property
    def population(self) -> float | None:
        """If a column gave one. A call with no `population` takes it."""
        return self._only().population

    @property
    def period(self) -> Period | None:
        """What each `new_*` value counts: `day`, `week`, `month` or a number. None if the rows do not show it."""
        return self._only().period

    @property
    def time_unit(self) -> TimeUnit | None:
        """The unit of `times`, if it is known."""
        return self._only().time_unit

    @property
    def triangle(self) -> list[list[float | None]] | None:
        """For each date, what was reported 0, 1, 2, ... periods later, and None for what is still to come."""
        return self._only().triangle

    def select(
        self,
        region: str | None = None,
        *,
        series: str | Sequence[str] | Mapping[str, str] | None = None,
        covariates: str | Sequence[str] | Mapping[str, str] | None = None,
        start: str | dt.date | None = None,
        end: str | dt.date | None = None,
        incomplete: Mapping[str, Any] | None = None,
    ) -> Self:
        """One region, some of its series, or a window of its dates.

        Args:
            region: One of `regions`. Without it, all are kept.
            series: Names, or a mapping from the fit's name to the name here. `active` follows from the three totals,
                and `new_*` and `total_*` follow from each other. By default a fit takes all that its model can use.
            covariates: The same, for covariates.
            start: Fit from this date. Earlier rows are not shown, but still feed preparation and a renewal model.
            end: Leave out the rows after this date, and from a triangle all that was reported after it.
            incomplete: What is known of late reports: `{"days": 3}` leaves the last days unscored, and
                `{"delay": {"mean": 4, "sd": 3}}` corrects them by the days from a row's date to its report.

        Example:
            >>> cases = epifit.read("outbreak.csv").select(series="new_cases", end="2025-03-31")
            >>> epifit.forecast(cases, horizon=7).dates[0]
            datetime.date(2025, 4, 1)
        """
        if region is None and len(self._tables) > 1:
            choices: Any = {
                "series": series,
                "covariates": covariates,
                "start": start,
                "end": end,
                "incomplete": incomplete,
            }
            each = [own.select(**choices) for own in self._by_region().values()]
            each[0]._tables = {name: table for own in each for name, table in own._tables.items()}
            return each[0]
        with refusals():
            region, table = self._region(region)
            chosen = copy.copy(self)
            if series is not None:
                table = _with_series(table, inline_data(table, _renaming(series), {}, None)["series"])
            if covariates is not None:
                with within("covariates"):
                    every = self._tables[region].series | table.covariates
                    columns = {name: column_named(every, own) for name, own in _renaming(covariates).items()}
                table = table.model_copy(update={"covariates": columns})
            with within("end"):
                table = table if end is None else _rows_between(table, None, _date(end))
            with within("start"):
                chosen._start = self._start if start is None else _date(start)
                _rows_between(table, chosen._start, None)
        chosen._tables, chosen._incomplete = {region: table}, self._incomplete if incomplete is None else incomplete
        chosen._chosen = self._chosen | {
            k for k, v in (("series", series), ("covariates", covariates)) if v is not None
        }
        return chosen

    def to_dict(self) -> dict[str, Any]:
        """The JSON form of a request's `data`.

        Example:
            >>> sorted(epifit.read("outbreak.csv").to_dict()["series"])
            ['new_cases', 'new_deaths']
        """
        with refusals():
            return copy.deepcopy(self._for_request(None, None)[0])

    def plot(self, path: FilePath | None = None, *, log: bool = False) -> "Picture":
        """A Matplotlib figure of each series.

        Args:
            path: A file to save it to, such as `data.png`, `.svg` or `.pdf`.
            log: Draw counts on a log scale.

        Example:
            >>> [panel.get_title("left") for panel in epifit.read("outbreak.csv").plot().axes]
            ['new_cases', 'new_deaths']
        """
        from epifit.service.plots import curves, sheet

        table = self._only().model_dump(mode="json")
        return saved(sheet.drawn(lambda: curves.as_read(table, self._source, log)), path)

    def _for_request(
        self, series: Collection[str] | None, covariates: Collection[str] | None
    ) -> tuple[dict[str, Any], float | None]:
        """A request's `data` with what its model can use, and the population."""
        table = self._region(None)[1]
        usable = usual_covariates(table, None if "covariates" in self._chosen else covariates)
        named = list(table.series) if "series" in self._chosen else None
        data = inline_data(table, named, {name: table.covariates[name] for name in usable}, series)
        _refuse_disagreement(table, data["series"])
        window = {"start": str(self._start)} if self._start else {}
        late = {} if self._incomplete is None else {"incomplete": self._incomplete}
        return data | {"source": self._source[:1000], **window, **late}, table.population

    def _by_region(self) -> dict[str, Self]:
        each = {name: copy.copy(self) for name in self._tables}
        for name, own in each.items():
            own._tables = {name: self._tables[name]}
        return each

    def _names(self) -> list[str]:
        return list(self._region(None)[1].series)

    @property
    def _source(self) -> str:
        return f"{self.regions[0]}, in {self._name}" if len(self.regions) == 1 else self._name

    def _region(self, region: str | None) -> tuple[str, Columns]:
        if region is None and len(self._tables) == 1:
            return next(iter(self._tables.items()))
        if region is None or (name := cell_text(region)) not in self._tables:
            cause = "There are several regions." if region is None else f"There is no region {quoted(name)}."
            advice = suggestion(cell_text(region), self.regions) if self.regions else "Read the data `by` a column."
            raise InputError(("region",), "unknown_region", f"{cause} Name one with .select(region). {advice}")
        return name, self._tables[name]

    def _only(self) -> Columns:
        with refusals():
            return _rows_between(self._region(None)[1], self._start, None)

    def _table(self) -> TidyTable:
        return wide_table({name: _rows_between(each, self._start, None) for name, each in self._tables.items()})

    def _blocks(self) -> Iterator[Block]:
        yield self._listing(self._source)
        if len(self._tables) > 1:
            yield f"Regions: {listed(self.regions)}."
        yield from self.notes


def read(
    source: Any,
    *,
    date: str | Sequence[str] | None = None,
    series: Pairs = (),
    covariate: Pairs = (),
    where: Pairs = (),
    by: str | None = None,
    combine: Literal["sum", "last"] | None = None,
    weeks: Literal["iso", "mmwr"] | None = None,
    sheet: str | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    decimal: Literal["point", "comma"] | None = None,
    separator: Literal["comma", "semicolon", "tab", "pipe", "space"] | None = None,
    encoding: str | None = None,
    header: int | str | None = None,
    missing: str | Sequence[object] | None = None,
    period: Period | None = None,
    dated_by: Literal["start", "end"] | None = None,
    time_unit: TimeUnit | None = None,
    report_date: str | None = None,
    reports: Literal["increments", "versions"] | None = None,
    **unknown: Never,
) -> Dataset:
    """Read reported series from a file or a table. Whatever you leave out is inferred where there is no doubt.

    Args:
        source: A path, the bytes of a file or an open file; a pandas or polars DataFrame, or a pandas Series; a dict
            of columns; or a list of records. A file may be CSV, JSON, Parquet, xlsx, xls or ods.
        date: The column of dates or times, or the columns of a year and a week.
        series: What to read, such as `{"new_cases": "Fallzahl"}`. Use `{"new_cases": "*"}` where each row is a case.
            By default it is the columns with well-known names.
        covariate: The same, for covariates.
        where: Which rows, such as `{"country": "Italy"}`. A list of values takes the rows with any of them.
        by: A column whose every value is a region, or `"*"` if each column is one.
        combine: What to do with rows that share a date.
        weeks: How the weeks are numbered.
        sheet: The sheet of a workbook.
        date_order: The order of a date's numbers.
        decimal: The decimal mark.
        separator: What stands between cells.
        encoding: The encoding of a text file, such as `"cp1251"`.
        header: The number of the row that names the columns, from 1, or 0 if none does.
        missing: Further marks that mean "not reported".
        period: What each row counts: `"day"`, `"week"`, `"month"` or a number of days. Cases are counted by it.
        dated_by: Whether a row's date is the first or the last day of its period.
        time_unit: The unit of times that are plain numbers.
        report_date: The column of dates of report or of delays, `"*"` if each column is one, or `"none"`.
        reports: Whether each report holds what was added, or the whole count as it then stood.

    Raises:
        RequestError: If the table leaves a doubt, with the choice that settles it.

    Example:
        >>> data = epifit.read("outbreak.csv", series={"new_cases": "new_cases"})
        >>> data.dates[0], data.series["new_cases"][:2]
        (datetime.date(2025, 1, 7), [98.0, 102.0])
    """
    query: dict[str, Any] = {name: value for name, value in locals().items() if name in FileQuery.model_fields}
    for name in unknown:
        raise refused(f"?{name}", "unknown_field", f"There is no such choice. {suggestion(name, query)}")
    for name, between in _AS_TEXT.items():
        if (given := query[name]) is not None:
            query[name] = between.join(map(cell_text, given)) if isinstance(given, list | tuple) else cell_text(given)
    checked = checked_query(FileQuery, query | {name: _pairs(query[name]) for name in _AS_PAIRS})
    with refusals():
        return dataset_of(source, Selection(**checked.model_dump()), Expected(unseen=True))


def dataset_of(source: Any, selection: Selection, expected: Expected) -> Dataset:
    settings = computing_settings()
    if _is_lone_series(source) and len(selection.series) == 1 and "=" not in selection.series[0]:
        source = source.rename(selection.series[0])
    try:
        if _is_lone_series(source) and source.name is None and not (selection.series or selection.covariate):
            raise InputError(("?series",), "no_series", _NAMING_A_SERIES)
        if isinstance(source, str | os.PathLike | bytes) or hasattr(type(source), "read"):
            content, name = _content(source, settings.max_file_bytes)
            reading = read_file(content, selection, settings.max_file_bytes, settings.max_rows, expected)
        else:
            reading, name = read_frame(source, selection, settings.max_rows, expected), "a table"
    except InputError as error:
        if (choice := str(next(iter(error.location), ""))[1:]) in FileQuery.model_fields:
            example = f"epifit.read(data, {choice}={_AS_PAIRS.get(choice, '...')})"
            error.detail += f" In Python, give such choices to `read`, as in {example}, and use what that returns."
            if choice == "series" and _is_lone_series(source):
                doubt = error.detail.partition(" Add ")[0] if error.code == "ambiguous_series" else ""
                error.detail = f"{doubt} {_NAMING_A_SERIES}".strip()
        raise
    tables = {region: Columns(**vars(table)) for region, table in reading.tables.items()}
    return Dataset(tables, reading.notes, {k: v for k, v in asdict(reading.selection).items() if v}, name)


def _is_lone_series(source: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return bool(pandas and isinstance(source, pandas.Series))


def _content(source: Any, most_bytes: int) -> tuple[bytes, str]:
    """A byte more than the limit is enough to be refused."""
    if isinstance(source, bytes):
        return source, "a file"
    if hasattr(source, "read"):
        content = source.read(most_bytes + 1)
        return content.encode() if isinstance(content, str) else content, "a file"
    try:
        with (path := Path(source).expanduser()).open("rb") as file:
            return file.read(most_bytes + 1), cell_text(path.name)
    except (OSError, ValueError) as error:
        is_url = str(source).startswith(("http://", "https://"))
        remedy = "epifit fetches nothing, so download it first." if is_url else "Check the path."
        cause = getattr(error, "strerror", None) or error
        raise InputError((), "unreadable_file", f"Cannot read {quoted(str(source))}: {cause}. {remedy}") from None


def _pairs(given: Any) -> Any:
    if isinstance(given, Mapping):
        listed_values = {k: v if isinstance(v, list | tuple | set) else [v] for k, v in given.items()}
        return [f"{cell_text(name)}={cell_text(value)}" for name, values in listed_values.items() for value in values]
    return [given] if isinstance(given, str) else given


def _date(given: Any) -> dt.date:
    return TypeAdapter[dt.date](Date).validate_python(cell_text(given))


def _rows_between(table: Columns, start: dt.date | None, end: dt.date | None) -> Columns:
    if start is None and end is None:
        return table
    if not table.dates:
        raise InputError((), "window_needs_dates", "These rows have no dates. Cut the table before you read it.")
    rows = slice(bisect_left(table.dates, start or dt.date.min), bisect_right(table.dates, end or dt.date.max))
    if not table.dates[rows]:
        detail = f"That leaves no rows. Choose a date from {table.dates[0]} to {table.dates[-1]}."
        raise InputError((), "too_few_rows", detail)
    series, covariates = ({name: v[rows] for name, v in group.items()} for group in (table.series, table.covariates))
    triangle = table.triangle and table.triangle[rows]
    if triangle and end is not None and end <= table.dates[-1]:
        triangle = [_until(row, len(triangle) - index) for index, row in enumerate(triangle)]
        name, values = next(iter(series.items()))
        sums = (round(sum(filter(None, row)), 9) for row in triangle)
        series[name] = [None if value is None else float(so_far) for value, so_far in zip(values, sums, strict=True)]
    cut = {"dates": table.dates[rows], "series": series, "covariates": covariates, "triangle": triangle}
    return table.model_copy(update=cut)


def _until(row: list[float | None], delays: int) -> list[float | None]:
    return row[:delays] + [None] * (len(row) - delays)


def _with_series(table: Columns, series: dict[str, list[float | None]]) -> Columns:
    """A triangle stays only with the incidence that it adds up to."""
    name, values = next(iter(series.items()), ("", None))
    is_same = len(series) == 1 and series_named(name).is_incidence and values == next(iter(table.series.values()), None)
    # The rises of a total run from the row before, whatever the period.
    is_derived = any(
        series_named(name).is_incidence and own not in table.series.values() for name, own in series.items()
    )
    kept = {"triangle": table.triangle if is_same else None, "period": None if is_derived else table.period}
    return table.model_copy(update={"series": series, **kept})


def _refuse_disagreement(table: Columns, taken: Collection[str]) -> None:
    """Of incidence and its running total only the total is taken, which would undo a correction to the incidence."""
    for name in table.series.keys() - taken:
        total = series_named(name).cumulative.name
        if series_named(name).is_incidence and total in taken and total in table.series:
            given = np.array(table.series[name][1:], dtype=float)
            errors = given - np.diff(np.array(table.series[total], dtype=float))
            if abs(np.nansum(errors)) > _MOST_DISAGREEMENT * np.abs(given[~np.isnan(errors)]).sum():
                detail = f"{name} does not add up to {total}. Keep the one that you trust, and drop the other."
                raise InputError(("series",), "ambiguous_series", detail)


def _renaming(given: str | Sequence[str] | Mapping[str, str]) -> dict[str, str]:
    return dict(given) if isinstance(given, Mapping) else {n: n for n in ([given] if isinstance(given, str) else given)}
