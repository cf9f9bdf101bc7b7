"""The log density of a problem, which also shows the parts that intervals and reports need."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.density.evaluation import means_of
from epifit.models.density.likelihood import Likelihood
from epifit.models.density.linearizing import difference_points, mean_derivatives
from epifit.models.density.log_density import LogDensity
from epifit.models.density.priors import Priors
from epifit.models.density.problem import Problem
from epifit.models.density.term import Term
from epifit.models.solvers.grid import Grid


class Sensitivities(NamedTuple):
    """Of one point. Each Jacobian is [dimension, ...], in all but the dispersions."""

    means: Floats
    jacobian: Floats
    curvatures: Floats  # the loss's expected second derivative in each mean
    prior_jacobian: Floats  # of each prior's z-score
    sigma_information: Floats  # [dimension, dimension], from sigmas that are formulas


class ProblemDensity(LogDensity):
    """Its terms are the problem's likelihood, its priors, and then any further priors and penalties."""

    def __init__(self, problem: Problem, terms: Sequence[Term]) -> None:
        super().__init__(problem.space, terms)
        likelihood, priors = terms[:2]
        assert isinstance(likelihood, Likelihood)
        assert isinstance(priors, Priors)
        self.problem, self.likelihood, self.priors, self.grid = problem, likelihood, priors, likelihood.grid

    @classmethod
    def on(cls, problem: Problem, grid: Grid, prior_weight: float = 0) -> Self:
        """`prior_weight` is the loss that is worth one unit of log-likelihood."""
        likelihood = Likelihood(problem.model, problem.loss, problem.space, grid)
        further = [replace(problem.further_priors, weight=prior_weight)] if problem.further_priors else []
        return cls(problem, [likelihood, replace(problem.priors, weight=prior_weight), *further, *problem.penalties])

    def further_information(self, point: Floats) -> Floats:
        """What the further priors say of the model's fitted values, in log-likelihood."""
        size, further = self.space.model_dimensions, self.problem.further_priors
        jacobian = further.linearized(point)[1][:size] if further else np.empty((size, 0))
        return jacobian @ jacobian.T

    def sensitivities(self, point: Floats) -> Sensitivities:
        is_mean = self.likelihood.is_mean
        reports, priors = len(is_mean), len(self.priors)
        around = difference_points(np.array([point]), self.space.model_dimensions)
        table = self.run(means_of, around)
        with np.errstate(all="ignore"):
            jacobian = (table[1:] - table[0]) / (around[1:] - point).sum(axis=1, keepdims=True)
        jacobian = np.nan_to_num(jacobian, posinf=0, neginf=0)
        curvatures = mean_derivatives(self._tables.scoring, table[0], 0.0)[0][:reports]
        of_points, of_priors = jacobian[:, :reports], jacobian[:, reports : reports + priors]
        information = of_points[:, ~is_mean] * curvatures[~is_mean] @ of_points[:, ~is_mean].T
        means = table[0, :reports][is_mean]
        return Sensitivities(means, of_points[:, is_mean], curvatures[is_mean], of_priors, information)

    def _of(self, terms: Sequence[Term]) -> Self:
        return type(self)(self.problem, terms)
