"""A compartment model as SBML, Level 3 Version 2. Species are amounts of people, and each flow is a reaction."""

import math
import re
from collections.abc import Mapping, Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np
from pydantic import Field

from epifit.models.analyses.fit.default import constant_request
from epifit.models.analyses.fit.joint_request import AnyFit, JointFitRequest
from epifit.models.analyses.fit.result import FitResult
from epifit.models.analyses.fit.searching import restored
from epifit.models.data.table import Clock, Data
from epifit.models.density.initial import Start, initial_settings, share_of
from epifit.models.density.model_space import model_space
from epifit.models.density.quantities import parameter_settings
from epifit.models.dynamics.base import Dynamics
from epifit.models.dynamics.choice import ModelRequest
from epifit.models.dynamics.compartments.model import CompartmentModel
from epifit.models.dynamics.family import Setup
from epifit.models.dynamics.states import Role
from epifit.models.errors import InputError
from epifit.models.formulas.tree import ONE, POPULATION, TIME, ZERO, Call, Constant, Name, Node, call, names
from epifit.models.limits import LIMITS
from epifit.models.observation.observables import ObservationModel
from epifit.models.schema import LARGEST_NUMBER, Date, Range, Setting, SettingOrFormula

MEDIA_TYPE = "text/xml"
_SBML, _MATHML = "http://www.sbml.org/sbml/level3/version2/core", "http://www.w3.org/1998/Math/MathML"
_TIME = "http://www.sbml.org/sbml/symbols/time"
_ONE_POPULATION = "Only a compartment model of one population can be written as SBML. Choose such a model."
_OPERATIONS = {"sum": "plus", "product": "times", "negative": "minus", "log": "ln", "sqrt": "root"}


class SbmlRequest(ModelRequest):
    """A compartment model to write as SBML. What is fitted, or not given, has no value there."""

    parameters: dict[str, Setting] = Field({}, description="As in a simulation.")
    initial: dict[str, SettingOrFormula] = Field({}, description="As in a simulation.")
    start: Date | None = Field(None, description="The date of t = 0, where `varying` has dates.")


def sbml_of(request: SbmlRequest) -> bytes:
    # Without a population N is left open, which any number here allows.
    is_open = request.population is None and not request.strata and request.family().needs_population
    is_open = is_open and not request.family().adds_up_its_people(request.initial)
    asked = request.model_copy(update={"population": LARGEST_NUMBER}) if is_open else request
    times = np.array([0.0, LIMITS.span])
    days = Data(Clock(request.start or 0.0), times, {}, {}, np.arange(2))
    model = _exportable(
        asked.dynamics(Setup(days, parameters=request.parameters), ("model", "covariates"), request.initial)
    )
    parameters = parameter_settings(model, request.parameters, days)
    starts = initial_settings(ObservationModel.direct(model), request.initial, None, asked.people)
    # It refuses formulas that go round in a circle.
    model_space(model, asked.population_setting, parameters, starts, [])
    values: dict[str, Start] = {POPULATION: request.population or Range(min=0, max=LARGEST_NUMBER), **parameters}
    if math.isinf(asked.people) and POPULATION not in parameters:
        values[POPULATION] = call("sum", *map(Name, model.compartments))
    for name, start in starts.values.items():
        shares = dict(model.by_name[name].parts) or {name: 1.0}
        values |= {part: start if share == 1 else share_of(model, start, part, share) for part, share in shares.items()}
    for name in starts.remainders:
        others = (Name(other) for other in model.compartments if other != name)
        values[name] = call("sum", Name(POPULATION), *(call("negative", other) for other in others))
    return _written(model, values)


