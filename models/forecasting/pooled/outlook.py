"""One series in one region, period by period: what was reported, and sample paths of what will be.

A path's normal scores are correlated over the periods as the learned errors are. Each is

    z = a z_common + √(1 - a²) z_own

for the region's loading a, with the same z_common in every region. So each region keeps its own distribution, and their
sum is as uncertain as their shared errors make it.
"""

from dataclasses import dataclass

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.data.periods import Step
from epifit.models.forecasting.pooled.network import CENTRE, shapes

# Past the learned periods, a score keeps this much of the one before.
_PERSISTENCE = 0.97
_MOST_LOG_GROWTH = 6.0
# The susceptible run out: a log that is both this far above its centre and above all reports rises ever more slowly.
_FREE_RISE, _BEND = 1.2, 0.7


@dataclass(frozen=True)
class Track:
    """Up to its last report."""

    values: Floats  # with NaN for no report. For a count its sums, and for a level its means
    end: float  # on its data's clock
    step: Step
    is_whole: bool


@dataclass(frozen=True)
class PooledOutlook:
    track: Track
    history: Floats  # its values, with the gaps bridged
    offset: float
    terms: Floats  # [term, periods ahead]: of log(value + offset)
    widening: float
    loadings: Floats
    correlations: Floats
    lateness: int  # the periods from its last report to the last of any region
    season: tuple[int, int] | None  # its first and last periods, where 1 is the first ahead

    def edges(self, periods: int) -> Floats:
        """The days on which so many periods ahead begin and end."""
        return np.round(self.track.step.after(self.track.end, np.arange(periods + 1)))

    def periods_until(self, time: float) -> int:
        edges = self.edges(int((time - self.track.end) / self.track.step.length) + 2)
        return int(np.searchsorted(edges, time))

    @property
    def medians(self) -> Floats:
        medians: Floats = np.maximum(np.exp(self.terms[CENTRE]) - self.offset, 0)
        return medians

    def sample(self, periods: int, paths: int, seed: int, rng: np.random.Generator) -> Floats:
        """[path, period]. `seed` is that which the regions share."""
        # A late region's first periods are those that the others have reported.
        late = _scores(np.random.default_rng([seed, 3]), min(self.lateness, periods), paths)
        common = np.vstack([late, _scores(np.random.default_rng([seed, 2]), periods - len(late), paths)])
        steps = np.minimum(np.arange(periods), self.terms.shape[1] - 1)
        loadings = self.loadings[np.minimum(steps, len(self.loadings) - 1), None]
        scores = loadings * self._correlated(common) + np.sqrt(1 - loadings**2) * self._correlated(
            _scores(rng, periods, paths)
        )
        logs = np.einsum("tp,tpn->np", self.terms[:, steps], shapes(scores))
        knee = np.maximum(self.terms[CENTRE, steps] + _FREE_RISE, np.log(self.history.max() + self.offset))
        logs = np.minimum(logs, knee) + _BEND * np.log1p(np.maximum(logs - knee, 0) / _BEND)
        highest = np.log(self.history.max() + self.offset) + _MOST_LOG_GROWTH
        values: Floats = np.maximum(np.exp(np.minimum(logs, min(highest, 36))) - self.offset, 0)
        return np.round(values) if self.track.is_whole else values

    def _correlated(self, scores: Floats) -> Floats:
        known = min(len(scores), len(self.correlations))
        scores[:known] = np.linalg.cholesky(self.correlations[:known, :known]) @ scores[:known]
        for period in range(known, len(scores)):
            scores[period] = _PERSISTENCE * scores[period - 1] + np.sqrt(1 - _PERSISTENCE**2) * scores[period]
        return scores


def _scores(rng: np.random.Generator, periods: int, paths: int) -> Floats:
    """[period, path], in pairs of opposite sign, which steadies the median."""
    half = rng.standard_normal((periods, -(-paths // 2)))
    return np.hstack([half, -half])[:, :paths]
