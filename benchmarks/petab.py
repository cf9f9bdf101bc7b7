"""The published PEtab problems: how often a fit reaches the best known loss, and how soon beside pyPESTO."""

import argparse
import time
from importlib.util import find_spec
from statistics import median

import numpy as np

import epifit
from benchmarks.peers.one_core import on_one_core
from epifit.models.analyses.analysis import Context
from epifit.models.analyses.fit.joint_request import FITS
from epifit.models.analyses.registry import ANALYSES
from tests.support.petab import BEST_KNOWN, negative_log_likelihood, published

NEAR = 0.2


def timed_fit(request, seed, target):
    """The result, the seconds until the search first reported such a loss, and those of the whole job."""
    moments, started = [], time.perf_counter()

    def progress(_share, _evaluations, loss):
        if loss <= target and not moments:
            moments.append(time.perf_counter() - started)

    completed = ANALYSES["fit"].complete(FITS.validate_python(request | {"seed": seed}), {})
    result = ANALYSES["fit"].compute(completed, Context(progress, lambda: None))
    whole = time.perf_counter() - started
    return result, min(moments, default=whole) if result.loss.value <= target else np.inf, whole


def contest(name, seeds, peer_seeds, cap):
    path, target, peer = published(name), BEST_KNOWN[name] + NEAR, None
    if peer_seeds and find_spec("pypesto"):
        from benchmarks.peers.pypesto_petab import Pypesto

        (peer := Pypesto(path)).seconds_to(np.inf, 0, cap)
    request = epifit.read_petab(path)
    timed_fit(request, seeds, target)
    ours, theirs, losses = [], [], []
    for seed in range(seeds):
        result, *seconds = timed_fit(request, seed, target)
        values = {name: each.value for name, each in result.parameters.items()}
        ours.append(seconds)
        losses.append((result.loss.value, negative_log_likelihood(path, values)))
        if peer and seed < peer_seeds:
            theirs.append(peer.seconds_to(target, seed, cap))
    (reported, confirmed), (first, whole) = np.transpose(losses), np.median(ours, axis=0)
    print(
        f"{name}: {np.sum(np.maximum(reported, confirmed) <= target)} of {seeds} within {NEAR}, at worst "
        f"{confirmed.max() - BEST_KNOWN[name]:+.2f}; SciPy's loss differs by at most "
        f"{np.abs(reported - confirmed).max():.1g}. First there in {first:.3g} s, and the whole job in {whole:.3g} s.",
        flush=True,
    )
    if theirs:
        seconds, reached = median(each for each, _ in theirs), sum(loss <= target for _, loss in theirs)
        print(
            f"  pyPESTO: {reached} of {len(theirs)} within {cap:g} s, in {seconds:.3g} s: {seconds / first:.3g} times "
            f"our first, and {seconds / whole:.3g} times our whole job.",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.petab", description=__doc__)
    parser.add_argument("--problems", nargs="+", choices=BEST_KNOWN, default=BEST_KNOWN)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--peer-seeds", type=int, default=10, help="those of them that pyPESTO takes too")
    parser.add_argument("--cap", type=float, default=120, help="seconds that pyPESTO has for a seed")
    options = parser.parse_args()
    for problem in options.problems:
        on_one_core(contest, problem, options.seeds, options.peer_seeds, options.cap)
