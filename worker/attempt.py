"""One attempt at one job."""

import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from pydantic import ValidationError
from pydantic_core import to_json
from redis.exceptions import RedisError

from epifit.models.analyses.analysis import Context, Part, Split, UpstreamFit
from epifit.models.analyses.fit.joint_request import FITS
from epifit.models.analyses.fit.result import FitResult
from epifit.models.analyses.job_error import JobError
from epifit.models.analyses.registry import ANALYSES
from epifit.models.errors import ComputationError, InputError
from epifit.worker.job_state import SearchProgress
from epifit.worker.store.leases import Claim, Documents, Leases
from epifit.worker.store.records import NewerFormatError, UnreadableError, check_format

_PAUSE_SECONDS = 0.25
_Read = TypeVar("_Read")

_log = logging.getLogger(__name__)


class _AbandonedError(Exception):
    pass


class Attempt:
    """`run` computes on the main thread; other threads read the progress, and may `abandon` it."""

    def __init__(self, claim: Claim, leases: Leases, cores: int) -> None:
        self._spare_cores = max(cores - claim.demand, 0)
        self._leases = leases
        self.claim = claim
        self.ids = {"job_id": claim.id, "request_id": (claim.request_id or b"").decode()}
        self.started, self.abandoned_at = time.monotonic(), math.inf
        self.is_computing = True
        self.share = self.computing_seconds = 0.0
        self._search: tuple[int, float] | None = None

    @property
    def abandoned(self) -> bool:
        return self.abandoned_at < math.inf

    def abandon(self) -> None:
        self.abandoned_at = min(self.abandoned_at, time.monotonic())

    @property
    def search(self) -> SearchProgress | None:
        if self._search is None:
            return None
        evaluations, loss = self._search
        return SearchProgress(evaluations=evaluations, best_loss=loss if math.isfinite(loss) else None)

    def run(self) -> bytes | Split | JobError | None:
        """The result as JSON, parts to run first, or why there is no result; None if the attempt was abandoned."""
        try:
            check_format(self.claim.format)
            if self.claim.kind.decode() not in ANALYSES:
                raise NewerFormatError("A later version of epifit accepted this kind of job. Upgrade the workers.")
            analysis = ANALYSES[self.claim.kind.decode()]
            documents = self._patiently(lambda: self._leases.documents(self.claim))
            if documents.request is None:
                return None
            context = Context(self._progress, self._checkpoint, _upstream(documents), self._spare_cores)
            request, begun = analysis.requests.validate_json(documents.request), time.perf_counter()
            if self.claim.children is None:
                outcome = analysis.split(request, context) or analysis.compute(request, context)
            else:
                memo = analysis.memo_type and analysis.memo_type.model_validate_json(documents.memo or b"")
                outcome = analysis.combine(
                    request, map(self._part, self.claim.children.decode().split()), memo, context
                )
            self.computing_seconds = time.perf_counter() - begun
            return outcome if isinstance(outcome, Split) else to_json(outcome)
        except _AbandonedError:
            return None
        except (ComputationError, InputError) as error:
            return JobError(code=error.code, detail=error.detail)
        except UnreadableError as error:
            return JobError(code=error.code, detail=str(error))
        except MemoryError:
            detail = "The job needs more memory than a worker may use (EPIFIT_MAX_WORKER_BYTES). Make it smaller."
            return JobError(code="out_of_memory", detail=detail)
        except Exception as error:
            _log.exception("The job met an internal error")
            detail = f"epifit met a fault of its own ({type(error).__name__}). See the worker's log."
            return JobError(code="internal_error", detail=detail)
        finally:
            self.is_computing = False

    def _patiently(self, read: Callable[[], _Read]) -> _Read:
        """A store that is away is no fault of the job's."""
        while True:
            with suppress(RedisError):
                return read()
            self._checkpoint()
            time.sleep(_PAUSE_SECONDS)

    def _part(self, job_id: str) -> Part:
        outcome = self._patiently(lambda: self._leases.outcome(job_id))
        error = outcome if isinstance(outcome, JobError) else None
        return Part(job_id, error, lambda schema: schema.model_validate_json(outcome))

    def _progress(self, share: float, evaluations: int, best_loss: float) -> None:
        self.share = min(max(self.share, share), 0.99)
        self._search = (evaluations, best_loss)
        self._checkpoint()

    def _checkpoint(self) -> None:
        if self.abandoned:
            raise _AbandonedError


def _upstream(documents: Documents) -> UpstreamFit | None:
    if not documents.upstream_request:
        return None
    if documents.upstream_status and not documents.upstream_result:
        detail = (
            f"The fit's status is {documents.upstream_status.decode()}. Post the fit again, and forecast from that."
        )
        raise ComputationError("fit_unavailable", detail)
    result = None
    # The fit may have been deleted, and an earlier version's result may lack a field.
    with suppress(ValidationError):
        result = FitResult.model_validate_json(documents.upstream_result or b"")
    return UpstreamFit(FITS.validate_json(documents.upstream_request), result)
