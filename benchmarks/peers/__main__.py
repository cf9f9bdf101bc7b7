"""epifit beside its peers on the same problems: evaluations a second, and the time to a good fit."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.peers.fits import compare_fits
from benchmarks.peers.fractional import compare_fractional_rates, estimate_fractional_fit
from benchmarks.peers.one_core import on_one_core
from benchmarks.peers.problems import PROBLEMS
from benchmarks.peers.rates import compare_rates
from benchmarks.peers.roster import FRACTIONAL, PEERS, installed
from tests.support.processes import epifit

PARTS = ("rates", "fits")


def _options():
    parser = argparse.ArgumentParser(
        "python -m benchmarks.peers", description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    for flag, choices in (("--parts", PARTS), ("--problems", (*PROBLEMS, FRACTIONAL)), ("--peers", tuple(PEERS))):
        parser.add_argument(flag, nargs="+", choices=choices, default=choices)
    parser.add_argument("--rounds", type=int, default=21, help="turns that each solver takes")
    parser.add_argument("--seeds", type=int, default=5, help="fits that each search makes")
    parser.add_argument("--cap", type=float, default=15, help="seconds that a peer has for a seed")
    parser.add_argument("--odeint-cap", type=float, default=150, help="the same for SciPy over odeint")
    parser.add_argument("--budget", type=float, default=75, help="seconds after which a search takes no more seeds")
    return parser.parse_args()


def _rates(name, peers, options):
    if name in PROBLEMS:
        on_one_core(compare_rates, PROBLEMS[name](), [peer for peer in peers if peer.solver], options.rounds)
    elif peers:
        on_one_core(compare_fractional_rates, *peers, options.rounds)


def _fits(name, peers, options, client):
    if name in PROBLEMS:
        caps = {peer: options.odeint_cap if peer is PEERS["odeint"] else options.cap for peer in peers if peer.search}
        compare_fits(PROBLEMS[name](), caps, client, options.seeds, options.budget)
    elif peers:
        estimate_fractional_fit(*peers, client, options.seeds)


def main():
    options = _options()
    peers = [PEERS[name] for name in installed(options.peers)]
    contests = {name: [peer for peer in peers if name in peer.problems] for name in options.problems}
    if "rates" in options.parts:
        for contest in contests.items():
            _rates(*contest, options)
    if "fits" in options.parts:
        with (
            tempfile.TemporaryDirectory() as folder,
            epifit("serve", "--port", 0, "--data-dir", Path(folder, "data"), cache_dir=folder) as service,
        ):
            for contest in contests.items():
                _fits(*contest, options, service.client)


if __name__ == "__main__":
    main()
