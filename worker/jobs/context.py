"""What passes between a job and the worker that runs it."""

from collections.abc import Callable
from dataclasses import dataclass

from models.fitting.calibration import Progress


@dataclass(frozen=True)
class Basis:
    """The job on which another builds: its request, and its result unless it has been deleted."""

    request: bytes
    result: bytes | None


@dataclass(frozen=True)
class Context:
    # Both are cheap enough for a hot loop, and raise when the job should stop.
    progress: Progress
    checkpoint: Callable[[], None]
    basis: Basis | None = None
