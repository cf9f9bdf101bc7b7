"""`auto` on the weekly hubs' seasons, each round from its own vintage, with constants learned before that season."""

import argparse
import datetime as dt
import tempfile
from collections import defaultdict
from functools import cache
from multiprocessing import Pool
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from benchmarks.pooled.learning import learn
from epifit.models.forecasting.pooled import learned
from epifit.models.forecasting.scores import score
from tests.support.requests import forecasted
from tests.support.seasons import NATION, SETS, rounds, targets

HALF_A_YEAR = 182
# The data may be up to two weeks behind their round.
HORIZON = 42


class Run(NamedTuple):
    name: str
    way: str
    constants: Path


@cache
def constants_in(path):
    with np.load(path) as stored:
        return {"weeks": learned.Learned.of(stored, "weeks")}


def shifted(date, days):
    return str(dt.date.fromisoformat(date) + dt.timedelta(days))


def forecast_round(job):
    """Each region's weekly quantiles by date, and its season."""
    (name, way, constants), as_of, regions, wanted = job
    series, shift = SETS[name].series, HALF_A_YEAR * (way == "shifted")
    for own in regions.values():
        own["data"]["dates"] = [shifted(date, shift) for date in own["data"]["dates"]]
    settings = {"seed": 1} | ({} if way == "no disease" else SETS[name].disease)
    with patch.object(learned, "learned", lambda: constants_in(constants)):
        if way == "alone":
            results = {each: forecasted({"fit": regions[each] | settings, "horizon": HORIZON}) for each in wanted}
        else:
            results = forecasted({"fit": {"regions": regions} | settings, "horizon": HORIZON})["regions"]
    found = {}
    for location in wanted:
        weekly, summary = results[location]["weekly"], results[location]["summary"]
        quantiles = np.array(list(weekly["series"][series]["quantiles"].values())).T
        found[as_of, location] = (
            {shifted(d, -shift): q for d, q in zip(weekly["dates"], quantiles, strict=True)},
            summary,
        )
    return found


def forecasts_of(run, pool):
    wanted = defaultdict(set)
    for row in targets(run.name):
        if row["location"] != NATION or run.way != "alone":
            wanted[row["as_of"]].add(row["location"])
    jobs = ((run, as_of, regions, wanted[as_of]) for as_of, regions in rounds(run.name) if as_of in wanted)
    return {key: each for found in pool.imap_unordered(forecast_round, jobs) for key, each in found.items()}


def scored(rows, forecasts):
    quantiles = [forecasts[row["as_of"], row["location"]][0][row["target_end_date"]] for row in rows]
    return score(quantiles, [float(row["observed"]) for row in rows])


def score_line(run, forecasts):
    rows = [row for row in targets(run.name) if row["location"] != NATION]
    ours = scored(rows, forecasts)
    theirs, their_log = (np.mean([float(row[name]) for row in rows]) for name in ("ens_wis", "ens_wis_log"))
    phases = [scored([row for row in rows if row["phase"] == phase], forecasts) for phase in ("rise", "peak")]
    covers = " | ".join(f"{each.coverage_95:.1%}" for each in (ours, *phases))
    nation = [
        row for row in targets(run.name) if (row["as_of"], row["location"]) in forecasts and row["location"] == NATION
    ]
    total = ""
    if nation:
        own = scored(nation, forecasts)
        total = (
            f"{own.log_wis / np.mean([float(row['ens_wis_log']) for row in nation]):.2f}, {own.coverage_50:.0%}, "
            f"{own.coverage_95:.0%}"
        )
    return (
        f"| {run.name} | {run.way} | {ours.log_wis / their_log:.3f} | {ours.wis / theirs:.3f} | "
        f"{ours.coverage_50:.0%} | {covers} | {total} |"
    )


def season_line(name, forecasts):
    """Peaks are scored from the rounds before them, and rises by the Brier score."""
    series, latest, found, briers = SETS[name].series, {}, [], []
    for _, regions in rounds(name):
        for location, own in regions.items():
            latest[location] = dict(zip(own["data"]["dates"], own["data"]["series"][series], strict=True))
    for (as_of, location), (_, summary) in forecasts.items():
        values, rise, season = latest[location], summary["rises"].get(series), summary["seasons"].get(series)
        weeks = [shifted(rise["dates"][0], -7), *rise["dates"]] if rise else []
        if rise and location != NATION and set(weeks) <= values.keys():
            briers += [
                (p - (values[d] > values[weeks[0]])) ** 2 for d, p in zip(weeks[1:], rise["chances"], strict=True)
            ]
        if season and location != NATION:
            peak = max((date for date in season["periods"]["dates"] if date in values), key=values.get, default="")
            if peak > as_of and np.isin(season["periods"]["dates"], list(values)).mean() > 0.5:
                (middle, first, last), height = season["peak_week"]["dates"], season["peak_height"]
                weeks_off = abs((dt.date.fromisoformat(peak) - dt.date.fromisoformat(middle)).days) / 7
                ratio = abs(np.log((height["value"] + 1) / (values[peak] + 1)))
                found.append((weeks_off, first <= peak <= last, ratio, height["low"] <= values[peak] <= height["high"]))
    if not found:
        return f"| {name} | 0 | | | | | {np.mean(briers):.3f} |"
    (weeks_off, _, ratio, _), (_, in_weeks, _, in_heights) = np.median(found, axis=0), np.mean(found, axis=0)
    return (
        f"| {name} | {len(found)} | {weeks_off:.0f} | {in_weeks:.0%} | {np.exp(ratio):.2f} | {in_heights:.0%} | "
        f"{np.mean(briers):.3f} |"
    )


def main(folder, ways, names):
    runs = []
    for name in names:
        # The first day of the month in which the earliest round of any set falls.
        day = dt.date(int(name[-7:-3]), 10, 1)
        if not (path := folder / f"{day}.npz").exists():
            np.savez(path, **learn(day, ["weeks"]))
        extra = {
            "alone": name.startswith("flusight"),
            "shifted": name.endswith("2024-25") and "covid" not in name,
            "no disease": SETS[name].disease,
        }
        runs += [Run(name, way, path) for way in ways if extra.get(way, True)]
    seasons = []
    print("| set | way | log WIS | plain WIS | 50% cover | 95% cover | in the rise | at the peak | the nation |")
    with Pool(2) as pool:
        for run in sorted(runs, key=lambda run: ways.index(run.way)):
            forecasts = forecasts_of(run, pool)
            print(score_line(run, forecasts), flush=True)
            if run.way == "together":
                seasons.append(season_line(run.name, forecasts))
    print("| set | peaks ahead | weeks off | 95% cover | height off, by a factor | 95% cover | Brier score of a rise |")
    print(*seasons, sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="a folder that keeps each season's constants between runs")
    parser.add_argument("--ways", nargs="+", default=["together", "alone", "shifted", "no disease"])
    parser.add_argument("--sets", nargs="+", default=list(SETS))
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        main(asked.keep or Path(temporary), asked.ways, asked.sets)
