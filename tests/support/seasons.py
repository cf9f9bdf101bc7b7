"""The weekly hubs' seasons, as requests, and made-up seasons."""

import csv
import gzip
from collections import defaultdict
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from tests.support.cases import SHARED, shared_text

NATION = "US"


class HubSet(NamedTuple):
    series: str
    disease: dict


_INFLUENZA = {"disease": "influenza"}
SETS = {
    **{f"flusight_{s}": HubSet("new_admissions", _INFLUENZA) for s in ("2022-23", "2023-24", "2024-25")},
    "uscovid_2024-25": HubSet("new_admissions", {"disease": "covid19"}),
    **{f"respicast-ili_{s}": HubSet("ili_rate", _INFLUENZA) for s in ("2023-24", "2024-25")},
    "respicast-ari_2024-25": HubSet("ari_rate", {}),
}


def _table(name, file):
    return list(csv.DictReader(shared_text(f"data/seasons/{name}/{file}.csv").splitlines()))


@cache
def targets(name):
    return _table(name, "targets")


def vintage_rows(name):
    """Each is the round, the location, the date and the value."""
    _table(name, "locations")
    with gzip.open(SHARED / f"data/seasons/{name}/vintages.csv.gz", "rt") as file:
        return list(csv.reader(file))[1:]


def rounds(name):
    """Each round's day and its `regions`. A week's first report is its value in the round whose last week it was."""
    people, series = {row["location"]: float(row["population"]) for row in _table(name, "locations")}, SETS[name].series
    vintages, first = defaultdict(lambda: defaultdict(dict)), {}
    for as_of, location, date, value in vintage_rows(name):
        vintages[as_of][location][date] = float(value) if value else None
    for as_of in sorted(vintages):
        regions = {}
        for location, values in vintages[as_of].items():
            dates = sorted(values)
            first.setdefault((location, dates[-1]), values[dates[-1]])
            data = {
                "dates": dates,
                "period": "week",
                "series": {series: [values[date] for date in dates]},
                "first_reported": {series: [first.get((location, date)) for date in dates]},
            }
            regions[location] = {"population": people[location], "data": data}
        yield as_of, regions


def made_up(peak_week=2, regions=6, weeks=200, seed=0, shared=0.15, own=0.05):
    """Dates from a Saturday, and [region, week] admissions that peak about that week of each year."""
    rng, dates = np.random.default_rng(seed), np.datetime64("2021-01-02") + 7 * np.arange(weeks)
    drift = lfilter([1], [1, -0.8], shared * rng.standard_normal(weeks) + own * rng.standard_normal((regions, weeks)))
    season = 1.5 * np.cos(2 * np.pi * (np.arange(weeks) - peak_week) / (365.25 / 7))
    return [str(date) for date in dates], rng.poisson(100 * (2 + np.arange(regions))[:, None] * np.exp(season + drift))


def weekly_data(dates, **series):
    return {"dates": dates, "period": "week", "series": {k: np.asarray(v).tolist() for k, v in series.items()}}


def regions_of(dates, counts):
    return {f"{row + 1:02}": {"data": weekly_data(dates, new_admissions=own)} for row, own in enumerate(counts)}
