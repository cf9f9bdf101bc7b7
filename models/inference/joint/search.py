"""The search of a joint fit, whose cost grows in line with the regions.

A run has three parts. The optimizer searches a pilot of a few regions drawn at random, for the shared values. With
those held, it searches each other region's own values. Then joint descents, and descents from elsewhere in each
region alone, take turns until neither gains. The scheme is epifit's own.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from epifit.models.arrays import Floats, Ints
from epifit.models.density.joint import JointDensity, Regions
from epifit.models.density.log_density import LogDensity
from epifit.models.density.problem_density import ProblemDensity
from epifit.models.density.space import Space
from epifit.models.inference.optimizers.polish import polish
from epifit.models.inference.optimizers.search import Population, Search
from epifit.models.inference.run import SAME_LOSS, Strategy, explored, run_once

_MOST_IN_A_PILOT, _MOST_TURNS = 12, 6


class JointRun:
    """As an optimizer's `run`."""

    def __init__(self, strategy_on: Callable[[Space], Strategy]) -> None:
        self._strategy_on = strategy_on

    def __call__(self, search: Search, rng: np.random.Generator, handover: bool) -> Population:
        density = search.density
        assert isinstance(density, JointDensity)
        regions, point = density.regions, np.full(search.dimensions, 0.5)
        if pilot := _pilot(regions, rng):
            among, axes = density.among(pilot)
            is_plain = len(pilot) == 1 and len(axes) == len(regions.axes[pilot[0]])
            own, axes = (regions.parts[pilot[0]], regions.axes[pilot[0]]) if is_plain else (among, axes)
            self._search(search, own, point, axes, rng, 2)
        others = [index for index in range(len(regions.parts)) if index not in pilot]
        for place, index in enumerate(others):
            if len(axes := regions.own[index][regions.own[index] >= 0]):
                self._search(search, alone(regions, index, point), point, axes, rng, 2 * (len(others) - place))
        return settled(search, point, rng) if handover else search.evaluate(point[None])

    def _search(
        self, search: Search, density: LogDensity, point: Floats, axes: Ints, rng: np.random.Generator, shares: int
    ) -> None:
        """It fills in these axes of the point, with at most one of so many shares of what is left to spend."""
        strategy = self._strategy_on(density.space)
        own = _within(search, density, search.affordable(shares * strategy.budget) // shares)
        if own.limit and len(ends := run_once(own, strategy, int(rng.integers(2**63))).ends):
            point[axes] = ends.ranked().points[0]
        search.record([(own.evaluations, np.inf)])


def settled(search: Search, point: Floats, rng: np.random.Generator) -> Population:
    density = search.density
    assert isinstance(density, JointDensity)
    regions = density.regions
    for _ in range(_MOST_TURNS):
        best = polish(search, search.evaluate(point[None]), 1e-5, 100)
        point, has_gained = best.points[0].copy(), False
        for index, own in enumerate(regions.own):
            if not len(axes := own[own >= 0]) or not search.affordable(1):
                continue
            inner = _within(search, alone(regions, index, point), search.affordable(search.limit))
            start = inner.evaluate(point[None, axes])
            ends = explored(inner, polish(inner, start, 1e-5, 100), rng)
            search.record([(inner.evaluations, np.inf)])
            point[axes] = ends.points[0]
            has_gained |= not inner.agree(float(ends.losses[0]), float(start.losses[0]), SAME_LOSS)
        if not has_gained:
            break
    return search.evaluate(point[None])


def alone(regions: Regions, index: int, point: Floats) -> ProblemDensity:
    """One region's density in its own values, with the shared ones as the point has them."""
    part, axes = regions.parts[index], regions.axes[index]
    space = part.space.holding(np.flatnonzero(axes < regions.shared), point[axes])
    problem = replace(part.problem, space=space, priors=replace(part.problem.priors, space=space))
    return ProblemDensity.on(problem, part.grid, part.priors.weight)


def _within(search: Search, density: LogDensity, budget: int) -> Search:
    return Search(density, budget, lambda _: search.record([]))


def _pilot(regions: Regions, rng: np.random.Generator) -> list[int]:
    """Enough regions to use every shared axis, and more while their own axes are fewer than those."""
    unused = {axis for axes in regions.axes for axis in axes.tolist() if axis < regions.shared}
    chosen, room = list[int](), len(unused)
    for index in rng.permutation(len(regions.parts)).tolist() if unused else ():
        part, axes = regions.parts[index], regions.axes[index]
        own = int(np.sum(axes[: part.space.model_dimensions] >= regions.shared))
        if unused & set(axes.tolist()) or (own < room and len(chosen) < _MOST_IN_A_PILOT):
            chosen.append(index)
            unused, room = unused - set(axes.tolist()), room - own
    return chosen
