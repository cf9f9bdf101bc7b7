"""A kind of job, and what passes between it and whatever runs it: a worker, or the runner in this process."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Generic, Self, TypeVar, cast

from pydantic import TypeAdapter

from epifit.models.analyses.fit.joint_request import AnyFit
from epifit.models.analyses.fit.result import FitResult
from epifit.models.analyses.job_error import JobError
from epifit.models.analyses.tables import TidyTable
from epifit.models.errors import ComputationError, InputError, Location
from epifit.models.inference.calibration import Progress
from epifit.models.schema import Input, Output

_MOST_STORED_BYTES = 50_000_000

Request = TypeVar("Request", bound=Input)
Result = TypeVar("Result", bound=Output)


@dataclass(frozen=True)
class UpstreamFit:
    """The earlier fit on which a job builds. Without its result it is run again, which gives the same numbers."""

    request: AnyFit
    result: FitResult | None


@dataclass(frozen=True)
class Context:
    # Both are cheap enough for a hot loop, and raise when the job should stop.
    progress: Progress
    checkpoint: Callable[[], None]
    upstream: UpstreamFit | None = None
    spare_cores: int = 0  # that no other job was using when this one began

    def up_to(self, share: float) -> Self:
        """For the first part of a job."""
        return replace(self, progress=lambda done, evaluations, loss: self.progress(share * done, evaluations, loss))


@dataclass(frozen=True)
class Split:
    """Completed requests that can run anywhere and in any order, each with the name of its kind."""

    parts: list[tuple[str, Input]]
    memo: Output | None = None  # what `combine` will need besides their results


@dataclass(frozen=True)
class Part:
    """How one of those ended."""

    id: str
    error: JobError | None
    _read: Callable[[Any], Any]

    def result(self, schema: type[Result]) -> Result:
        """Read only when asked for, since a thousand results need not fit in memory."""
        return cast(Result, self._read(schema))


class Analysis(ABC, Generic[Request, Result]):
    """A request is completed before it is accepted. It is then computed whole, or else split and combined.

    The class's docstring describes its route.
    """

    name: ClassVar[str]
    route: ClassVar[str | None] = None  # under /v1; None for a kind that only other jobs make
    example: ClassVar[tuple[str, dict[str, Any]]]  # a title, and a request that runs as it stands
    request_type: type[Request]
    request_forms: ClassVar[Any] = None  # a union, where a request has other forms too
    result_type: type[Result]
    memo_type: ClassVar[type[Output] | None] = None

    @cached_property
    def requests(self) -> TypeAdapter[Request]:
        return TypeAdapter(self.request_forms or self.request_type)

    def upstream_id(self, request: Request) -> str | None:
        """The fit for which it waits, and which its context then holds."""
        return None

    def named_fits(self, request: Request) -> dict[str, Location]:
        """The ID of each earlier fit that `complete` needs, and where the request names it."""
        return {job_id: ("fit",)} if (job_id := self.upstream_id(request)) is not None else {}

    def complete(self, request: Request, fits: Mapping[str, AnyFit]) -> Request:
        """Refuse a request that cannot be right, and fill in every default."""
        return request

    def part_count(self, request: Request) -> int:
        """The places that a queue should keep for the parts of a completed request."""
        return 0

    def split(self, request: Request, context: Context) -> Split | None:
        """None to compute it whole."""
        return None

    def compute(self, request: Request, context: Context) -> Result:
        raise NotImplementedError(f"A {self.name} is always split.")

    def combine(self, request: Request, parts: Iterator[Part], memo: Any, context: Context) -> Result:
        raise NotImplementedError(f"A {self.name} is never split.")

    @abstractmethod
    def table(self, result: Any) -> TidyTable: ...


def results_of(parts: Iterable[Part], schema: type[Result], what: str) -> Iterator[Result]:
    """For a job that needs every part."""
    for part in parts:
        if part.error:
            raise ComputationError("children_failed", f"{what} no result. {part.error.detail}")
        yield part.result(schema)


def check_stored_size(size: int, *location: str) -> None:
    """Each child stores its own copy of its data."""
    if size > _MOST_STORED_BYTES:
        detail = (
            f"Its jobs' requests come to {size / 1e6:,.0f} MB, and the limit is {_MOST_STORED_BYTES / 1e6:.0f} MB. "
            "Ask for fewer, or send less data."
        )
        raise InputError(location, "too_long", detail)
