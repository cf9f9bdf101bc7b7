"""Child processes that are restarted when they die, and stopped in order."""

import ctypes
import logging
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain
from types import FrameType, TracebackType
from typing import Self

import psutil

_GRACE_SECONDS = 8
_RESTART_PAUSE_SECONDS = 1
_PR_SET_PDEATHSIG = 1

_log = logging.getLogger(__name__)


class StartError(Exception):
    """Why the service cannot start, and what to do about it."""


def _end_with_parent() -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)


@dataclass
class Part:
    name: str
    command: Sequence[str]
    environment: Mapping[str, str] = field(default_factory=dict)
    descriptors: Sequence[int] = ()
    # How long it may be stopped, as by SIGSTOP, before it is replaced.
    patience: float = 60
    # From the exit status of its last run, if it had one.
    more_arguments: Callable[[int | None], Sequence[str]] = lambda _: ()

    def start(self, last_status: int | None = None) -> None:
        self.started_at = self._awake_at = time.monotonic()
        self.process = subprocess.Popen(
            [*self.command, *self.more_arguments(last_status)],
            env={**os.environ, **self.environment},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            pass_fds=self.descriptors,
            # Out of reach of the terminal's Ctrl-C, so that the store outlives those that write to it.
            process_group=0,
            preexec_fn=_end_with_parent,
        )

    def end_if_stopped(self) -> None:
        """A stopped process is not dead, yet it does nothing, and its own watchdog is stopped with it."""
        with suppress(psutil.Error):
            if psutil.Process(self.process.pid).status() != psutil.STATUS_STOPPED:
                self._awake_at = time.monotonic()
            elif time.monotonic() - self._awake_at > self.patience:
                _log.warning("The %s has been stopped for %g s; replacing it.", self.name, self.patience)
                self.process.kill()

    def await_end(self, deadline: float) -> None:
        try:
            self.process.wait(max(deadline - time.monotonic(), 0))
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()


class Supervisor:
    """Parts start in stages, and the stages stop in reverse. Ctrl-C and SIGTERM set `stopping`."""

    def __init__(self, note_parts: Callable[[list[int]], None] = lambda _: None) -> None:
        self._note_parts = note_parts
        self._stages: list[Sequence[Part]] = []
        self.stopping = False
        # What else is looked after, several times a second.
        self.chores: list[Callable[[], object]] = []

    def __enter__(self) -> Self:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._ask_to_stop)
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        for stage in reversed(self._stages):
            deadline = time.monotonic() + _GRACE_SECONDS
            for part in stage:
                part.process.terminate()
                part.process.send_signal(signal.SIGCONT)
            for part in stage:
                part.await_end(deadline)

    def start(self, *parts: Part) -> None:
        for part in parts:
            part.start()
        self._stages.append(parts)
        self._note()

    def dead_parts(self) -> list[Part]:
        return [part for part in chain(*self._stages) if part.process.poll() is not None]

    def do_chores(self) -> None:
        for chore in self.chores:
            chore()

    def watch(self) -> None:
        while not self.stopping:
            for part in self.dead_parts():
                if time.monotonic() - part.started_at > _RESTART_PAUSE_SECONDS:
                    _log.warning("The %s ended with status %s; restarting it.", part.name, part.process.returncode)
                    part.start(part.process.returncode)
                    self._note()
            for part in chain(*self._stages):
                part.end_if_stopped()
            self.do_chores()
            time.sleep(0.1)

    def _note(self) -> None:
        self._note_parts([part.process.pid for part in chain(*self._stages)])

    def _ask_to_stop(self, number: int, frame: FrameType | None) -> None:
        self.stopping = True
