"""Predictive checks: reports made up from the prior's draws and from the posterior's, beside those that were made."""

import datetime as dt
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from pydantic import Field

from epifit.models.arrays import Floats, rounded
from epifit.models.data.observations import LEVEL, Observations
from epifit.models.data.table import Data
from epifit.models.notices import Notice
from epifit.models.observation.noise.family import NoiseFamily
from epifit.models.schema import LARGEST_NUMBER, Output

_RARE, _FEWEST_FOR_A_RUN = 0.005, 8


class Expected(NamedTuple):
    """Of one series, each as [draw, report]."""

    means: Floats
    spreads: Floats
    by_chance: bool = False  # the means are those of stochastic paths, so their scatter is part of the errors


def expected_of(
    pairs: Iterable[tuple[Floats, Floats | None]], spreads: Floats, by_chance: bool = False
) -> list[Expected]:
    """From each series' means and any sigmas, and else the draws' spreads as [draw, series]."""
    return [
        Expected(means, np.broadcast_to(spread[:, None], means.shape) if sigmas is None else sigmas, by_chance)
        for (means, sigmas), spread in zip(pairs, spreads.T, strict=True)
    ]


class Replicates(Output):
    """Reports that draws would have given."""

    median: list[float] = Field(description="For each report.")
    low: list[float] = Field(description="The lower end of its 95% prediction interval.")
    high: list[float] = Field(description="The upper end.")
    coverage: float = Field(description="The share of the real reports that lie within their intervals.")
    p_values: dict[str, float] = Field(
        description="The share of the draws whose made-up series exceeds the real one in its `total`, its `peak`, the "
        "`spread` of its errors and their `autocorrelation`. Near 0 or 1, the model cannot give such data."
    )


class PredictiveCheck(Output):
    """One series, on the points that were scored: for a total, its rises."""

    dates: list[dt.date] | None = Field(description="Each report's date, if the request has dates.")
    times: list[float] = Field(description="Each report's time.")
    reported: list[float] = Field(description="What was scored.")
    rows: list[int] = Field(
        description="How many of the data's rows each report adds up: more than 1 where they were pooled."
    )
    prior: Replicates | None = Field(
        description="From the priors alone; null for `renewal`, or without a finite solution."
    )
    posterior: Replicates = Field(description="From the posterior. With `stochastic`, each from the rows before it.")


def check_of(
    reports: Observations,
    noise: NoiseFamily,
    data: Data,
    prior: Expected | None,
    posterior: Expected,
    rng: np.random.Generator,
) -> PredictiveCheck:
    before, after = (each and _replicates(reports, noise, each, rng) for each in (prior, posterior))
    assert after is not None
    times = data.times[reports.rows]
    return PredictiveCheck(
        dates=data.clock.dates(times),
        times=data.clock.times(times),
        reported=reports.values.tolist(),
        rows=np.where(reports.since == LEVEL, 1, np.maximum(reports.rows - reports.since, 1)).tolist(),
        prior=before,
        posterior=after,
    )


def _replicates(
    reports: Observations, noise: NoiseFamily, expected: Expected, rng: np.random.Generator
) -> Replicates | None:
    is_usable = (np.abs(expected.means) < LARGEST_NUMBER).all(axis=1)
    if not is_usable.any():
        return None
    means, spreads, real = expected.means[is_usable], expected.spreads[is_usable], reports.values
    made = np.nan_to_num(noise.drawn(noise.sizes(reports), means, spreads, rng), posinf=1e100, neginf=-1e100)
    low, median, high = np.sort(made, axis=0)[np.round(np.array([0.025, 0.5, 0.975]) * (len(made) - 1)).astype(int)]
    means = means.mean(axis=0) if expected.by_chance else means
    # A report of one, where nobody is expected, should not decide the spread.
    scales = (made - means).std(axis=0) + 0.01 * np.abs(real).mean() + 1e-100
    theirs, ours = (_statistics(each, (each - means) / scales) for each in (made, np.broadcast_to(real, made.shape)))
    return Replicates(
        median=rounded(median, 5).tolist(),
        low=rounded(low, 5).tolist(),
        high=rounded(high, 5).tolist(),
        coverage=np.mean((low <= real) & (real <= high)),
        p_values={name: np.mean(np.sign(theirs[name] - ours[name]) + 1).round(4) / 2 for name in ours},
    )


def _statistics(reports: Floats, errors: Floats) -> dict[str, Floats]:
    squares = np.sum(errors**2, axis=1)
    alike = np.sum(errors[:, 1:] * errors[:, :-1], axis=1) / (squares + 1e-300)
    return {"total": reports.sum(axis=1), "peak": reports.max(axis=1), "spread": squares, "autocorrelation": alike}


def of_the_checks(checks: Mapping[str, PredictiveCheck]) -> Iterator[Notice]:
    for name, check in checks.items():
        chances = check.posterior.p_values
        faults = {
            "stay on one side of the model for long stretches": chances["autocorrelation"] < _RARE
            and len(check.reported) >= _FEWEST_FOR_A_RUN,
            "vary more than its noise allows": chances["spread"] < _RARE,
            "have a total that it hardly ever gives": min(chances["total"], 1 - chances["total"]) < _RARE / 2,
        }
        if found := [words for words, is_found in faults.items() if is_found]:
            message = (
                f"The reports of {name} {', and '.join(found)}. A posterior takes its model for true, so these "
                "credible intervals are too narrow. Give the model more freedom, such as transmission that drifts, or "
                "fit without `posterior`, whose confidence intervals allow for such errors."
            )
            yield Notice(code="posterior_misfit", subject=name, message=message)
