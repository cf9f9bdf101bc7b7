"""Fractional SEIRD by the textbook predictor-corrector, with its direct sums. It imports nothing of epifit."""

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.special import gamma


def predictor_corrector(slopes, start, orders, step, steps):
    a, k = np.array(orders, dtype=float)[:, None], np.arange(steps + 1.0)
    rectangles = np.ascontiguousarray(((k + 1) ** a - k**a)[:, ::-1] * step**a / gamma(a + 1))
    scale = (step**a / gamma(a + 2))[:, 0]
    trapezoids = np.ascontiguousarray(((k + 2) ** (a + 1) - 2 * (k + 1) ** (a + 1) + k ** (a + 1))[:, ::-1])
    firsts = k ** (a + 1) - (k - a) * (k + 1) ** a
    y, f = np.empty((len(start), steps + 1)), np.empty((len(start), steps + 1))
    y[:, 0], f[:, 0] = start, slopes(start)
    for n in range(steps):
        guess = start + np.vecdot(rectangles[:, steps - n :], f[:, : n + 1])
        past = firsts[:, n] * f[:, 0] + np.vecdot(trapezoids[:, steps + 1 - n :], f[:, 1 : n + 1])
        y[:, n + 1] = start + scale * (slopes(guess) + past)
        f[:, n + 1] = slopes(y[:, n + 1])
    return y


def seird_slopes(p, population):
    def slopes(y):
        s, e, i = y[:3]
        infection = (p["beta_e"] * e + p["beta_i"] * i) * s / population
        onset, unseen, recovery, death = p["sigma"] * e, p["gamma_e"] * e, p["gamma_i"] * i, p["mu"] * i
        return np.array([-infection, infection - onset - unseen, onset - recovery - death, unseen + recovery, death])

    return slopes


def seird_start(initial, population):
    others = [initial.get(name, 0.0) for name in "EIRD"]
    return np.array([population - sum(others), *others])


def solve_seird(p, initial, population, days, steps_a_day=64):
    """Every compartment and the cases, on each day."""
    orders = [p.get(f"order_{name}", p.get("order")) for name in "SEIRD"]
    start = seird_start(initial, population)
    y = predictor_corrector(seird_slopes(p, population), start, orders, 1 / steps_a_day, days * steps_a_day)
    cases = cumulative_trapezoid(p["sigma"] * y[1], dx=1 / steps_a_day, initial=0)[::steps_a_day]
    return dict(zip("SEIRD", y[:, ::steps_a_day], strict=True)) | {"new_cases": np.diff(cases, prepend=np.nan)}


def canada_loss(request, result):
    p, initial = ({k: v["value"] for k, v in result[group].items()} for group in ("parameters", "initial"))
    solution = solve_seird(p, initial, request["population"], len(request["data"]["dates"]) - 1, 128)
    return sum(
        weight * np.nansum((solution[name] - request["data"]["series"][name]) ** 2)
        for name, weight in request["loss"]["weights"].items()
    )
