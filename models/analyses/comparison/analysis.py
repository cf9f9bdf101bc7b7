"""The comparison job. Its parts are fits."""

from collections.abc import Iterator, Mapping
from typing import Any

from epifit.models.analyses.analysis import Analysis, Context, Part, Split, check_stored_size
from epifit.models.analyses.comparison import of_models, of_optimizers
from epifit.models.analyses.comparison.schemas import ComparisonRequest, ComparisonResult
from epifit.models.analyses.examples import SCHOOL_COMPARISON
from epifit.models.analyses.fit.analysis import FitAnalysis
from epifit.models.analyses.fit.joint_request import AnyFit
from epifit.models.analyses.fit.request import seeded
from epifit.models.analyses.tables import TidyTable, records_table
from epifit.models.errors import ComputationError


class ComparisonAnalysis(Analysis[ComparisonRequest, ComparisonResult]):
    """Rank several optimizers, or several models. Their fits run as child jobs."""

    name, route = "comparison", "comparisons"
    example = "Does a latent stage help?", SCHOOL_COMPARISON
    request_type, result_type = ComparisonRequest, ComparisonResult

    def complete(self, request: ComparisonRequest, fits: Mapping[str, AnyFit]) -> ComparisonRequest:
        request = request.model_copy(update={"fit": seeded(request.fit)})
        request = (of_optimizers if request.optimizers else of_models).complete(request)
        check_stored_size(self.part_count(request) * len(request.fit.stored()), "fit", "data")
        return request

    def part_count(self, request: ComparisonRequest) -> int:
        if request.optimizers and isinstance(request.seeds, list):
            return len(request.optimizers) * len(request.seeds)
        return len(request.models or []) * (2 if request.holdout else 1)

    def split(self, request: ComparisonRequest, context: Context) -> Split:
        fits = (of_optimizers if request.optimizers else of_models).fits(request)
        return Split([(FitAnalysis.name, fit) for fit in fits])

    def combine(
        self, request: ComparisonRequest, parts: Iterator[Part], memo: None, context: Context
    ) -> ComparisonResult:
        result: ComparisonResult = (of_optimizers if request.optimizers else of_models).ranked(request, parts)
        if all(entry.rank is None for entry in result.ranking):
            causes = (getattr(each, "error", None) for e in result.ranking for each in getattr(e, "runs", [e]))
            cause = next((f" The first says: {error.detail}" for error in causes if error), "")
            raise ComputationError("children_failed", f"No entry could be ranked, as its fits have no results.{cause}")
        return result

    def table(self, result: Any) -> TidyTable:
        return records_table([entry | run for entry in result["ranking"] for run in entry.get("runs", [{}])])
