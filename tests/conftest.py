import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

from tests.support.processes import serve

# One cache for every process of every run, so that a kernel compiles once. `--cache-clear` empties it.
CACHE = Path(__file__).parents[1] / ".pytest_cache" / "d" / "epifit"
for name in [name for name in os.environ if name.startswith("EPIFIT_")]:
    del os.environ[name]
os.environ["EPIFIT_CACHE_DIR"] = str(CACHE)

# numba, Matplotlib and Hypothesis make millions of objects that live to the end.
gc.set_threshold(200_000, 50, 100)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

# The longest start first, so that the run does not end on one core.
LONGEST = (
    "test_openapi",
    "test_recovery",
    "api",
    "test_disks",
    "test_own_redis",
    "test_limits",
    "test_processes",
    "test_operation",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that share a service go to one pytest process, so that it starts once."""
    groups = {item: "api" if {"api", "keyed"} & set(item.fixturenames) else item.path.stem for item in items}
    for item, group in groups.items():
        item.add_marker(pytest.mark.xdist_group(group))
    items.sort(key=lambda item: (*LONGEST, groups[item]).index(groups[item]))


@pytest.fixture(scope="session")
def cache_dir():
    return CACHE


@pytest.fixture(scope="session")
def api_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("data")


@pytest.fixture(scope="session")
def api(api_folder, cache_dir):
    """A client of one `epifit serve` with two workers, shared by the tests that leave it running."""
    with serve(api_folder, cache_dir) as service:
        yield service.client


@pytest.fixture(scope="session")
def keyed(tmp_path_factory, cache_dir):
    """The same with keys, and one worker."""
    with serve(tmp_path_factory.mktemp("keyed"), cache_dir, 1, api_keys="lab:old, lab:new,other=,a:secret") as service:
        yield service.client
