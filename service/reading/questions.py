"""The reader's doubts, as questions that can be answered by choosing."""

from collections.abc import Iterable, Mapping

from pydantic import Field

from epifit.models.errors import InputError
from epifit.models.schema import Output

_MOST_ANSWERS, _LONGEST = 500, 300
_MEANINGS = {
    "new_cases": "New cases",
    "total_cases": "Cases, as a running total",
    "new_deaths": "New deaths",
    "total_deaths": "Deaths, as a running total",
    "new_admissions": "New hospital admissions",
    "new_recovered": "New recoveries",
    "total_recovered": "Recoveries, as a running total",
    "active": "People who are ill on that day",
    "level": "Another level, such as beds in use or a rate",
}
WEEKS = {"iso": "Monday to Sunday (ISO weeks)", "mmwr": "Sunday to Saturday (MMWR weeks, as in the Americas)"}


class Answer(Output):
    """One way to settle a doubt."""

    label: str = Field(description="It, in words.")
    query: dict[str, str] = Field({}, description="What to add to the query.")
    then: "Question | None" = Field(None, description="What must be answered too.")


class Question(Output):
    """What a file leaves in doubt."""

    text: str = Field(description="The question.")
    answers: list[Answer] = Field(description="The choices, of which there are at most 500.")

    @classmethod
    def of(cls, text: str, answers: Iterable[Answer]) -> "Question":
        return cls(text=text, answers=[own for own, _ in zip(answers, range(_MOST_ANSWERS), strict=False)])


class DoubtError(InputError):
    """A refusal that the answer to a question would settle."""

    def __init__(self, parameter: str, code: str, detail: str, text: str, answers: Iterable[Answer]) -> None:
        super().__init__((f"?{parameter}",), code, detail)
        self.question = Question.of(text, answers)


def answers_for(parameter: str, labels: Mapping[str, str]) -> list[Answer]:
    """From each value of the parameter to its words."""
    return [Answer(label=label[:_LONGEST] or "(blank)", query={parameter: own}) for own, label in labels.items()]


def meanings(column: str | None = None) -> list[Answer]:
    """What the numbers of a column may count, or those of all cells."""
    return answers_for("series", {name + f"={column}" * bool(column): words for name, words in _MEANINGS.items()})


def what_is_counted(column: str | None = None) -> Question:
    return Question.of("What do those numbers count?", meanings(column))
