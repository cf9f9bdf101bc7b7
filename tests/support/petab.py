"""PEtab problems for tests: the published ones, ways to write others, and a likelihood of its own."""

import csv
import io
import math
import warnings
import zipfile
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.integrate import solve_ivp

from tests.support.cases import SHARED

with warnings.catch_warnings(action="ignore"):
    import libsbml

BEST_KNOWN = {"Bertozzi": 158.864, "Rahman": 21.153, "Okuonghae": 373.548, "Giordano": -3488.341}
EXAMPLE = Path(__file__).parents[2] / "examples" / "petab"
INDEX = (EXAMPLE / "problem.yaml").read_text()

_INFIX = {"PLUS": "+", "MINUS": "-", "TIMES": "*", "DIVIDE": "/", "POWER": "**", "FUNCTION_POWER": "**"}
_INFIX |= {"LOGICAL_AND": "and", "LOGICAL_OR": "or", "RELATIONAL_EQ": "==", "RELATIONAL_NEQ": "!="}
_INFIX |= {"RELATIONAL_GT": ">", "RELATIONAL_GEQ": ">=", "RELATIONAL_LT": "<", "RELATIONAL_LEQ": "<="}
_INFIX = {getattr(libsbml, f"AST_{name}"): sign for name, sign in _INFIX.items()}
_FUNCTIONS = vars(math) | {"ln": math.log, "abs": abs, "min": min, "max": max, "not": lambda x: not x}
_FUNCTIONS |= {"root": lambda degree, x: x ** (1 / degree), "log": lambda base, x: math.log(x, base)}


def published(name):
    if not (found := list(SHARED.glob(f"data/references/petab/{name}*/*.yaml"))):
        pytest.skip("the PEtab problems are not in ../shared")
    return found[0]


def files_of(folder=EXAMPLE):
    return {path.name: path.read_bytes() for path in sorted(folder.iterdir())}


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def table(text):
    """From lines whose cells are parted by |."""
    return "".join("\t".join(cell.strip() for cell in line.split("|")) + "\n" for line in text.strip().splitlines())


def mathml(formula):
    text = libsbml.writeMathMLToString(libsbml.parseL3Formula(formula))
    return text[text.index("<math") :]


def _python(node):
    if node.isNumber():
        return f"({node.getValue()!r})"
    if node.getType() == libsbml.AST_NAME_TIME:
        return "t"
    if node.getType() == libsbml.AST_CONSTANT_PI:
        return repr(math.pi)
    if node.isName():
        return f"v({node.getName()!r})"
    parts = [_python(node.getChild(index)) for index in range(node.getNumChildren())]
    if node.getType() == libsbml.AST_FUNCTION_PIECEWISE:
        pieces = "".join(
            f"{value} if {condition} else " for value, condition in zip(parts[::2], parts[1::2], strict=False)
        )
        return f"({pieces}{parts[-1]})"
    if sign := _INFIX.get(node.getType()):
        return f"({sign * (sign == '-' and len(parts) == 1)}{f' {sign} '.join(parts)})"
    return f"f[{node.getName()!r}]({', '.join(parts)})"


def _function(node):
    return eval(f"lambda v, t: {_python(node)}", {"f": _FUNCTIONS})


