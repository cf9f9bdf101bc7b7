"""A result's main numbers, rounded and under headings in words."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import Any

from epifit.models.dynamics.catalog import CATALOG
from epifit.models.dynamics.catalog.entries import catalog_entry
from epifit.service.briefing.cautions import caution_of, sentences_of
from epifit.service.briefing.charts import leading_series
from epifit.service.briefing.ended import Ended
from epifit.service.briefing.outlook import Period, periods_ahead, rt_now, trend_of
from epifit.service.briefing.schemas import Cell, Table
from epifit.service.briefing.words import (
    capital,
    chance,
    day_words,
    estimate_words,
    figure,
    in_words,
    moments_of,
    people,
    percent,
    series_words,
    value_words,
)
from epifit.service.summaries import SUMMARIES, Listing, fan_ends, interval_kind, some_policies

_MOST_SERIES, _MOST_ROWS, _MOST_VALUES, _LAST_WEEKS = 4, 14, 60, 8


def tables_of(ended: Ended) -> list[Table]:
    kinds = {
        "fit": _values,
        "forecast": _forecast,
        "rt": _rt,
        "nowcast": _nowcast,
        "policy": _policy,
        "backtest": _backtest,
    } | ({"comparison": _models} if ended.request.get("models") else {})
    if ended.kind in kinds:
        return [table for table in kinds[ended.kind](ended) if table.rows]
    blocks = SUMMARIES[ended.kind](ended.result) if ended.kind in SUMMARIES and ended.kind != "batch" else ()
    return [_table(own.title, map(capital, own.header), own.rows) for own in blocks if isinstance(own, Listing)]


def by_region(ended: Ended) -> Table | None:
    if ended.kind == "batch":
        return _of_a_batch(ended.result)
    if not ended.regions:
        return None
    name, rows = next(iter(leading_series(ended)), ""), {}
    for region, own in ended.regions.items():
        rows[region] = (
            {"Trend": Cell(text=own["error"]["detail"])}
            if "error" in own
            else _of_a_region(ended.of_region(region), name)
        )
    note = f"Of {series_words(name)}, with 95% intervals." if ended.kind == "forecast" else "With 95% intervals."
    return _by_name("By region", "Region", rows.items(), note)


def _by_name(title: str, first: str, rows: Collection[tuple[str, dict[str, Cell]]], note: str) -> Table:
    header = list(dict.fromkeys(label for _, cells in rows for label in cells))
    return _table(
        title, [first, *header], ([name, *(cells.get(label, "") for label in header)] for name, cells in rows), note
    )


def _of_a_region(ended: Ended, name: str) -> dict[str, Cell]:
    cells = {}
    if trend := trend_of(ended, name):
        cells["Trend"] = Cell(text=capital(trend.words), value=trend.lean)
        cells["Chance of a rise"] = Cell(text=chance(trend.rise), value=trend.rise)
    if severities := [
        own.get("severity", "caution") for own in ended.result["warnings"] if own.get("severity") != "note"
    ]:
        cells["Warnings"] = Cell(
            text="Do not use" if "error" in severities else str(len(severities)),
            value=len(severities) + 100 * ("error" in severities),
        )
    if rt := rt_now(ended.fit):
        cells["Rt, by date of report" if ended.fit["model"] == "auto" else "Rt"] = _estimate("rt_now", rt)
    if ended.kind == "fit":
        return cells | {
            value_words(n): _estimate(n, own) for n, own in ended.fit["derived"].items() if n in ("R0", "attack_rate")
        }
    periods = periods_ahead(ended.result, name)
    whole = [own for own in periods if not own.days_in] or periods
    return cells | {capital(own.when): _period(own) for own in whole[:1] + whole[-1:]}


def _of_a_batch(result: Any) -> Table:
    rows = []
    for group in ("fits", "forecasts"):
        for index, entry in enumerate(result[group]):
            cells = {"Failed because": Cell(text=entry["error"]["detail"])} if entry["error"] else {}
            if (gravest := entry.get("gravest_warning")) in ("error", "caution"):
                cells["Warnings"] = Cell(text="Do not use" if gravest == "error" else "Use with care")
            for own in entry.get("headlines", ()):
                label = (
                    f"{capital(series_words(own['name']))}, {day_words(own['date'])}"
                    if own["date"]
                    else value_words(own["name"])
                )
                cells[label] = _estimate(own["name"], own)
            rows.append((entry.get("title") or f"{group[:-1].title()} {index + 1}", cells))
    return _by_name(
        "Entries", "Entry", rows, "With 95% intervals. A count is that of the period that ends on its date."
    )


def _estimate(name: str, estimate: Any) -> Cell:
    return Cell(text="{} ({})".format(*estimate_words(name, estimate)), value=estimate["value"])


def _period(period: Period) -> Cell:
    return Cell(text=f"{people(period.median)} ({period.span})", value=period.median)


def _forecast(ended: Ended) -> Iterator[Table]:
    result = ended.result
    for name in [name for name in leading_series(ended) if name in result["series"]][:_MOST_SERIES]:
        outcomes = {"Forecast": None} | {f"With \u201c{n}\u201d": own for n, own in result["scenarios"].items()}
        columns = [periods_ahead(result, name, own) for own in outcomes.values()]
        every = list(zip(*columns, strict=True))
        rows = (
            [
                day_words(own[0].end) + f" ({own[0].days_in} of 7 days reported)" * bool(own[0].days_in),
                *map(_period, own),
            ]
            for own in every[:: -(-len(every) // _MOST_ROWS)]
        )
        first = columns[0][0]
        note = f"Medians, with {first.level:.0%} prediction intervals."
        yield _table(
            capital(series_words(name)),
            [f"{first.unit.title()} ending" if first.unit else "When", *outcomes],
            rows,
            note,
        )
    if "parameters" in ended.fit:
        yield from _values(ended)


def _values(ended: Ended) -> Iterator[Table]:
    fit, kind = ended.fit, interval_kind(ended.fit)
    known = catalog_entry(fit["model"]).parameters if fit["model"] in CATALOG else {}
    knots = tuple(f"{name}[" for name in fit.get("drift", ()))
    starts = {f"{capital(series_words(n))} at the start": own for n, own in fit["initial"].items() if not own["fixed"]}
    rows = []
    for name, own in (fit["derived"] | fit["parameters"] | starts).items():
        if not name.startswith(knots) and not (ended.regions and name.rpartition(":")[2] in ended.regions):
            value, span = estimate_words(name, own)
            span = "not determined by the data" if own.get("identifiable") is False and kind != "credible" else span
            label = (
                f"{name}: {known[name].description.rstrip('.')} ({known[name].unit})".removesuffix(" ()")
                if name in known
                else value_words(name)
            )
            rows.append([label, value, "fixed" if own.get("fixed") else span])
    note = f"These are the first {_MOST_VALUES} of {len(rows)}." * (len(rows) > _MOST_VALUES)
    yield _table("Estimates", ["Quantity", "Estimate", f"95% {kind} interval"], rows[:_MOST_VALUES], note)


def _rt(ended: Ended) -> Iterator[Table]:
    result, days = ended.result, moments_of(ended.result)
    rows = (
        [
            day_words(days[day]),
            *estimate_words("rt_now", {end: own[day] for end, own in result["rt"].items()}),
            f"{result['growth_rate']['value'][day]:+.1%}",
        ]
        for day in reversed(range(len(days) - 1, -1, -7)[:_LAST_WEEKS])
    )
    header = ["Infected on" if result["delay"] else "Window ending", "Rt", "95% credible interval", "Growth a day"]
    yield _table("Rt in the last weeks", header, rows)


def _nowcast(ended: Ended) -> Iterator[Table]:
    result = ended.result
    for name, fan in result["series"].items():
        low, high = fan_ends(fan)
        columns = zip(
            result["dates"],
            result["reported"][name],
            fan["median"],
            fan["quantiles"][low],
            fan["quantiles"][high],
            strict=True,
        )
        rows = [
            [day_words(day), f"{so_far:,.0f}", people(median), f"{people(a)} to {people(b)}"]
            for day, so_far, median, a, b in columns
        ]
        header = [
            "Date",
            "Reported so far",
            "Expected in the end",
            f"{float(high) - float(low):.0%} prediction interval",
        ]
        yield _table(capital(series_words(name)), header, rows[-_MOST_ROWS:])


def _models(ended: Ended) -> Iterator[Table]:
    measures: dict[str, tuple[str, Callable[[float], str]]] = {
        "holdout_error": ("Error on the held-out days", percent),
        "aicc_difference": ("AICc above the lowest", figure),
        "elpd_difference": ("Predictive score below the highest", figure),
        "elpd_difference_se": ("Its standard error", figure),
    }
    rows = []
    for entry in ended.result["ranking"]:
        cells = {"Rank": str(entry["rank"] or "")}
        cells |= {label: shown(entry[key]) for key, (label, shown) in measures.items() if entry.get(key) is not None}
        doubts = [
            sentences_of(caution_of(own).text)[0] for own in entry.get("warnings", ()) if own.get("severity") != "note"
        ]
        cells["First warning"] = entry["error"]["detail"] if entry.get("error") else next(iter(doubts), "")
        rows.append((entry["label"], {label: Cell(text=text) for label, text in cells.items() if text}))
    yield _by_name("Models, best first", "Model", rows, "")


def _policy(ended: Ended) -> Iterator[Table]:
    rows = (
        [
            percent(own["strength"]),
            own["days"],
            day_words(own["start_date"]) if own["start_date"] else f"day {own['start']}",
            people(own["peak"]),
            chance(own["chance"]),
        ]
        if own["days"]
        else ["none", "", "", people(own["peak"]), chance(own["chance"])]
        for own in some_policies(ended.result)
    )
    peak = f"Stays under, with a chance of {ended.request['probability']:.0%}"
    yield _table("What restriction buys", ["Cut", "Days", "From", peak, "Chance that it suffices"], rows)


def _backtest(ended: Ended) -> Iterator[Table]:
    rows = (
        [
            capital(series_words(own["series"])),
            own["days_ahead"] or "all",
            own["targets"],
            "" if own["relative_wis"] is None else figure(own["relative_wis"], 2),
            *(f"{own['model'][f'coverage_{level}']:.0%}" for level in (50, 95)),
        ]
        for own in ended.result["scores"]
    )
    header = ["Series", "Days ahead", "Forecasts", "Relative error", "In the 50% interval", "In the 95% interval"]
    note = "The relative error is the weighted interval score over that of assuming no change. Under 1 is better."
    yield _table("Past forecasts", header, rows, note)


def _table(title: str, header: Iterable[str], rows: Iterable[Sequence[object]], note: str = "") -> Table:
    cells = [[own if isinstance(own, Cell) else Cell(text=str(own)) for own in row] for row in rows]
    return Table(title=in_words(title), header=[own or "Name" for own in header], rows=cells, note=note)
