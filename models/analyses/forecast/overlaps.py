"""Which regions are added up. A country among its states, or a subtotal among its parts, would count people twice."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.data.groups import means_all
from epifit.models.data.periods import WEEK
from epifit.models.data.series import series_named
from epifit.models.forecasting.ensemble.reports import Reports

_JUDGED_WEEKS, _MOST_TOTALS, _MOST_SEARCHED, _FEWEST_TO_MATCH = 12, 3, 16, 200
# A total's usual ratio to the sum of the others: if it is that sum, and if some of its parts are absent.
_EQUAL, _LEAST, _MOST = 0.01, 0.97, 1.35
# How steady that ratio is. Among many regions, one that is half of all is a total on less evidence.
_STEADY, _STEADY_AMONG_MANY, _MANY = 0.02, 0.06, 10


@dataclass
class Overlaps:
    summed: list[str]
    holding: list[str] = field(default_factory=list)  # those that hold others
    equal: list[str] = field(default_factory=list)  # of those, the ones that are just the sum
    doubted: list[str] = field(default_factory=list)  # in the sum, though as large as all the others


def overlaps_among(regions: Mapping[str, Mapping[str, Reports]], not_summed: list[str] | None) -> Overlaps:
    """They are judged by the series that most have. Nothing is guessed if `not_summed` is given."""
    name = Counter(name for own in regions.values() for name in own).most_common(1)[0][0]
    every = {region: own[name] for region, own in regions.items() if name in own}
    weeks = {} if series_named(name).is_rate else _last_weeks(every)
    holding = [region for region in every if region in (not_summed or ())]
    if not_summed is None:
        holding = [region for region in every if means_all(re.findall(r"\w+", region.casefold()))]
        holding += _subtotals({region: own for region, own in weeks.items() if region not in holding})
        holding += _totals({region: own for region, own in weeks.items() if region not in holding})
    if not (summed := [region for region in every if region not in holding]):
        return Overlaps(list(every))
    found = Overlaps(summed, holding)
    if weeks:
        total = np.sum([weeks[region] for region in summed], axis=0)
        found.equal = [region for region in holding if abs(_ratio(weeks[region], total)[0] - 1) < _EQUAL]
        if not_summed is None and len(summed) > 3:
            found.doubted = [region for region in summed if _ratio(weeks[region], total - weeks[region])[0] > _LEAST]
    return found


def _last_weeks(regions: Mapping[str, Reports]) -> dict[str, Floats]:
    """Up to the last day that all have reported. A region counts 0 before its first row."""
    missing, length = max(own.missing_days for own in regions.values()), _JUDGED_WEEKS * WEEK
    days = {
        region: own.counts[: max(len(own.counts) + own.missing_days - missing, 0)] for region, own in regions.items()
    }
    weeks = {region: np.pad(own, (length, 0))[-length:].reshape(-1, WEEK).sum(axis=1) for region, own in days.items()}
    has_any = np.any(list(weeks.values()), axis=0)
    return {region: own[has_any] for region, own in weeks.items()} if has_any.sum() > 1 else {}


def _ratio(one: Floats, others: Floats) -> tuple[float, float]:
    """Its median, and by what share a week usually departs from that."""
    ratios = (one + 1e-9) / (others + 1e-9)
    median = float(np.median(ratios))
    return median, float(np.median(np.abs(ratios / median - 1))) if median > 0 else np.inf


def _subtotals(weeks: Mapping[str, Floats]) -> list[str]:
    """Those that are the sum of two or three others in most weeks. Small counts may be so by chance."""
    if len(weeks) > _MOST_SEARCHED:
        return []
    large = {region: own for region, own in weeks.items() if own.sum() >= _FEWEST_TO_MATCH}
    return [
        region
        for region, own in large.items()
        if any(
            np.mean(np.isclose(sum(weeks[part] for part in parts), own, rtol=1e-6)) > 0.6
            for size in (2, 3)
            for parts in combinations([part for part in weeks if part != region and weeks[part].any()], size)
        )
    ]


def _totals(weeks: Mapping[str, Floats]) -> list[str]:
    """The few largest, if each is steadily about the sum of the rest."""
    order = sorted(weeks, key=lambda region: -weeks[region].sum())
    for count in range(1, min(_MOST_TOTALS, len(order) - 3) + 1):
        rest = np.sum([weeks[region] for region in order[count:]], axis=0)
        most = _STEADY_AMONG_MANY if len(order) - count >= _MANY else _STEADY
        ratios = (_ratio(weeks[region], rest) for region in order[:count])
        if all(_LEAST < ratio < _MOST and unsteadiness < most for ratio, unsteadiness in ratios):
            return order[:count]
    return []
