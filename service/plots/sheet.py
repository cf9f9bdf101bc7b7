"""The sheet on which every picture is drawn: its panels, its style, and its way to bytes."""

import io
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogFormatter

MOST_PANELS = 20
INK, MAIN, FAINT = "#1f2933", "#1d5c8f", "#8b98a5"
# Each has its own dashes too, so that it can be told apart in grey.
OTHERS = [
    ("#c2500a", "--"),
    ("#2a7f4f", "-."),
    ("#7b4aa3", ":"),
    ("#8a6d00", (0, (5, 1, 1, 1, 1, 1))),
    ("#b03060", (0, (8, 3))),
]

_STYLE: Any = {
    # A user's dollar signs are not mathematics.
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "epifit",
    "font.size": 10,
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "text.color": INK,
    "axes.edgecolor": FAINT,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "axes.titleweight": "bold",
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6eaee",
    "legend.frameon": False,
    "legend.fontsize": 9,
}


class _MinorNumber(LogFormatter):
    """The labels between powers of ten on a short log axis. Matplotlib's own are mathematics, which is off."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(x, pos) and NUMBER(x)


@contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # Such as a glyph that the font lacks.
        warnings.simplefilter("ignore")
        yield


class Picture(Figure):
    """A Matplotlib figure that keeps its style whenever it is saved, and shows in Jupyter without pyplot."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with _styled():
            super().savefig(*arguments, **{"dpi": 130} | options)

    def rendered(self, form: str) -> bytes:
        metadata = {"Date": None, "Creator": None} if form == "svg" else {"Software": None}
        self.savefig(file := io.BytesIO(), format=form, metadata=metadata)
        return file.getvalue()

    def _repr_png_(self) -> bytes:
        return self.rendered("png")


def drawn(draw: Callable[[], Picture]) -> Picture:
    """In our style, with one legend for all its panels."""
    with _styled():
        figure = draw()
        for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis) if axis.get_scale() == "log"):
            axis.set_major_formatter(NUMBER)
            axis.set_minor_formatter(_MinorNumber())
        entries = {
            label: handle
            for axes in figure.axes
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        if entries:
            # A letter is about a fourteenth of an inch wide, and a legend's mark takes the room of eight.
            columns = int(14 * figure.get_figwidth() / (max(map(len, entries)) + 8))
            figure.legend(
                entries.values(), entries, loc="outside lower center", ncols=max(min(len(entries), columns, 4), 1)
            )
    return figure


def plain(text: str, longest: int = 40) -> str:
    """A user's text: short, printable, and not hidden from a legend by a leading underscore."""
    printable = "".join(character if character.isprintable() else " " for character in text).lstrip("_") or " "
    return printable if len(printable) <= longest else printable[: longest - 1] + "…"


def panels(title: str, names: Sequence[str], columns: int | None = None) -> tuple[Picture, list[Axes]]:
    """A panel for each of the first names."""
    count = max(min(len(names), MOST_PANELS), 1)
    columns = columns or (1 if count < 3 else 2 if count < 7 else 3 if count < 13 else 4)
    rows = math.ceil(count / columns)
    figure = Picture(figsize=(7 + 1.5 * columns, 1.1 + (3.3 if count < 3 else 2.6) * rows), layout="constrained")
    rest = f" (the first {count} of {len(names)})" if len(names) > count else ""
    figure.suptitle(plain(title, 80) + rest, x=0.01, ha="left", fontsize=13, fontweight="bold")
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for panel, name in zip(axes, names, strict=False):
        panel.set_title(plain(name))
    return figure, axes


def moments(panel: Axes, rows: Any) -> Any:
    """The rows' places on the panel's time axis, which this labels."""
    if not rows["dates"]:
        panel.set_xlabel("time")
        return np.array(rows["times"])
    # Matplotlib has no year 0, into which the axis would reach.
    if str(rows["dates"][0]) < "0100":
        panel.set_xlabel("days since 1970")
        return np.array(rows["dates"], dtype="datetime64[D]").astype(float)
    panel.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=7))  # type: ignore[no-untyped-call]
    panel.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    return np.array(rows["dates"], dtype="datetime64[D]")


def numbers(panel: Axes, label: str, log: bool, from_zero: bool = True) -> None:
    """Finish the upright axis, once all is drawn."""
    panel.set_ylabel(label)
    highest = panel.dataLim.ymax
    if log and highest > 0:
        # Masking the zeros would tear a band whose lower edge reaches them.
        panel.set_yscale("log", nonpositive="clip")
        panel.set_ylim(bottom=max(panel.dataLim.minposy * 0.8, min(0.5, highest / 1e4)))
    elif from_zero and panel.dataLim.ymin >= 0:
        panel.set_ylim(bottom=0)
    panel.yaxis.set_major_formatter(NUMBER)


def _number(value: float, _: int | None = None) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e10 else f"{value:.5g}"


NUMBER = FuncFormatter(_number)
