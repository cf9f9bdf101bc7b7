"""Timing for ratios."""

import time
from statistics import median


def timed(function, *arguments):
    started = time.perf_counter()
    outcome = function(*arguments)
    return time.perf_counter() - started, outcome


def alternating(rounds, *functions):
    """Each function's median time. They take turns, so that a busy machine slows them alike."""
    times = [[timed(function)[0] for function in functions] for _ in range(rounds)]
    return [median(column) for column in zip(*times, strict=True)]
