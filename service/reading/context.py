"""One reading's selection as it is completed, and the notes that say how."""

from dataclasses import dataclass, field, replace
from typing import Any

from epifit.service.reading.advice import query
from epifit.service.reading.questions import Question
from epifit.service.reading.types import Expected, Selection


@dataclass
class ReadContext:
    selection: Selection
    expected: Expected = field(default_factory=Expected)
    notes: list[str] = field(default_factory=list)
    # Of a guess that does not stop the reading, but that a person could put right.
    question: Question | None = None

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def infer(self, note: str, **settled: Any) -> None:
        """Complete the selection, and say so with the query that would have said it."""
        self.selection = replace(self.selection, **settled)
        pairs = [(name, value if isinstance(value, tuple) else (value,)) for name, value in settled.items()]
        advised = "&".join(query(name, value) for name, values in pairs for value in values)
        self.note(f"{note} ({advised}).")

    def branch(self) -> "ReadContext":
        """A copy, for a way of reading that may be given up."""
        return replace(self, notes=list(self.notes))
