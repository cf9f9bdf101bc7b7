"""Sample paths of daily reports, from a blend's weekly distributions.

On a path, week k has

    log(1 + count) = centre_k + D scale_k Q(z_k)

The z are standard normal, with learned correlations between the weeks (a Gaussian copula). Q maps them to the learned
quantiles of the errors, and is level beyond ±2.75. D is one lognormal factor for the whole path, for doubt about the
widening. Past the learned weeks, the log count is a random walk whose growth fades.

A week's count is split among its days by a multinomial draw. The chances are in proportion to the weekday's factor,
the path's exponential trend and a lognormal daily error. The scheme is epifit's own.
"""

import numpy as np
from scipy.special import softmax

from epifit.models.arrays import Floats, Ints
from epifit.models.data.periods import WEEK
from epifit.models.forecasting.ensemble.blending import Blend
from epifit.models.forecasting.ensemble.daily import Daily
from epifit.models.forecasting.ensemble.network import NORMAL_SCORES

# Past the learned weeks, growth fades by this a week, and the error drifts by this share of its last scale.
_FADING, _DRIFT = 0.6, 0.4
# The widening rests on some ten weeks of errors, so its log is known only to about one over the root of that.
_WIDENING_ERROR = 0.32
_MOST_LOG_GROWTH = 6.0
_FEWEST_TO_BATCH = 3
# The growth a week, on a log scale, that is plausible among few cases. It doubles at so many a week.
_PLAUSIBLE_GROWTH, _FEW_A_WEEK = 0.25, 20
_STEADY_WEEKS = 12


def sample_days(blend: Blend, weekdays: Floats, days: int, paths: int, rng: np.random.Generator) -> Floats:
    """[path, day]: the counts on each day after the last real report, before any are held back for a batch."""
    weeks = -(-days // WEEK)
    logs = _weekly_logs(blend, weeks + 1, paths, rng)
    levels = np.hstack([np.full((paths, 1), blend.outlook.level), logs])
    shares = day_shares(levels, np.full(weeks, WEEK), weekdays, daily_deviation(blend.outlook.daily), rng)
    counts = rng.multinomial(np.round(np.expm1(logs[:, :weeks])).astype(np.int64), shares)
    return counts.reshape(paths, -1)[:, :days].astype(np.float64)


def day_shares(levels: Floats, lengths: Ints, weekdays: Floats, deviation: float, rng: np.random.Generator) -> Floats:
    """[path, period, day]. `levels` are logs, with one more period at each end. Days past a period's end get 0."""
    days = np.arange(lengths.max())
    # Within a period, the days follow the slope from the period before to the period after.
    slopes = np.clip(levels[:, 2:] - levels[:, :-2], -3, 3) / (2 * lengths)
    shapes = slopes[:, :, None] * days + np.log(np.maximum(np.resize(weekdays, len(days)), 1e-3))
    shapes += deviation * rng.standard_normal(shapes.shape)
    return softmax(np.where(days < lengths[:, None], shapes, -np.inf), axis=2)


def as_reported(daily: Daily, counts: Floats) -> Floats:
    """[path, day after the origin]: silent days, and weekdays that usually have no report, wait for the next one."""
    is_batched = daily.batched[-4 * WEEK :].reshape(-1, WEEK).sum(axis=0) >= 3
    is_batched &= daily.counts[-4 * WEEK :].mean() >= _FEWEST_TO_BATCH and not is_batched.all()
    days = np.arange(counts.shape[1])
    has_report = ~is_batched[days % WEEK] & (days >= daily.silent_days)
    latest = np.maximum.accumulate(np.where(has_report, days + 1, 0))
    totals = np.pad(counts.cumsum(axis=1), ((0, 0), (1, 0)))[:, latest]
    return np.diff(totals, prepend=0)[:, daily.silent_days :]


def _weekly_logs(blend: Blend, weeks: int, paths: int, rng: np.random.Generator) -> Floats:
    known = len(blend.scales)
    # In pairs of opposite sign, which steadies the median.
    half = rng.multivariate_normal(np.zeros(known), blend.learned.correlations, -(-paths // 2), method="cholesky")
    scores = np.concatenate([half, -half])[:paths]
    doubt = np.resize(np.exp(_WIDENING_ERROR * rng.standard_normal(len(half))), paths)[:, None]
    errors, rising = doubt * np.interp(scores, NORMAL_SCORES, blend.learned.errors), _rising_scales(blend)
    logs = blend.centres + errors * np.where(errors > 0, rising, blend.scales)
    further = max(weeks - known, 0)
    growth = (blend.centres[-1] - blend.centres[-2]) * _FADING ** np.arange(1, further + 1)
    steps = growth + _DRIFT * rising[-1] * rng.standard_normal((paths, further))
    logs = np.hstack([logs, logs[:, -1:] + steps.cumsum(axis=1)])[:, :weeks]
    highest = min(np.log1p(blend.outlook.daily.weeks.max()) + _MOST_LOG_GROWTH, 36)
    return np.clip(logs, 0, highest)


def _rising_scales(blend: Blend) -> Floats:
    """Among few cases, a log scale takes chance for growth. So the 97.5% quantile keeps to a plausible rise."""
    weeks = blend.outlook.daily.weeks
    highest, quiet = max(weeks[0], weeks[:4].mean()), int(np.argmax(np.append(weeks, 1) > 0))
    # On the scale of roots, counting alone moves a week from the one before with a variance of a half, or by chance 1.
    roots = np.sqrt(weeks[:_STEADY_WEEKS] + 3 / 8)
    swings = 2 * np.sqrt(max(np.mean(np.diff(roots) ** 2) - 1, 0)) / roots.mean()
    pace = (_PLAUSIBLE_GROWTH * (1 + highest / _FEW_A_WEEK) + swings) / (1 + quiet / 4)
    trend = np.maximum(blend.centres - blend.outlook.level, 0)
    plausible = np.log1p(highest + 2 * np.sqrt(highest + 1)) + trend + pace * np.arange(1, len(trend) + 1)
    usual = np.interp(2.1, NORMAL_SCORES, blend.learned.errors)
    scales: Floats = np.clip((plausible - blend.centres) / usual, 0, blend.scales)
    return scales


def daily_deviation(daily: Daily) -> float:
    """The deviation of a day's log count from its week and its weekday, beyond that of counting."""
    recent = daily.counts[-4 * WEEK :] / np.resize(np.maximum(daily.weekdays, 0.05), 4 * WEEK)
    means = np.convolve(recent, np.ones(WEEK) / WEEK, "valid") + 1e-9
    excess = np.sum(((recent[3:-3] - means) ** 2 - means) / (means + 1)) / np.sum(means**2 / (means + 1))
    # The weekday factors and the means were fitted to these same days.
    return float(np.sqrt(np.log1p(1.5 * np.clip(excess, 0.002, 1))))
