"""A backtest's targets, scored by series and horizon."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from epifit.models.analyses.backtest.posted import Key, place_of
from epifit.models.analyses.backtest.schemas import Match, Skill, Target
from epifit.models.forecasting.scores import Scores, score

# A target, and the quantiles that it is held against.
_Pair = tuple[Target, Sequence[float]]


def skills(targets: Iterable[Target], by_horizon: bool = True) -> list[Skill]:
    pairs = ((target, target.baseline) for target in targets)
    return [Skill(**fields, baseline=other) for fields, other in _scored(pairs, by_horizon)]


def skills_by_region(targets: Iterable[Target]) -> dict[str, list[Skill]]:
    regions = defaultdict(list)
    for target in targets:
        regions[target.region].append(target)
    return {region: skills(own, by_horizon=False) for region, own in regions.items() if region is not None}


def matches(targets: Sequence[Target], series: str, table: Mapping[Key, list[float]], period: int) -> list[Match]:
    keyed = (
        (t, Key(place_of(t.region), t.date, t.days_ahead // period)) for t in targets if t.series == series and t.date
    )
    pairs = ((target, table[key]) for target, key in keyed if key in table)
    return [Match(**fields, posted=other) for fields, other in _scored(pairs, by_horizon=True)]


def _scored(pairs: Iterable[_Pair], by_horizon: bool) -> Iterator[tuple[dict[str, Any], Scores]]:
    groups: defaultdict[tuple[str, int], list[_Pair]] = defaultdict(list)
    for target, other in pairs:
        for days in (0, target.days_ahead)[: 1 + by_horizon]:
            groups[target.series, days].append((target, other))
    for (series, days), group in sorted(groups.items()):
        observed = [target.observed for target, _ in group]
        ours, theirs = score([t.quantiles for t, _ in group], observed), score([q for _, q in group], observed)
        fields = {
            "series": series,
            "days_ahead": days or None,
            "targets": len(group),
            "model": ours,
            "relative_wis": ours.wis / theirs.wis if theirs.wis else None,
            "relative_log_wis": ours.log_wis / theirs.log_wis if theirs.log_wis else None,
        }
        yield fields, theirs
