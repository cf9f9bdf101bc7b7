"""The result of a fit of several regions: each one's own, and above them what they have in common."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from epifit.models.analyses.fit.joint_posterior import of_all_regions
from epifit.models.analyses.fit.joint_problem import JointProblem
from epifit.models.analyses.fit.joint_request import JointFitRequest
from epifit.models.analyses.fit.result import (
    Choice,
    Correlations,
    Estimate,
    FitResult,
    FittedCurves,
    GoodnessOfFit,
    HistoryPoint,
    LossResult,
    Optimum,
    PooledParameter,
    RegionFit,
    SearchResult,
)
from epifit.models.analyses.fit.searching import thinned
from epifit.models.analyses.rows import Interval
from epifit.models.arrays import Floats
from epifit.models.data.series import in_group
from epifit.models.density.joint import JointDensity
from epifit.models.errors import listed, quoted
from epifit.models.inference.calibration import Calibration, Stop
from epifit.models.notices import Notice, Severity, arranged

_STOPS: tuple[Stop, ...] = ("budget_spent", "runs_disagree", "converged", "nothing_to_fit")


@dataclass(frozen=True)
class Joined:
    """Of the regions that were fitted together."""

    search: Calibration[JointDensity]
    pools: dict[str, PooledParameter]
    shared: list[str]
    draws: Floats  # [draw, shared value], in the cube
    centres: dict[str, Floats]  # a posterior's draws, by pooled parameter


def joint_result(
    request: JointFitRequest,
    problem: JointProblem | None,
    results: Mapping[str, FitResult],
    joined: Joined | None,
    seconds: float,
) -> FitResult:
    first, together = next(iter(results.values())), problem.joined if problem else []
    parameters = _parameters(request, problem, results)
    initial = _by_region({name: own.initial for name, own in results.items()})
    loss = LossResult(
        kind=first.loss.kind,
        value=sum(own.loss.value for own in results.values()),
        **{
            field: _by_region({n: getattr(own.loss, field) for n, own in results.items()})
            for field in ("by_series", "weights", "dispersion")
        },
        kinds=_by_region(
            {
                name: {
                    s: kind
                    for s in own.loss.by_series
                    if (kind := own.loss.kinds.get(s, own.loss.kind)) != first.loss.kind
                }
                for name, own in results.items()
            }
        ),
    )
    optimum = Optimum(
        loss=sum(
            own.search.optima[0].loss for name, own in results.items() if name not in together and own.search.optima
        )
        + (float(joined.search.optima.losses[0]) if joined else 0),
        parameters={name: each.value for name, each in parameters.items() if not each.fixed},
        initial={name: each.value for name, each in initial.items() if not each.fixed},
        dispersion=loss.dispersion,
    )
    searches = [own.search for name, own in results.items() if name not in together or name == together[0]]
    evaluations, is_one = sum(own.evaluations for own in searches), joined and len(searches) == 1
    shared = joined.shared if joined else []
    with np.errstate(all="ignore"):
        matrix = (
            np.nan_to_num(np.corrcoef(joined.draws.T)).reshape(len(shared), -1)
            if joined and shared
            else np.empty((0, 0))
        )
    np.fill_diagonal(matrix, 1)
    return FitResult(
        model=first.model if problem else str(request.model),
        parameters=parameters,
        initial=initial,
        derived=dict(_common(results)),
        rt=None,
        groups=[],
        correlations=Correlations(names=shared, matrix=matrix.tolist()),
        sensitivity=[],
        bootstrap=None,
        weekdays={},
        goodness=GoodnessOfFit(
            series=_by_region({n: own.goodness.series for n, own in results.items()}), aicc=_aicc(problem, loss)
        ),
        preparation=[],
        loss=loss,
        fitted=FittedCurves(dates=None, times=[], series={}, compartments={}, varying={}, prepared={}, history_rows={}),
        w_against_x=None,
        search=SearchResult(
            optimizer=first.search.optimizer,
            evaluations=evaluations,
            seconds=seconds,
            stop=min((own.stop for own in searches), key=_STOPS.index),
            seed=request.seed or 0,
            runs=max(own.runs for own in searches),
            step=max(own.search.step for own in results.values()),
            history=thinned(joined.search.history)
            if joined and is_one
            else [HistoryPoint(evaluations=evaluations, loss=optimum.loss)],
            optima=[optimum],
        ),
        choice=None
        if problem
        else Choice(reasons=["Each region has its own default fit, and shares nothing."], start=""),
        warnings=arranged(gathered({name: own.warnings for name, own in results.items()})),
        regions={name: as_a_region(own) for name, own in results.items()},
        pooled=joined.pools if joined else {},
        intervals=first.intervals,
        posterior=of_all_regions(results, problem.homes if problem else {}, joined.centres if joined else {}),
    )


def as_a_region(result: FitResult) -> RegionFit:
    """A patch of one region's request would not fit the whole."""
    warnings = [notice.without_patch() for notice in result.warnings]
    return RegionFit.model_construct(
        **{name: getattr(result, name) for name in RegionFit.model_fields} | {"warnings": warnings}
    )


