"""Metropolis moves for many chains at once, learned from an archive of earlier states.

A jump proposes a point from a mixture q that was fitted to the archive, wherever the chain is. With the density p, it
is taken with the probability min(1, p(x') q(x) / (p(x) q(x'))). Jumps cross between modes and along curved ridges, and
as they do not depend on the chain, thousands are evaluated in one call.

A step is differential evolution: x' = x + s (a - b), for two states a and b of the archive, taken with the probability
min(1, p(x') / p(x)). Steps reach what the mixture missed. Most pairs are from one of its components, and so have the
local shape. The length s is random, and now and then 1, which leads from one mode to another.

Neither changes while chains use it, so each chain is a Markov chain of its own. A chain keeps the energy at which it
arrived, so both are right for an unbiased estimate of the density too, such as a particle filter's.

Source: ter Braak and Vrugt (2008), Statistics and Computing 18, 435-446, doi:10.1007/s11222-008-9104-9, for steps from
an archive.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.inference.posterior.mixture import Mixture
from epifit.models.inference.posterior.straightening import Straightening

Energies = Callable[[Floats], Floats]

_MOST_ARCHIVED = 8192


@dataclass
class Chains:
    points: Floats
    energies: Floats

    def __getitem__(self, some: Any) -> "Chains":
        return Chains(self.points[some].copy(), self.energies[some].copy())


class Moves:
    """A sweep is so many `jumps`, and then so many `steps`."""

    def __init__(self, archive: Floats, components: int, rng: np.random.Generator) -> None:
        archive = archive[np.sort(rng.permutation(len(archive))[:_MOST_ARCHIVED])]
        self._bend = Straightening.fitted(archive).bend
        archive = archive - self._bend(archive)
        self.mixture = Mixture.fitted(archive, components, rng)
        owners = self.mixture.owners(archive)
        order, counts = np.argsort(owners, kind="stable"), np.bincount(owners)
        self._archive, self._counts = archive[order], counts[owners[order]]
        self._firsts = (counts.cumsum() - counts)[owners[order]]
        self.jumps = self.steps = 1
        self.at_a_time = 2048  # the jumps of one call, between which a job looks whether it should stop
        self.taken = 0  # of the jumps

    def run(self, energies: Energies, chains: Chains, records: int, sweeps: int, rng: np.random.Generator) -> Floats:
        """The states after each of `records` stretches of so many sweeps, as [record, chain, axis]."""
        chains.points -= self._bend(chains.points)
        states = self._run(
            lambda points: within_the_cube(energies, points + self._bend(points)), chains, records, sweeps, rng
        )
        flat = states.reshape(-1, states.shape[2])
        flat[:] = np.clip(flat + self._bend(flat), 0, 1)
        chains.points[:] = states[-1]
        return states

    def _run(self, energies: Energies, chains: Chains, records: int, sweeps: int, rng: np.random.Generator) -> Floats:
        """All here is straightened."""
        count, size = chains.points.shape
        states, total = np.empty((records, count, size)), records * sweeps
        together = max(self.at_a_time // (count * self.jumps), 1)
        for first in range(0, total, together):
            length = min(together, total - first)
            tried = self.mixture.drawn(length * self.jumps * count, rng)
            found = energies(tried).reshape(length, self.jumps, count)
            excesses = found + self.mixture.log_densities(tried).reshape(found.shape)
            limits, tried = excesses - rng.exponential(size=found.shape), tried.reshape(length, self.jumps, count, size)
            differences = self._differences(length * self.steps * count, rng).reshape(length, self.steps, count, size)
            allowances = rng.exponential(size=differences.shape[:3])
            for sweep in range(length):
                self._jump(chains, tried[sweep], found[sweep], excesses[sweep], limits[sweep])
                for difference, allowance in zip(differences[sweep], allowances[sweep], strict=True):
                    reached = energies(proposed := chains.points + difference)
                    is_taken = reached < chains.energies + allowance
                    chains.points[is_taken], chains.energies[is_taken] = proposed[is_taken], reached[is_taken]
                states[(first + sweep) // sweeps] = chains.points
        return states

    def _jump(self, chains: Chains, tried: Floats, found: Floats, excesses: Floats, limits: Floats) -> None:
        """Each table is [jump, chain]. An excess is log(q / p)."""
        current, last = chains.energies + self.mixture.log_densities(chains.points), np.full(len(chains.points), -1)
        for jump in range(self.jumps):
            is_taken = limits[jump] < current
            current[is_taken], last[is_taken] = excesses[jump, is_taken], jump
            self.taken += int(np.count_nonzero(is_taken))
        moved = np.flatnonzero(last >= 0)
        chains.points[moved], chains.energies[moved] = tried[last[moved], moved], found[last[moved], moved]

    def _differences(self, count: int, rng: np.random.Generator) -> Floats:
        first, anywhere = rng.integers(len(self._archive), size=(2, count))
        kinds = rng.random(count)
        second = np.where(kinds < 0.8, self._firsts[first] + anywhere % self._counts[first], anywhere)
        lengths = 2.38 / np.sqrt(2 * self._archive.shape[1]) * 10 ** rng.uniform(-0.8, 0.1, count)
        lengths = np.where(kinds > 0.95, 1, lengths) * rng.choice([-1, 1], count)
        differences: Floats = lengths[:, None] * (self._archive[first] - self._archive[second])
        return differences


def within_the_cube(energies: Energies, points: Floats) -> Floats:
    """A point outside it costs nothing."""
    is_inside = (np.abs(points - 0.5) <= 0.5).all(axis=1)
    found = np.full(len(points), np.inf)
    if is_inside.any():
        found[is_inside] = energies(points[is_inside])
    return found
