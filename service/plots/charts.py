"""Pictures of the other kinds of job."""

from collections import Counter
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from epifit.models.analyses.registry import ANALYSES
from epifit.service.plots import Choices
from epifit.service.plots.sheet import FAINT, INK, MAIN, NUMBER, OTHERS, Picture, numbers, panels, plain


def _dots(panel: Axes, rows: dict[str, list[float | None]], label: str, log: bool) -> None:
    """A line for each name, with a dot for each of its values."""
    for place, values in enumerate(rows.values()):
        panel.plot(np.array(values, dtype=float), [place] * len(values), "o", color=MAIN, alpha=0.7)
    panel.set_yticks(range(len(rows)), [plain(name, 32) for name in rows])
    panel.set(ylim=(len(rows) - 0.5, -0.5), xlabel=label, xscale="log" if log and panel.dataLim.xmin > 0 else "linear")
    panel.xaxis.set_major_formatter(NUMBER)


_MOST_ENTRIES = 60


def comparison(request: Any, result: Any, choices: Choices) -> Picture:
    ranking = result["ranking"]
    if "runs" in ranking[0]:
        measures = {"loss": "each seed's loss", "evaluations": "each seed's evaluations"}
    else:
        measures = {
            "holdout_error": "error on the held-out days, over the mean report",
            "aicc_difference": "AICc above the lowest",
            "elpd_difference": "elpd below the highest, with two standard errors",
        }
        measures = dict(reversed(measures.items())) if request.get("rank_by") == "elpd" else measures
        measures = {
            key: label for key, label in measures.items() if any(entry.get(key) is not None for entry in ranking)
        }
    figure, axes = panels("Comparison, best first", [""] * len(measures))
    for panel, (key, label) in zip(axes, measures.items(), strict=True):
        _dots(
            panel,
            {entry["label"]: [run[key] for run in entry.get("runs", [entry])] for entry in ranking},
            label,
            choices.log,
        )
        for place, entry in enumerate(ranking if key == "elpd_difference" else ()):
            if error := entry["elpd_difference_se"]:
                panel.hlines(place, entry[key] - 2 * error, entry[key] + 2 * error, color=MAIN, lw=1)
    return figure


def batch(request: Any, result: Any, choices: Choices) -> Picture:
    """Each entry's first numbers. A result of the first release has none, and shows only how they ended."""
    entries = [
        (own.get("title") or f"{g[:-1]} {i + 1}", own) for g in ("fits", "forecasts") for i, own in enumerate(result[g])
    ]
    shown = entries[:_MOST_ENTRIES]
    # Of a forecast's periods, the last.
    every = [{each["name"]: each for each in own.get("headlines", ())} for _, own in shown]
    if not (names := [name for name, _ in Counter(name for own in every for name in own).most_common(3)]):
        return _endings(result, choices)
    figure = Picture(figsize=(3 + 2.6 * len(names), 1.6 + 0.28 * len(shown)), layout="constrained")
    rest = f" (the first {len(shown)} of {len(entries):,})" * (len(entries) > len(shown))
    figure.suptitle(f"Batch, with 95% intervals{rest}", x=0.01, ha="left", fontsize=13, fontweight="bold")
    marks = [
        " (failed)" if own["error"] else " (do not use)" * (own.get("gravest_warning") == "error") for _, own in shown
    ]
    for column, name in enumerate(names):
        panel, found = (
            figure.add_subplot(1, len(names), column + 1),
            {i: own[name] for i, own in enumerate(every) if name in own},
        )
        value, low, high = ([own[end] for own in found.values()] for end in ("value", "low", "high"))
        panel.hlines(list(found), low, high, color=MAIN, lw=1.5)
        panel.plot(value, list(found), "o", color=MAIN, ms=5)
        dates = {own["date"] for own in found.values()}
        panel.set_title(
            plain(name, 24) + (f"\n{dates.pop() or ''}" if len(dates) == 1 else "\nin each one's last period")
        )
        if name in ("R0", "rt_now"):
            panel.axvline(1, color=FAINT, ls="--", lw=1)
        labels = [plain(title, 28) + mark if not column else "" for (title, _), mark in zip(shown, marks, strict=True)]
        panel.set_yticks(range(len(shown)), labels)
        panel.set(ylim=(len(shown) - 0.5, -0.5), xscale="log" if choices.log and max(high) > 0 else "linear")
        panel.xaxis.set_major_formatter(NUMBER)
        if panel.get_xscale() == "linear":
            panel.locator_params("x", nbins=4)
    return figure


def _endings(result: Any, choices: Choices) -> Picture:
    endings = Counter(
        entry["error"]["code"] if entry["error"] else "succeeded" for entry in result["fits"] + result["forecasts"]
    )
    figure, (panel,) = panels("Batch", [""])
    panel.bar_label(
        panel.barh(list(endings), list(endings.values()), color=MAIN, height=0.5, log=choices.log), padding=3
    )
    panel.set_xlabel("entries")
    return figure


