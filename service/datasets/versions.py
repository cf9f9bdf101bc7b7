"""What a collection's versions show of late reports: a reporting triangle, or each row's first report."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from epifit.models.arrays import with_nulls
from epifit.models.data.periods import regular_step, step_of
from epifit.models.errors import InputError
from epifit.service.datasets.choosing import column_named
from epifit.service.datasets.deriving import Column, with_derived
from epifit.service.datasets.schemas import Columns

MOST_VERSIONS = 200
# A later change is counted at this delay.
_LONGEST_DAYS, _LONGEST_PERIODS = 90, 26


def triangle_of_versions(versions: Sequence[tuple[dt.date, Columns]], name: str) -> dict[str, Any]:
    """`versions` are the days on which the data changed, and the data as they then stood, earliest first."""
    if len(versions) < 2:
        detail = "A triangle needs versions from at least two days. Put the earlier files first, each with its `as_of`."
        raise InputError(("collection",), "too_few_rows", detail)
    latest = versions[-1][1]
    assert latest.dates
    column_named(with_derived(latest.series), name)
    first = latest.dates[0]
    times = np.array([(date - first).days for date in latest.dates], dtype=np.float64)
    step = step_of(latest.period, first, 1) if latest.period else regular_step(times, first)
    if step is None:
        raise InputError(("collection",), "not_applicable", "A triangle needs rows for every day, week or month.")
    rows, now = round(times[-1] / step.length) + 1, (versions[-1][0] - first).days
    edges = step.after(times[-1], np.arange(1 - rows, max(now - times[-1], 0) / step.length + 1, dtype=np.float64))
    arrivals = np.searchsorted(edges, [(day - first).days for day, _ in versions], side="right") - 1
    longest = int(
        min(
            max(arrivals[-1] - arrivals[0], arrivals[-1] - rows + 1) + 1,
            _LONGEST_DAYS if step.length == 1 else _LONGEST_PERIODS,
        )
    )
    totals = np.full((rows, longest + 1), np.nan)
    for arrival, (_, table) in zip(arrivals, versions, strict=True):
        values = np.array(with_derived(table.series).get(name, [None] * len(table.axis)), dtype=np.float64)
        own = np.array([(date - first).days for date in table.dates or ()])
        places = np.searchsorted(edges[:rows], own).clip(max=rows - 1)
        is_known = (edges[places] == own) & ~np.isnan(values)
        totals[places[is_known], np.clip(arrival - places[is_known], 0, longest)] = values[is_known]
    # Between versions a row stays as it was.
    latest_known = np.maximum.accumulate(np.where(np.isnan(totals), 0, np.arange(longest + 1)), axis=1)
    totals = np.take_along_axis(totals, latest_known, axis=1)
    counts = totals - np.nan_to_num(np.pad(totals[:, :-1], ((0, 0), (1, 0))))
    counts[np.arange(rows)[:, None] + np.arange(longest + 1) > max(arrivals[-1], rows - 1)] = np.nan
    dates = [str(first + dt.timedelta(time)) for time in edges[:rows]]
    return {"dates": dates, "counts": [with_nulls(row) for row in counts], "series": name}


def first_reports(versions: Sequence[Columns], data: Mapping[str, Any], stored: Mapping[str, str]) -> dict[str, Column]:
    """For the series of a request's `data` that were revised: each row as it stood in the version that it ended.

    `stored` has their names in the versions, where those differ.
    """
    first: dict[str, dict[str, float]] = {name: {} for name in data["series"]}
    for table in versions:
        every = with_derived(table.series)
        for name, found in first.items():
            rows = zip(table.axis[::-1], every.get(stored.get(name, name), [])[::-1], strict=False)
            if last := next(((date, value) for date, value in rows if value is not None), None):
                found.setdefault(str(last[0]), last[1])
    columns = {name: [found.get(date) for date in data["dates"]] for name, found in first.items()}
    return {
        name: column
        for name, column in columns.items()
        if any(then not in (None, now) for then, now in zip(column, data["series"][name], strict=True))
    }
