"""Starting a named model's forecast from where the reports end.

Over a series' last week, let l be the log of the reports' sum over the fit's, and s its standard error, judged from the
changes between successive errors. Each draw's forecast of that series is multiplied by exp(w l), with its own l, and

    w = max(1 - (2.5 s / l)², 0)

So a miss that chance explains moves nothing, and a clear one is made good in full. The rule is epifit's own.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.data.cleaning.scored import scored
from epifit.models.data.cleaning.settings import Cleaning
from epifit.models.data.observations import Observations
from epifit.models.density.problem import Problem
from epifit.models.notices import Notice, Patch, Severity

_LAST_DAYS, _LAST_LEVELS, _FEWEST_COUNTS, _NOISE_POINTS = 7, 3, 2, 28
_BEYOND_CHANCE = 2.5
# From this factor on, the model's own state is too far from the reports for its dynamics to be believed.
_LARGE_MISS = 1.3
_ALL_CORRECTED = Cleaning().completed(True)


@dataclass(frozen=True)
class Anchor:
    last: Observations
    ratio: float  # of the reports to the fit
    weight: float
    error: float
    least: float  # what is taken for a sum of none

    @property
    def is_large(self) -> bool:
        return self.weight * abs(math.log(self.ratio)) > math.log(_LARGE_MISS)

    def factors(self, paths: Floats, rng: np.random.Generator) -> Floats:
        """For each draw, from its path [draw, row] on the data's rows."""
        sums = np.maximum(self.last.expected(paths).sum(axis=1), 1e-9 * self.least)
        logs = np.log(max(self.last.values.sum(), self.least) / sums) + self.error * rng.standard_normal(len(sums))
        factors: Floats = np.exp(self.weight * logs)
        return factors


def anchors(problem: Problem, fitted: Floats) -> Iterator[Anchor]:
    """Of the series that the fit, as [state, row], clearly misses."""
    data = problem.prepared.unsmoothed
    for name in (series.name for series in problem.loss.series if series.name in data.series):
        observable, least = problem.model.observables[name], problem.data.count_unit_of(name) / 2
        seen = scored(data, name, True, _ALL_CORRECTED)[0]
        seen = observable.modelled(seen.rises() if observable.state.rises_with else seen, data)
        # A factor means nothing for a value that can be negative.
        if len(seen.rows) <= _FEWEST_COUNTS or (name in problem.data.measures and (seen.values < 0).any()):
            continue
        times, means = data.times[seen.rows], np.maximum(seen.expected(fitted[problem.model.output_of(name)]), 0)
        count = max(int(np.sum(times > times[-1] - _LAST_DAYS)), _FEWEST_COUNTS)
        count = count if observable.state.rises_with else min(count, _LAST_LEVELS)
        last = seen.where(np.arange(len(times)) >= len(times) - count)
        reported, expected = max(float(last.values.sum()), 0), float(means[-count:].sum())
        errors = np.log((np.maximum(seen.values, 0) + least) / (means + least))[-_NOISE_POINTS:]
        error = math.sqrt(max(np.mean(np.diff(errors) ** 2) / 2 / count, 2 * least / (max(reported, expected) + least)))
        miss = math.log((reported + least) / (expected + least))
        if abs(miss) > _BEYOND_CHANCE * error:
            yield Anchor(last, math.exp(miss), 1 - (_BEYOND_CHANCE * error / miss) ** 2, error, least)


def anchor_notice(anchor: Anchor, is_changed: bool, patch: Patch | None) -> Notice:
    """`is_changed` says whether scenarios or policies are set against it."""
    name = anchor.last.name
    message = (
        f"The last reports of {name} are {anchor.ratio:,.3g} times the fit's. The forecast of it is scaled to start "
        "from them."
    )
    if not anchor.is_large:
        return Notice(code="forecast_rescaled", severity="note", subject=name, message=message)
    doubt = "what a change would avert cannot be told from it" if is_changed else "its trend is in doubt too"
    message += (
        f" The model is not in the outbreak's present state, so {doubt}. Leave out `model`, or let transmission drift."
    )
    severity: Severity = "error" if is_changed else "caution"
    return Notice(code="baseline_misses_reports", severity=severity, subject=name, message=message, patch=patch)
