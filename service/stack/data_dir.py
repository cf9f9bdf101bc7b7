"""A data directory belongs to one launcher at a time, which notes there what it has started."""

import fcntl
import json
import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from epifit.service.stack.supervisor import StartError

_LONGEST_SOCKET_FOLDER = 90


class InUseError(StartError):
    pass


@dataclass(frozen=True)
class DataDir:
    path: Path
    socket: Path

    def note_parts(self, pids: Sequence[int]) -> None:
        parts = []
        for pid in pids:
            with suppress(psutil.Error):
                parts.append([pid, psutil.Process(pid).create_time()])
        # A full disk must not stop the supervisor.
        with suppress(OSError):
            notes = {"inode": (self.path / "lock").stat().st_ino, "socket": str(self.socket), "parts": parts}
            (self.path / "running.new").write_text(json.dumps(notes))
            (self.path / "running.new").replace(self.path / "running.json")


def running_socket(path: Path) -> str:
    """The store's socket, in a directory that is in use."""
    with suppress(OSError):
        return str((path / "socket").readlink())
    return str(_notes(path).get("socket", ""))


def running_url(path: Path) -> str:
    """The API's address, in a directory that is in use; empty until it answers."""
    with suppress(OSError):
        return (path / "url").read_text()
    return ""


@contextmanager
def claimed(path: Path) -> Iterator[DataDir]:
    try:
        path.mkdir(parents=True, exist_ok=True, mode=0o700)
        lock = (path / "lock").open("w")
    except OSError as error:
        raise StartError(f"Cannot use {path} for data: {error.strerror}. Choose another --data-dir.") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InUseError(f"Another epifit is using {path}. Stop it, or choose another --data-dir.") from None
        _end_orphans(path)
        (path / "url").unlink(missing_ok=True)
        (path / "socket").unlink(missing_ok=True)
        with _private_folder(path) as private:
            # Unlike the notes, a link takes no room on a full disk.
            with suppress(OSError):
                (path / "socket").symlink_to(private / "store")
            try:
                yield DataDir(path, private / "store")
            finally:
                for name in ("running.json", "socket"):
                    (path / name).unlink(missing_ok=True)


@contextmanager
def _private_folder(data: Path) -> Iterator[Path]:
    """For a socket, whose path is limited to about 100 bytes."""
    with ExitStack() as cleanup:
        try:
            folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="epifit-", dir="/tmp")))
        except OSError:
            folder = data.absolute() / "run"
            folder.mkdir(exist_ok=True, mode=0o700)
            if len(bytes(folder)) > _LONGEST_SOCKET_FOLDER:
                # Linux has a short name for any folder that a process holds open.
                cleanup.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
                folder = Path(f"/proc/{os.getpid()}/fd/{descriptor}")
        yield folder


def _notes(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        return dict(json.loads((path / "running.json").read_text()))
    return {}


def _end_orphans(path: Path) -> None:
    """The parts of a launcher that was killed. Nothing is lost: all that they acknowledged is on disk."""
    notes = _notes(path)
    # A copy of a directory in use has its notes too, and those parts are not ours.
    if notes.get("inode") != (path / "lock").stat().st_ino:
        return
    orphans = []
    for pid, created in notes["parts"]:
        with suppress(psutil.Error):
            # The time tells a part from a later process that was given its ID.
            if abs((process := psutil.Process(pid)).create_time() - created) < 1.5:
                process.kill()
                orphans.append(process)
    psutil.wait_procs(orphans, timeout=1)
    with suppress(OSError):
        Path(notes["socket"]).unlink(missing_ok=True)
        Path(notes["socket"]).parent.rmdir()
