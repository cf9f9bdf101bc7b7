"""An SBML model as plain data. libSBML reads it in a process of its own, once its XML is known to fetch nothing."""

import io
import json
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from epifit.models.errors import InputError, listed, quoted
from epifit.service.petab import sbml_reader
from epifit.service.reading.limits import at_most
from epifit.service.reading.watched import UNCAUGHT_EXCEPTION, run_watched

_MOST_BYTES, _DEEPEST, _MOST_MEMORY = 10_000_000, 200, 600_000_000
# A number, a name, or a list of an operation and its arguments. None where there is none.
Math = Any


@dataclass(frozen=True)
class Symbol:
    kind: str  # compartment, parameter or species
    value: float | None
    # Of a species.
    home: str = ""
    starts_as_amount: bool = False
    is_amount: bool = False  # in formulas, as against a concentration
    reacts: bool = False


@dataclass(frozen=True)
class Reaction:
    id: str
    rate: Math
    own: dict[str, float | None]  # its local parameters
    changes: list[tuple[str, float | None]]


@dataclass(frozen=True)
class Sbml:
    name: str
    symbols: dict[str, Symbol]
    functions: dict[str, Math]
    starts: dict[str, Math]
    assigned: dict[str, Math]
    rates: dict[str, Math]
    reactions: list[Reaction]
    formulas: dict[str, Math]  # further ones, by their text


def read_sbml(text: str, formulas: Sequence[str]) -> Sbml:
    at_most(_MOST_BYTES, len(text), "characters in the model", "Remove its annotations.")
    # It has been decoded, so what it says of its encoding must not be acted on again.
    text = re.sub(r"\A\s*<\?xml[^>]*\?>", "", text)
    _check_xml(text)
    given = {
        "text": f'<?xml version="1.0" encoding="UTF-8"?>{text}',
        "formulas": [f.replace("**", "^") for f in formulas],
    }
    status, output = run_watched([sbml_reader.__file__], json.dumps(given).encode(), _MOST_MEMORY)
    if status == UNCAUGHT_EXCEPTION:
        raise RuntimeError("The SBML reader did not start. Check that python-libsbml is installed.")
    found: dict[str, Any] = {"error": "It is damaged, or too large"} if status else json.loads(output)
    if "error" in found:
        raise InputError((), "invalid_sbml", f"This is no valid SBML model. {found['error']}. Correct it.")
    if unsupported := found.pop("unsupported"):
        detail = f"The model has {listed(unsupported)}, which epifit does not support."
        advice = " A change at a known time can be a `piecewise` in an assignment rule." * ("events" in unsupported)
        raise InputError((), "unsupported_sbml", f"{detail}{advice or ' Write it without.'}")
    ids = [name for name, _ in found["symbols"]] + [each["id"] for each in found["reactions"]]
    for name in (name for name, count in Counter(ids).items() if count > 1):
        raise InputError((), "invalid_sbml", f"The ID {quoted(name)} is used twice. Rename one.")
    found["symbols"] = {name: Symbol(**each) for name, each in found["symbols"]}
    found["reactions"] = [Reaction(**each) for each in found["reactions"]]
    return Sbml(**found | {"formulas": dict(zip(formulas, found["formulas"], strict=True))})


def _check_xml(text: str) -> None:
    depth = 0
    try:
        for event, element in iterparse(io.StringIO(text), ("start", "end"), forbid_dtd=True):
            depth += 1 if event == "start" else -1
            at_most(_DEEPEST, depth, "levels in the model's XML", "Write its formulas more simply.")
            if event == "end":
                element.clear()
    except DefusedXmlException:
        detail = "The XML has a document type or entities, which could fetch other files. Remove them."
        raise InputError((), "invalid_sbml", detail) from None
    except (ParseError, ValueError) as error:
        raise InputError((), "invalid_sbml", f"This is not XML: {error}. Correct it there.") from None
