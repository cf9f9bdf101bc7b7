"""Maximum likelihood on a noisy loss, by a population that no lucky filter can hold back.

No point outlives its generation. Each generation is drawn from a distribution q, and a point with the loss L gets the
weight (exp(-L) / q)^b. The power b is the largest, up to 1, that leaves a fifth of the points' worth of weight. The
next q has the weighted mean and covariance. Far from the maximum b is small, and the population moves as in an
evolution strategy. Near it b is 1, and as a filter's likelihood is unbiased, the weighted points are then a sample
of the likelihood itself. Particles are added only once their error would decide the weights.

The maximum is then that of a quadratic fitted to the losses around it, which averages their errors out. The scheme is
epifit's own.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.inference.particles.noisy_loss import NoisyLoss, of_the_mean
from epifit.models.inference.posterior.annealing import effective_count, resampled, tempering
from epifit.models.inference.posterior.mixture import Frame, Mixture
from epifit.models.inference.posterior.moves import Energies

MOST_GENERATIONS, _KEPT, _MOST_IN_A_SEARCH = 60, 512, 4096
_MEMORY, _JITTER, _COMPONENTS = 0.3, 0.03, 4
_ROUNDS, _MOST_ROUNDS, _ENOUGH = 2, 6, 150


@dataclass(frozen=True)
class Cloud:
    """Points, with their energies and the logs of their weights."""

    points: Floats
    energies: Floats
    log_weights: Floats

    def __add__(self, other: "Cloud") -> "Cloud":
        return Cloud(*(np.concatenate([vars(self)[name], own]) for name, own in vars(other).items()))

    def weights(self, size: float) -> tuple[Floats, float]:
        """Tempered to keep this effective size, and the power that it took."""
        power = tempering(self.log_weights, 1.0, size)
        weights = np.exp(power * (self.log_weights - self.log_weights.max()))
        return weights / weights.sum(), power

    def sample(self, size: float, rng: np.random.Generator) -> Floats:
        return rng.permutation(self.points[resampled(self.weights(size)[0], _KEPT, rng)])


def generation_size(dimensions: int) -> int:
    return 24 + 16 * dimensions


def cloud_from(mixture: Mixture, energies: Energies, count: int, rng: np.random.Generator) -> Cloud:
    """Within the cube."""
    tried = mixture.drawn(64 * count, rng)
    inside = tried[(np.abs(tried - 0.5) <= 0.5).all(axis=1)]
    points = inside[:count] if len(inside) >= count else np.clip(tried[:count], 0, 1)
    found, share = np.minimum(energies(points), 1e30), max(len(inside), count) / len(tried)
    return Cloud(points, found, np.log(share) - found - mixture.log_densities(points))


def searched(
    loss: NoisyLoss, starts: Floats, generations: int, progress: Callable[[float, float], None]
) -> tuple[Floats, bool]:
    """A sample from where it ended, and whether it had settled. It begins all over the cube, or around `starts`."""
    rng, size = loss.rng, loss.problem.unknowns.dimensions
    count, settled = generation_size(size), 0
    points = rng.random((3 * count, size))
    if len(starts):
        near = np.resize(starts, (2 * count, size)) + _JITTER * rng.standard_normal((2 * count, size))
        points[count:] = 1 - np.abs(1 - np.abs(near))
    energies = loss.with_priors(points)
    cloud, centre, covariance = Cloud(points, energies, -energies), None, np.eye(size) / 12
    for generation in range(generations):
        weights, power = cloud.weights(count / 5)
        mean = weights @ cloud.points
        # Around the last centre, so that the population stretches along the way that it is going.
        offsets = cloud.points - (mean if centre is None else centre)
        centre, covariance = mean, _MEMORY * covariance + (1 - _MEMORY) * (offsets.T * weights) @ offsets
        progress(generation / (generation + 8), float(cloud.energies.min()))
        if (settled := settled + 1 if power > 0.7 else 0) == 3:
            break
        _add_particles(loss, cloud, power)
        cloud = cloud_from(Mixture.single(Frame.of(centre, covariance)), loss.with_priors, count, rng)
    return cloud.sample(count / 5, rng), settled == 3


def _add_particles(loss: NoisyLoss, cloud: Cloud, power: float) -> None:
    """If the best points' losses differ from one filter to the next by as much as moves their weights."""
    if loss.particles < (most := min(loss.most_particles, _MOST_IN_A_SEARCH)):
        best = np.argsort(cloud.energies)[:6]
        differences = loss.with_priors(cloud.points[best]) - cloud.energies[best]
        if power * np.median(differences) > 1.2:
            loss.particles = min(2 * loss.particles, most)


