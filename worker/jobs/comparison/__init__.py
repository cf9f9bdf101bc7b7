"""The comparison job. Its fits run as children."""

from models.errors import ComputationError, InputError
from worker.jobs.comparison import of_models, of_optimizers
from worker.jobs.context import Context, Spawn
from worker.jobs.fit import seeded
from worker.schemas.comparison import ComparisonRequest, ComparisonResult

# Each child stores its own copy of the data.
_MOST_STORED_BYTES = 50_000_000


def complete(request: ComparisonRequest) -> ComparisonRequest:
    request = request.model_copy(update={"fit": seeded(request.fit)})
    compared = of_optimizers if request.optimizers else of_models
    request = compared.complete(request)
    if (size := len(compared.fits(request)) * len(request.fit.model_dump_json())) > _MOST_STORED_BYTES:
        detail = (
            f"The fits' requests come to {size / 1e6:,.0f} MB, and the limit is {_MOST_STORED_BYTES / 1e6:.0f} MB. "
            "Compare fewer entries or seeds, or send less data."
        )
        raise InputError(("fit", "data"), "too_long", detail)
    return request


def run(request: ComparisonRequest, context: Context) -> ComparisonResult | Spawn:
    compared = of_optimizers if request.optimizers else of_models
    if context.children is None:
        return Spawn([("fit", fit) for fit in compared.fits(request)])
    result: ComparisonResult = compared.ranked(request, context.children)
    if all(entry.rank is None for entry in result.ranking):
        detail = "No entry could be ranked, as its fits have no results. List this job's children to see why."
        raise ComputationError("children_failed", detail)
    return result
