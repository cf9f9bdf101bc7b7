"""Scenarios on the ensemble's paths.

Each path of the leading count is smoothed and moved back by the delay, which gives its infections. The renewal equation
then gives the R that they imply on each day. It is run again with that R changed, and each count's path is multiplied
by the ratio of the infections behind it in the two runs. So the baseline stays the ensemble's, and the difference is
mechanistic. The scheme is epifit's own.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.data.distribution import moments_of
from epifit.models.data.periods import WEEK
from epifit.models.data.series import CASES
from epifit.models.dynamics.diseases.disease import Disease
from epifit.models.dynamics.interventions import Intervention
from epifit.models.forecasting.ensemble.forecast import Ensemble
from epifit.models.forecasting.ensemble.reports import NEW_DEATHS
from epifit.models.forecasting.renewal import EVERYBODY, Spread, delayed
from epifit.models.forecasting.summary import running_means

# People a day, so that a path of zeros still has a growth rate.
_LEAST_INFECTIONS = 0.05


class ImpliedSpread:
    def __init__(self, ensemble: Ensemble, paths: Mapping[str, Floats], disease: Disease, population: float) -> None:
        """`paths` has each incidence's and level's, as [path, day ahead]."""
        data, lead = ensemble.data, next(iter(paths))
        unit = ensemble.reports[lead].unit
        population = math.inf if ensemble.reports[lead].is_level else population
        delays = {count: (disease.death_delay if count == NEW_DEATHS else None) or disease.delay for count in paths}
        self._delays = {count: delay.chances() if delay else np.ones(1) for count, delay in delays.items()}
        generations, lag = disease.generation.generations(), round(moments_of(self._delays[lead])[0])
        memory, (count, self._horizon) = max(len(generations), *map(len, self._delays.values())), paths[lead].shape
        past = np.tile(ensemble.blends[lead].outlook.daily.counts[-memory:], (count, 1))
        reports = running_means(np.hstack([past, paths[lead] / unit]), WEEK) + _LEAST_INFECTIONS
        # After the horizon, the last week's growth goes on.
        growth = np.clip(reports[:, [-1]] / reports[:, [max(-1 - WEEK, -reports.shape[1])]], 0.25, 4) ** (1 / WEEK)
        infections = np.hstack([reports, reports[:, [-1]] * growth ** np.arange(1, lag + 1)])[:, lag:].T.copy()
        history, ahead = infections[: -self._horizon], infections[-self._horizon :]
        people = min(max(population - data.last_total(CASES), population / 4) / unit, EVERYBODY)
        left = np.maximum(1 - (ahead.cumsum(axis=0) - ahead) / people, 0.05)
        numbers = ahead / delayed(infections, generations, self._horizon) / left
        self._spread = Spread(generations, history, numbers, np.empty((0, 0)), people, float(data.times[-1]), unit)
        self._baseline = self._spread.infections()

    def ratios(self, interventions: Sequence[Intervention]) -> dict[str, Floats]:
        """Of each count to its baseline, as [path, day ahead]."""
        changed = self._spread.infections(interventions)
        return {
            count: (
                (delayed(changed, delays, self._horizon) + 1e-9)
                / (delayed(self._baseline, delays, self._horizon) + 1e-9)
            ).T
            for count, delays in self._delays.items()
        }
