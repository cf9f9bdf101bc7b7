"""A series' reports as the weeks or months that the pooled member reads."""

import numpy as np

from epifit.models.data.periods import WEEK, Step, regular_step
from epifit.models.data.table import Data
from epifit.models.forecasting.ensemble.daily import Daily
from epifit.models.forecasting.ensemble.reports import Reports
from epifit.models.forecasting.pooled.outlook import Track
from epifit.models.forecasting.pooled.pooling import most_periods


def track_of(data: Data, reports: Reports, daily: Daily) -> Track | None:
    """None with less than one whole period. Daily rows are taken as evened, in weeks that end on their last report."""
    counts, end = reports.counts, float(data.times[-1]) - reports.missing_days
    times = data.times[data.reported_rows(reports.source)]
    step = Step(WEEK if reports.period_days < WEEK + 1.5 else round(reports.period_days))
    if (own := data.period or regular_step(times[-8:], data.clock.start)) and abs(own.length / step.length - 1) < 0.1:
        step = own
    if reports.is_daily and not reports.is_level:
        counts, end = counts[: len(counts) - daily.silent_days].copy(), end - daily.silent_days
        counts[-daily.real_days :] = daily.counts[-daily.real_days :] * reports.unit
    periods = min(int(len(counts) / step.length) + 1, most_periods(step.length))
    edges = np.round(step.after(end, -np.arange(periods + 1)[::-1]))
    places = (edges - end).astype(np.int64) + len(counts)
    if reports.is_level and not reports.is_daily:
        values = counts[places[1:][places[1:] > 0] - 1]
    else:
        values = np.diff(np.append(0, counts.cumsum())[places[places >= 0]])
        values = values / (WEEK if reports.is_level else 1)
    # A period that was only bridged is no report.
    known = data.times[~np.isnan(data.series[reports.source])]
    is_reported = np.diff(np.searchsorted(known, edges + (0.5 if reports.is_daily else step.length / 3))) > 0
    values = np.where(is_reported[len(is_reported) - len(values) :] & (values >= 0), values, np.nan)
    return Track(values, end, step, data.is_whole(reports.source)) if np.isfinite(values).any() else None
