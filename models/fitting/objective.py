"""The loss of points in the unit cube: the hot path."""

from collections.abc import Iterator

import numpy as np

from models.arrays import Floats
from models.fitting import scoring
from models.fitting.problem import Problem
from models.solvers.grid import Grid
from models.solvers.lanes import LANES, empty_block

_SLOPE_STEP = 1e-7
_DISPERSION_STEP = 1e-3
_MOST_SLOPES_AT_ONCE = 2_000_000


class Objective:
    """Solves LANES candidates at a time into one block that stays in cache, and scores them there."""

    def __init__(self, problem: Problem, grid: Grid, prior_weight: float = 0) -> None:
        """`prior_weight` is the loss that is worth one unit of log-likelihood."""
        self.problem, self.grid, self.prior_weight = problem, grid, prior_weight
        model, loss = problem.model, problem.loss
        curves = [model.curve_of(series.name) for series in loss.series]
        outputs, output_of_series = np.unique(curves, return_inverse=True)
        self._solver = model.reporting_solver(grid, outputs)
        self._block = empty_block(len(grid.times), len(outputs))
        self._points = (self._block, output_of_series, loss.bounds, loss.rows, loss.since)
        self._dispersions = sum(quantity.group == "dispersion" for quantity in problem.space.free)
        self.model_dimensions = problem.space.dimensions - self._dispersions

    def finer(self) -> "Objective":
        return Objective(self.problem, self.grid.finer(), self.prior_weight)

    def losses(self, points: Floats) -> Floats:
        """Infinity for a candidate that diverges."""
        with np.errstate(all="ignore"):
            losses = self.losses_by_series(points).sum(axis=1)
            if len(priors := self.problem.priors):
                losses += self.prior_weight / 2 * np.sum(priors.scores(self.problem.space, points) ** 2, axis=1)
        return np.where(np.isfinite(losses), losses, np.inf)

    def losses_by_series(self, points: Floats) -> Floats:
        loss = self.problem.loss
        values, dispersions = self.problem.split(points)
        sums = np.empty((len(points), len(loss.series)))
        for batch in self._solved(values):
            scoring.score(loss.family, *self._points, loss.reported, dispersions[batch], sums[batch])
        return loss.complete(sums, dispersions)

    def means(self, points: Floats) -> Floats:
        """[candidate, point]: what each expects to have been reported."""
        means = np.empty((len(points), len(self.problem.loss.reported)))
        for batch in self._solved(self.problem.split(points)[0]):
            scoring.read_means(*self._points, means[batch])
        return means

    def sensitivities(self, points: Floats) -> tuple[Floats, Floats]:
        """The means, and their slopes [candidate, dimension, point] in all but the dispersions."""
        count, dimensions = len(points), self.model_dimensions
        steps = np.where(points[:, :dimensions] > 0.5, -_SLOPE_STEP, _SLOPE_STEP)
        nudged = np.repeat(points[:, None], dimensions + 1, axis=1)
        nudged[:, np.arange(dimensions) + 1, np.arange(dimensions)] += steps
        means = self.means(nudged.reshape(count * (dimensions + 1), points.shape[1])).reshape(count, dimensions + 1, -1)
        with np.errstate(all="ignore"):
            return means[:, 0], (means[:, 1:] - means[:, :1]) / steps[:, :, None]

    @property
    def linearization_cost(self) -> int:
        return self.model_dimensions + 1 + (3 if self._dispersions else 0)

    def linearize(self, points: Floats) -> tuple[Floats, Floats]:
        """Each point's gradient and Gauss-Newton Hessian; for a likelihood, its Fisher information."""
        numbers = len(points) * self.linearization_cost * len(self.problem.loss.reported)
        if numbers > _MOST_SLOPES_AT_ONCE and len(points) > 1:
            first, second = (self.linearize(half) for half in np.array_split(points, 2))
            return np.concatenate([first[0], second[0]]), np.concatenate([first[1], second[1]])
        loss, split = self.problem.loss, self.model_dimensions
        gradients = np.zeros(points.shape)
        hessians = np.zeros((*points.shape, points.shape[1]))
        means, slopes = self.sensitivities(points)
        with np.errstate(all="ignore"):
            weighted = slopes * loss.curvatures(means, self.problem.split(points)[1])[:, None]
            gradients[:, :split] = (weighted @ (means - loss.reported)[:, :, None])[:, :, 0]
            hessians[:, :split, :split] = weighted @ slopes.transpose(0, 2, 1)
            if self._dispersions:
                tail = np.arange(split, points.shape[1])
                gradients[:, tail], hessians[:, tail, tail] = self._dispersion_derivatives(points)
            if len(priors := self.problem.priors):
                pulls, stiffnesses = priors.linearized(self.problem.space, points)
                gradients += self.prior_weight * pulls
                hessians += self.prior_weight * stiffnesses[:, None] * np.eye(points.shape[1])
        return gradients, hessians

    def _dispersion_derivatives(self, points: Floats) -> tuple[Floats, Floats]:
        # Each dispersion touches its own series only, so all can be nudged at once.
        split = self.model_dimensions
        stencil = np.repeat(points[None], 3, axis=0)
        centres = np.clip(points[:, split:], _DISPERSION_STEP, 1 - _DISPERSION_STEP)
        stencil[:, :, split:] = centres + _DISPERSION_STEP * np.array([-1, 0, 1])[:, None, None]
        below, at, above = self.losses_by_series(np.concatenate(stencil)).reshape(3, len(points), -1)
        slopes = (above - below) / (2 * _DISPERSION_STEP)
        return slopes, np.maximum((above - 2 * at + below) / _DISPERSION_STEP**2, np.abs(slopes))

    def _solved(self, values: Floats) -> Iterator[slice]:
        for start in range(0, len(values), LANES):
            batch = slice(start, start + LANES)
            self._solver(values[batch], self._block)
            yield batch
