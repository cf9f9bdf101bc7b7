"""A second process that compiles the shared kernels into the cache, while this one gets on with something else."""

import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from filelock import FileLock

from epifit.models.inference.optimizers.polish import is_polish_cached
from epifit.models.kernels.compiling import all_kernels_checksum
from epifit.models.settings import cache_directory


@contextmanager
def compiling_the_polish() -> Iterator[None]:
    """The polish is nearly half of a first fit's wait, and is not needed until a run of the search has ended."""
    with ExitStack() as held:
        # The lock is refused if another process is at it, and if the cache cannot be written.
        with suppress(OSError):
            if not is_polish_cached():
                held.enter_context(_lock().acquire(blocking=False))
                held.enter_context(_rehearsal("polish"))
        yield


class WarmUp(threading.Thread):
    """Alive until the kernels of the usual jobs are in the cache. Workers that share one take turns."""

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self._mark = cache_directory() / "numba" / f"warm_{all_kernels_checksum():x}"

    def is_needed(self) -> bool:
        return not (self._mark.exists() and is_polish_cached())

    def run(self) -> None:
        with suppress(OSError), _lock():
            if self.is_needed():
                with _rehearsal("polish", "jobs") as process:
                    if process.wait() == 0:
                        self._mark.touch()


def _lock() -> FileLock:
    return FileLock(cache_directory() / "numba" / "warming.lock")


@contextmanager
def _rehearsal(*parts: str) -> Iterator["subprocess.Popen[bytes]"]:
    """If it fails, whoever needs a kernel compiles it, and meets any fault there."""
    if getattr(sys, "frozen", False) or not sys.executable:
        raise OSError("This program has no Python to start.")
    command = [sys.executable, "-P", "-m", "epifit.models.analyses.rehearsal", *parts]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet) as process:
        try:
            yield process
        finally:
            process.kill()
