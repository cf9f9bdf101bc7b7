"""The default fit, Rt, drift, patches and scenarios, on real and on made-up outbreaks.

Name parts to run only those. With `--plots FOLDER`, each real fit is drawn there.
"""

import argparse
import csv
import json
from collections import defaultdict
from multiprocessing import Pool
from pathlib import Path

import numpy as np

import epifit
from benchmarks.timing import ratio
from tests.support.cases import SHARED, case, shared_text
from tests.support.requests import computed, fitted, forecasted, with_its_patches
from tests.support.waves import (
    error_and_cover,
    explosive_wave,
    grave_warnings,
    is_close,
    is_plausible,
    judged,
    random_wave,
    rteval,
    wave,
)

# The constants of the method were chosen on other seeds.
SEEDS = range(5001, 5151)


def outbreaks():
    return {
        path.stem: json.loads(path.read_text()) | {"seed": 1} for path in sorted(SHARED.glob("cases/outbreaks/*.json"))
    }


def countries():
    """Every country with 1,000 cases in Johns Hopkins' tables."""
    series = defaultdict(dict)
    for name, file in (("total_cases", "confirmed"), ("total_deaths", "deaths")):
        header, *rows = csv.reader(shared_text(f"data/as-published/jhu_{file}_global.csv").splitlines())
        for row in rows:
            series[row[1]][name] = series[row[1]].get(name, 0) + np.array(row[4:], dtype=float)
    dates = [str(np.datetime64("2020-01-22") + day) for day in range(len(header) - 4)]
    return {
        country: {
            "data": {"dates": dates, "series": {k: v.tolist() for k, v in own.items()}},
            "disease": "covid19",
            "population": 2e9,
            "seed": 1,
        }
        for country, own in series.items()
        if own["total_cases"][-1] >= 1000
    }


def verdict(name, request, plots):
    fit = epifit.run("fit", **request)
    if plots:
        fit.plot(plots / f"{name.replace('*', '')}.png")
    result = fit.to_dict()
    checks = is_close(request, result), is_plausible(request, result), len(grave_warnings(result)) <= 3
    measures = ", ".join(f"R² {share:.2f} total {total:.3f}" for share, total in judged(request, result).values())
    r0 = result["derived"].get("R0", {}).get("value", np.nan)
    return checks, f"{name:32} {result['model']:8} R0 {r0:5.2f}  {measures}  {' '.join(grave_warnings(result))}"


def tally(title, requests, plots, shows_all=True):
    with Pool(2) as pool:
        verdicts = pool.starmap(verdict, [(name, request, plots) for name, request in requests.items()], chunksize=1)
    for checks, line in verdicts:
        if shows_all or not all(checks):
            print("  " if all(checks) else "x ", line)
    close, plausible, quiet = np.sum([checks for checks, _ in verdicts], axis=0)
    good = sum(all(checks) for checks, _ in verdicts)
    print(f"{title}: {good} of {len(verdicts)} pass ({close} close, {plausible} plausible, {quiet} with few warnings)")


def default(plots):
    tally("The default fit", outbreaks(), plots)


def world(plots):
    tally("Countries to February 2021", countries(), plots, shows_all=False)


def for_one_series(request):
    """The textbook models know no deaths, so a series of deaths alone stands for their removals."""
    name, values = next(iter(request["data"]["series"].items()))
    return request | {"data": request["data"] | {"series": {name.replace("deaths", "cases"): values}}}


def drift(plots):
    named = {"model": "seir", "varying": {"beta": {"shape": "drift"}}}
    tally(
        "seir with drift",
        {f"drift_{name}": for_one_series(request) | named for name, request in outbreaks().items()},
        plots,
    )


def mended(request):
    result = fitted(request)
    is_silent = (
        min(share for share, _ in judged(request, result).values()) < 0 and result["warnings"][0]["severity"] != "error"
    )
    warnings = len(result["warnings"])
    for _ in range(2):
        if (changed := with_its_patches(request, result)) != request:
            request, result = changed, fitted(changed)
    return is_close(request, result), is_silent, warnings


def patches(plots):
    bare = {
        (name, model): for_one_series(request) | {"model": model}
        for name, request in outbreaks().items()
        for model in ("sir", "seir")
    }
    with Pool(2) as pool:
        close, silent, warnings = np.array(
            pool.map(mended, [{k: v for k, v in each.items() if k != "disease"} for each in bare.values()], 1)
        ).T
    print(
        f"Bare sir and seir, patched: {close.sum()} of {len(close)} close; not "
        f"{[k for k, c in zip(bare, close, strict=True) if not c]}"
    )
    print(f"  {silent.sum()} with an R² under 0 and no error; a median of {np.median(warnings):g} warnings")


