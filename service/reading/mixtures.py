"""Rows that share a date: which columns tell them apart, and whether adding them up means anything."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from epifit.models.data.groups import means_all
from epifit.models.errors import InputError, listed, quoted
from epifit.service.reading.advice import query
from epifit.service.reading.context import ReadContext
from epifit.service.reading.grid import Cells, Floats, Indices, Mask
from epifit.service.reading.limits import MOST_REGIONS
from epifit.service.reading.questions import DoubtError, answers_for
from epifit.service.reading.rows import merged
from epifit.service.reading.series_names import subject_of
from epifit.service.reading.sheet import Sheet
from epifit.service.reading.spellings import stamp
from epifit.service.reading.vocabulary import REGION, SNAPSHOT, key, mentions, word_set, words

_MEASURE = word_set("indicator indikator indicador indicateur metric measure target variable signal dx dataelement")
_LEVEL = word_set("level resolution")
_UNLIKE = (
    _MEASURE
    | _LEVEL
    | word_set("unit units statistic series pathogen disease condition season saison year survtype fatalities")
)
_AGES = re.compile(r"\D{0,6}?(?:(\d{1,3}) ?(?:[-\u2013_]|to) ?a?(\d{1,3})|(\d{1,3}) ?\+|< ?(\d{1,3}))\D{0,8}")


@dataclass(frozen=True)
class Sample:
    """The rows of some dates, with each one's date by number, and its value."""

    rows: Indices
    dates: Indices
    values: Floats

    def only(self, kept: Mask) -> "Sample":
        return Sample(self.rows[kept], self.dates[kept], self.values[kept])


@dataclass(frozen=True)
class Obstacle:
    """Why the rows of a column's values are not parts of one whole, and the value to choose instead."""

    column: int
    kind: Literal["nested", "measures", "versions", "doubt"]
    cause: str
    choice: str


def refuse_mixture(
    sheet: Sheet, columns: list[int], first: int, sample: Sample, rows: Indices, cause: str, context: ReadContext
) -> InputError:
    """`first` of the label `columns` tells rows apart. Its values in all of `rows` are offered."""
    found = {each.column: each for each in obstacles(sheet, columns, sample)}
    conditions: list[str] = []
    for column in dict.fromkeys([first, *found, *columns]):
        cells = _labels(sheet, column, sample)
        if column == first or _tells_apart(cells, sample):
            value = found[column].choice if column in found else ""
            value = value if column in found and value in cells.texts else max(cells.texts, key=bool)
            conditions.append(query("where", sheet.names[column], value))
            sample = sample.only(cells.codes == cells.texts.index(value))
    name, values = sheet.names[first], merged(sheet.cells(first, rows)).texts
    ways = [f"Choose one, as in {'&'.join(conditions)}"]
    answers = []
    if context.selection.by is None and (first not in found or found[first].kind in ("nested", "doubt")):
        ways.append(f"read each with {'&'.join([query('by', name), *conditions[1:]])}")
        answers += answers_for("by", {name: f"All {len(values):,}, each by itself"})
    if not found:
        ways.append("add them up with combine=sum")
        answers += answers_for("combine", {"sum": f"All {len(values):,}, added up"})
    answers += answers_for("where", {f"{name}={value}": value for value in sorted(values, key=str.casefold)})
    why = "".join(f" {each.cause}, so the rows are not to be added up." for each in list(found.values())[:1])
    detail = f"{cause} Column {quoted(name)} has {listed(map(quoted, values))}.{why} {'; or '.join(ways)}."
    return DoubtError("where", "several_regions", detail, f"Which rows do you want, by {quoted(name)}?", answers)


def telling_column(sheet: Sheet, columns: list[int], rows: Indices) -> int | None:
    found = [column for column in columns if len(merged(sheet.cells(column, rows)).texts) > 1]
    # A column with gaps, such as provinces beside countries, is seldom the one to choose by.
    return min(found, key=lambda column: "" in sheet.cells(column, rows).texts, default=None)


def check_sum(sheet: Sheet, columns: list[int], sample: Sample, context: ReadContext) -> bool:
    """Refuse a sum that is surely of unlike things, and note one that may count twice. True if it was noted."""
    found = obstacles(sheet, columns, sample)
    chosen = {sheet.find(condition.partition("=")[0]) for condition in context.selection.where}
    for each in found:
        name = sheet.names[each.column]
        advised = query("where", name, each.choice)
        if each.kind in ("measures", "versions") and each.column not in chosen:
            detail = f"{each.cause}, which cannot be added up. Choose one, as in {advised}."
            raise InputError(("?combine",), "unlike_rows", detail)
        if each.kind == "nested":
            context.note(
                f"{each.cause}. With totals nested among their parts, the sum counts everything twice or more: "
                f"choose the total alone with {advised}."
            )
        else:
            context.note(f"{each.cause}, and they were added up. If they are unlike, choose one, as in {advised}.")
    return bool(found)


