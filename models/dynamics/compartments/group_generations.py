"""R, growth and the generation time of groups that mix, from their whole next-generation matrix.

Within a group, let A be how new infections depend on the mixtures, B how the mixtures' sources depend on the infected,
and V as in `generations`. With the mixing weights M, the matrix M B (V + r)⁻¹ A has, at r = 0, the same spectral radius
K as the next-generation matrix, and only a row for each group and mixture. Then R = K(0), the growth rate is the r at
which K(r) = 1, and the generation time is -K'(0) / K(0).

The radius comes from power iteration. Where that is slow, as among groups that hardly meet, all eigenvalues are found.
"""

from dataclasses import replace

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.dynamics.compartments.generations import Generations, jacobian
from epifit.models.dynamics.compartments.transmission import Transmission
from epifit.models.formulas.interpreter import Bindings
from epifit.models.solvers.system import System, Transfer

_ACCURACY, _MOST_ITERATIONS, _MOST_NEWTON_STEPS = 1e-10, 400, 30
_RELATIVE_STEP = 1e-5


class GroupGenerations:
    """The last axis of each binding is the group."""

    def __init__(self, system: System, transmission: Transmission, bindings: Bindings, weights: Floats) -> None:
        mixtures = range(len(system.states), len(system.states) + len(system.mixtures))
        sources = [Transfer(each.source, (), (row,)) for each, row in zip(system.mixtures, mixtures, strict=True)]
        absent = [*(system.states[state] for state in transmission.infected), *(each.name for each in system.mixtures)]
        bindings = {**bindings, **dict.fromkeys(absent, 0.0)}
        self.within = Generations(system, transmission, bindings)
        wider = replace(system, states=(*system.states, *(each.name for each in system.mixtures)))
        self._infections = jacobian(wider, bindings, transmission.infected, mixtures, transmission.infections)
        wider = replace(wider, transfers=tuple(sources))
        self._sources = jacobian(wider, bindings, mixtures, transmission.infected, range(len(sources)))
        self._weights = weights
        self._vectors: Floats | None = None

    def reproduction_number(self) -> Floats:
        return self._radius(self.within.stays)

    def growth(self) -> tuple[Floats, Floats]:
        """The growth rate, by Newton's method on 1 / K, and the generation time."""
        leaving = np.where(np.isfinite(self.within.stays), self.within.leaving, np.nan)
        slowest = np.diagonal(leaving, axis1=-2, axis2=-1).min(axis=(-2, -1))

        def inverse_radius(rates: Floats) -> Floats:
            shifted = leaving + rates[..., None, None, None] * np.eye(leaving.shape[-1])
            is_usable = np.isfinite(shifted).all(axis=(-2, -1), keepdims=True)
            stays = np.linalg.inv(np.where(is_usable, shifted, np.eye(leaving.shape[-1])))
            return 1 / self._radius(np.where(is_usable, stays, np.nan))

        rates, times = 0 * slowest, None
        with np.errstate(all="ignore"):
            for _ in range(_MOST_NEWTON_STEPS):
                step = _RELATIVE_STEP * (slowest + rates)
                level = inverse_radius(rates)
                slope = (inverse_radius(rates + step) - level) / step
                times = (slope + (level - inverse_radius(-step)) / step) / 2 / level if times is None else times
                # Nothing fades faster than the slowest stage.
                rates, before = np.maximum(rates + (1 - level) / slope, (rates - 9 * slowest) / 10), rates
                if not (np.abs(rates - before) > 1e-8 * slowest).any():
                    break
        assert times is not None
        return rates, times

    def _radius(self, stays: Floats) -> Floats:
        with np.errstate(all="ignore"):
            own = np.abs(self._sources @ (stays @ self._infections))
            shape, own = own.shape[:-3], own.reshape(-1, *own.shape[-3:])
            is_known = self._vectors is not None and len(self._vectors) == len(own)
            vectors = self._vectors if self._vectors is not None and is_known else np.ones(own.shape[:-1])
            radii, pending = np.full(len(own), np.nan), np.arange(len(own))
            for _ in range(_MOST_ITERATIONS):
                before = vectors[pending]
                after = np.tensordot(np.einsum("ngkl,ngl->ngk", own[pending], before), self._weights, (1, 1))
                after = after.swapaxes(1, 2)
                radii[pending] = radius = after.sum(axis=(1, 2)) / before.sum(axis=(1, 2))
                errors = np.abs(after - radius[:, None, None] * before).sum(axis=(1, 2))
                # A share of the last vector keeps two hosts that take turns from going round for ever.
                after = after / radius[:, None, None] + before / 4
                vectors[pending] = np.nan_to_num(after / after.sum(axis=(1, 2), keepdims=True), nan=1)
                if not len(pending := pending[errors > _ACCURACY * radius * before.sum(axis=(1, 2))]):
                    break
            for index in pending:
                matrix = np.einsum("ij,jkl->ikjl", self._weights, own[index]).reshape(vectors[0].size, -1)
                radii[index] = np.abs(np.linalg.eigvals(matrix)).max()
        self._vectors = vectors
        return radii.reshape(shape)
