"""The time to come within 0.1% of the best known loss."""

from contextlib import ExitStack, suppress
from statistics import median
from typing import NamedTuple

from benchmarks.peers.tables import figure, print_table, spread
from benchmarks.peers.watch import MARGIN, Over, Watch
from benchmarks.timing import timed

_WARMING_SECONDS = 0.5
_RATIOS = ("median over epifit's", "fastest over epifit's median")


class Run(NamedTuple):
    seconds: float  # the cap, for a peer's miss
    excess: float
    arrived: bool


def _by_epifit(problem, client, seed):
    seconds, result = timed(client.compute, "/v1/fits", problem.request | {"seed": seed})
    found = result["parameters"] | result["initial"]
    excess = problem.excess([found[name]["value"] for name in problem.names])
    return Run(seconds, excess, excess <= MARGIN)


def _by_peer(problem, fit, seed, cap):
    watch = Watch(problem, cap)
    with suppress(Over):
        fit(seed, watch)
    return Run(watch.arrival or cap, watch.excess(), watch.arrival is not None)


def _row(name, runs, ours=None):
    typical, successes = median(run.seconds for run in runs), [run.seconds for run in runs if run.arrived]
    bound = "at least " if 2 * len(successes) <= len(runs) else ""
    return [
        name,
        f"{len(successes)} of {len(runs)}",
        bound + spread([run.seconds for run in runs]),
        figure(min(successes)) if successes else "none",
        f"{max(run.excess for run in runs):+.3%}",
        bound + figure(typical / ours) if ours else "",
        figure(min(successes) / ours) if ours and successes else "",
    ]


def compare_fits(problem, caps, client, seeds, budget):
    """`caps` has each peer's seconds for a seed. One that has spent `budget` seconds takes no more seeds."""
    with ExitStack() as stack:
        searches = {
            f"{peer.search}, {variant}": (fit, cap)
            for peer, cap in caps.items()
            for variant, fit in stack.enter_context(peer.module.fitters(problem)).items()
        }
        # Compile and load everything, on a seed that is not measured. Any worker may get a job.
        for _ in range(6):
            _by_epifit(problem, client, seeds)
        for fit, _ in searches.values():
            for _ in range(2):
                _by_peer(problem, fit, seeds, _WARMING_SECONDS)

        ours, theirs = [], {name: [] for name in searches}
        for seed in range(seeds):
            ours.append(_by_epifit(problem, client, seed))
            for name, (fit, cap) in searches.items():
                if sum(run.seconds for run in theirs[name]) < budget:
                    theirs[name].append(_by_peer(problem, fit, seed, cap))
    our_median = median(run.seconds for run in ours)
    print_table(
        f"{problem.name}: seconds to within {MARGIN:.1%} of the best known loss; a peer's miss counts as its cap",
        ["search", "got there", "median (least to most)", "fastest success", "worst loss", *_RATIOS],
        [_row("epifit, POST to result", ours), *(_row(name, runs, our_median) for name, runs in theirs.items())],
    )
