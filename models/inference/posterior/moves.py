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

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from epifit.models.arrays import Floats, Ints
from epifit.models.inference.posterior.mixture import Mixture
from epifit.models.inference.posterior.straightening import Straightening
from epifit.models.kernels.arithmetic import exp, log_of_positive
from epifit.models.kernels.compiling import kernel
from epifit.models.kernels.random_draws import hashed, seed_from, uniform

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
        order, counts = np.argsort(owners.astype(np.int8), kind="stable"), np.bincount(owners)
        self._archive, self._counts = archive.take(order, axis=0), counts[owners[order]]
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
        states = np.empty((records, count, size))
        together = stride * max(self.at_a_time // (count * self.jumps * stride), 1)
        points, held = chains.points, chains.energies
        for first in range(0, total, together):
            length = min(together, total - first)
            tried = self.mixture.drawn(length * self.jumps * count, rng)
            found, densities = energies(tried), self.mixture.log_densities(tried)
            passed = np.empty((length, count, size))
            for sweep in range(0, length, stride):
                own = passed[sweep : sweep + stride]
                later = sweep * self.jumps * count
                current = self.mixture.log_densities(points)
                self.taken += _jump(
                    points,
                    held,
                    current,
                    tried[later:],
                    found[later:],
                    densities[later:],
                    self.jumps,
                    own,
                    seed_from(rng),
                )
                proposed = _stepped(points, self._archive, self._firsts, self._counts, seed_from(rng))
                _take_steps(points, held, proposed, energies(proposed), seed_from(rng))
                own[-1] = points
            self.tried += len(tried)
            states[first // sweeps : (first + length) // sweeps] = passed[(-first - 1) % sweeps :: sweeps]
        return states


@kernel
def _jump(
    points: Floats,
    energies: Floats,
    log_densities: Floats,
    tried: Floats,
    tried_energies: Floats,
    tried_log_densities: Floats,
    jumps: int,
    passed: Floats,
    seed: int,
) -> int:
    """Fill passed[sweep, chain, axis], and return how many jumps were taken. The log densities are the mixture's."""
    (sweeps, count, size), key, taken = passed.shape, np.uint64(seed), 0
    allowances = np.empty(sweeps * jumps * count)
    for index in range(len(allowances)):
        allowances[index] = -log_of_positive(uniform(key, index))
    for chain in range(count):
        excess, last = energies[chain] + log_densities[chain], -1
        for sweep in range(sweeps):
            for index in range(sweep * jumps * count + chain, (sweep + 1) * jumps * count, count):
                other = tried_energies[index] + tried_log_densities[index]
                if other < excess + allowances[index]:
                    excess, last, taken = other, index, taken + 1
            for axis in range(size):
                points[chain, axis] = passed[sweep, chain, axis] = (
                    points[chain, axis] if last < 0 else tried[last, axis]
                )
        energies[chain] = energies[chain] if last < 0 else tried_energies[last]
    return taken


@kernel
def _stepped(points: Floats, archive: Floats, firsts: Ints, counts: Ints, seed: int) -> Floats:
    """Each state of the archive is in a component that begins at its `firsts`, and has its `counts`."""
    proposed, usual = np.empty(points.shape), 2.38 / math.sqrt(2 * points.shape[1])
    for chain in range(len(points)):
        key = hashed(np.uint64(seed), chain)
        kind, one, share = uniform(key, 0), int(uniform(key, 1) * len(archive)), uniform(key, 2)
        other = firsts[one] + int(share * counts[one]) if kind < 0.8 else int(share * len(archive))
        length = 1.0 if kind > 0.95 else usual * exp(math.log(10) * (0.1 - 0.9 * uniform(key, 3)))
        length = length if uniform(key, 4) < 0.5 else -length
        for axis in range(points.shape[1]):
            proposed[chain, axis] = points[chain, axis] + length * (archive[one, axis] - archive[other, axis])
    return proposed


@kernel
def _take_steps(points: Floats, energies: Floats, proposed: Floats, reached: Floats, seed: int) -> None:
    for chain in range(len(points)):
        if reached[chain] < energies[chain] - log_of_positive(uniform(np.uint64(seed), chain)):
            energies[chain] = reached[chain]
            for axis in range(points.shape[1]):
                points[chain, axis] = proposed[chain, axis]


@kernel
def _inside(points: Floats) -> Ints:
    found, count = np.empty(len(points), dtype=np.int64), 0
    for index in range(len(points)):
        found[count], is_inside = index, True
        for axis in range(points.shape[1]):
            is_inside &= abs(points[index, axis] - 0.5) <= 0.5
        count += is_inside
    return found[:count]


def within_the_cube(energies: Energies, points: Floats) -> Floats:
    """A point outside it costs nothing."""
    if len(inside := _inside(points)) == len(points):
        return energies(points)
    found = np.full(len(points), np.inf)
    if len(inside):
        found[inside] = energies(points.take(inside, axis=0))
    return found
