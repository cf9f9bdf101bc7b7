"""Each region's predictive distribution, from the networks and from how they have lately erred on this panel.

The networks also forecast from each of the last periods. Their errors e are measured in their own scales. Then:

- Where earlier years would have foretold those errors, the centre moves that far towards their course.
- The centre moves by 15% of the regions' mean error in the last two periods or so, since such errors persist.
- The scales are multiplied by the recent mean of |e|, over what it should be. All regions count, and the region's own
  longer record a little.
- The upper scale takes in the chance that the common growth goes on unchecked, and the upper tail that a rise
  which has paused within a month goes on again.
- A region's loading is the correlation of its errors with what the others' errors share.

The rules are epifit's own.
"""

from dataclasses import dataclass

import numpy as np

from epifit.models.arrays import Floats, Ints
from epifit.models.forecasting.pooled.filters import fading_mean
from epifit.models.forecasting.pooled.learned import Learned
from epifit.models.forecasting.pooled.network import CENTRE, LOWER, UPPER, UPPER_TAIL, shapes
from epifit.models.forecasting.pooled.panel import Panel
from epifit.models.forecasting.pooled.signals import signals_of

JUDGED_AHEAD, _PAST_PERIODS = 6, 104
_BIAS_SHARE, _BIAS_MEMORY, _NEWS_SHARE = 0.15, 0.5, 0.3
_USUAL_ERROR, _LARGEST_ERROR, _PRIOR_PERIODS, _OWN_SHARE = 0.89, 4.0, 4.0, 0.1
# How far, on a log scale, a resumed rise may pass the highest report in one period.
_PAST_RECORD = 0.15
# The standard errors that are taken off the share by which earlier years repeat, and its limit.
_DOUBTS, _MOST_REGULAR = 1.0, 0.9
_UNCHECKED_SHARE, _MOST_UNCHECKED = 0.3, 2.0
_RESUMED_SHARE, _MOST_RESUMED, _LONGEST_PAUSE_YEARS = 0.9, 2.5, 0.08
_PRIOR_CORRELATION, _PRIOR_PAIRS = 0.45, 10.0
# So many origins are put through the networks at once.
_BATCH = 8192


@dataclass(frozen=True)
class Record:
    """The networks' forecasts from the panel's last periods, as [region, origin, periods ahead]."""

    centres: Floats
    scales: Floats
    errors: Floats  # over the scales; NaN where the outcome is not known


@dataclass(frozen=True)
class Predictions:
    panel: Panel
    last: Ints  # [region]: its last reported period
    terms: Floats  # [term, region, periods ahead]: of the change in its log from that period
    widening: Floats  # [region]
    loadings: Floats  # [region, periods ahead]
    record: Record


def predict(panel: Panel, learned: Learned) -> Predictions:
    (terms, record), last = _from_the_networks(panel, learned), panel.last
    scales = (terms[LOWER] + terms[UPPER]) / 2
    # Past the judged periods, a shift of the centre is held.
    scales = np.minimum(scales, scales[:, [JUDGED_AHEAD - 1]])
    lateness = panel.seen.shape[1] - 1 - last
    terms[CENTRE] += (_bias(record.errors) + _news(record.errors, lateness))[:, None] * scales
    widening = _widening(record.errors)
    terms[LOWER:] *= widening[:, None]
    terms[UPPER] = np.hypot(terms[UPPER], _unchecked_scale(panel, terms))
    terms[UPPER_TAIL] = np.maximum(terms[UPPER_TAIL], _resuming_tail(panel, terms))
    return Predictions(panel, last, terms, widening, _loadings(record.errors), record)


