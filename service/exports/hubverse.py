"""A forecast as the forecast hubs' model output."""

import datetime as dt
import math
import re
from collections.abc import Iterator
from typing import Any, Literal, get_args

from pydantic import BaseModel, ConfigDict, Field

from epifit.models.analyses.backtest.posted import place_of
from epifit.models.analyses.tables import TidyTable
from epifit.models.data.periods import WEEK
from epifit.models.data.series import series_named
from epifit.models.errors import InputError, listed, quoted, suggestion
from epifit.models.forecasting.scores import HUB_LEVELS
from epifit.models.forecasting.sums import Weekday
from epifit.models.schema import Date
from epifit.service.exports.hubs import HUBS, Hub, HubName

Step = Literal["week", "day", "period"]

_WEEKDAYS: tuple[str, ...] = get_args(Weekday)
_TARGETS = {"new_cases": "inc case", "new_deaths": "inc death"}


class HubverseQuery(BaseModel):
    model_config = ConfigDict(frozen=True)

    location: str = Field(
        "",
        max_length=100,
        description="The hub's code for the place; by default the stored data's region. With `regions`, one of them, "
        "or else the code under which their sum is added.",
    )
    step: Step | None = Field(None, description="What a horizon counts: by default the data's own period, or weeks.")
    hub: HubName | None = Field(None, description="Follow this hub's conventions, and refuse what it would.")
    target: str | None = Field(None, min_length=1, max_length=100, description="The target's name, for one series.")
    series: str | None = Field(
        None, max_length=1000, description="Only this series. With a target, by default the first."
    )
    reference_date: Date | None = Field(
        None, description="The round's date. By default it is the data's last row, or the hub's next round after that."
    )
    date_column: str | None = Field(
        None,
        pattern=r"^[a-z][a-z_]{0,39}$",
        description="The name of its column; by default `origin_date`, or the hub's.",
    )
    first_horizon: int | None = Field(
        None, ge=-100, le=100, description="The horizon of the first step after the data; by default 1, or the hub's."
    )


def hubverse_rows(result: Any, query: HubverseQuery, source: str = "unspecified") -> TidyTable:
    """`source` is the location of a forecast without regions, where the query has none."""
    hub = HUBS[query.hub] if query.hub else None
    columns = ("target", "horizon", "location", "target_end_date", "output_type", "output_type_id", "value")
    if query.date_column in columns:
        raise InputError(("?date_column",), "duplicate_name", "Another column has that name. Choose another.")
    if hub and query.step not in (None, "week"):
        raise InputError(("?step",), "not_applicable", "A hub takes weeks. Leave this out.")
    if hub and query.first_horizon not in (None, hub.first_horizon):
        detail = "A hub's horizons follow from its round. Leave this out, or give `reference_date`."
        raise InputError(("?first_horizon",), "not_applicable", detail)
    last = dt.date.fromisoformat(result["dates"][0]) - dt.timedelta(days=1)
    round_, places = _round(last, query, hub), list(_places(result, query, hub, source))
    # All is checked before the first row, so that a refusal is not half a file.
    parts = [(place, *part) for place, own in places for part in _parts(own, query, hub, round_)]
    if not parts and (hub or query.series or query.target):
        detail = "The forecast has no such rows. Check the series, and that its `horizon` reaches the round's weeks."
        raise InputError(("?series" if query.series else "?reference_date",), "not_applicable", detail)
    yield query.date_column or (hub.date_column if hub else "origin_date"), *columns
    for place, target, horizon, date, quantiles in parts:
        yield from ((round_, target, horizon, place, date, "quantile", *pair) for pair in quantiles)


def _round(last: dt.date, query: HubverseQuery, hub: Hub | None) -> dt.date:
    if not hub:
        return query.reference_date or last
    usual = last + dt.timedelta((_WEEKDAYS.index(hub.week_ends) - last.weekday() - 1) % WEEK + 1 + hub.days_to_round)
    if query.reference_date and query.reference_date.weekday() != usual.weekday():
        detail = (
            f"This hub's rounds are on a {_WEEKDAYS[usual.weekday()].title()}. The next after these data is {usual}."
        )
        raise InputError(("?reference_date",), "out_of_range", detail)
    if query.reference_date and query.reference_date < usual:
        detail = f"The data go on past what that round knew. Choose {usual} or later, or end the data sooner."
        raise InputError(("?reference_date",), "out_of_range", detail)
    return query.reference_date or usual


