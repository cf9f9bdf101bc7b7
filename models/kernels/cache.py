"""Kernels, compiled once and shared between processes through the user's cache directory."""

import ctypes
import gc
import hashlib
import linecache
import os
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
from filelock import FileLock
from numba.core.compiler_lock import global_compiler_lock

from epifit.models.kernels.activity import in_turn
from epifit.models.kernels.cache_files import enable_caching, warn_unwritable
from epifit.models.kernels.pipeline import Callee
from epifit.models.settings import MOST_CACHED_KERNELS, cache_directory

Kernel = Callable[..., None]

_directory = cache_directory() / "kernels"
_most_kept = MOST_CACHED_KERNELS


def keep_kernels_in(directory: Path, most: int = _most_kept) -> None:
    """Where generated kernels go, and how many stay. Those of epifit's own source files are never evicted."""
    global _directory, _most_kept
    if directory != _directory:
        _directory = directory
        compiled.cache_clear()
    _most_kept = most


def kernels_loaded() -> int:
    return compiled.cache_info().misses


def cache_on_disk(dispatcher: Any) -> None:
    """One of epifit's own kernels. While one process compiles it, the others wait and then load it."""
    # numba would write beside the source. It reads this setting as it decorates, and the user's own code keeps theirs.
    config: Any = numba.config
    users = config.CACHE_DIR
    if not users and _is_usable(own := cache_directory() / "numba"):
        config.CACHE_DIR = str(own)
    try:
        if not enable_caching(dispatcher):
            return
    finally:
        config.CACHE_DIR = users
    compile_, path = dispatcher.compile, Path(dispatcher.stats.cache_path, f"{dispatcher.__name__}.lock")

    def compile_alone(signature: Any) -> Any:
        # numba's lock comes first, as it does when one kernel's compiling needs another's.
        # The file's is made anew, since one that a forked process inherits refuses to work.
        with global_compiler_lock, ExitStack() as held:
            with suppress(OSError):
                held.enter_context(in_turn(FileLock(path)))
            held.enter_context(_tidily())
            entry = compile_(signature)
            for arguments, each in dispatcher.overloads.items():
                each.library.callee = Callee(dispatcher.__module__, dispatcher.__name__, arguments)
        return entry

    dispatcher.compile = compile_alone


@contextmanager
def _tidily() -> Iterator[None]:
    """Compiling leaves cycles of garbage, and even loading leaves freed pages that glibc would keep.

    With the collector held back, that garbage stays young, and is found without a search of all else.
    """
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        gc.collect(0)
        if was_on:
            gc.enable()
        with suppress(AttributeError, OSError, TypeError):
            ctypes.CDLL(None).malloc_trim(0)


def _is_usable(directory: Path) -> bool:
    try:
        directory.mkdir(parents=True, exist_ok=True, mode=0o700)
    except OSError:
        return False
    return os.access(directory, os.W_OK)


@lru_cache(maxsize=64)
def compiled(source: str, signature: str) -> Kernel:
    """The function `solve` of `source`, which must hold no text of a user's."""
    name = "kernel_" + hashlib.sha256(source.encode()).hexdigest()[:32]
    with ExitStack() as held:
        try:
            _directory.mkdir(parents=True, exist_ok=True, mode=0o700)
            held.enter_context(in_turn(_lock(_directory / name)))
            file = str(_written(_directory / name / f"{name}.py", source))
        except OSError:
            warn_unwritable(_directory)
            file = f"<{name}>"
            linecache.cache[file] = (len(source), None, source.splitlines(keepends=True), file)
        # numba imports the module by name when it loads the cached machine code.
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = file
        exec(compile(source, file, "exec"), vars(module))
        with global_compiler_lock, _tidily():
            module.solve.compile(signature)
        module.solve.disable_compile()
    _evict()
    solve: Kernel = module.solve
    return solve


def _written(path: Path, source: str) -> Path:
    path.parent.mkdir(exist_ok=True, mode=0o700)
    path.parent.touch()
    if not path.exists() or path.read_bytes() != source.encode():
        path.write_bytes(source.encode())
    return path


def _lock(folder: Path) -> FileLock:
    # Outside the folder, which may be evicted, and shared among kernels so that the locks stay few.
    return FileLock(folder.with_name(f"{folder.name[-2:]}.lock"))


def _evict() -> None:
    """Drop the kernels that were loaded longest ago. A busy lock, or another process doing the same, is no harm."""
    with suppress(OSError):
        for folder in sorted(_directory.glob("kernel_*"), key=lambda folder: folder.stat().st_mtime)[:-_most_kept]:
            with _lock(folder).acquire(blocking=False):
                shutil.rmtree(folder)
