"""Posteriors: their accuracy on known answers, their calibration, and their speed beside NumPyro."""

import argparse
from importlib.util import find_spec
from statistics import median

import numpy as np
from scipy import stats

import epifit
from benchmarks.peers.one_core import on_one_core
from benchmarks.timing import spread, timed
from epifit.models.analyses.analysis import Context
from epifit.models.analyses.fit.bayesian import sample_of
from epifit.models.analyses.fit.request import FitRequest
from epifit.models.analyses.fit.searching import search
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


def draws_alone(request):
    """[value, chain, draw], from the request by way of its calibration, with no summaries or checks."""
    parsed = FitRequest.model_validate(request)
    rng, context = np.random.default_rng(parsed.seed), Context(lambda *_: None, lambda: None)
    calibrated = search(parsed, parsed.problem(), rng, context)[0]
    return np.moveaxis(sample_of(parsed.posterior, calibrated, rng, lambda *_: None)[0].points, 2, 0)


def whole_job(request):
    posterior = epifit.run("fit", **request).posterior
    return [posterior.draws[name] for name in posterior.priors]


def contest(name, draws, nuts_draws, rounds):
    """Each side's time has its warm-up."""
    import arviz

    from benchmarks.peers import numpyro_nuts

    request = (school() if name == "school" else case("almaty_seird") | {"loss": {}}) | {"posterior": {"draws": draws}}
    first = fitted(request | {"seed": rounds})
    start = {name: each["value"] for name, each in first["parameters"].items()}
    start |= {f"{name}.dispersion": k / 2 for name, k in first["loss"]["dispersion"].items()} | {"overdispersion": 0.1}
    nuts = numpyro_nuts.Nuts(
        getattr(numpyro_nuts, name), request, round(1 / first["search"]["step"]), start, *nuts_draws
    )
    drawn, summary, chains = nuts.draws(rounds), first["posterior"]["summary"], first["posterior"]["chains"]
    apart = max(
        abs(np.median(drawn[name]) - summary[name]["median"]) / summary[name]["sd"] for name in drawn.keys() & summary
    )
    sides = {
        "NumPyro": (lambda seed: nuts.draws(seed).values(), 1),
        "epifit's draws": (lambda seed: draws_alone(request | {"seed": seed}), chains),
        "epifit's whole job": (lambda seed: whole_job(request | {"seed": seed}), chains),
    }
    seconds, rates = np.empty((2, len(sides), rounds))
    for seed in range(rounds):
        for side, (sample, count) in enumerate(sides.values()):
            seconds[side, seed], every = timed(sample, seed)
            rates[side, seed] = min(arviz.ess(np.reshape(own, (count, -1))) for own in every) / seconds[side, seed]
    print(f"{name}, {draws:,} draws. The medians are at most {apart:.2f} deviations apart.")
    for label, own_seconds, own in zip(sides, seconds, rates, strict=True):
        figures = f"{median(own):,.1f} effective samples a second, in {median(own_seconds):.3f} s"
        print(f"  {label}: {figures}: {spread(own / rates[0], '.1f')} times NumPyro's.", flush=True)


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
