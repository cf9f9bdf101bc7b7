"""What the network reads at each period of each region. None of it depends on a rate's unit, or on later periods."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epifit.models.arrays import Floats, Ints
from epifit.models.forecasting.pooled.filters import earlier, fading_mean, fading_sum, running_max, running_sum
from epifit.models.forecasting.pooled.panel import Habit, Panel
from epifit.models.forecasting.pooled.seasons import PastYears, past_years, usual_wave

Singles = NDArray[np.float32]
_LARGEST = 4.0


@dataclass(frozen=True)
class Signals:
    state: Singles  # [..., signal]
    guides: Singles  # [..., horizon, guide]: changes in the log that the seasons suggest

    @property
    def as_in_earlier_years(self) -> Singles:
        """[..., horizon]: the change, if the region's own season and that of all regions were to repeat."""
        return self.guides @ np.array([0.5, 0, 0.5, 1, 0], dtype=np.float32)

    def part(self, examples: slice) -> "Signals":
        return Signals(self.state[examples], self.guides[examples])


def signals_of(panel: Panel, wave: Floats, horizons: Ints, regions: Ints, periods: Ints) -> Signals:
    """At each of these pairs of a region and a period."""
    length, ahead = panel.values.shape[1], int(horizons[-1])
    sound = panel.precisions / (panel.precisions + 10)
    shared = panel.precisions.sum(axis=0, keepdims=True)
    own = past_years(panel, panel.growth, sound, ahead)
    common = past_years(panel, panel.common_growth, shared / (shared + 10), ahead)
    levels = past_years(panel, panel.logs, panel.seen, ahead)
    usual = usual_wave(panel, wave, np.append(horizons, [-1, -3]))
    above_usual = (panel.logs - levels.smooth[:, :length] * (1 + 0.05 / (levels.years[:, :length] + 1e-9))) * (
        levels.years[:, :length] > 0.3
    )
    of_seasons = [
        above_usual / 2,
        panel.pooled(above_usual) / 2,
        np.minimum(own.years[:, :length], 3) / 2,
        np.minimum(common.years[:, :length], 3) / 2,
        *_seasons_so_far(panel, own, panel.growth),
        *_seasons_so_far(panel, common, panel.common_growth),
        _skill(panel, panel.common_growth, -usual.changes[None, :, -2]),
        -2 * usual.changes[None, :, -2],
        -usual.changes[None, :, -1],
        usual.chance[None],
        *usual.calendar.T[:, None],
        # A fall over the holidays is more often one of reports than of illness.
        *(
            3 * usual.calendar[:, -4:-1].sum(axis=1) * (running_max(x, 3) - x)
            for x in (panel.logs, panel.common_growth.cumsum(axis=1))
        ),
        *(np.full((1, length), 1.5 * (panel.habit is habit)) for habit in (Habit.INFLUENZA, Habit.COVID)),
    ]
    columns = [*_of_growth(panel), *_of_noise(panel), *_of_depletion(panel), *of_seasons]
    state = np.array([column[regions % len(column), periods] for column in columns], dtype=np.float32).T

    def change(growth: Floats) -> Floats:
        sums, rows = growth.cumsum(axis=1), (regions % len(growth))[:, None]
        changes: Floats = sums[rows, periods[:, None] + horizons] - sums[rows, periods[:, None]]
        return changes

    guides = [*map(change, (own.smooth, own.sharp, common.smooth, common.sharp)), usual.changes[periods, :-2]]
    return Signals(
        state.clip(-_LARGEST, _LARGEST), np.stack(guides, axis=-1, dtype=np.float32).clip(-_LARGEST, _LARGEST)
    )


