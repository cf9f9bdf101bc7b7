"""The term of one dataset: a model solved for each candidate, and scored against the reports."""

from copy import copy
from typing import Self

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.data.observations import LEVEL
from epifit.models.density.evaluation import losses_of, means_of, tables_of
from epifit.models.density.linearizing import difference_points, normal_equations
from epifit.models.density.loss import Loss
from epifit.models.density.scoring import Scoring
from epifit.models.density.space import Space
from epifit.models.density.term import Term
from epifit.models.kernels.calling import address_of, relaying
from epifit.models.kernels.lanes import LANES
from epifit.models.observation.noise.family import DERIVATIVES, SCORE
from epifit.models.observation.observables import ObservationModel
from epifit.models.solvers.grid import Grid
from epifit.models.solvers.solver import call_of


class Likelihood(Term):
    """Under squares it is the loss that stands in for one. It has its own block to solve into."""

    def __init__(self, model: ObservationModel, loss: Loss, space: Space, grid: Grid) -> None:
        self.model, self.loss, self.space, self.scale = model, loss, space, loss.scale
        outputs, read = np.unique([model.output_of(series.name) for series in loss.series], return_inverse=True)
        for index, noise in enumerate(loss.noises):
            if noise.sigma_state:
                pair = [outputs[read[index]], model.dynamics.numbers[noise.sigma_state]]
                read[index], outputs = len(outputs), np.append(outputs, pair)
        copies = np.array([1 + bool(noise.sigma_state) for noise in loss.noises])
        # For each point that is read: the report that it belongs to, and whether it is its mean and not its sigma.
        ranges = np.split(np.arange(len(loss.reported)), loss.bounds[1:-1])
        reports = np.concatenate([np.tile(own, count) for own, count in zip(ranges, copies, strict=True)])
        self.is_mean = np.isin(np.arange(len(reports)), np.unique(reports, return_index=True)[1])
        self._has_only_means = bool(self.is_mean.all())
        places = {q.name: axis - space.dimensions for axis, q in enumerate(space.free) if q.group == "dispersion"}
        table = [
            read,
            [address_of(noise.score, SCORE) for noise in loss.noises],
            [address_of(noise.derivatives, DERIVATIVES) for noise in loss.noises],
            [places.get(series.name, 0) for series in loss.series],
            copies,
        ]
        bounds, since = np.append(0, np.cumsum(loss.sizes * copies)), np.where(self.is_mean, loss.since[reports], LEVEL)
        points = (bounds, loss.rows[reports], since, loss.reported[reports])
        self._outputs = outputs
        self._solve_on(grid, Scoring(np.array(table), *points, loss.factors, loss.constants))

    def _solve_on(self, grid: Grid, scoring: Scoring) -> None:
        model, outputs, values = self.model, self._outputs, np.ones((LANES, len(self.space.quantities)))
        call, self.relay = call_of(model.solver(grid, outputs), grid, outputs, values, len(model.dynamics.columns))
        self.grid, self.tables = grid, tables_of(self.space, call, scoring, self.loss.scale)

    @property
    def work(self) -> int:
        """Of solving one candidate, in steps times values."""
        return self.grid.cost * len(self.model.dynamics.columns)

    def losses(self, points: Floats) -> Floats:
        losses: Floats = self.losses_by_series(points).sum(axis=1)
        return losses

    def losses_by_series(self, points: Floats) -> Floats:
        return relaying([self.relay], losses_of, self.tables, np.ascontiguousarray(points))[:, :-1]

    def means(self, points: Floats) -> Floats:
        """[candidate, point]: what each expects to have been reported."""
        return self._read(points) if self._has_only_means else self._read(points)[:, self.is_mean]

    def means_and_sigmas(self, points: Floats) -> list[tuple[Floats, Floats | None]]:
        """Each series' means as [candidate, report], and likewise its sigmas where those are a formula."""
        parts = zip(
            np.split(self._read(points), self.tables.scoring.bounds[1:-1], axis=1), self.loss.sizes, strict=True
        )
        return [(own[:, :size], own[:, size:] if own.shape[1] > size else None) for own, size in parts]

    def spreads(self, point: Floats) -> list[float | Floats | None]:
        """Each series' dispersion, or its sigmas where they are a formula."""
        dispersions = [self.space.dispersions(point).get(series.name) for series in self.loss.series]
        if self._has_only_means:
            return [*dispersions]
        pairs = zip(self.means_and_sigmas(point[None]), dispersions, strict=True)
        return [dispersion if sigmas is None else sigmas[0] for (_, sigmas), dispersion in pairs]

    def _read(self, points: Floats) -> Floats:
        return relaying([self.relay], means_of, self.tables, np.ascontiguousarray(points))[:, : len(self.is_mean)]

    def quadratic(self, point: Floats) -> tuple[Floats, Floats]:
        points = np.array([point])
        table = relaying([self.relay], means_of, self.tables, difference_points(points, self.space.model_dimensions))
        gradients, hessians = normal_equations(self.tables.scoring, 0.0, points, table)
        return gradients[0], hessians[0]

    def copy(self) -> Self:
        return self._on(self.grid)

    def finer(self) -> Self:
        return self._on(self.grid.finer())

    def _on(self, grid: Grid) -> Self:
        other = copy(self)
        other._solve_on(grid, self.tables.scoring)
        return other
