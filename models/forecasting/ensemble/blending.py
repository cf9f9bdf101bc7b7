"""The members' forecasts as one, weighed and widened by how they did on this series' own last weeks.

The centre is Σ_i w_i f_i, for the members' forecasts f of log(1 + a week's count). They also forecast from each of up
to 20 past weeks, 1 to 4 weeks ahead, and each error e is measured in the learned member's scale. An error on a week
that ended j weeks ago counts u = 0.9^j / 4. With the mean error E and the weights v that were learned elsewhere:

    size(e)  = (Σ u min(|e|, 6) + 3 E) / (Σ u + 3)
    w_i      = v_i / size(e_i)², scaled to add up to 1
    widening = size(Σ_i w_i e_i) / E

The widening multiplies the learned scale, and is larger for a series under three weeks long. The rule is epifit's own.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.data.periods import WEEK
from epifit.models.data.series import NEW_CASES
from epifit.models.forecasting.ensemble.daily import evened
from epifit.models.forecasting.ensemble.network import LARGEST_COUNTED_ERROR, NORMAL_SCORES, Learned, learned
from epifit.models.forecasting.ensemble.reports import NEW_DEATHS
from epifit.models.forecasting.ensemble.signals import Outlook, outlook_after, outlook_alone

MEMBERS = {
    "learned": "Statistical: a small network on recent growth, noise and the mechanistic members' forecasts.",
    "renewal": "Mechanistic: a renewal equation with a drifting R that fades ahead. Deaths follow delayed cases.",
    "seird": "Mechanistic: SEIRD with smoothly drifting transmission that fades ahead. Deaths follow delayed cases.",
    "trend": "Statistical: the last week's growth, damped.",
}
_PAST_WEEKS, _JUDGED_WEEKS = 20, 4
_RECENCY = 0.9
# What was learned elsewhere counts as this many of the series' own recent weeks.
_PRIOR_WEEKS = 3.0
_FEWEST_DAYS = 3 * WEEK


@dataclass(frozen=True)
class Blend:
    """Of log(1 + a week's count), for each week after the last report."""

    outlook: Outlook
    learned: Learned
    members: Floats  # [member, week]
    weights: Floats
    scales: Floats
    widening: float

    @property
    def centres(self) -> Floats:
        return self.weights @ self.members

    @property
    def deviations(self) -> Floats:
        """Those of the normal distributions with the same central 68%."""
        return self.scales * float(np.ptp(np.interp([-1, 1], NORMAL_SCORES, self.learned.errors))) / 2


def blends(reports: Mapping[str, Floats], susceptible: float, is_daily: bool, looks_back: bool) -> dict[str, Blend]:
    """`reports` has one daily series, or the cases and the deaths, which then end on the same day."""
    usable = min(map(len, reports.values())) - _FEWEST_DAYS if looks_back else 0
    origins = [
        outlooks(_before(reports, back), susceptible, is_daily)
        for back in range(0, max(usable, 0) + 1, WEEK)[: _PAST_WEEKS + 1]
    ]
    kinds = {
        name: learned("after_cases" if name == NEW_DEATHS and NEW_CASES in reports else "alone") for name in reports
    }
    return {name: _blend([origin[name] for origin in origins], kinds[name]) for name in reports}


def outlooks(reports: Mapping[str, Floats], susceptible: float, is_daily: bool) -> dict[str, Outlook]:
    each = {name: outlook_alone(evened(counts, is_daily), susceptible) for name, counts in reports.items()}
    if len(each) > 1:
        each[NEW_DEATHS] = outlook_after(each[NEW_DEATHS], each[NEW_CASES])
    return each


def _before(reports: Mapping[str, Floats], days: int) -> dict[str, Floats]:
    return {name: counts[: len(counts) - days] for name, counts in reports.items()}


def _blend(origins: list[Outlook], kind: Learned) -> Blend:
    """The first origin is now, and each next one a week earlier."""
    now = origins[0]
    centres, scales = kind.forecast(np.array([origin.signals for origin in origins]))
    members = np.array(
        [o.level + np.array([centre, o.renewal, o.seird, o.trend]) for o, centre in zip(origins, centres, strict=True)]
    )
    totals = np.append(0, now.daily.counts.cumsum())
    misses, trust = [np.zeros(len(MEMBERS))], [0.0]
    for back, origin in enumerate(origins):
        begin = len(now.daily.counts) + now.daily.silent_days - back * WEEK - origin.daily.silent_days
        for week, end in enumerate(range(begin + WEEK, len(totals), WEEK)[:_JUDGED_WEEKS]):
            # A week with no counts among others with none says nothing of the widths.
            if (count := max(totals[end] - totals[end - WEEK], 0)) or origin.level:
                misses.append((np.log1p(count) - members[back, :, week]) / scales[back, week])
                trust.append(_RECENCY ** (back - week - 1) / _JUDGED_WEEKS)

    def mean_size(errors: Floats) -> Floats:
        sizes: Floats = trust @ np.minimum(np.abs(errors), LARGEST_COUNTED_ERROR) + _PRIOR_WEEKS * kind.mean_error
        return sizes / (sum(trust) + _PRIOR_WEEKS)

    weights = kind.weights / mean_size(np.array(misses)) ** 2
    weights /= weights.sum()
    widening = float(mean_size(np.array(misses) @ weights)) / kind.mean_error
    widening *= max(np.sqrt(_FEWEST_DAYS / now.daily.real_days), 1)
    return Blend(now, kind, members[0], weights, widening * scales[0], widening)
