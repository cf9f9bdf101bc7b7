"""Rows that share a time, and what is known of each value's precision."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from epifit.models.arrays import Flags, Floats
from epifit.models.data.series import series_named
from epifit.models.data.table import Data, Measurements
from epifit.models.errors import InputError, quoted, suggestion


def with_sizes(data: Data, standard_errors: Mapping[str, Floats], trials: Mapping[str, Floats]) -> Data:
    """The columns are in the request's order. A series with trials becomes shares."""
    series, measurements = dict(data.series), {}
    for field, columns in (("standard_errors", standard_errors), ("trials", trials)):
        for name, column in columns.items():
            if name not in series or name in measurements:
                detail = f"There is no series {quoted(name)}. {suggestion(name, series)}"
                detail = "Give a series either `trials` or `standard_errors`." if name in series else detail
                raise InputError((field, name), "unknown_series", detail)
            sizes, values = column[data.given_rows], series[name]
            # Nobody was tested, so nothing was reported.
            values = np.where((sizes == 0) & (values == 0) & (field == "trials"), np.nan, values)
            if (lacks := ~np.isnan(values) & ~(sizes > 0)).any():
                detail = "Each reported value needs one of these, above 0. Add it, or make the value null."
                raise InputError((field, name, data.given_row(lacks)), "out_of_range", detail)
            series[name] = _shares(data, name, values, sizes) if field == "trials" else values
            known = ~np.isnan(values)
            measurements[name] = Measurements(data.times[known], series[name][known], sizes[known])
    return replace(data, series=series, measurements=measurements)


def _shares(data: Data, name: str, values: Floats, trials: Floats) -> Floats:
    is_share = np.any(values % 1 > 0) and not np.any(values > 1)
    if (is_outside := (values < 0) | (values > trials)).any():
        detail = "This must be from 0 to its `trials`. Give the number who were positive, or their share."
        raise InputError(("series", name, data.given_row(is_outside)), "out_of_range", detail)
    return values if is_share else values / trials


def without_repeats(data: Data, axis: str, allowed: bool) -> Data:
    """Each time gets one row, with the mean of its values."""
    is_first: Flags = np.diff(data.times, prepend=-np.inf) > 1e-9
    if is_first.all():
        return data
    moments = np.cumsum(is_first) - 1
    times = data.times[is_first]

    def refuse(row: int, advice: str) -> InputError:
        detail = f"This repeats row {data.given_rows[is_first][moments[row]]}. {advice}"
        return InputError((axis, int(data.given_rows[row])), "repeated_time", detail)

    def means(values: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.bincount(moments, np.nan_to_num(values)) / np.bincount(moments, ~np.isnan(values))

    if not allowed:
        advice = (
            "Give each moment one row: merge the two, or remove one. For repeated measurements, set `data.repeats`."
        )
        raise refuse(int(np.argmin(is_first)), advice)
    measurements = dict(data.measurements)
    for name, values in data.series.items():
        known = np.flatnonzero(~np.isnan(values))
        if len(again := known[1:][np.diff(moments[known]) == 0]) and series_named(name).is_count:
            raise refuse(again[0], f"Only a level can be measured twice, and {name} is a count. Merge the two rows.")
        if len(again) or name in measurements:
            sizes = measurements[name].sizes if name in measurements else None
            measurements[name] = Measurements(times[moments[known]], values[known], sizes)
    for name, values in data.covariates.items():
        if (differs := np.abs(values - means(values)[moments]) > 1e-9 * np.abs(values)).any():
            raise refuse(int(np.flatnonzero(differs)[-1]), f"The two differ in {name}. Give it one value at a time.")
    return replace(
        data.rows(is_first),
        series={name: means(values) for name, values in data.series.items()},
        covariates={name: means(values) for name, values in data.covariates.items()},
        measurements=measurements,
    )