def _from_the_networks(panel: Panel, learned: Learned) -> tuple[Floats, Record]:
    """Each region's terms from its last report, and the record. Both lean on earlier years as far as those repeat."""
    regions, length = panel.seen.shape
    first = max(length - _PAST_PERIODS, 0)
    rows, periods = np.nonzero(np.ones((regions, length - first), dtype=bool))
    rows, periods = np.append(np.arange(regions), rows), np.append(panel.last, periods + first)
    signals = signals_of(panel, learned.wave, learned.horizons, rows, periods)
    now, then = signals.part(slice(regions)), signals.part(slice(regions, None))

    judged = learned.horizons[: max(np.sum(learned.horizons <= panel.year / 2), JUDGED_AHEAD)]
    parts = (then.part(slice(start, start + _BATCH)) for start in range(0, len(then.state), _BATCH))
    past = np.hstack([learned.forecast(part)[: UPPER + 1, :, : len(judged)] for part in parts])
    past = past.reshape(UPPER + 1, regions, length - first, len(judged))

    has_years = (panel.seen.cumsum(axis=1) >= panel.periods(1))[:, first:, None]
    departures = (then.as_in_earlier_years[:, : len(judged)].reshape(past.shape[1:]) - past[CENTRE]) * has_years
    regularity = _regularity(_record(panel, past, judged), departures, judged)
    past[CENTRE] += regularity * departures
    terms = learned.forecast(now)
    terms[CENTRE] += regularity * (now.as_in_earlier_years - terms[CENTRE]) * has_years[:, -1]

    terms = learned.by_period(terms)
    terms[LOWER:] = np.maximum(terms[LOWER:], 1e-4)
    return terms, _record(panel, past[..., :JUDGED_AHEAD], judged[:JUDGED_AHEAD])


def _unchecked_scale(panel: Panel, terms: Floats) -> Floats:
    """A share of how far the common growth, if it went on, would lead above the centre."""
    growth = np.maximum(fading_mean(panel.common_growth[0], np.ones(panel.seen.shape[1]), 0.5)[panel.last], 0)
    unchecked = growth[:, None] * np.minimum(np.arange(1, terms.shape[-1] + 1), JUDGED_AHEAD)
    scale: Floats = _UNCHECKED_SHARE * np.clip(unchecked - np.maximum(terms[CENTRE], 0), 0, _MOST_UNCHECKED)
    return scale


def _resuming_tail(panel: Panel, terms: Floats) -> Floats:
    """The upper tail at which the 97.5% quantile reaches a rise that goes on after a pause."""
    rows, ahead = np.arange(len(panel.last))[:, None], np.minimum(np.arange(1, terms.shape[-1] + 1), JUDGED_AHEAD)
    growth = fading_mean((panel.common_growth + panel.growth) / 2, np.ones(panel.seen.shape), 0.6)
    pauses = np.arange(1, panel.periods(_LONGEST_PAUSE_YEARS) + 1)
    periods = np.maximum(panel.last[:, None] - pauses, 0)
    starts = panel.logs[rows, periods] - panel.logs[rows, panel.last[:, None]]
    rises = _RESUMED_SHARE * np.maximum(growth[rows, periods], 0)[..., None] * (pauses[:, None] + ahead)
    reach = np.where(rises > 0, np.minimum(starts[..., None] + rises, 2 * rises), -np.inf).max(axis=1)
    record = panel.logs.max(axis=1, keepdims=True) - panel.logs[rows, panel.last[:, None]]
    reach = np.minimum(reach, record + _PAST_RECORD * np.sqrt(ahead))
    # A rise that has not paused is the networks' to judge.
    has_paused = growth[rows, panel.last[:, None]] < growth[rows, periods].max(axis=1, keepdims=True) / 2
    shape = shapes(np.array(1.96))
    beyond = np.minimum(reach - terms[CENTRE], _MOST_RESUMED) - shape[UPPER] * terms[UPPER]
    tail: Floats = np.where(has_paused, beyond / shape[UPPER_TAIL], 0)
    return tail


