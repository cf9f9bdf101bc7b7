"""The few numbers of a result that its sentences and its tables both give."""

import datetime as dt
import math
from typing import Any, NamedTuple

from epifit.models.data.periods import WEEK
from epifit.models.data.series import series_named
from epifit.service.briefing.ended import Ended
from epifit.service.briefing.words import day_words, moments_of, people
from epifit.service.summaries import fan_ends

_Z95 = 1.96
TRENDS = (
    "very likely falling",
    "probably falling",
    "not clearly rising or falling",
    "probably rising",
    "very likely rising",
)


class Period(NamedTuple):
    """One row of a forecast."""

    unit: str  # week or period; or empty, for a single day or time
    end: str | float
    median: float
    low: float
    high: float
    level: float  # of the interval
    days_in: int  # those of its days that are reported already

    @property
    def when(self) -> str:
        return (
            f"in the {self.unit} ending {day_words(self.end)}"
            if self.unit
            else f"{'on' if isinstance(self.end, str) else 'at'} {day_words(self.end)}"
        )

    @property
    def span(self) -> str:
        return f"{people(self.low)} to {people(self.high)}"


def periods_ahead(result: Any, name: str, outcome: Any = None) -> list[Period]:
    """By the data's own long periods, or by week where there are two or more, and otherwise by row.

    `outcome` is a scenario of the forecast, in place of its baseline."""
    own, last = outcome or result, _last_report(result)
    unit, rows, fan = "", result, own["series"].get(name)
    if (table := own["weekly"]) and name in table["series"] and len(table["dates"]) > 1:
        unit, rows, fan = "week", table, table["series"][name]
    if (table := own.get("periods")) and table["times"] and name in table["series"]:
        unit, rows, fan = "period", table, table["series"][name]
    if not fan:
        return []
    low, high = fan_ends(fan)
    is_summed = unit == "week" and series_named(name).is_incidence
    columns = zip(moments_of(rows), fan["median"], fan["quantiles"][low], fan["quantiles"][high], strict=True)
    return [
        Period(
            unit, end, median, a, b, float(high) - float(low), max(WEEK - days_from(last, end), 0) if is_summed else 0
        )
        for end, median, a, b in columns
    ]


def _last_report(result: Any) -> Any:
    """A joint fit has no rows of its own, and the regions in its sum end together."""
    own = result if result["fit"]["fitted"]["times"] else result["regions"][result["summed"][0]]
    return moments_of(own["fit"]["fitted"])[-1]


def days_from(first: str, last: str) -> int:
    return (dt.date.fromisoformat(last) - dt.date.fromisoformat(first)).days


def rt_now(result: Any) -> Any:
    """Of a fit, an ensemble or an estimate of Rt; None if it has none."""
    if found := result.get("derived", {}).get("rt_now"):
        return found
    rt = result.get("rt")
    return {end: own[-1] for end, own in rt.items()} if rt and isinstance(rt["value"], list) else rt


def chance_above_one(rt: Any) -> float:
    """As if its logarithm were normal, with the width that its interval has on the side of 1."""
    value = max(rt["value"], 1e-9)
    reach = abs(math.log(max(rt["low" if value > 1 else "high"], 1e-12) / value))
    return (1 + math.erf(_Z95 * math.log(value) / max(reach, 1e-9) / math.sqrt(2))) / 2


def trend_words(rising: float) -> str:
    """From the chance of a rise, as it is printed."""
    rising = round(rising, 2)
    return TRENDS[2 + (rising >= 0.7) + (rising >= 0.9) - (rising <= 0.3) - (rising <= 0.1)]


class Trend(NamedTuple):
    """The chances of a rise and of a fall. A small count can also stay the same."""

    rise: float
    fall: float

    @property
    def lean(self) -> float:
        """The chance of a rise, with any ties given to the less likely side."""
        return min(max(self.rise, 0.5), 1 - self.fall)

    @property
    def words(self) -> str:
        return trend_words(self.lean)


def trend_of(ended: Ended, name: str) -> Trend | None:
    """Of a fit's infections, or of a forecast's series in its next period."""
    if ended.kind == "fit":
        return Trend(rise := chance_above_one(rt), 1 - rise) if (rt := rt_now(ended.fit)) else None
    if not (own := ended.result["summary"].get("rises", {}).get(name)):
        return None
    return Trend(own["chances"][0], own["falls"][0] if own.get("falls") else 1 - own["chances"][0])
