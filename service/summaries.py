"""The tables that follow a result's findings in a terminal or a notebook. Results are read as plain JSON."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from epifit.models.data.series import in_group, per_period_name, without_group


class Listing(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]


_SEVERITIES = {"error": "Do not use this result", "caution": "Warning", "note": "Note"}
_LAST_WEEKS, _LAST_ROWS = 8, 14
_MOST_SERIES, _MOST_COLUMNS, _MOST_POLICIES = 6, 4, 8

# A table, or a sentence.
Block = Listing | str


def printable(text: object) -> str:
    """A user's text cannot move the cursor, or change the colours."""
    return "".join(character if character.isprintable() else " " for character in str(text))


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def _count(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"


def cell(value: object) -> str:
    return "" if value is None else number(value) if isinstance(value, float) else str(value)


def interval_kind(fit: Any) -> str:
    """The first release's results do not say, and all had confidence intervals."""
    return "credible" if fit.get("intervals") == "credible" else "confidence"


def estimates_listing(title: str, estimates: Any, kind: str = "") -> Listing:
    def row(name: str, each: Any) -> tuple[str, str, str]:
        interval = f"{number(each['low'])} to {number(each['high'])}"
        doubt = "not identifiable" if each.get("identifiable") is False and kind != "credible" else interval
        return name, number(each["value"]), "fixed" if each.get("fixed") else doubt

    return Listing(
        title,
        ("", "value", " ".join(filter(None, ["95%", kind, "interval"]))),
        [row(*pair) for pair in estimates.items()],
    )


def fit_summary(fit: Any) -> Iterator[Block]:
    initial = {f"initial {name}": each for name, each in fit["initial"].items() if not each["fixed"]}
    knots = tuple(f"{name}[" for name in fit.get("drift", ()))
    parameters = {name: each for name, each in fit["parameters"].items() if not name.startswith(knots)}
    for name, drift in fit.get("drift", {}).items():
        parameters[f"{name}, last"] = {end: drift[end][-1] for end in ("value", "low", "high")}
    regions = fit.get("regions") or {}
    own = {
        f"{prefix}{in_group(name, region)}"
        for region, each in regions.items()
        for prefix, part in (("", "parameters"), ("initial ", "initial"))
        for name in each[part]
    }
    common = {name: each for name, each in (parameters | initial | fit["derived"]).items() if name not in own}
    if common or not regions:
        yield estimates_listing(f"{fit['model']}, fitted", common, interval_kind(fit))
    for name, pool in fit.get("pooled", {}).items():
        yield (
            f"Among regions, {name} lies around {number(pool['centre']['value'])}, with 95% from "
            f"{number(pool['low'])} to {number(pool['high'])}."
        )
    if regions and (by_region := _fits_by_region(fit)).header[1:]:
        yield by_region
    yield from (fit.get("choice") or {}).get("reasons", ())
    search, loss = fit["search"], f"Loss ({fit['loss']['kind']}) {number(fit['loss']['value'])}"
    yield f"{loss}; {search['stop']} in {search['evaluations']:,} evaluations."
    yield from _of_sampling(fit)
    shares = {name: each["r_squared"] for name, each in fit["goodness"]["series"].items()}
    if explained := [f"{share:,.2f} for {name}" for name, share in shares.items() if share is not None]:
        if len(explained) > _MOST_SERIES:
            known = {name: share for name, share in shares.items() if share is not None}
            worst = min(known, key=known.__getitem__)
            explained = [
                f"{median(known.values()):,.2f} in the median series",
                f"and at worst {known[worst]:,.2f} for {worst}",
            ]
        yield f"R² is {', '.join(explained)}."


def _of_sampling(fit: Any) -> Iterator[str]:
    if filtering := fit.get("stochastic"):
        yield (
            f"The loss is that of {filtering['filters']} filters of {filtering['particles']:,} particles, with a Monte "
            f"Carlo error of {filtering['monte_carlo_error']:.2g}."
        )
    if posterior := fit.get("posterior"):
        every = posterior["summary"].values()
        yield (
            f"Values are the posterior's medians. Over its {posterior['chains']} chains, R-hat is at most "
            f"{max(own['r_hat'] for own in every):.3f}, and the effective sample size at least "
            f"{min(own['ess'] for own in every):,.0f}."
        )


def _fits_by_region(fit: Any) -> Listing:
    """The first few values that differ."""
    regions = fit["regions"]
    tables = {
        region: {
            n: e
            for n, e in own["parameters"].items()
            if in_group(n, region) in fit["parameters"] and not e["fixed"] and "[" not in n
        }
        | {
            name: own["derived"][name]
            for name in ("R0", "rt_now")
            if name in own["derived"] and name not in fit["derived"]
        }
        for region, own in regions.items()
    }
    names = list(dict.fromkeys(name for own in tables.values() for name in own))[-_MOST_COLUMNS:]
    names.sort(key=lambda name: name != "rt_now")

    def shown(each: Any) -> str:
        doubt = "unsure" if each.get("identifiable") is False else f"{each['low']:.3g} to {each['high']:.3g}"
        return f"{each['value']:.3g} ({doubt})"

    rows = [(region, *(shown(own[name]) if name in own else "" for name in names)) for region, own in tables.items()]
    return Listing("By region, with 95% intervals", ("", *names), rows)


def fan_ends(fan: Any) -> tuple[str, str]:
    """The levels of its 95% interval, or else of its widest."""
    levels = sorted(fan["quantiles"], key=float)
    return ("0.025", "0.975") if {"0.025", "0.975"} <= {*levels} else (levels[0], levels[-1])


def fan_listing(title: str, heading: str, moments: Sequence[str], fan: Any) -> Listing:
    low, high = fan_ends(fan)
    columns = (moments, fan["median"], fan["quantiles"][low], fan["quantiles"][high])
    rows = [(at, _count(middle), f"{_count(a)} to {_count(b)}") for at, middle, a, b in zip(*columns, strict=True)]
    return Listing(title, (heading, "median", f"{float(high) - float(low):.0%} prediction interval"), rows)


def forecast_summary(result: Any) -> Iterator[Block]:
    """By the data's own long periods, or by week where there are two or more, and otherwise by row."""
    fits = [own["fit"] for own in (result, *result.get("regions", {}).values()) if "fit" in own]
    names = list(map(per_period_name, next((own for fit in fits if (own := fit["fitted"]["series"])), ())))
    # Of many groups, only their sum.
    names = list(map(without_group, names)) if len(names) > _MOST_SERIES else names
    for name in (name for name in dict.fromkeys(names) if name in result["series"]):
        by_week = result["weekly"] and name in result["weekly"]["series"] and len(result["weekly"]["dates"]) > 1
        table, heading = (
            (result["weekly"], "week ending") if by_week else (result, "day" if result["dates"] else "time")
        )
        if (own := result.get("periods")) and own["times"] and name in own["series"]:
            table, heading = own, "period ending"
        title = f"{name}, forecast by {result['fit']['model']}"
        title += f", for {len(result['summed'])} regions together" if result.get("regions") else ""
        yield fan_listing(title, heading, moment_labels(table), table["series"][name])
        if result.get("regions"):
            part = next((part for part in ("periods", "weekly") if result.get(part) is table), "")
            yield _by_region(name, result["regions"], part, moment_labels(table))
    # Shares and other levels have no sum.
    every = (name for fit in fits for name in map(per_period_name, fit["fitted"]["series"]))
    for name in dict.fromkeys(every) if result.get("regions") else ():
        if (
            name not in result["series"]
            and (listing := _by_region(name, result["regions"], "", ["first", "last"])).rows
        ):
            yield listing
    for name, scenario in result["scenarios"].items():
        averted = scenario["averted"]
        few = {count: each for count, each in averted.items() if count == without_group(count)}
        yield estimates_listing(f"Averted by {name}", few if few and len(averted) > 2 * _MOST_SERIES else averted)


def _by_region(name: str, regions: Any, part: str, moments: list[str]) -> Listing:
    """The first and the last row of that part of each forecast."""
    rows = []
    for region, own in regions.items():
        table = own.get(part) or own
        if "error" in own:
            rows.append([region, "no forecast", ""])
        elif name in table["series"] and (fan := fan_listing("", "", moment_labels(table), table["series"][name]).rows):
            rows.append([region, *(f"{row[1]} ({row[2]})" for row in (fan[0], fan[-1]))])
    return Listing(f"{name}, by region", ("region", moments[0], moments[-1]), rows)


def warning_lines(warnings: Iterable[Any]) -> list[str]:
    return [f"{_SEVERITIES[each.get('severity', 'caution')]} ({each['code']}): {each['message']}" for each in warnings]


def moment_labels(rows: Any) -> list[str]:
    return rows["dates"] or [f"{time:.10g}" for time in rows["times"]]


def catalog_listing(entries: Iterable[Any]) -> Listing:
    return Listing("Models", ("name", "is"), [(each["name"], each["description"]) for each in entries])


def model_summary(entry: Any) -> Iterator[Block]:
    def default(given: Any) -> str:
        return number(given["value"]) if "value" in given else f"{number(given['min'])} to {number(given['max'])}"

    yield from (entry["description"], "", *entry["equations"], "", f"Series: {', '.join(entry['series'])}", "")
    rows = [(name, default(each), each["unit"], each["description"]) for name, each in entry["parameters"].items()]
    yield Listing("Parameters", ("name", "default", "unit", "meaning"), rows)


def diseases_listing(entries: Iterable[Any]) -> Listing:
    rows = [
        (each["name"], cell(each["generation_time"]["mean"]), _span(each.get("r0")), each["description"])
        for each in entries
    ]
    return Listing("Diseases", ("name", "generation time", "R0", "is"), rows)


def disease_summary(entry: Any) -> Iterator[Block]:
    yield entry["description"]
    times = ("generation_time", "incubation", "delay", "death_delay")
    yield Listing(
        "Days", ("", "mean", "SD"), [(name, cell(entry[name]["mean"]), cell(entry[name]["sd"])) for name in times]
    )
    yield from (f"{name} is {_span(entry[name])}." for name in ("r0", "fatality") if name in entry)
    yield Listing("Sources", ("of", "is"), list(entry["sources"].items()))


def _span(bounds: Any) -> str:
    return f"{bounds['min']:g} to {bounds['max']:g}" if bounds else ""


def rt_summary(result: Any) -> Iterator[Block]:
    """A day in each of the last weeks."""
    days, rt, growth = moment_labels(result), result["rt"], result["growth_rate"]
    rows = [
        (
            days[day],
            f"{rt['value'][day]:.2f}",
            f"{rt['low'][day]:.2f} to {rt['high'][day]:.2f}",
            f"{growth['value'][day]:+.1%}",
        )
        for day in reversed(range(len(days) - 1, -1, -7)[:_LAST_WEEKS])
    ]
    heading = "infected on" if result["delay"] else "window ending"
    yield Listing(f"Rt of {result['series']}", (heading, "Rt", "95% credible interval", "growth a day"), rows)
    yield (
        f"The generation time is {result['generation_time']['mean']:.3g} days (SD "
        f"{result['generation_time']['sd']:.3g})."
    )


def _nowcast(result: Any) -> Iterator[Block]:
    for name, fan in result["series"].items():
        summed = f", summed over {result['window']} rows" * (result["window"] > 1)
        title, header, rows = fan_listing(f"{name}, nowcast{summed}", "date", result["dates"], fan)
        reported = map(_count, result["reported"][name])
        rows = [(date, so_far, *rest) for (date, *rest), so_far in zip(rows, reported, strict=True)]
        yield Listing(title, (header[0], "reported", *header[1:]), rows[-_LAST_ROWS:])


def _simulation(result: Any) -> Iterator[Block]:
    at = moment_labels(result)
    rows = [(name, _count(v[-1]), _count(max(v)), at[v.index(max(v))]) for name, v in result["series"].items()]
    title = f"Simulated from {at[0]} to {at[-1]}{': medians of the runs' * bool(result.get('quantiles'))}"
    yield Listing(title, ("series", "at the end", "highest", "on"), rows)
    if result["derived"]:
        yield Listing("Derived", ("", "value"), [(name, number(value)) for name, value in result["derived"].items()])

    if final := result.get("final_size"):
        low, median, high = (_count(final["quantiles"][level]) for level in ("0.025", "0.5", "0.975"))
        yield (
            f"The final size has the mean {_count(final['mean'])} and the median {median}, and 95% of the runs are "
            f"from {low} to {high}. An outbreak is counted as major from {_count(final['major'])} people."
        )


def _records(title: str, records: Iterable[Any], **headings: str) -> Listing:
    return Listing(title, list(headings.values()), [[cell(record[key]) for key in headings] for record in records])


def _comparison(result: Any) -> Iterator[Block]:
    ranking, first = result["ranking"], {"rank": "rank", "label": ""}
    if "runs" in ranking[0]:
        measures = {"median_loss": "median loss", "successes": "seeds at the best", "median_evaluations": "evaluations"}
    else:
        measures = {"holdout_error": "held-out error", "aicc_difference": "AICc above the lowest"}
        measures |= {"elpd_difference": "elpd below the highest", "elpd_difference_se": "its error"}
        measures = {key: words for key, words in measures.items() if any(own.get(key) is not None for own in ranking)}
    yield _records("Comparison, best first", ranking, **first, **measures)
    for entry in ranking:
        if entry.get("error"):
            yield f"{entry['label']} failed: {entry['error']['detail']}"
        elif codes := dict.fromkeys(warning["code"] for warning in entry.get("warnings", ())):
            yield f"The fit of {entry['label']} has warnings: {', '.join(codes)}."


def _profile(result: Any) -> Iterator[Block]:
    yield estimates_listing("Profile likelihoods", result["profiles"], "confidence")


def some_policies(result: Any) -> list[Any]:
    """The best, and a few whose peaks lie evenly between doing nothing and doing most. A search finds dozens."""
    every = result["trade_off"]
    levels = np.linspace(every[0]["peak"], every[-1]["peak"], _MOST_POLICIES)
    nearest = [min(every, key=lambda own: abs(own["peak"] - level)) for level in levels]
    return [own for own in every if own in nearest or own == result["best"]]


def _policy(result: Any) -> Iterator[Block]:
    headings = {"start": "first day", "days": "days", "strength": "cut", "peak": "peak", "chance": "chance it suffices"}
    yield _records("What restriction buys", some_policies(result), **headings)


def _backtest(result: Any) -> Iterator[Block]:
    skills = (skill | skill["model"] | {"days_ahead": skill["days_ahead"] or "all"} for skill in result["scores"])
    headings = {"series": "series", "days_ahead": "days ahead", "targets": "targets", "wis": "WIS"}
    headings |= {"relative_wis": "over the flat baseline's", "coverage_50": "in the 50%", "coverage_95": "in the 95%"}
    yield _records(f"Backtest from {len(result['origins'])} origins", skills, **headings)
    for name, matches in (result.get("forecasts") or {}).items():
        rows = (each | {"days_ahead": each["days_ahead"] or "all"} for each in matches)
        own = {"relative_wis": "WIS over theirs", "relative_log_wis": "log WIS over theirs"}
        yield _records(f"Beside {name}", rows, series="series", days_ahead="days ahead", targets="targets", **own)


def _batch(result: Any) -> Iterator[Block]:
    entries = ((f"{group}[{i}]", entry) for group in ("fits", "forecasts") for i, entry in enumerate(result[group]))
    if failed := [(name, entry["source"] or "", entry["error"]["detail"]) for name, entry in entries if entry["error"]]:
        yield Listing("Failed", ("entry", "data", "why"), failed)


# A kind that has none is shown by its table.
SUMMARIES: dict[str, Callable[[Any], Iterator[Block]]] = {
    "fit": fit_summary,
    "forecast": forecast_summary,
    "rt": rt_summary,
    "nowcast": _nowcast,
    "simulation": _simulation,
    "comparison": _comparison,
    "profile": _profile,
    "policy": _policy,
    "backtest": _backtest,
    "batch": _batch,
}
