"""Age groups for tests and benchmarks."""

import csv

import numpy as np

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
