"""The delay model as a straight line: W = a (K - X).

For the cumulative incidence X, W(k) = (X(k + 1) - X(k)) / (X(k) - X(k - lag)). Least squares of W on X give

    a = -cov(X, W) / var(X),    K = mean(X) + mean(W) / a

If those break their bounds, or K is below the last X, the nearest line that does not is taken. A fitted `lag` is the
one with the least var(residuals) / mean(W)².

Parameter draws move the line's level and slope by Student's t. For n points whose residuals have the autocorrelation
r, it has n (1 - r) / (1 + r) - 2 degrees of freedom, and at least 2.

The regression is that of the Belarus study in docs/studies.md. The bounds and the draws are epifit's own.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from epifit.models.arrays import Floats
from epifit.models.data.preparation.steps import AnyStep, Backfill
from epifit.models.data.table import Data
from epifit.models.density.problem import Problem
from epifit.models.density.problem_density import ProblemDensity
from epifit.models.dynamics.renewal.delay import DelayModel
from epifit.models.errors import InputError
from epifit.models.inference.calibration import Calibration, Progress, calibrate
from epifit.models.inference.draws import Draws
from epifit.models.inference.estimator import Estimator
from epifit.models.inference.intervals.confidence import ConfidenceIntervals, judged_intervals
from epifit.models.inference.intervals.residuals import correlation_of
from epifit.models.inference.optimizers.search import Population, Search
from epifit.models.inference.run import Strategy
from epifit.models.parameters import bounds_of

_FEWEST_POINTS = 3
_DRAWS = 512
_DISPERSIONS_TRIED = 32


@dataclass(frozen=True)
class Line:
    """The points of W against X that the model is fitted to, and their least-squares line."""

    lag: int
    x: Floats
    w: Floats

    @property
    def slope(self) -> float:
        return float(np.mean((self.x - self.x.mean()) * self.w) / self.x.var())

    @property
    def residuals(self) -> Floats:
        residuals: Floats = self.w - self.w.mean() - self.slope * (self.x - self.x.mean())
        return residuals

    def bounded(self, problem: Problem, levels: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """The a and K, within their bounds, that come nearest to lines of these mean levels and slopes."""
        centre, variance = self.x.mean(), self.x.var()
        contacts, (least, most) = bounds_of(problem.parameters["a"]), bounds_of(problem.parameters["K"])
        # W is never negative, so the line cannot reach 0 before the last X.
        sizes = (min(max(least, self.x[-1]), most), most)
        with np.errstate(all="ignore"):
            # The nearest is the line itself, or else lies on an edge of the bounds.
            options = [(a + 0 * levels, centre + levels / a) for a in (-slopes, *contacts)]
            for size in sizes:
                room = size - centre
                options.append(((levels * room - slopes * variance) / (room**2 + variance), size + 0 * levels))
            a, size = (np.nan_to_num(np.array(values)) for values in zip(*options, strict=True))
            a, size = np.clip(a, *contacts), np.clip(size, *sizes)
            best = ((a * (size - centre) - levels) ** 2 + variance * (a + slopes) ** 2).argmin(axis=0)
        return a[best, np.arange(len(levels))], size[best, np.arange(len(levels))]


def fitted_line(model: DelayModel, lag: int) -> Line:
    days, x, w = model.w_against_x(lag)
    inside = days >= model.history.starts[0]
    return Line(lag, x[inside], w[inside])


class Regression(Estimator):
    """For `delay` alone: a and K from a line through W against X. The loss is reported, and not minimized."""

    minimizes_loss: ClassVar[bool] = False
    takes_reports_as_exact: ClassVar[bool] = True

    name: Literal["regression"] = Field("regression", description="The optimizer.")
    polish: Literal[False] = Field(False, description="A polish would leave the line. Use `least_squares` for that.")

    def check(self, problem: Problem) -> None:
        if not isinstance(problem.dynamics, DelayModel):
            detail = "`regression` fits only the model `delay`. Choose that model, or another optimizer."
            raise InputError(("optimizer", "name"), "optimizer_unsuited", detail)
        if problem.dynamics.varying:
            raise InputError(
                ("varying",), "optimizer_unsuited", "`regression` fits one line. Choose another optimizer."
            )
        if problem.dynamics.history.ends[0] < 0:
            raise InputError(("data", "series"), "missing", "`regression` needs total_cases or new_cases. Add one.")
        for quantity in problem.space.free:
            if quantity.group != "dispersion" and quantity.name not in ("a", "K", "lag"):
                detail = "`regression` fits only a, K and lag. Fix this, or leave it out."
                raise InputError((quantity.group, quantity.name), "optimizer_unsuited", detail)
        if problem.given_priors:
            raise InputError(("priors",), "optimizer_unsuited", "`regression` uses no priors. Give bounds instead.")
        if not self._lines(problem):
            detail = f"A line needs at least {_FEWEST_POINTS} days on which the total rises. Give it more rows."
            raise InputError(("data",), "too_few_rows", detail)

    def default_preparation(self, data: Data) -> list[AnyStep]:
        return [Backfill()] if any(map(Backfill().suits, data.series)) else []

    def estimate(
        self, problem: Problem, rng: np.random.Generator, progress: Progress, spare_cores: int
    ) -> Calibration[ProblemDensity]:
        density, budget = ProblemDensity.on(problem, problem.search_grid()), self.budget(problem.space)
        strategy = Strategy(lambda search, *_: self._fit(density, search), budget, polish=False, confirmations=1)
        return calibrate(density, strategy, rng, progress)

    def intervals(
        self,
        density: ProblemDensity,
        optima: Floats,
        evaluations: int | None,
        rng: np.random.Generator,
        checkpoint: Callable[[], None],
    ) -> ConfidenceIntervals:
        draws, space = _line_draws(density.problem, optima[0], rng), density.space
        limits = draws.central()
        limits[:, [quantity.whole for quantity in space.free[: space.model_dimensions]]] = [[0], [1]]
        return judged_intervals(limits, draws, draws.ellipse(), [])

    def _fit(self, density: ProblemDensity, search: Search) -> Population:
        problem, split = density.problem, density.space.model_dimensions
        line = min(self._lines(problem), key=lambda line: float(line.residuals.var() / line.w.mean() ** 2))
        point = _points(problem, line, np.array([line.w.mean()]), np.array([line.slope]))
        if split < search.dimensions:
            # Each dispersion touches its own series only, so all can be scanned at once.
            for reach in (0.5, 1 / _DISPERSIONS_TRIED):
                tried = np.repeat(point, _DISPERSIONS_TRIED, axis=0)
                tried[:, split:] = np.clip(point[:, split:] + np.linspace(-reach, reach, len(tried))[:, None], 0, 1)
                best = density.likelihood.losses_by_series(tried).argmin(axis=0)
                point[0, split:] = tried[best, np.arange(split, search.dimensions)]
                search.evaluations += len(tried)
        return search.evaluate(point)

    def _lines(self, problem: Problem) -> list[Line]:
        assert isinstance(problem.dynamics, DelayModel)
        shortest, longest = map(round, bounds_of(problem.parameters["lag"]))
        lines = (fitted_line(problem.dynamics, lag) for lag in range(shortest, longest + 1))
        return [line for line in lines if len(np.unique(line.x)) >= _FEWEST_POINTS]


def _line_draws(problem: Problem, best: Floats, rng: np.random.Generator) -> Draws:
    """Draws from the line's own standard errors, allowing for the residuals' autocorrelation."""
    assert isinstance(problem.dynamics, DelayModel)
    lag = problem.dynamics.named(problem.space.model_values(best[None]))["lag"][0]
    line = fitted_line(problem.dynamics, round(lag))
    correlation = correlation_of(line.residuals)
    freedom = max(len(line.x) * (1 - correlation) / (1 + correlation) - 2, 2)
    errors = rng.standard_normal((2, _DRAWS)) * line.residuals.std() / np.sqrt(rng.chisquare(freedom, _DRAWS))
    draws = _points(problem, line, line.w.mean() + errors[0], line.slope + errors[1] / line.x.std())
    draws[:, problem.space.model_dimensions :] = best[problem.space.model_dimensions :]
    return Draws(problem.space, best, draws)


def _points(problem: Problem, line: Line, levels: Floats, slopes: Floats) -> Floats:
    """These lines in the cube, with any dispersion in its middle."""
    a, size = line.bounded(problem, levels, slopes)
    values = problem.space.values(np.full((len(a), problem.space.dimensions), 0.5))
    for name, column in (("a", a), ("K", size), ("lag", line.lag)):
        values[:, problem.dynamics.columns.index(name)] = column
    return np.clip(problem.space.points(values[:, problem.space.free_columns]), 0, 1)
