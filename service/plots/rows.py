"""A result's rows as they are shown, in a picture or in a chart on the page. Results are read as plain JSON."""

from collections.abc import Collection
from typing import Any, NamedTuple, Self

import numpy as np

from epifit.models.arrays import Flags
from epifit.models.data.series import per_period_name, series_named, without_group
from epifit.service.datasets.deriving import with_derived
from epifit.service.reading.grid import Floats
from epifit.service.summaries import moment_labels

# A forecast is shown with at most this many times its length of the past.
_PAST_SHARE = 5
# More scenarios than this have only their medians drawn.
MOST_WITH_BANDS = 3


class Past(NamedTuple):
    """One series on a fit's rows."""

    reported: Floats | None
    is_late: Flags
    fitted: Floats | None

    @classmethod
    def of(cls, name: str, fit: Any, reports: dict[str, Any], per: float | None = None) -> Self:
        """With `per`, a count is scaled to a row of that length."""
        fitted = fit["fitted"]
        curves, widths = _with_counts(fitted.get("compartments", {}) | fitted["series"]), np.ones(len(fitted["times"]))
        if per and series_named(name).is_incidence:
            gaps = np.diff(fitted["times"])
            widths = np.append(gaps[0], gaps) / per
            # Months differ in length, and each is shown as it was counted.
            widths[np.abs(widths - 1) < 0.15] = 1
        # A day-stepping model only repeats its history.
        is_modelled = np.arange(len(widths)) >= max(fitted.get("history_rows", {}).values(), default=0)
        return cls(
            reports[name] / widths if name in reports else None,
            np.isin(moment_labels(fitted), _incomplete(fit, name)),
            np.where(is_modelled, curves[name] / widths, np.nan) if name in curves and fit["model"] != "auto" else None,
        )


class Joint(NamedTuple):
    """How a forecast of one series joins its past."""

    table: Any  # the part that counts what the data's rows count
    spacing: float  # of the data's last rows
    per: float  # the length of the table's rows
    days_back: float  # that are shown

    @classmethod
    def of(cls, name: str, result: Any) -> Self:
        times = result["fit"]["fitted"]["times"]
        spacing = float(np.median(np.diff(times)[-8:]))
        shown = max(_PAST_SHARE * (result["times"][-1] - times[-1]), 60 * min(spacing, 1), 16 * spacing)
        table = own_table(result, name, spacing)
        return cls(table, spacing, spacing if table is not result else result["times"][0] - times[-1], shown)


def posted_reports(request: Any, fitted: Any) -> dict[str, Any]:
    """The posted series on the fitted rows, with the counts of its totals."""
    data = request["data"]
    axis = "dates" if fitted["dates"] else "times"
    given = np.array(data[axis], dtype="datetime64[D]" if fitted["dates"] else float).astype(float)
    wanted = np.array(fitted[axis], dtype="datetime64[D]" if fitted["dates"] else float).astype(float)
    order = np.argsort(given)
    rows = order[np.minimum(np.searchsorted(given[order], wanted - 1e-9), len(order) - 1)]
    # The fit has a row for each absent period too.
    is_posted = np.abs(given[rows] - wanted) < 1e-6
    posted = {
        name: [values[row] if has else None for row, has in zip(rows, is_posted, strict=True)]
        for name, values in as_scored(data).items()
    }
    return _with_counts(fitted.get("prepared", {}) | posted)


def as_scored(data: Any) -> dict[str, Any]:
    """A series with trials is fitted as shares."""
    series = dict(data["series"])
    for name, trials in (data.get("trials") or {}).items():
        values = series[name]
        if not any(value % 1 for value in values if value) or any(value > 1 for value in values if value):
            series[name] = [
                None if value is None or not n else value / n for value, n in zip(values, trials, strict=True)
            ]
    return series


def measures_in(request: Any) -> set[str]:
    """The series that need not count people."""
    model = request.get("model")
    return {*request.get("observables", ()), *(model.get("observables", ()) if isinstance(model, dict) else ())}


def _with_counts(series: Any) -> dict[str, Any]:
    derived = with_derived(series)
    return {
        name: np.array(v, dtype=float)
        for name, v in derived.items()
        if name in series or series_named(name).is_incidence
    }


def _incomplete(fit: Any, name: str) -> list[str]:
    """The rows of a series that its warnings say are not all in."""
    own = (each for each in fit["warnings"] if per_period_name(each["subject"] or "") == per_period_name(name))
    return [date for each in own if "incomplete" in each["code"] for date in each.get("dates", ())]


def unit_of(name: str, per: str, measures: Collection[str] = ()) -> str:
    if without_group(name) in measures and not series_named(name).is_count:
        return "value"
    return f"people {per}" if series_named(name).is_incidence else "people"


def span_words(length: float, has_dates: bool) -> str:
    if not has_dates:
        return "a unit of time" if abs(length - 1) < 1e-6 else f"in {length:.3g} units of time"
    return {1: "a day", 7: "a week"}.get(round(length), "a month" if 28 <= length <= 31 else f"in {length:.0f} days")


def per_row(rows: Any) -> str:
    gaps = np.diff(np.array(rows["dates"], dtype="datetime64[D]").astype(float) if rows["dates"] else rows["times"])
    is_regular = len(gaps) and np.ptp(gaps) < 0.15 * np.median(gaps)
    return span_words(float(np.median(gaps)), bool(rows["dates"])) if is_regular else "since the row before"


def own_table(outcome: Any, name: str, spacing: float) -> Any:
    """The part of a forecast that counts what the data's rows count."""
    tables = [outcome.get("periods"), outcome["weekly"] if round(spacing) == 7 else None] if spacing > 1.5 else []
    return next((own for own in tables if own and name in own["series"] and own["series"][name]["median"]), outcome)