def profile(request: Any, result: Any, choices: Choices) -> Picture:
    figure, axes = panels("Profile likelihoods", list(result["profiles"]))
    for panel, (name, curve) in zip(axes, result["profiles"].items(), strict=False):
        threshold = curve["threshold"] - result["loss"]
        panel.plot(
            curve["values"],
            np.array(curve["losses"], dtype=float) - result["loss"],
            ".-",
            color=MAIN,
            label="least loss",
        )
        panel.axhline(threshold, color=INK, ls="--", lw=1, label="95% threshold")
        panel.axvline(curve["value"], color=FAINT, ls=":", label="best fit")
        panel.set_xlabel(plain(name))
        if choices.log and curve["values"][0] > 0:
            panel.set_xscale("log")
        else:
            panel.locator_params("x", nbins=4)
            panel.xaxis.set_major_formatter(NUMBER)
        numbers(panel, "rise in loss", log=False, from_zero=False)
        panel.set_ylim(top=min(panel.get_ylim()[1], 4 * threshold))
    return figure


def refits(request: Any, result: Any, choices: Choices) -> Picture:
    figure, axes = panels("Bootstrap refits", result["names"])
    for panel, values in zip(axes, np.transpose(result["values"]), strict=False):
        panel.plot(np.sort(values), np.linspace(0, 1, len(values)), ".-", color=MAIN)
        panel.set(xlabel="value", ylabel="share of refits below")
    return figure


def policy(request: Any, result: Any, choices: Choices) -> Picture:
    figure, (panel,) = panels("What restriction buys", [""])
    panel.plot(
        *np.transpose([[each["restriction"], each["peak"]] for each in result["trade_off"]]),
        ".-",
        color=MAIN,
        label="the best policies",
    )
    panel.axhline(request["capacity"], color=INK, ls="--", lw=1, label="capacity")
    if best := result["best"]:
        label = f"a {best['strength']:.0%} cut for {best['days']} days, from {best['start_date'] or best['start']}"
        panel.plot(
            best["restriction"],
            best["peak"],
            "D",
            color=OTHERS[0][0],
            ms=8,
            label=label if best["days"] else "nothing is needed",
        )
    panel.set_xlabel("restriction: strength times days")
    numbers(panel, f"peak of {plain(request['series'])}, at {request['probability']:.0%}", choices.log)
    return figure


def backtest(request: Any, result: Any, choices: Choices) -> Picture:
    skills = [skill for skill in result["scores"] if skill["days_ahead"]]
    names = list(dict.fromkeys(skill["series"] for skill in skills))
    figure, axes = panels("Backtest", [f"{name}: {part}" for name in names for part in ("score", "coverage")])
    for name, scores, coverage in zip(names, axes[::2], axes[1::2], strict=False):
        own = [skill for skill in skills if skill["series"] == name]
        days = [skill["days_ahead"] for skill in own]
        scores.plot(days, [skill["model"]["wis"] for skill in own], "o-", color=MAIN, label="model")
        scores.plot(days, [skill["baseline"]["wis"] for skill in own], "s--", color=FAINT, label="flat baseline")
        for index, (table, matches) in enumerate((result.get("forecasts") or {}).items()):
            # On the targets that it shares with the model, and so scaled to the model's line.
            ratios = {each["days_ahead"]: each["relative_wis"] for each in matches if each["series"] == name}
            theirs = [skill["model"]["wis"] / (ratios.get(skill["days_ahead"]) or np.nan) for skill in own]
            colour, dashes = OTHERS[(index + 2) % len(OTHERS)]
            scores.plot(days, theirs, color=colour, ls=dashes, marker="^", label=plain(table))
        numbers(scores, "WIS, lower is better", choices.log)
        for level, (colour, dashes) in zip((50, 95), OTHERS, strict=False):
            shares = [100 * skill["model"][f"coverage_{level}"] for skill in own]
            coverage.plot(days, shares, color=colour, ls=dashes, marker="o", label=f"within the {level}% interval")
            coverage.axhline(level, color=colour, lw=0.6)
        coverage.set(ylim=(0, 105), ylabel="% of reports")
        for panel in (scores, coverage):
            panel.set(xlabel="days ahead", xticks=days[:: -(-len(days) // 8)])
    return figure


def from_table(kind: str, request: Any, result: Any, choices: Choices) -> Picture:
    """For a kind with no picture of its own: each numeric column of its table, against the first."""
    header, *rows = ANALYSES[kind].table(result)
    (across, places), *columns = zip(map(str, header), zip(*rows, strict=True), strict=False)
    numeric = {name: v for name, v in columns if all(value is None or isinstance(value, int | float) for value in v)}
    figure, axes = panels(kind, list(numeric))
    for panel, values in zip(axes, numeric.values(), strict=False):
        panel.plot(
            [plain(p) if isinstance(p, str) else p for p in places], np.array(values, dtype=float), "o", color=MAIN
        )
        panel.set_xlabel(across)
        numbers(panel, "value", choices.log)
    return figure


KINDS = {draw.__name__: draw for draw in (comparison, batch, profile, refits, policy, backtest)}
