"""The store as a worker uses it: claim a job, keep its lease, and finish behind its fence."""

from collections.abc import Sequence
from dataclasses import dataclass

from epifit.models.analyses.job_error import JobError
from epifit.worker.job_state import SearchProgress
from epifit.worker.store.links import Link
from epifit.worker.store.records import FORMAT, job_key, new_job_id, packed

_MOST_LOSSES = 3
_LOSS_ERROR = JobError(
    code="worker_lost",
    detail=f"The worker died or fell silent in each of {_MOST_LOSSES} attempts. The job may need more memory "
    "than a worker has: make it smaller, or ask the operator to look at the workers' logs.",
)


@dataclass(frozen=True)
class Claim:
    id: str
    fence: int
    format: bytes
    kind: bytes
    upstream_id: bytes | None
    children: bytes | None  # their IDs, once it has spawned
    request_id: bytes | None
    demand: int  # the jobs that were running or ready, this one included


@dataclass(frozen=True)
class Documents:
    """Fetched after the claim, so that the lease is renewed while they cross a slow link."""

    request: bytes | None  # None if the job has been deleted since
    memo: bytes | None
    upstream_request: bytes | None
    upstream_status: bytes | None = None
    upstream_result: bytes | None = None


class Leases:
    def __init__(self, url: str, lease_seconds: float = 10, retention_days: float | None = None) -> None:
        self._link = Link(url)
        self._lease = round(lease_seconds * 1000)
        self._retention = round(retention_days * 86_400_000) if retention_days else ""

    def close(self) -> None:
        self._link.close()

    def claim(self) -> Claim | None:
        found = self._link.run("claim", self._lease)
        return Claim(found[0].decode(), *found[1:]) if found else None

    def documents(self, claim: Claim) -> Documents:
        found = self._link.fields(job_key(claim.id), "request", "memo", "basis_request")
        if claim.upstream_id:
            found += self._link.fields(job_key(claim.upstream_id.decode()), "status", "result")
        return Documents(*found)

    def renew(self, claim: Claim, progress: float, search: SearchProgress | None, is_compiling: bool = False) -> bool:
        """False once the job is no longer this attempt's: cancelled, deleted or given to another."""
        report = search.model_dump_json() if search else ""
        return bool(self._link.run("renew", claim.id, claim.fence, self._lease, progress, report, "1" * is_compiling))

    def release(self, claim: Claim) -> None:
        """Give the job back, without counting a loss against it."""
        self._link.run("release", claim.id, claim.fence)

    def finish(self, claim: Claim, outcome: bytes | JobError) -> int | None:
        """Store a result or an error. Returns how many jobs that made ready; None if the attempt is stale."""
        ending = (
            ("failed", outcome.model_dump_json().encode())
            if isinstance(outcome, JobError)
            else ("succeeded", packed(outcome))
        )
        woken: int = self._link.run("finish", claim.id, claim.fence, FORMAT, *ending)
        return woken if woken >= 0 else None

    def spawn(self, claim: Claim, children: Sequence[tuple[str, str]], memo: str = "") -> int | None:
        """Queue these requests, and park the job until they have ended. Returns as `finish` does."""
        parts = [part for kind, request in children for part in (new_job_id(), kind, packed(request))]
        woken: int = self._link.run("spawn", claim.id, claim.fence, FORMAT, packed(memo), *parts)
        return woken if woken >= 0 else None

    def outcome(self, job_id: str) -> bytes | JobError:
        """The result of a job that has ended, or why it has none."""
        status, result, error = self._link.fields(job_key(job_id), "status", "result", "error")
        if result or error:
            return result or JobError.model_validate_json(error or b"")
        return JobError(code="cancelled" if status else "deleted", detail="A client ended it. Post it again.")

    def reconcile(self, worker: str, broker_queue: str) -> int:
        """Announce the worker, take back lapsed leases and forget old jobs. Returns the messages the broker lacks."""
        arguments = [worker, self._lease, _MOST_LOSSES, _LOSS_ERROR.model_dump_json(), broker_queue, self._retention]
        return int(self._link.run("reconcile", *arguments))

    def announce_warming(self, is_warming: bool) -> None:
        self._link.run("warming", self._lease * is_warming)

    def workers(self) -> list[str]:
        return [name.decode() for name in self._link.run("workers")]

    def leave(self, worker: str) -> None:
        self._link.run("leave", worker)
