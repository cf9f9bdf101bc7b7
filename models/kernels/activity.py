"""Whether this process is held up by the compiler, for progress bars to say."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from filelock import BaseFileLock, Timeout

# The gaps between one kernel and the next are shorter.
_PAUSE_SECONDS = 0.3
_under_way: list[None] = []
_ended_at = -math.inf


def is_compiling() -> bool:
    return bool(_under_way) or time.monotonic() - _ended_at < _PAUSE_SECONDS


@contextmanager
def compiling() -> Iterator[None]:
    global _ended_at
    _under_way.append(None)
    try:
        yield
    finally:
        _ended_at = time.monotonic()
        _under_way.pop()


@contextmanager
def in_turn(lock: BaseFileLock) -> Iterator[None]:
    """Hold a kernel's lock. To wait for another process's compiler counts as compiling."""
    try:
        lock.acquire(timeout=0.2, poll_interval=0.01)
    except Timeout:
        with compiling():
            lock.acquire(poll_interval=0.01)
    try:
        yield
    finally:
        lock.release()
