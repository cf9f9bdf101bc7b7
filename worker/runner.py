"""A worker process: Celery's solo pool on the main thread, and a heartbeat beside it."""

import logging
import threading
import time
import warnings
from contextlib import suppress

from celery import signals
from celery.exceptions import SecurityWarning
from redis.exceptions import RedisError

from models.solvers.kernel_cache import keep_kernels_in
from worker.attempt import Attempt
from worker.broker import QUEUE, TASK, celery_app, wake_workers
from worker.jobs.context import Spawn
from worker.presence import new_worker_name
from worker.schemas.job import JobError
from worker.settings import Settings
from worker.store.leases import Claim, Leases

_BEAT_SECONDS = 0.5
_MOST_WAKEUPS_A_BEAT = 50

_log = logging.getLogger(__name__)


class Runner:
    def __init__(self, settings: Settings) -> None:
        keep_kernels_in(settings.cache_dir / "kernels")
        self._name = new_worker_name()
        self._leases = Leases(settings.redis_url)
        self._app = celery_app(settings.redis_url)
        self._attempt: Attempt | None = None
        self._stopping = False

    def run(self) -> None:
        """Work until SIGTERM. A job that is under way then goes back to the queue."""
        heartbeat = threading.Thread(target=self._beat, daemon=True)

        def run_next_job() -> None:
            self._run_next_job()

        self._app.task(name=TASK)(run_next_job)
        signals.worker_ready.connect(lambda **_: heartbeat.start(), weak=False)
        signals.worker_shutting_down.connect(lambda **_: self._stop(), weak=False)
        # Celery's advice to root names an option that epifit does not have, and its danger is pickle.
        warnings.simplefilter("ignore", SecurityWarning)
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
        if attempt := self._attempt:
            attempt.abandoned = True

    def _run_next_job(self) -> None:
        try:
            if claim := self._leases.claim():
                self._attempt = attempt = Attempt(claim, self._leases.outcome)
                attempt.abandoned = self._stopping
                self._see_through(attempt)
        except RedisError as error:
            _log.warning("The store is away; the reconciler will recover the job: %s", error)
        finally:
            self._attempt = None

    def _see_through(self, attempt: Attempt) -> None:
        outcome = attempt.run()
        if outcome is None:
            self._leases.release(attempt.claim)
            return
        while True:
            try:
                wake_workers(self._app, self._store(attempt.claim, outcome) or 0)
                return
            except RedisError:
                # The work is done: hold on to it until the store is back.
                if attempt.abandoned:
                    raise
                time.sleep(_BEAT_SECONDS)

    def _store(self, claim: Claim, outcome: str | Spawn | JobError) -> int | None:
        if isinstance(outcome, Spawn):
            return self._leases.spawn(claim, [(kind, request.stored()) for kind, request in outcome.children])
        return self._leases.finish(claim, outcome)

    def _beat(self) -> None:
        while not self._stopping:
            # Celery's own thread reports a store that is away.
            with suppress(RedisError):
                attempt = self._attempt
                if attempt and not self._leases.renew(attempt.claim, attempt.share, attempt.search):
                    attempt.abandoned = True
                wake_workers(self._app, min(self._leases.reconcile(self._name, QUEUE), _MOST_WAKEUPS_A_BEAT))
            time.sleep(_BEAT_SECONDS)