def obstacles(sheet: Sheet, columns: list[int], sample: Sample) -> list[Obstacle]:
    labels = {column: _labels(sheet, column, sample) for column in columns}
    labels = {
        c: cells for c, cells in labels.items() if len(cells.texts) <= MOST_REGIONS and _tells_apart(cells, sample)
    }
    places = [column for column in labels if mentions(sheet.names[column], REGION)]
    found = []
    for column, cells in labels.items():
        # What merely goes with a place, as a remark or its unit of tests does, says nothing of the counts.
        is_of_places = column not in places and any(not _tells_apart(cells, _by(labels[c], sample)) for c in places)
        is_own = not is_of_places or mentions(sheet.names[column], _LEVEL)
        unlike, doubt = (_unlike(sheet, column, cells), _doubt(sheet, column, cells)) if is_own else (None, None)
        found.append(unlike or _nested(sheet, column, cells, sample) or doubt)
    return [each for each in found if each]


def _by(cells: Cells, sample: Sample) -> Sample:
    """With each label's rows as a date of their own."""
    return Sample(sample.rows, sample.dates * len(cells.texts) + cells.codes, sample.values)


def _labels(sheet: Sheet, column: int, sample: Sample) -> Cells:
    rows, places = np.unique(sample.rows, return_inverse=True)
    cells = merged(sheet.cells(column, rows))
    return Cells(cells.texts, cells.codes[places])


def _tells_apart(cells: Cells, sample: Sample) -> bool:
    return len(np.unique(sample.dates * len(cells.texts) + cells.codes)) > len(np.unique(sample.dates))


def _unlike(sheet: Sheet, column: int, cells: Cells) -> Obstacle | None:
    name = sheet.names[column]
    if mentions(name, SNAPSHOT):
        latest = max(cells.texts, key=lambda text: (found.days[0] if (found := stamp(text)) else 0, len(text), text))
        return Obstacle(column, "versions", f"Column {quoted(name)} names versions of the same counts", latest)
    subjects = {text: subject for text in cells.texts[:200] if (subject := subject_of(text))}
    kinds, is_named = set(subjects.values()), mentions(name, _MEASURE)
    is_mixed = len(kinds) > 1 or (is_named and bool(kinds & {"rate", "tests"}) and len(subjects) < len(cells.texts))
    if not is_mixed or not (is_named or 2 * len(subjects) >= len(cells.texts)):
        return None
    ranks = {"cases": 0, "admissions": 1, "deaths": 2, None: 3}
    choice = min(cells.texts, key=lambda text: ranks.get(subjects.get(text), 4))
    # Cases by their outcome are parts of a whole.
    is_sure = is_named or bool(kinds & {"rate", "tests", "beds"})
    cause = f"Column {quoted(name)} names different measures"
    return Obstacle(column, "measures" if is_sure else "doubt", cause, choice)


def _doubt(sheet: Sheet, column: int, cells: Cells) -> Obstacle | None:
    name = sheet.names[column]
    if not mentions(name, _UNLIKE | {"cumulative"}):
        return None
    return Obstacle(column, "doubt", f"Column {quoted(name)} may name different measures", max(cells.texts, key=bool))


def _nested(sheet: Sheet, column: int, cells: Cells, sample: Sample) -> Obstacle | None:
    total = _total_by_name(cells.texts)
    total = _widest_ages(cells.texts) if total is None else total
    total = _total_by_size(cells, sample) if total is None else total
    if total is None:
        return None
    place = sheet.place(sample.rows[cells.codes == total].min(), column)
    cause = f"{quoted(cells.texts[total])} in {place} looks like a total of other rows"
    return Obstacle(column, "nested", cause, cells.texts[total])


def _total_by_name(texts: list[str]) -> int | None:
    return next((i for i, text in enumerate(texts) if means_all(words(text))), None)


def _widest_ages(texts: list[str]) -> int | None:
    """The age group that holds most others, if any holds one."""
    matches = {index: match for index, text in enumerate(texts[:200]) if (match := _AGES.fullmatch(key(text)))}
    if 2 * len(matches) <= len(texts):
        return None
    spans = {i: (int(m[1] or m[3] or 0), int(m[2] or m[4] or 1000) - bool(m[4])) for i, m in matches.items()}
    held = {
        index: sum(low <= a <= b <= high and (a, b) != (low, high) for a, b in spans.values())
        for index, (low, high) in spans.items()
    }
    return max(held, key=held.__getitem__) if any(held.values()) else None


def _total_by_size(cells: Cells, sample: Sample) -> int | None:
    """The value that is a half of the sum on most dates, or exactly a third or a quarter above several levels."""
    dates = np.unique(sample.dates, return_inverse=True)[1]
    sums = np.zeros((dates.max() + 1, len(cells.texts)))
    np.add.at(sums, (dates, cells.codes), np.nan_to_num(sample.values))
    largest = int(sums.sum(axis=0).argmax())
    sums = sums[((sums > 0).sum(axis=1) > 2) & (sums[:, largest] > 0)]
    if not len(sums):
        return None
    ratios = sums.sum(axis=1) / sums[:, largest]
    is_total = (
        np.mean(np.abs(ratios - 2) < 0.02) > 0.5
        # A country's total may hold cases that no region does.
        or (len(cells.texts) > 5 and len(sums) > 2 and np.mean((ratios > 1.85) & (ratios < 2.02)) > 0.8)
        or any(len(cells.texts) > levels + 1 and np.mean(np.abs(ratios - levels) < 1e-3) > 0.8 for levels in (3, 4))
    )
    # Among regions of one size, the largest is a third or a quarter by chance.
    return largest if is_total and np.mean(sums == sums[:, [largest]], axis=1).mean() < 0.7 else None
