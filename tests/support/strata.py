"""Age groups for tests and benchmarks."""

import csv

import numpy as np
from scipy.integrate import odeint

from tests.support.cases import shared_text

SIZES = {"young": 30_000.0, "adult": 50_000.0, "old": 20_000.0}
# Reciprocal, and far from symmetric.
CONTACTS = np.array([[9.0, 4.0, 0.6], [2.4, 7.0, 1.0], [0.9, 2.5, 2.0]])
STRATA = {"groups": SIZES, "contacts": CONTACTS.tolist()}


def made_up(count, seed=0):
    """So many groups, with reciprocal contacts that are mostly with their like. A person has about ten."""
    rng = np.random.default_rng(seed)
    sizes, apart = rng.uniform(2e4, 8e4, count).round(), np.abs(np.subtract.outer(*[np.arange(count)] * 2))
    contacts = (0.2 + np.exp(-8 * apart / count)) * sizes
    contacts *= 10 / np.abs(np.linalg.eigvals(contacts)).max()
    return {"groups": {f"g{index}": size for index, size in enumerate(sizes.tolist())}, "contacts": contacts.tolist()}


def polymod():
    """Its strata, and each group's susceptibility and published final size at an R0 of 1.5."""
    rows = list(csv.DictReader(shared_text("data/references/age/polymod_uk.csv").splitlines()))
    sizes = {row["group"]: float(row["population"]) for row in rows}
    per_pair = np.array([[float(value) for name, value in row.items() if name.startswith("c_")] for row in rows])
    strata = {"groups": sizes, "contacts": (per_pair * list(sizes.values())).tolist()}
    return strata, *(
        {row["group"]: float(row[name]) for row in rows} for name in ("susceptibility", "p_infected_r0_1.5")
    )


def counts(means, rng, dispersion=30):
    return rng.negative_binomial(dispersion, dispersion / (dispersion + np.maximum(means, 0))).tolist()


def ages_request(seed, strata=STRATA, days=120):
    """SEIR by SciPy, with the first group less susceptible and each one's cases; and the truth, by a result's names."""
    sizes, contacts = np.array(list(strata["groups"].values())), np.array(strata["contacts"])
    first, susceptibility = next(iter(strata["groups"])), np.append(0.6, np.ones(len(sizes) - 1))

    def rates(state, _):
        s, e, i, _ = state.reshape(4, -1)
        infections = 0.06 * susceptibility * s * (contacts @ (i / sizes))
        return np.concatenate([-infections, infections - 0.4 * e, 0.4 * e - 0.25 * i, 0.4 * e])

    seeds, rng = 60 * sizes / sizes.sum(), np.random.default_rng(seed)
    path = odeint(rates, np.concatenate([sizes - seeds, 0 * sizes, seeds, 0 * sizes]), np.arange(days + 1), rtol=1e-10)
    cases = np.diff(path[:, -len(sizes) :], axis=0).T
    series = {
        f"new_cases:{group}": [None, *counts(own, rng)] for group, own in zip(strata["groups"], cases, strict=True)
    }
    request = {
        "model": "seir",
        "strata": strata,
        "parameters": {"sigma": 0.4, f"susceptibility:{first}": {"min": 0.1, "max": 2}},
        "initial": {"E": 0, "I": {"min": 1, "max": 1000}},
        "data": {"times": list(range(days + 1)), "series": series},
        "seed": seed,
    }
    return request, {"beta": 0.06, "gamma": 0.25, f"susceptibility:{first}": 0.6, "I": 60}
