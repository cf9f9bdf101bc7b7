"""A fit's parameters, starts and sigmas, each with its interval."""

from collections.abc import Iterator, Sequence

import numpy as np

from epifit.models.analyses.fit.posterior_result import Posterior
from epifit.models.analyses.fit.result import Estimate
from epifit.models.analyses.rows import Interval
from epifit.models.arrays import Floats
from epifit.models.data.series import without_group
from epifit.models.density.problem import Problem
from epifit.models.dynamics.states import Role
from epifit.models.formulas.tree import POPULATION, Node
from epifit.models.inference.intervals.confidence import ConfidenceIntervals
from epifit.models.observation.noise.normal import Normal
from epifit.models.parameters import bounds_of


def estimates_of(problem: Problem, intervals: ConfidenceIntervals) -> tuple[dict[str, Estimate], dict[str, Estimate]]:
    """The parameters, and the starts."""
    space, dynamics = problem.space, problem.dynamics
    known = dict(zip(space.free, intervals.identifiable.tolist(), strict=False))
    points = np.tile(intervals.draws.best, (3, 1))
    points[1:, : len(known)] = intervals.limits
    every = {
        (each.group, each.name): Estimate(
            value=value, low=low, high=high, fixed=each.fixed, identifiable=known.get(each)
        )
        for each, (value, low, high) in zip(space.quantities, space.values(points).T.tolist(), strict=True)
        if without_group(each.name) != POPULATION or not each.fixed or each.name in problem.parameters
    }
    parameters = {name: estimate for (group, name), estimate in every.items() if group == "parameters"}
    initial = {}
    for name in (name for name in dynamics.by_name if name in problem.initial.values):
        start = problem.initial.values[name]
        if isinstance(start, Node):
            initial[name] = _of_a_formula(problem, name, intervals)
        elif Role.COUNTER not in dynamics.by_name[name].roles or name in problem.data.series or start != 0:
            value = bounds_of(start)[0]
            initial[name] = every.get(("initial", name)) or Estimate(
                value=value, low=value, high=value, fixed=True, identifiable=None
            )
    return parameters, initial


def _of_a_formula(problem: Problem, name: str, intervals: ConfidenceIntervals) -> Estimate:
    columns = [problem.dynamics.columns.index(leaf) for leaf in problem.dynamics.leaves(name)]
    values = np.vstack([intervals.draws.estimate, intervals.draws.candidates])[:, columns].sum(axis=1)
    median, low, high = np.nanquantile(values, [0.5, 0.025, 0.975])
    value = median if intervals.are_credible else values[0]
    return Estimate(value=value, low=min(low, value), high=max(high, value), fixed=bool(low == high), identifiable=None)


def sigma_estimates(problem: Problem, means: Sequence[Floats]) -> Iterator[tuple[str, Estimate]]:
    """Of those that are no formulas. `means` are by series."""
    loss = problem.loss
    for index, (reports, noise) in enumerate(zip(loss.series, loss.noises, strict=True)):
        if isinstance(noise, Normal) and not noise.sigma_state:
            freedom = loss.freedom(index, problem.space.model_dimensions)
            value, low, high = noise.sigma_interval(reports, means[index], freedom)
            is_known = bool(high < 10 * low) if noise.fits_its_scale else None
            yield noise.label, Estimate(value=value, low=low, high=high, fixed=is_known is None, identifiable=is_known)


def with_medians(estimates: dict[str, Estimate], posterior: Posterior) -> dict[str, Estimate]:
    """And with credible intervals."""
    return {
        name: each.model_copy(update=dict(Interval.of(posterior.summary[name].ends)))
        if name in posterior.priors and not each.fixed
        else each
        for name, each in estimates.items()
    }
