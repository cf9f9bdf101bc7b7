"""The exact prior of a posterior, as a density on the unit cube.

A value with no prior is uniform between its bounds. A dispersion, or a sigma without bounds of its own, is uniform in
its logarithm instead: its bounds span so many powers of ten that nearly all the weight would go to the last.

A prior on R0 takes the place of the uniform one of a parameter b to which R0 is proportional, as if the model had been
written in R0. That adds the Jacobian R0 / b. Where there is no such parameter, it multiplies the other priors.

A drifting parameter's K changes c, over gaps of h days, are a random walk whose variance a day has a scaled inverse
chi-square prior with one degree of freedom, around the usual deviation U. Integrating that out leaves a density in
proportion to (U² + Σ c² / h)^(-(K + 1) / 2).
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from epifit.models.arrays import Floats, Ints
from epifit.models.density.prior import INVERSE
from epifit.models.density.prior_energy import Energy, by_axis
from epifit.models.density.problem import Problem
from epifit.models.density.walks import RandomWalk
from epifit.models.dynamics.reproduction import R0

_CELLS, _TRIES_A_DRAW = 2048, 16


class PriorDensity:
    """On the cube of a problem's `unknowns`. A value that regions share counts for its `shares` in each."""

    def __init__(self, problem: Problem, shares: Floats | float = 1.0) -> None:
        self.unknowns = unknowns = problem.unknowns
        axes, names, priors = unknowns.axes, unknowns.names, unknowns.resolved(problem.given_priors)
        self._shares = np.ones(axes.dimensions) * shares
        self._on_axes = [
            (names.index(bare), name != bare, prior)
            for name, prior in priors.items()
            if (bare := name.removeprefix(INVERSE)) in names
        ]
        self._on_r0 = [(name != R0, p) for name, p in priors.items() if name.removeprefix(INVERSE) not in names]
        places = {column: axis for axis, column in enumerate(problem.space.free_columns.tolist())}
        self._walks = [(walk, np.array([places.get(c, -1) for c in walk.columns])) for walk in problem.walks.values()]
        self._is_scale = np.arange(axes.dimensions) >= problem.space.model_dimensions
        self._is_scale[problem.space.dimensions :] = [noise.bounds is None for noise in unknowns.sigmas.values()]
        self._is_scale[[axis for axis, _, _ in self._on_axes]] = False
        in_logs = self._is_scale.copy()
        for walk, own in self._walks:
            in_logs[own[1:][own[1:] >= 0]] = walk.is_logarithmic
        terms = [(prior.energy._replace(is_inverse=inverse), axis) for axis, inverse, prior in self._on_axes]
        terms += [(Energy(of_log=1), axis) for axis in np.flatnonzero(in_logs)]
        self._terms = (
            np.array([own for own, _ in terms], dtype=np.float64, ndmin=2),
            np.array([axis for _, axis in terms], dtype=np.int64),
        )
        self._pairs = np.array([[places[column] for column in pair] for pair in problem.space.decoding.swaps.tolist()])

    def energies(self, points: Floats) -> Floats:
        """Its negative logarithm, but for a constant. NaN stands for infinity."""
        values = self.unknowns.axes.values(points)
        with np.errstate(all="ignore"):
            energies = self._shares @ self._by_axis(points, values)
            if self._on_r0:
                energies += self._of_r0(points, values)
            for walk, _ in self._walks:
                knots = self.unknowns.space.values(points[:, : self.unknowns.space.dimensions])[:, walk.columns]
                squares = np.diff(np.log(knots) if walk.is_logarithmic else knots) ** 2 @ (1 / walk.gaps)
                energies += len(walk.columns) / 2 * np.log(walk.usual**2 + squares)
        if len(self._pairs):
            # Days out of order would be sorted, and each order would be a mode of its own.
            energies[(values[:, self._pairs[:, 0]] > values[:, self._pairs[:, 1]]).any(axis=1)] = np.inf
        return np.asarray(energies)

    def _by_axis(self, points: Floats, values: Floats) -> Floats:
        """[axis, point]"""
        return by_axis(*self._terms, self.unknowns.axes.log_widths, np.ascontiguousarray(points), values)

    def _of_r0(self, points: Floats, values: Floats) -> Floats:
        numbers = self.unknowns.r0(points)
        energies = sum(prior.energy._replace(is_inverse=inverse).at(numbers) for inverse, prior in self._on_r0)
        jacobian = 1 if self._replaced is None else numbers / values[:, self._replaced]
        return np.asarray(energies - np.log(jacobian))

    @cached_property
    def _replaced(self) -> int | None:
        """The axis whose prior gives way to that of R0."""
        axes, taken = self.unknowns.axes, {axis for axis, _, _ in self._on_axes}
        taken.update(*(own.tolist() for _, own in self._walks))
        centre, size = np.full(axes.dimensions, 0.2), self.unknowns.space.model_dimensions
        points = np.vstack([centre, centre + 0.5 * np.eye(len(centre))[:size]])
        numbers, values = self.unknowns.r0(points), axes.values(points)
        ratios = {
            axis: numbers[axis + 1] / numbers[0] * values[0, axis] / values[axis + 1, axis] for axis in range(size)
        }
        return next((axis for axis, ratio in ratios.items() if axis not in taken and abs(ratio - 1) < 1e-3), None)

    def drawn(self, count: int, rng: np.random.Generator) -> Floats:
        """Points for a prior predictive check. Each axis is drawn from a fine grid, and walks stop at their bounds."""
        axes, tries = self.unknowns.axes, count * (_TRIES_A_DRAW if self._on_r0 else 1)
        edges = np.linspace(0, 1, _CELLS + 1)
        grid = np.tile((edges[1:] + edges[:-1])[:, None] / 2, axes.dimensions)
        with np.errstate(all="ignore"):
            weights = _weights(self._by_axis(grid, axes.values(grid)).T).cumsum(axis=0)
            cumulated = np.vstack([np.zeros(axes.dimensions), weights / weights[-1]]).T
            points = np.array([np.interp(rng.random(tries), own, edges) for own in cumulated]).T.copy()
            for walk, own in self._walks:
                points[:, own[own >= 0]] = self._walked(walk, own, points, rng)[:, own[own >= 0]]
            if not self._on_r0:
                return points
            chances = _weights(self._of_r0(points, axes.values(points)))
        return points[rng.choice(tries, count, p=chances / chances.sum())]

    def _walked(self, walk: RandomWalk, own: Ints, points: Floats, rng: np.random.Generator) -> Floats:
        axes, space = self.unknowns.axes, self.unknowns.space
        first, values = space.values(points[:, : space.dimensions])[:, walk.columns[:1]], axes.values(points)
        deviations = walk.usual / np.abs(rng.standard_normal((len(points), 1)))
        moves = (deviations * rng.standard_normal((len(points), len(own))) * np.sqrt([0, *walk.gaps])).cumsum(axis=1)
        values[:, own[own >= 0]] = (first * np.exp(moves) if walk.is_logarithmic else first + moves)[:, own >= 0]
        return np.clip(axes.points(np.clip(values, axes.low, axes.high)), 0, 1)

    @property
    def unstated(self) -> list[str]:
        """The model's values that are uniform because nothing was said of them."""
        return [name for name, words in self.described() if words.startswith("no prior: uniform from")]

    def described(self) -> Iterator[tuple[str, str]]:
        """Each value's prior, in words."""
        later = {axis for _, own in self._walks for axis in own[1:].tolist()}
        for axis, quantity in enumerate(self.unknowns.axes.free):
            bounds = f"from {quantity.low:.6g} to {quantity.high:.6g}"
            words = [f"{'one over it is ' * inverse}{prior}" for own, inverse, prior in self._on_axes if own == axis]
            words += ["a step of a random walk"] * (axis in later)
            words += ["whatever gives R0 its prior"] * (bool(self._on_r0) and axis == self._replaced)
            usual = f"no prior: uniform {'in its logarithm ' * bool(self._is_scale[axis])}{bounds}"
            yield quantity.name, f"{', and '.join(words)}, cut to the bounds {bounds}" if words else usual
        for is_inverse, prior in self._on_r0:
            yield R0, f"{'one over it is ' * is_inverse}{prior}"


def _weights(energies: Floats) -> Floats:
    energies = np.nan_to_num(energies, nan=1e300)
    weights: Floats = np.exp(energies.min(axis=0) - energies)
    return weights
