"""The family of compartment models. The catalog's and a user's are written in this one form."""

from collections.abc import Mapping
from itertools import accumulate
from typing import ClassVar

from epifit.models.dynamics.base import Dynamics
from epifit.models.dynamics.compartments import building, checks
from epifit.models.dynamics.compartments.orders import orders_by_compartment
from epifit.models.dynamics.compartments.structure import Structure
from epifit.models.dynamics.family import Family, Setup
from epifit.models.formulas.parser import names_in
from epifit.models.formulas.tree import POPULATION
from epifit.models.parameters import Parameter


class Declaration(Structure, Family):
    """A compartment model."""

    parameters_can_vary: ClassVar[bool] = True
    has_flows: ClassVar[bool] = True

    def equations(self) -> list[str]:
        lines = []
        orders = orders_by_compartment(self.compartments, self.parameters)
        for name in self.compartments:
            terms = [f"+ {flow.rate}" for flow in self.flows if flow.target == name]
            terms += [f"- {_as_term(flow.rate)}" for flow in self.flows if flow.source == name]
            derivative = f"D^{orders[name]} {name}" if name in orders else f"d{name}/dt"
            lines.append(f"{derivative} = {' '.join(terms).removeprefix('+ ')}")
        starts = {f"{name}(0)": text for name, text in self.initial.items() if isinstance(text, str)}
        formulas = self.observables | self.definitions | starts | self.derived
        return lines + [f"{name} = {text}" for name, text in formulas.items()]

    def build(self, setup: Setup) -> Dynamics:
        return building.build(self, setup)

    @property
    def needs_population(self) -> bool:
        return POPULATION not in self.parameters and not self.adds_up_its_people(self.initial)

    def adds_up_its_people(self, initial: Mapping[str, object]) -> bool:
        """Not where a start is itself a share of N."""
        texts = (text for text in {**self.initial, **initial}.values() if isinstance(text, str))
        return self.compartments[0] in initial and not any(POPULATION in names_in(text) for text in texts)

    def check(self) -> None:
        checks.check(self)

    def describe(self) -> str:
        return self.description

    def covariate_meanings(self) -> dict[str, str]:
        return {name: covariate.description for name, covariate in self.declared_covariates().items()}

    def catalog_parameters(self, example: Setup) -> Mapping[str, Parameter]:
        return self.declared_parameters()


def _as_term(rate: str) -> str:
    """The rate, in brackets if a minus before it would otherwise change its meaning."""
    nesting = accumulate((character == "(") - (character == ")") for character in rate)
    is_sum = any(character in "+-" and not level for character, level in zip(rate, nesting, strict=True))
    return f"({rate})" if is_sum else rate
