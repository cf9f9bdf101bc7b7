"""A noise family: how reports vary around what a model expects. It can score them, and it can sample them.

A family brings kernels of its own. They are called by their addresses, so only those in use are compiled.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.special import gammaincinv, ndtr

from epifit.models.arrays import Floats, Ints
from epifit.models.data.observations import Observations
from epifit.models.data.table import Data
from epifit.models.kernels.compiling import inlined
from epifit.models.kernels.lanes import LANES
from epifit.models.observation.noise.overdispersion import likeliest_dispersion, reported_counts

# The least that a likelihood takes a model to expect, so that no report is impossible.
SMALLEST_MEAN = 1e-9
# Slots of the array `w`, each with a value for each lane. A family may use those from FREE up to SCRATCH as it likes.
SUM, DISPERSION, FREE, SCRATCH = 0, LANES, 2 * LANES, 8 * LANES

# score(rows, since, reported, constants, block, output, w, count)
SCORE = "void(i8[::1], i8[::1], f8[::1], f8[::1], f8[:, :, ::1], i8, f8[::1], i8)"
# derivatives(means, reported, constants, dispersion, factor, curvatures, residuals, in_dispersion)
DERIVATIVES = "void(f8[::1], f8[::1], f8[::1], f8, f8, f8[::1], f8[::1], f8[::1])"

# pointwise(reported, size, means, spreads, out)
POINTWISE = "void(f8, f8, f8[::1], f8[::1], f8[::1])"
# Stands for the log of no chance at all, once for each person missed and once more, so that a search sees the nearer.
IMPOSSIBLE = -1e4

# From expected values to reports that might be made.
Sampler = Callable[[Floats, np.random.Generator], Floats]


class Past(NamedTuple):
    """What a forecast knows of a series' noise."""

    reports: Observations
    means: Floats
    count_unit: float
    days: float = 1  # that each report spans
    freedom: float = math.inf  # the share of the residuals' degrees of freedom that this series has
    sigmas: Floats | None = None  # the `sigma_state` ahead, as [path, day]
    spreads: Floats | None = None  # each path's own dispersion or sigma, as [path, 1], where those were drawn


def by_period(sampler: Sampler, days: float) -> Sampler:
    """For noise that is known only of whole periods: each is drawn at once, and shared among its days."""
    if (length := round(days)) <= 1:
        return sampler

    def sample(expected: Floats, rng: np.random.Generator) -> Floats:
        periods = np.arange(expected.shape[1]) // length
        sums = np.add.reduceat(expected, np.arange(0, len(periods), length), axis=1) * length / np.bincount(periods)
        shared: Floats = (expected + 1e-300) * (sampler(sums, rng) / (sums + 1e-300 * length))[:, periods]
        return shared

    return sample