def _written(model: CompartmentModel, values: Mapping[str, Start]) -> bytes:
    initial = {name: values[name] for name in model.initial_states}
    rules = {name: each.shape for name, each in model.varying.items() if isinstance(each.shape, Node)}
    rules |= dict(zip(model.having(Role.READOUT), model.system.readouts, strict=True))
    constants = {name: values[name] for name in (*model.parameters, POPULATION)}
    reactions = [f"flow_{number + 1}" for number in range(len(model.system.transfers))]
    ids = _ids([*initial, *constants, *rules, *(f"#{name}" for name in (*reactions, "population"))])

    root = Element("sbml", xmlns=_SBML, level="3", version="2")
    body = SubElement(root, "model", name="".join(filter(str.isprintable, model.name)))
    SubElement(SubElement(body, "listOfCompartments"), "compartment", id=ids["#population"], size="1", constant="true")
    species, listed = SubElement(body, "listOfSpecies"), SubElement(body, "listOfParameters")
    for name, start in initial.items():
        flags = {"hasOnlySubstanceUnits": "true", "boundaryCondition": "false", "constant": "false"}
        SubElement(
            species,
            "species",
            {"id": ids[name], "compartment": ids["#population"]} | _value("initialAmount", start) | flags,
        )
    for name, setting in (constants | rules).items():
        SubElement(
            listed,
            "parameter",
            {"id": ids[name], "constant": str(name not in rules).lower()} | _value("value", setting),
        )
    formulas = {name: start for name, start in (initial | constants).items() if isinstance(start, Node)}
    for group, tag, key, trees in (
        ("listOfInitialAssignments", "initialAssignment", "symbol", formulas),
        ("listOfRules", "assignmentRule", "variable", rules),
    ):
        parent = SubElement(body, group) if trees else body
        for name, tree in trees.items():
            _math(SubElement(parent, tag, {key: ids[name]}), tree, ids)
    parent = SubElement(body, "listOfReactions")
    for name, transfer in zip(reactions, model.system.transfers, strict=True):
        reaction = SubElement(parent, "reaction", id=ids[f"#{name}"], reversible="false")
        ends = [[model.initial_states[state] for state in side] for side in (transfer.sources, transfer.targets)]
        for group, side in zip(("listOfReactants", "listOfProducts"), ends, strict=True):
            _references(
                reaction, group, "speciesReference", [ids[each] for each in side], stoichiometry="1", constant="true"
            )
        others = [ids[each] for each in initial if each in names(transfer.rate) - {*ends[0], *ends[1]}]
        _references(reaction, "listOfModifiers", "modifierSpeciesReference", others)
        _math(SubElement(reaction, "kineticLaw"), transfer.rate, ids)
    indent(root)
    return bytes(tostring(root, "UTF-8", xml_declaration=True)) + b"\n"


def sbml_of_a_fit(request: AnyFit, result: FitResult) -> bytes:
    """With the fitted values."""
    if isinstance(request, JointFitRequest) or result.renewal:
        raise InputError((), "not_applicable", _ONE_POPULATION)
    named = constant_request(request, result.model, result.loss.kind) if request.is_default else request
    fitted = restored(named, result.search)
    model, values = fitted.problem.dynamics, fitted.problem.space.model_values(fitted.best[None])[0].tolist()
    return _written(_exportable(model), dict(zip(model.columns, values, strict=True)))


def _exportable(model: Dynamics) -> CompartmentModel:
    if not isinstance(model, CompartmentModel):
        raise InputError(("model",), "not_applicable", _ONE_POPULATION)
    lacks = {
        "fractional orders": model.orders,
        "covariates": model.covariates,
        "smooth or drifting parameters": model.system.has_curves,
    }
    for name in (name for name, is_there in lacks.items() if is_there):
        raise InputError(("model",), "not_applicable", f"SBML has no {name}. Write the model without them.")
    return model


def _ids(names: Sequence[str]) -> dict[str, str]:
    """SBML's IDs have only letters, digits and underscores. Names that are IDs already keep theirs."""
    ids, taken = dict[str, str](), set(names)
    for name in names:
        own = re.sub(r"\W+", "_", name).strip("_")
        while own in taken and not name.isidentifier():
            own += "_"
        taken.add(ids.setdefault(name, name if name.isidentifier() else own))
    return ids


def _value(attribute: str, start: Start) -> dict[str, str]:
    return {attribute: repr(float(start))} if isinstance(start, float | int) else {}


def _references(reaction: Element, group: str, tag: str, species: Sequence[str], **attributes: str) -> None:
    parent = SubElement(reaction, group) if species else reaction
    for name in species:
        SubElement(parent, tag, {"species": name} | attributes)


def _math(parent: Element, formula: Node, ids: Mapping[str, str]) -> None:
    def apply(within: Element, operation: str, *arguments: Node) -> None:
        SubElement(own := SubElement(within, "apply"), operation)
        for argument in arguments:
            write(own, argument)

    def choose(within: Element, comparison: str, compared: Node, then: Node, otherwise: Node) -> None:
        write(piece := SubElement(own := SubElement(within, "piecewise"), "piece"), then)
        apply(piece, comparison, compared, ZERO)
        write(SubElement(own, "otherwise"), otherwise)

    def write(within: Element, node: Node) -> None:
        match node:
            case Constant(value):
                SubElement(within, "cn").text = np.format_float_positional(value, trim="-")
            case Name(name) if name == TIME:
                SubElement(within, "csymbol", encoding="text", definitionURL=_TIME).text = TIME
            case Name(name):
                SubElement(within, "ci").text = ids[name]
            case Call("inverse", (only,)):
                apply(within, "divide", ONE, only)
            case Call("step", (only,)):
                choose(within, "geq", only, ONE, ZERO)
            case Call("if", (condition, then, otherwise)):
                choose(within, "gt", condition, then, otherwise)
            case Call(operation, arguments):
                apply(within, _OPERATIONS.get(operation, operation), *arguments)

    write(SubElement(parent, "math", xmlns=_MATHML), formula)
