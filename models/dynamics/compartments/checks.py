"""The passes that check a declaration."""

from collections.abc import Iterator

from epifit.models.data.series import ACTIVE, series_named
from epifit.models.dynamics.compartments.formulas import Formulas
from epifit.models.dynamics.compartments.orders import order_names, order_parameters
from epifit.models.dynamics.compartments.stages import check_stages
from epifit.models.dynamics.compartments.structure import Structure
from epifit.models.errors import InputError, Location, suggestion, within
from epifit.models.formulas.parser import names_in
from epifit.models.formulas.tree import POPULATION, RESERVED, names


def check(declaration: Structure) -> None:
    _check_names(declaration)
    _check_references(declaration)
    covariates = declaration.declared_covariates()
    Formulas(declaration, covariates)
    _check_use(declaration)
    with within("stages"):
        check_stages(declaration, declaration.stages)
    for name, order in order_parameters(declaration.compartments, declaration.declared_parameters(), ()).items():
        with within("parameters", name):
            order.check(name, order.default)
    for name, covariate in covariates.items():
        if covariate.when_absent is not None:
            formulas = Formulas(declaration, covariates.keys() - {name})
            if name in names(*formulas.rates, *formulas.observables.values()):
                detail = f"Rates still use {name!r}. Replace each definition that mentions it."
                raise InputError(("covariates", name, "when_absent"), "covariate_still_used", detail)


def _declared_names(declaration: Structure) -> Iterator[tuple[Location, str]]:
    for group in ("compartments", "parameters", "covariates", "definitions"):
        members = getattr(declaration, group)
        for index, name in enumerate(members):
            yield (group, index if isinstance(members, list) else name), name


def _check_names(declaration: Structure) -> None:
    seen = set()
    for location, name in _declared_names(declaration):
        is_order = location[0] != "parameters" and name in order_names(declaration.compartments)
        is_reserved = name in RESERVED and (location[0], name) != ("parameters", POPULATION)
        if is_order or is_reserved or name == ACTIVE or series_named(name).is_count:
            detail = f"{name!r} has a meaning of its own in rates or series. Choose another name."
            raise InputError(location, "reserved_name", detail)
        if name in seen:
            raise InputError(location, "duplicate_name", f"{name!r} is declared twice. Rename one of them.")
        seen.add(name)


def _check_references(declaration: Structure) -> None:
    references: list[tuple[Location, str | None]] = [(("active",), declaration.active)]
    references += [(("infected", index), name) for index, name in enumerate(declaration.infected or [])]
    references += [(("initial", name), name) for name in declaration.initial]
    for index, flow in enumerate(declaration.flows):
        references += [(("flows", index, "from"), flow.source), (("flows", index, "to"), flow.target)]
        if flow.source == flow.target:
            detail = "Give the flow a `from`, a `to`, or two different ones."
            raise InputError(("flows", index), "flow_goes_nowhere", detail)
    for location, name in references:
        if name is not None and name not in declaration.compartments:
            detail = f"{name!r} is not a compartment. {suggestion(name, declaration.compartments)}"
            raise InputError(location, "unknown_name", detail)
    for name, covariate in declaration.declared_covariates().items():
        for replaced in covariate.when_absent or {}:
            if replaced not in declaration.definitions:
                detail = f"{replaced!r} is not a definition. {suggestion(replaced, declaration.definitions)}"
                raise InputError(("covariates", name, "when_absent", replaced), "unknown_name", detail)


def _check_use(declaration: Structure) -> None:
    texts = [flow.rate for flow in declaration.flows]
    for group in (declaration.definitions, declaration.observables, declaration.derived, declaration.initial):
        texts += (text for text in group.values() if isinstance(text, str))
    for covariate in declaration.declared_covariates().values():
        texts += (covariate.when_absent or {}).values()
    used = {POPULATION, *order_names(declaration.compartments)}.union(*map(names_in, texts))
    used |= {end for flow in declaration.flows for end in (flow.source, flow.target) if end}
    for location, name in _declared_names(declaration):
        if name not in used:
            raise InputError(location, "unused_name", f"No flow uses {name!r}. Use it, or remove it.")
