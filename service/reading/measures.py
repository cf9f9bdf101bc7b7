"""Which columns become which series."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from epifit.models.data.series import is_a_symbol
from epifit.models.errors import InputError, listed, quoted
from epifit.service.reading.advice import query
from epifit.service.reading.context import ReadContext
from epifit.service.reading.grid import Indices
from epifit.service.reading.limits import MOST_SERIES, at_most
from epifit.service.reading.numerals import numeral
from epifit.service.reading.questions import Answer, DoubtError, Question, answers_for, meanings, what_is_counted
from epifit.service.reading.rows import label_columns
from epifit.service.reading.series_names import Meaning, is_value, kind_of, meaning, subject_of
from epifit.service.reading.sheet import Sheet
from epifit.service.reading.time_axis import Axis
from epifit.service.reading.types import EVERY
from epifit.service.reading.vocabulary import REGION, key, mentions

_ROWS_SAMPLED = 2000


@dataclass(frozen=True)
class Measure:
    """A series or covariate. Without a column it is the cells of a wide table, or a count of rows."""

    name: str
    column: int | None
    covariate: bool = False
    # The column's name does not say whether it holds new counts or totals.
    unsure: bool = False


def measures_of(sheet: Sheet, axis: Axis, context: ReadContext) -> list[Measure]:
    selection = context.selection
    at_most(MOST_SERIES, len(selection.series) + len(selection.covariate), "series", "Ask for fewer.", "series")
    covariates = [_covariate(sheet, text) for text in selection.covariate]
    if axis.across or selection.by == EVERY:
        series = [_of_all_cells(selection.series, bool(covariates), axis.across)]
    elif selection.series:
        series = [_series(sheet, axis, text) for text in selection.series]
    else:
        covariates = covariates or _named_exactly(sheet, context.expected.covariates, axis.columns, covariate=True)
        series = _by_names(sheet, {*axis.columns, *(measure.column for measure in covariates)}, context)
        if not covariates and all(is_flag(sheet, measure.column) for measure in series):
            series = _of_values(sheet, axis, context) or series
        if not series and not covariates:
            raise no_series(sheet, axis, "No column has a well-known name.")
    for parameter, measures in (("series", series), ("covariate", covariates)):
        names = [measure.name for measure in measures]
        if not all(names) or len(set(names)) < len(names):
            detail = f"Each {parameter} needs a name of its own, as in {parameter}=NAME=COLUMN."
            raise InputError((f"?{parameter}",), "bad_query", detail)
    return series + covariates


def _covariate(sheet: Sheet, text: str) -> Measure:
    name, _, column = text.partition("=")
    return Measure(name.strip(), sheet.column(column or name, "covariate"), covariate=True)


def _of_all_cells(series: Sequence[str], has_covariates: bool, across: bool) -> Measure:
    name, _, column = series[0].partition("=") if series else ("", "", "")
    if len(series) != 1 or column not in ("", EVERY) or (has_covariates and across):
        detail = (
            f"The columns are {'dates' if across else 'regions'}, so the cells make one series. Say which by its name "
            "alone, as in series=total_cases or series=new_cases, and choose rows with where=COLUMN=VALUE."
        )
        if series:
            raise InputError(("?series",), "no_series", detail)
        raise DoubtError("series", "no_series", detail, "What do the numbers count?", meanings())
    return Measure(name.strip(), None)


def _series(sheet: Sheet, axis: Axis, text: str) -> Measure:
    name, _, column = (part.strip() for part in text.partition("="))
    if column:
        return Measure(name, None if column == EVERY else sheet.column(column, "series"))
    if (found := sheet.find(name)) is not None:
        return Measure(name, found)
    wanted = meaning(name)
    known = _well_known(sheet, ())
    for spelling in (wanted.name, wanted.measure) if wanted else ():
        for measure in known:
            if measure.name == spelling:
                return replace(measure, name=name)
    values = None if known else _value_column(sheet, axis)
    if values is not None and key(sheet.names[values]) != "n":
        return Measure(name, values)
    if known or not wanted or wanted.kind is None:
        detail = (
            f"No column is known to hold {quoted(name)}. Name one of {listed(map(quoted, sheet.names))} with "
            f"{query('series', name, 'COLUMN')}, or count one case a row with {query('series', name, EVERY)}."
        )
        raise InputError(("?series",), "unknown_column", detail)
    return Measure(name, None, unsure=True)


def _by_names(sheet: Sheet, used: set[int | None], context: ReadContext) -> list[Measure]:
    known = _well_known(sheet, used)
    exact = _named_exactly(sheet, context.expected.series, used | {measure.column for measure in known})
    wanted = (measure for measure in exact if not known or not is_a_symbol(measure.name))
    return known + [measure for measure in wanted if measure.name not in {other.name for other in known}]


def _named_exactly(
    sheet: Sheet, names: Collection[str], used: Collection[int | None], covariate: bool = False
) -> list[Measure]:
    columns = enumerate(sheet.names)
    return [Measure(name, column, covariate) for column, name in columns if name in names and column not in used]


def _well_known(sheet: Sheet, used: Collection[int | None]) -> list[Measure]:
    meanings: dict[int, Meaning] = {}
    for column, title in enumerate(sheet.names):
        # The fields of nested records are known by their last names too.
        meant = meaning(title) or (meaning(title.rpartition(".")[2]) if sheet.keyed else None)
        if meant is not None and column not in used and any(map(numeral, sheet.sample(column))):
            meanings[column] = meant
    plain = {meant.measure for meant in meanings.values() if not meant.rare}
    names = [meant.name for meant in meanings.values()]
    found: dict[str, Measure] = {}
    for column, meant in meanings.items():
        # Beside plain names, a rare one is read only if it raises no question.
        if meant.rare and plain and (meant.measure in plain or names.count(meant.name) > 1):
            continue
        if meant.name in found:
            raise rivals(sheet, meant.name, found[meant.name], column)
        found[meant.name] = Measure(meant.name, column, unsure=meant.kind is None and meant.measure != "active")
    return [found[name] for name in sorted(found)]


def is_flag(sheet: Sheet, column: int | None) -> bool:
    return column is not None and set(sheet.sample(column)) <= {"0", "1"}


def _value_column(sheet: Sheet, axis: Axis) -> int | None:
    named = [column for column, name in enumerate(sheet.names) if is_value(name) and column not in axis.columns]
    columns = [column for column in named if any(map(numeral, sheet.sample(column)))]
    if len(columns) != 1:
        return None
    # `N` may number the rows of a list.
    top = sheet.cells(columns[0], sheet.body[:3])
    return None if key(sheet.names[columns[0]]) == "n" and top.texts == ["1", "2", "3"] else columns[0]


def _of_values(sheet: Sheet, axis: Axis, context: ReadContext) -> list[Measure]:
    """The one column of numbers in a long table. What they count is in a column that is the same in all its rows."""
    if (column := _value_column(sheet, axis)) is None:
        return []
    title = sheet.names[column]
    for label in _constant_labels(sheet, axis.rows, {*axis.columns, column}):
        subject, kind = subject_of(label), kind_of(label)
        if subject in ("rate", "tests", "beds"):
            detail = (
                f"Column {quoted(title)} holds {quoted(label)}, which is no count of cases. "
                f"Give it a name of its own, as in {query('series', subject, title)}."
            )
            answers = answers_for("series", {f"{subject}={title}": "Yes, as a level and not as a count of cases"})
            raise DoubtError("series", "no_series", detail, f"Should {quoted(label)} be read?", answers)
        if subject:
            kind = kind or ("new" if subject == "admissions" else None)
            context.note(f"{quoted(title)} was taken for {subject}, as its rows say {quoted(label)}.")
            is_sure = kind is not None or subject == "active"
            return [Measure(Meaning(subject, None if subject == "active" else kind).name, column, unsure=not is_sure)]
    context.note(f"Nothing says what {quoted(title)} counts, so it was taken for cases.")
    context.question = Question.of(f"What does {quoted(title)} count? It is taken for cases.", meanings(title))
    return [Measure("cases", column, unsure=True)]


def _constant_labels(sheet: Sheet, rows: Indices, used: set[int]) -> list[str]:
    some = np.unique(np.r_[rows[:_ROWS_SAMPLED], rows[:: len(rows) // _ROWS_SAMPLED + 1]])
    columns = [column for column in label_columns(sheet, used) if not mentions(sheet.names[column], REGION)]
    return [texts[0] for column in columns if len(texts := sheet.cells(column, some).texts) == 1]


def rivals(sheet: Sheet, name: str, measure: Measure, column: int) -> InputError:
    first, second = sheet.names[measure.column or 0], sheet.names[column]
    advised = query("series", f"total_{name}" if measure.unsure and "_" not in name else name, first)
    if measure.unsure and "_" not in name:
        advised = f"{query('series', f'new_{name}', first)} or {advised}"
    detail = f"Both {quoted(first)} and {quoted(second)} may be {name}. Choose, as in {advised}."
    answers = (Answer(label=own, then=what_is_counted(own)) for own in (first, second))
    return DoubtError("series", "ambiguous_column", detail, "Which of these columns do you want?", answers)


def no_series(sheet: Sheet, axis: Axis, cause: str) -> InputError:
    spare = [column for column in range(len(sheet.names)) if column not in axis.columns][:100]
    names = [sheet.names[column] for column in spare if sheet.is_numeric(column)]
    numbers = f"The numbers are in {listed(map(quoted, names))}: choose with series=NAME=COLUMN. " if names else ""
    answers = [Answer(label=name, then=what_is_counted(name)) for name in names]
    answers += [Answer(label="All of them: each is a region", query={"by": EVERY}, then=what_is_counted())] * (
        len(names) > 1
    )
    answers += answers_for("series", {f"new_cases={EVERY}": "None: each row is one case"})
    detail = f"{cause} {numbers}If each row is one case, add series=new_cases=*."
    return DoubtError("series", "no_series", detail, "Which column has the counts?", answers)


def refuse_counting_a_summary(sheet: Sheet, axis: Axis) -> None:
    """A table of counts has the same number of rows on most dates; a list of cases does not."""
    counts = np.unique(axis.line.days, return_counts=True)[1]
    spare = [column for column in range(len(sheet.names)) if column not in axis.columns][:100]
    if np.bincount(counts).max() >= 0.8 * len(counts) and any(map(sheet.is_numeric, spare)):
        raise no_series(sheet, axis, "The rows do not look like one case each: most dates have equally many.")
