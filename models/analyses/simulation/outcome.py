"""What a stochastic simulation's runs come to, from its one part or its several."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from epifit.models.analyses.simulation.request import Simulated
from epifit.models.analyses.simulation.result import FinalSize
from epifit.models.analyses.simulation.runs import DIGITS, LEVELS, RunsResult, ranked_around
from epifit.models.arrays import Flags, Floats, rounded
from epifit.models.dynamics.chance import Repetitions
from epifit.models.dynamics.compartments.events import people_of, whole_starts
from epifit.models.notices import Notice, Severity

_MOST_SIZES, _UNDECIDED = 2000, 0.02


class Outcome(NamedTuple):
    fields: dict[str, Any]  # of the result
    derived: dict[str, float]
    warnings: list[Notice]


def outcome_of(simulated: Simulated, settings: Repetitions, parts: Iterable[RunsResult]) -> Outcome:
    dynamics, names = simulated.model.dynamics, list(simulated.model.observables)
    sums, ranked = np.zeros((len(names), len(simulated.days.times))), []
    sizes, is_over = list[float](), list[bool]()
    paths: dict[str, list[list[float]]] = {name: [] for name in names if settings.paths}
    for part in parts:
        sums += [part.sums[name] for name in names]
        ranked.append(np.array([part.ranked[name] for name in names]))
        paths = {name: own + part.paths[name] for name, own in paths.items()}
        sizes, is_over = sizes + part.infections, is_over + part.is_over
    pooled = np.sort(np.concatenate(ranked, axis=2), axis=2)
    bands = dict(zip(names, pooled[:, :, (pooled.shape[2] - 1) // 2].tolist(), strict=True))
    fields: dict[str, Any] = {
        "series": {name: own[LEVELS.index(0.5)] for name, own in bands.items()},
        "means": dict(zip(names, rounded(sums / settings.runs, DIGITS).tolist(), strict=True)),
        "quantiles": {name: dict(zip(map(str, LEVELS), own, strict=True)) for name, own in bands.items()},
        "paths": paths,
    }
    if not is_over:
        return Outcome(fields, {}, [])
    start = whole_starts(dynamics, simulated.candidate, 1)[0]
    susceptible, seeded = (float(start[[dynamics.numbers[name] for name in own]].sum()) for own in people_of(dynamics))
    major, final = settings.major or seeded + max(np.ceil(susceptible ** (2 / 3) - 1e-9), 1), seeded + np.array(sizes)
    derived = {
        "extinction_probability": float(np.mean(is_over)),
        "major_outbreak_probability": float(np.mean(final >= major)),
    }
    notices = list(_of_the_outcomes(final, np.array(is_over), major))
    return Outcome(fields | {"final_size": _final_size(final, major)}, derived, notices)


def _final_size(sizes: Floats, major: float) -> FinalSize:
    found, counts = np.unique(sizes, return_counts=True)
    if len(found) > _MOST_SIZES:
        scales = 10 ** np.maximum(np.floor(np.log10(np.maximum(sizes, 1))) - 2, 0)
        found, counts = np.unique(np.round(sizes / scales) * scales, return_counts=True)
    quantiles = dict(zip(map(str, LEVELS), ranked_around(sizes, 0)[:, 0].tolist(), strict=True))
    return FinalSize(
        sizes=found.tolist(),
        chances=(counts / len(sizes)).tolist(),
        mean=sizes.mean(),
        quantiles=quantiles,
        major=major,
    )


def _has_a_gap(sizes: Floats, major: float) -> bool:
    """With one heap, a tenth of the runs or more lie in the middle fifth between the two kinds' medians."""
    small, large = np.median(sizes[sizes < major]), np.median(sizes[sizes >= major])
    return bool(np.mean(np.abs(sizes - (small + large) / 2) <= (large - small) / 10) < 0.06)


def _of_the_outcomes(sizes: Floats, is_over: Flags, major: float) -> Iterator[Notice]:
    if 0.2 < (chance := float(np.mean(sizes >= major))) < 0.8 and _has_a_gap(sizes, major):
        message = (
            f"{chance:.0%} of the runs become major outbreaks, and the rest stay small. The medians and means lie "
            "between those two, and are like no run. Read `final_size`, or ask for `stochastic.paths`."
        )
        yield Notice(code="two_outcomes", severity="note", subject=None, message=message)
    if (going := 1 - is_over.mean()) > _UNDECIDED:
        undecided = np.mean(~is_over & (sizes < major))
        message = (
            f"On the last day, {going:.0%} of the runs still have somebody infected, so their final sizes "
            "are only those so far."
        )
        if undecided > _UNDECIDED:
            message += f" In {undecided:.0%} of the runs it is not yet known whether the outbreak will be major."
        severity: Severity = "caution" if undecided > _UNDECIDED else "note"
        yield Notice(
            code="outbreaks_unfinished",
            severity=severity,
            subject=None,
            message=f"{message} A later `horizon` would tell.",
        )
