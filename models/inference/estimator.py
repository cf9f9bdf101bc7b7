"""What a request's `optimizer` is: a way to estimates, and to their intervals."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from epifit.models.arrays import Floats
from epifit.models.data.preparation.steps import AnyStep
from epifit.models.data.table import Data
from epifit.models.density.problem import Problem
from epifit.models.density.problem_density import ProblemDensity
from epifit.models.density.space import Space
from epifit.models.inference.calibration import Calibration, Progress, calibrate
from epifit.models.inference.drift import calibrate_drift
from epifit.models.inference.intervals.assessment import assess
from epifit.models.inference.intervals.confidence import ConfidenceIntervals
from epifit.models.inference.intervals.curvature import measure_curvature
from epifit.models.inference.intervals.drift import assess_drift
from epifit.models.inference.optimizers.search import Population, Search
from epifit.models.inference.run import Strategy
from epifit.models.limits import LIMITS, value_within
from epifit.models.schema import Flag, Input, Whole

Budget = Annotated[Whole, Field(ge=100), value_within("evaluations")]

_EVALUATIONS_PER_DIMENSION = 30_000
# The runs are repeated if the data turn out to weigh this many times more or less against the priors than assumed.
_REWEIGHING = 1.5


class Estimator(Input, ABC):
    """Its fields are its settings."""

    # Profiles, the bootstrap and priors all rest on the estimate being the loss's minimum.
    minimizes_loss: ClassVar[bool] = True
    takes_reports_as_exact: ClassVar[bool] = False

    max_evaluations: Budget | None = Field(
        None,
        description="The most candidates that the search and the polish may solve between them. "
        "By default 30,000 for each fitted value.",
    )
    polish: Flag = Field(True, description="Whether a local least-squares search follows each run.")

    @abstractmethod
    def estimate(
        self, problem: Problem, rng: np.random.Generator, progress: Progress, spare_cores: int
    ) -> Calibration[ProblemDensity]: ...

    @abstractmethod
    def intervals(
        self,
        density: ProblemDensity,
        optima: Floats,
        evaluations: int | None,
        rng: np.random.Generator,
        checkpoint: Callable[[], None],
    ) -> ConfidenceIntervals:
        """With their draws, at a cost of about `evaluations`. None is no limit."""

    def check(self, problem: Problem) -> None:
        """Refuse a problem that it cannot solve."""

    def default_preparation(self, data: Data) -> list[AnyStep]:
        return []

    def budget(self, space: Space) -> int:
        return self.max_evaluations or min(_EVALUATIONS_PER_DIMENSION * max(space.dimensions, 1), LIMITS.evaluations)


class Optimizer(Estimator):
    """An estimator that minimizes the negative log density. It needs only one run of its search."""

    @abstractmethod
    def run(self, search: Search, rng: np.random.Generator, handover: bool) -> Population:
        """Search from scratch until settled or out of budget. With `handover`, a polish will follow."""

    def strategy_on(self, space: Space) -> Strategy:
        return Strategy(self.run, self.budget(space), self.polish)

    def estimate(
        self, problem: Problem, rng: np.random.Generator, progress: Progress, spare_cores: int
    ) -> Calibration[ProblemDensity]:
        if problem.walks:
            return calibrate_drift(problem, self.strategy_on, rng, progress, spare_cores)
        strategy, grid = self.strategy_on(problem.space), problem.search_grid()
        # Squares have no scale of their own until there is a fit whose errors give one.
        weight = problem.loss.resolution
        found = calibrate(ProblemDensity.on(problem, grid, weight), strategy, rng, progress, None, spare_cores)
        for _ in range(2 if problem.has_priors and not problem.is_bayesian else 0):
            data_alone = ProblemDensity.on(problem, found.density.grid, prior_weight=0)
            temperature = measure_curvature(data_alone, found.optima.points[0]).temperature
            if not 1 / _REWEIGHING < temperature / weight < _REWEIGHING:
                weight = temperature
                found = calibrate(ProblemDensity.on(problem, grid, weight), strategy, rng, progress, found, spare_cores)
        return found

    def intervals(
        self,
        density: ProblemDensity,
        optima: Floats,
        evaluations: int | None,
        rng: np.random.Generator,
        checkpoint: Callable[[], None],
    ) -> ConfidenceIntervals:
        if density.problem.walks:
            return assess_drift(density, optima[0], rng, checkpoint)
        return assess(density, optima, evaluations, rng, checkpoint)
