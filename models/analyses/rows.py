"""Parts that several kinds of result share."""

import datetime as dt
from typing import Self

from pydantic import Field

from epifit.models.arrays import Floats
from epifit.models.schema import Output


class Interval(Output):
    """A value with its 95% interval."""

    value: float = Field(description="The best estimate.")
    low: float = Field(description="The interval's lower end.")
    high: float = Field(description="The interval's upper end.")

    @staticmethod
    def of(ends: Floats) -> "Interval":
        return Interval(value=ends[0], low=ends[1], high=ends[2])


class Rows(Output):
    """A result's time axis."""

    dates: list[dt.date] | None = Field(description="Each row's date, if the request has dates.")
    times: list[float] = Field(description="Each row's time: on the axis of `data.times`, or else days since t = 0.")


class Band(Output):
    """A value on each row, with its 95% interval."""

    value: list[float] = Field(description="The best estimate.")
    low: list[float] = Field(description="The interval's lower end.")
    high: list[float] = Field(description="The interval's upper end.")

    @staticmethod
    def of(table: Floats) -> "Band":
        value, low, high = table.tolist()
        return Band(value=value, low=low, high=high)


class Days(Output):
    """A distribution of days, as it was used."""

    mean: float = Field(description="Its mean.")
    sd: float = Field(description="Its standard deviation.")

    @classmethod
    def of(cls, moments: tuple[float, float]) -> Self:
        return cls(mean=moments[0], sd=moments[1])
