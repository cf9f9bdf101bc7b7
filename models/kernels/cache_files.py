"""numba's cache files, made safe to lose. Whatever is damaged or cannot be written is only compiled again."""

import logging
import pickle
import zlib
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

_log = logging.getLogger(__name__)


@cache
def warn_unwritable(directory: Path) -> None:
    _log.warning(
        "Cannot write to %s, so each process compiles anew. Set EPIFIT_CACHE_DIR, or free its disk.", directory
    )


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    def _dump(self, obj: Any) -> bytes:
        # Damaged machine code would still load, and crash or compute wrongly. pickle ignores what follows its data.
        data: bytes = super()._dump(obj)
        return data + zlib.crc32(data).to_bytes(4)

    def _load_index(self) -> Any:
        try:
            with Path(self._index_path).open("rb") as file:
                pickle.load(file)
                is_whole = _is_whole(file.read())
            return super()._load_index() if is_whole else {}
        except Exception:
            return {}

    def _load_data(self, name: str) -> Any:
        data = Path(self._data_path(name)).read_bytes()
        return pickle.loads(data) if _is_whole(data) else None

    def save(self, key: Any, data: Any) -> None:
        # numba writes the index first. Were the data then not written, it would name another signature's code.
        overloads = self._load_index()
        taken = set(overloads.values())
        names = map(self._data_name, range(1, len(taken) + 2))
        name = overloads.get(key) or next(name for name in names if name not in taken)
        self._save_data(name, data)
        self._save_index(overloads | {key: name})


def _is_whole(data: bytes) -> bool:
    return len(data) > 4 and zlib.crc32(data[:-4]).to_bytes(4) == data[-4:]


class ForgivingCache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CheckedFiles

    def save_overload(self, signature: Any, data: Any) -> None:
        try:
            super().save_overload(signature, data)
        except OSError:
            warn_unwritable(Path(self.cache_path).parent)


def enable_caching(dispatcher: Any) -> bool:
    """False if numba finds nowhere to write."""
    try:
        dispatcher._cache = ForgivingCache(dispatcher.py_func)
    except (RuntimeError, OSError):
        return False
    return True


def is_cached(dispatcher: Any) -> bool:
    """Whether it has been compiled, by this process or another. True too if it has no cache, where none could help."""
    cache = getattr(dispatcher, "_cache", None)
    return not isinstance(cache, ForgivingCache) or bool(dispatcher.overloads or cache._cache_file._load_index())
