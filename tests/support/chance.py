"""Stochastic problems with known answers."""

import csv
from collections import defaultdict

import numpy as np
from scipy import sparse, stats
from scipy.sparse.linalg import expm_multiply

from tests.support.cases import shared_text
from tests.support.posteriors import bounds

CONSETT_LOSS, EYAM_LOSS, EYAM_RATES = 104.3, 40.518, {"beta": 0.0196 * 261, "gamma": 3.204}


def rows_of(name):
    return list(csv.DictReader(shared_text(f"data/references/stochastic/{name}.csv").splitlines()))


def consett(is_searched=False, **fields):
    """King and Ionides's model of measles in 1948, at their estimate or within wide bounds."""
    cases = [float(row["cases"]) for row in rows_of("consett_1948")[:42]]
    beta, share, reported = (
        (bounds(1, 80), bounds(0.01, 1), bounds(0.01, 1)) if is_searched else (3.788, 0.58846, 0.05785)
    )
    return {
        "model": "sir",
        "population": 38_000,
        "data": {"times": list(range(43)), "series": {"new_recovered": [None, *cases]}},
        "parameters": {"beta": beta, "gamma": 2, "eta": share},
        "initial": {"S": "eta * (N - 1)", "I": 1},
        "reporting": {"new_recovered": {"fraction": reported}},
        "loss": {"dispersions": {"new_recovered": 10}},
        "stochastic": {"step": 1 / 7, "particles": 5000},
        "seed": 1,
    } | fields


def eyam(**fields):
    rows = rows_of("eyam")
    return {
        "model": "sir",
        "population": 261,
        "data": {
            "times": [float(row["time"]) for row in rows],
            "series": {name: [float(row[name]) for row in rows] for name in "SI"},
        },
        "parameters": {"beta": bounds(0.1, 50), "gamma": bounds(0.1, 30)},
        "loss": {"kind": "exact"},
        "stochastic": {},
        "seed": 1,
    } | fields


def final_sizes(people, infected, beta, gamma):
    """The chance of each final size of the Markov SIR, by summing over its jumps."""
    chances, sizes = defaultdict(float, {(people - infected, infected): 1.0}), np.zeros(people + 1)
    for s in range(people - infected, -1, -1):
        for i in range(people - s, 0, -1):
            share = beta * s / (beta * s + gamma * people)
            chances[s - 1, i + 1] += share * chances[s, i]
            chances[s, i - 1] += (1 - share) * chances[s, i]
        sizes[people - s] = chances[s, 0]
    return sizes


def after_events(chances, people, beta, gamma, days):
    """A table [S, I] of the Markov SIR's chances, so many days on."""
    s, i = np.indices(chances.shape).reshape(2, -1)
    infections, removals, size = beta * s * i / people * (i < people), gamma * i, people + 1
    rates = sparse.diags([-infections - removals, removals[1:], infections[size - 1 :]], [0, 1, size - 1], dtype=float)
    return expm_multiply(rates.tocsc() * days, chances.ravel()).reshape(chances.shape)


def after_a_step(chances, people, beta, gamma, step):
    """The same, after one binomial step."""
    later = np.zeros_like(chances)
    for s, i in zip(*np.nonzero(chances), strict=True):
        infections = stats.binom.pmf(range(s + 1), s, -np.expm1(-beta * i / people * step))
        removals = stats.binom.pmf(range(i + 1), i, -np.expm1(-gamma * step))
        for new, chance in enumerate(infections):
            later[s - new, i + new - np.arange(i + 1)] += chances[s, i] * chance * removals
    return later
