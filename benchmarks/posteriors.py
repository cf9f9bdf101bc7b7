"""Posteriors: their accuracy on known answers, their calibration, and their speed beside NumPyro."""

import argparse
from importlib.util import find_spec
from statistics import median

import numpy as np
from scipy import stats

import epifit
from benchmarks.peers.one_core import on_one_core
from benchmarks.timing import spread, timed
from tests.support.cases import case
from tests.support.posteriors import SCHOOL_ANSWERS, calibration_ranks, errors_from, lynx_and_hare, school
from tests.support.requests import fitted


def accuracy(seeds):
    for draws in (4000, 20_000):
        summaries = (
            fitted(school(posterior={"draws": draws}, seed=seed))["posterior"]["summary"] for seed in range(seeds)
        )
        worst = [
            max(
                abs(own[name][end] / value - 1)
                for name, values in SCHOOL_ANSWERS.items()
                for end, value in zip(("mean", "low", "high"), values, strict=True)
            )
            for own in summaries
        ]
        print(
            f"School, {draws:,} draws: {np.sum(np.array(worst) < 0.01)} of {seeds} seeds all within 1%; the worst "
            f"figure of a seed is off by {median(worst):.2%}, and at most {max(worst):.2%}."
        )
    request, reference = lynx_and_hare()
    errors = np.array(
        [errors_from(fitted(request | {"seed": seed})["posterior"]["summary"], reference) for seed in range(seeds)]
    )
    print(
        f"Lynx and hare, in Monte Carlo errors: a root mean square of {np.sqrt(np.mean(errors**2)):.2f}, and at "
        f"most {np.abs(errors).max():.1f} among {errors.size}."
    )


def calibration(outbreaks):
    for name, ranks in calibration_ranks(outbreaks).items():
        print(
            f"Ranks of {name} in {outbreaks} outbreaks: Kolmogorov-Smirnov p = "
            f"{stats.kstest(ranks, 'uniform').pvalue:.2f}; {np.mean(np.abs(np.array(ranks) - 0.5) < 0.475):.1%} "
            "within the 95% interval."
        )


def contest(name, draws, nuts_draws, rounds):
    """Each side's time has its warm-up. Ours is of the whole job, with its calibration, checks and summaries."""
    import arviz

    from benchmarks.peers import numpyro_nuts

    request = (school() if name == "school" else case("almaty_seird") | {"loss": {}}) | {"posterior": {"draws": draws}}
    first = fitted(request | {"seed": rounds})
    start = {name: each["value"] for name, each in first["parameters"].items()}
    start |= {f"{name}.dispersion": k / 2 for name, k in first["loss"]["dispersion"].items()} | {"overdispersion": 0.1}
    nuts = numpyro_nuts.Nuts(
        getattr(numpyro_nuts, name), request, round(1 / first["search"]["step"]), start, *nuts_draws
    )
    drawn, summary, ours, theirs = nuts.draws(rounds), first["posterior"]["summary"], [], []
    apart = max(
        abs(np.median(drawn[name]) - summary[name]["median"]) / summary[name]["sd"] for name in drawn.keys() & summary
    )

    def size(every, chains):
        return min(float(arviz.ess(np.reshape(values, (chains, -1)))) for values in every)

    for seed in range(rounds):
        seconds, posterior = timed(lambda seed=seed: epifit.run("fit", **request | {"seed": seed}).posterior)
        ours.append((seconds, size(map(posterior.draws.get, posterior.priors), posterior.chains) / seconds))
        seconds, drawn = timed(nuts.draws, seed)
        theirs.append((seconds, size(drawn.values(), 1) / seconds))
    (our_seconds, our_rates), (their_seconds, their_rates) = np.transpose(ours), np.transpose(theirs)
    print(
        f"{name}, {draws:,} draws: {median(our_rates):,.0f} effective samples a second, in "
        f"{median(our_seconds):.2f} s, beside NumPyro's "
        f"{median(their_rates):,.1f} in {median(their_seconds):.2f} s: {spread(our_rates / their_rates, '.1f')} times. "
        f"Their medians are at most {apart:.2f} deviations apart.",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.posteriors", description=__doc__)
    parser.add_argument(
        "--parts", nargs="+", choices=("accuracy", "calibration", "peers"), default=("accuracy", "calibration", "peers")
    )
    parser.add_argument("--rounds", type=int, default=15)
    options = parser.parse_args()
    if "accuracy" in options.parts:
        on_one_core(accuracy, 40)
    if "calibration" in options.parts:
        on_one_core(calibration, 200)
    if "peers" in options.parts and find_spec("numpyro"):
        on_one_core(contest, "school", 4000, (1000, 4000), options.rounds)
        on_one_core(contest, "school", 20_000, (1000, 20_000), options.rounds)
        on_one_core(contest, "seird", 4000, (1000, 4000), 5)
