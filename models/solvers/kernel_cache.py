"""Generated kernels, compiled once and shared between processes through a directory."""

import hashlib
import importlib.util
import sys
import tempfile
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path

from filelock import FileLock

Kernel = Callable[..., None]

_directory: Path | tempfile.TemporaryDirectory[str] | None = None


def keep_kernels_in(directory: Path) -> None:
    """Without this call, kernels last only as long as the process."""
    global _directory
    _directory = directory
    compiled.cache_clear()


def _root() -> Path:
    global _directory
    if _directory is None:
        _directory = tempfile.TemporaryDirectory(prefix="epifit-kernels-")
    return _directory if isinstance(_directory, Path) else Path(_directory.name)


@lru_cache(maxsize=64)
def compiled(source: str, signature: str) -> Kernel:
    """The function `solve` of `source`, which must hold no text of a user's."""
    name = "kernel_" + hashlib.sha256(source.encode()).hexdigest()[:32]
    folder = _root() / name
    folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    path = folder / f"{name}.py"
    with FileLock(folder / "lock"):
        if not path.exists() or path.read_bytes() != source.encode():
            path.write_bytes(source.encode())
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None
        assert spec.loader is not None
        # numba imports the module by name when it loads the cached machine code.
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        module.solve.compile(signature)
        module.solve.disable_compile()
    solve: Kernel = module.solve
    return solve
