"""Parts of results that are worth a table of their own."""

import datetime as dt
from collections.abc import Iterable
from typing import Any, TypeVar

from epifit.models.analyses.forecast.result import WeeklyForecast
from epifit.models.analyses.rows import Band, Interval
from epifit.models.analyses.tables import TidyTable
from epifit.models.dynamics.catalog.entries import CatalogEntry
from epifit.models.dynamics.diseases.catalog import DiseaseEntry
from epifit.models.notices import Notice
from epifit.service.library.display import Shown, Tabular
from epifit.service.library.errors import in_python_words
from epifit.service.summaries import (
    Block,
    catalog_listing,
    disease_summary,
    diseases_listing,
    estimates_listing,
    fan_listing,
    model_summary,
    warning_lines,
)

_Interval = TypeVar("_Interval", bound=Interval)


class Estimates(Tabular, dict[str, _Interval]):
    """By name, each with its `value`, `low` and `high`."""

    def _table(self) -> TidyTable:
        fields = list(type(next(iter(self.values()))).model_fields if self else Interval.model_fields)
        return [["name", *fields], *([name, *(getattr(each, f) for f in fields)] for name, each in self.items())]

    def _blocks(self) -> Iterable[Block]:
        return [estimates_listing("Estimates", {name: dict(each) for name, each in self.items()})]


class Warnings(Shown, list[Notice]):
    """The gravest first. Each has a `code`, a `severity`, a `subject`, a `message`, and perhaps a `patch`."""

    def _blocks(self) -> Iterable[Block]:
        return [*map(in_python_words, warning_lines(map(dict, self)))] or ["No warnings."]


class Rt(Tabular, Band):
    """The reproduction number, or the growth rate, on each row, with its 95% interval."""

    dates: list[dt.date] | None
    times: list[float]

    def _table(self) -> TidyTable:
        rows = zip(self.dates or self.times, self.value, self.low, self.high, strict=True)
        return [["date" if self.dates else "time", "value", "low", "high"], *rows]

    def _blocks(self) -> Iterable[Block]:
        return [self._listing("With its 95% interval")]


class Quantiles(dict[Any, Any]):
    """By level, as a number or as the text of the HTTP result."""

    def __missing__(self, level: Any) -> Any:
        if str(level) not in self:
            raise KeyError(f"The levels are {', '.join(self)}. A forecast takes others as `quantiles=`.")
        return self[str(level)]


class Weekly(Tabular, WeeklyForecast):
    """A forecast's sums over whole weeks."""

    def _table(self) -> TidyTable:
        levels = list(dict.fromkeys(level for fan in self.series.values() for level in fan.quantiles))
        rows = [
            [name, date, *(float(row[week]) for row in (fan.median, *fan.quantiles.values()))]
            for name, fan in self.series.items()
            for week, date in enumerate(self.dates)
        ]
        return [["series", "end_date", "median", *levels], *rows]

    def _blocks(self) -> Iterable[Block]:
        weeks = self.model_dump(mode="json")
        return [fan_listing(name, "week ending", weeks["dates"], fan) for name, fan in weeks["series"].items()]


class Model(Shown, CatalogEntry):
    """A model that `model=` can name."""

    def _blocks(self) -> Iterable[Block]:
        return model_summary(self.model_dump(exclude_none=True))


class Catalog(Shown, dict[str, Model]):
    """The models, by name."""

    def _blocks(self) -> Iterable[Block]:
        return [catalog_listing(dict[str, Any](entry) for entry in self.values())]


class KnownDisease(Shown, DiseaseEntry):
    """A disease that `disease=` can name."""

    def _blocks(self) -> Iterable[Block]:
        return disease_summary(self.model_dump(exclude_none=True))


class Diseases(Shown, dict[str, KnownDisease]):
    """The diseases, by name."""

    def _blocks(self) -> Iterable[Block]:
        return [diseases_listing(entry.model_dump(exclude_none=True) for entry in self.values())]