class NoiseFamily(ABC):
    """The kernels are set with `staticmethod`.

    `score` leaves one series' loss in w[SUM + lane], for `count` lanes or more. `place_of` says where in
    block[row, output, lane] each point's mean is, and w[DISPERSION + lane] has the lane's dispersion.

    `derivatives` describes one candidate's loss, times `factor`, to the polish and the intervals. It fills
    `curvatures` with the expected second derivative in each mean, and `residuals` with the first derivative over
    that. With a dispersion, `in_dispersion` gets the first and second derivative, without the factor, along an axis
    on which the dispersion's logarithm runs from 0 at its lower bound to 1 at its upper.

    A likelihood that is to have a posterior or a particle filter also has `pointwise` and `drawn`. That kernel adds
    one report's log-likelihood to `out`, for each of many means. Each has a spread, which is its dispersion or sigma.
    The report's size is its standard error or its trials.
    """

    name: ClassVar[str]
    summary: ClassVar[str]
    is_likelihood: ClassVar[bool] = True
    # Of a value that is fitted for each series. They are at least 20 times apart, so that its axis is logarithmic.
    dispersion_bounds: ClassVar[tuple[float, float] | None] = None
    takes_negatives: ClassVar[bool] = False
    score: Any
    derivatives: Any
    pointwise: Any = None
    # The state that has each report's sigma. `score` finds it in the next output, and the points of both kernels are
    # then given twice: for the means, and for the sigmas.
    sigma_state: str | None = None

    @abstractmethod
    def constants(self, series: Sequence[Observations]) -> Floats:
        """[series, ...]: whatever its kernels need that depends on the reports alone."""

    @abstractmethod
    def least_loss(self, reports: Observations) -> float:
        """No fit of these reports has a lower loss. Searches judge their progress by what is left above it."""

    @property
    def fits_its_scale(self) -> bool:
        """Then it has no least loss to speak of, and `least_loss` is instead that of a useless fit."""
        return False

    @property
    def fixed_spread(self) -> float:
        """Its spread, where that is not fitted."""
        return math.nan

    def sizes(self, reports: Observations) -> Floats:
        """For `pointwise`."""
        return np.ones(len(reports.rows)) if reports.sizes is None else reports.sizes

    def log_likelihoods(self, reports: Observations, means: Floats, spreads: Floats) -> Floats:
        """All three tables are [draw, report]."""
        table, pairs = np.zeros(means.shape[::-1]), zip(reports.values, self.sizes(reports), strict=True)
        for (value, size), *columns, row in zip(pairs, means.T, spreads.T, table, strict=True):
            self.pointwise(float(value), float(size), *map(np.array, columns), row)
        return table.T

    def drawn(self, sizes: Floats, means: Floats, spreads: Floats, rng: np.random.Generator) -> Floats:
        """Reports as its likelihood has them."""
        raise NotImplementedError

    def check(self, reports: Observations, data: Data) -> None:
        """Refuse reports that it cannot score. Errors are located by the row."""
        return

    def factor(self, weight: float, points: int) -> float:
        """What multiplies a series' score."""
        return weight

    def variances(self, reports: Observations, means: Floats, spread: float | Floats | None) -> Floats | None:
        """Of the reports, for intervals; None to estimate them from the residuals. `spread` is the dispersion, or the
        values of the `sigma_state`."""
        return None

    def errors(self, reports: Observations, means: Floats) -> Floats:
        """Whose variances those are."""
        return reports.values - means

    def reports_at(self, means: Floats, deviations: Floats, scores: Floats) -> Floats:
        """For a bootstrap: the reports that have these normal scores. By default of a gamma distribution."""
        means = np.maximum(means, 1e-12)
        shapes = np.clip((means / np.maximum(deviations, 1e-100)) ** 2, 1e-3, 1e12)
        values: Floats = gammaincinv(shapes, ndtr(scores)) * means / shapes
        return values

    def predictive(self, past: Past) -> Sampler:
        """The noise of a day's report, judged from the reports and their fitted means.

        By default it is a negative binomial with the dispersion of those residuals, since real counts vary more
        than a Poisson allows, and squares say nothing of it.
        """
        # A count over several days has the sum of those days' dispersions.
        own = past.spreads
        dispersion = likeliest_dispersion(past.reports.values, past.means, past.count_unit) if own is None else own
        dispersion = dispersion / past.days
        return lambda expected, rng: reported_counts(expected, dispersion, past.count_unit, rng)


@inlined
def log_chance_of_none(reported: float) -> float:
    """Of a count, where nobody is expected."""
    return IMPOSSIBLE * (1 + reported) if reported > 0 else 0.0


@inlined
def place_of(rows: Ints, since: Ints, point: int) -> tuple[np.uint64, np.uint64, float]:
    """`row`, `earlier` and `is_rise`, such that a point's mean is block[row] - is_rise * block[earlier]."""
    row = np.uint64(rows[point])
    return (row, np.uint64(since[point]), 1.0) if since[point] >= 0 else (row, row, 0.0)
