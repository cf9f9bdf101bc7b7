"""Pictures of a posterior's draws and checks, and of a particle filter."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from epifit.models.analyses.fit.posterior_result import draws_of
from epifit.models.arrays import Floats
from epifit.models.data.series import per_period_name
from epifit.models.errors import InputError
from epifit.service.plots import Choices
from epifit.service.plots.sheet import FAINT, INK, MAIN, NUMBER, OTHERS, Picture, moments, numbers, panels, plain
from epifit.service.summaries import moment_labels

_MOST_PAIRED, _MOST_TRACED, _CHAINS_DRAWN, _MOST_DOTS, _MOST_STEPS, _LOG_SPAN = 8, 12, 4, 1000, 500, 30


def _posterior(fit: Any, part: str) -> Any:
    if not (posterior := fit.get("posterior")):
        detail = 'Only a fit with a posterior has this view. Add `"posterior": {}` to its request.'
        raise InputError(("?view",), "not_applicable", detail)
    if fit.get("regions"):
        posterior = posterior | {"draws": draws_of(fit)[0]}
    if not posterior[part]:
        raise InputError(("?region",), "missing", "Each region has its own picture of this. Choose one.")
    return posterior


def _shown(posterior: Any) -> dict[str, Floats]:
    """The fitted values and R0, with a drifting parameter's knots last."""
    draws = {name: np.array(values) for name, values in posterior["draws"].items() if np.ptp(values) > 0}
    own = [name for name in draws if name in posterior["priors"] or name == "R0" or "Rt" in posterior["priors"]]
    return {name: draws[name] for name in sorted(own, key=lambda name: "[" in name)}


def _is_wide(values: Floats) -> bool:
    low, median, high = np.quantile(values, [0.025, 0.5, 0.975])
    return bool(values.min() > 0 and high > _LOG_SPAN * low and high > 5 * median)


