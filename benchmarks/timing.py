"""Timing for ratios."""

import time
from statistics import median, quantiles


def timed(function, *arguments):
    started = time.perf_counter()
    outcome = function(*arguments)
    return time.perf_counter() - started, outcome


def alternating(rounds, *functions):
    """Each function's median time. They take turns, so that a busy machine slows them alike."""
    times = [[timed(function)[0] for function in functions] for _ in range(rounds)]
    return [median(column) for column in zip(*times, strict=True)]


def spread(values, form=".2f"):
    low, middle, high = quantiles(values, method="inclusive")
    return f"{middle:{form}} ({low:{form}} to {high:{form}})"


def ratio(rounds, numerator, denominator):
    """Of two functions' times, taken in turn: the median, with its quartiles."""
    numerator(), denominator()
    return spread([timed(numerator)[0] / timed(denominator)[0] for _ in range(rounds)])
