"""How good quantile forecasts were, as the forecast hubs measure it."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from epifit.models.arrays import Floats
from epifit.models.schema import Output

HUB_LEVELS = [0.01, 0.025, *(twentieths / 20 for twentieths in range(1, 20)), 0.975, 0.99]
_BASELINE_PATHS = 4000
_BASELINE_PERIODS = 52


class Scores(Output):
    """Means over forecasts. Lower is better, but for coverage."""

    wis: float = Field(description="The weighted interval score, over the hubs' 23 quantiles.")
    spread: float | None = Field(None, description="The part of `wis` that is the intervals' width.")
    overprediction: float | None = Field(None, description="The part that comes from forecasts above the report.")
    underprediction: float | None = Field(None, description="The part that comes from forecasts below it.")
    log_wis: float = Field(description="The same, of log(1 + x).")
    mae: float = Field(description="The absolute error of the median.")
    coverage_50: float = Field(description="The share of reports within the central 50% interval.")
    coverage_95: float = Field(description="The share within the central 95% interval.")


def score(quantiles: Floats | Sequence[Sequence[float]], observed: Floats | Sequence[float]) -> Scores:
    """`quantiles` is [forecast, level], at HUB_LEVELS.

    For a report y and the quantile q_p at each of the 23 levels p, the weighted interval score is

        WIS = the mean over p of 2 ([y <= q_p] - p) (q_p - y)

    where [y <= q_p] is 1 or 0. A negative report counts as 0. `log_wis` scores log(1 + q_p) against log(1 + y).

    The spread is the score that a report on the median would have. The rest is overprediction where the report is under
    the median, and else underprediction.

    Sources: Bracher, Ray, Gneiting and Reich (2021), doi:10.1371/journal.pcbi.1008618, and for the log scale Bosse et
    al. (2023), doi:10.1371/journal.pcbi.1011393, both as cited in the documentation of scoringutils.
    """
    table, y = np.array(quantiles), np.maximum(observed, 0)[:, None]

    def wis(q: Floats, y: Floats) -> float:
        return float(np.mean(2 * ((y <= q) - np.array(HUB_LEVELS)) * (q - y)))

    def coverage(low: float, high: float) -> float:
        return float(np.mean((table[:, [HUB_LEVELS.index(low)]] <= y) & (y <= table[:, [HUB_LEVELS.index(high)]])))

    median = table[:, [HUB_LEVELS.index(0.5)]]
    spread = wis(table, median)
    return Scores(
        wis=wis(table, y),
        spread=spread,
        overprediction=max(wis(table, np.minimum(y, median)) - spread, 0),
        underprediction=max(wis(table, np.maximum(y, median)) - spread, 0),
        log_wis=wis(np.log1p(table), np.log1p(y)),
        mae=float(np.abs(median - y).mean()),
        coverage_50=coverage(0.25, 0.75),
        coverage_95=coverage(0.025, 0.975),
    )


def flat_baseline(past: Floats, periods: int, rng: np.random.Generator) -> Floats:
    """[period, level]: the last value, with its past changes added in either direction.

    It is the random walk y(t + h) = y(t) ± d_1 ± ... ± d_h, where each d is drawn from the changes between the last
    52 periods. Paths come in mirrored pairs, so the median is y(t). Quantiles below 0 are raised to 0.

    It is modelled on the COVID-19 Forecast Hub's baseline, as described in epipredict's documentation of
    `cdc_baseline_forecaster`, and is not an exact copy.
    """
    changes = np.diff(past[-_BASELINE_PERIODS:]) if len(past) > 1 else np.zeros(1)
    walks = rng.choice(changes, (_BASELINE_PATHS // 2, periods)) * rng.choice([-1, 1], (_BASELINE_PATHS // 2, periods))
    ends = past[-1] + np.concatenate([walks, -walks]).cumsum(axis=1)
    quantiles: Floats = np.maximum(np.quantile(ends, HUB_LEVELS, axis=0).T, 0)
    return quantiles
