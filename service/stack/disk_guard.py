"""Keeping the embedded store alive on a full disk.

A store that syncs every write exits when one fails. So near the end of the disk it is told to take no new work and to
sync by the second, with which it outlives a failed write. A file of ballast is given up to make room for deletions.
"""

import logging
import math
import os
import shutil
import signal
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from redis import RedisError

from epifit.worker.logs import facts
from epifit.worker.store.links import Link
from epifit.worker.store.script import SCRIPT

_MOST_BALLAST_BYTES = 16_000_000
_LOOK_SECONDS = 0.25
# Long enough for a write to fail, where the cause is a quota or a fault that free space does not show.
_SHORTEST_GUARD_SECONDS = 3
_REWRITE_PAUSE_SECONDS = 5
_WRITE_FAILURES = (1, -signal.SIGXFSZ)

_log = logging.getLogger(__name__)


class DiskGuard:
    def __init__(self, folder: Path, link: Link) -> None:
        self._folder, self._link = folder, link
        self._ballast = folder / "ballast"
        self._capacity = shutil.disk_usage(folder).total
        self._margin = min(_MOST_BALLAST_BYTES, self._capacity // 16)
        self._full_since: float | None = None
        self._looked_at = self._rewritten_at = -math.inf
        self._told: tuple[bool, bool] | None = None

    @property
    def has_reached_store(self) -> bool:
        return self._told is not None

    def arguments(self, last_status: int | None) -> list[str]:
        """For a start of the server."""
        self._told = None
        for unfinished in self._folder.glob("temp-rewriteaof-*"):
            with suppress(OSError):
                unfinished.unlink()
        if last_status in _WRITE_FAILURES or self._free() < self._margin:
            self._begin_guarding()
        if self._full_since is None:
            self._lay_ballast()
            return []
        # It has no replicas, so this refuses every write until it has been told that the disk is full.
        return ["--appendfsync", "everysec", "--min-replicas-to-write", "1"]

    def tend(self) -> None:
        if self._told and time.monotonic() - self._looked_at < _LOOK_SECONDS:
            return
        self._looked_at = time.monotonic()
        with suppress(RedisError, OSError):
            state = self._link.redis.info("memory", "persistence")
            if not state["loading"]:
                self._look(state)

    def _look(self, state: dict[str, Any]) -> None:
        live, written = state["used_memory_dataset"], state["aof_current_size"]
        can_write, is_rewriting = state["aof_last_write_status"] == "ok", state["aof_rewrite_in_progress"]
        # Deleted jobs leave the file only when it is rewritten, which takes room for a second copy of the rest. So
        # where the store is what fills the disk, it stops while there is that room.
        for_a_copy = live if written > self._capacity / 4 and not is_rewriting else 0
        if self._free() < self._margin + for_a_copy:
            self._begin_guarding(for_a_copy)
        if self._full_since is not None and not is_rewriting:
            is_due = can_write and time.monotonic() - self._full_since > _SHORTEST_GUARD_SECONDS
            if is_due and self._lay_ballast(for_a_copy):
                self._full_since = None
                _log.warning("The disk of %s has room again, so jobs go on.", self._folder)
            elif live < self._free() and (written > live + self._margin / 2 or not can_write):
                self._rewrite()
        is_full = self._full_since is not None
        self._tell(is_full, may_rewrite=not is_full and self._free() > live + self._margin)

    def _begin_guarding(self, for_a_copy: int = 0) -> None:
        if self._full_since is None:
            _log.error(
                "The disk of %s is full, or cannot be written. Posts are refused and jobs wait; reading, deleting "
                "and backups to another disk still work. It needs %d MB free%s.",
                self._folder,
                math.ceil((3 * self._margin + for_a_copy) / 1e6),
                "; deleting jobs makes room" if for_a_copy else "",
                extra=facts(code="disk_full", free_bytes=self._free()),
            )
            self._full_since = time.monotonic()
        with suppress(OSError):
            self._ballast.unlink()

    def _tell(self, is_full: bool, may_rewrite: bool) -> None:
        if self._told != (is_full, may_rewrite):
            redis = self._link.redis
            options = {"appendfsync": "everysec" if is_full else "always", "min-replicas-to-write": 0}
            options["auto-aof-rewrite-percentage"] = 100 * may_rewrite
            # In one packet, so that no post comes between them.
            digest, pipeline = redis.script_load(SCRIPT), redis.pipeline(transaction=False)
            pipeline.config_set(*(word for pair in options.items() for word in pair))
            pipeline.evalsha(digest, 0, "disk_full", int(is_full)).execute()
            self._told = is_full, may_rewrite

    def _rewrite(self) -> None:
        if time.monotonic() - self._rewritten_at > _REWRITE_PAUSE_SECONDS:
            self._rewritten_at = time.monotonic()
            with suppress(RedisError):
                self._link.redis.bgrewriteaof()

    def _lay_ballast(self, for_a_copy: int = 0) -> bool:
        if self._free() < 3 * self._margin + for_a_copy:
            return False
        try:
            with self._ballast.open("ab") as file:
                if hasattr(os, "posix_fallocate"):
                    os.posix_fallocate(file.fileno(), 0, self._margin)
                else:
                    file.write(bytes(max(self._margin - file.tell(), 0)))
        except OSError:
            with suppress(OSError):
                self._ballast.unlink()
            return False
        return True

    def _free(self) -> int:
        return shutil.disk_usage(self._folder).free
