"""A worker process: Celery's solo pool on the main thread, and a heartbeat beside it."""

import logging
import signal
import threading
import time
import warnings
from contextlib import suppress

from celery import signals
from celery.exceptions import CPendingDeprecationWarning, SecurityWarning
from redis.exceptions import RedisError

from epifit.models.analyses.analysis import Split
from epifit.models.analyses.job_error import JobError
from epifit.models.analyses.warming import WarmUp
from epifit.models.kernels.activity import is_compiling
from epifit.models.kernels.cache import kernels_loaded
from epifit.worker.attempt import Attempt
from epifit.worker.broker import QUEUE, TASK, celery_app, wake_workers
from epifit.worker.logs import facts, log_ids
from epifit.worker.presence import new_worker_name
from epifit.worker.settings import Settings
from epifit.worker.store.leases import Claim, Leases
from epifit.worker.store.troubles import TroubleLog
from epifit.worker.watchdog import Watchdog

_BEAT_SECONDS = 0.5
_MOST_WAKEUPS_A_BEAT = 50
# numba never frees machine code, so after so many models a worker makes way for a fresh one.
_MOST_KERNELS_LOADED = 40
_MOST_REFUSALS = 8
_NOT_STORED = JobError(
    code="result_not_stored",
    detail="The store answers, but would not take this result. Make the job smaller, or ask the operator to look at "
    "the worker's log, and at Redis's proto-max-bulk-len and client-query-buffer-limit.",
)
_Outcome = bytes | Split | JobError

_log = logging.getLogger(__name__)
_troubles = TroubleLog(_log)


class Runner:
    def __init__(self, settings: Settings) -> None:
        self._name = new_worker_name()
        self._leases = Leases(settings.redis_url, settings.lease_seconds, settings.retention_days)
        self._app = celery_app(settings.redis_url)
        self._watchdog = Watchdog(settings.max_job_seconds)
        self._cores = settings.cores
        self._stopping = False
        self._warm_up = WarmUp()
        self._is_warming = self._warm_up.is_needed()

    def run(self) -> None:
        """Work until SIGTERM. A job that is under way then goes back to the queue."""
        if self._is_warming:
            self._warm_up.start()
        heartbeat = threading.Thread(target=self._beat, daemon=True)
        threading.Thread(target=self._watchdog.watch, daemon=True).start()

        def run_next_job() -> None:
            self._run_next_job()

        self._app.task(name=TASK)(run_next_job)
        signals.worker_ready.connect(lambda **_: heartbeat.start(), weak=False)
        signals.worker_shutting_down.connect(lambda **_: self._stop(), weak=False)
        # Celery's advice to root names an option that epifit does not have, and its danger is pickle.
        warnings.simplefilter("ignore", SecurityWarning)
        # Nor does epifit use late acknowledgement, of which Celery warns each time that it loses the broker.
        warnings.simplefilter("ignore", CPendingDeprecationWarning)
        self._app.Worker(
            hostname=f"epifit@{self._name}",
            pool="solo",
            concurrency=1,
            quiet=True,
            without_gossip=True,
            without_mingle=True,
            without_heartbeat=True,
        ).start()
        self._stopping = True
        if heartbeat.is_alive():
            heartbeat.join()
        with suppress(RedisError):
            self._leases.leave(self._name)

    def _stop(self) -> None:
        self._stopping = True
        if attempt := self._watchdog.attempt:
            attempt.abandon()

    def _run_next_job(self) -> None:
        try:
            if not self._stopping and (claim := self._leases.claim()):
                self._watchdog.attempt = attempt = Attempt(claim, self._leases, self._cores)
                log_ids.set(attempt.ids)
                if self._stopping:
                    attempt.abandon()
                _log.info("Job started", extra=facts(kind=claim.kind.decode()))
                self._see_through(attempt)
        except RedisError as error:
            _troubles.note(error)
        finally:
            self._watchdog.attempt = None
            log_ids.set(None)
        if kernels_loaded() >= _MOST_KERNELS_LOADED and not self._stopping:
            signal.raise_signal(signal.SIGTERM)

    def _see_through(self, attempt: Attempt) -> None:
        outcome = attempt.run()
        if outcome is None:
            self._leases.release(attempt.claim)
            _log.info("Job given up")
            return
        outcome, woken = self._delivered(attempt, outcome)
        wake_workers(self._app, woken or 0)
        ending = (
            outcome.code if isinstance(outcome, JobError) else "spawned" if isinstance(outcome, Split) else "succeeded"
        )
        seconds, computing = round(time.monotonic() - attempt.started, 4), round(attempt.computing_seconds, 4)
        named = facts(outcome="stale" if woken is None else ending, seconds=seconds, computing_seconds=computing)
        _log.info("Job ended", extra=named)

    def _delivered(self, attempt: Attempt, outcome: _Outcome) -> tuple[_Outcome, int | None]:
        """The work is done: hold on to it until the store is back. Returns what was stored, and what that woke."""
        refusals = 0
        while True:
            try:
                return outcome, self._store(attempt.claim, outcome)
            except RedisError as error:
                if attempt.abandoned:
                    raise
                is_of_this_result = _troubles.note(error).code == "store_unavailable" and self._is_store_well()
                refusals = refusals + 1 if is_of_this_result else 0
            if refusals == _MOST_REFUSALS:
                outcome = _NOT_STORED
            time.sleep(_BEAT_SECONDS)

    def _is_store_well(self) -> bool:
        with suppress(RedisError):
            return self._name in self._leases.workers()
        return False

    def _store(self, claim: Claim, outcome: _Outcome) -> int | None:
        if isinstance(outcome, Split):
            parts = [(kind, request.stored()) for kind, request in outcome.parts]
            return self._leases.spawn(claim, parts, outcome.memo.model_dump_json() if outcome.memo else "")
        return self._leases.finish(claim, outcome)

    def _beat(self) -> None:
        while not self._stopping:
            try:
                if attempt := self._watchdog.attempt:
                    self._tend(attempt)
                if self._is_warming:
                    self._leases.announce_warming(is_alive := self._warm_up.is_alive())
                    self._is_warming = is_alive
                wake_workers(self._app, min(self._leases.reconcile(self._name, QUEUE), _MOST_WAKEUPS_A_BEAT))
            except RedisError as error:
                _troubles.note(error)
            time.sleep(_BEAT_SECONDS)
        # A job that cannot be interrupted goes back to the queue before the watchdog ends this process.
        with suppress(RedisError):
            if (attempt := self._watchdog.attempt) and attempt.is_computing:
                self._leases.release(attempt.claim)

    def _tend(self, attempt: Attempt) -> None:
        if not self._leases.renew(attempt.claim, attempt.share, attempt.search, is_compiling()):
            attempt.abandon()
        elif self._watchdog.is_overdue(attempt):
            if self._leases.finish(attempt.claim, self._watchdog.overrun) is not None:
                _log.warning("Job ended", extra=facts(**attempt.ids, outcome="time_limit"))
            attempt.abandon()
