"""Several regions' tables on one clock, each with its own forecaster or its own error."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from epifit.models.analyses.analysis import Context
from epifit.models.analyses.forecast.auto import AutoForecaster, auto_data, pool, zero_of
from epifit.models.analyses.forecast.request import AutoRequest, RegionalRequest
from epifit.models.analyses.job_error import JobError
from epifit.models.data.late.revisions import Usual, usual_of
from epifit.models.data.periods import Step
from epifit.models.data.spans import with_blank_rows
from epifit.models.data.table import Data
from epifit.models.errors import InputError, pointer_to, within
from epifit.models.forecasting.ensemble.reports import LONGEST_SILENCE, read_reports
from epifit.models.notices import Notice

_Value = TypeVar("_Value")
Table = tuple[Data, list[Notice]]


@dataclass(frozen=True)
class Regions:
    tables: dict[str, Table]
    errors: dict[str, JobError]
    aligned: list[str]  # those whose rows end together, and count the same period

    @property
    def lead(self) -> Data:
        """The longest of those."""
        return max((self.tables[name][0] for name in self.aligned), key=lambda data: data.times[-1])


def read_regions(request: RegionalRequest, checkpoint: Callable[[], None] = lambda: None) -> Regions:
    """A late region gets blank rows up to the last of the others. Raises if no region can be used."""
    faults: dict[str, InputError] = {}

    def each(names: Iterable[str], read: Callable[[str], _Value]) -> dict[str, _Value]:
        found = {}
        for name in list(names):
            checkpoint()
            try:
                with within("regions", name, "data"):
                    found[name] = read(name)
            except InputError as error:
                faults[name] = error
        if not found:
            raise next(iter(faults.values()))
        return found

    revisions = each(request.regions, lambda name: request.regions[name].data.revisions())
    series = {series for own in revisions.values() for series in own}
    shared = {name: usual_of([own[name] for own in revisions.values() if name in own]) for name in series}
    tables = each(revisions, lambda name: _read(request.of(name), shared))
    ends = {name: zero_of(data) + data.times[-1] for name, (data, _) in tables.items()}
    usual = sorted(ends, key=lambda name: ends[name])[(len(ends) - 1) // 2 + (len(ends) == 2)]
    reach = max(LONGEST_SILENCE, 2 * tables[usual][0].spacing)
    end = max(own for own in ends.values() if own <= ends[usual] + reach)
    tables = each(tables, lambda name: _up_to(tables[name], end, reach, tables[usual][0]))
    forms = {name: _form(data) for name, (data, _) in tables.items()}
    common = Counter(forms.values()).most_common(1)[0][0]
    errors = {
        name: JobError(code=e.code, detail=f"{pointer_to(('fit', *e.location))}: {e.detail}")
        for name, e in faults.items()
    }
    return Regions(tables, errors, [name for name in tables if forms[name] == common])


def _read(request: AutoRequest, shared: Mapping[str, Usual]) -> Table:
    table = auto_data(request, shared)
    read_reports(table[0])
    return table


def _form(data: Data) -> tuple[int, int]:
    own = data.last_period()
    return round(zero_of(data) + data.times[-1]), round(own[0].length) if own else 1


def _up_to(table: Table, end: float, reach: float, usual: Data) -> Table:
    data, notices = table
    if (data.clock.has_dates, data.clock.scale) != (usual.clock.has_dates, usual.clock.scale):
        raise InputError(
            (), "dates_or_times", "Give it `dates`, or `times` in the same unit, as the other regions have."
        )
    last, until = float(data.times[-1]), end - zero_of(data)
    if abs(until - last) > reach:
        own, theirs = data.clock.labels(np.array([last, until]))
        detail = f"It ends on {own}, and the other regions on {theirs}. Check its last rows, or forecast it alone."
        raise InputError((), "out_of_range", detail)
    period = data.last_period()
    step = period[0] if period else Step(1)
    times = np.round(step.after(last, np.arange(1, int((until - last) / step.length) + 2)))
    if not len(times := times[times <= until + 0.5]):
        return table
    data = with_blank_rows(data, times)
    read_reports(data)
    message = f"It has no rows after {data.clock.labels(np.array([last]))[0]}, and is forecast from there."
    return data, [*notices, Notice(code="region_late", severity="note", subject=None, message=message)]


def regional_forecasters(
    request: RegionalRequest, regions: Regions, horizon: int, seed: int | None, context: Context
) -> dict[str, AutoForecaster]:
    forecasters = {}
    for name, table in regions.tables.items():
        context.checkpoint()
        forecasters[name] = AutoForecaster(request.of(name), table, horizon, seed, name)
    pool(list(forecasters.values()), request.disease, context.checkpoint)
    return forecasters
