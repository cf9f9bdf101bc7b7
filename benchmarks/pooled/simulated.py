"""Made-up weekly panels, so that the network has also met what the real ones lack."""

import datetime as dt

import numpy as np

from benchmarks.pooled.corpus import Weeks
from epifit.models.forecasting.pooled.panel import Habit

YEAR = 365.25 / 7


def wander(rng, shape, memory):
    """A smooth course with a deviation of about 1."""
    values = rng.standard_normal((*shape[:-1], shape[-1] + 60))
    for keep in (memory, rng.uniform(0, memory)):
        for week in range(1, values.shape[-1]):
            values[..., week] += keep * values[..., week - 1]
    return values[..., 60:] / values.std()


def partly_shared(rng, shape, memory):
    share = rng.uniform(0.1, 0.95)
    return np.sqrt(share) * wander(rng, (1, shape[1]), memory) + np.sqrt(1 - share) * wander(rng, shape, memory)


def recurring(rng, shape, phase):
    """SIRS with seasonal and drifting transmission, by half weeks."""
    weeks = shape[1] + 260
    seasons = np.cos(2 * np.pi * (np.arange(-260, shape[1]) / YEAR + phase + rng.normal(0, 0.03, (shape[0], 1))))
    drift = rng.uniform(0.02, 0.12) * partly_shared(rng, (shape[0], weeks), 0.85)
    numbers = rng.uniform(1.3, 2.5) * np.exp(rng.choice([0, 0.1, 0.2, 0.3]) * seasons + drift)
    pace, waning, imports = rng.uniform(0.25, 1), 1 / (104 * rng.uniform(0.4, 3)), 10 ** rng.uniform(-5, -3.7)
    susceptible, ill, cases = np.full(shape[0], 0.6), np.full(shape[0], 1e-3), np.zeros((shape[0], weeks))
    for step in range(2 * weeks):
        new = susceptible * -np.expm1(-numbers[:, step // 2] * pace * (0.97 * ill + 0.03 * ill.mean()) - imports)
        susceptible, ill = susceptible - new + waning * (1 - susceptible), ill * (1 - pace) + new
        cases[:, step // 2] += new
    return cases[:, 260:] + rng.choice([0, 0.05, 0.5]) * cases.mean()


def yearly(rng, shape, phase):
    """A regular season of any height, on a wandering level and a trend."""
    lateness = rng.choice([0, 0.01, 0.02, 0.04]) * partly_shared(rng, shape, 0.98) + rng.normal(0, 0.03, (shape[0], 1))
    angles = 2 * np.pi * (np.arange(shape[1]) / YEAR + phase + lateness)
    season = np.cos(angles) + rng.uniform(0, 0.5) * np.cos(2 * angles + rng.normal())
    level = rng.choice([0, 0.03, 0.1, 0.3, 0.7]) * partly_shared(rng, shape, rng.uniform(0.85, 0.98))
    return np.exp(rng.choice([0, 0.2, 0.6, 1.2, 2]) * season + level + rng.normal(0, 0.002) * np.arange(shape[1]))


def waves(rng, shape, phase, habit):
    """Each with its own size and pace, over a background."""
    weeks, cases = np.arange(shape[1]), np.zeros(shape)
    years = np.arange(-1, shape[1] / YEAR + 2) - phase % 1
    if habit is Habit.OTHER and rng.random() < 0.6:
        peaks, pace = np.cumsum(rng.gamma(8, rng.uniform(2, 6), 30)) - 60, rng.uniform(0.08, 0.4)
        sizes = np.ones(30)
    elif habit is Habit.COVID:
        peaks = np.concatenate([years + 0.02, years + 0.6]) * YEAR + rng.normal(0, np.repeat([3, 6], len(years)))
        pace, sizes = rng.uniform(0.12, 0.35), np.repeat([1, rng.uniform(0.3, 1)], len(years))
    else:
        # A winter may have a second strain.
        peaks = np.concatenate([years + 0.04, years + 0.2]) * YEAR + rng.normal(0, rng.uniform(1, 5), 2 * len(years))
        pace = rng.uniform(0.3, 0.6) if habit is Habit.INFLUENZA else rng.uniform(0.15, 0.45)
        sizes = np.repeat([1, rng.uniform(0, 0.4) * (habit is Habit.INFLUENZA)], len(years))
    spread, apart = rng.uniform(0.1, 0.7), rng.uniform(0.7, 3)
    lateness = rng.normal(0, apart, (shape[0], 1))
    for peak, size in zip(peaks, sizes, strict=True):
        since = weeks - peak - 0.6 * lateness - rng.normal(0, 0.8 * apart, lateness.shape)
        rise = pace * np.exp(rng.normal(0, 0.2) + rng.normal(0, 0.12, lateness.shape))
        logs = -np.logaddexp(-rise * since, rng.uniform(0.5, 1) * rise * since)
        cases += size * np.exp(logs + rng.normal(0, spread) + rng.normal(0, spread / 2, lateness.shape))
    background = 10 ** (rng.uniform(-2.7, -1) if habit is not Habit.COVID else rng.uniform(-2, -1))
    return (cases + background) * np.exp(rng.uniform(0.03, 0.2) * partly_shared(rng, shape, 0.8))


def simulated_panel(rng):
    shape, first = (
        (rng.choice([4, 20, 40]), rng.integers(80, 400)),
        dt.date(2000, 1, 1) + dt.timedelta(int(rng.integers(365))),
    )
    habit = rng.choice([Habit.INFLUENZA, Habit.COVID, Habit.WINTER, Habit.OTHER], p=[0.12, 0.18, 0.25, 0.45])
    in_year = first.timetuple().tm_yday / 365.25
    phase = rng.random() if habit is Habit.OTHER else in_year + rng.normal(0, 0.03)
    if habit in (Habit.INFLUENZA, Habit.COVID) or rng.random() < (0.55 if habit is Habit.WINTER else 0.3):
        means = waves(rng, shape, phase, habit)
    else:
        means = rng.choice([recurring, yearly])(rng, shape, phase)
    means *= 10 ** (rng.uniform(0.3, 3.5) + rng.normal(0, 0.4, (shape[0], 1))) / means.mean()
    means *= np.exp(rng.choice([0.01, 0.03, 0.08, 0.2]) * rng.standard_normal(shape))
    if rng.random() < 0.3:
        # Fewer consult over the new year.
        weeks = ((in_year + np.arange(shape[1]) / YEAR + 0.5) % 1 - 0.5) * YEAR
        means *= np.exp(-rng.uniform(0, 0.8, (shape[0], 1)) * np.exp(-(((weeks - 0.3) / 1.2) ** 2)))
    return Weeks(rng.poisson(means) * 1.0, first.toordinal(), True, habit)
