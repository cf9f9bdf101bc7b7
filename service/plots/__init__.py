"""Pictures of results. Results are read as plain JSON, so an earlier version's will do."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from epifit.service.plots.sheet import Picture

View = Literal["curves", "convergence", "w_against_x", "pairs", "traces", "predictive", "filter"]


@dataclass(frozen=True)
class Choices:
    log: bool
    view: View
    region: str | None = None


def figure(kind: str, request: Any, result: Any, choices: Choices) -> "Picture":
    """Where a request builds on a fit, it holds that fit's request. One call at a time."""
    # Imported on first use: Matplotlib takes as long to import as all the rest.
    from epifit.service.plots import charts, curves, regions, sheet

    draw = {**curves.KINDS, **charts.KINDS}.get(kind) or partial(charts.from_table, kind)
    if choices.region is not None or (kind in ("fit", "forecast") and result.get("regions")):
        draw = regions.fit if kind == "fit" else regions.forecast
    return sheet.drawn(lambda: draw(request, result, choices))
