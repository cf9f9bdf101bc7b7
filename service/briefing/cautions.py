"""Warnings for a reader who writes no requests: the finding apart from the fields, and a label for the patch."""

import re
from collections.abc import Iterator
from typing import Any

from epifit.service.briefing.schemas import Caution
from epifit.service.briefing.words import capital, day_words, in_words, joined

_ACTIONS = {
    "cleaning": "correct these reports",
    "optimizer": "search for longer",
    "posterior": "sample for longer",
    "strata": "use the corrected contacts",
    "reporting": "allow for weekdays",
    "horizon": "look further ahead",
}


def caution_of(warning: Any) -> Caution:
    first, *rest = sentences_of(warning["message"])
    technical = [sentence for sentence in rest if "`" in sentence]
    return Caution(
        severity=warning.get("severity", "caution"),
        text=" ".join(in_words(own).replace("`", "") for own in (first, *rest) if own not in technical),
        advice=" ".join(technical),
        patch=warning.get("patch"),
        action=capital(action_of(warning["patch"])) if warning.get("patch") else None,
    )


def sentences_of(message: str) -> list[str]:
    return re.split(r"(?<=\.) (?=\S)", message)


def action_of(patch: Any) -> str:
    return joined(list(dict.fromkeys(_actions(patch))))


def _actions(patch: Any) -> Iterator[str]:
    if "model" in patch:
        yield "let epifit choose the model"
        return
    for name, own in patch.items():
        if name == "fit":
            yield from _actions(own)
        elif name == "data":
            yield from (_of_the_data(*pair) for pair in own.items())
        elif name == "stochastic":
            yield "take shorter steps" if "step" in own else "use more particles"
        elif name == "loss":
            yield "give each series the same weight" if "weights" in own else "fit by least squares"
        else:
            yield _ACTIONS.get(name, "make the change that is advised")


def _of_the_data(name: str, own: Any) -> str:
    if name == "start":
        return f"start the data on {day_words(own)}"
    if name == "incomplete":
        return "leave the last day out" if own["days"] == 1 else f"leave the last {own['days']} days out"
    if name == "period":
        return f"take each row for one {own}" if isinstance(own, str) else f"take each row for {own:g} days"
    is_total = any(series.startswith("total_") and values for series, values in own.items())
    return f"read the series as {'a running total' if is_total else 'new counts'}"
