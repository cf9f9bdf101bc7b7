"""The fit job. With `bootstrap` it is split after its search, and its parts are the refits.

With `stochastic`, its parts are searches or chains.
"""

from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any

import numpy as np

from epifit.models.analyses.analysis import Analysis, Context, Part, Split, results_of
from epifit.models.analyses.examples import SCHOOL_FIT
from epifit.models.analyses.fit.bayesian import SEARCH_SHARE, posterior_of, progress_after
from epifit.models.analyses.fit.default import completed_default, default_fit, default_problem
from epifit.models.analyses.fit.joint import completed_joint, joint_fit
from epifit.models.analyses.fit.joint_request import AnyFit, FitOrJoint, JointFitRequest
from epifit.models.analyses.fit.report import report
from epifit.models.analyses.fit.request import FitRequest
from epifit.models.analyses.fit.result import FitResult, SearchResult
from epifit.models.analyses.fit.searching import restored, search
from epifit.models.analyses.fit.stochastic import combine_stochastic, split_stochastic, with_all_fixed
from epifit.models.analyses.refits import RefitsAnalysis, RefitsRequest, RefitsResult
from epifit.models.analyses.tables import TidyTable, moments
from epifit.models.data.series import in_group
from epifit.models.inference.draws import Draws
from epifit.models.inference.intervals.assessment import with_refits

_REFITS_A_PART = 25
# The share of the search's evaluations that its intervals may take again.
_INTERVALS_SHARE = 0.15


def completed(request: FitRequest) -> FitRequest:
    return completed_default(request, default_problem(request)) if request.is_default else request.completed()


class FitAnalysis(Analysis[AnyFit, FitResult]):
    """Calibrate a model to reported data, or to several `regions` at once. Without a `model`, it chooses one."""

    name, route = "fit", "fits"
    example = "Influenza in a boarding school, 1978", SCHOOL_FIT
    request_type, result_type, memo_type = FitRequest, FitResult, SearchResult
    request_forms = FitOrJoint

    def complete(self, request: AnyFit, fits: Mapping[str, AnyFit]) -> AnyFit:
        return completed_joint(request) if isinstance(request, JointFitRequest) else completed(request)

    def split(self, request: AnyFit, context: Context) -> Split | None:
        if isinstance(request, JointFitRequest):
            return None
        if request.stochastic:
            return split_stochastic(request, context)
        if not request.bootstrap or not (problem := request.problem()).space.model_dimensions:
            return None
        found = search(request, problem, np.random.default_rng(request.seed), context)[1]
        counts = [min(request.bootstrap - done, _REFITS_A_PART) for done in range(0, request.bootstrap, _REFITS_A_PART)]
        parts = [RefitsRequest(fit=request, search=found, part=part, count=count) for part, count in enumerate(counts)]
        return Split([(RefitsAnalysis.name, part) for part in parts], memo=found)

    def compute(self, request: AnyFit, context: Context) -> FitResult:
        if isinstance(request, JointFitRequest):
            return joint_fit(request, context, self.compute)
        if request.is_default:
            return default_fit(request, context, lambda named: self.compute(named, context))
        if request.stochastic:
            return with_all_fixed(request, context)
        rng = np.random.default_rng(request.seed)
        fitted, found = search(request, request.problem(), rng, context.up_to(SEARCH_SHARE if request.posterior else 1))
        if request.posterior:
            progress = progress_after(context, found.evaluations, found.optima[0].loss)
            return report(request, fitted, found, posterior_of(request.posterior, fitted, rng, progress))
        intervals = fitted.intervals(round(_INTERVALS_SHARE * found.evaluations), rng, context.checkpoint)
        return report(request, fitted, found, intervals)

    def combine(self, request: AnyFit, parts: Iterator[Part], memo: SearchResult, context: Context) -> FitResult:
        assert isinstance(request, FitRequest)
        if request.stochastic:
            return combine_stochastic(request, parts, memo, context)
        fitted, rng = restored(request, memo), np.random.default_rng(request.seed)
        intervals = fitted.intervals(round(_INTERVALS_SHARE * memo.evaluations), rng, context.checkpoint)
        values = [row for result in results_of(parts, RefitsResult, "Some refits have") for row in result.values]
        refits = Draws.of_values(fitted.problem.space, fitted.best, values)
        return report(request, fitted, memo, with_refits(intervals, refits))

    def table(self, result: Any) -> TidyTable:
        header = "part", "name", "date", "time", "value", "low", "high", "identifiable"
        if not result.get("regions"):
            yield from chain([header], self._rows(result))
            return
        yield "region", *header
        # What they have in common has no region.
        for part in ("parameters", "derived"):
            own = {in_group(name, region) for region, each in result["regions"].items() for name in each[part]}
            for name, each in ((name, each) for name, each in result[part].items() if name not in own):
                yield None, part, name, None, None, each["value"], each["low"], each["high"], each.get("identifiable")
        for name, each in result["pooled"].items():
            yield None, "pooled", name, None, None, each["centre"]["value"], each["low"], each["high"], None
        for region, each in result["regions"].items():
            yield from ((region, *row) for row in self._rows(each))

    def _rows(self, result: Any) -> TidyTable:
        for part in ("parameters", "initial", "derived"):
            for name, each in result[part].items():
                yield part, name, None, None, each["value"], each["low"], each["high"], each.get("identifiable")
        for name, each in (result.get("posterior") or {}).get("summary", {}).items():
            yield "posterior", name, None, None, each["median"], each["low"], each["high"], None
        rows = moments(result["fitted"])
        for name in ("log_likelihoods", "effective_particles") if result.get("stochastic") else ():
            yield from (
                ("stochastic", name, *at, v, None, None, None)
                for at, v in zip(rows, result["stochastic"][name], strict=True)
            )
        for part in ("series", "compartments", "varying"):
            for name, values in result["fitted"].get(part, {}).items():
                yield from ((part, name, *at, value, None, None, None) for at, value in zip(rows, values, strict=True))
        if rt := result.get("rt"):
            for at, *band in zip(rows, rt["value"], rt["low"], rt["high"], strict=True):
                yield "rt", "Rt", *at, *band, None
