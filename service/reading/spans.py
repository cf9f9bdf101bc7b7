"""Rows dated by the last days of their periods, and only rows whose periods are alike."""

from dataclasses import replace

import numpy as np

from epifit.models.data.periods import Period
from epifit.models.errors import InputError, listed, quoted
from epifit.service.reading.advice import query
from epifit.service.reading.calendars import month_end, month_of, month_start
from epifit.service.reading.context import ReadContext
from epifit.service.reading.grid import Floats, Indices, Mask
from epifit.service.reading.periods import given_period, length_of, lengths_in, period_text, spacing
from epifit.service.reading.questions import DoubtError, answers_for
from epifit.service.reading.sheet import Sheet
from epifit.service.reading.time_axis import Axis, bad_date, times_in
from epifit.service.reading.time_columns import other_bound
from epifit.service.reading.vocabulary import START, key, mentions

_COLUMNS_SEARCHED = 60
_MOST_SKIPPED = 0.2
_LONGEST_IRREGULAR = 31
_RESOLUTIONS = {
    word: unit
    for unit, adverb in {"day": "daily", "week": "weekly", "month": "monthly", "year": "yearly annual"}.items()
    for word in (unit, *adverb.split())
}


def dated_by_ends(sheet: Sheet, axis: Axis, counted: bool, context: ReadContext) -> Axis:
    """`counted` rows are cases, whose dates are days whatever their column is called."""
    if not axis.line.dated:
        return axis
    if axis.line.starts is None and not counted:
        axis = _with_other_bound(sheet, axis, context)
    if axis.line.starts is not None:
        return _alike(sheet, _half_open_closed(axis, context), context)
    if not counted and not axis.across:
        _refuse_resolutions(sheet, axis)
    days = _ends(axis, context) if not counted or context.selection.dated_by == "start" else axis.line.days
    return replace(axis, line=replace(axis.line, days=days))


def _with_other_bound(sheet: Sheet, axis: Axis, context: ReadContext) -> Axis:
    other = None if axis.across or len(axis.columns) > 1 else other_bound(sheet, axis.columns[0])
    is_start = mentions(axis.name, START)
    if other is None or context.selection.dated_by == ("end" if is_start else "start"):
        return axis
    bound = times_in(sheet, [other], axis.rows, context)[1]
    if not bound.dated or np.isnan(bound.days).all():
        return axis
    starts, ends = (axis.line.days, bound.days) if is_start else (bound.days, axis.line.days)
    if np.any(wrong := np.isnan(bound.days)):
        raise bad_date(sheet, [other], axis.rows[np.argmax(wrong)], context)
    if np.any(wrong := ends < starts):
        detail = f"The period of {sheet.row(axis.rows[np.argmax(wrong)])} ends before it starts. Correct it."
        raise InputError(("?date",), "bad_date", detail)
    first, last = (axis.name, sheet.names[other])[:: 1 if is_start else -1]
    context.note(f"Each row counts from {quoted(first)} to {quoted(last)}, and is dated by the last of those days.")
    return replace(axis, columns=[*axis.columns, other], line=replace(axis.line, days=ends, starts=starts))


def _half_open_closed(axis: Axis, context: ReadContext) -> Axis:
    """2024-01-01/2024-01-08 is a week if the next period starts on the 8th."""
    line = axis.line
    assert line.starts is not None
    starts, ends = np.unique(line.starts), np.unique(line.days)
    meet = np.isin(ends[:-1], starts).sum()
    if np.any(line.starts == line.days) or 2 * meet <= len(ends) - 1 or np.isin(ends[:-1] + 1, starts).any():
        return axis
    context.note("Each period ends on the day that starts the next, so that day was left to the next.")
    return replace(axis, line=replace(line, days=line.days - 1))


def _alike(sheet: Sheet, axis: Axis, context: ReadContext) -> Axis:
    lengths = lengths_in(axis.line)
    kinds, counts = np.unique(lengths, return_counts=True)
    if len(kinds) == 1:
        return axis
    if _follow_one_another(axis):
        context.note("The periods differ in length. Each count is taken to run from the row before.")
        return axis
    commonest = kinds[counts == counts.max()]
    usual = lengths == min(commonest, key=lambda kind: kind if kind > 0 else -30 * kind)
    odd = np.flatnonzero(~usual)
    places = (
        listed(quoted(sheet.names[axis.columns[index]]) for index in odd) if axis.across else sheet.some(axis.rows[odd])
    )
    spans = f"{_length_text(lengths[odd[0]])} where others count {_length_text(lengths[usual][0])}"
    if not axis.across and len(odd) > _MOST_SKIPPED * len(usual) and (advised := _choice(sheet, axis.rows, usual)):
        detail = f"The rows' periods differ: {sheet.row(axis.rows[odd[0]])} counts {spans}. Choose, as in {advised}."
        raise InputError(("?where",), "mixed_periods", detail)
    context.note(f"Skipped for counting another period, the first of them {spans}: {places}.")
    return axis.only(usual)


