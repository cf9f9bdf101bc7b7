"""Examples to learn from: parts of panels, changed in the ways that users' series differ."""

import datetime as dt

import numpy as np

from benchmarks.pooled.corpus import real_panels
from benchmarks.pooled.simulated import simulated_panel
from epifit.models.forecasting.pooled.panel import WEEKS_A_YEAR, Habit, Panel
from epifit.models.forecasting.pooled.signals import signals_of

SIMULATED_SHARE, EXAMPLES_A_PANEL = 0.33, 250


def excess(values, rng):
    """Influenza-like illness less most of its summer level, which is shaped as confirmed influenza is."""
    low = np.nanquantile(values, 0.3, axis=1, keepdims=True) + 0.05
    ratios = values / low
    return ratios ** rng.uniform(1.1, 1.9) * ratios**2 / (ratios**2 + rng.uniform(1, 9)) + rng.uniform(0.02, 0.2)


def denoised(values, rng):
    """A region's own noise is damped where it is low, since a power would blow it up."""
    logs = np.log(values + 0.1)
    apart = logs - np.nanmean(logs, axis=0)
    padded = np.pad(apart, ((0, 0), (2, 2)), mode="edge")
    smooth = sum(w * padded[:, k : k + logs.shape[1]] for k, w in enumerate([0.1, 0.25, 0.3, 0.25, 0.1]))
    return np.exp(logs + rng.uniform(0.6, 0.9) * np.nan_to_num(smooth - apart))


def by_month(values, first):
    edges = np.arange(0, values.shape[1] + 1e-9, WEEKS_A_YEAR / 12)
    weeks = np.arange(values.shape[1])
    shares = np.clip(np.minimum(edges[1:, None], weeks + 1) - np.maximum(edges[:-1, None], weeks), 0, 1)
    months = np.where(np.isnan(values) @ shares.T > 0, np.nan, np.nan_to_num(values) @ shares.T)
    return months, first - 7 + 7 * edges[-1]


def varied(name, weeks, rng, is_monthly):
    """A panel, and the first of its periods from which to forecast; None if too little is left."""
    values, are_counts, length = weeks.values, weeks.are_counts, weeks.values.shape[1]
    if name == "ilinet excess":
        values = excess(denoised(values, rng), rng)
    if name == "ili excess":
        values = values[(values > 0).sum(axis=1) > 100]
        values = (values / np.nanmean(values, axis=1, keepdims=True)) ** rng.uniform(1.1, 1.6)
    values = values[rng.permutation(len(values))[: rng.choice([1, 1, 4, 12, 30, 60, 60])]]
    if name.endswith("excess") or (are_counts and rng.random() < 0.3):
        means = np.nansum(values + 1e-9, axis=1, keepdims=True) / values.shape[1] + 1e-9
        kept = 10 ** (rng.uniform(1.3, 2.6) + rng.normal(0, 0.4, means.shape)) / means
        whole = np.nan_to_num(values)
        drawn = rng.binomial(whole.astype(int), np.minimum(kept, 1)) if are_counts else rng.poisson(whole * kept)
        values, are_counts = np.where(np.isnan(values), np.nan, drawn), True
    history = int(rng.choice([0, 0, 30, 60, 110, 160, 260, 400]))
    origins = 52 if len(values) > 1 or not history else 150
    origins *= 2 if is_monthly else 1
    begin = rng.integers(-origins // 2, length - origins // 3)
    start, end = max(begin - history, 0), min(begin + origins + 46, length)
    values, first = values[:, start:end], weeks.first + 7 * start
    last, year = first + 7 * (end - start - 1), WEEKS_A_YEAR
    if is_monthly:
        (values, last), year = by_month(values, first), 12.0
    if not len(values := values[(values > 0).sum(axis=1) > 3]):
        return None
    in_year = dt.date.fromordinal(round(last)).timetuple().tm_yday / 365.25
    in_year = rng.choice([in_year, in_year + 0.5, in_year + rng.random(), None], p=[0.85, 0.07, 0.03, 0.05])
    habit = Habit.UNKNOWN if rng.random() < 0.4 else weeks.habit
    panel = Panel(values, np.full(len(values), are_counts and rng.random() < 0.85), year, in_year, habit)
    return panel, int(max(begin - start, 1) * year / WEEKS_A_YEAR)


def examples(day, wave, horizons, panels, seed, is_monthly):
    """The signals, the change to each period that followed, and each example's weight."""
    rng, real, found = np.random.default_rng(seed), real_panels(day), []
    shares = np.array([share for _, share in real.values()])
    for _ in range(panels):
        name = "simulated" if rng.random() < SIMULATED_SHARE else rng.choice(list(real), p=shares / shares.sum())
        if not (made := varied(name, real[name][0] if name in real else simulated_panel(rng), rng, is_monthly)):
            continue
        panel, begin = made
        logs = np.pad(np.where(panel.seen, panel.logs, np.nan), ((0, 0), (0, horizons[-1])), constant_values=np.nan)
        usable = panel.seen & (np.arange(panel.seen.shape[1]) >= begin) & (panel.seen.cumsum(axis=1) > 1)
        usable[:, -1] = False
        regions, periods = np.nonzero(usable)
        kept = rng.permutation(len(regions))[:EXAMPLES_A_PANEL]
        regions, periods = regions[kept], periods[kept]
        signals = signals_of(panel, wave, horizons, regions, periods)
        changes = (
            logs[regions[:, None], periods[:, None] + np.arange(1, horizons[-1] + 1)] - logs[regions, periods][:, None]
        )
        # A noisy series would outweigh the rest, and the weeks near a peak are those that matter.
        sizes = np.exp(panel.logs)
        heights = np.minimum(sizes / np.quantile(sizes, 0.95, axis=1, keepdims=True), 1)
        weights = ((0.5 + heights) / (0.15 + np.sqrt(panel.noise_variance(0.95))))[regions, periods]
        found.append((signals.state, signals.guides, changes, weights))
    return [np.concatenate(column).astype(np.float32) for column in zip(*found, strict=True)]
