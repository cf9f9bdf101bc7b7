"""Reported data in a request."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from epifit.models.arrays import Flags, Floats, Ints
from epifit.models.data.late.correcting import Incomplete, with_incomplete, with_triangle
from epifit.models.data.late.revisions import Revisions, Usual, revisions_of, with_revisions
from epifit.models.data.late.triangle import Triangle
from epifit.models.data.periods import DAYS_IN, GivenPeriod, TimeUnit, step_of
from epifit.models.data.repeats import with_sizes, without_repeats
from epifit.models.data.series import series_named
from epifit.models.data.spans import with_spans
from epifit.models.data.table import ADDED, Clock, Data
from epifit.models.errors import InputError, quoted, suggestion
from epifit.models.limits import LIMITS, length_within, value_within
from epifit.models.schema import Date, Flag, Input, Number, Prose, Whole, refusal

Horizon = Annotated[Whole, Field(ge=1), value_within("horizon")]
Column = Annotated[list[Number | None], length_within("rows")]

_TOO_FEW = "A fit needs at least two rows, and this leaves {}. Give it more."


class Spans(Input):
    """What the rows count, and what is still to be reported of them."""

    period: GivenPeriod | None = Field(
        None,
        description="Each `new_*` value counts this period, ending on its row: a word, or a number of days or of units "
        "of `times`. The first row is then scored, and an absent period is not reported.",
    )
    time_zero: Literal["first_period", "first_row"] | None = Field(
        None,
        description="With a `period`: by default t = 0 is where the first period begins. With `first_row` it is on the "
        "first row, which is then not scored.",
    )
    time_unit: TimeUnit | None = Field(None, description="The unit of plain `times`.")
    incomplete: Incomplete | None = Field(None, description="Where the last rows' reports are not all in yet.")


class ReportedData(Spans):
    """A table with one row for each date or time. Rows may come in any order and at any spacing."""

    dates: Annotated[list[Date], length_within("rows")] | None = Field(
        None, description="ISO dates; rates are then per day. The earliest is t = 0."
    )
    times: Annotated[list[Number], length_within("rows")] | None = Field(
        None, description="In place of `dates`: numbers, in the unit of the rates."
    )
    series: dict[str, Column] = Field(
        {},
        min_length=1,
        description="Name to values, with `null` for not reported. `new_x` is the count of a `period`, or else since "
        "the row before, `total_x` a running total, `active` the people ill now, and a compartment's name its size. "
        "Only a `triangle` can stand in for it.",
        json_schema_extra={"x-filled-in": True},
    )
    covariates: dict[str, Column] = Field(
        {}, description="Name to values. Each holds from its row until the next; `null` keeps the last."
    )
    start: Date | None = Field(
        None, description="Fit from this date. Earlier rows still feed preparation, and a day-stepping model's history."
    )
    end: Date | None = Field(None, description="Leave out the rows after this date.")
    triangle: Triangle | None = Field(
        None, description="One series by its dates of report too. Its last rows are then nowcast."
    )
    first_reported: dict[str, Column] | None = Field(
        None,
        description="A series' name to each row's value as first published, or `null`. The last rows are then "
        "corrected by how earlier ones were revised.",
    )
    repeats: Flag | None = Field(
        None,
        description="Whether rows may share a time, as repeated measurements of a level. By default they may where a "
        "named model has observables, or `normal`, `lognormal` or `binomial` reports.",
    )
    standard_errors: dict[str, Column] | None = Field(
        None, description="A series' name to each value's own sigma, for `normal` or `lognormal` reports."
    )
    trials: dict[str, Column] | None = Field(
        None, description="A series' name to the number tested on each row. Its values are the number positive."
    )
    source: Prose | None = Field(None, description="Where these come from. Filled in for stored data.")

    @model_validator(mode="after")
    def _take_in_the_triangle(self) -> Self:
        if (triangle := self.triangle) is None:
            if not self.series:
                raise refusal("missing", "This is required. Add the reported series, or a `triangle`.", "series")
            return self
        dates, totals = self.dates or triangle.dates, dict(zip(triangle.dates, triangle.totals(), strict=True))
        if self.times is not None or totals.keys() - set(dates):
            detail = "Each of the triangle's dates must be among `dates`. Add them, or leave out `dates` and `series`."
            raise refusal("dates_or_times", detail, "triangle", "dates")
        if (total := series_named(triangle.series).cumulative.name) in self.series:
            detail = "This counts the same people as the triangle, but without its late reports. Remove one of them."
            raise refusal("duplicate_name", detail, "series", total)
        given = self.series.get(triangle.series, [None] * len(dates))
        if len(given) == len(dates):
            given = [totals.get(date, value) for date, value in zip(dates, given, strict=True)]
        # A frozen model can be completed no other way.
        vars(self).update(dates=dates, series=self.series | {triangle.series: given})
        return self

    def table(self, shared: Mapping[str, Usual] | None = None) -> Data:
        """The one way from a request to rows: sorted, with late reports allowed for, and each count with its span.

        `shared` is how other regions' first reports were revised.
        """
        data, period = self._as_given(), self.period
        if self.triangle:
            data = with_triangle(data, self.triangle)
        if self.first_reported and not self.incomplete:
            data = with_revisions(data, self.revisions(), shared or {})
        if self.incomplete:
            data = with_incomplete(data, self.incomplete)
        first, last = (self._time_of(date, data, edge) for date, edge in ((self.start, -np.inf), (self.end, np.inf)))
        self._check_window(data, (data.times >= first) & (data.times <= last))
        data = data.rows(data.times <= last)
        step = None if period is None else step_of(period, data.clock.start, data.clock.unit_days)
        data = with_spans(data, step, leads := self.time_zero != "first_row")
        inside = int(np.argmax((data.times >= first) & (data.given_rows != ADDED)))
        counted = [data.reported_rows(name) for name in data.series if series_named(name).is_incidence]
        scored = min((rows[rows >= inside][0] for rows in counted if (rows >= inside).any()), default=None)
        zero = inside
        if data.period and leads and scored is not None:
            begin = data.period.before(data.times[scored])
            zero = min(int(np.abs(data.times - begin).argmin()), inside)
        covariates = {name: held(name, v, data.given_rows, inside, zero) for name, v in data.covariates.items()}
        data = replace(data, covariates=covariates, has_lead=zero < inside).from_time(data.times[zero])
        self._check_window(data, data.times >= 0)
        return data.windowed() if self.start else data.rows(data.times >= 0)

    def revisions(self) -> dict[str, Revisions]:
        """Of each series that has first reports, and no triangle."""
        data, found = self._as_given(), {}
        for name, first in columns("first_reported", self.first_reported or {}, len(self._axis()[1])).items():
            if name not in data.series:
                detail = f"There is no series {quoted(name)}. {suggestion(name, data.series)}"
                raise InputError(("first_reported", name), "unknown_series", detail)
            if not (self.triangle and self.triangle.series == name):
                found[name] = revisions_of(data, name, first[data.given_rows])
        return {name: own for name, own in found.items() if own}

    def first_rows(self, count: int) -> Self:
        """The same data as they were known after the first `count` rows of the window."""
        data = self.table()
        return self.until(data.clock.moments(data.times)[count - 1])

    def until(self, end: dt.date | float) -> Self:
        """The same data as they were known at that date or time. Its row is then as it was first reported."""
        # What was said of the last rows is not true of earlier ones.
        if isinstance(end, dt.date) and not self.first_reported:
            if not self.triangle or sum(date <= end for date in self.triangle.dates) < 2:
                return self.model_copy(update={"end": end, "incomplete": None, "triangle": None})
            earlier = dict(self) | {"end": end, "incomplete": None, "triangle": self.triangle.until(end)}
            return self.model_validate(earlier)
        axis, positions = self._axis()
        last = end.toordinal() if isinstance(end, dt.date) else end + 1e-9 * max(abs(end), 1)
        rows = [row for row in np.argsort(positions, kind="stable").tolist() if positions[row] <= last]
        optional = ("first_reported", "standard_errors", "trials")
        groups = {group: getattr(self, group) or {} for group in ("series", "covariates", *optional)}
        cut = {group: {name: [v[row] for row in rows] for name, v in table.items()} for group, table in groups.items()}
        for name, first in cut["first_reported"].items():
            if first and first[-1] is not None:
                cut["series"][name][-1] = first[-1]
        kept = {axis: [getattr(self, axis)[row] for row in rows], **{group: cut[group] or None for group in optional}}
        return self.model_copy(update={"incomplete": None, "triangle": None, **cut, **kept})

    def _as_given(self) -> Data:
        axis, positions = self._axis()
        order = np.argsort(positions, kind="stable")
        series = columns("series", self.series, len(positions))
        covariates = columns("covariates", self.covariates, len(positions))
        if len(order) < 2:
            raise InputError((axis,), "too_few_rows", _TOO_FEW.format(len(order)))
        if self.dates:
            clock = Clock(self.dates[order[0]], 1.0)
        else:
            clock = Clock(float(positions[order[0]]), DAYS_IN[self.time_unit] if self.time_unit else None)
        data = Data(clock, positions - positions[order[0]], series, covariates, np.arange(len(order))).rows(order)
        sizes = (columns(group, getattr(self, group) or {}, len(order)) for group in ("standard_errors", "trials"))
        data = without_repeats(with_sizes(data, *sizes), axis, bool(self.repeats))
        if len(data.times) < 2:
            raise InputError((axis,), "too_few_rows", _TOO_FEW.format(1))
        return data

    def _time_of(self, date: dt.date | None, data: Data, otherwise: float) -> float:
        return (date - data.clock.start).days if date and isinstance(data.clock.start, dt.date) else otherwise

    def _check_window(self, data: Data, inside: Flags) -> None:
        if inside.sum() < 2:
            raise InputError(
                ("start" if self.start else "end" if self.end else "period",),
                "too_few_rows",
                _TOO_FEW.format(inside.sum()),
            )
        if (span := np.ptp(data.times[inside])) > LIMITS.span:
            detail = (
                f"The rows span {span:,.0f} units of time, and the limit is {LIMITS.named('span')}. "
                "Look for a mistyped value, or count in a longer unit."
            )
            raise InputError((self._axis()[0], int(data.given_rows[inside][-1])), "span_too_long", detail)

    def _axis(self) -> tuple[str, Floats]:
        if self.dates is not None and self.times is None:
            if self.time_unit not in (None, "day"):
                detail = "This is for plain `times`. With `dates`, say what each row counts by `period`."
                raise InputError(("time_unit",), "not_applicable", detail)
            return "dates", np.array([date.toordinal() for date in self.dates], dtype=np.float64)
        if self.times is not None and self.dates is None:
            if self.start or self.end:
                detail = "A window needs `dates`. With `times`, send only the rows to fit."
                raise InputError(("start" if self.start else "end",), "window_needs_dates", detail)
            return "times", np.array(self.times, dtype=np.float64)
        raise InputError(("dates",), "dates_or_times", "Give either `dates` or `times`, and not both.")


def columns(group: str, given: Mapping[str, Sequence[float | None]], rows: int) -> dict[str, Floats]:
    for name, values in given.items():
        if len(values) != rows:
            detail = f"There are {len(values)} values for {rows} rows. Give one a row, with null for a gap."
            raise InputError((group, name), "unequal_lengths", detail)
    return {name: np.array(values, dtype=np.float64) for name, values in given.items()}


def held(name: str, values: Floats, given_rows: Ints, first: int, zero: int = 0) -> Floats:
    """A covariate with each gap filled by the last value before it. It must have one by the row `first`, which
    also holds from the row `zero`."""
    filled: Floats = values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))]
    if np.isnan(filled[first]):
        detail = "A null keeps the last value, and there is none yet. Give the covariate's first value."
        raise InputError(("covariates", name, int(given_rows[first])), "covariate_starts_null", detail)
    filled[zero:first] = np.where(np.isnan(filled[zero:first]), filled[first], filled[zero:first])
    return filled
