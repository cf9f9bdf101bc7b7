"""Simulated regions for joint fits, in tests and benchmarks."""

import numpy as np
from scipy.integrate import odeint

from tests.support.strata import counts

GAMMA, BETA, SPREAD = 0.25, 0.5, 0.12


def infections(beta, gamma, seeds, people, times):
    def rates(y, _):
        return -beta * y[0] * y[1] / people, beta * y[0] * y[1] / people - gamma * y[1]

    return -np.diff(odeint(rates, [people - seeds, seeds], times, rtol=1e-10, atol=1e-8)[:, 0])


def joint_request(count, seed=0, days=70, sizes=(3.5, 5.5), **fields):
    """SIR with each region's own beta and start, and the truth by the names of the result."""
    rng, regions, truth = np.random.default_rng(seed), {}, {"gamma": GAMMA}
    for name in (f"r{index}" for index in range(count)):
        people, beta = round(10 ** rng.uniform(*sizes)), BETA * np.exp(SPREAD * rng.standard_normal())
        truth |= {f"beta:{name}": beta, f"I:{name}": (seeds := people * rng.uniform(5e-4, 2e-3))}
        reported = counts(infections(beta, GAMMA, seeds, people, np.arange(days + 1)), rng)
        regions[name] = {
            "population": people,
            "data": {"times": list(range(days + 1)), "series": {"new_cases": [None, *reported]}},
        }
    return {"model": "sir", "regions": regions, "seed": seed} | (fields or {"by_region": ["beta"]}), truth


def covered(result, truth):
    estimates = result["parameters"] | result["initial"]
    return {name: estimates[name]["low"] <= value <= estimates[name]["high"] for name, value in truth.items()}
