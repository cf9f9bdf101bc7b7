"""A particle filter's loss at many points, and the particles that it needs."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from epifit.models.arrays import Floats, log_sums
from epifit.models.density.particle_filter import ParticleFilter, Record
from epifit.models.density.problem import Problem
from epifit.models.dynamics.chance import Filtering
from epifit.models.kernels.random_draws import BLOCK
from epifit.models.limits import LIMITS

FEWEST_PARTICLES = 2 * BLOCK
# Without a number in the request, a filter may take about a tenth of a second: so many lines times particles.
_USUAL_WORK, _FEWEST_AT_MOST, _MOST_BY_DEFAULT = 400_000_000, 2048, 65_536
_REPLICATES = 12


class NoisyLoss:
    """Each filter gets the next seed of `rng`, so the numbers are the same on any number of cores."""

    def __init__(
        self,
        problem: Problem,
        settings: Filtering,
        rng: np.random.Generator,
        checkpoint: Callable[[], None],
        spare_cores: int = 0,
    ) -> None:
        self.problem, self.rng, self.evaluations = problem, rng, 0
        self._filters = [ParticleFilter(problem, settings, checkpoint) for _ in range(1 + spare_cores)]
        usual = np.clip(_USUAL_WORK // self._filters[0].process.work, _FEWEST_AT_MOST, _MOST_BY_DEFAULT)
        most = settings.particles or min(int(usual), LIMITS.particles)
        self.most_particles = most + -most % BLOCK
        self.particles = min(FEWEST_PARTICLES, self.most_particles)

    def records(self, points: Floats) -> list[Record]:
        seeds, threads = self.rng.integers(2**63, size=len(points)), min(len(self._filters), len(points))
        self.evaluations += len(points)

        def part(thread: int) -> list[Record]:
            own = slice(len(points) * thread // threads, len(points) * (thread + 1) // threads)
            return list(self._filters[thread].records(points[own], self.particles, seeds[own].tolist()))

        if threads < 2:
            return part(0) if threads else []
        with ThreadPoolExecutor(threads) as pool:
            return [record for own in pool.map(part, range(threads)) for record in own]

    def losses(self, points: Floats) -> Floats:
        return np.array([record.loss for record in self.records(points)])

    def with_priors(self, points: Floats) -> Floats:
        """As a point fit has them."""
        return self.losses(points) + self.of_priors(points)

    def of_priors(self, points: Floats) -> Floats:
        own = np.ascontiguousarray(points[:, : self.problem.space.dimensions])
        losses = self.problem.priors.losses(own) + self.problem.further_priors.losses(own)
        return np.asarray(np.nan_to_num(losses, nan=1e20, posinf=1e20))

    def repeated(self, point: Floats, count: int = _REPLICATES) -> Floats:
        return self.losses(np.tile(point, (count, 1)))

    def sharpen(self, point: Floats, error: float) -> None:
        """Take more particles, until one filter's loss at this point has about this standard deviation."""
        while self.particles < self.most_particles and (excess := self.repeated(point).std(ddof=1) / error) > 1:
            self.particles = min(self.particles * (4 if excess > 1.8 else 2), self.most_particles)


def of_the_mean(losses: Floats) -> tuple[float, float]:
    """The loss of several filters' mean likelihood, and its standard error by the jackknife."""

    def loss(own: Floats) -> float:
        return math.log(len(own)) - float(log_sums(-own))

    others = [loss(np.delete(losses, index)) for index in range(len(losses))]
    return loss(losses), float(np.std(others)) * math.sqrt(len(losses) - 1)
