"""A briefing's charts, as still pictures for its report."""

import numpy as np

from epifit.service.briefing.schemas import Chart
from epifit.service.plots.curves import within_sight
from epifit.service.plots.sheet import FAINT, INK, MAIN, OTHERS, Picture, drawn, moments, numbers, plain


def picture_of(chart: Chart) -> Picture:
    def draw() -> Picture:
        figure = Picture(figsize=(7.5, 3.1), layout="constrained")
        panel, shown = figure.add_subplot(), np.array(chart.days) >= chart.first_shown
        days = np.array(chart.days)[shown]
        dates = list(days.astype(np.int64).astype("datetime64[D]")) if chart.has_dates else None
        at, scenarios = moments(panel, {"dates": dates, "times": days}), 0
        for line in chart.lines:
            values, label = np.array(line.values, dtype=float)[shown], plain(line.label, 50)
            has = np.isfinite(values)
            shades = (
                [(OTHERS[scenarios % len(OTHERS)][0], 0.1)] if line.role == "scenario" else [(MAIN, 0.16), (MAIN, 0.28)]
            )
            for (name, ends), (colour, shade) in zip(line.bands.items(), shades, strict=False):
                low, high = np.array(ends, dtype=float)[:, shown][:, has]
                panel.fill_between(at[has], low, high, color=colour, alpha=shade, lw=0, label=plain(name, 50))
            if line.role in ("reported", "incomplete"):
                colour = INK if line.role == "reported" else OTHERS[0][0]
                panel.plot(at, values, "o", ms=3, mfc="none", mec=colour, mew=0.7, label=label)
            elif line.role == "scenario":
                (colour, dashes), scenarios = OTHERS[scenarios % len(OTHERS)], scenarios + 1
                panel.plot(at[has], values[has], color=colour, ls=dashes, lw=1.8, label=label)
            else:
                panel.plot(at[has], values[has], color=MAIN if line.role == "fitted" else INK, lw=1.8, label=label)
        if chart.level is not None:
            panel.axhline(chart.level, color=FAINT, ls="--", lw=1)
        numbers(panel, chart.unit, log=False)
        within_sight(panel)
        return figure

    return drawn(draw)