def rt(plots):
    request, truth = rteval()
    error, cover = error_and_cover(computed("rt", request)["rt"], truth, slice(14, 55))
    print(f"RtEval, days 15 to 55: mean error {error:.4f}, cover {cover:.0%}")
    rows = []
    for outbreak in map(random_wave, SEEDS):
        band, truth = computed("rt", outbreak.request)["rt"], outbreak.numbers
        scored = np.arange(15, len(truth) - 10)
        windows = np.array(computed("rt", outbreak.request | {"method": "cori"})["rt"]["value"])
        # The window that ends on day 7 is the first. Each outbreak gets the shift that suits it best.
        shifted = (windows[np.minimum(scored - 7 + shift, len(windows) - 1)] for shift in range(20))
        cori = min(np.abs(values - truth[scored]).mean() for values in shifted)
        covers = (error_and_cover(band, truth, days)[1] for days in (slice(15, None), slice(-1, None)))
        rows.append([error_and_cover(band, truth, scored)[0], cori, *covers])
    for label, part in (("all", rows), ("smooth", rows[::3]), ("sudden", rows[1::3]), ("straight", rows[2::3])):
        ours, cori, cover, last = np.mean(part, axis=0)
        print(
            f"Made up, {label}: error {ours:.3f}, {ours / cori:.2f} of Cori's; cover {cover:.1%}, on the last "
            f"day {last:.1%}"
        )


def explosive(plots):
    results = [fitted(request) for request, truth in map(explosive_wave, SEEDS) if truth < 1]
    wrong = [result for result in results if result["derived"]["rt_now"]["value"] > 1]
    warned = sum(bool({"poor_fit", "incomplete_last_day"} & set(grave_warnings(result))) for result in wrong)
    print(f"Explosive waves in decline: Rt over 1 in {len(wrong)} of {len(results)}, {warned} of them with a warning")


def averted(seed):
    outbreak, covered = random_wave(seed), []
    truth = outbreak.expected_ahead(28, 1) - outbreak.expected_ahead(28, 0.7)
    for model in ("auto", "mechanistic"):
        request = {
            "fit": outbreak.request | {"model": model, "seed": seed},
            "scenarios": {"cut": {"transmission": 0.7}},
        }
        found = forecasted(request)["scenarios"]["cut"]["averted"]["cases"]
        covered += [
            found["low"] <= truth <= found["high"],
            abs(np.log((found["value"] + 1) / (truth + 1))),
            found["high"] / max(found["low"], 1e-9),
        ]
    return covered


def scenarios(plots):
    with Pool(2) as pool:
        table = np.array(pool.map(averted, SEEDS))
    for label, part in zip(("the default forecast", "the default fit"), np.split(table, 2, axis=1), strict=True):
        miss, width = np.exp(np.median(part[:, 1])), np.median(part[:, 2])
        print(
            f"A 30% cut, by {label}: {part[:, 0].mean():.0%} covered; off by a factor of {miss:.2f}; high over "
            f"low {width:.1f}"
        )


def backtests(plots):
    """Eight countries' cases and deaths, from every third week."""
    every = countries()
    for model in ("auto", "renewal"):
        rows = []
        for country in ("Brazil", "Canada", "Germany", "Israel", "Japan", "Kenya", "Netherlands", "Poland"):
            request = every[country] | {"model": model}
            skills = computed("backtest", {"fit": request, "origins": request["data"]["dates"][90:370:21]})["scores"]
            rows += [
                [each["days_ahead"], each["relative_log_wis"], each["model"]["coverage_95"]]
                for each in skills
                if each["days_ahead"]
            ]
        for days in (7, 28):
            _, wis, cover = np.mean([row for row in rows if row[0] == days], axis=0)
            print(f"{model}, {days} days ahead: log WIS {wis:.2f} of the flat baseline's; 95% cover {cover:.0%}")


def speed(plots):
    def lasting(days):
        numbers = np.exp(0.2 * np.sin(np.arange(days) * 2 * np.pi / 91) - 0.003)
        return wave(numbers, np.random.default_rng(1), level=1000).request | {"disease": "covid19"}

    year, decade, moscow = lasting(365), lasting(3650), case("moscow_adaptive")
    for kind in ("rt", "fit"):

        def run(request, kind=kind):
            return lambda: epifit.run(kind, **request)

        print(
            f"{kind}: a year over Moscow {ratio(15, run(year), run(moscow, 'fit'))}; ten years over one "
            f"{ratio(7, run(decade), run(year))}"
        )
    both = outbreaks()["covid_italy_2020"]
    print(
        "fit: Italy's year of cases and deaths over Moscow "
        f"{ratio(15, lambda: epifit.run('fit', **both), lambda: epifit.run('fit', **moscow))}"
    )


PARTS = {part.__name__: part for part in (default, world, drift, patches, rt, explosive, scenarios, backtests, speed)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    parser.add_argument("--plots", type=Path)
    arguments = parser.parse_args()
    if arguments.plots:
        arguments.plots.mkdir(parents=True, exist_ok=True)
    for part in arguments.parts or PARTS:
        PARTS[part](arguments.plots)
