"""Random outbreaks with known parameters, solved without epifit: each gives a request and the truth."""

import numpy as np

from tests.support.reference import solve


def noisy_counts(means, dispersion, rng):
    return rng.negative_binomial(dispersion, dispersion / (dispersion + np.nan_to_num(means))).tolist()


def on_totals(request):
    """The same outbreak as running totals under squares, or None if noise took one past the population."""
    series = {
        name.replace("new", "total"): np.cumsum(counts).tolist() for name, counts in request["data"]["series"].items()
    }
    if max(map(max, series.values())) > request["population"]:
        return None
    return request | {"data": request["data"] | {"series": series}, "loss": {"kind": "sse"}}


def request(model, population, series):
    days = len(next(iter(series.values())))
    dates = [str(np.datetime64("2021-03-01") + day) for day in range(days)]
    return {"model": model, "population": population, "data": {"dates": dates, "series": series}}


def sir(rng):
    gamma, r0, population = rng.uniform(0.1, 0.4), rng.uniform(1.5, 3.5), round(10 ** rng.uniform(4, 6))
    truth = {"beta": r0 * gamma, "gamma": gamma}
    days = round(rng.uniform(1.3, 2.2) * np.log(population / 20) / (gamma * (r0 - 1)))
    curves = solve("sir", truth, {"I": 20}, population, np.arange(days))
    series = {"new_cases": noisy_counts(curves["new_cases"], rng.uniform(5, 40), rng)}
    return request("sir", population, series), truth | {"R0": r0}


def seird(rng):
    truth = {"beta_e": rng.uniform(0.05, 0.2), "beta_i": rng.uniform(0.35, 0.6), "sigma": rng.uniform(0.2, 0.4)}
    truth |= {"gamma_e": rng.uniform(0.03, 0.1), "gamma_i": rng.uniform(0.1, 0.2), "mu": rng.uniform(0.005, 0.03)}
    population, dispersion = round(10 ** rng.uniform(4.5, 6)), rng.uniform(5, 40)
    curves = solve("seird", truth | {"omega": 0}, {"E": 40, "I": 20}, population, np.arange(rng.integers(70, 120)))
    series = {f"new_{x}": noisy_counts(curves[f"new_{x}"], dispersion, rng) for x in ("cases", "deaths", "recovered")}
    ill = truth["sigma"] * truth["beta_i"] / (truth["gamma_i"] + truth["mu"])
    return request("seird", population, series), truth | {
        "R0": (truth["beta_e"] + ill) / (truth["sigma"] + truth["gamma_e"])
    }


def delay(rng):
    size, r0 = 10 ** rng.uniform(4, 6), rng.uniform(1.4, 2.4)
    a, totals = r0 / 7 / size, [0, *np.cumsum(5 * 1.1 ** np.arange(7))]
    while len(totals) < 30 or totals[-1] - totals[-2] > 0.2 * np.diff(totals).max():
        totals.append(totals[-1] + a * (totals[-1] - totals[-8]) * (size - totals[-1]))
    series = {"new_cases": noisy_counts(np.diff(totals), rng.uniform(5, 40), rng)}
    return request("delay", 10**7, series), {"a": a, "K": size, "R0": r0}


OUTBREAKS = {"sir": sir, "seird": seird, "delay": delay}