def pairs(fit: Any, choices: Choices) -> Picture:
    posterior = _posterior(fit, "draws")
    every = _shown(posterior)
    draws = dict(list(every.items())[:_MOST_PAIRED])
    count, rest = len(draws), f" (the first {len(draws)} of {len(every)})" * (len(every) > len(draws))
    figure = Picture(figsize=(max(1.6 * count + 1, 6), max(1.5 * count + 1, 4.5)), layout="constrained")
    figure.suptitle(f"{plain(fit['model'])}, posterior{rest}", x=0.01, ha="left", fontsize=13, fontweight="bold")
    is_log = {name: _is_wide(own) or (choices.log and own.min() > 0) for name, own in draws.items()}
    # A few far draws would leave the rest no room.
    limits = {name: np.quantile(own, [0.001, 0.999]) for name, own in draws.items()}
    limits = {name: ends if ends[0] < ends[1] else np.quantile(draws[name], [0, 1]) for name, ends in limits.items()}
    for column, (across, x) in enumerate(draws.items()):
        for row, (up, y) in list(enumerate(draws.items()))[column:]:
            panel = figure.add_subplot(count, count, row * count + column + 1)
            if row == column:
                edges = (np.geomspace if is_log[across] else np.linspace)(limits[across][0], limits[across][1], 36)
                _histogram(panel, x, edges.tolist(), posterior["summary"][across])
            else:
                some = slice(None, None, -(-len(x) // _MOST_DOTS))
                panel.plot(x[some], y[some], ".", ms=2.5, mew=0, color=MAIN, alpha=0.45, rasterized=count > 4)
            panel.set(
                xscale="log" if is_log[across] else "linear", yscale="log" if is_log[up] and row > column else "linear"
            )
            panel.set(xlim=limits[across], ylim=limits[up] if row > column else None)
            panel.set(xlabel=plain(across, 22) * (row == count - 1), ylabel=plain(up, 22) * (column == 0 and row > 0))
            panel.tick_params(
                which="both", labelsize=8, labelbottom=row == count - 1, labelleft=column == 0 and row > 0
            )
            for axis in (panel.xaxis, panel.yaxis):
                axis.set_minor_locator(NullLocator())
                axis.set_major_locator(LogLocator(numticks=4) if axis.get_scale() == "log" else MaxNLocator(3))
                axis.set_major_formatter(NUMBER)
    return figure


def _histogram(panel: Axes, values: Floats, edges: list[float], marginal: Any) -> None:
    panel.hist(values, edges, color=MAIN, alpha=0.6)
    panel.axvline(marginal["median"], color=INK, lw=1.2, label="median")
    panel.axvline(marginal["low"], color=INK, lw=0.8, ls="--", label="95% credible interval")
    panel.axvline(marginal["high"], color=INK, lw=0.8, ls="--")
    panel.grid(False)


def traces(fit: Any, choices: Choices) -> Picture:
    posterior = _posterior(fit, "draws")
    draws, chains, summary = _shown(posterior), posterior["chains"], posterior["summary"]
    # Of many, those that mixed worst.
    worst = sorted(draws, key=lambda name: summary[name]["ess"])[:_MOST_TRACED]
    names = [name for name in draws if name in worst]
    rest = f", the {len(worst)} slowest values" * (len(draws) > len(worst))
    figure, axes = panels(f"{plain(fit['model'])}, {chains} chains{rest}", names)
    for panel, name in zip(axes, names, strict=False):
        own = draws[name].reshape(chains, -1)
        steps = np.arange(own.shape[1])[:: -(-own.shape[1] // _MOST_STEPS)]
        for index, (chain, (colour, _)) in enumerate(zip(own[:_CHAINS_DRAWN], [(MAIN, ""), *OTHERS], strict=False)):
            panel.plot(steps, chain[steps], color=colour, lw=0.7, alpha=0.8, label=f"chain {index}")
        if chains > _CHAINS_DRAWN:
            others = own[_CHAINS_DRAWN:]
            panel.fill_between(
                steps,
                others.min(axis=0)[steps],
                others.max(axis=0)[steps],
                color=FAINT,
                alpha=0.2,
                lw=0,
                label="range of the others",
            )
        panel.set_title(
            f"R-hat {summary[name]['r_hat']:.3f}, ESS {summary[name]['ess']:,.0f}",
            loc="right",
            fontsize=8,
            fontweight="normal",
        )
        panel.set_title(plain(name, 20))
        panel.set_xlabel("draw")
        numbers(panel, "", choices.log, from_zero=False)
    return figure


def by_row(check: Any, side: str) -> Floats:
    """[low, median, high or reported, report], where one that adds up several rows is their mean."""
    columns = [*(check[side][end] for end in ("low", "median", "high")), check["reported"]]
    return np.asarray(np.array(columns) / check["rows"])


def predictive(fit: Any, choices: Choices) -> Picture:
    checks = _posterior(fit, "checks")["checks"]
    shown = [(name, side) for name, check in checks.items() for side in ("prior", "posterior") if check[side]]
    titles = [f"{plain(per_period_name(name), 24)}, from the {side}" for name, side in shown]
    figure, axes = panels(f"{plain(fit['model'])}, predictive checks", titles, columns=min(len(shown), 2))
    for panel, (name, side) in zip(axes, shown, strict=False):
        at, made, (low, median, high, reported) = (
            moments(panel, checks[name]),
            checks[name][side],
            by_row(checks[name], side),
        )
        panel.fill_between(at, low, high, color=MAIN, alpha=0.18, lw=0, label="95% prediction interval")
        panel.plot(at, median, color=MAIN, lw=1.6, label="median")
        size = 4 if len(at) < 150 else 2.5
        panel.plot(at, reported, "o", ms=size, mfc="none", mec=INK, mew=0.7, label="reported")
        panel.set_title(f"{made['coverage']:.0%} within", loc="right", fontsize=8, fontweight="normal")
        unit = "for each row,\npooled rows as their mean" if max(checks[name]["rows"]) > 1 else "for each row"
        numbers(panel, unit, choices.log or max(high) > _LOG_SPAN * max(reported) > 0)
    return figure


def particle_filter(fit: Any, choices: Choices) -> Picture:
    if not (filtering := fit.get("stochastic")):
        raise InputError(("?view",), "not_applicable", "Only a `stochastic` fit has a particle filter. Leave this out.")
    names = ["Effective particles", "Log-likelihood of each row"]
    figure, (left, logs) = panels(f"{plain(fit['model'])}, a filter of {filtering['particles']:,} particles", names)
    is_collapsed = np.isin(moment_labels(fit["fitted"]), filtering["collapsed"])
    left.plot(moments(left, fit["fitted"]), np.maximum(filtering["effective_particles"], 0.5), color=MAIN, marker=".")
    numbers(left, "particles", log=True)
    at = moments(logs, fit["fitted"])
    logs.plot(at, np.where(is_collapsed, np.nan, filtering["log_likelihoods"]), color=MAIN, marker=".")
    numbers(logs, "given the rows before", log=False, from_zero=False)
    for panel in (left, logs):
        for moment in at[is_collapsed]:
            panel.axvline(moment, color=OTHERS[0][0], lw=1, label="collapsed")
    return figure


VIEWS = {"pairs": pairs, "traces": traces, "predictive": predictive, "filter": particle_filter}
