"""From the model that a request names to dynamics that can be solved."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

from epifit.models.data.table import Data
from epifit.models.dynamics.base import Dynamics
from epifit.models.dynamics.diseases.disease import Disease
from epifit.models.dynamics.strata import Strata
from epifit.models.dynamics.varying import AnyVariation
from epifit.models.parameters import Parameter, Settings
from epifit.models.schema import Input


@dataclass(frozen=True)
class Setup:
    """What dynamics may depend on, besides the model's own description."""

    data: Data
    population: float = math.inf  # the most that it can be, which is infinite where none was given
    parameters: Settings = field(default_factory=dict)
    varying: Mapping[str, AnyVariation] = field(default_factory=dict)
    # The estimator takes the reports as exact, so a model that can start from them does so as late as it may.
    exact_reports: bool = False
    disease: Disease | None = None
    early_time: float = 0.0  # when the reports first grew
    observables: Mapping[str, str] = field(default_factory=dict)
    sigmas: Mapping[str, str] = field(default_factory=dict)  # by series: formulas that the solver must work out
    stages: Mapping[str, int] = field(default_factory=dict)
    strata: Strata | None = None
    is_from_catalog: bool = False
    is_example: bool = False  # its data are made up, to see all that a family builds


class Family(Input, ABC):
    """A kind of model, as a request gives it. Its fields are the choices that change its structure."""

    summary: ClassVar[str]
    parameters_can_vary: ClassVar[bool] = False
    has_flows: ClassVar[bool] = False  # and so takes observables, stages and strata

    @abstractmethod
    def equations(self) -> list[str]: ...

    @abstractmethod
    def build(self, setup: Setup) -> Dynamics: ...

    @property
    def needs_population(self) -> bool:
        return False

    def adds_up_its_people(self, initial: Mapping[str, object]) -> bool:
        """Whether it needs no population after all, when these states are given a start."""
        return False

    def check(self) -> None:
        """Refuse a structure that cannot be right, whatever the data."""

    def describe(self) -> str:
        return self.summary

    def covariate_meanings(self) -> dict[str, str]:
        """The covariates that it can use."""
        return {}

    def catalog_parameters(self, example: Setup) -> Mapping[str, Parameter]:
        """Every parameter that it can have. Defaults that follow the data are those for this example."""
        return self.build(example).parameters
