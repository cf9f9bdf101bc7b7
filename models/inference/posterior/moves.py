"""Metropolis moves for many chains at once, learned from an archive of earlier states.

A jump proposes a point from a mixture q that was fitted to the archive, wherever the chain is. With the density p, it
is taken with the probability min(1, p(x') q(x) / (p(x) q(x'))). Jumps cross between modes and along curved ridges, and
as they do not depend on the chain, thousands are evaluated in one call.

A step is differential evolution: x' = x + s (a - b), for two states a and b of the archive, taken with the probability
min(1, p(x') / p(x)). Steps reach what the mixture missed. Most pairs are from one of its components, and so have the
local shape. The length s is random, and now and then 1, which leads from one mode to another.

Neither changes while chains use it, so each chain is a Markov chain of its own. A chain keeps the energy at which it
arrived, so both are right for an unbiased estimate of the density too, such as a particle filter's.

Source, for steps from an archive: ter Braak and Vrugt (2008), doi:10.1007/s11222-008-9104-9, as cited in the
documentation of the R package demc2.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.inference.posterior.mixture import Mixture
from epifit.models.inference.posterior.straightening import Straightening
from epifit.models.kernels.compiling import kernel

Energies = Callable[[Floats], Floats]

_MOST_ARCHIVED = 8192


@dataclass
class Chains:
    points: Floats
    energies: Floats

    def __getitem__(self, some: Any) -> "Chains":
        return Chains(self.points[some].copy(), self.energies[some].copy())


class Moves:
    """A sweep is so many `jumps`. A step follows each sweep, or each few."""

    def __init__(self, archive: Floats, components: int, rng: np.random.Generator, is_rough: bool = False) -> None:
        archive = archive[:: -(-len(archive) // _MOST_ARCHIVED)]
        self._bend = Straightening.fitted(archive[: 1 if is_rough else None]).bend
        archive = archive - self._bend(archive)
        self.mixture = Mixture.fitted(archive, components, rng, rounds=2 if is_rough else 4 + components // 2)
        owners = self.mixture.owners(archive)
        order, counts = np.argsort(owners, kind="stable"), np.bincount(owners)
        self._archive, self._counts = archive[order], counts[owners[order]]
        self._firsts = (counts.cumsum() - counts)[owners[order]]
        self.jumps = self.sweeps_to_a_step = 1
        self.at_a_time = 2048  # the jumps of one call, between which a job looks whether it should stop
        self.tried = self.taken = 0  # of the jumps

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
        (count, size), total, stride = chains.points.shape, records * sweeps, self.sweeps_to_a_step
        states, together = (
            np.empty((records, count, size)),
            stride * max(self.at_a_time // (count * self.jumps * stride), 1),
        )
        for first in range(0, total, together):
            length = min(together, total - first)
            tried = self.mixture.drawn(length * self.jumps * count, rng)
            found = energies(tried)
            excesses = found + self.mixture.log_densities(tried)
            jumps = np.column_stack([excesses - rng.exponential(size=len(found)), excesses, found, tried])
            jumps, passed = jumps.reshape(length, self.jumps, count, -1), np.empty((length, count, size))
            differences = self._differences(-(-length // stride) * count, rng).reshape(-1, count, size)
            for index, (difference, allowances) in enumerate(
                zip(differences, rng.exponential(size=differences.shape[:2]), strict=True)
            ):
                own, current = slice(index * stride, (index + 1) * stride), self.mixture.log_densities(chains.points)
                self.taken += _jump(chains.points, chains.energies, current, jumps[own], passed[own])
                reached = energies(proposed := chains.points + difference)
                is_taken = reached < chains.energies + allowances
                chains.points[is_taken], chains.energies[is_taken] = proposed[is_taken], reached[is_taken]
                passed[own][-1] = chains.points
            self.tried += len(found)
            last = np.flatnonzero((first + 1 + np.arange(length)) % sweeps == 0)
            states[(first + last) // sweeps] = passed[last]
        return states

    def _differences(self, count: int, rng: np.random.Generator) -> Floats:
        first, anywhere = rng.integers(len(self._archive), size=(2, count))
        kinds = rng.random(count)
        second = np.where(kinds < 0.8, self._firsts[first] + anywhere % self._counts[first], anywhere)
        lengths = 2.38 / np.sqrt(2 * self._archive.shape[1]) * 10 ** rng.uniform(-0.8, 0.1, count)
        lengths = np.where(kinds > 0.95, 1, lengths) * rng.choice([-1, 1], count)
        differences: Floats = lengths[:, None] * (self._archive[first] - self._archive[second])
        return differences


@kernel
def _jump(points: Floats, energies: Floats, log_densities: Floats, jumps: Floats, passed: Floats) -> int:
    """Fill passed[sweep, chain, axis], and return how many jumps were taken.

    jumps[sweep, jump, chain] has its excess log(q / p) less an exponential draw, that excess, its energy and its point.
    """
    taken = 0
    for chain in range(len(points)):
        excess = energies[chain] + log_densities[chain]
        for sweep in range(len(jumps)):
            for jump in range(jumps.shape[1]):
                if jumps[sweep, jump, chain, 0] < excess:
                    excess, energies[chain], taken = (
                        jumps[sweep, jump, chain, 1],
                        jumps[sweep, jump, chain, 2],
                        taken + 1,
                    )
                    for axis in range(points.shape[1]):
                        points[chain, axis] = jumps[sweep, jump, chain, 3 + axis]
            for axis in range(points.shape[1]):
                passed[sweep, chain, axis] = points[chain, axis]
    return taken


def within_the_cube(energies: Energies, points: Floats) -> Floats:
    """A point outside it costs nothing."""
    is_inside = (np.abs(points - 0.5) > 0.5) @ np.ones(points.shape[1]) == 0
    if is_inside.all():
        return energies(points)
    found = np.full(len(points), np.inf)
    if is_inside.any():
        found[is_inside] = energies(points[is_inside])
    return found
