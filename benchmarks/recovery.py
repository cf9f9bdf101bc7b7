"""How often 95% intervals cover the truth, on simulated outbreaks with negative-binomial noise, and their cost."""

import argparse
import datetime as dt
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

from tests.support.cases import case
from tests.support.outbreaks import OUTBREAKS, on_totals
from tests.support.processes import serve


def coverage(client, name, count, first_seed, form):
    outbreaks = [OUTBREAKS[name](np.random.default_rng([first_seed, index])) for index in range(count)]
    outbreaks = [(form(request), truth) for request, truth in outbreaks if form(request)]
    jobs = [client.submit("/v1/fits", request | {"seed": 1}) for request, _ in outbreaks]
    covered = defaultdict(list)
    for job, (_, truth) in zip(jobs, outbreaks, strict=True):
        result = client.job(job, wait=120)["result"]
        for key, estimate in (result["parameters"] | result["derived"]).items():
            if key in truth and estimate.get("identifiable", True):
                covered[key].append(estimate["low"] <= truth[key] <= estimate["high"])
    return covered


def cost(client, name, request):
    """The whole job over its search: so the curves and the storing count as part of the cost."""
    ratios = []
    for seed in range(6):
        job = client.finish("/v1/fits", request | {"seed": seed})
        taken = dt.datetime.fromisoformat(job["finished_at"]) - dt.datetime.fromisoformat(job["started_at"])
        ratios.append(taken.total_seconds() / job["result"]["search"]["seconds"])
    print(f"{name}: the whole job takes {np.median(ratios[1:]):.2f} times its search", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--outbreaks", type=int, default=300)
    parser.add_argument("--seed", type=int, default=2001)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, serve(Path(folder, "data"), folder) as service:
        for name in ("school_sir", "almaty_seird", "moscow_adaptive", "canada_order_free"):
            cost(service.client, name, case(name))
        for name, outbreak in OUTBREAKS.items():
            cost(service.client, name, outbreak(np.random.default_rng(0))[0])
        for name, form in (*((name, dict) for name in OUTBREAKS), ("sir", on_totals), ("seird", on_totals)):
            covered = coverage(service.client, name, options.outbreaks, options.seed, form)
            every = [hit for key, hits in covered.items() if key != "R0" for hit in hits]
            each = ", ".join(f"`{key}` {np.mean(hits):.1%} ({len(hits)})" for key, hits in covered.items())
            loss = "squares on totals" if form is on_totals else "default"
            print(
                f"| `{name}` | {loss} | {np.mean(every):.1%} | {each} |",
                flush=True,
            )
