"""A program that reads one SBML model with libSBML. `sbml` runs it, and it imports nothing of ours.

Its input and its output are JSON. A formula comes out as a number, a name, or a list of an operation and its arguments.
"""

import json
import math
import sys
from collections.abc import Iterator
from typing import Any

_DAMAGED = 13


def model_of(text: str, formulas: list[str]) -> dict[str, Any]:
    import libsbml

    def tree(node: Any) -> Any:
        if node is None:
            return None
        if node.isNumber() or node.getType() == libsbml.AST_NAME_AVOGADRO:
            return node.getValue() if math.isfinite(node.getValue()) else ["a number that is not finite"]
        if node.getType() == libsbml.AST_NAME:
            return node.getName()
        children = [tree(node.getChild(index)) for index in range(node.getNumChildren())]
        if node.getType() == libsbml.AST_FUNCTION:
            return ["call", node.getName(), *children]
        return [operations.get(node.getType(), "unknown"), *children]

    prefixes = ("AST_FUNCTION_", "AST_RELATIONAL_", "AST_LOGICAL_", "AST_CONSTANT_", "AST_NAME_", "AST_")
    operations = {
        getattr(libsbml, name): name.removeprefix(next(filter(name.startswith, prefixes))).lower()
        for name in dir(libsbml)
        if name.startswith("AST_")
    }
    document = libsbml.readSBMLFromString(text)
    errors = (document.getError(index) for index in range(document.getNumErrors()))
    packages = [name for name in _packages(document) if name != "l3v2extendedmath"]
    if not packages and (error := next((each for each in errors if each.isError() or each.isFatal()), None)):
        return {"error": f"On line {error.getLine()}: {error.getShortMessage()}"}
    if (model := document.getModel()) is None:
        return {"error": "It has no model"}

    settings = libsbml.L3ParserSettings()
    settings.setModel(model)
    settings.setParseLog(libsbml.L3P_PARSE_LOG_AS_LN)
    settings.setComparisonCaseSensitivity(True)
    settings.setParseUnits(False)
    return {
        "name": model.getId() or model.getName(),
        "unsupported": [*(f"the package `{name}`" for name in packages), *_unsupported(model)],
        "symbols": [list(pair) for pair in _symbols(model)],
        "functions": {each.getId(): tree(each.getMath()) for each in model.getListOfFunctionDefinitions()},
        "starts": {each.getSymbol(): tree(each.getMath()) for each in model.getListOfInitialAssignments()},
        "assigned": {
            each.getVariable(): tree(each.getMath()) for each in model.getListOfRules() if each.isAssignment()
        },
        "rates": {each.getVariable(): tree(each.getMath()) for each in model.getListOfRules() if each.isRate()},
        "reactions": [_reaction(each, tree) for each in model.getListOfReactions()],
        "formulas": [tree(libsbml.parseL3FormulaWithSettings(formula, settings)) for formula in formulas],
    }


def _packages(document: Any) -> Iterator[str]:
    """Those without which the model would mean something else."""
    known = (document.getPlugin(index).getPackageName() for index in range(document.getNumPlugins()))
    yield from (name for name in known if document.getLevel() > 2 and document.getPackageRequired(name))
    for index in range(document.getNumUnknownPackages()):
        if document.getPackageRequired(document.getUnknownPackageURI(index)):
            yield document.getUnknownPackagePrefix(index)


def _unsupported(model: Any) -> Iterator[str]:
    references = [
        each for r in model.getListOfReactions() for each in (*r.getListOfReactants(), *r.getListOfProducts())
    ]
    changed = {rule.getVariable() for rule in model.getListOfRules()}
    started = {each.getSymbol() for each in model.getListOfInitialAssignments()}
    found = {
        "events": model.getNumEvents(),
        "constraints": model.getNumConstraints(),
        "algebraic rules": any(rule.isAlgebraic() for rule in model.getListOfRules()),
        "fast reactions": any(each.isSetFast() and each.getFast() for each in model.getListOfReactions()),
        "conversion factors": any(each.isSetConversionFactor() for each in (model, *model.getListOfSpecies())),
        "stoichiometries that are formulas": any(
            each.isSetStoichiometryMath() or (each.isSetId() and each.getId() in changed | started)
            for each in references
        ),
        "compartments whose size changes": any(each.getCompartment() in changed for each in model.getListOfSpecies()),
    }
    yield from (name for name, is_there in found.items() if is_there)


def _number(value: float, is_set: bool = True) -> float | None:
    return value if is_set and math.isfinite(value) else None


def _symbols(model: Any) -> Iterator[tuple[str, dict[str, Any]]]:
    for each in model.getListOfCompartments():
        yield each.getId(), {"kind": "compartment", "value": _number(each.getSize(), each.isSetSize())}
    for each in model.getListOfParameters():
        yield each.getId(), {"kind": "parameter", "value": _number(each.getValue(), each.isSetValue())}
    for each in model.getListOfSpecies():
        home, is_amount = model.getCompartment(each.getCompartment()), each.isSetInitialAmount()
        value = each.getInitialAmount() if is_amount else each.getInitialConcentration()
        yield (
            each.getId(),
            {
                "kind": "species",
                "value": _number(value, is_amount or each.isSetInitialConcentration()),
                "home": each.getCompartment(),
                "starts_as_amount": is_amount,
                "is_amount": each.getHasOnlySubstanceUnits()
                or (home is not None and home.getSpatialDimensionsAsDouble() == 0),
                "reacts": not each.getBoundaryCondition() and not each.getConstant(),
            },
        )


def _reaction(reaction: Any, tree: Any) -> dict[str, Any]:
    law, sides = reaction.getKineticLaw(), ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts()))
    own = () if law is None else law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters()
    return {
        "id": reaction.getId(),
        "rate": None if law is None else tree(law.getMath()),
        "own": {each.getId(): _number(each.getValue(), each.isSetValue()) for each in own},
        "changes": [
            [each.getSpecies(), _number(sign * each.getStoichiometry())] for sign, side in sides for each in side
        ],
    }


def main() -> int:
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    try:
        json.dump(model_of(**json.load(sys.stdin.buffer)), sys.stdout)
    except ImportError:
        raise
    except Exception:
        return _DAMAGED
    return 0


if __name__ == "__main__":
    sys.exit(main())
