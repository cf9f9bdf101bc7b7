"""Several optimizers on one problem, under one budget and several seeds."""

import math
from collections.abc import Iterator
from statistics import median

from epifit.models.analyses.analysis import Part
from epifit.models.analyses.comparison.entries import distinct_labels, entry_fit, failures, in_rank_order, scored_points
from epifit.models.analyses.comparison.schemas import ComparisonRequest, ComparisonResult, RankedOptimizer, SeedRun
from epifit.models.analyses.fit.request import LARGEST_SEED, FitRequest
from epifit.models.analyses.fit.result import FitResult
from epifit.models.density.loss import Loss
from epifit.models.density.scale import excess
from epifit.models.errors import InputError
from epifit.models.inference.estimator import Estimator

_DEFAULT_SEEDS = 5
_SAME_LOSS = 1e-3


def complete(request: ComparisonRequest) -> ComparisonRequest:
    if request.fit.stochastic:
        detail = "A particle filter has a search of its own, so optimizers cannot be compared on it. Remove this."
        raise InputError(("fit", "stochastic"), "not_applicable", detail)
    problems = [fit.problem() for fit in _entry_fits(request)]
    budget = request.max_evaluations or request.fit.optimizer.budget(problems[0].space)
    optimizers = []
    for index, (optimizer, problem) in enumerate(zip(request.optimizers or [], problems, strict=True)):
        if optimizer.max_evaluations not in (None, budget):
            detail = "All optimizers get one budget. Give it as the comparison's `max_evaluations`."
            raise InputError(("optimizers", index, "max_evaluations"), "not_applicable", detail)
        if scored_points(problem) != scored_points(problems[0]):
            detail = (
                "By default these fit different days, or prepare them differently, so their losses cannot be compared. "
                "Give the fit a `data.start` and a `preparation`, which may be []."
            )
            raise InputError(("optimizers", index), "losses_not_comparable", detail)
        polish = optimizer.polish and "polish" in optimizer.model_fields_set
        optimizers.append(optimizer.model_copy(update={"max_evaluations": budget, "polish": polish}))
    seeds = request.seeds
    if not isinstance(seeds, list):
        seeds = [((request.fit.seed or 0) + step) % (LARGEST_SEED + 1) for step in range(seeds or _DEFAULT_SEEDS)]
    return request.model_copy(update={"optimizers": optimizers, "seeds": seeds, "max_evaluations": budget})


def fits(request: ComparisonRequest) -> list[FitRequest]:
    return [fit.model_copy(update={"seed": seed}) for fit in _entry_fits(request) for seed in _seeds(request)]


def ranked(request: ComparisonRequest, parts: Iterator[Part]) -> ComparisonResult:
    runs = {label: [_run(seed, next(parts)) for seed in _seeds(request)] for label in _labels(request)}
    loss = _entry_fits(request)[0].problem().loss
    lowest = min((run.loss for each in runs.values() for run in each if run.loss is not None), default=0.0)
    ranking = in_rank_order(_entry(index, label, runs[label], lowest, loss) for index, label in enumerate(runs))
    failed = (label for label, each in runs.items() if any(run.error for run in each))
    return ComparisonResult(ranking=ranking, warnings=list(failures(failed)))


def _seeds(request: ComparisonRequest) -> list[int]:
    assert isinstance(request.seeds, list)
    return request.seeds


def _labels(request: ComparisonRequest) -> list[str]:
    def label(optimizer: Estimator) -> str:
        changed = optimizer.model_dump(exclude_defaults=True, exclude={"max_evaluations", "polish"})
        polish = ["polish"] if optimizer.polish and "polish" in optimizer.model_fields_set else []
        return " ".join([dict(optimizer)["name"], *(f"{name}={value}" for name, value in changed.items()), *polish])

    return distinct_labels([label(optimizer) for optimizer in request.optimizers or []])


def _entry_fits(request: ComparisonRequest) -> list[FitRequest]:
    return [
        entry_fit(request.fit, {"optimizer": optimizer}, label, {"optimizer": ("optimizers", index)})
        for index, (optimizer, label) in enumerate(zip(request.optimizers or [], _labels(request), strict=True))
    ]


def _run(seed: int, part: Part) -> SeedRun:
    if part.error:
        return SeedRun(seed=seed, job=part.id, loss=None, evaluations=None, seconds=None, error=part.error)
    fit = part.result(FitResult)
    search = fit.search
    return SeedRun(
        seed=seed, job=part.id, loss=fit.loss.value, evaluations=search.evaluations, seconds=search.seconds, error=None
    )


def _entry(
    index: int, label: str, runs: list[SeedRun], lowest: float, loss: Loss
) -> tuple[tuple[float, ...] | None, RankedOptimizer]:
    good_enough = lowest + _SAME_LOSS * excess(loss.scale, lowest)
    losses, evaluations, seconds = (
        [getattr(run, measure) for run in runs if not run.error] for measure in ("loss", "evaluations", "seconds")
    )
    entry = RankedOptimizer(
        rank=None,
        label=label,
        entry=index,
        best_loss=min(losses, default=None),
        median_loss=median(losses) if losses else None,
        worst_loss=max(losses, default=None),
        successes=sum(value <= good_enough for value in losses),
        median_evaluations=median(evaluations) if losses else None,
        median_seconds=median(seconds) if losses else None,
        runs=runs,
    )
    if not losses:
        return None, entry
    # A seed with no result counts against its optimizer.
    typical = median([*losses, *[math.inf] * (len(runs) - len(losses))])
    return (typical, median(evaluations)), entry
