"""New counts or running totals: what a column's values show, where its name says nothing or misleads."""

from dataclasses import dataclass

import numpy as np

from epifit.models.errors import InputError, quoted
from epifit.service.reading.advice import query
from epifit.service.reading.context import ReadContext
from epifit.service.reading.grid import Floats, Indices
from epifit.service.reading.measures import Measure, rivals
from epifit.service.reading.questions import DoubtError, answers_for
from epifit.service.reading.series_names import is_value
from epifit.service.reading.sheet import Sheet
from epifit.service.reading.types import EVERY

# Running totals are revised down now and then; new counts fall about as often as they rise.
_FALLS_OF_TOTALS, _FALLS_OF_NEW = 0.1, 0.2
# Weekly incidence can rise for months on end.
_LONGEST_RISE_OF_NEW = 40
# Corrections to a total are small beside its rises.
_DEPTH_OF_CORRECTIONS = 0.15


@dataclass(frozen=True)
class Shape:
    """A column's changes from row to row: how many are falls, their share, and their size over that of the rises."""

    falls: int
    share: float
    depth: float
    changes: bool
    longest: int

    @property
    def kind(self) -> str | None:
        return "total" if self.share <= _FALLS_OF_TOTALS else "new" if self.share >= _FALLS_OF_NEW else None


def shape_of(values: Floats, regions: Indices) -> Shape:
    """Of values in order of region and date."""
    known = ~np.isnan(values)
    within = np.diff(regions[known]) == 0
    steps = np.diff(values[known])[within]
    down, moves = steps[steps < 0], int(np.count_nonzero(steps))
    fall = -float(down.sum())
    longest = int(np.bincount(regions[known]).max(initial=1)) - 1
    return Shape(len(down), len(down) / max(1, moves), fall / (float(steps.sum()) + fall or 1e-9), moves > 0, longest)


def series_names(
    sheet: Sheet, values: dict[Measure, Floats], regions: Indices, context: ReadContext
) -> dict[Measure, str]:
    """Each series' final name. The selection's series are completed."""
    series = {measure.name: measure for measure in values if not measure.covariate}
    names = {measure: measure.name for measure in series.values()}
    for name, measure in series.items():
        if measure.column is None or not (measure.unsure or name.startswith("total_")):
            continue
        title, shape = sheet.names[measure.column], shape_of(values[measure], regions)
        if measure.unsure:
            names[measure] = _by_shape(name, title, shape, context)
        else:
            may_rename = not context.selection.series and name.replace("total_", "new_", 1) not in series
            names[measure] = _of_total(name, title, shape, may_rename, context)
        if names[measure] != name and names[measure] in series:
            raise rivals(sheet, names[measure], series[names[measure]], measure.column)
    complete_series(sheet, names, context)
    return names


def complete_series(sheet: Sheet, names: dict[Measure, str], context: ReadContext) -> None:
    queries = tuple(f"{name}={EVERY if m.column is None else sheet.names[m.column]}" for m, name in names.items())
    given = context.selection.series
    if queries and not (given and all("=" in text for text in given)):
        context.infer("The series were found by their names and the table's form", series=queries)


def _of_total(name: str, title: str, shape: Shape, may_rename: bool, context: ReadContext) -> str:
    """`total_cases` may be a week's total over its groups."""
    if shape.kind == "total" or shape.depth < _DEPTH_OF_CORRECTIONS:
        return name
    new, falls = name.replace("total_", "new_", 1), f"{shape.share:.0%} of its changes are falls"
    if may_rename and shape.kind == "new" and shape.falls > 1:
        advised = query("series", name, title)
        context.note(f"{quoted(title)} was taken for new counts, as {falls}. If it is a running total, add {advised}.")
        return new
    advised = query("series", new, title)
    context.note(f"{quoted(title)} is read as a running total, but {falls}. If it holds new counts, use {advised}.")
    return name


def _by_shape(name: str, title: str, shape: Shape, context: ReadContext) -> str:
    kind, measure = shape.kind, name.rpartition("_")[2]
    advised = {each: query("series", f"{each}_{measure}", title) for each in ("new", "total")}
    if context.selection.series and not (name.startswith("total_") and kind == "new"):
        if name.startswith("new_") and kind == "total":
            context.note(f"{quoted(title)} seldom or never falls. If it is a total, use {advised['total']}.")
        return name
    may_be_growth = kind == "total" and shape.longest < _LONGEST_RISE_OF_NEW
    is_doubtful = may_be_growth and (is_value(title) or (context.expected.unseen and shape.changes))
    if kind is None or context.selection.series or is_doubtful:
        raise undecided(title, measure, shape)
    seen, other = (
        ("running totals, as it seldom or never", "new") if kind == "total" else ("new counts, as it often", "total")
    )
    context.note(f"{quoted(title)} was taken for {seen} falls. If it is not, add {advised[other]}.")
    return f"{kind}_{measure}"


def undecided(title: str, measure: str, shape: Shape) -> InputError:
    detail = (
        f"{quoted(title)} may hold new counts or running totals: {shape.share:.0%} of its changes are falls. "
        f"Add {query('series', f'new_{measure}', title)} or {query('series', f'total_{measure}', title)}."
    )
    labels = {f"new_{measure}={title}": "The new ones of each row", f"total_{measure}={title}": "A running total"}
    return DoubtError(
        "series", "ambiguous_series", detail, f"What does {quoted(title)} count?", answers_for("series", labels)
    )