_Value = TypeVar("_Value")


def _by_region(tables: Mapping[str, Mapping[str, _Value]]) -> dict[str, _Value]:
    return {in_group(name, region): value for region, table in tables.items() for name, value in table.items()}


def _parameters(
    request: JointFitRequest, problem: JointProblem | None, results: Mapping[str, FitResult]
) -> dict[str, Estimate]:
    """A value that is the same wherever it stands has its bare name, and comes first."""
    found = defaultdict[str, dict[str, Estimate]](dict)
    for region, result in results.items():
        labels = request.labels_in(region)
        for name, estimate in result.parameters.items():
            found[labels.get(name, name)][region] = estimate
    common, own = dict[str, Estimate](), dict[str, Estimate]()
    for name, by_region in found.items():
        first, *others = by_region.values()
        is_alone = not others and not request.is_own(next(iter(by_region)), name)
        if problem and (name in problem.shared or is_alone or (first.fixed and all(each == first for each in others))):
            common[name] = first
        else:
            own |= {in_group(name, region): each for region, each in by_region.items()}
    return common | own


def _common(results: Mapping[str, FitResult]) -> Iterator[tuple[str, Interval]]:
    """The derived values that follow from shared parameters alone."""
    for name, first in next(iter(results.values())).derived.items():
        every = [own.derived[name] for own in results.values() if name in own.derived]
        if len(every) == len(results) and np.allclose([own.value for own in every], first.value, rtol=1e-6, atol=0):
            yield (
                name,
                Interval(value=first.value, low=min(own.low for own in every), high=max(own.high for own in every)),
            )


def _aicc(problem: JointProblem | None, loss: LossResult) -> float | None:
    if problem is None or problem.pools or not all(own.has_aicc for own in problem.problems.values()):
        return None
    points = sum(len(own.loss.reported) for own in problem.problems.values())
    fitted = len(problem.quantities) + sum(own.loss.sigmas for own in problem.problems.values())
    return 2 * loss.value + 2 * fitted * points / (points - fitted - 1)


def gathered(warnings: Mapping[str, list[Notice]]) -> Iterator[Notice]:
    """A warning that all regions have stands as it is. For any other, its regions are named."""
    counts = Counter(notice.message for own in warnings.values() for notice in own)
    by_code = defaultdict[tuple[str, Severity], list[str]](list)
    for region, own in warnings.items():
        for notice in own:
            if counts[notice.message] < len(warnings):
                by_code[notice.code, notice.severity].append(region)
            elif region == next(iter(warnings)):
                yield notice.without_patch()
    for severity in ("error", "caution"):
        parts = [
            f"`{code}` in {listed(map(quoted, dict.fromkeys(names)))}"
            for (code, own), names in by_code.items()
            if own == severity
        ]
        if parts:
            regions = list(
                dict.fromkeys(name for (_, own), names in by_code.items() if own == severity for name in names)
            )
            codes = [code for code, own in by_code if own == severity]
            message = f"Some regions have warnings of their own: {'; '.join(parts)}."
            yield Notice(
                code=f"region_{severity}",
                severity=severity,
                subject=regions[0],
                subjects=regions,
                related=codes,
                message=message,
            )