def explored(energies: Energies, archive: Floats, rng: np.random.Generator) -> Cloud:
    """An importance sample of exp(-energy), from mixtures that learn from it. The first is fitted to the archive."""
    count = 3 * generation_size(archive.shape[1])
    cloud = None
    for turn in range(_MOST_ROUNDS):
        new = cloud_from(Mixture.fitted(archive, _COMPONENTS, rng), energies, count, rng)
        cloud = new if cloud is None else cloud + new
        weights, power = cloud.weights(count / 5)
        archive = cloud.sample(count / 3, rng)
        if turn >= _ROUNDS and power == 1 and effective_count(weights) > _ENOUGH:
            break
    assert cloud is not None
    return cloud


def maximum(loss: NoisyLoss, cloud: Cloud) -> Floats:
    """Of the likelihood that the cloud samples. Its peak may be too narrow to hold much of that."""
    rng, size = loss.rng, cloud.points.shape[1]
    count, tops = generation_size(size), []
    for reach in (size / 2 + 3, size / 4 + 1.5):
        nearest = np.argsort(cloud.energies)
        near = nearest[: max(int(np.sum(cloud.energies < cloud.energies[nearest[4]] + reach)), count)]
        tops.append(_top_of_a_quadratic(cloud.points[near], cloud.energies[near]))
        frame = Frame.of(tops[-1], np.cov(cloud.points[near].T) / 2)
        cloud += cloud_from(Mixture.single(frame), loss.with_priors, count, rng)
    # Chosen by place, since those chosen by their own losses would be the lucky ones.
    distances = np.sum(frame.places(cloud.points) ** 2, axis=0)
    near = np.argsort(distances)
    near = near[cloud.energies[near] < np.median(cloud.energies[near[: 3 * count]]) + 10]
    near = near[: _as_far_as_quadratic(cloud.points[near], cloud.energies[near], 3 * count)]
    tried = np.vstack(
        [
            _top_of_a_quadratic(cloud.points[near], cloud.energies[near]),
            *tops,
            cloud.points[np.argsort(cloud.energies)[:3]],
        ]
    )
    found = np.array([of_the_mean(loss.repeated(point)) for point in tried])
    found[:, 0] += loss.of_priors(tried)
    # The quadratic's is kept unless another is clearly better, as on a bent ridge.
    found[0, 0] -= 1.5 * np.hypot(found[0, 1], np.median(found[:, 1]))
    return np.asarray(tried[found[:, 0].argmin()])


def _as_far_as_quadratic(points: Floats, energies: Floats, fewest: int) -> int:
    """How many of the points, nearest first, a quadratic fits as well as it does the fewest.

    Close to the top, the filters' errors hide the curvature."""

    def scatter(count: int) -> float:
        terms = Frame.around(points[:count]).products(points[:count]).T
        heights = energies[:count] - energies.min()
        return float(np.median(np.abs(heights - terms @ np.linalg.lstsq(terms, heights)[0])))

    counts, most = np.linspace(fewest, max(0.9 * len(points), fewest), 5).astype(int), 1.3 * scatter(fewest)
    return max(int(count) for count in counts if scatter(count) <= most)


def _top_of_a_quadratic(points: Floats, energies: Floats) -> Floats:
    """Within the cube, and no further out than the points themselves."""
    frame, size = Frame.around(points), points.shape[1]
    coefficients = np.linalg.lstsq(frame.products(points).T, energies - energies.min())[0]
    hessian = np.zeros((size, size))
    hessian[np.triu_indices(size)] = coefficients[size + 1 :]
    curvatures, axes = np.linalg.eigh(hessian + hessian.T)
    pulls = axes.T @ coefficients[1 : size + 1]
    # Ever shorter steps, each drawn back into the cube.
    dampings = max(-curvatures.min(), 0) + np.geomspace(1e-3, 1e4, 40)[:, None]
    tried = np.clip(frame.points(axes @ (-pulls / (curvatures + dampings)).T), 0, 1)
    is_near = np.sum(frame.places(tried) ** 2, axis=0) <= 2 * size + 2
    heights = np.where(is_near, coefficients @ frame.products(tried), np.inf)
    return np.asarray(tried[heights.argmin()] if is_near.any() else frame.centre)
