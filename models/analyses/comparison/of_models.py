"""Several models on the same data: by their error on held-out last days, by AICc, and by leave-one-out scores."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from epifit.models.analyses.analysis import Part
from epifit.models.analyses.comparison.entries import distinct_labels, entry_fit, failures, in_rank_order, scored_points
from epifit.models.analyses.comparison.schemas import ComparisonRequest, ComparisonResult, RankedModel
from epifit.models.analyses.fit.request import FitRequest
from epifit.models.analyses.fit.result import FitResult
from epifit.models.analyses.fit.searching import restored
from epifit.models.analyses.job_error import JobError
from epifit.models.density.problem import Problem
from epifit.models.errors import ComputationError, InputError
from epifit.models.forecasting.holdout import holdout_errors
from epifit.models.inference.posterior.cross_validation import PredictiveScore
from epifit.models.inference.posterior.settings import PosteriorSettings
from epifit.models.notices import Notice, of_a_fit

_HOLDOUT_DAYS, _HOLDOUT_SHARE = 14.0, 0.2
_NOT_COMPARABLE = (
    "AICc needs at least two entries with the same unweighted likelihood of the same unsmoothed points, and more "
    "points than fitted values. Give a day-stepping model its history in rows before `data.start`."
)


def complete(request: ComparisonRequest) -> ComparisonRequest:
    if request.rank_by == "elpd" and not request.fit.posterior:
        request = request.model_copy(update={"fit": request.fit.model_copy(update={"posterior": PosteriorSettings()})})
    entries = _entry_fits(request)
    problems, has_chance = [whole.problem() for whole in entries], any(whole.stochastic for whole in entries)
    times = problems[0].data.times
    is_held_out = request.rank_by == "holdout" or not (request.rank_by or has_chance)
    usual = min(_HOLDOUT_DAYS, _HOLDOUT_SHARE * float(times[-1])) * is_held_out
    holdout = usual if request.holdout is None else request.holdout
    rank_by = request.rank_by or ("holdout" if holdout else "aicc")
    if has_chance and (holdout or rank_by == "elpd"):
        detail = (
            "A particle filter's likelihood already scores each row from those before it. Rank by `aicc`, "
            "with no holdout."
        )
        raise InputError(("holdout" if request.holdout else "rank_by",), "not_applicable", detail)
    if rank_by == "holdout" and not holdout:
        raise InputError(("holdout",), "out_of_range", "To rank by it, hold out some days.")
    if np.sum(times <= times[-1] - holdout) < 2:
        raise InputError(("holdout",), "too_few_rows", "This leaves fewer than two rows to fit. Hold out fewer days.")
    held_out = [values[times > times[-1] - holdout] for values in problems[0].data.series.values()]
    if holdout and np.isnan(held_out).all():
        raise InputError(("holdout",), "nothing_to_score", f"The last {holdout:g} days are all null. Hold out more.")
    if rank_by != "holdout" and not any(_comparable(problems, rank_by)):
        needs = "An elpd needs at least two entries with unweighted likelihoods of the same unsmoothed points."
        detail = f"Nothing could rank these. {needs if rank_by == 'elpd' else _NOT_COMPARABLE}"
        raise InputError(("rank_by" if request.rank_by else "holdout",), "losses_not_comparable", detail)
    return request.model_copy(update={"holdout": holdout})


def fits(request: ComparisonRequest) -> list[FitRequest]:
    """Each entry's fit to all the data, then each one's without the last days."""
    return _entry_fits(request) + _held_out_fits(request)


def ranked(request: ComparisonRequest, parts: Iterator[Part]) -> ComparisonResult:
    problems, shorter = [whole.problem() for whole in _entry_fits(request)], _held_out_fits(request)
    labelled = enumerate(zip(_labels(request), problems, _comparable(problems, "aicc"), strict=True))
    entries, scores, has_elpd = list[RankedModel](), dict[int, PredictiveScore](), _comparable(problems, "elpd")
    for index, (label, problem, has_aicc) in labelled:
        result = None if (part := next(parts)).error else part.result(FitResult)
        entries.append(_entry(index, label, problem, has_aicc, part, result))
        if result and result.posterior and result.posterior.loo and has_elpd[index]:
            scores[index] = result.posterior.loo
    entries = [entry.model_copy(update=_against_the_best(scores, entry.entry)) for entry in entries]
    for index, held_out in enumerate(shorter):
        entries[index] = _with_holdout(entries[index], problems[index], held_out, next(parts))
    lowest = min((entry.aicc for entry in entries if entry.aicc is not None), default=0.0)
    keyed = []
    for entry in entries:
        by_name = {"holdout": entry.holdout_error, "aicc": entry.aicc, "elpd": entry.elpd_difference}
        score = by_name[request.rank_by or ("holdout" if shorter else "aicc")]
        difference = None if entry.aicc is None else entry.aicc - lowest
        keyed.append((None if score is None else (score,), entry.model_copy(update={"aicc_difference": difference})))
    warnings = list(failures(entry.label for entry in entries if entry.error))
    warnings += [
        Notice(code="aicc_not_comparable", subject=entry.label, message=_NOT_COMPARABLE)
        for entry in entries
        if entry.aicc is None and entry.loss is not None and request.rank_by != "elpd"
    ]
    for entry in (each for each in entries if request.rank_by == "elpd" and each.elpd is None and not each.error):
        message = (
            f"{entry.label} has no rank, as its likelihood is not of the same points as the others', or is a density "
            "where theirs are chances of counts. Rank by `holdout` to include it."
        )
        warnings.append(Notice(code="elpd_not_comparable", subject=entry.label, message=message))
    for index, own in scores.items() if request.rank_by == "elpd" else ():
        if own.unreliable:
            message = (
                f"For {entries[index].label}, {own.unreliable} of {len(own.pointwise)} reports have too much influence "
                "to be scored well without refitting, so its elpd is rather too high. A holdout would tell."
            )
            warnings.append(Notice(code="elpd_unreliable", subject=entries[index].label, message=message))
    return ComparisonResult(ranking=in_rank_order(keyed), warnings=warnings)


def _labels(request: ComparisonRequest) -> list[str]:
    names = (e.label or (e.model if isinstance(e.model, str) else e.model.name) for e in request.models or [])
    return distinct_labels(list(names))


def _entry_fits(request: ComparisonRequest) -> list[FitRequest]:
    requests = []
    for index, (entry, label) in enumerate(zip(request.models or [], _labels(request), strict=True)):
        own = {name: value for name, value in entry if value is not None and name != "label"}
        requests.append(entry_fit(request.fit, own, label, {name: ("models", index, name) for name in own}))
    return requests


def _held_out_fits(request: ComparisonRequest) -> list[FitRequest]:
    if not request.holdout:
        return []
    times = request.fit.data.table().times
    data = request.fit.data.first_rows(int(np.sum(times <= times[-1] - request.holdout)))
    try:
        return _entry_fits(
            request.model_copy(update={"fit": request.fit.model_copy(update={"data": data, "posterior": None})})
        )
    except InputError as error:
        raise InputError(("holdout",), error.code, f"{error.detail} Or hold out fewer days.") from None


def _against_the_best(scores: Mapping[int, PredictiveScore], index: int) -> dict[str, float]:
    if index not in scores:
        return {}
    own, best = scores[index], max(scores.values(), key=lambda score: score.elpd)
    error = math.sqrt(len(own.pointwise) * np.var(np.subtract(best.pointwise, own.pointwise)))
    return {"elpd": own.elpd, "elpd_difference": best.elpd - own.elpd, "elpd_difference_se": error}


def _comparable(problems: list[Problem], by: str) -> list[bool]:
    """Whether each is in the largest group of true likelihoods of the same points."""
    is_usable = [own.has_aicc if by == "aicc" else own.is_plain_likelihood for own in problems]
    points = [
        scored_points(own, any_counts=by == "elpd") if usable else None
        for own, usable in zip(problems, is_usable, strict=True)
    ]
    largest = Counter(filter(None, points)).most_common(1)
    return [bool(largest) and largest[0][1] > 1 and scored == largest[0][0] for scored in points]


def _entry(
    index: int, label: str, problem: Problem, has_aicc: bool, part: Part, result: FitResult | None
) -> RankedModel:
    return RankedModel(
        rank=None,
        label=label,
        entry=index,
        job=part.id,
        holdout_job=None,
        loss=result.loss.value if result else None,
        fitted_values=problem.space.dimensions,
        aicc=result.goodness.aicc if result and has_aicc else None,
        aicc_difference=None,
        holdout_mae={},
        holdout_error=None,
        warnings=of_a_fit(result.warnings, is_inline=False) if result else [],
        error=part.error,
    )


def _with_holdout(entry: RankedModel, whole: Problem, shorter: FitRequest, part: Part) -> RankedModel:
    entry = entry.model_copy(update={"holdout_job": part.id})
    if part.error:
        return entry.model_copy(update={"error": part.error})
    fitted = restored(shorter, part.result(FitResult).search)
    try:
        errors, relative = holdout_errors(fitted.density, fitted.best, whole.prepared.unsmoothed)
    except ComputationError as error:
        return entry.model_copy(update={"error": JobError(code=error.code, detail=error.detail)})
    return entry.model_copy(update={"holdout_mae": errors, "holdout_error": relative})
