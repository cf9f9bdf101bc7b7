"""The decorators that compile a function, and what a cached kernel is known by."""

import inspect
import re
import sys
import zlib
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from epifit.models.kernels.cache import cache_on_disk
from epifit.models.kernels.cache_files import enable_caching
from epifit.models.kernels.pipeline import Helper, KernelCompiler

_Function = TypeVar("_Function", bound=Callable[..., Any])

# No "nnan" or "ninf" among the fast-math flags: a candidate that diverges must score infinity.
_FAST_MATH = {"contract", "nsz"}
_OPTIONS = {"error_model": "numpy", "fastmath": _FAST_MATH, "no_cfunc_wrapper": True}
_PACKAGE = __name__.partition(".")[0] + "."
# The modules that hold compiled functions.
_compiled_modules = {__name__, KernelCompiler.__module__}
_kernel_names: set[str] = set()


def all_kernels_checksum() -> int:
    """It changes when any kernel that has been imported does."""
    return zlib.crc32(" ".join(sorted(_kernel_names)).encode())


def kernel(function: _Function) -> _Function:
    """Compile on first use and cache on disk. It runs without the GIL, so that heartbeats go on."""
    _compiled_modules.add(module := function.__module__)
    # numba watches only the kernel's own file. With this in its name, a change in what that uses compiles it again too.
    function.__qualname__ += f"_{sum(map(_checksum, _modules_used(module, set()))):x}"
    _kernel_names.add(function.__qualname__)
    dispatcher = numba.njit(nogil=True, pipeline_class=KernelCompiler, **_OPTIONS)(function)
    if numba.extending.is_jitted(dispatcher):
        # A generated kernel is cached beside its source, under its folder's lock.
        (cache_on_disk if module.startswith(_PACKAGE) else enable_caching)(dispatcher)
    return cast(_Function, dispatcher)


def inlined(function: _Function) -> _Function:
    """A borrowing helper that disappears into the kernel that calls it."""
    return _helper(function, forceinline=True, _nrt=False)


def inner(function: _Function) -> _Function:
    """A part that only kernels call."""
    return _helper(function)


def borrowing(function: _Function) -> _Function:
    """An inner part that makes no array and returns none, and so need not count references each time it takes a row."""
    return _helper(function, _nrt=False)


def summing(function: _Function) -> _Function:
    """A borrowing part whose sums may be taken in any order, which lets a loop that adds up vectorize."""
    return _helper(function, _nrt=False, fastmath={*_FAST_MATH, "reassoc"})


def either(function: _Function) -> _Function:
    """A helper that kernels can call, and that stays plain Python for the rest."""
    _compiled_modules.add(function.__module__)
    return cast(_Function, register_jitable(error_model="numpy")(function))


def _helper(function: _Function, **options: Any) -> _Function:
    _compiled_modules.add(function.__module__)
    is_off = getattr(numba.config, "DISABLE_JIT", False)
    return function if is_off else cast(_Function, Helper(function, **_OPTIONS | options))


def _modules_used(module: str, found: set[str]) -> set[str]:
    """This module, and those from which it has compiled functions or the named tuples that they take."""
    found.add(module)
    for value in list(vars(sys.modules[module]).values()):
        home = getattr(value, "__module__", None)
        if not isinstance(home, str) or not home.startswith(_PACKAGE) or home in found:
            continue
        if issubclass(value, tuple) if isinstance(value, type) else home in _compiled_modules:
            _modules_used(home, found)
    return found


@cache
def _checksum(module: str) -> int:
    """Of its source, and of the constants that it imports, which compile into its kernels too."""
    source, names = inspect.getsource(sys.modules[module]), vars(sys.modules[module])
    imported = re.findall(r"\b[A-Z][A-Z0-9_]+\b", " ".join(re.findall(r"(?m)^from \S+ import (\([^)]*|.*)", source)))
    constants = [names.get(name) for name in imported]
    numbers = [np.asarray(value).tolist() for value in constants if isinstance(value, int | float | tuple | np.ndarray)]
    return zlib.crc32(f"{source}{numbers}".encode())
