"""Parameter draws: the one form in which a fit's uncertainty reaches Rt, forecasts, policies and refits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.density.space import Space


@dataclass(frozen=True)
class Draws:
    """Points of a space's cube that the data allow, each as likely as the next, and the estimate among them.

    They come from Metropolis chains, from a bootstrap's refits, or from a regression's standard errors.
    """

    space: Space
    best: Floats
    points: Floats  # [draw, axis]

    @classmethod
    def of_values(cls, space: Space, best: Floats, values: Sequence[Sequence[float]]) -> Self:
        """From rows of the first fitted values. The others, such as dispersions, stay at their estimates."""
        rows = space.free_values(best[None]).repeat(len(values), axis=0)
        rows[:, : len(values[0])] = values
        return cls(space, best, np.clip(space.points(rows), 0, 1))

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, some: slice) -> Self:
        return replace(self, points=self.points[some])

    def shuffled(self, rng: np.random.Generator) -> Self:
        """So that any first few are a fair sample."""
        return replace(self, points=self.points.take(rng.permutation(len(self)), axis=0))

    @cached_property
    def estimate(self) -> Floats:
        """The best point, as a table of one candidate."""
        return self.space.model_values(self.best[None])

    @cached_property
    def candidates(self) -> Floats:
        return self.space.model_values(self.points)

    @property
    def values(self) -> Floats:
        """[draw, value], for the space's `model_names`."""
        return self.space.free_values(self.points)[:, : self.space.model_dimensions]

    def central(self) -> Floats:
        """[low or high, axis] in the cube, without the dispersions: the central 95%, widened to hold the estimate."""
        low, high = np.quantile(self.points, [0.025, 0.975], axis=0)
        return np.array([np.minimum(low, self.best), np.maximum(high, self.best)])[:, : self.space.model_dimensions]

    def ellipse(self) -> Floats:
        """Their covariance in the cube, scaled so that one deviation ends a 95% interval."""
        points = self.points[:, : self.space.model_dimensions]
        offsets = 1.96 * (points - points.mean(axis=0))
        ellipse: Floats = offsets.T @ offsets / len(points)
        return ellipse
