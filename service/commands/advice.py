"""The service's advice names a query or the fields of a request. On the command line, it names flags."""

import re
import shlex
from collections.abc import Iterable, Iterator
from typing import Any
from urllib.parse import unquote

from epifit.service.briefing.cautions import action_of, sentences_of
from epifit.service.file_query import FileQuery
from epifit.service.reading.advice import is_routine
from epifit.service.summaries import warning_lines

_OWN_FLAGS = ("date", "series", "where", "by")
_PAIR = rf"(?:{'|'.join(FileQuery.model_fields)})=[^\s&]*[^\s&.,;:)]"
_FIELDS = {
    **{name: f"--{name}" for name in ("model", "disease", "population", "horizon", "posterior", "stochastic", "seed")},
    "data.start": "--start",
    "data.end": "--end",
    "data.incomplete": "--incomplete-days",
    "parameters": "--parameter",
    "by_region": "--by-region",
    "stochastic.step": "--stochastic",
}


def in_flags(text: str) -> str:
    def flag(pair: str) -> str:
        name, _, value = unquote(pair).partition("=")
        return f"--{name} {_quoted(value)}" if name in _OWN_FLAGS else f"--query {_quoted(f'{name}={value}')}"

    text = re.sub(rf"(?<![\w'\"=-]){_PAIR}(?:&{_PAIR})*", lambda found: " ".join(map(flag, found[0].split("&"))), text)
    return re.sub(r"`([\w.]+)`", lambda found: _FIELDS.get(found[1], found[0]), text)


def flag_at(pointer: str) -> str | None:
    """The one that sets the field at a refusal's pointer."""
    parts = pointer.removeprefix("/fit").strip("/").split("/")
    return _FIELDS.get(".".join(parts[:2])) or _FIELDS.get(parts[0])


def _quoted(value: str) -> str:
    """For a shell, which takes letters of any script as they are."""
    return value if re.fullmatch(r"[\w%+=:,./-]+", value) else shlex.quote(value)


def short_notes(notes: list[str], wants_all: bool) -> list[str]:
    return [in_flags(note) for note in notes if wants_all or not is_routine(note)]


def warnings_in_flags(warnings: Iterable[Any], can_patch: bool) -> Iterator[str]:
    for warning in warnings:
        first, *rest = map(in_flags, sentences_of(warning["message"]))
        if can_patch and warning.get("patch"):
            # The patch does what those would ask for in JSON.
            rest = [own for own in rest if "`" not in own] + [f"Add --apply-patches to {action_of(warning['patch'])}."]
        yield from warning_lines([warning | {"message": " ".join([first, *rest])}])
