"""The picture of a forecast of regions: their sum, and then each."""

import math
from typing import Any

from epifit.models.data.series import series_named
from epifit.models.errors import InputError, suggestion
from epifit.service.plots import Choices, curves
from epifit.service.plots.sheet import Picture, plain

_MOST_PANELS, _COLUMNS = 60, 6


def forecast(request: Any, result: Any, choices: Choices) -> Picture:
    regions = result.get("regions") if "series" in result and "fit" in result else None
    fits = {name: {"fit": own} for name, own in request["fit"]["regions"].items()} if regions else {}
    drawable = {name: own for name, own in (regions or {}).items() if "error" not in own}
    if choices.region is not None:
        if choices.region not in drawable:
            detail = f"The result has no forecast of that region. {suggestion(choices.region, drawable)}"
            raise InputError(("?region",), "unknown_region", detail)
        return curves.forecast(fits[choices.region], drawable[choices.region], choices, choices.region)
    if choices.view != "curves":
        return curves.forecast(request, result, choices)
    name = next(name for name in result["series"] if not series_named(name).is_cumulative)
    fitted = result["fit"]["fitted"]
    # Its reports are the sums that the ensemble saw.
    whole = {"fit": {"data": {"dates": fitted["dates"], "times": fitted["times"], "series": fitted["series"]}}}
    every = [("all together", whole, result)]
    every += [(region, fits[region], own) for region, own in drawable.items() if name in own["series"]]
    if len(every) > _MOST_PANELS:
        every[1:] = sorted(every[1:], key=lambda each: -each[2]["series"][name]["median"][0])
    shown, rest = (
        every[:_MOST_PANELS],
        f" (the largest {_MOST_PANELS - 1} of {len(every) - 1})" * (len(every) > _MOST_PANELS),
    )
    columns = min(math.ceil(math.sqrt(len(shown))), _COLUMNS)
    rows = math.ceil(len(shown) / columns)
    figure = Picture(figsize=(max(3 * columns, 8.5), 1.1 + 2 * rows), layout="constrained")
    figure.suptitle(f"{plain(name)}, forecast by region{rest}", x=0.01, ha="left", fontsize=13, fontweight="bold")
    for index, (title, own_request, own) in enumerate(shown):
        panel = figure.add_subplot(rows, columns, index + 1)
        panel.set_title(plain(title, 24))
        curves.forecast_panel(panel, name, own_request, own, choices.log)
        panel.tick_params(labelsize=8)
        panel.xaxis.get_offset_text().set_fontsize(8)
        if index % columns:
            panel.set_ylabel("")
    return figure
