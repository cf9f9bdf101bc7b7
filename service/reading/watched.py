"""A program in a process of its own, for native code that a user's file could exhaust or abort."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress

import psutil

MOST_SECONDS = 60
# Statuses, beside the program's own.
UNCAUGHT_EXCEPTION, TOO_SLOW, TOO_MUCH_MEMORY = 1, 1000, 1001
_SECONDS_BETWEEN_LOOKS = 0.01


def run_watched(arguments: list[str], content: bytes, most_memory: int) -> tuple[int, bytes]:
    """The status and the output of a Python script that reads `content`. It is ended if it takes too much."""
    command = [sys.executable, "-P", *arguments]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryFile() as given, tempfile.TemporaryFile() as output:
        given.write(content)
        given.seek(0)
        with subprocess.Popen(command, stdin=given, stdout=output, stderr=subprocess.DEVNULL, env=environment) as child:
            try:
                status = _status_of(child, most_memory)
            finally:
                child.kill()
        output.seek(0)
        return status, b"" if status else output.read()


def _status_of(child: "subprocess.Popen[bytes]", most_memory: int) -> int:
    deadline = time.monotonic() + MOST_SECONDS
    while (status := child.poll()) is None:
        with suppress(psutil.Error):
            if psutil.Process(child.pid).memory_info().rss > most_memory:
                return TOO_MUCH_MEMORY
        if time.monotonic() > deadline:
            return TOO_SLOW
        time.sleep(_SECONDS_BETWEEN_LOOKS)
    return status