def _follow_one_another(axis: Axis) -> bool:
    """Reports of a few days or weeks each, with neither gaps nor overlaps."""
    assert axis.line.starts is not None
    starts, ends = np.unique(axis.line.starts), np.unique(axis.line.days)
    return bool(
        len(starts) == len(ends)
        and np.array_equal(starts[1:], ends[:-1] + 1)
        and np.array_equal(np.searchsorted(starts, axis.line.starts), np.searchsorted(ends, axis.line.days))
        and np.max(ends - starts) < _LONGEST_IRREGULAR
    )


def _length_text(length: float) -> str:
    count, unit = (length, "day") if length > 0 else (-length, "month")
    return f"{count:g} {unit}{'' if count == 1 else 's'}"


def _choice(sheet: Sheet, rows: Indices, wanted: Mask) -> str | None:
    """A condition that holds for just these rows."""
    for column in range(min(len(sheet.names), _COLUMNS_SEARCHED)):
        if len(set(sheet.sample(column))) <= 10:
            cells = sheet.cells(column, rows)
            value = cells.text(np.argmax(wanted))
            if np.array_equal(np.array([key(text) == key(value) for text in cells.texts])[cells.codes], wanted):
                return query("where", sheet.names[column], value)
    return None


def _refuse_resolutions(sheet: Sheet, axis: Axis) -> None:
    """A column may say that some rows are weeks and others years."""
    for column in range(min(len(sheet.names), _COLUMNS_SEARCHED)):
        if (sample := sheet.sample(column)) and all(key(text) in _RESOLUTIONS for text in sample):
            cells = sheet.cells(column, axis.rows)
            if len({_RESOLUTIONS.get(key(text)) for text in cells.texts} - {None}) > 1:
                name, commonest = sheet.names[column], cells.texts[np.bincount(cells.codes).argmax()]
                detail = (
                    f"The rows' periods differ: column {quoted(name)} has {listed(map(quoted, cells.texts))}. "
                    f"Choose one, as in {query('where', name, commonest)}."
                )
                raise InputError(("?where",), "mixed_periods", detail)


def _ends(axis: Axis, context: ReadContext) -> Floats:
    """Plain dates, moved to the ends of their periods if they are the starts."""
    days, said = axis.line.days, context.selection.dated_by
    distinct, period = np.unique(days), given_period(context.selection, True)
    if said == "end":
        return days
    if period == "month":
        return month_end(month_of(days))
    months = month_of(distinct)
    on_firsts = np.array_equal(month_start(months), distinct) and (len(months) > 2 or np.ptp(months) == 1)
    if on_firsts and period is None:
        count = int(np.diff(months).min())
        span = "month" if count == 1 else f"{count} months"
        context.infer(f"Every date is a first, so each was moved to the last day of its {span}", dated_by="start")
        return month_end(month_of(days) + count - 1)
    if said is None and (not mentions(axis.name, START) or _least_spacing(distinct) == "day"):
        return days
    period = period or _least_spacing(distinct)
    if period is None and said is None and len(distinct) > 2:
        context.note(
            f"The dates of {quoted(axis.name)} start periods of varied length, so each was moved to the day before "
            "the next. If rows are absent instead, add the like of period=week."
        )
        following: Floats = np.append(distinct[1:], 2 * distinct[-1] - distinct[-2])
        return following[np.searchsorted(distinct, days)] - 1
    if period is None and said is None:
        context.note(f"If the dates of {quoted(axis.name)} start weeks, add period=week to date these by their ends.")
        return days
    if period is None:
        detail = (
            f"The dates of {quoted(axis.name)} do not show how long their periods are. Add the like of period=week."
        )
        answers = answers_for("period", {"day": "A day", "week": "A week", "month": "A month"})
        raise DoubtError("period", "ambiguous_period", detail, "How long a period does each row count?", answers)
    if period != "day":
        moved = f"Each date starts a period of {period_text(period)}, and was moved to its last day"
        context.infer(moved, dated_by="start")
    return days + length_of(period) - 1


def _least_spacing(days: Floats) -> Period | None:
    gaps = np.diff(days)
    if not len(gaps):
        return None
    if gaps.min() == 1 and np.median(gaps) < 7:
        return "day"
    if not np.any(gaps % 7) and gaps.min() == 7:
        return "week"
    found = spacing(days, True)
    return None if found == "month" else found
