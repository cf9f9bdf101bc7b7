"""From a calibration to a posterior's draws: the warm-up, the choice of moves, and the run that is kept.

Walkers start around each optimum, and where annealing ends. They are moved in rounds, and each round's states are the
archive from which the next learns its moves. That goes on, in ever longer rounds, until the archive stays as it is and
a round is several times as long as its states take to forget each other. Where that would cost too much, Hamiltonian
trajectories take over. The chains that are kept then start far apart, with moves that no longer change, and are thinned
to about one draw for each independent one. If they fail their tests, they become an archive too, and run again for
longer while the budget lasts.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from epifit.models.arrays import Floats, root_of
from epifit.models.density.posterior_density import PosteriorDensity
from epifit.models.errors import ComputationError
from epifit.models.inference.posterior.annealing import annealed
from epifit.models.inference.posterior.hamiltonian import Hamiltonian
from epifit.models.inference.posterior.mixing import GOOD_R_HAT, GOOD_SIZE, Mixing, effective_size
from epifit.models.inference.posterior.moves import Chains, Moves

Method = Literal["differential_evolution", "hamiltonian", "particle_mcmc"]

FEWEST_CHAINS, _MOST_CHAINS, _SHORTEST_CHAIN = 4, 40, 100
_WALKERS, _RECORDS, _MOST_COMPONENTS = 256, 16, 32
_MOST_FOR_JUMPS, _WARM_UP_SHARE = 24, 0.3
# Trajectories cannot leave a mode, so they start only in those whose energy is within this of the lowest.
_RIVAL = 6
# The solver's error may change the log density by this much from one draw to another.
_SOLVER_ERROR, _MOST_HALVINGS = 0.05, 4


@dataclass(frozen=True)
class Sample:
    points: Floats  # [chain, draw, axis]
    method: Method
    evaluations: int

    @property
    def flat(self) -> Floats:
        """One chain after another."""
        return self.points.reshape(-1, self.points.shape[2])


@dataclass(frozen=True)
class Mode:
    """An optimum, and a covariance that roughly describes the posterior around it."""

    point: Floats
    covariance: Floats


def sampled(
    density: PosteriorDensity,
    modes: Sequence[Mode],
    draws: int,
    budget: int,
    rng: np.random.Generator,
    progress: Callable[[float, int], None],
) -> tuple[Sample, PosteriorDensity]:
    """With the density on the solver's steps that were used. `draws` is a multiple of FEWEST_CHAINS."""
    sampler = _Sampler(density, draws, budget, rng, progress)
    is_small = density.dimensions <= _MOST_FOR_JUMPS
    walkers = sampler.first_walkers(modes, _WALKERS if is_small else 16)
    points = sampler.by_jumps(walkers) if is_small else None
    method: Method = "hamiltonian" if points is None else "differential_evolution"
    if points is None:
        points = sampler.by_trajectories(
            walkers, np.asarray(np.cov(walkers.points.T), dtype=np.float64) if is_small else modes[0].covariance
        )
    return Sample(points, method, sampler.spent), sampler.density


