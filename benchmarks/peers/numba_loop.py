"""Moscow in a numba loop that takes one candidate at a time."""

import math

import numba
import numpy as np

BATCHES = (1024,)


@numba.njit(inline="always", fastmath=True)
def _slopes(s, e, i, contact, sigma, leaving):
    infection = contact * s * i
    return -infection, infection - sigma * e, sigma * e - leaving * i


@numba.njit(fastmath=True, error_model="numpy")
def one_at_a_time(candidates, reported, isolation, population):
    """Mean squares by RK4 at a step a day. It is tuned by hand, and skips the counters that epifit carries."""
    losses = np.empty(len(candidates))
    for index in range(len(candidates)):
        beta, c1, c2, sigma, gamma, alpha, rho, t_g, g1, g2, e = candidates[index]
        recovery, death = (1 - alpha) * gamma, alpha * rho
        i, r, d = reported[0]
        s, squares = population - e - i - r - d, 0.0
        for day in range(len(reported) - 1):
            late = min(max(day + 1 - t_g, 0.0), 1.0)
            contact = beta * (g1 + (g2 - g1) * late) / (1 + math.exp(c1 * (isolation[day] - c2))) / population
            s1, e1, i1 = _slopes(s, e, i, contact, sigma, recovery + death)
            s2, e2, i2 = _slopes(s + s1 / 2, e + e1 / 2, i + i1 / 2, contact, sigma, recovery + death)
            s3, e3, i3 = _slopes(s + s2 / 2, e + e2 / 2, i + i2 / 2, contact, sigma, recovery + death)
            s4, e4, i4 = _slopes(s + s3, e + e3, i + i3, contact, sigma, recovery + death)
            mean_ill = i + (i1 + i2 + i3) / 6
            r, d = r + recovery * mean_ill, d + death * mean_ill
            s += (s1 + 2 * (s2 + s3) + s4) / 6
            e += (e1 + 2 * (e2 + e3) + e4) / 6
            i += (i1 + 2 * (i2 + i3) + i4) / 6
            seen = reported[day + 1]
            squares += (i - seen[0]) ** 2 + (r - seen[1]) ** 2 + (d - seen[2]) ** 2
        losses[index] = squares / len(reported)
    return losses


def evaluators(problem):
    arrays = problem.reported, problem.isolation, problem.population
    yield "RK4, 1 a day", lambda candidates: one_at_a_time(candidates, *arrays)
