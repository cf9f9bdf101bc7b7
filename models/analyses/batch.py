"""The batch job."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Literal, Self, TypeVar

from pydantic import Field, model_validator

from epifit.models.analyses.analysis import Analysis, Context, Part, Split, check_stored_size
from epifit.models.analyses.examples import SCHOOL_BATCH
from epifit.models.analyses.fit.analysis import FitAnalysis
from epifit.models.analyses.fit.joint_request import AnyFit, FitOrJoint, JointFitRequest
from epifit.models.analyses.fit.result import FitResult
from epifit.models.analyses.forecast.analysis import ForecastAnalysis
from epifit.models.analyses.forecast.request import ForecastRequest, RegionalRequest
from epifit.models.analyses.forecast.result import ForecastResult
from epifit.models.analyses.headlines import Headline, fit_headlines, forecast_headlines
from epifit.models.analyses.job_error import JobError
from epifit.models.analyses.rows import Interval
from epifit.models.analyses.tables import TidyTable, records_table
from epifit.models.analyses.titles import title_of
from epifit.models.errors import InputError, Location, pointer_to, within
from epifit.models.notices import Severity
from epifit.models.schema import Flag, Input, Output, Titled, refusal

MOST_ENTRIES = 1000


class BatchRequest(Titled):
    """Many fits or forecasts, each run as a child job."""

    fits: list[FitOrJoint] = Field([], max_length=MOST_ENTRIES, description="Fit requests.")
    forecasts: list[ForecastRequest] = Field(
        [], max_length=MOST_ENTRIES, description="Forecast requests. One that names a fit's ID runs that fit again."
    )
    accept_invalid: Flag = Field(
        False, description="Let an entry whose model and data do not go together fail alone, and not refuse the batch."
    )
    refused: dict[str, JobError] = Field(
        {}, description="Filled in by the service: each entry that is not run, by its JSON pointer, and why."
    )

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if not 1 <= (count := len(self.fits) + len(self.forecasts)) <= MOST_ENTRIES:
            detail = f"A batch has 1 to {MOST_ENTRIES:,} `fits` and `forecasts` in all. Give that many, not {count:,}."
            raise refusal("too_long" if count else "too_short", detail, "fits")
        return self


class BatchEntry(Output):
    """How one request ended."""

    job: str | None = Field(description="Its job's ID; null if it was refused.")
    source: str | None = Field(None, description="The `source` of its data, which names a stored region.")
    status: Literal["succeeded", "failed"] = Field(description="Whether it has a result.")
    result: str | None = Field(description="The path of its result.")
    error: JobError | None = Field(description="Why it has none.")
    title: str | None = Field(None, description="Its request's `title`, or else the place of its data.")
    headlines: list[Headline] = Field([], description="Its main numbers: Rt, R0 and fitted values, or the next weeks.")
    gravest_warning: Severity | None = Field(None, description="The severity of its result's first warning.")


class BatchResult(Output):
    """A batch succeeds once all its entries have ended, in whatever way."""

    succeeded: int = Field(description="The entries with a result.")
    failed: int = Field(description="The entries without one.")
    fits: list[BatchEntry] = Field(description="In the order of the request.")
    forecasts: list[BatchEntry] = Field(description="In the order of the request.")


_MOST_CHECKING_SECONDS = 30
_Entry = TypeVar("_Entry", bound=Input)


class BatchAnalysis(Analysis[BatchRequest, BatchResult]):
    """Run up to 1,000 fits and forecasts as child jobs. One that fails does not fail the others."""

    name, route = "batch", "batches"
    example = "A fit and a forecast", SCHOOL_BATCH
    request_type, result_type = BatchRequest, BatchResult

    def named_fits(self, request: BatchRequest) -> dict[str, Location]:
        named: dict[str, Location] = {}
        for index, entry in enumerate(request.forecasts):
            if isinstance(entry.fit, str):
                named.setdefault(entry.fit, ("forecasts", index, "fit"))
        return named

    def complete(self, request: BatchRequest, fits: Mapping[str, AnyFit]) -> BatchRequest:
        sizes = {job_id: len(fit.stored()) for job_id, fit in fits.items()}
        check_stored_size(sum(sizes[e.fit] for e in request.forecasts if isinstance(e.fit, str)), "forecasts")
        deadline = time.thread_time() + _MOST_CHECKING_SECONDS
        refused = {}

        def each(group: str, entries: Sequence[_Entry], complete_one: Callable[[_Entry], _Entry]) -> list[_Entry]:
            completed = list(entries)
            for index, entry in enumerate(entries):
                if time.thread_time() > deadline:
                    detail = (
                        f"Checking the entries took over {_MOST_CHECKING_SECONDS} s. Split the batch before this one."
                    )
                    raise InputError((group, index), "too_long", detail)
                try:
                    with within(group, index):
                        completed[index] = complete_one(entry)
                except InputError as error:
                    if not request.accept_invalid:
                        raise
                    detail = f"{pointer_to(error.location)}: {error.detail}"
                    refused[f"/{group}/{index}"] = JobError(code=error.code, detail=detail)
            return completed

        def with_its_fit(entry: ForecastRequest) -> ForecastRequest:
            if not isinstance(entry.fit, str):
                return entry
            return entry.model_copy(update={"fit": fits[entry.fit]})

        own = each("fits", request.fits, lambda entry: FitAnalysis().complete(entry, {}))
        forecasts = each(
            "forecasts", [with_its_fit(e) for e in request.forecasts], lambda e: ForecastAnalysis().complete(e, {})
        )
        return request.model_copy(update={"fits": own, "forecasts": forecasts, "refused": refused})

    def part_count(self, request: BatchRequest) -> int:
        return len(request.fits) + len(request.forecasts)

    def split(self, request: BatchRequest, context: Context) -> Split | None:
        accepted = [job for pointer, job in _jobs(request).items() if pointer not in request.refused]
        return Split(accepted) if accepted else None

    def compute(self, request: BatchRequest, context: Context) -> BatchResult:
        """Every entry was refused."""
        return self.combine(request, iter(()), None, context)

    def combine(self, request: BatchRequest, parts: Iterator[Part], memo: None, context: Context) -> BatchResult:
        entries = [
            BatchEntry(job=None, status="failed", result=None, error=request.refused[pointer])
            if pointer in request.refused
            else _entry(next(parts), pointer.startswith("/fits"))
            for pointer in _jobs(request)
        ]
        fitted = [*request.fits, *(entry.fit for entry in request.forecasts)]
        for entry, own, fit_request in zip(entries, [*request.fits, *request.forecasts], fitted, strict=True):
            entry.title = title_of(own)
            entry.source = (
                None if isinstance(fit_request, str | RegionalRequest | JointFitRequest) else fit_request.data.source
            )
        failed, fits = sum(entry.error is not None for entry in entries), len(request.fits)
        return BatchResult(
            succeeded=len(entries) - failed, failed=failed, fits=entries[:fits], forecasts=entries[fits:]
        )

    def table(self, result: Any) -> TidyTable:
        """A row for each entry. A headline has three columns, such as `R0`, `R0 low` and `R0 high`."""
        records = [{"group": g, "entry": i} | entry for g in ("fits", "forecasts") for i, entry in enumerate(result[g])]
        numbers = [
            {
                " ".join(filter(None, [own["name"], own["date"], end * (end != "value")])): own[end]
                for own in record.get("headlines", ())
                for end in Interval.model_fields
            }
            for record in records
        ]
        empty = dict.fromkeys(name for own in numbers for name in own if name not in records[0])
        return records_table(
            [record | {name: own.get(name) for name in empty} for record, own in zip(records, numbers, strict=True)]
        )


def _jobs(request: BatchRequest) -> dict[str, tuple[str, Input]]:
    """By their pointers."""
    groups = ((FitAnalysis, request.fits), (ForecastAnalysis, request.forecasts))
    return {f"/{kind.route}/{index}": (kind.name, e) for kind, entries in groups for index, e in enumerate(entries)}


def _entry(part: Part, is_fit: bool) -> BatchEntry:
    if part.error:
        return BatchEntry(job=part.id, status="failed", result=None, error=part.error)
    result = part.result(FitResult) if is_fit else part.result(ForecastResult)
    return BatchEntry(
        job=part.id,
        status="succeeded",
        result=f"/v1/jobs/{part.id}/result",
        error=None,
        headlines=list(fit_headlines(result) if isinstance(result, FitResult) else forecast_headlines(result)),
        gravest_warning=result.warnings[0].severity if result.warnings else None,
    )
