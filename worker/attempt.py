"""One attempt at one job."""

import logging
import math
from collections.abc import Callable, Iterator

from redis.exceptions import RedisError

from models.errors import ComputationError, InputError
from worker.jobs import KINDS
from worker.jobs.context import Basis, Child, Context, Spawn
from worker.schemas.job import JobError, SearchProgress
from worker.store.leases import Claim
from worker.store.records import NewerFormatError, check_format

_log = logging.getLogger(__name__)


class _AbandonedError(Exception):
    pass


class Attempt:
    """`run` computes on the main thread; the heartbeat reads the progress and may set `abandoned`."""

    def __init__(self, claim: Claim, outcome_of: Callable[[str], bytes | JobError]) -> None:
        self._outcome_of = outcome_of
        self.claim = claim
        self.abandoned = False
        self.share = 0.0
        self._search: tuple[int, float] | None = None

    @property
    def search(self) -> SearchProgress | None:
        if self._search is None:
            return None
        evaluations, loss = self._search
        return SearchProgress(evaluations=evaluations, best_loss=loss if math.isfinite(loss) else None)

    def run(self) -> str | Spawn | JobError | None:
        """The result as JSON, children to run first, or why there is no result; None if the attempt was abandoned."""
        try:
            check_format(self.claim.format)
            schema, compute = KINDS[self.claim.kind.decode()]
            context = Context(self._progress, self._checkpoint, self._basis(), self._children())
            outcome = compute(schema.model_validate_json(self.claim.request), context)
            return outcome if isinstance(outcome, Spawn) else outcome.model_dump_json()
        except RedisError:
            raise
        except _AbandonedError:
            return None
        except (ComputationError, InputError) as error:
            return JobError(code=error.code, detail=error.detail)
        except NewerFormatError as error:
            return JobError(code="newer_format", detail=str(error))
        except Exception as error:
            _log.exception("Job %s met an internal error", self.claim.id)
            detail = f"epifit met a fault of its own ({type(error).__name__}). See the worker's log."
            return JobError(code="internal_error", detail=detail)

    def _basis(self) -> Basis | None:
        claim = self.claim
        if not claim.basis_request:
            return None
        if claim.basis_status and not claim.basis_result:
            detail = f"The fit's status is {claim.basis_status.decode()}. Post the fit again, and forecast from that."
            raise ComputationError("fit_unavailable", detail)
        return Basis(claim.basis_request, claim.basis_result or None)

    def _children(self) -> Iterator[Child] | None:
        if self.claim.children is None:
            return None
        return (Child(job_id, self._outcome_of(job_id)) for job_id in self.claim.children.decode().split())

    def _progress(self, share: float, evaluations: int, best_loss: float) -> None:
        self.share = min(max(self.share, share), 0.99)
        self._search = (evaluations, best_loss)
        self._checkpoint()

    def _checkpoint(self) -> None:
        if self.abandoned:
            raise _AbandonedError
