"""The pooled member's paths, joined by the daily members and spread over their days.

Its centres and scales move towards the daily members' by their share of the weight. Past their six weeks the move is
held. The daily members learned from new outbreaks, so they count for less where there are seasons or other regions:

    rows      a new outbreak    otherwise
    daily     3/4               1/2
    weekly    1/2               1/20, all of it the renewal member's
    longer    0                 0
"""

from dataclasses import replace

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.data.periods import WEEK
from epifit.models.forecasting.ensemble.blending import MEMBERS, Blend
from epifit.models.forecasting.ensemble.reports import LONG, Reports
from epifit.models.forecasting.ensemble.sampling import daily_deviation, day_shares
from epifit.models.forecasting.paths import Course
from epifit.models.forecasting.pooled.network import CENTRE, LOWER, UPPER
from epifit.models.forecasting.pooled.outlook import PooledOutlook

_RENEWAL_SHARE, _TELLING_DAYS = 0.05, 6 * WEEK
# The network takes some of a nowcast's error for noise already.
_NOWCAST_SHARE = 0.55


def daily_weights(blend: Blend, reports: Reports, is_new: bool) -> Floats:
    """Those of the daily members beside the pooled one."""
    if reports.period_days > LONG:
        return 0 * blend.weights
    if reports.is_daily or is_new:
        return (0.75 if reports.is_daily and is_new else 0.5) * blend.weights
    # R cannot be told from a few weeks.
    share = _RENEWAL_SHARE * (len(reports.counts) >= _TELLING_DAYS)
    return np.array([share * (name == "renewal") for name in MEMBERS])


def joined(
    outlook: PooledOutlook, blend: Blend, weights: Floats, reports: Reports, end: float, nowcast_error: float
) -> PooledOutlook:
    """`end` is the daily members' last day, and `nowcast_error` the deviation of the last period's log."""
    terms, weeks = outlook.terms.copy(), blend.members.shape[1]
    # A level's row is the last day of its week, and not its middle.
    lead = (WEEK - 1) / 2 * (reports.is_level and not reports.is_daily)
    ahead = (outlook.edges(weeks)[1:] + lead - end) / WEEK
    logs = [np.interp(ahead, np.arange(weeks + 1), np.append(blend.outlook.level, own)) for own in blend.members]
    values = (
        np.expm1(np.clip(logs, 0, 36))
        * reports.unit
        * (1 / WEEK if reports.is_level else outlook.track.step.length / WEEK)
    )
    moves = weights @ (np.log(values + outlook.offset) - terms[CENTRE, :weeks])
    terms[CENTRE] += np.pad(moves, (0, terms.shape[1] - weeks), mode="edge")
    if weights.sum() > _RENEWAL_SHARE:
        ratios = blend.deviations / ((terms[LOWER, :weeks] + terms[UPPER, :weeks]) / 2)
        terms[LOWER:] *= np.pad(1 + weights.sum() * (ratios - 1), (0, terms.shape[1] - weeks), mode="edge")
    terms[[LOWER, UPPER]] = np.hypot(terms[[LOWER, UPPER]], _NOWCAST_SHARE * nowcast_error)
    return replace(outlook, terms=terms)


def counts_by_day(
    outlook: PooledOutlook, values: Floats, blend: Blend, weekdays: Floats, rng: np.random.Generator
) -> Floats:
    """[path, day after the track's end], for all of these periods but the last."""
    lengths = np.diff(outlook.edges(values.shape[1] - 1)).astype(np.int64)
    levels = _logs_from_the_last_report(outlook, values)
    shares = day_shares(levels, lengths, weekdays, daily_deviation(blend.outlook.daily), rng)
    totals = values[:, :-1]
    counts = rng.multinomial(totals.astype(np.int64), shares) if outlook.track.is_whole else totals[..., None] * shares
    days: Floats = counts[:, np.arange(lengths.max()) < lengths[:, None]].astype(np.float64)
    return days


def levels_by_day(
    outlook: PooledOutlook, values: Floats, reports: Reports, weekdays: Floats, rng: np.random.Generator
) -> Floats:
    """The same for a level. Its log is straight between the periods' ends, or for daily rows the weeks' middles."""
    knots = outlook.edges(values.shape[1]) - outlook.track.end - (WEEK - 1) / 2 * reports.is_daily
    logs = _logs_from_the_last_report(outlook, values)
    days = np.arange(outlook.edges(values.shape[1] - 1)[-1] - outlook.track.end + 1)
    places = np.interp(days, knots, np.arange(len(knots)))
    before = np.minimum(places.astype(np.int64), len(knots) - 2)
    lines = logs[:, before] + (places - before) * (logs[:, before + 1] - logs[:, before])
    if reports.is_daily:
        pattern = np.log(np.maximum(weekdays, 1e-3))
        recent = np.log(reports.counts[-4 * WEEK :] + outlook.offset)
        recent = recent - pattern[np.arange(-len(recent), 0) % WEEK]
        noise = float(np.sqrt(np.mean(np.diff(recent, 2) ** 2) / 6))
        # A smooth level goes on from its last report, which for a noisy one says little.
        trust = 1 / (1 + (noise / 0.03) ** 2)
        lines += trust * (recent[-1] - lines[:, [0]]) * np.maximum(1 - days / (1.5 * WEEK), 0) ** 2
        lines += pattern[(days.astype(np.int64) - 1) % WEEK] + noise * rng.standard_normal(lines.shape)
    levels: Floats = np.maximum(np.exp(lines[:, 1:]) - outlook.offset, 0)
    return np.round(levels) if outlook.track.is_whole else levels


def _logs_from_the_last_report(outlook: PooledOutlook, values: Floats) -> Floats:
    logs: Floats = np.log(np.pad(values, ((0, 0), (1, 0)), constant_values=outlook.history[-1]) + outlook.offset)
    return logs


def course_of(outlook: PooledOutlook, values: Floats, now: float) -> Course | None:
    """`values` reach to the season's end."""
    if not outlook.season:
        return None
    first, last = max(outlook.season[0], 1 - len(outlook.history)), outlook.season[1]
    past = np.tile(outlook.history[len(outlook.history) + first - 1 :], (len(values), 1))
    ends = outlook.track.step.after(outlook.track.end, np.arange(first, last + 1))
    return Course(np.round(ends - now), np.hstack([past, values[:, :last]])[:, max(first - 1, 0) :])
