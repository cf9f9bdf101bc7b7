"""Results as lines over time."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from epifit.models.arrays import Floats, rounded, with_nulls
from epifit.models.data.series import per_period_name, series_named, without_group
from epifit.service.briefing.ended import Ended
from epifit.service.briefing.schemas import Chart, Line, Role
from epifit.service.briefing.words import capital, series_words
from epifit.service.datasets.deriving import with_derived
from epifit.service.plots.rows import (
    MOST_WITH_BANDS,
    Joint,
    Past,
    measures_in,
    own_table,
    per_row,
    posted_reports,
    span_words,
    unit_of,
)
from epifit.service.summaries import interval_kind

_MOST_SERIES, _MOST_READ, _DIGITS = 8, 4, 7


class _Piece(NamedTuple):
    """A line on rows of its own."""

    label: str
    role: Role
    rows: Any
    values: Any
    bands: Mapping[str, Sequence[Any]] = {}


def leading_series(ended: Ended) -> list[str]:
    """Those that were reported, with counts in place of totals, which hide what is happening. Cases come first."""
    fits = [ended.fit, *(own.get("fit", own) for own in ended.regions.values() if "error" not in own)]
    fitted = next(filter(None, (fit["fitted"]["series"] for fit in fits)), ())
    names = list(map(per_period_name, fitted))
    if ended.kind == "forecast":
        sums = [without_group(name) for name in names if without_group(name) in ended.result["series"]]
        names = [*sums, *names]
    return sorted(dict.fromkeys(names), key=lambda name: (name != without_group(name), "_cases" not in name))


def charts_of(ended: Ended) -> list[Chart]:
    kinds = {"fit": _of_a_fit, "forecast": _of_a_forecast, "rt": _of_rt, "nowcast": _nowcast, "simulation": _simulated}
    return list(kinds[ended.kind](ended)) if ended.kind in kinds else []


def as_read(table: Any) -> list[Chart]:
    """Of data that no model has seen, with counts in place of totals."""
    counts, charts = with_derived(table["series"]), []
    for name in (
        list(dict.fromkeys(map(per_period_name, table["series"])))[:_MOST_READ] if len(_days(table)) > 1 else ()
    ):
        unit = unit_of(name, per_row(table)) if series_named(name).is_count else ""
        charts.append(_chart(capital(series_words(name)), unit, [_Piece("Reported", "reported", table, counts[name])]))
    return sorted(charts, key=lambda chart: "cases" not in chart.title)


def small_chart(ended: Ended, name: str) -> Chart:
    """Of one region, and only as much as a first view shows."""
    chart = _fitted(ended, name) if ended.kind == "fit" else _forecast(ended, name, is_whole=False)
    return chart.model_copy(update={"title": ended.region})


def _of_a_fit(ended: Ended) -> Iterator[Chart]:
    if not ended.regions:
        yield from (_fitted(ended, name) for name in leading_series(ended)[:_MOST_SERIES])
        yield from _rt_of(ended.fit)


def _of_a_forecast(ended: Ended) -> Iterator[Chart]:
    if ended.fit["fitted"]["series"]:
        names = (name for name in leading_series(ended) if name in ended.result["series"])
        yield from (_forecast(ended, name) for name, _ in zip(names, range(_MOST_SERIES), strict=False))
        yield from _rt_of(ended.fit)


def _past(ended: Ended, name: str, per: float | None = None) -> list[_Piece]:
    rows = ended.fit["fitted"]
    # The reports of all regions together are the sums that the ensemble saw.
    reports = posted_reports({"data": rows} if ended.regions else ended.fit_request, rows)
    reported, is_late, fitted = Past.of(name, ended.fit, reports, per)
    pieces = [] if reported is None else [_Piece("Reported", "reported", rows, np.where(is_late, np.nan, reported))]
    if reported is not None and is_late.any():
        pieces.append(_Piece("Partly reported", "incomplete", rows, np.where(is_late, reported, np.nan)))
    return pieces if fitted is None else [*pieces, _Piece("Fitted", "fitted", rows, fitted)]


def _fitted(ended: Ended, name: str) -> Chart:
    unit = unit_of(name, per_row(ended.fit["fitted"]), measures_in(ended.fit_request))
    return _chart(capital(series_words(name)), unit, _past(ended, name)).model_copy(update={"series": name})


def _forecast(ended: Ended, name: str, is_whole: bool = True) -> Chart:
    result = ended.result
    table, spacing, per, days_back = Joint.of(name, result)
    pieces = [*_past(ended, name, per), _fan("Forecast", table, table["series"][name])]
    for scenario, outcome in result["scenarios"].items():
        own = _fan(scenario, table, own_table(outcome, name, spacing)["series"][name], f"interval of {scenario}")
        widest = list(own.bands.items())[: len(result["scenarios"]) <= MOST_WITH_BANDS]
        pieces.append(own._replace(role="scenario", bands=dict(widest)))
    is_any_level = ended.fit["model"] == "auto" and not series_named(name).is_count
    unit = unit_of(name, span_words(per, bool(result["dates"])), measures_in(ended.fit_request))
    first = _days(ended.fit["fitted"])[-1] - days_back
    chart = _chart(capital(series_words(name)), "value" if is_any_level else unit, pieces, first, is_whole)
    return chart.model_copy(update={"series": name})


def _fan(label: str, rows: Any, fan: Any, kind: str = "prediction interval") -> _Piece:
    levels, bands = sorted(fan["quantiles"], key=float), {}
    for wanted in (0.025, 0.25):
        low, high = (levels[np.abs(np.array(levels, dtype=float) - level).argmin()] for level in (wanted, 1 - wanted))
        if low != high:
            bands[f"{float(high) - float(low):.0%} {kind}"] = fan["quantiles"][low], fan["quantiles"][high]
    return _Piece(label, "forecast", rows, fan["median"], bands)


def _rt_of(fit: Any) -> Iterator[Chart]:
    if isinstance((fit.get("rt") or {}).get("value"), list):
        yield _rt(fit["fitted"], fit["rt"], interval_kind(fit))


def _rt(rows: Any, band: Any, kind: str) -> Chart:
    piece = _Piece("Rt", "fitted", rows, band["value"], {f"95% {kind} interval": (band["low"], band["high"])})
    return _chart("Reproduction number (Rt)", "infections by each case", [piece]).model_copy(update={"level": 1.0})


def _of_rt(ended: Ended) -> Iterator[Chart]:
    result = ended.result
    yield _rt(result, result["rt"], "credible")
    pieces = [_Piece("Reported", "reported", result, result["reported"])]
    pieces += [_Piece("Fitted", "fitted", result, result["expected"])] * bool(result["expected"])
    yield _chart(capital(series_words(result["series"])), "people a day", pieces)


def _nowcast(ended: Ended) -> Iterator[Chart]:
    result = ended.result
    ((name, fan),), days = result["series"].items(), _days(result)
    reported = np.array(result["reported"][name], dtype=float)
    is_late = np.maximum.accumulate(np.array(fan["median"]) != reported)
    pieces = [
        _Piece("Reported", "reported", result, np.where(is_late, np.nan, reported)),
        _Piece("Partly reported", "incomplete", result, np.where(is_late, reported, np.nan)),
        _fan("Nowcast", result, fan),
    ]
    unit = unit_of(name, span_words(float(np.median(np.diff(days)) * result["window"]), has_dates=True))
    yield _chart(capital(series_words(name)), unit, pieces, days[max(len(days) - max(2 * is_late.sum(), 30), 0)])


def _simulated(ended: Ended) -> Iterator[Chart]:
    result = ended.result
    names = [
        n for n in result["series"] if n == without_group(n) and "." not in n and not series_named(n).is_cumulative
    ]
    for name in [name for name in names if name != "active"][:_MOST_SERIES]:
        values, bands = result["series"][name], result.get("quantiles", {}).get(name)
        piece = _Piece("Simulated", "fitted", result, values)
        piece = _fan("Median", result, {"median": values, "quantiles": bands}, "of the runs") if bands else piece
        yield _chart(capital(series_words(name)), unit_of(name, "a day", measures_in(ended.request)), [piece])


def _days(rows: Any) -> Floats:
    own = np.array(rows["dates"], dtype="datetime64[D]") if rows.get("dates") else np.array(rows["times"])
    return own.astype(np.float64)


def _chart(title: str, unit: str, pieces: Sequence[_Piece], first: float = -np.inf, is_whole: bool = True) -> Chart:
    days = np.unique(np.concatenate([_days(piece.rows) for piece in pieces]))
    start = 0 if is_whole else int(np.searchsorted(days, first))

    def placed(rows: Any, values: Any) -> list[float | None]:
        column = np.full(len(days), np.nan)
        column[np.searchsorted(days, _days(rows))] = np.array(values, dtype=float)
        return with_nulls(rounded(np.where(np.isfinite(column), column, np.nan)[start:], _DIGITS))

    lines = [
        Line(
            label=label,
            role=role,
            values=placed(rows, values),
            bands={name: [placed(rows, end) for end in ends] for name, ends in bands.items()},
        )
        for label, role, rows, values, bands in pieces
    ]
    has_dates = bool(pieces[0].rows.get("dates"))
    return Chart(
        title=title,
        unit=unit,
        has_dates=has_dates,
        days=days[start:].tolist(),
        first_shown=max(first, days[0]),
        lines=lines,
    )
