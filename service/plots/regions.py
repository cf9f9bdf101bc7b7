"""The pictures of regions: a panel for each, and in a forecast first their sum."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes

from epifit.models.data.series import per_period_name, series_named
from epifit.models.errors import InputError, suggestion
from epifit.service.plots import Choices, curves
from epifit.service.plots.sheet import Picture, plain

_MOST_PANELS, _COLUMNS = 60, 6


def fit(request: Any, result: Any, choices: Choices) -> Picture:
    regions = result.get("regions") or {}
    requests = {name: request | request["regions"][name] for name in regions}
    if choices.region is not None:
        return curves.fit(requests[_known(choices.region, regions)], regions[choices.region], choices, choices.region)
    if choices.view != "curves":
        return curves.diagnostic(result, choices)
    every = [(region, name) for region, own in regions.items() for name in own["fitted"]["series"]]
    # A running total hides a misfit that its counts show. With too many panels, each region gets its first series.
    every = [(region, per_period_name(name)) for region, name in every]
    every = (
        every
        if len(every) <= _MOST_PANELS
        else list({region: (region, name) for region, name in reversed(every)}.values())[::-1]
    )
    names = list(dict.fromkeys(name for _, name in every))
    titles = [f"{plain(region, 18)}, {name}" if names[1:] else region for region, name in every]
    rest = f" (the first {_MOST_PANELS} of {len(every)})" * (len(every) > _MOST_PANELS)
    figure, axes = _grid(
        f"{plain(result['model'] if names[1:] else names[0])}, fitted by region{rest}", titles[:_MOST_PANELS]
    )
    for panel, (region, name) in zip(axes, every, strict=False):
        curves.fit_panel(panel, name, requests[region], regions[region], choices.log)
    return _tidied(figure, axes, keeps_units=bool(names[1:]))


def forecast(request: Any, result: Any, choices: Choices) -> Picture:
    regions = result.get("regions") if "series" in result and "fit" in result else None
    fits = {name: {"fit": request["fit"] | own} for name, own in request["fit"]["regions"].items()} if regions else {}
    drawable = {name: own for name, own in (regions or {}).items() if "error" not in own}
    if choices.region is not None:
        return curves.forecast(
            fits[_known(choices.region, drawable)], drawable[choices.region], choices, choices.region
        )
    if choices.view != "curves":
        return curves.forecast(request, result, choices)
    fitted = result["fit"]["fitted"]
    if fitted["series"]:
        name = next(name for name in result["series"] if not series_named(name).is_cumulative)
        # Its reports are the sums that the ensemble saw.
        whole = {"fit": {"data": {"dates": fitted["dates"], "times": fitted["times"], "series": fitted["series"]}}}
        every = [("all together", whole, result)]
    else:
        name, every = per_period_name(next(iter(next(iter(drawable.values()))["fit"]["fitted"]["series"]))), []
    each = [(region, fits[region], own) for region, own in drawable.items() if name in own["series"]]
    room = _MOST_PANELS - len(every)
    if len(each) > room:
        each.sort(key=lambda own: -own[2]["series"][name]["median"][0])
    rest = f" (the largest {room} of {len(each)})" * (len(each) > room)
    every += each[:room]
    figure, axes = _grid(f"{plain(name)}, forecast by region{rest}", [title for title, _, _ in every])
    for panel, (_, own_request, own) in zip(axes, every, strict=True):
        curves.forecast_panel(panel, name, own_request, own, choices.log)
    return _tidied(figure, axes, keeps_units=False)


def _known(region: str, regions: Mapping[str, Any]) -> str:
    if region not in regions:
        raise InputError(
            ("?region",), "unknown_region", f"The result has no such region. {suggestion(region, regions)}"
        )
    return region


def _grid(title: str, titles: Sequence[str]) -> tuple[Picture, list[Axes]]:
    columns = min(math.ceil(math.sqrt(len(titles))), _COLUMNS)
    rows = math.ceil(len(titles) / columns)
    figure = Picture(figsize=(max(3 * columns, 8.5), 1.1 + (2 if rows > 1 else 3) * rows), layout="constrained")
    figure.suptitle(title, x=0.01, ha="left", fontsize=13, fontweight="bold")
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(len(titles))]
    for panel, own in zip(axes, titles, strict=True):
        panel.set_title(plain(own, 32), fontsize=11 if len(own) < 24 else 9)
    return figure, axes


def _tidied(figure: Picture, axes: Sequence[Axes], keeps_units: bool) -> Picture:
    for panel in axes:
        panel.tick_params(labelsize=8)
        panel.xaxis.get_offset_text().set_fontsize(8)
        if (place := panel.get_subplotspec()) and not place.is_first_col() and not keeps_units:
            panel.set_ylabel("")
    return figure
