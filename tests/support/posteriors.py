"""Posteriors with known answers, and simulation-based calibration."""

import csv
import json
import math

import numpy as np
from scipy import stats
from scipy.integrate import solve_ivp

from tests.support.cases import shared_text
from tests.support.requests import fitted

IN_BED = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
# By quadrature: the mean, and the 2.5% and 97.5% points.
SCHOOL_ANSWERS = {"beta": (1.735, 1.635, 1.845), "gamma": (0.542, 0.458, 0.638), "R0": (3.222, 2.737, 3.828)}
_LYNX_NAMES = ("a", "b", "c", "d", "H", "L", "H.sigma", "L.sigma")


def bounds(low, high):
    return {"min": low, "max": high}


def normal(mean, sd):
    return {"distribution": "normal", "mean": mean, "sd": sd}


def lognormal(centre, deviation):
    return {"low": math.exp(centre - 1.959964 * deviation), "high": math.exp(centre + 1.959964 * deviation)}


def school(**fields):
    """The model of Grinsztajn et al.'s Stan case study."""
    return {
        "model": "sir",
        "population": 763,
        "data": {"times": list(range(15)), "series": {"I": [None, *IN_BED]}},
        "initial": {"I": 1},
        "parameters": {"beta": bounds(0, 8), "gamma": bounds(0, 4)},
        "priors": {
            "beta": normal(2, 1),
            "gamma": normal(0.4, 0.5),
            "1/dispersion": {"distribution": "exponential", "mean": 0.2},
        },
        "posterior": {},
        "seed": 1,
    } | fields


def lynx_and_hare():
    """The request, and the summary of posteriordb's reference draws by our names."""
    given = json.loads(shared_text("data/references/posterior/hudson_lynx_hare.json"))
    hares, lynxes = np.transpose([given["y_init"], *given["y"]]).tolist()
    rates = {"a": bounds(0, 4), "b": bounds(0, 0.4), "c": bounds(0, 4), "d": bounds(0, 0.4)}
    flows = [("to", "H", "a * H"), ("from", "H", "b * H * L"), ("from", "L", "c * L"), ("to", "L", "d * H * L")]
    priors = dict.fromkeys("ac", normal(1, 0.5)) | dict.fromkeys("bd", normal(0.05, 0.05))
    request = {
        "model": {
            "compartments": ["H", "L"],
            "parameters": rates,
            "flows": [{end: name, "rate": rate} for end, name, rate in flows],
        },
        "initial": {"H": bounds(1, 200), "L": bounds(0.1, 100)},
        "data": {"times": [0, *given["ts"]], "series": {"H": hares, "L": lynxes}},
        "loss": {"kind": "lognormal"},
        "priors": priors | dict.fromkeys("HL", lognormal(math.log(10), 1)) | {"sigma": lognormal(-1, 1)},
        "posterior": {},
    }
    rows = csv.DictReader(shared_text("data/references/posterior/lotka_volterra_reference_summary.csv").splitlines())
    return request, {
        name: {k: float(v) for k, v in row.items() if k != "name"} for name, row in zip(_LYNX_NAMES, rows, strict=True)
    }


def errors_from(summary, reference):
    """Of the mean and three quantiles, in Monte Carlo errors of the two samples together, as for a normal shape."""
    errors = []
    for name, theirs in reference.items():
        own = summary[name]
        for ours, column, size, level in (
            ("mean", "mean", "ess", None),
            ("median", "50%", "ess", 0.5),
            ("low", "2.5%", "ess_tail", 0.025),
            ("high", "97.5%", "ess_tail", 0.975),
        ):
            # A tail's own width stands for the deviation there.
            width = theirs["std"] if level in (None, 0.5) else abs(theirs[column] - theirs["50%"]) / 1.96
            factor = 1 if level is None else math.sqrt(level * (1 - level)) / stats.norm.pdf(stats.norm.ppf(level))
            errors.append(
                (own[ours] - theirs[column]) / (factor * width * math.sqrt(1 / own[size] + 1 / theirs["count"]))
            )
    return np.array(errors)


def calibration_ranks(outbreaks, draws=400):
    """For outbreaks that SciPy makes from the prior: each true value's rank among the draws, as a share."""
    priors = {
        "R0": ({"distribution": "gamma", "shape": 25, "rate": 10}, stats.gamma(25, scale=0.1)),
        "1/gamma": (lognormal(1.4, 0.25), stats.lognorm(0.25, scale=math.exp(1.4))),
        "I": ({"distribution": "uniform", "low": 2, "high": 20}, stats.uniform(2, 18)),
        "new_cases.fraction": ({"distribution": "beta", "alpha": 6, "beta": 9}, stats.beta(6, 9)),
        "new_cases.dispersion": (lognormal(2.5, 0.6), stats.lognorm(0.6, scale=math.exp(2.5))),
    }
    ranks = {name: [] for name in priors}
    for seed in range(outbreaks):
        rng = np.random.default_rng(seed)
        truth = {name: own.rvs(random_state=rng) for name, (_, own) in priors.items()}
        r0, days, first, share, dispersion = truth.values()

        def slopes(_, y, r0=r0, days=days):
            return [-r0 / days * y[0] * y[1] / 5000, (r0 * y[0] / 5000 - 1) * y[1] / days]

        means = -share * np.diff(
            solve_ivp(slopes, (0, 30), [5000 - first, first], t_eval=range(31), rtol=1e-9, atol=1e-9).y[0]
        )
        counts = rng.negative_binomial(dispersion, dispersion / (dispersion + means)).tolist()
        request = {
            "model": "sir",
            "population": 5000,
            "data": {"times": list(range(31)), "series": {"new_cases": [None, *counts]}},
            "reporting": {"new_cases": {"fraction": bounds(0, 1)}},
            "priors": {name: own for name, (own, _) in priors.items()},
            "cleaning": dict.fromkeys(
                ("dump", "unreported_zeros", "holiday_dip", "incomplete_last_day", "series_stopped"), False
            ),
            "posterior": {"draws": draws},
            "seed": seed,
        }
        drawn = fitted(request)["posterior"]["draws"]
        drawn["1/gamma"] = drawn["duration_I"]
        for name, value in truth.items():
            ranks[name].append((np.sum(np.array(drawn[name]) < value) + rng.random()) / (draws + 1))
    return ranks
