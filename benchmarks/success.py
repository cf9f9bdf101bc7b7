"""How often each optimizer reaches the best known loss, over HTTP, and how true the reported loss is."""

import argparse
import tempfile
from pathlib import Path
from statistics import median

from tests.support.cases import CANADA_CASES, REFERENCE_CASES, best_known_loss, case
from tests.support.fractional import canada_loss
from tests.support.processes import serve
from tests.support.reference import loss_of

WITHIN = {"de": 0.001, "ga": 0.01, "pso": 0.01, "least_squares": 0.001}


def measure(client, name, optimizer, polish, seeds):
    request = case(name) | {"optimizer": {"name": optimizer, "polish": polish}}
    jobs = [client.submit("/v1/fits", request | {"seed": seed}) for seed in seeds]
    results = [client.job(job, wait=120)["result"] for job in jobs]
    gaps = [result["loss"]["value"] / best_known_loss(name) - 1 for result in results]
    error = max(
        abs(result["loss"]["value"] / (canada_loss if name in CANADA_CASES else loss_of)(request, result) - 1)
        for result in results
    )
    print(
        f"| {name} | {optimizer} | {sum(gap <= WITHIN[optimizer] for gap in gaps)} of {len(seeds)} | {max(gaps):+.3%} "
        f"| {median(result['search']['evaluations'] for result in results):,.0f} | {error:.4%} |",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=1001)
    parser.add_argument("--no-polish", action="store_true", help="measure each optimizer alone")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + 20)
    print("| problem | optimizer | successes | worst gap | median evaluations | worst error of the loss |")
    with tempfile.TemporaryDirectory() as folder, serve(Path(folder, "data"), folder) as service:
        for name in REFERENCE_CASES:
            for optimizer in WITHIN:
                measure(service.client, name, optimizer, not options.no_polish, seeds)
        for name in CANADA_CASES:
            measure(service.client, name, "de", not options.no_polish, seeds)
