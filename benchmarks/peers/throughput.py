"""Evaluations a second, taken in turns."""

import time
from statistics import median

_TURN_SECONDS = 0.05


def _rate(losses, batch):
    started, calls = time.perf_counter(), 0
    while (elapsed := time.perf_counter() - started) < _TURN_SECONDS:
        losses(batch)
        calls += 1
    return calls * len(batch) / elapsed


def rates_in_turn(rounds, contenders):
    """The rates in every round of each pair of a function and its batch, after a call that compiles it."""
    for losses, batch in contenders:
        losses(batch)
    return list(zip(*([_rate(*contender) for contender in contenders] for _ in range(rounds)), strict=True))


def fastest_batch(losses, candidates, sizes):
    rates = rates_in_turn(5, [(losses, candidates[:size]) for size in sizes])
    return candidates[: max(zip(map(median, rates), sizes, strict=True))[1]]
