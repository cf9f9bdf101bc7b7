"""What optimizers share: a budget of evaluations, and the record of progress."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from epifit.models.arrays import Flags, Floats, Ints
from epifit.models.density.log_density import LogDensity
from epifit.models.density.scale import agree

_MOST_TURNS = 16


@dataclass(frozen=True)
class Population:
    """Points of the unit cube, and their losses."""

    points: Floats
    losses: Floats

    def __len__(self) -> int:
        return len(self.losses)

    def __getitem__(self, members: Ints | Flags | slice) -> "Population":
        return Population(self.points[members], self.losses[members])

    def __add__(self, other: "Population") -> "Population":
        return Population(np.concatenate([self.points, other.points]), np.concatenate([self.losses, other.losses]))

    def improved_by(self, rivals: "Population") -> "Population":
        """Each member, or its rival where that is better."""
        won = rivals.losses < self.losses
        return Population(np.where(won[:, None], rivals.points, self.points), np.where(won, rivals.losses, self.losses))

    def ranked(self) -> "Population":
        return self[np.argsort(self.losses, kind="stable")]

    def distinct(self, most: int, radius: float) -> "Population":
        """The best members, skipping any within `radius` of a better one along every axis."""
        ranked = self[np.isfinite(self.losses)].ranked()
        axes, open_ = np.ascontiguousarray(ranked.points.T), np.ones(len(ranked), dtype=bool)
        kept: list[int] = []
        while len(kept) < most and open_.any():
            kept.append(int(open_.argmax()))
            open_ &= (np.abs(axes - axes[:, kept[-1], None]) > radius).any(axis=0)
        return ranked[np.array(kept, dtype=np.int64)]


class Search:
    """A log density that counts its evaluations, and keeps the history of the best loss."""

    def __init__(self, density: LogDensity, budget: int, report: Callable[["Search"], None]) -> None:
        self.density = density
        self.dimensions = density.space.dimensions
        self.limit = budget
        self.evaluations = 0
        self.is_pinched = False  # whether a higher limit could have changed anything
        self.best_loss = np.inf
        self.history: list[tuple[int, float]] = []
        self._report = report

    def affordable(self, wanted: int) -> int:
        """As many of these evaluations as the limit allows. Optimizers learn of the limit in no other way."""
        allowed = min(wanted, max(self.limit - self.evaluations, 0))
        self.is_pinched |= allowed < wanted
        return allowed

    def evaluate(self, points: Floats) -> Population:
        losses = self.density.losses(points)
        self.record([(len(points), float(losses[losses.argmin()]))])
        return Population(points, losses)

    def turns(self, cost: int) -> int:
        """How many rounds of up to `cost` evaluations a kernel may take at a stretch; 0 if not one is affordable."""
        return self.affordable(cost * min(max(self.density.stretch // cost, 1), _MOST_TURNS)) // cost

    def record(self, rounds: Iterable[Sequence[float]]) -> None:
        """Each round's evaluations, and its lowest loss."""
        for evaluations, lowest in rounds:
            self.evaluations += int(evaluations)
            if lowest < self.best_loss:
                self.best_loss = lowest
                self.history.append((self.evaluations, lowest))
        self._report(self)

    def include(self, later: "Search") -> None:
        """Count another search as this one's sequel."""
        self.history += [(self.evaluations + spent, loss) for spent, loss in later.history if loss < self.best_loss]
        self.evaluations += later.evaluations
        self.best_loss = min(self.best_loss, later.best_loss)

    def sample(self, size: int, rng: np.random.Generator) -> Population:
        """A Latin hypercube of up to `size` points, half of them even in the values and not in the cube.

        Point i of n lies at (p(i) + u) / n on each axis, for that axis's own random permutation p of 0 to n - 1 and
        a uniform u. Every second point is then read as shares for `Space.likely`, so on a logarithmic axis
        the sample no longer has one point in each stratum.

        Source: McKay et al. (1979), Technometrics, as given in SciPy's documentation of `LatinHypercube`.
        """
        size = self.affordable(size)
        strata = rng.permuted(np.tile(np.arange(size), (self.dimensions, 1)), axis=1).T
        points = (strata + rng.random(strata.shape)) / size
        points[::2] = self.density.space.likely(points[::2])
        return self.evaluate(points)

    def agree(self, better: float, worse: float, share: float) -> bool:
        return agree(self.density.scale, better, worse, share)