class Simulator:
    """An SBML model, by SciPy."""

    def __init__(self, text):
        self.document = libsbml.readSBMLFromString(text)
        for option in ("expandFunctionDefinitions", "promoteLocalParameters"):
            (properties := libsbml.ConversionProperties()).addOption(option, True)
            self.document.convert(properties)
        self.model = model = self.document.getModel()
        rules = list(model.getListOfRules())
        self.assigned = {rule.getVariable(): _function(rule.getMath()) for rule in rules if rule.isAssignment()}
        self.starts = {each.getSymbol(): _function(each.getMath()) for each in model.getListOfInitialAssignments()}
        self.changes = [(_function(rule.getMath()), [(rule.getVariable(), 1, None)]) for rule in rules if rule.isRate()]
        for reaction in model.getListOfReactions():
            ends = [(each, -1) for each in reaction.getListOfReactants()] + [
                (e, 1) for e in reaction.getListOfProducts()
            ]
            species = [(model.getSpecies(each.getSpecies()), sign * each.getStoichiometry()) for each, sign in ends]
            own = [
                (each.getId(), count, None if each.getHasOnlySubstanceUnits() else each.getCompartment())
                for each, count in species
                if not each.getBoundaryCondition() and each.getId() not in self.assigned
            ]
            self.changes.append((_function(reaction.getKineticLaw().getMath()), own))
        self.states = list(dict.fromkeys(name for _, own in self.changes for name, _, _ in own))

    def run(self, given, times):
        """For each time, a function from a symbol to its value."""

        def first(name):
            if name in given:
                return given[name]
            if formula := self.assigned.get(name) or self.starts.get(name):
                return formula(first, 0.0)
            if (species := self.model.getSpecies(name)) is None:
                parameter = self.model.getParameter(name)
                return self.model.getCompartment(name).getSize() if parameter is None else parameter.getValue()
            size = first(species.getCompartment())
            amount = (
                species.getInitialAmount() if species.isSetInitialAmount() else species.getInitialConcentration() * size
            )
            return amount if species.getHasOnlySubstanceUnits() else amount / size

        constants = {}

        def symbols(time, state):
            known = dict(zip(self.states, state.tolist(), strict=True))

            def value(name):
                if name in self.assigned and name not in known:
                    known[name] = self.assigned[name](value, time)
                return known[name] if name in known else constants.get(name) or constants.setdefault(name, first(name))

            return value

        def derivatives(time, state):
            value, change = symbols(time, state), dict.fromkeys(self.states, 0.0)
            for rate, own in self.changes:
                speed = rate(value, time)
                for name, count, home in own:
                    change[name] += count * speed / (value(home) if home else 1)
            return list(change.values())

        state, now, found = np.array([first(name) for name in self.states], dtype=float), 0.0, {}
        least = 1e-13 * np.abs(state[state != 0]).min()
        for time in sorted(set(times)):
            if time > now:
                state = solve_ivp(derivatives, (now, time), state, "LSODA", rtol=1e-10, atol=least).y[:, -1]
            found[now := time] = symbols(time, state)
        return found


def negative_log_likelihood(path, values):
    """`values` has the estimated parameters, by their IDs."""
    index = yaml.safe_load(path.read_text())

    def rows(name):
        lines = (path.parent / name).read_text(encoding="utf-8-sig").splitlines()
        return list(csv.DictReader(lines, delimiter="\t"))

    files = {field: names[0] for field, names in index["problems"][0].items()}
    simulator = Simulator((path.parent / files["sbml_files"]).read_text())
    parameters = {
        row["parameterId"]: values[row["parameterId"]] if row["estimate"] == "1" else float(row["nominalValue"])
        for row in rows(index["parameter_file"])
    }
    observables, by_condition = {row["observableId"]: row for row in rows(files["observable_files"])}, defaultdict(list)
    for row in rows(files["measurement_files"]):
        by_condition[row["simulationConditionId"]].append(row)

    def cell(text):
        return parameters[text] if text in parameters else float(text)

    total = 0.0
    for condition in rows(files["condition_files"]):
        own = {k: cell(v) for k, v in condition.items() if not k.startswith("condition") and v and v != "NaN"}
        measured = by_condition[condition["conditionId"]]
        solved = simulator.run(parameters | own, [float(row["time"]) for row in measured])
        for row in measured:
            name, time, known = row["observableId"], float(row["time"]), {}
            for kind in ("observable", "noise"):
                texts = filter(None, row.get(f"{kind}Parameters", "").split(";"))
                known |= {f"{kind}Parameter{count}_{name}": cell(text) for count, text in enumerate(texts, 1)}
                formula = _function(libsbml.parseL3Formula(observables[name][f"{kind}Formula"]))
                known[name if kind == "observable" else "sigma "] = formula(
                    lambda symbol, known=known, at=solved[time]: known[symbol] if symbol in known else at(symbol), time
                )
            y, mean, sigma = float(row["measurement"]), known[name], known["sigma "]
            if (scale := observables[name].get("observableTransformation") or "lin") != "lin":
                unit = math.log(10) if scale == "log10" else 1
                total += math.log(y * unit)
                y, mean = math.log(y) / unit, math.log(mean) / unit
            total += math.log(2 * math.pi * sigma**2) / 2 + ((y - mean) / sigma) ** 2 / 2
    return total