class _Sampler:
    def __init__(
        self,
        density: PosteriorDensity,
        draws: int,
        budget: int,
        rng: np.random.Generator,
        progress: Callable[[float, int], None],
    ) -> None:
        self.density, self._draws, self._budget, self._rng, self._progress = density, draws, budget, rng, progress
        self.spent, self._expected = 0, budget

    def _spend(self, evaluations: int) -> None:
        self.spent += evaluations
        self._progress(min(self.spent / self._expected, 1), self.spent)

    def _energies(self, points: Floats) -> Floats:
        self._spend(len(points))
        return self.density.energies(points)

    def _gradients(self, points: Floats) -> tuple[Floats, Floats]:
        self._spend(len(points) * self.density.gradient_cost)
        return self.density.gradients(points)

    def first_walkers(self, modes: Sequence[Mode], count: int) -> Chains:
        size, rng = self.density.dimensions, self._rng
        centres = np.array([mode.point for mode in modes])
        heights = self._energies(centres)
        near = np.flatnonzero(heights <= heights.min() + (_negligible(size) if count == _WALKERS else _RIVAL))
        owners = np.resize(near, count)
        offsets = np.einsum(
            "nij,nj->ni", np.array([root_of(m.covariance) for m in modes])[owners], rng.standard_normal((count, size))
        )
        walkers, stray = Chains(centres[owners], heights[owners]), np.arange(count)
        # Drawn in, where a curved valley makes the normal approximation wrong.
        for share in (1, 0.5, 0.2, 0.05, 0.01, 0.001):
            tried = 1 - np.abs(1 - np.abs(np.clip(centres[owners[stray]] + share * offsets[stray], -1, 2)))
            found = self._energies(np.clip(tried, 0, 1))
            is_near = found < heights[owners[stray]] + size + 5
            walkers.points[stray[is_near]], walkers.energies[stray[is_near]] = tried[is_near], found[is_near]
            if not len(stray := stray[~is_near]):
                break
        if count == _WALKERS:
            others = annealed(self._energies, size, count, rng)
            walkers.points[1::2], walkers.energies[1::2] = others.points[1::2], others.energies[1::2]
        if not np.isfinite(walkers.energies).any():
            detail = "No values within the bounds are possible under both the priors and the data. Widen the priors."
            raise ComputationError("no_finite_loss", detail)
        self._rescue(walkers)
        return walkers

    def _rescue(self, walkers: Chains) -> None:
        """Those that are stuck where the posterior has no weight join the others."""
        is_lost = walkers.energies > walkers.energies.min() + _negligible(self.density.dimensions)
        others = self._rng.choice(np.flatnonzero(~is_lost), int(is_lost.sum()))
        walkers.points[is_lost], walkers.energies[is_lost] = walkers.points[others], walkers.energies[others]

    def _refine(self, walkers: Chains) -> None:
        """The calibration chose the solver's steps for the best point alone."""
        for _ in range(_MOST_HALVINGS):
            finer, some = self.density.finer(), slice(64)
            errors = finer.energies(walkers.points[some]) - walkers.energies[some]
            if not np.isfinite(errors).all() or errors.std() < _SOLVER_ERROR:
                return
            self.density, self._budget = finer, self._budget - (self._budget - self.spent) // 4
            walkers.energies = self._energies(walkers.points)
            self._rescue(walkers)

    def by_jumps(self, walkers: Chains) -> Floats | None:
        """None where trajectories should do it. The walkers are left as the warm-up ended."""
        archive, components, jumps, sweeps, rng = walkers.points.copy(), 4, 1, 1, self._rng
        # Most posteriors are simple, and a few sweeps give the first round moves that suffice.
        states = Moves(archive, components, rng, is_rough=True).run(self._energies, walkers, 6, 1, rng)
        archive = states[2:].swapaxes(0, 1).reshape(-1, archive.shape[1])
        while True:
            moves = Moves(archive, components, rng)
            moves.jumps = jumps
            states = moves.run(self._energies, walkers, _RECORDS, sweeps, rng)
            is_easy = moves.taken > moves.tried / 2
            self._rescue(walkers)
            self._refine(walkers)
            memory = _RECORDS / 2 * _WALKERS / min(map(effective_size, states[_RECORDS // 2 :].T.copy()))
            earlier, archive = archive, states[_RECORDS // 4 :].swapaxes(0, 1).reshape(-1, archive.shape[1])
            if memory < 3 and _are_alike(earlier, archive):
                break
            if self.spent > _WARM_UP_SHARE * self._budget:
                if memory * sweeps * (1 + jumps) * self._draws / 4 > self._budget - self.spent:
                    return None
                break
            if memory >= 3:
                components = min(2 * components, _MOST_COMPONENTS)
                jumps, sweeps = (jumps * 2, sweeps) if jumps < 4 else (jumps, math.ceil(1.3 * sweeps))
        sweeps = math.ceil(sweeps * memory / (3 if is_easy else 1.5))
        while True:
            affordable = max((self._budget - self.spent) // (self._draws * (1 + 2 * jumps)), 1)
            moves, is_last = Moves(archive, components, rng), 3 * sweeps > affordable
            # With few chains in a call, a step costs many jumps.
            moves.jumps, sweeps = 2 * jumps + 2, affordable if is_last else sweeps
            moves.sweeps_to_a_step, is_easy = 5 if is_easy else 1, False
            self._expected = self.spent + sweeps * self._draws * (1 + moves.jumps)
            chains = far_apart(walkers, chain_count(self._draws), rng)
            moves.run(self._energies, chains, 5, sweeps, rng)
            states = moves.run(self._energies, chains, self._draws // len(chains.points), sweeps, rng)
            if is_last or _have_mixed(states):
                return states.swapaxes(0, 1)
            archive = np.vstack([archive[-len(archive) // 2 :], states.swapaxes(0, 1).reshape(-1, archive.shape[1])])
            components, sweeps = min(2 * components, _MOST_COMPONENTS), 2 * sweeps

    def by_trajectories(self, walkers: Chains, covariance: Floats) -> Floats:
        chains, rng = far_apart(walkers, FEWEST_CHAINS, self._rng), self._rng
        size, cost = self.density.dimensions, FEWEST_CHAINS * self.density.gradient_cost
        hamiltonian, length = Hamiltonian(self._gradients, root_of(covariance)), 16
        ceiling = self.spent + _WARM_UP_SHARE * (self._budget - self.spent)
        while length <= 512:
            states = hamiltonian.run(chains, length, 1, rng, tune=True)[length // 4 :]
            states = (states - states.mean(axis=0)).reshape(-1, size)
            share = len(states) / (len(states) + 3 * size)
            covariance = share * np.cov(states.T).reshape(size, size) + (1 - share) * covariance
            hamiltonian.root, length = root_of(covariance), 2 * length
            self._refine(chains)
            if self.spent + 1.2 * length * hamiltonian.steps * cost > ceiling or len(states) > 20 * size:
                break
        hamiltonian.run(chains, 32, 1, rng, tune=True)

        def expect(steps: float) -> None:
            self._expected = self.spent + round(steps * cost)

        return until_mixed(hamiltonian, chains, self._draws, (self._budget - self.spent) / cost, rng, expect)


def until_mixed(
    hamiltonian: Hamiltonian,
    chains: Chains,
    draws: int,
    steps: float,
    rng: np.random.Generator,
    expect: Callable[[float], None],
) -> Floats:
    """[chain, draw, axis]. The chains go on to twice their length for as long as they must, and have `steps` left."""
    records, sweeps, states = draws // FEWEST_CHAINS, 1, np.empty((0, *chains.points.shape))
    hamiltonian.duration = min(hamiltonian.duration, max(steps / (1.2 * records), 1) * hamiltonian.step)
    while True:
        more = records - len(states) // 2
        expect(taken := 1.2 * hamiltonian.steps * more * sweeps)
        states, steps = np.vstack([states[1::2], hamiltonian.run(chains, more, sweeps, rng)]), steps - taken
        if (
            _have_mixed(states, max(draws / (1.25 * GOOD_SIZE), 3))
            or steps < 1.2 * hamiltonian.steps * records * sweeps
        ):
            return states.swapaxes(0, 1)
        sweeps *= 2


def _negligible(dimensions: int) -> float:
    """The rise in energy beyond which no mode could have the width to matter."""
    return 25 + 2 * dimensions


def _are_alike(earlier: Floats, later: Floats) -> bool:
    deviations = later.std(axis=0) + 1e-300
    shifts = np.abs(earlier.mean(axis=0) - later.mean(axis=0)) / deviations
    return bool(shifts.max() < 0.25 and np.abs(earlier.std(axis=0) / deviations - 1).max() < 0.25)


def _have_mixed(states: Floats, draws_to_one: float = 2.5) -> bool:
    """`states` is [draw, chain, axis]. Short chains' R-hat varies by chance, and is allowed for."""
    mixing, count = Mixing.of(np.ascontiguousarray(states.T)), len(states) * states.shape[1]
    # So does the worst among hundreds of values.
    is_even = np.quantile(mixing.r_hat, 0.99) <= max(GOOD_R_HAT, 1 + 20 / count)
    return bool(is_even and min(mixing.bulk.min(), mixing.tail.min()) >= count / draws_to_one)


def chain_count(draws: int) -> int:
    """As many as fill the lanes, while each is long enough to be tested."""
    counts = range(FEWEST_CHAINS, min(draws // _SHORTEST_CHAIN, _MOST_CHAINS) + 1, FEWEST_CHAINS)
    return max((count for count in counts if draws % count == 0), default=FEWEST_CHAINS)


def far_apart(walkers: Chains, count: int, rng: np.random.Generator) -> Chains:
    """So that chains which cannot pass between modes start in different ones, and R-hat shows it."""
    points = walkers.points / (walkers.points.std(axis=0) + 1e-300)
    chosen, nearest = [int(rng.integers(len(points)))], np.full(len(points), np.inf)
    while len(chosen) < min(count, FEWEST_CHAINS):
        nearest = np.minimum(nearest, np.sum((points - points[chosen[-1]]) ** 2, axis=1))
        chosen.append(int(nearest.argmax()))
    return walkers[[*chosen, *rng.permutation(len(points))[: count - len(chosen)]]]
