"""From every region's tracks to their outlooks. Tracks of one series and one period make a panel."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from epifit.models.data.periods import DAYS_IN
from epifit.models.forecasting.pooled import learned
from epifit.models.forecasting.pooled.network import CENTRE
from epifit.models.forecasting.pooled.outlook import PooledOutlook, Track
from epifit.models.forecasting.pooled.panel import Habit, Panel
from epifit.models.forecasting.pooled.prediction import Predictions, predict
from epifit.models.forecasting.pooled.related import related_shifts
from epifit.models.forecasting.pooled.seasons import next_trough

_YEAR, _MOST_YEARS, _MONTHLY_FROM = DAYS_IN["year"], 11, 20


@dataclass(frozen=True)
class RegionTracks:
    tracks: Mapping[str, Track]
    zero: float  # where its clock starts, in days on one that all regions share: for dates, the ordinal


def pooled_outlooks(
    regions: Sequence[RegionTracks], has_dates: bool, habit: Habit, checkpoint: Callable[[], None]
) -> list[dict[str, PooledOutlook]]:
    by_period: defaultdict[float, defaultdict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for index, region in enumerate(regions):
        for name, track in region.tracks.items():
            by_period[track.step.length][name].append(index)
    outlooks: list[dict[str, PooledOutlook]] = [{} for _ in regions]
    for days, rows in by_period.items():
        end = max(regions[row].zero + regions[row].tracks[name].end for name in rows for row in rows[name])
        lateness = {
            name: [round((end - regions[row].zero - regions[row].tracks[name].end) / days) for row in rows[name]]
            for name in rows
        }
        tracks = {name: [regions[row].tracks[name] for row in rows[name]] for name in rows}
        length = max(
            len(track.values) + late for name in rows for track, late in zip(tracks[name], lateness[name], strict=True)
        )
        in_year = dt.date.fromordinal(round(end)).timetuple().tm_yday / _YEAR if has_dates else None
        kind = learned.learned()["months" if days >= _MONTHLY_FROM else "weeks"]
        every = {}
        for name in rows:
            checkpoint()
            values = np.full((len(rows[name]), length), np.nan)
            for own, track, late in zip(values, tracks[name], lateness[name], strict=True):
                own[length - late - len(track.values) : length - late] = track.values
            are_counts = np.array([track.is_whole for track in tracks[name]])
            every[name] = predict(Panel(values, are_counts, _YEAR / days, in_year, habit), kind)
        for name, predictions in every.items():
            if len(every) > 1:
                predictions.terms[CENTRE] += related_shifts(every, rows, name)
            for row, outlook in zip(
                rows[name], _outlooks(predictions, tracks[name], lateness[name], kind), strict=True
            ):
                outlooks[row][name] = outlook
    return outlooks


def _outlooks(
    predictions: Predictions, tracks: list[Track], lateness: list[int], kind: learned.Learned
) -> Iterator[PooledOutlook]:
    panel = predictions.panel
    trough, year = next_trough(panel, kind.wave), panel.periods(1)
    for row, (track, last) in enumerate(zip(tracks, predictions.last.tolist(), strict=True)):
        late, offset = panel.seen.shape[1] - 1 - last, float(panel.offsets[row, 0])
        # Last zeros that were taken for no report are forecast again.
        end = track.step.after(track.end, np.array([lateness[row] - late], dtype=np.float64))[0]
        history = np.where(panel.seen[row], panel.values[row], np.exp(panel.logs[row]) - offset)
        terms = predictions.terms[:, row].copy()
        terms[CENTRE] += panel.logs[row, last]
        yield PooledOutlook(
            track=replace(track, end=float(end)),
            history=history[panel.seen[row].argmax() : last + 1],
            offset=offset,
            terms=terms,
            widening=float(predictions.widening[row]),
            loadings=predictions.loadings[row],
            correlations=kind.correlations,
            lateness=late,
            season=None if trough is None else (late + trough - year + 1, late + trough),
        )


def most_periods(days: float) -> int:
    """Of so many days each, that a track needs."""
    return int(_MOST_YEARS * _YEAR / days) + 2
