"""The last commit beside a release, installed alike: the time of Moscow's fit, a worker's memory, and the store's."""

import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest.mock import patch

from redis import Redis

from benchmarks.timing import spread, timed
from epifit.models.analyses.examples import SCHOOL_FORECAST
from epifit.service.stack.data_dir import running_socket
from tests.support.cases import case, country
from tests.support.processes import serve

RELEASE = "73ab564"
STARTS, SEEDS, FORECASTS = 4, 60, 100
UV = Path(sys.executable).with_name("uv")
WORKLOAD = (
    ("The first fit of Moscow", "/v1/fits", case("moscow_adaptive")),
    ("A 3,650-day forecast", "/v1/forecasts", {"fit": case("moscow_adaptive"), "horizon": 3650}),
    ("A fractional fit", "/v1/fits", case("canada_order_free")),
    ("The ensemble's forecast", "/v1/forecasts", {"fit": country("Italy", "2020-05-01"), "horizon": 28}),
)
STORED = {
    "The default forecast of Italy": {"fit": country("Italy", "2020-05-01"), "horizon": 28},
    "That of Germany, from 253 days": {"fit": country("Germany", "2020-09-30"), "horizon": 28},
    "Moscow's": {"fit": case("moscow_adaptive"), "horizon": 28},
    "The same with two scenarios": {
        "fit": case("moscow_adaptive"),
        "horizon": 90,
        "scenarios": {str(cut): {"transmission": cut} for cut in (0.5, 0.8)},
    },
    "The school's": SCHOOL_FORECAST,
}


def install(commit, folder):
    source, environment = folder / "source", folder / "env"
    for command in (
        ["git", "clone", "-q", Path(__file__).parents[1], source],
        ["git", "-C", source, "checkout", "-q", commit],
        [UV, "venv", "-q", "--python", sys.executable, environment],
        [
            UV,
            "pip",
            "install",
            "-q",
            "--compile-bytecode",
            "-p",
            environment,
            "-c",
            source / "requirements.txt",
            source,
        ],
    ):
        subprocess.check_call(command)
    return folder


@contextmanager
def served(folder):
    command = patch("tests.support.processes.EPIFIT", str(folder / "env" / "bin" / "epifit"))
    with command, serve(folder / "data", folder / "cache", workers=1) as service:
        yield service


def peak_megabytes(service):
    """Of its first worker."""
    status = Path(f"/proc/{service.parts('worker')[0].pid}/status")
    return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def memory(services, label):
    for name, path, request in WORKLOAD:
        ours, theirs = (timed(service.client.compute, path, request)[0] for service in services)
        now, then = map(peak_megabytes, services)
        print(f"{label}. {name}: {ours:.1f} s for {theirs:.1f} s; peak {now:.0f} MB for {then:.0f} MB", flush=True)


def stored_bytes(service, folder, request):
    """What the store grows by for each such forecast, with its request and its place in the lists."""
    with Redis(unix_socket_path=running_socket(folder / "data")) as redis:
        service.client.compute("/v1/forecasts", request)
        before = redis.info("memory")["used_memory"]
        for seed in range(FORECASTS):
            service.client.compute("/v1/forecasts", request | {"seed": seed})
        return (redis.info("memory")["used_memory"] - before) / FORECASTS


def capacity(services, folders):
    for name, request in STORED.items():
        now, then = (stored_bytes(*pair, request) for pair in zip(services, folders, strict=True))
        print(
            f"{name}: {now / 1000:.1f} kB for {then / 1000:.1f}; a gigabyte holds {then / now:.2f} times as many",
            flush=True,
        )


def time_ratios(services):
    """Each side goes first in turn."""
    for seed in range(SEEDS):
        request, order = case("moscow_adaptive") | {"seed": seed}, 1 if seed % 2 else -1
        outcomes = [timed(service.client.compute, "/v1/fits", request) for service in services[::order]]
        (ours, fit), (theirs, released) = outcomes[::order]
        assert fit["parameters"] == released["parameters"], "the two did different work"
        yield ours / theirs


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        folders = install("HEAD", Path(scratch, "now")), install(RELEASE, Path(scratch, "release"))
        ratios = []
        # A process can be a little quick or slow for its whole life, so there are several of each.
        for start in range(STARTS):
            with ExitStack() as running:
                services = [running.enter_context(served(folder)) for folder in folders]
                memory(services, "With kernels cached" if start else "With nothing compiled")
                ratios += time_ratios(services)
                if start == STARTS - 1:
                    capacity(services, folders)
        print(f"Moscow's fit takes {spread(ratios, '.3f')} times the release's time")
