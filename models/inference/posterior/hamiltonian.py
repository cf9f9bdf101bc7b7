"""Hamiltonian Monte Carlo, for posteriors with too many values for jumps and steps.

Each chain gets a normal velocity with the covariance C, which is the posterior's as far as that is known. It follows
the leapfrog scheme v -= h C g / 2, x += h v, v -= h C g / 2, for the energy's gradient g, and is reflected at the faces
of the cube. The end is taken with the probability exp(-rise in energy and in v' C⁻¹ v / 2). So the gradient may be
approximate. The step and the number of steps are random, which avoids orbits and gets a chain out of a narrow place.

Source: Neal, "MCMC using Hamiltonian dynamics", as cited in NumPyro's documentation of `HMC`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epifit.models.arrays import Flags, Floats
from epifit.models.inference.posterior.moves import Chains

Gradients = Callable[[Floats], tuple[Floats, Floats]]

_ACCEPTANCE, _MOST_STEPS, _MOST_REFLECTIONS = 0.8, 256, 50


@dataclass
class Hamiltonian:
    gradients: Gradients
    root: Floats | None  # L, where C = L L'. Without one, C is the identity and there are no bounds
    step: float = 0.1
    duration: float = 2.0

    @property
    def steps(self) -> int:
        """In a usual trajectory."""
        return min(math.ceil(self.duration / self.step), _MOST_STEPS)

    def run(self, chains: Chains, records: int, sweeps: int, rng: np.random.Generator, tune: bool = False) -> Floats:
        """As that of `Moves`, where a sweep is one trajectory. Chains that `tune` the step are no sample."""
        states, slopes = np.empty((records, *chains.points.shape)), self.gradients(chains.points)[1]
        for sweep in range(records * sweeps):
            acceptance = self._trajectory(chains, slopes, rng)
            if tune:
                self.step *= math.exp((acceptance - _ACCEPTANCE) * 2 / math.sqrt(1 + sweep))
                self.step = min(max(self.step, 1e-6), self.duration)
            states[sweep // sweeps] = chains.points
        return states

    def _trajectory(self, chains: Chains, slopes: Floats, rng: np.random.Generator) -> float:
        """It moves the chains and their slopes, and returns the mean probability of a move."""
        momenta, points, own = rng.standard_normal(slopes.shape), chains.points.copy(), slopes
        before = chains.energies + np.sum(momenta**2, axis=1) / 2
        steps = self.step * np.exp(rng.uniform(-0.7, 0.3, (len(points), 1)))
        is_lost = np.zeros(len(points), dtype=bool)
        for _ in range(math.ceil(self.steps * rng.uniform(0.7, 1.7))):
            momenta -= steps / 2 * (own if self.root is None else own @ self.root)
            is_lost |= self._drift(points, momenta, steps[:, 0])
            points[is_lost] = chains.points[is_lost]
            energies, own = self.gradients(points)
            momenta -= steps / 2 * (own if self.root is None else own @ self.root)
            is_lost |= ~(np.abs(momenta).max(axis=1) < 1e3) | np.isinf(energies)
            momenta[is_lost] = 0
            if is_lost.all():
                break
        rises = np.where(is_lost, np.inf, energies + np.sum(momenta**2, axis=1) / 2 - before)
        is_taken = rises < rng.exponential(size=len(points))
        chains.points[is_taken], chains.energies[is_taken] = points[is_taken], energies[is_taken]
        slopes[is_taken] = own[is_taken]
        return float(np.exp(-np.maximum(rises, 0)).mean())

    def _drift(self, points: Floats, momenta: Floats, times: Floats) -> Flags:
        """It returns those that would not stop bouncing."""
        if self.root is None:
            points += times[:, None] * momenta
            return np.zeros(len(points), dtype=bool)
        left, every = times.copy(), np.arange(len(points))
        for _ in range(_MOST_REFLECTIONS):
            velocities = momenta @ self.root.T
            with np.errstate(all="ignore"):
                waits = np.where(velocities > 0, 1 - points, points) / (np.abs(velocities) + 1e-300)
            faces = waits.argmin(axis=1)
            passed = np.minimum(waits[every, faces], left)
            np.clip(points + passed[:, None] * velocities, 0, 1, out=points)
            if not (is_hit := (left := left - passed) > 0).any():
                break
            normals = self.root[faces[is_hit]]
            momenta[is_hit] -= 2 * normals * (velocities[is_hit, faces[is_hit]] / np.sum(normals**2, axis=1))[:, None]
        return left > 0
