"""Jobs in this process.

A job runs on a thread of its own while the caller's waits. So Ctrl-C is heard at once, and never lands inside the
compiler or a kernel's callback, where it would be swallowed or leave things half done.
"""

import atexit
import json
import secrets
import sys
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from typing import Any

from pydantic_core import to_json
from threadpoolctl import ThreadpoolController

from epifit.models.analyses.analysis import UpstreamFit
from epifit.models.analyses.fit.joint_request import FITS
from epifit.models.analyses.fit.result import FitResult
from epifit.models.analyses.registry import ANALYSES
from epifit.models.analyses.runner import Finished, Runner
from epifit.models.dynamics.catalog import CATALOG
from epifit.models.dynamics.catalog.entries import catalog_entry
from epifit.models.dynamics.diseases.catalog import DISEASES
from epifit.models.errors import ComputationError, InputError, quoted
from epifit.models.kernels.activity import is_compiling
from epifit.models.kernels.cache import keep_kernels_in
from epifit.models.schema import Output
from epifit.service.library.errors import JobFailedError
from epifit.service.library.faults import computing_settings, refusals
from epifit.service.library.jobs import Backend, Job
from epifit.service.progress import COMPILING, progress_bar

BAR_AFTER_SECONDS = 1.0
_GLANCE_SECONDS = 0.2
_LONGEST_WAIT_AT_EXIT = 20


class Local(Backend):
    def run(self, kind: str, request: dict[str, Any], fits: dict[str, Job]) -> Job:
        analysis, settings = ANALYSES[kind], computing_settings()
        settings.apply_limits()
        keep_kernels_in(settings.cache_dir / "kernels", settings.max_cached_kernels)
        with refusals(), _ONE_BLAS_THREAD:
            checked = analysis.requests.validate_python(request)
            for job_id, location in analysis.named_fits(checked).items():
                if job_id not in fits:
                    detail = f"There is no fit {quoted(job_id)} here. Give a fit's result, or ask a `Client`."
                    raise InputError(location, "unknown_fit", detail)
            requests = {job_id: FITS.validate_python(fit.request) for job_id, fit in fits.items()}
            completed = analysis.complete(checked, requests)
        upstream = None
        if upstream_id := analysis.upstream_id(completed):
            upstream = UpstreamFit(requests[upstream_id], FitResult.model_validate_json(fits[upstream_id].result))

        computation = _Computation(lambda: runner.run(kind, completed, upstream))
        runner: Runner = Runner(computation.report, settings.cores - 1)
        try:
            result = computation.result(f"epifit: {kind}")
        except (ComputationError, InputError) as error:
            raise JobFailedError(error.code, error.detail) from None
        job = _job(Finished(kind, completed, result), runner.parts)
        if upstream_id:
            job.request["fit"] = fits[upstream_id].request
        return job

    def reference(self, fit: Job) -> str:
        return secrets.token_hex(16)

    def catalog(self) -> list[Any]:
        return [catalog_entry(name).model_dump(mode="json", exclude_none=True) for name in CATALOG]

    def diseases(self) -> list[Any]:
        return [entry.model_dump(mode="json", exclude_none=True) for entry in DISEASES.values()]


def _job(finished: Finished, parts: dict[str, Finished]) -> Job:
    request = json.loads(finished.request.stored())
    return Job(finished.kind, request, to_json(finished.result), part=lambda job_id: _job(parts[job_id], parts))


class _AbandonedError(Exception):
    pass


class _Computation(threading.Thread):
    def __init__(self, compute: Callable[[], Output]) -> None:
        super().__init__(name="epifit", daemon=True)
        self._compute, self._share, self._is_abandoned = compute, 0.0, False
        self._outcome: Output | BaseException = _AbandonedError()
        self._ended = threading.Event()

    def report(self, share: float) -> None:
        self._share = max(self._share, share)
        if self._is_abandoned:
            raise _AbandonedError

    def run(self) -> None:
        try:
            with _ONE_BLAS_THREAD:
                self._outcome = self._compute()
        except BaseException as error:
            self._outcome = error
        finally:
            self._ended.set()

    def result(self, label: str) -> Output:
        try:
            with progress_bar(BAR_AFTER_SECONDS) as update:
                self.start()
                while not self._ended.wait(_GLANCE_SECONDS):
                    update(f"{label}, {COMPILING}" if is_compiling() else label, self._share)
        except BaseException:
            self._is_abandoned = True
            atexit.register(self._await_at_exit)
            raise
        if isinstance(self._outcome, BaseException):
            raise self._outcome
        return self._outcome

    def _await_at_exit(self) -> None:
        """An orderly exit would pull the compiler from under it. Death by Ctrl-C is no orderly exit."""
        if self.is_alive() and not isinstance(getattr(sys, "last_value", None), KeyboardInterrupt):
            self._ended.wait(_LONGEST_WAIT_AT_EXIT)


class _OneBlasThread(AbstractContextManager[None]):
    """As in a worker: with more, sums are taken in another order, and a seed gives other numbers.

    The limit holds for the whole process, from the first job's start until the last has ended.
    """

    def __init__(self) -> None:
        self._lock, self._jobs, self._limit = threading.Lock(), 0, ExitStack()
        self._libraries: Any = None

    def __enter__(self) -> None:
        with self._lock:
            self._libraries = self._libraries or ThreadpoolController()
            if not self._jobs:
                self._limit.enter_context(self._libraries.limit(limits=1, user_api="blas"))
            self._jobs += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._jobs -= 1
            if not self._jobs:
                self._limit.close()


_ONE_BLAS_THREAD = _OneBlasThread()
