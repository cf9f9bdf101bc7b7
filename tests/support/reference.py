"""The catalog's models and the losses, written again by hand on SciPy. It imports nothing of epifit."""

from itertools import pairwise

import numpy as np
from scipy import stats
from scipy.integrate import solve_ivp

STATES = ("S", "E", "I", "R", "D", "total_cases", "total_recovered", "total_deaths")


def slopes(_, y, model, p, population, late, isolation):
    s, e, i, r = y[:4]
    unseen_recovery = waning = deaths = 0.0
    if model == "seird":
        infection = (p["beta_e"] * e + p["beta_i"] * i) * s / population
        recovery, deaths, unseen_recovery, waning = p["gamma_i"] * i, p["mu"] * i, p["gamma_e"] * e, p["omega"] * r
    elif model == "seird_adaptive":
        response = 1 if isolation is None else 1 / (1 + np.exp(p["c1"] * (isolation - p["c2"])))
        infection = p["beta"] * p["g2" if late else "g1"] * response * s * i / population
        recovery, deaths = (1 - p["alpha"]) * p["gamma"] * i, p["alpha"] * p["rho"] * i
    else:
        infection, recovery = p["beta"] * s * i / population, p["gamma"] * i
    onset = infection if model == "sir" else p["sigma"] * e
    flows = [waning - infection, infection - onset - unseen_recovery, onset - recovery - deaths]
    return [*flows, recovery + unseen_recovery - waning, deaths, onset, recovery, deaths]


def solve(model, parameters, initial, population, times, isolation=None):
    """Every series at `times`, restarting the solver at each row and at the day of government action."""
    state = np.array([initial.get(name, 0.0) for name in STATES], dtype=float)
    state[0] = population - state[1:5].sum()
    change = parameters.get("t_g", np.inf)
    rows = [state]
    for row, (begin, end) in enumerate(pairwise(times)):
        for span in pairwise([begin, change, end] if begin < change < end else [begin, end]):
            arguments = (model, parameters, population, span[0] >= change, isolation and isolation[row])
            state = solve_ivp(slopes, span, state, "DOP853", args=arguments, rtol=1e-11, atol=1e-11).y[:, -1]
        rows.append(state)
    series = dict(zip(STATES, np.array(rows).T, strict=True))
    news = {name.replace("total", "new"): np.diff(series[name], prepend=np.nan) for name in STATES[5:]}
    return series | news | {"active": series["I"]}


def loss_of(request, result):
    """The loss that the values of `result` give on `request`."""
    data, settings = request["data"], request.get("loss", {})
    kind = settings.get("kind", "negbin")
    times = np.array(data.get("times") or np.array(data["dates"], dtype="datetime64[D]"), dtype=float)
    parameters, initial = ({k: v["value"] for k, v in result[group].items()} for group in ("parameters", "initial"))
    isolation = data.get("covariates", {}).get("isolation")
    solution = solve(request["model"], parameters, initial, request["population"], times - times[0], isolation)
    increments = settings.get("totals", "as_given" if kind in ("sse", "mse") else "increments") == "increments"
    total = 0.0
    for name, values in data["series"].items():
        y, mean = np.array(values, dtype=float), solution[name]
        scored = ~np.isnan(y + mean)
        y, mean = y[scored], mean[scored]
        if increments and name.startswith("total_"):
            y, mean = np.diff(y), np.diff(mean)
        if kind == "poisson":
            term = -stats.poisson.logpmf(y, mean).sum()
        elif kind == "negbin":
            k = result["loss"]["dispersion"][name]
            term = -stats.nbinom.logpmf(y, k, k / (k + mean)).sum()
        else:
            term = ((y - mean) ** 2).sum() / (len(y) if kind == "mse" else 1)
        total += settings.get("weights", {}).get(name, 1) * term
    return total
