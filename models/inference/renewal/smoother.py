"""Infections and a drifting reproduction number, from reports.

With the generation time g, the imported infections M, and the reproduction number R, the local infections I follow

    log I(t) = log R(t) + log Σ_j g(j) (I + M)(t - j) + ε(t)

The shock ε stands for chance in who infects whom. It is normal with the variance 1 / (I + 1), as for a Poisson count,
plus 0.02². Before spread starts, log I only has to be smooth. log R is the sum of two `Walk`s: a smooth trend, and
jumps that are mostly near 0. The log ratio of each further series to the infections is a walk too. `ReportModel` gives
the likelihood.

The unknowns are log I on each day and the walks' knots. Each term then involves only a few weeks of them, so
Gauss-Newton needs no global search and works on a band. Its steps alternate with updates of the walks' stiffness and
the reports' noise. The intervals are credible intervals from the normal (Laplace) approximation at the mode.

Sources: Fraser (2007), doi:10.1371/journal.pone.0000758, for the renewal equation, and EpiNow2's vignette "Model
definition: estimate_infections()" for a random walk in log R behind delayed reports. The algorithm is epifit's own.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from epifit.models.arrays import Floats, Ints
from epifit.models.data.distribution import moments_of
from epifit.models.data.periods import WEEK
from epifit.models.inference.renewal.banded import Quadratic, Residuals
from epifit.models.inference.renewal.reports import ReportModel, Stream
from epifit.models.inference.renewal.walk import Walk, knot_days

# Infections a day from elsewhere, so that spread can start again after a long silence.
TRICKLE = 0.01
LEAST_CHANCE = 0.02
_MOST_ROUNDS, _STEPS_A_ROUND, _LONGEST_STEP, _TOLERANCE = 16, 6, 3.0, 0.002
_CLOSEST_KNOTS = 3
# Noise that was judged on a stiff first curve could explain away the whole outbreak.
_LOOSE_ROUNDS = 2
_DAYS_TO_TELL, _LATE_SCALE = 5, 4
# log R is a trend, whose slope lasts so many days, plus jumps. These are their usual drifts in a day.
_TREND_DAYS, _USUAL_TREND, _USUAL_JUMP = 12, 0.05, 0.012
# The degrees of freedom of a walk's shocks, and their largest deviation.
_TREND_TAILS, _JUMP_TAILS = (4, 0.15), (0.4, 0.2)
# The same, after the usual shock, for a series' ratio to infections and for passing disturbances such as holidays.
_RATIO, _DISTURBANCE, _DISTURBANCE_DAYS = (0.08, 3, 0.7), (0.01, 1, 0.5), 4
# The deviations of a day's change in log I before spread starts, and of the change in that.
_SEED_SLOPE, _SEED_BEND = 0.5, 0.1
# log R has a standard normal prior once in so many days.
_LEVEL_DAYS = 60


class Smoother:
    """The first stream leads: `share` of the infections become its reports. Its reports of spread begin on `first`.

    R is expected to drift `pace` times as fast as it usually does.
    """

    def __init__(
        self,
        streams: Sequence[Stream],
        generations: Floats,
        share: float,
        first: int,
        is_seeded: bool,
        last_day: int,
        imported: Floats,
        pace: float,
    ) -> None:
        self.generations, self.last_day = generations, last_day
        self.lag = round(moments_of(streams[0].delays)[0])
        # After a quiet time, the first generation came from elsewhere.
        seeding = min(round(moments_of(generations)[0]), (last_day - first) // 4) if is_seeded and first else 0
        self.start = start = first - self.lag + seeding
        memory = max(len(generations) + self.lag, *(len(stream.delays) for stream in streams)) + 2
        self.days = np.arange(-memory, last_day + 1)
        spacing = int(np.clip(round(moments_of(generations)[0] / 2), _CLOSEST_KNOTS, WEEK))
        persistence, knots = math.exp(-spacing / _TREND_DAYS), knot_days(start, last_day, spacing)
        usual = _USUAL_TREND * math.sqrt(spacing) * (1 - persistence)
        self.trend = Walk(knots, persistence, pace * usual, *_TREND_TAILS)
        self.jumps = Walk(knots, 0.0, pace * _USUAL_JUMP * math.sqrt(spacing), *_JUMP_TAILS)
        ratios = [None, *(Walk(knot_days(0, last_day, WEEK), 0.0, *_RATIO) for _ in streams[1:])]
        disturbances = [
            Walk(knot_days(0, last_day, _DISTURBANCE_DAYS), None, *_DISTURBANCE) if stream.is_daily else None
            for stream in streams
        ]
        self._walks = [walk for walk in (self.trend, self.jumps, *ratios, *disturbances) if walk]
        # In the order of their days, which keeps the band narrow.
        days = [self.days, *(walk.days for walk in self._walks)]
        places = np.argsort(np.argsort(np.concatenate(days), kind="stable"))
        self.columns, *others = np.split(places, np.cumsum([len(each) for each in days[:-1]]))
        for walk, columns in zip(self._walks, others, strict=True):
            walk.place(columns)
        self.reports = [
            ReportModel(stream, self.columns, -memory, 1.0 if ratio else share, ratio, disturbance)
            for stream, ratio, disturbance in zip(streams, ratios, disturbances, strict=True)
        ]
        self.imported = np.interp(self.days + self.lag, np.arange(len(imported)), imported, left=0) / share
        self.values, self.evaluations = np.zeros(len(places)), 0
        self._spreading = np.flatnonzero(self.days >= start)
        self._infectors = self._spreading[:, None] - np.arange(1, len(self.generations))
        knots, self._knot_weights = self._reading(self.days[self._spreading])
        self._renewal_columns = np.hstack([self.columns[self._spreading, None], self.columns[self._infectors], knots])
        self._guess()

    @property
    def infections(self) -> Floats:
        """Local ones, on `days`."""
        return np.exp(self.values[self.columns])

    def fit(self, checkpoint: Callable[[], None]) -> None:
        for round_ in range(_MOST_ROUNDS):
            checkpoint()
            self._chances = 1 / (self.infections[self._spreading] + 1) + LEAST_CHANCE**2
            # Loose at first, so that a rough guess is not pulled into a valley that is hard to leave.
            self._chances += 0.1 / 10**round_
            before = self.log_r_at(self.values, self.trend.days)
            terms = self._descend()
            self.leverages = [
                own.leverages(term, self.quadratic) for own, term in zip(self.reports, terms, strict=False)
            ]
            if round_ == _MOST_ROUNDS - 1 or (
                round_ > 4 and np.abs(self.log_r_at(self.values, self.trend.days) - before).max() < _TOLERANCE
            ):
                return
            for walk in self._walks if round_ else ():
                walk.learn(self.values, self.quadratic)
            # Only later reports can tell a jump from a passing disturbance.
            is_late = self.jumps.days[1:] > self.last_day - self.lag - _DAYS_TO_TELL
            self.jumps.scales[is_late] = np.minimum(self.jumps.scales[is_late], _LATE_SCALE)
            for own, leverages in zip(self.reports, self.leverages, strict=True):
                own.learn(self.values, self.infections, leverages, round_ >= _LOOSE_ROUNDS)

    @property
    def lead_misses(self) -> tuple[float, float]:
        return self.reports[0].misses(self.reports[0].means(self.values, self.infections)[0])

    @property
    def log_evidence(self) -> float:
        """Once it is fitted: the Laplace approximation to the log marginal likelihood, but for a constant."""
        priors = self._terms(self.values)[len(self.reports) :]
        loss = sum(own.loss(own.means(self.values, self.infections)[0]) for own in self.reports)
        loss += sum(term.loss - float(np.log(term.weights).sum()) / 2 for term in priors)
        return -loss - self.quadratic.log_determinant / 2

    def log_r(self, days: Ints, knows_stiffness: bool = False) -> tuple[Floats, Floats]:
        """Its mean and its variance, which takes in the error of the walks' stiffness by a three-point rule.

        Before spread starts, it is that of the start.
        """
        days = np.maximum(days, self.start)
        columns, weights = self._reading(days)
        centre = self.log_r_at(self.values, days)
        variances = self.quadratic.variances(columns, weights)
        if knows_stiffness:
            return centre, variances
        variances *= 2 / 3
        variances += sum(self.log_r_at(moves, days) ** 2 for moves in self.nowcast_moves)
        for sign in (-1, 1):
            other = Quadratic(len(self.values), self._terms(self.values, sign * math.sqrt(3)))
            variances += (other.variances(columns, weights) + self.log_r_at(other.step, days) ** 2) / 6
        return centre, variances

    @cached_property
    def nowcast_moves(self) -> list[Floats]:
        """Once it is fitted: how the values move with each source of error that neighbouring nowcasts share."""
        terms = (term for own in self.reports for term in own.nowcast_pulls(self.values, self.infections))
        return [self.quadratic.response(term) for term in terms]

    def energy(self, values: Floats) -> tuple[float, Floats]:
        """For a sampler: the loss and its gradient, with each shock centred so that R is a mean number of cases."""
        terms = self._terms(values, centring=self._chances / 2)
        return sum(term.loss for term in terms), np.sum([term.gradient(len(values)) for term in terms], axis=0)

    def _reading(self, days: Ints) -> tuple[Ints, Floats]:
        columns, weights = zip(self.trend.reading(days), self.jumps.reading(days), strict=True)
        return np.hstack(columns), np.hstack(weights)

    def log_r_at(self, values: Floats, days: Ints) -> Floats:
        return self.trend.at(values, days) + self.jumps.at(values, days)

    def _descend(self) -> list[Residuals]:
        terms = self._terms(self.values)
        for turn in range(_STEPS_A_ROUND + 1):
            self.quadratic = Quadratic(len(self.values), terms)
            step, loss = self.quadratic.step, sum(term.loss for term in terms)
            if turn == _STEPS_A_ROUND or -step @ self.quadratic.gradient < 1e-4 * len(step):
                self.values = self.values + step * (turn < _STEPS_A_ROUND)
                break
            for length in 0.5 ** np.arange(12):
                # Each value's own limit, so that one wild stretch does not hold back all the others.
                moved = self.values + np.clip(length * step, -_LONGEST_STEP, _LONGEST_STEP)
                tried = self._terms(moved)
                if sum(term.loss for term in tried) < loss:
                    self.values, terms = moved, tried
                    break
            else:
                break
        return terms

    def _terms(self, values: Floats, errors: float = 0.0, centring: Floats | float = 0.0) -> list[Residuals]:
        """The reports' come first. Each walk is made looser by so many of its deviation's standard errors."""
        self.evaluations += 1
        logs, knots = values[self.columns], np.column_stack([self.trend.columns, self.jumps.columns])
        infections, seeds = np.exp(logs), np.arange(2, self._spreading[0] + 1)[:, None]
        level = np.full(len(knots), self.trend.spacing / _LEVEL_DAYS)
        smooth = [
            (self.columns[seeds - [0, 1]], [1.0, -1.0], _SEED_SLOPE),
            (self.columns[seeds - [0, 1, 2]], [1.0, -2.0, 1.0], _SEED_BEND),
        ]
        return [
            *(own.residuals(values, infections) for own in self.reports),
            self._renewal(values, logs, infections, centring),
            *(walk.residuals(values, errors) for walk in self._walks),
            Residuals.normal(knots, np.ones(knots.shape), values[knots].sum(axis=1), level),
            Residuals.normal(knots[:1, 1:], np.ones((1, 1)), values[knots[0, 1:]], np.ones(1)),
            *(
                Residuals.normal(
                    columns, np.tile(signs, (len(seeds), 1)), values[columns] @ signs, np.full(len(seeds), sd**-2)
                )
                for columns, signs, sd in smooth
            ),
        ]

    def _renewal(self, values: Floats, logs: Floats, infections: Floats, centring: Floats | float) -> Residuals:
        parts = infections[self._infectors] * self.generations[1:]
        pressure = parts.sum(axis=1) + self.imported[self._infectors] @ self.generations[1:] + TRICKLE
        errors = logs[self._spreading] - np.log(pressure) - self.log_r_at(values, self.days[self._spreading])
        jacobian = np.hstack([np.ones((len(errors), 1)), -parts / pressure[:, None], -self._knot_weights])
        return Residuals.normal(self._renewal_columns, jacobian, errors + centring, 1 / self._chances)

    def _guess(self) -> None:
        """From a smooth of the leading reports, moved back by their mean delay."""

        def smoothed(stream: Stream) -> Floats:
            reach = int(np.clip(self.last_day // 6, 1, WEEK))
            window = np.bartlett(2 * reach + 1) / reach
            daily = np.pad(stream.daily(self.last_day), reach, mode="symmetric")
            return np.asarray(np.log((np.convolve(daily, window, "valid") + 0.05) / stream.delays.sum()))

        lead, rows = self.reports[0], np.arange(self.last_day + 1)
        logs = np.interp(self.days + self.lag, rows, smoothed(lead.stream)) - math.log(lead.share)
        pressure = np.convolve(np.exp(logs) + self.imported, self.generations)[: len(logs)] + TRICKLE
        self.values[self.columns] = logs
        self.values[self.trend.columns] = np.interp(self.trend.days, self.days, np.clip(logs - np.log(pressure), -2, 2))
        for own in self.reports[1:]:
            assert own.ratio is not None
            expected = np.convolve(np.exp(logs), own.stream.delays / own.stream.delays.sum())[: len(logs)]
            ratios = smoothed(own.stream) - np.log(expected[self.days >= 0])
            self.values[own.ratio.columns] = np.interp(own.ratio.days, rows, ratios)