def _places(result: Any, query: HubverseQuery, hub: Hub | None, source: str) -> Iterator[tuple[str, Any]]:
    regions, location = result.get("regions") or {}, query.location
    if hub and location not in regions:
        location = next((name for name in regions if place_of(name) == place_of(location)), location)
    if "error" in regions.get(location, ()):
        raise InputError(
            ("?location",), "not_applicable", f"It has no forecast. {regions[location]['error']['detail']}"
        )
    if location in regions:
        places = {location: regions[location]}
    else:
        places = {name: own for name, own in regions.items() if "error" not in own}
        places |= {location or source: result} if location or not regions else {}
    for name, own in places.items():
        # A spreadsheet drops the zero of a code such as 06.
        code = name.zfill(2) if hub and name.isdigit() else name
        if hub and not re.fullmatch(hub.locations, code):
            remedy = "Read the data `by` the column of codes." if name in regions else "Give the code as `location`."
            detail = f"This hub names places by codes such as {hub.example}, and not as {quoted(name)}. {remedy}"
            raise InputError(("?location",), "unknown_region", detail)
        yield code, own


def _parts(
    result: Any, query: HubverseQuery, hub: Hub | None, round_: dt.date
) -> Iterator[tuple[str, int, str, list[tuple[str, float]]]]:
    """A target, a horizon, its last day, and each level with its value."""
    last = dt.date.fromisoformat(result["dates"][0]) - dt.timedelta(days=1)
    own = result.get("periods") if query.step in (None, "period") and not hub else None
    table, days = (result, 1) if query.step == "day" else (own or result["weekly"], WEEK)
    first = next(each for each in (query.first_horizon, hub and hub.first_horizon, 1) if each is not None)
    if hub:
        last = round_ - dt.timedelta(hub.days_to_round + WEEK)
    for name in _series(result, table, query, hub):
        quantiles = _levels(table["series"][name]["quantiles"], hub)
        target = _target(name, query, hub)
        most = _most(name, target, hub, table["series"][name]["median"]) if hub else math.inf
        for row, date in enumerate(table["dates"]):
            end = dt.date.fromisoformat(date)
            if hub and _WEEKDAYS[end.weekday()] != hub.week_ends:
                detail = f"This hub's weeks end on a {hub.week_ends.title()}. Post such weeks, or set `week_ends`."
                raise InputError(("?hub",), "not_applicable", detail)
            horizon = first - 1 + (row + 1 if own else -((last - end).days // days))
            if not hub or horizon in hub.horizons:
                yield target, horizon, date, [(level, min(v[row], most)) for level, v in quantiles.items()]


def _series(result: Any, table: Any, query: HubverseQuery, hub: Hub | None) -> list[str]:
    levels = result["fit"]["fitted"]["series"] if result["fit"]["model"] == "auto" else ()
    names = [name for name in table["series"] if series_named(name).is_incidence or name in levels]
    if query.series:
        if query.series not in result["series"]:
            raise InputError(
                ("?series",), "unknown_series", f"There is no such series. {suggestion(query.series, names)}"
            )
        return [name for name in names if name == query.series]
    if query.hub == "flusight" and not query.target:
        names.sort(key=lambda name: name != "new_admissions")
    return names[:1] if hub or query.target else names


def _target(name: str, query: HubverseQuery, hub: Hub | None) -> str:
    series = series_named(name)
    if query.target:
        return query.target
    if not hub:
        return _TARGETS.get(name, f"inc {series.count}" if series.is_count else name)
    # The hubs' second targets are acute respiratory infections, and a share of emergency visits.
    return hub.targets[not {"ari", "ed"}.isdisjoint(re.findall("[a-z]+", name.lower()))]


def _most(name: str, target: str, hub: Hub, medians: list[float]) -> float:
    """That the hub takes of this target. Another hub may have the same form, and targets of its own."""
    is_share = "prop" in target.split()
    if target not in hub.targets and (meant := [t for t in hub.targets if t.lower().startswith(target.lower())]):
        raise InputError(("?target",), "unknown_choice", f"This hub calls it {quoted(meant[0])}. Use that.")
    if is_share and min(medians, default=0) > 1:
        detail = f"{quoted(target)} is a share from 0 to 1, and {name} is not. Choose another target or series."
        raise InputError(("?target",), "not_applicable", detail)
    if "hosp" in target.split() and series_named(name).is_rate:
        detail = f"{quoted(target)} is a count, and {name} is not. Choose another target or series."
        raise InputError(("?target",), "not_applicable", detail)
    return 1 if is_share else math.inf


def _levels(quantiles: dict[str, Any], hub: Hub | None) -> dict[str, Any]:
    if not hub:
        return quantiles
    if lacking := [str(level) for level in HUB_LEVELS if str(level) not in quantiles]:
        detail = f"A hub needs the quantiles {listed(lacking)} too. Forecast again, and leave out `quantiles`."
        raise InputError(("?hub",), "not_applicable", detail)
    return {str(level): quantiles[str(level)] for level in HUB_LEVELS}


def region_of(fit: Any) -> str:
    """That which the source of stored data names. A hub refuses a row with no location."""
    region, mark, _ = (fit.get("data", {}).get("source", "") if isinstance(fit, dict) else "").rpartition(", in ")
    return str(region) if mark else "unspecified"
