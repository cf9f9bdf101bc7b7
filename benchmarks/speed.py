"""The Moscow problem: the kernel beside a plain numba loop, a whole fit beside SciPy, and a worker's memory."""

import argparse
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.moscow_peers import arrays, one_at_a_time, scipy_fit
from benchmarks.timing import timed
from models.fitting.objective import Objective
from tests.support.cases import CANADA_CASES, best_known_loss, case
from tests.support.processes import serve
from worker.schemas.fit import FitRequest


def kernel_beside_loop(request):
    problem = FitRequest.model_validate(request).problem()
    objective = Objective(problem, problem.search_grid())
    points = np.random.default_rng(0).random((1024, problem.space.dimensions))
    values = np.ascontiguousarray(problem.space.values(points)[:, problem.space.free_columns])
    peer = (values, *arrays(request))
    # The same steps and the same losses, or the comparison would mean nothing.
    np.testing.assert_allclose(objective.losses(points), one_at_a_time(*peer), rtol=1e-8)
    pairs = [(timed(objective.losses, points)[0], timed(one_at_a_time, *peer)[0]) for _ in range(300)]
    ours, loop = (len(points) / median(times) for times in zip(*pairs, strict=True))
    print(f"Evaluations a second: kernel {ours:,.0f}, one-candidate loop {loop:,.0f}: {ours / loop:.2f} times")


def median_fit_seconds(client, request):
    client.compute("/v1/fits", request)
    return median(timed(client.compute, "/v1/fits", request | {"seed": seed})[0] for seed in range(3))


def fit_beside_scipy(request, scipy_seconds):
    best = best_known_loss("moscow_adaptive")
    with tempfile.TemporaryDirectory() as folder, serve(Path(folder, "data"), folder, workers=1) as service:
        service.client.compute("/v1/fits", request)
        fits = [timed(service.client.compute, "/v1/fits", request | {"seed": seed}) for seed in range(11)]
        service.client.compute("/v1/forecasts", {"fit": request, "horizon": 3650})
        status = Path(f"/proc/{service.parts('worker')[0].pid}/status").read_text()
        canada = {name: median_fit_seconds(service.client, case(name)) for name in CANADA_CASES}
    seconds = [elapsed for elapsed, _ in fits]
    worst = max(result["loss"]["value"] for _, result in fits)
    print(f"POST to result: median {median(seconds):.2f} s ({min(seconds):.2f} to {max(seconds):.2f})", end="; ")
    print(f"worst loss {worst / best - 1:+.3%} from the best known")
    peak = int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    print(f"The worker's peak memory, with compiling and a 3,650-day forecast: {peak:.0f} MB", flush=True)

    deadline = time.monotonic() + scipy_seconds
    elapsed, found = timed(scipy_fit, request, lambda: time.monotonic() > deadline)
    ending, bound = ("converged", "") if found.success else ("stopped unfinished", "at least ")
    print(f"SciPy: {ending} after {elapsed:.0f} s and {found.nfev:,} evaluations, {found.fun / best - 1:+.1%}")
    print(f"epifit is {bound}{elapsed / median(seconds):.0f} times sooner")
    for name, taken in canada.items():
        print(f"{name}: {taken:.1f} s, {bound}{elapsed / taken:.0f} times sooner than that")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scipy-seconds", type=float, default=150, help="when to stop SciPy if it has not ended")
    seconds = parser.parse_args().scipy_seconds
    kernel_beside_loop(case("moscow_adaptive"))
    fit_beside_scipy(case("moscow_adaptive"), seconds)
