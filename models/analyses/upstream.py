"""Jobs that build on a fit: a request of its own, or an earlier job."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any

from epifit.models.analyses.analysis import Analysis, Context, Part, Request, Result, Split, UpstreamFit
from epifit.models.analyses.fit.analysis import FitAnalysis
from epifit.models.analyses.fit.default import completed_default, default_problem
from epifit.models.analyses.fit.joint_request import AnyFit, JointFitRequest
from epifit.models.analyses.fit.request import FitRequest
from epifit.models.analyses.fit.result import FitResult, SearchResult
from epifit.models.density.problem import Problem
from epifit.models.errors import InputError, within
from epifit.models.inference.renewal.problem import RenewalProblem

_FIT = FitAnalysis()


def completed_fit(given: FitRequest | str, fits: Mapping[str, AnyFit]) -> tuple[FitRequest, Problem | RenewalProblem]:
    """With its problem."""
    request = fits[given] if isinstance(given, str) else given
    if isinstance(request, JointFitRequest):
        detail = "Only a forecast can build on a fit of several regions. Fit the region that you need alone."
        raise InputError(("fit",), "not_applicable", detail)
    with within("fit"):
        if request.is_default:
            return completed_default(request, renewal := default_problem(request)), renewal
        problem = request.problem()
        return request if isinstance(given, str) else request.completed(problem), problem


def upstream_fit(given: AnyFit | str, context: Context) -> UpstreamFit:
    if not isinstance(given, str):
        return UpstreamFit(given, None)
    assert context.upstream is not None
    return context.upstream


class AfterFit(Analysis[Request, Result]):
    """Where its `fit` has no result yet, that is run first, and split as it would be alone."""

    memo_type = _FIT.memo_type

    @abstractmethod
    def after(self, request: Request, fit: Any, result: FitResult, context: Context) -> Result:
        """`fit` is of a form that `complete` accepted."""

    def upstream_id(self, request: Request) -> str | None:
        return given if isinstance(given := dict(request)["fit"], str) else None

    def split(self, request: Request, context: Context) -> Split | None:
        fit = upstream_fit(dict(request)["fit"], context)
        return None if fit.result else _FIT.split(fit.request, context)

    def compute(self, request: Request, context: Context) -> Result:
        fit = upstream_fit(dict(request)["fit"], context)
        return self.after(request, fit.request, fit.result or _FIT.compute(fit.request, context), context)

    def combine(self, request: Request, parts: Iterator[Part], memo: SearchResult, context: Context) -> Result:
        fit = upstream_fit(dict(request)["fit"], context)
        return self.after(request, fit.request, _FIT.combine(fit.request, parts, memo, context), context)
