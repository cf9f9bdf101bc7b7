"""What a briefing holds."""

from typing import Literal

from pydantic import Field

from epifit.models.notices import Patch, Severity
from epifit.models.schema import Output

Column = list[float | None]
Role = Literal["reported", "incomplete", "fitted", "forecast", "scenario"]


class Line(Output):
    """Values on a chart's axis, which are null where it has none."""

    label: str = Field(description="What it is.")
    role: Role = Field(description="How to draw it. The first two are points.")
    values: Column = Field(description="The reports, or the estimates.")
    bands: dict[str, list[Column]] = Field({}, description="By their labels, widest first: the lower and upper ends.")


class Chart(Output):
    """Lines over time."""

    title: str = Field(description="What it shows.")
    unit: str = Field(description="That of its values.")
    has_dates: bool = Field(description="Whether `days` count from 1 January 1970, and are not the data's own times.")
    days: list[float] = Field(description="Its axis.")
    first_shown: float = Field(description="Where on that axis a first view starts.")
    lines: list[Line] = Field(description="In the order of drawing.")
    series: str | None = Field(None, description="For a fit or a forecast: the name of the series that it shows.")
    level: float | None = Field(None, description="A level to mark, such as an Rt of 1.")


class Cell(Output):
    """One entry of a table."""

    text: str = Field(description="As it is shown.")
    value: float | None = Field(None, description="What to sort it by, where that is not its text.")


class Table(Output):
    """Rounded numbers, under headings in words."""

    title: str = Field(description="What it shows.")
    header: list[str] = Field(description="The columns' headings.")
    rows: list[list[Cell]] = Field(description="The first cell names the row.")
    note: str = Field("", description="How to read it.")


class Caution(Output):
    """A warning, for a reader who writes no requests."""

    severity: Severity = Field(description="As that of the warning.")
    text: str = Field(description="What was found.")
    advice: str = Field(description="Its sentences that name fields of the request.")
    patch: Patch | None = Field(description="As that of the warning.")
    action: str | None = Field(description="What that patch does, as the label of a button.")


class Briefing(Output):
    """A result for people. Its sentences and labels may change in any release, so programs should read the result."""

    title: str = Field(description="The job's title, or else its kind.")
    subtitle: str = Field(description="What was computed, and from which data.")
    findings: list[str] = Field(description="A few sentences that are made from its numbers.")
    cautions: list[Caution] = Field(description="The gravest first.")
    charts: list[Chart] = Field(description="Its series over time.")
    pictures: dict[str, str] = Field(description="The title of each `view` of `plot.svg` that adds to those.")
    tables: list[Table] = Field(description="Its main numbers.")
    by_region: Table | None = Field(description="With regions, or for a batch: a row for each.")
    small_charts: list[Chart] = Field(description="With regions: one for each, whose title is its name.")
    assumptions: list[str] = Field(description="What it takes for granted.")
    methods: str = Field(description="A paragraph for a paper, which cites the references by number.")
    references: list[str] = Field(description="From number 1.")