def _of_growth(panel: Panel) -> list[Floats]:
    logs, common = panel.logs, panel.common_growth
    apart = logs - common.cumsum(axis=1)
    columns = []
    for growth in (panel.growth, common):
        columns += [3 * earlier(growth, back) for back in range(4)]
        columns += [earlier(running_sum(growth, 4), 4)]
    columns += [2 * (apart - fading_mean(apart, panel.seen, memory)) for memory in (0.7, 0.9, 0.98)]
    # Growth and the last value's departure from its neighbours, each less what noise would explain.
    trust = 0.01 / (0.01 + panel.noise_variance(0.85))
    columns += [3 * trust * panel.growth, 3 * trust * earlier(panel.growth)]
    columns += [3 * (1 - trust) * (logs - fading_mean(logs, panel.seen, memory)) for memory in (0.5, 0.8)]
    return columns


def _of_noise(panel: Panel) -> list[Floats]:
    def size(variance: Floats) -> Floats:
        return np.log(variance + 1e-4) / 3 + 1.5

    common, weights = panel.common_growth, panel.precisions
    regions = weights.sum(axis=0, keepdims=True) ** 2 / ((weights**2).sum(axis=0) + 1e-9)
    turns = common - earlier(common)
    history = panel.seen.cumsum(axis=1)
    return [
        size(panel.noise_variance(0.75)),
        size(panel.noise_variance(0.95)),
        4 * np.sqrt(panel.counting_variance),
        size(fading_mean(panel.growth**2, panel.paired, 0.96)) - 0.5,
        size(fading_mean(common**2, weights.sum(axis=0, keepdims=True) > 0, 0.96)),
        size(fading_mean(turns**2, weights.sum(axis=0, keepdims=True) > 0, 0.8)),
        size(fading_mean((panel.growth - common) ** 2, panel.paired, 0.8)) * (regions > 1.01),
        1 / np.maximum(regions, 1),
        3 / (history + 1),
        np.minimum(history / panel.year, 1.5),
        1 - running_sum(panel.seen, 4) / 4,
    ]


def _of_depletion(panel: Panel) -> list[Floats]:
    """How far the wave has come: from its trough, towards earlier peaks, and through a usual year's total."""
    logs, quarter, half = panel.logs, panel.periods(0.25), panel.periods(0.5)
    smooth = (logs + earlier(logs)) / 2
    sizes = np.exp(logs) * panel.seen
    before = earlier(running_sum(panel.seen, panel.periods(4)), half) * (np.arange(logs.shape[1]) >= half)
    has_past = before >= 0.4 * panel.year
    usual_total = earlier(running_sum(sizes, panel.periods(4)), half) / np.maximum(before, 1) * panel.year
    columns = [
        logs - running_max(smooth, quarter),
        (logs + running_max(-smooth, quarter)) / 2,
        (logs + running_max(-smooth, panel.periods(1))) / 2,
        (logs - running_max(smooth, panel.periods(0.75))) / 2,
        np.log(np.maximum(fading_sum(sizes, 1 - 6 / panel.year), np.exp(logs)) / np.exp(logs)) - 2,
        has_past * (logs - earlier(running_max(smooth, panel.periods(4)), half)) / 2,
        has_past * np.log1p(3 * running_sum(sizes, panel.periods(0.35)) / (usual_total + 1e-6 * panel.offsets)),
    ]
    return [*columns, *(panel.pooled(column) for column in columns), has_past * 1.0]


def _seasons_so_far(panel: Panel, past: PastYears, growth: Floats) -> list[Floats]:
    """What earlier years did in the last periods, and how well they have foretold this series."""
    smooth, sharp = past.smooth[:, : growth.shape[1]], past.sharp[:, : growth.shape[1]]
    unexpected = growth - earlier(growth) / 2
    return [
        3 * smooth,
        running_sum(smooth, 4),
        4 * sharp,
        4 * earlier(sharp),
        _skill(panel, growth, smooth),
        _skill(panel, unexpected, sharp - earlier(sharp) / 2),
    ]


def _skill(panel: Panel, growth: Floats, foretold: Floats) -> Floats:
    """Their correlation over the last two years or so, drawn towards 0."""
    memory = 1 - 0.5 / panel.year
    both, one, other = fading_sum(np.array([growth * foretold, growth**2, foretold**2]), memory)
    skill: Floats = 2 * both / np.sqrt((one + 0.05) * (other + 0.05))
    return skill
