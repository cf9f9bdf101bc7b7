"""A cached kernel goes stale with anything that was compiled into it, and with nothing else."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from epifit.models.kernels import cache
from epifit.models.kernels.lanes import LANES
from tests.support.processes import environment
from tests.support.servers import fill, small_disk

MODELS = Path(__file__).parents[2] / "models"
# `greater` is used only by way of another module's helper, and the constant only by its value.
PLANTED = {
    "limit.py": "LEAST = 5.0\n",
    "helper.py": """
from epifit.models.kernels.arithmetic import greater
from epifit.models.kernels.compiling import inlined
from epifit.models.limit import LEAST

@inlined
def floored(x):
    return greater(x, LEAST)
""",
    "user.py": """
from epifit.models.errors import quoted
from epifit.models.helper import floored
from epifit.models.kernels.compiling import kernel

@kernel
def doubled(x):
    return 2 * floored(x)
""",
    # A kernel calls another by its name, so loading the one must load the other.
    "caller.py": """
from epifit.models.kernels.compiling import kernel
from epifit.models.user import doubled

@kernel
def called(x):
    return doubled(x)
""",
}
SCRIPT = (
    "from epifit.models.caller import called; print(called(1.0), 'loaded' if called.stats.cache_hits else 'compiled')"
)


def test_editing_a_helper_of_a_kernel_compiles_it_again(tmp_path):
    copy = shutil.copytree(MODELS, tmp_path / "epifit" / "models", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "epifit" / "__init__.py").touch()
    for name, source in PLANTED.items():
        (copy / name).write_text(source)
    settings = environment(cache_dir=tmp_path / "cache") | {"NUMBA_CACHE_DIR": ""}

    def after(file, old, new):
        assert old in (copy / file).read_text()
        (copy / file).write_text((copy / file).read_text().replace(old, new))
        return subprocess.check_output([sys.executable, "-B", "-c", SCRIPT], cwd=tmp_path, env=settings, text=True)

    assert after("user.py", "", "") == "10.0 compiled\n"
    assert after("errors.py", "_LONGEST_QUOTE = 60", "_LONGEST_QUOTE = 61") == "10.0 loaded\n"
    assert after("limit.py", "5.0", "6.0") == "12.0 compiled\n"
    assert after("kernels/arithmetic.py", "return b if b > a else a", "return a + b") == "14.0 compiled\n"
    assert {path.relative_to(tmp_path).parts[0] for path in tmp_path.rglob("*.nbc")} == {"cache"}


def test_without_a_usable_cache_a_kernel_still_compiles(tmp_path, cache_dir, caplog):
    source = "from epifit.models.kernels.compiling import kernel\nfrom epifit.models.kernels.lanes import LANES\n"
    (tmp_path / "file").touch()
    cache.keep_kernels_in(tmp_path / "file" / "kernels")
    try:
        assert cache.compiled(f"{source}@kernel\ndef solve():\n    return LANES\n", "i8()")() == LANES
    finally:
        cache.keep_kernels_in(cache_dir / "kernels")
    assert "Set EPIFIT_CACHE_DIR" in caplog.text


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_compiled_again_and_replaced(tmp_path, cache_dir, suffix):
    source = "from epifit.models.kernels.compiling import kernel\n@kernel\ndef solve():\n    return 123456789\n"
    number, other = (value.to_bytes(4, "little") for value in (123456789, 123456788))

    def was_loaded():
        cache.compiled.cache_clear()
        solve = cache.compiled(source, "i8()")
        assert solve() == 123456789
        return bool(solve.stats.cache_hits)

    cache.keep_kernels_in(tmp_path)
    try:
        assert [was_loaded(), was_loaded()] == [False, True]
        (file,) = tmp_path.rglob(f"*.{suffix}")
        whole = file.read_bytes()
        # The last would load, and give another number.
        for damaged in {b"", whole[: len(whole) // 2], bytes(len(whole)), whole.replace(number, other)} - {whole}:
            file.write_bytes(damaged)
            assert [was_loaded(), was_loaded()] == [False, True]
    finally:
        cache.keep_kernels_in(cache_dir / "kernels")


@pytest.mark.parametrize("room", [0, 4096])
def test_a_kernel_compiles_on_a_full_disk(tmp_path, cache_dir, caplog, room):
    source = "from epifit.models.kernels.compiling import kernel\n@kernel\ndef solve():\n    return 7\n"
    with small_disk(tmp_path / "disk", 1) as disk:
        os.truncate(filler := fill(disk), filler.stat().st_size - room)
        cache.keep_kernels_in(disk / "kernels")
        try:
            assert cache.compiled(source, "i8()")() == 7
        finally:
            cache.keep_kernels_in(cache_dir / "kernels")
    assert "free its disk" in caplog.text
