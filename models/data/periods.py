"""Periods: the span that a row counts, and steps by it."""

import calendar
import datetime as dt
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from epifit.models.arrays import Floats, Ints
from epifit.models.schema import LARGEST_NUMBER, Finite, chosen_by, tag

TimeUnit = Literal["day", "week", "month", "year"]
# A number is in days where rows have dates, and else in the unit of their times.
Period = Literal["day", "week", "month"] | float
GivenPeriod = Annotated[
    Annotated[Literal["day", "week", "month"], tag("word")]
    | Annotated[Finite, Field(gt=0, le=LARGEST_NUMBER), tag("number")],
    chosen_by(lambda given: "word" if isinstance(given, str) else "number"),
]

WEEK = 7
DAYS_IN: dict[TimeUnit, float] = {"day": 1, "week": WEEK, "month": 365.25 / 12, "year": 365.25}


@dataclass(frozen=True)
class Step:
    """A period on a table's clock. Calendar months differ in length, so they need the date of t = 0."""

    length: float
    months_from: dt.date | None = None

    def after(self, time: float, counts: Floats | Ints) -> Floats:
        """The times so many periods later, or earlier. A month's last day leads to other months' last days."""
        if self.months_from is None:
            return time + self.length * counts.astype(np.float64)
        date = self.months_from + dt.timedelta(round(time))
        day = 31 if date.day == calendar.monthrange(date.year, date.month)[1] else date.day
        months = np.datetime64(date, "M") + counts.astype(np.int64)
        days = np.minimum(months.astype("datetime64[D]") + (day - 1), (months + 1).astype("datetime64[D]") - 1)
        times: Floats = (days - np.datetime64(self.months_from)).astype(np.float64)
        return times

    def before(self, time: float) -> float:
        return float(self.after(time, -np.ones(1))[0])


def step_of(period: Period, start: dt.date | float, unit_days: float | None) -> Step:
    if not isinstance(period, str):
        return Step(period)
    return Step(DAYS_IN[period] / (unit_days or 1), start if period == "month" and isinstance(start, dt.date) else None)


def regular_step(times: Floats, start: dt.date | float) -> Step | None:
    """That of most of these rows, if they have one."""
    gaps = np.diff(times)
    if not len(gaps):
        return None
    usual = float(np.sort(gaps)[(len(gaps) - 1) // 2])
    if np.mean(np.abs(gaps / usual - 1) < 0.15) <= 0.5:
        return None
    months = step_of("month", start, None)
    return months if months.months_from and 28 <= usual <= 31 and months.before(times[-1]) in times else Step(usual)
