"""The particle filter: its answers on Consett and Eyam, its speed beside pypomp, and how its cost grows."""

import argparse
import tracemalloc
from importlib.util import find_spec
from statistics import median

import numpy as np

from benchmarks.peers.one_core import on_one_core
from benchmarks.timing import ratio, spread, timed
from epifit.models.analyses.fit.request import FitRequest
from epifit.models.density.particle_filter import ParticleFilter
from tests.support.chance import CONSETT_LOSS, EYAM_RATES, consett, eyam, rows_of
from tests.support.requests import fitted

PARTICLES = 5120


def london(weeks=104):
    """A seasonal SEIR with births, deaths and noise, in weeks. Its rates are near those of He, Ionides and King."""
    flows = [
        {"to": "S", "rate": "births"},
        {"from": "S", "to": "E", "rate": "beta * (1 + amplitude * cos(2 * pi * t / 52)) * S * (I + iota) / N"},
        {"from": "E", "to": "I", "rate": "sigma * E"},
        {"from": "I", "rate": "gamma * I", "counts": "cases"},
        *({"from": name, "rate": f"mu * {name}"} for name in "SEI"),
    ]
    rates = {"births": 1100, "beta": 32, "amplitude": 0.2, "iota": 2.9, "sigma": 0.555, "gamma": 0.585, "mu": 0.00038}
    cases = [float(row["London"]) for row in rows_of("he2010_measles")[:weeks]]
    return {
        "model": {
            "compartments": ["S", "E", "I"],
            "parameters": rates | {"N": 3_390_000},
            "flows": flows,
            "infected": ["E", "I"],
            "initial": {"S": 100_000},
        },
        "population": 3_390_000,
        "parameters": rates,
        "initial": {"S": 90_000, "E": 175, "I": 175},
        "data": {"times": list(range(weeks + 1)), "series": {"new_cases": [None, *cases]}},
        "reporting": {"new_cases": {"fraction": 0.488}},
        "loss": {"dispersions": {"new_cases": 3}},
        "cleaning": dict.fromkeys(
            ("dump", "unreported_zeros", "holiday_dip", "incomplete_last_day", "series_stopped"), False
        ),
        "stochastic": {"step": 1 / 7, "noise": {"beta": 0.63}},
    }


def filter_of(request):
    """A function of the particles and a seed, which gives the log-likelihood."""
    parsed = FitRequest.model_validate(request)
    particle_filter = ParticleFilter(parsed.problem(), parsed.stochastic, lambda: None)
    return lambda particles, seed=0: -next(particle_filter.records(np.empty((1, 0)), particles, [seed])).loss


def accuracy(seeds):
    for name, is_searched in (("at the published values", False), ("from wide bounds", True)):
        fitted(consett(is_searched))
        seconds, results = zip(*(timed(fitted, consett(is_searched, seed=seed)) for seed in range(seeds)), strict=True)
        losses = np.array([result["loss"]["value"] for result in results])
        print(
            f"Consett {name}: {np.sum(np.abs(losses - CONSETT_LOSS) < 0.3)} of {seeds} within 0.3, from "
            f"{losses.min():.2f} to {losses.max():.2f}, in {median(seconds):.2f} s.",
            flush=True,
        )
    seconds, results = zip(*(timed(fitted, eyam(seed=seed)) for seed in range(seeds)), strict=True)
    worst = np.array(
        [max(abs(own["parameters"][name]["value"] / rate - 1) for name, rate in EYAM_RATES.items()) for own in results]
    )
    print(
        f"Eyam: {np.sum(worst < 0.05)} of {seeds} within 5%. The worse rate is off by {median(worst):.1%}, and at "
        f"most {worst.max():.1%}, in {median(seconds):.1f} s.",
        flush=True,
    )


def growth(rounds):
    run = filter_of(consett())
    for few in (1024, 10_240):
        print(
            f"Ten times {few:,} particles: "
            f"{ratio(rounds, lambda few=few: run(10 * few), lambda few=few: run(few))} times the time."
        )
    peaks = []
    for weeks in (70, 700):
        (run := filter_of(london(weeks)))(128)
        tracemalloc.start()
        run(51_200)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    print(f"Ten times the rows: {peaks[1] / peaks[0]:.2f} times the {peaks[0] / 1e6:.1f} MB of 51,200 particles.")


def contest(name, rounds):
    from benchmarks.peers import pypomp_filter

    request = consett() if name == "consett" else london()
    ours, model = filter_of(request), getattr(pypomp_filter, name)(request)
    runs = [
        (timed(ours, PARTICLES, seed), timed(pypomp_filter.log_likelihood, model, PARTICLES, seed))
        for seed in range(rounds + 1)
    ]
    (our_seconds, our_values), (their_seconds, their_values) = np.transpose(runs[1:], (1, 2, 0))
    steps = PARTICLES * 7 * (len(request["data"]["times"]) - 1) / 1e6
    print(
        f"{name}: {steps / median(our_seconds):.1f} million particle-steps a second, beside pypomp's "
        f"{steps / median(their_seconds):.1f}: {spread(their_seconds / our_seconds, '.1f')} times. The log-likelihoods "
        f"are {our_values.mean():.2f} and {their_values.mean():.2f}, with deviations of {our_values.std():.2f} and "
        f"{their_values.std():.2f}.",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.particles", description=__doc__)
    parser.add_argument(
        "--parts", nargs="+", choices=("accuracy", "growth", "peers"), default=("accuracy", "growth", "peers")
    )
    parser.add_argument("--rounds", type=int, default=15)
    options = parser.parse_args()
    if "accuracy" in options.parts:
        on_one_core(accuracy, 20)
    if "growth" in options.parts:
        on_one_core(growth, options.rounds)
    for problem in ("consett", "london") if "peers" in options.parts and find_spec("pypomp") else ():
        on_one_core(contest, problem, options.rounds)
