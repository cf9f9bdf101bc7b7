"""A simulation's result, and its table."""

from typing import Any

from pydantic import Field

from epifit.models.analyses.rows import Rows
from epifit.models.analyses.tables import TidyTable, moments
from epifit.models.notices import Notice
from epifit.models.schema import Output


class FinalSize(Output):
    """The distribution of the infections of people by the horizon, with those who were infected at the start."""

    sizes: list[float] = Field(description="Those that occurred. Over 2,000 of them are rounded to three digits.")
    chances: list[float] = Field(description="The share of the runs with each.")
    mean: float = Field(description="Their mean.")
    quantiles: dict[str, float] = Field(description="By level.")
    major: float = Field(description="The size from which an outbreak was counted as major.")


class SimulationResult(Rows):
    """The model on each day from 0 to the horizon."""

    series: dict[str, list[float]] = Field(
        description="Every compartment and count. A `new_*` series is 0 at t = 0. With `stochastic`, the runs' medians."
    )
    means: dict[str, list[float]] = Field({}, description="With `stochastic`: the runs' means.")
    quantiles: dict[str, dict[str, list[float]]] = Field(
        {}, description="With `stochastic`: each series' bands, by level."
    )
    paths: dict[str, list[list[float]]] = Field(
        {}, description="With `stochastic.paths`: each series in the first runs."
    )
    final_size: FinalSize | None = Field(None, description="With `stochastic`, where the model has infected people.")
    varying: dict[str, list[float]] = Field(description="Each parameter that changes with time.")
    derived: dict[str, float] = Field(
        description="`R0`, with the rates at t = 0, and the model's own. With `stochastic`, the "
        "`extinction_probability`, which is the share of the runs with nobody infected at the horizon, and the "
        "`major_outbreak_probability`."
    )
    warnings: list[Notice] = Field(description="What to know before using this simulation.")


def simulation_table(result: Any) -> TidyTable:
    if result.get("quantiles"):
        yield from _table_of_runs(result)
        return
    yield "series", "date", "time", "value"
    for name, values in (result["series"] | result["varying"]).items():
        yield from ((name, *at, value) for at, value in zip(moments(result), values, strict=True))


def _table_of_runs(result: Any) -> TidyTable:
    yield "series", "date", "time", "value", "statistic", "of"
    rows = moments(result)
    for name, fan in result["quantiles"].items():
        lines = [("mean", None, result["means"][name]), *(("quantile", float(q), own) for q, own in fan.items())]
        for statistic, of, values in [*lines, *(("path", *pair) for pair in enumerate(result["paths"].get(name, ())))]:
            yield from ((name, *at, value, statistic, of) for at, value in zip(rows, values, strict=True))
    if sizes := result["final_size"]:
        yield from (
            ("final_size", None, None, chance, "chance", size)
            for size, chance in zip(sizes["sizes"], sizes["chances"], strict=True)
        )
