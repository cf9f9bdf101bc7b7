"""Pictures over time: fits, forecasts, Rt and simulations."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from epifit.models.data.series import in_group, per_period_name, series_named, without_group
from epifit.models.errors import InputError
from epifit.service.plots import Choices
from epifit.service.plots.posterior import VIEWS, by_row
from epifit.service.plots.rows import (
    MOST_WITH_BANDS,
    Joint,
    Past,
    as_scored,
    measures_in,
    own_table,
    per_row,
    posted_reports,
    span_words,
    unit_of,
)
from epifit.service.plots.sheet import FAINT, INK, MAIN, NUMBER, OTHERS, Picture, moments, numbers, panels, plain
from epifit.service.summaries import fan_ends, interval_kind

# A series with seasons is shown with its last.
_SEASON_DAYS = 450
_MOST_PATHS = 20


def _repeats(panel: Axes, name: str, request: Any) -> None:
    """Every measurement, where rows share a time."""
    data = request["data"]
    rows = data.get("dates") or data["times"]
    if len(set(rows)) < len(rows) and name in data["series"]:
        at, values = moments(panel, {"dates": data.get("dates"), "times": data.get("times")}), as_scored(data)[name]
        left, right = panel.get_xlim()
        panel.plot(at, np.array(values, dtype=float), "o", ms=4, mfc="none", mec=INK, mew=0.7, label="reported")
        panel.set_xlim(left, right)


def _past(panel: Axes, name: str, fit: Any, reports: dict[str, Any], first: int = 0, per: float | None = None) -> None:
    at, (reported, is_late, fitted) = moments(panel, fit["fitted"])[first:], Past.of(name, fit, reports, per)
    if reported is not None:
        size, late = 4 if len(at) < 150 else 2.5, is_late[first:]
        panel.plot(at, reported[first:], "o", ms=size, mfc="none", mec=INK, mew=0.7, label="reported")
        if late.any():
            panel.plot(at[late], reported[first:][late], "o", ms=size, color=OTHERS[0][0], label="incomplete")
    if fitted is not None:
        panel.plot(at, fitted[first:], color=MAIN, lw=1.8, label="fitted")


def _fan(panel: Axes, at: Any, fan: Any, label: str, first: int = 0, kind: str = "prediction interval") -> None:
    levels = sorted(fan["quantiles"], key=float)
    for wanted, shade in ((0.025, 0.16), (0.25, 0.28)):
        low, high = (levels[np.abs(np.array(levels, dtype=float) - level).argmin()] for level in (wanted, 1 - wanted))
        if low != high:
            style: Any = {"color": MAIN, "alpha": shade, "label": f"{float(high) - float(low):.0%} {kind}"}
            ends = fan["quantiles"][low][first:], fan["quantiles"][high][first:]
            # A band needs two rows.
            panel.fill_between(at, *ends, lw=0, **style) if len(at) > 1 else panel.vlines(at, *ends, lw=8, **style)
    panel.plot(at, fan["median"][first:], color=INK, lw=1.8, marker="." if len(at) < 7 else "", label=label)


def _paths(panel: Axes, at: Any, paths: Any) -> None:
    for path in paths[:_MOST_PATHS]:
        panel.plot(at, path[-len(at) :], color=OTHERS[0][0], lw=0.6, alpha=0.45, zorder=1.5, label="single runs")


def fit_panel(panel: Axes, name: str, request: Any, result: Any, log: bool) -> None:
    _past(panel, name, result, posted_reports(request, result["fitted"]))
    _repeats(panel, name, request)
    for scored, check in (result.get("posterior") or {}).get("checks", {}).items():
        is_by_row = len(set(check["times"])) == len(check["times"])
        if (
            per_period_name(scored) == name
            and is_by_row
            and (name == scored or request["loss"].get("totals") != "as_given")
        ):
            ends = by_row(check, "posterior")[[0, 2]]
            panel.fill_between(
                moments(panel, check), *ends, color=OTHERS[1][0], alpha=0.15, lw=0, label="95% prediction interval"
            )
    if (paths := (result.get("stochastic") or {}).get("paths", {}).get(name)) and not request["reporting"]:
        _paths(panel, moments(panel, result["fitted"]), paths)
    loss = result.get("loss") or {}
    is_lognormal = loss.get("kinds", {}).get(name, loss.get("kind")) == "lognormal"
    numbers(panel, unit_of(name, per_row(result["fitted"]), measures_in(request)), log or is_lognormal)


def fit(request: Any, result: Any, choices: Choices, region: str | None = None) -> Picture:
    if choices.view != "curves":
        return diagnostic(result, choices)
    fitted = result["fitted"]
    names = list(fitted["series"])
    names += [
        new
        for name in names
        if series_named(name).is_cumulative and (new := series_named(name).incidence.name) not in names
    ]
    varying = {name: {"value": values} for name, values in fitted.get("varying", {}).items()} | result.get("drift", {})
    figure, axes = panels(f"{region or result['model']}, fitted", [*names, *varying, *["Rt"] * bool(result.get("rt"))])
    for panel, name in zip(axes, names, strict=False):
        fit_panel(panel, name, request, result, choices.log)
    for panel, band in zip(axes[len(names) :], varying.values(), strict=False):
        _band(panel, fitted, band, "value", choices.log)
    for panel in axes[len(names) + len(varying) :]:
        generation = result["derived"].get("generation_time", {}).get("value")
        _rt(panel, fitted, result["rt"], generation, choices.log, interval_kind(result))
    return figure


def _band(panel: Axes, rows: Any, band: Any, unit: str, log: bool, kind: str = "credible") -> None:
    at = moments(panel, rows)
    panel.plot(at, band["value"], color=MAIN, lw=1.8)
    if "low" in band:
        panel.fill_between(at, band["low"], band["high"], color=MAIN, alpha=0.18, lw=0, label=f"95% {kind} interval")
    numbers(panel, unit, log)
    if not log:
        within_sight(panel)


def within_sight(panel: Axes) -> None:
    """A band that soars where little is known would flatten the lines, so it runs off the top instead."""
    highest = max(np.nanmax(np.asarray(line.get_ydata(), dtype=float), initial=0) for line in panel.lines)
    if highest > 0:
        panel.set_ylim(top=min(panel.get_ylim()[1], 3 * highest))


def _rt(panel: Axes, rows: Any, band: Any, generation: float | None, log: bool, kind: str = "credible") -> None:
    panel.axhline(1, color=FAINT, ls="--", lw=1)
    unit = "infections a case" + (f",\ngeneration {generation:.3g} days" if generation else "")
    _band(panel, rows, band, unit, log, kind)
    panel.set_ylim(top=max(panel.get_ylim()[1], 1.1))


def rt(request: Any, result: Any, choices: Choices) -> Picture:
    if choices.view != "curves":
        return diagnostic(result, choices)
    dated = "by date of infection" if result["delay"] else "by the window's last day"
    figure, (counts, number, growth) = panels(
        f"Rt ({result['method']}), {dated}", [result["series"], "Rt", "growth rate"], columns=1
    )
    at = moments(counts, result)
    counts.plot(
        at, np.array(result["reported"], dtype=float), "o", ms=2.5, mfc="none", mec=INK, mew=0.7, label="reported"
    )
    if result["expected"]:
        counts.plot(at, result["expected"], color=MAIN, lw=1.8, label="fitted")
    numbers(counts, "people a day", choices.log)
    _rt(number, result, result["rt"], result["generation_time"]["mean"], choices.log)
    growth.axhline(0, color=FAINT, ls="--", lw=1)
    _band(growth, result, result["growth_rate"], "a day", log=False)
    if result["delay"] and (unseen := min(round(result["delay"]["mean"]), len(at) - 1)):
        for panel in (number, growth):
            panel.axvspan(at[-1 - unseen], at[-1], color=FAINT, alpha=0.15, lw=0, label="mostly not yet reported")
    return figure


def forecast(request: Any, result: Any, choices: Choices, region: str | None = None) -> Picture:
    upstream = result["fit"]
    if choices.view != "curves":
        return diagnostic(upstream, choices)
    reported = posted_reports(request["fit"], upstream["fitted"]).keys()
    names = [name for name in result["series"] if name in reported]
    names.sort(key=lambda name: (series_named(name).is_cumulative, without_group(name)))
    figure, axes = panels(f"{region or upstream['model']}, forecast", names)
    for panel, name in zip(axes, names, strict=False):
        forecast_panel(panel, name, request, result, choices.log, shows_season=True)
    return figure


def forecast_panel(panel: Axes, name: str, request: Any, result: Any, log: bool, shows_season: bool = False) -> None:
    upstream = result["fit"]
    reports, times = posted_reports(request["fit"], upstream["fitted"]), np.array(upstream["fitted"]["times"])
    table, spacing, per, shown = Joint.of(name, result)
    if (season := result["summary"].get("seasons", {}).get(name)) and shows_season and table is not result:
        shown = max(shown, _SEASON_DAYS)
        _peak(panel, season)
    _past(panel, name, upstream, reports, int(np.searchsorted(times, times[-1] - shown)), per)
    _fan(panel, at := moments(panel, table), table["series"][name], "forecast median")
    for index, (scenario, outcome) in enumerate(result["scenarios"].items()):
        colour, dashes = OTHERS[index % len(OTHERS)]
        fan = own_table(outcome, name, spacing)["series"][name]
        if len(result["scenarios"]) <= MOST_WITH_BANDS:
            low, high = fan_ends(fan)
            label = f"{plain(scenario, 24)}, {float(high) - float(low):.0%} interval"
            panel.fill_between(
                at, fan["quantiles"][low], fan["quantiles"][high], color=colour, alpha=0.1, lw=0, label=label
            )
        panel.plot(at, fan["median"], color=colour, ls=dashes, lw=1.8 + index // len(OTHERS), label=plain(scenario))
    _repeats(panel, name, request["fit"])
    is_any_level = upstream["model"] == "auto" and not series_named(name).is_count
    numbers(
        panel,
        "value" if is_any_level else unit_of(name, span_words(per, bool(result["dates"])), measures_in(request["fit"])),
        log,
    )
    if not log:
        within_sight(panel)


def _peak(panel: Axes, season: Any) -> None:
    if season["chance_past"] < 0.5 and (dates := season["peak_week"]["dates"]):
        (middle, *ends), height = np.array(dates, dtype="datetime64[D]"), season["peak_height"]
        style: Any = {"color": OTHERS[1][0], "lw": 1}
        panel.plot([middle], [height["value"]], "D", ms=5, label="season's peak, with 95% intervals", **style)
        panel.hlines(height["value"], *ends, **style)
        panel.vlines(middle, height["low"], height["high"], **style)


def nowcast(request: Any, result: Any, choices: Choices) -> Picture:
    if choices.view != "curves":
        return diagnostic(result, choices)
    ((name, fan),), window = result["series"].items(), result["window"]
    figure, (panel,) = panels("Nowcast", [name])
    late = len(result["dates"]) - int(np.argmax(np.array(fan["median"]) != result["reported"][name]))
    first = max(len(result["dates"]) - max(2 * late, 30), window - 1)
    at = moments(panel, result)[first:]
    panel.plot(at, result["reported"][name][first:], "o", ms=4, mfc="none", mec=INK, mew=0.7, label="reported so far")
    _fan(panel, at, fan, "nowcast median", first)
    days = np.median(np.diff(np.array(result["dates"], dtype="datetime64[D]").astype(float)))
    numbers(panel, unit_of(name, span_words(float(days * window), has_dates=True)), choices.log)
    return figure


def simulation(request: Any, result: Any, choices: Choices) -> Picture:
    series = {
        name: v for name, v in result["series"].items() if not series_named(name).is_cumulative and name != "active"
    }
    groups = list((request.get("strata") or {}).get("groups", ()))
    # A sum of groups or of stages stands for its parts.
    by_group = series
    series = {n: v for n, v in series.items() if "." not in n and (not groups or n == without_group(n))}
    series |= result["varying"]
    model = request["model"]
    figure, axes = panels(
        f"{model if isinstance(model, str) else model['name']}, simulated",
        [*series, *["Final size"] * bool(result.get("final_size"))],
    )
    if len(axes) > len(series):
        _final_size(axes[-1], result["final_size"], result["derived"]["major_outbreak_probability"])
    for panel, (name, values) in zip(axes, series.items(), strict=False):
        start = int(series_named(name).is_incidence)
        at = moments(panel, result)[start:]
        if bands := result.get("quantiles", {}).get(name):
            _fan(panel, at, {"median": values, "quantiles": bands}, "median", start, "of the runs")
            _paths(panel, at, result["paths"].get(name, []))
        else:
            panel.plot(at, values[start:], color=MAIN, lw=1.8)
        for group, (colour, dashes) in zip(groups if len(groups) <= len(OTHERS) else (), OTHERS, strict=False):
            if own := by_group.get(in_group(name, group)):
                panel.plot(at, own[start:], color=colour, ls=dashes, lw=1.2, label=plain(group))
        numbers(
            panel, "value" if name in result["varying"] else unit_of(name, "a day", measures_in(request)), choices.log
        )
    return figure


def _final_size(panel: Axes, final: Any, chance: float) -> None:
    sizes = np.array(final["sizes"])
    width = np.ceil((np.ptp(sizes) + 1) / 50)
    edges = np.arange(sizes[0] - 0.5, sizes[-1] + width, width).tolist()
    panel.hist(sizes, edges, weights=100 * np.array(final["chances"]), color=MAIN, alpha=0.7)
    if sizes[0] < final["major"] <= sizes[-1]:
        panel.axvline(final["major"], color=INK, ls="--", lw=1, label=f"major from {final['major']:,.0f}: {chance:.0%}")
    panel.set_xlabel("people ever infected")
    panel.locator_params("x", nbins=4)
    panel.xaxis.set_major_formatter(NUMBER)
    numbers(panel, "% of the runs", log=False)


def as_read(table: Any, title: str, log: bool) -> Picture:
    """Data as they were read."""
    columns = table["series"] | table["covariates"]
    figure, axes = panels(title, list(columns))
    for panel, (name, values) in zip(axes, columns.items(), strict=False):
        panel.plot(moments(panel, table), np.array(values, dtype=float), ".", ms=4, color=INK)
        numbers(panel, unit_of(name, per_row(table)) if name in table["series"] else "value", log)
    return figure


def diagnostic(result: Any, choices: Choices) -> Picture:
    if choices.view in VIEWS:
        return VIEWS[choices.view](result, choices)
    shown = result.get("search" if choices.view == "convergence" else "w_against_x")
    if not shown:
        detail = "Only a fit has a search, and only `delay` has W against X. Leave this out."
        raise InputError(("?view",), "not_applicable", detail)
    figure, (panel,) = panels(f"{result['model']}, {choices.view.replace('w_against_x', 'W against X')}", [""])
    if choices.view == "convergence":
        spent, losses = np.array([[point["evaluations"], point["loss"]] for point in shown["history"]]).T
        panel.step(spent, losses, where="post", color=MAIN, marker=".")
        panel.set(xscale="log", xlabel="evaluations")
        numbers(panel, "lowest loss so far", choices.log or losses.max() > 30 * losses.min() > 0, from_zero=False)
    else:
        x, w, line, used = (np.array(shown[name]) for name in ("x", "w", "line", "used"))
        used = used.astype(bool)
        panel.plot(x[~used], w[~used], "x", color=FAINT, ms=4, label="history")
        panel.plot(x[used], w[used], "o", mfc="none", mec=INK, ms=4, label="fitted days")
        panel.plot(x, line, color=MAIN, lw=1.8, label="a (K - X)")
        panel.set_xlabel("X: total cases")
        numbers(panel, "W: new cases over the recent ones", choices.log)
        # The first days' few cases give wild ratios.
        panel.set_ylim(top=min(panel.get_ylim()[1], 3 * w[used].max(initial=0) or np.inf))
    panel.xaxis.set_major_formatter(NUMBER)
    return figure


KINDS = {"fit": fit, "forecast": forecast, "rt": rt, "nowcast": nowcast, "simulation": simulation}
