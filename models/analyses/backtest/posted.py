"""Other forecasters' quantiles, posted as a hub's model output, to be scored on the same targets."""

import csv
import datetime as dt
import io
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from epifit.models.errors import InputError, listed, quoted, suggestion
from epifit.models.forecasting.scores import HUB_LEVELS
from epifit.models.schema import LARGEST_NUMBER, Input, Whole, chosen_by, tag

_LEVELS = ("output_type_id", "quantile")
_OUTPUT_TYPES = ("quantile", "mean", "median", "cdf", "pmf", "sample")
_ONE_PLACE = ""


class PostedForecasts(Input):
    """A table with a row for each quantile. Only forecasts with all the hubs' 23 levels are scored."""

    table: Annotated[
        Annotated[str, tag("text")] | Annotated[list[dict[str, str | float | None]], tag("list")],
        chosen_by(lambda given: "text" if isinstance(given, str) else "list"),
    ] = Field(
        description="CSV text, or a list of rows. The columns are `target_end_date`, `horizon`, `output_type_id` and "
        "`value`, with `location` for regions."
    )
    target: str | None = Field(None, description="Which `target`, if the table has several.")
    series: str | None = Field(None, description="The series that it forecasts; by default the first that is scored.")
    first_horizon: Whole | None = Field(
        None,
        description="The `horizon` of the first period after the data: by default 0 in a table with a "
        "`reference_date`, as at FluSight, and else 1.",
    )


class Key(NamedTuple):
    place: str
    end: dt.date
    periods_ahead: int


def place_of(location: str | None) -> str:
    """A spreadsheet drops the zero of a code such as 06."""
    text = (location or _ONE_PLACE).strip()
    return text.lstrip("0") if text.isdigit() else text


def quantiles_of(posted: PostedForecasts, has_regions: bool) -> dict[Key, list[float]]:
    found: defaultdict[Key, dict[float, float]] = defaultdict(dict)
    targets, places = dict[str, None](), set[str]()
    for index, row in enumerate(_rows(posted.table), 1):
        # A target that is no step ahead, such as the peak, has no horizon.
        if _output_type(row, index) != "quantile" or row.get("horizon") in ("", "NA"):
            continue
        targets[target := row.get("target", "")] = None
        if target != (posted.target or target):
            continue
        places.add(place := place_of(_cell(row, index, "location") if has_regions else row.get("location")))
        first = int("reference_date" not in row) if posted.first_horizon is None else posted.first_horizon
        ahead = round(_number(row, index, "horizon")) - first + 1
        own = found[Key(place if has_regions else _ONE_PLACE, _date(row, index), ahead)]
        level, value = round(_number(row, index, *_LEVELS), 6), _number(row, index, "value")
        if own.setdefault(level, value) != value and len(targets) == 1 and (has_regions or len(places) == 1):
            detail = f"Row {index} gives a quantile a second value. Post each forecaster's table under its own name."
            raise InputError(("table",), "duplicate_name", detail)
    if posted.target not in targets and (posted.target or len(targets) > 1):
        raise InputError(
            ("target",), "unknown_choice", f"Say which target to score. {suggestion(posted.target or '', targets)}"
        )
    if len(places) > 1 and not has_regions:
        raise InputError(("table",), "unknown_region", "It has several locations. Keep one, or backtest `regions`.")
    whole = {
        key: sorted(own[level] for level in HUB_LEVELS) for key, own in found.items() if own.keys() >= set(HUB_LEVELS)
    }
    if not whole:
        detail = "No forecast in it has all 23 quantiles: 0.01, 0.025, 0.05 to 0.95 by 0.05, 0.975 and 0.99. Add them."
        raise InputError(("table",), "nothing_to_score", detail)
    return whole


def _output_type(row: dict[str, str], index: int) -> str:
    if (kind := (row.get("output_type") or "quantile").lower()) not in _OUTPUT_TYPES:
        detail = f"In row {index}, `output_type` is {quoted(kind)}. {suggestion(kind, _OUTPUT_TYPES)}"
        raise InputError(("table",), "unknown_choice", detail)
    return kind


def _rows(table: str | list[dict[str, Any]]) -> Iterator[dict[str, str]]:
    try:
        rows = _records(table.lstrip("\ufeff\r\n")) if isinstance(table, str) else table
        for row in rows:
            yield {name.strip().lower(): _text(value) for name, value in row.items() if name is not None}
    except csv.Error as error:
        raise InputError(("table",), "invalid_value", f"This is not CSV: {error}. Send the file's text.") from None


def _records(text: str) -> "csv.DictReader[str]":
    header = text.partition("\n")[0]
    return csv.DictReader(io.StringIO(text, newline=""), delimiter=max(",;\t", key=header.count))


def _text(value: object) -> str:
    return "" if value is None else f"{value:.15g}" if isinstance(value, float) else str(value).strip()


def _cell(row: dict[str, str], index: int, *names: str) -> str:
    if not (text := next((row[name] for name in names if name in row), "")):
        detail = f"Row {index} has no `{names[0]}`. Its columns are {listed(map(quoted, row))}. Add it."
        raise InputError(("table",), "missing", detail)
    return text


def _number(row: dict[str, str], index: int, *names: str) -> float:
    text = _cell(row, index, *names)
    with suppress(ValueError):
        if (0 if names[0] == "value" else -LARGEST_NUMBER) <= (number := float(text)) <= LARGEST_NUMBER:
            return number
    detail = f"In row {index}, `{names[0]}` is {quoted(text)}. Give a number{', 0 or more' * (names[0] == 'value')}."
    raise InputError(("table",), "invalid_value", detail)


def _date(row: dict[str, str], index: int) -> dt.date:
    text = _cell(row, index, "target_end_date")
    try:
        return dt.date.fromisoformat(text[:10])
    except ValueError:
        detail = f"In row {index}, `target_end_date` is {quoted(text)}. Write it as YYYY-MM-DD."
        raise InputError(("table",), "invalid_date", detail) from None
