"""Real weekly panels to learn from."""

import csv
import datetime as dt
import gzip
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from epifit.models.forecasting.pooled.panel import Habit
from tests.support.cases import SHARED, shared_text

NATION = "US"


@dataclass(frozen=True)
class Weeks:
    values: np.ndarray  # [region, week]
    first: int  # the first week's last day, as an ordinal
    are_counts: bool
    habit: Habit = Habit.INFLUENZA

    def before(self, day):
        return replace(self, values=self.values[:, : max(-((self.first - day.toordinal()) // 7), 0)])


def rows_of(name):
    with gzip.open(SHARED / "data" / name, "rt") as file:
        return list(csv.reader(file))[1:]


def weeks_of(rows, are_counts, habit=Habit.INFLUENZA):
    """From rows of a region, a date and a value."""
    rows = [(region, dt.date.fromisoformat(date).toordinal(), float(value)) for region, date, value in rows if value]
    names, days, values = zip(*rows, strict=True)
    regions, weeks = np.unique(names, return_inverse=True)[1], (np.array(days) - min(days)) // 7
    table = np.full((regions.max() + 1, weeks.max() + 1), np.nan)
    table[regions, weeks] = values
    return Weeks(np.where(table < 0, np.nan, table), min(days), are_counts, habit)


@cache
def ilinet():
    rows = rows_of("seasons/ilinet_states_2010_2020.csv.gz")
    rows = [row for row in rows if float(row[4] or 0) > 0]
    return weeks_of([row[:3] for row in rows], False), weeks_of([(*row[:2], row[3]) for row in rows], True)


def latest(names, day, are_counts, habit=Habit.INFLUENZA):
    """Each row as last published before that day, or else as first published."""
    values = {}
    for name in names:
        vintages = defaultdict(dict)
        for as_of, location, date, value in _vintages(name):
            if location != NATION:
                vintages[as_of][location, date] = value
        for as_of, rows in vintages.items():
            values = values | rows if as_of < str(day) else rows | values
    return weeks_of([(*key, value) for key, value in values.items()], are_counts, habit)


@cache
def _vintages(name):
    return rows_of(f"seasons/{name}/vintages.csv.gz")


def pandemic(measure):
    rows = list(csv.reader(shared_text(f"data/as-published/jhu_{measure}_global.csv").splitlines()))[1:]
    totals = defaultdict(int)
    for row in rows:
        totals[row[1]] += np.array(row[4:], dtype=float)
    weeks = np.diff([total[3::7] for total in totals.values() if total[-1] > 1000])
    return Weeks(np.where(weeks < 0, np.nan, weeks), dt.date(2020, 2, 1).toordinal(), True, Habit.COVID)


def european_hub(column):
    rows = rows_of("hub/vintages.csv.gz")
    days = defaultdict(dict)
    for row in rows:
        days[row[1]][row[2]] = float(row[column] or "nan")
    dates = [str(dt.date(2020, 3, 1) + dt.timedelta(day)) for day in range(7 * 104)]
    weeks = (
        np.array([[own.get(date, np.nan) for date in dates] for own in days.values()]).reshape(len(days), -1, 7).sum(2)
    )
    return Weeks(np.where(weeks < 0, np.nan, weeks), dt.date(2020, 3, 7).toordinal(), True, Habit.COVID)


def real_panels(day):
    """Each with its share of the examples. They have only the weeks that ended before that day."""
    percentages, visits = ilinet()
    national = list(csv.reader(shared_text("data/outbreaks/influenza_us_weekly_ili.csv").splitlines()))[1:]
    european = latest(["respicast-ili_2023-24", "respicast-ili_2024-25"], day, False)
    panels = {
        "ilinet": (percentages, 0.12),
        "ilinet visits": (visits, 0.05),
        "ilinet excess": (percentages, 0.32),
        "national": (weeks_of([("", row[0], row[5]) for row in national if float(row[5] or 0)], False), 0.02),
        "ili": (european, 0.12),
        "ili excess": (european, 0.06),
        "ari": (latest(["respicast-ari_2024-25"], day, False, Habit.WINTER), 0.08),
        "admissions": (latest([f"flusight_{s}" for s in ("2022-23", "2023-24", "2024-25")], day, True), 0.15),
        "covid admissions": (latest(["uscovid_2024-25"], day, True, Habit.COVID), 0.05),
        "covid cases": (pandemic("confirmed"), 0.02),
        "european cases": (european_hub(3), 0.02),
        "european deaths": (european_hub(4), 0.03),
        "covid deaths": (pandemic("deaths"), 0.01),
    }
    panels = {name: (weeks.before(day), share) for name, (weeks, share) in panels.items()}
    return {name: pair for name, pair in panels.items() if pair[0].values.shape[1] > 20}


def winter_wave():
    """The mean log of influenza-like illness on each week of the calendar year."""
    weeks = ilinet()[0]
    logs = np.log(np.nanmean(weeks.values, axis=0))
    days = np.array([dt.date.fromordinal(weeks.first + 7 * week).timetuple().tm_yday for week in range(len(logs))])
    apart = (days / 365.25 - np.arange(52)[:, None] / 52 + 0.5) % 1 - 0.5
    weights = np.exp(-((apart * 52 / 1.5) ** 2) / 2)
    return weights @ logs / weights.sum(axis=1)