def _record(panel: Panel, terms: Floats, horizons: Ints) -> Record:
    logs = np.where(panel.seen, panel.logs, np.nan)[:, -terms.shape[2] :]
    later = np.pad(logs, ((0, 0), (0, horizons[-1])), constant_values=np.nan)
    changes = later[:, np.arange(logs.shape[1])[:, None] + horizons] - logs[..., None]
    scales = (terms[LOWER] + terms[UPPER]) / 2
    return Record(terms[CENTRE], scales, ((changes - terms[CENTRE]) / scales).clip(-_LARGEST_ERROR, _LARGEST_ERROR))


def _regularity(record: Record, departures: Floats, horizons: Ints) -> float:
    """The share of the way from the centres to earlier years' changes that the outcomes went, less its doubt."""
    known = ~np.isnan(record.errors)
    # Forecasts from neighbouring origins overlap, and regions err together.
    weights = known / np.maximum(known.sum(axis=0), 1) / (len(horizons) * np.sqrt(horizons))
    x, errors = (departures / record.scales).clip(-_LARGEST_ERROR, _LARGEST_ERROR), np.nan_to_num(record.errors)
    information = float(np.sum(weights * x**2)) + 1e-9
    slope = float(np.sum(weights * x * errors)) / information
    noise = (np.sum(weights * (errors - slope * x) ** 2) + 2) / (weights.sum() + 2)
    return float(np.clip(slope - _DOUBTS * np.sqrt(noise / information), 0, _MOST_REGULAR))


def _recent(errors: Floats, ahead: int, memory: float) -> tuple[Floats, Floats]:
    """[region]: the weighted sum of those up to so many periods ahead, and its weight. Older outcomes weigh less."""
    ages = np.arange(errors.shape[1])[::-1, None] - np.arange(1, ahead + 1)
    weights = ~np.isnan(errors[..., :ahead]) * memory ** np.maximum(ages, 0) / ahead
    return (weights * np.nan_to_num(errors[..., :ahead])).sum(axis=(1, 2)), weights.sum(axis=(1, 2))


def _bias(errors: Floats) -> float:
    sums, weights = _recent(errors, 2, _BIAS_MEMORY)
    return _BIAS_SHARE * float(sums.sum() / (weights.sum() + 1))


def _news(errors: Floats, lateness: Ints) -> Floats:
    """[region]: how the others have turned out since its last report."""
    news = np.zeros(len(errors))
    for region in np.flatnonzero((lateness > 0) & (lateness <= JUDGED_AHEAD)):
        others = errors[:, -1 - lateness[region], lateness[region] - 1]
        news[region] = _NEWS_SHARE * np.nansum(others) / (np.isfinite(others).sum() + 2)
    return news


def _widening(errors: Floats) -> Floats:
    (shared, shared_weights), (own, own_weights) = (_recent(np.abs(errors), 4, memory) for memory in (0.75, 0.985))
    sizes = shared.mean() + _OWN_SHARE * own + _PRIOR_PERIODS * _USUAL_ERROR
    widening: Floats = sizes / (shared_weights.mean() + _OWN_SHARE * own_weights + _PRIOR_PERIODS) / _USUAL_ERROR
    return widening


def _loadings(errors: Floats) -> Floats:
    known, errors = ~np.isnan(errors), np.nan_to_num(errors)
    errors = errors / np.sqrt(((errors**2).sum(axis=1, keepdims=True) + 1) / (known.sum(axis=1, keepdims=True) + 1))
    others = known.sum(axis=0) - known
    products = (errors * (errors.sum(axis=0) - errors) / np.maximum(others, 1)).sum(axis=1)
    pairs = (known & (others > 0)).sum(axis=1)
    mean = (products.mean(axis=0) + _PRIOR_PAIRS * _PRIOR_CORRELATION) / (pairs.mean(axis=0) + _PRIOR_PAIRS)
    own = (products + _PRIOR_PAIRS * mean) / (pairs + _PRIOR_PAIRS)
    loadings: Floats = (own / np.sqrt(np.maximum(mean, 0.01))).clip(0, 0.99)
    return loadings
