"""A fitted renewal equation on its last day: all that a forecast needs, so that it need not be fitted again."""

import math

import numpy as np
from pydantic import Field

from epifit.models.arrays import Floats, Ints
from epifit.models.data.periods import WEEK
from epifit.models.inference.renewal.estimate import RenewalEstimate
from epifit.models.inference.renewal.reports import ReportModel
from epifit.models.schema import Output

RT, RATIO = "Rt", "{}.ratio"
_DRAWS = 256
# The drift ahead has the variance that the fitted walks have over so many days.
_TYPICAL_HORIZON = 21
_RECENT_WEEKS = 6
# Testing and holidays move real weeks by at least this much, even where the past shows none of it.
_LEAST_DISTURBANCE = 0.07


class SeriesState(Output):
    """How one series is reported."""

    delays: list[float] = Field(description="The chance of being counted 0, 1, 2, ... days after infection.")
    weekdays: list[float] = Field(description="The factors on the seven days after the last row.")
    linear: float = Field(description="A day's report with the mean m has the variance `linear` m + `quadratic` m².")
    quadratic: float = Field(description="See `linear`.")
    drift: float = Field(description="The standard deviation of a day's change in the log of its ratio to infections.")
    disturbance: float = Field(description="The standard deviation of a week's passing error, on a log scale.")
    unreported: float = Field(description="What is expected of the days since its last report.")


class RenewalState(Output):
    """The renewal equation on the last row."""

    generations: list[float] = Field(description="The chance of a generation of 0, 1, 2, ... days.")
    infections: list[float] = Field(description="On each of the last days.")
    drawn_days: list[int] = Field(description="The days, with 0 for the last, whose infections are among the draws.")
    susceptible: float | None = Field(description="The people who are left; null without a population.")
    drift: float = Field(description="The standard deviation of a day's change in log Rt.")
    series: dict[str, SeriesState] = Field(description="By the name in the data.")


def last_state(estimate: RenewalEstimate, susceptible: float) -> RenewalState:
    smoother = estimate.smoother
    memory = max(len(estimate.generations), *(len(own.stream.delays) for own in smoother.reports))
    variance = sum(walk.variance_over(_TYPICAL_HORIZON) for walk in (smoother.trend, smoother.jumps))
    return RenewalState(
        generations=estimate.generations.tolist(),
        infections=smoother.infections[-memory:].tolist(),
        drawn_days=_drawn_days(memory).tolist(),
        susceptible=susceptible if math.isfinite(susceptible) else None,
        drift=math.sqrt(variance / _TYPICAL_HORIZON),
        series={own.stream.name: _series_state(estimate, own) for own in smoother.reports},
    )


def state_draws(estimate: RenewalEstimate, state: RenewalState, rng: np.random.Generator) -> dict[str, Floats]:
    """From the normal approximation, in pairs of opposite sign."""
    smoother = estimate.smoother
    places = smoother.columns[np.array(state.drawn_days) - 1]
    count, values = len(smoother.values) - int(places[0]), smoother.values[:, None].repeat(_DRAWS, axis=1)[places[0] :]
    half = smoother.quadratic.last_offsets(count, rng.standard_normal((count, _DRAWS // 2)))
    for moves in smoother.nowcast_moves:
        half += np.outer(moves[places[0] :], rng.standard_normal(_DRAWS // 2))
    return named_draws(estimate, state, values + np.hstack([half, -half]))


def named_draws(estimate: RenewalEstimate, state: RenewalState, values: Floats) -> dict[str, Floats]:
    """From draws [value, draw] of the smoother's values, or of enough of the last."""
    smoother = estimate.smoother
    places = smoother.columns[np.array(state.drawn_days) - 1]

    def drawn(column: int) -> Floats:
        row: Floats = values[column - len(smoother.values)]
        return row

    draws = {f"infections[{day}]": np.exp(drawn(place)) for day, place in zip(state.drawn_days, places, strict=True)}
    draws[RT] = np.exp(drawn(smoother.trend.columns[-1]) + drawn(smoother.jumps.columns[-1]))
    for own in smoother.reports:
        draws[RATIO.format(own.stream.name)] = (
            np.exp(drawn(own.ratio.columns[-1])) if own.ratio else np.full(values.shape[1], own.share)
        )
    return draws


def _drawn_days(memory: int) -> Ints:
    """Close together where infections are least known. Those between follow from them."""
    days = np.array([-55, -42, -32, -24, -18, -14, -11, -8, -6, -4, -2, 0])
    kept: Ints = days[days > -memory]
    return kept


def _series_state(estimate: RenewalEstimate, reports: ReportModel) -> SeriesState:
    stream, last = reports.stream, estimate.problem.last_day
    daily, recent = estimate.daily_means(reports), stream.ends > stream.ends[-1] - _RECENT_WEEKS * WEEK
    width, is_level = float(stream.widths[recent].mean()), estimate.problem.is_prevalence(stream.name)
    ahead = last + np.arange(1, WEEK + 1)
    # Pooled reports say nothing of single days, whose errors must add up to those of the pool.
    factors = reports.weekday_factors(ahead) if width < 2 else np.ones(WEEK)
    passing = estimate.smoother.values[reports.disturbance.columns] if reports.disturbance else np.zeros(1)
    return SeriesState(
        delays=stream.delays.tolist(),
        weekdays=(factors / factors.mean()).tolist(),
        linear=reports.linear,
        quadratic=reports.quadratic * math.sqrt(width),
        drift=math.sqrt(reports.ratio.variance_over(WEEK) / WEEK) if reports.ratio else 0.0,
        disturbance=math.hypot(_LEAST_DISTURBANCE, math.sqrt(np.mean(passing**2))),
        unreported=0.0 if is_level else float(daily[stream.ends[-1] + 1 :].sum()),
    )
