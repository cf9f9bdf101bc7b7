"""The loss of points in the unit cube: the hot path."""

from typing import NamedTuple

import numpy as np

from models.arrays import Floats
from models.fitting import linearizing, scoring
from models.fitting.problem import Problem
from models.solvers.grid import Grid
from models.solvers.lanes import LANES, empty_block

_SLOPE_STEP = 1e-7


class Linearization(NamedTuple):
    points: Floats
    gradients: Floats
    hessians: Floats  # Gauss-Newton's; for a likelihood, the Fisher information
    table: Floats  # as `linearizing.normal_equations` leaves it
    data_hessians: Floats  # without the priors


class Objective:
    """Solves LANES candidates at a time into one block that stays in cache, and scores them there.

    The block is its own, so each thread needs another objective.
    """

    def __init__(self, problem: Problem, grid: Grid, prior_weight: float = 0) -> None:
        """`prior_weight` is the loss that is worth one unit of log-likelihood."""
        self.problem, self.grid, self.prior_weight = problem, grid, prior_weight
        model, loss = problem.model, problem.loss
        curves = [model.curve_of(series.name) for series in loss.series]
        outputs, output_of_series = np.unique(curves, return_inverse=True)
        self._solver = model.reporting_solver(grid, outputs)
        self._block = empty_block(len(grid.times), len(outputs))
        self._points = (self._block, output_of_series, loss.bounds, loss.rows, loss.since)
        self.model_dimensions = sum(quantity.group != "dispersion" for quantity in problem.space.free)
        # A point, and one nudged along each axis.
        self.linearization_cost = self.model_dimensions + 1
        self._nudges = np.eye(self.linearization_cost, problem.space.dimensions, -1)

    def on(self, grid: Grid) -> "Objective":
        return Objective(self.problem, grid, self.prior_weight)

    def finer(self) -> "Objective":
        return self.on(self.grid.finer())

    def losses(self, points: Floats) -> Floats:
        """Infinity for a candidate that diverges."""
        losses = self._scored(points)[:, -1].copy()
        if len(priors := self.problem.priors):
            with np.errstate(all="ignore"):
                losses += self.prior_weight / 2 * np.sum(priors.scores(self.problem.space, points) ** 2, axis=1)
            losses[np.isnan(losses)] = np.inf
        return losses

    def losses_by_series(self, points: Floats) -> Floats:
        return self._scored(points)[:, :-1]

    def means(self, points: Floats) -> Floats:
        """[candidate, point]: what each expects to have been reported."""
        return self._means(self.problem.split(points)[0])

    def sensitivities(self, point: Floats) -> tuple[Floats, Floats]:
        """One point's means, and their slopes [dimension, point] in all but the dispersions."""
        steps, nudged = self._nudged(point[None])
        means = self.means(nudged)
        with np.errstate(all="ignore"):
            return means[0], np.nan_to_num((means[1:] - means[0]) / steps.T, posinf=0, neginf=0)

    def linearize(self, points: Floats) -> Linearization:
        loss = self.problem.loss
        gradients, hessians = np.empty(points.shape), np.zeros((*points.shape, points.shape[1]))
        steps, nudged = self._nudged(points)
        values, dispersions = self.problem.split(nudged)
        table, of_the_data = self._means(values), hessians
        linearizing.normal_equations(table, steps, loss.bounds, *loss.arguments, dispersions, gradients, hessians)
        if len(priors := self.problem.priors):
            with np.errstate(all="ignore"):
                pulls, stiffnesses = priors.linearized(self.problem.space, points)
                gradients += self.prior_weight * pulls
                hessians = hessians + self.prior_weight * stiffnesses[:, None] * np.eye(points.shape[1])
        return Linearization(points, gradients, hessians, table, of_the_data)

    def bent_gradients(self, at: Linearization, trials: Floats) -> Floats:
        """For trials [start, rung]: gradients whose steps allow for how the means bent on the way to each."""
        gradients = at.gradients[:, None].repeat(trials.shape[1], axis=1)
        means = self.means(trials.reshape(-1, trials.shape[2]))
        linearizing.add_bends(at.table, self.model_dimensions, at.data_hessians, at.points, trials, means, gradients)
        return gradients

    def _nudged(self, points: Floats) -> tuple[Floats, Floats]:
        steps = np.where(points > 0.5, -_SLOPE_STEP, _SLOPE_STEP)
        nudged = (points[:, None] + steps[:, None] * self._nudges).reshape(
            len(points) * self.linearization_cost, points.shape[1]
        )
        return np.ascontiguousarray(steps[:, : self.model_dimensions]), nudged

    def _means(self, values: Floats) -> Floats:
        means = np.empty((len(values) + -len(values) % 8, len(self.problem.loss.reported)))
        for first in range(0, len(values), LANES):
            self._solver(values[first : first + LANES], self._block)
            scoring.read_means(*self._points, means[first : first + LANES])
        return means[: len(values)]

    def _scored(self, points: Floats) -> Floats:
        loss = self.problem.loss
        values, dispersions = self.problem.split(points)
        losses = np.empty((len(points), len(loss.series) + 1))
        for first in range(0, len(points), LANES):
            batch = slice(first, first + LANES)
            self._solver(values[batch], self._block)
            scoring.score(*self._points, *loss.arguments, dispersions[batch], losses[batch])
        return losses
