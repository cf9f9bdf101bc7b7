"""Outbreaks with a known Rt, made without epifit, and the measures by which a fit of real reports is judged."""

import csv
from dataclasses import dataclass

import numpy as np
from scipy.stats import gamma

from tests.support.cases import shared_text

PAST = 60
R0_RANGES = {"covid19": (1.3, 6.5), "mpox": (1.1, 4), "influenza": (1.1, 3.5), "plague": (1.1, 3.5)}
WEEKDAYS = np.array([0.2, 0.25, 0.15, 0.1, 0, -0.3, -0.4])


def chances(mean, sd, first=0):
    """A gamma distribution, rounded to whole days."""
    table = np.diff(gamma.cdf(np.arange(-0.5, PAST), (mean / sd) ** 2, scale=sd**2 / mean))
    table[:first] = 0
    table = table[: np.searchsorted(table.cumsum() / table.sum(), 0.9999) + 1]
    return table / table.sum()


def dates(count):
    return [str(np.datetime64("2024-01-01") + day) for day in range(count)]


@dataclass
class Wave:
    numbers: np.ndarray
    generations: np.ndarray
    delays: np.ndarray
    infections: np.ndarray  # from PAST days before the first
    reports: np.ndarray

    @property
    def request(self):
        disease = {"generation_time": {"pmf": self.generations.tolist()}, "delay": {"pmf": self.delays.tolist()}}
        return {
            "data": {"dates": dates(len(self.reports)), "series": {"new_cases": self.reports.tolist()}},
            "disease": disease,
        }

    def expected_ahead(self, days, factor):
        """The reports of the next days, if R holds and is multiplied by this."""
        infections = renewed(
            self.infections, np.full(days, factor * self.numbers[-1]), self.generations, lambda mean: mean
        )
        return np.convolve(infections, self.delays)[len(self.infections) : len(infections)].sum()


def renewed(past, numbers, generations, draw):
    infections = list(past)
    for number in numbers:
        infections.append(draw(number * np.dot(infections[: -len(generations) : -1], generations[1:])))
    return np.array(infections, dtype=float)


def wave(numbers, rng, generation=5, delay=6, level=100, dispersion=50, weekdays=1.0):
    generations, delays = chances(generation, generation / 2, 1), chances(delay, delay / 2)
    infections = renewed(np.full(PAST, level), numbers, generations, rng.poisson)
    means = np.convolve(infections, delays)[PAST : len(infections)] * np.resize(1 + weekdays * WEEKDAYS, len(numbers))
    return Wave(
        np.array(numbers),
        generations,
        delays,
        infections,
        rng.negative_binomial(dispersion, dispersion / (dispersion + means)),
    )


def random_wave(seed):
    """By turns, R swings smoothly, changes suddenly twice, or wanders along straight lines."""
    rng = np.random.default_rng(seed)
    days = np.arange(rng.integers(90, 160))
    if seed % 3 == 0:
        numbers = np.exp(rng.uniform(0.15, 0.35) * np.sin(2 * np.pi * days / rng.uniform(45, 100) + rng.uniform(0, 3)))
    elif seed % 3 == 1:
        first = rng.integers(25, 40)
        stage = np.searchsorted([first, rng.integers(first + 25, len(days) - 10)], days, side="right")
        numbers = rng.uniform([1.3, 0.65, 1.05], [1.8, 0.85, 1.3])[stage]
    else:
        numbers = np.interp(days, np.linspace(0, len(days), 6), [1.4, *rng.uniform(0.7, 1.35, 5)])
    settings = rng.uniform([3, 3, 1.3, 1.2, 0], [8, 9, 2.5, 2.3, 1])
    return wave(numbers, rng, *settings[:2], *10 ** settings[2:4], settings[4])


def explosive_wave(seed):
    """Influenza with an R0 of 2 to 6 in a closed group, up to 4 to 9 days after the peak of its reports.

    Returns the request, which gives no population, and the true Rt on the last day.
    """
    rng = np.random.default_rng(seed)
    people, r0, generations = rng.choice([700, 3000, 20000]), rng.uniform(2, 6), chances(2.8, 1.3, 1)
    infections = [0] * len(generations) + [3]
    for _ in range(50):
        pressure = r0 * np.dot(infections[: -len(generations) : -1], generations[1:]) / people
        infections.append(rng.binomial(people - sum(infections), 1 - np.exp(-pressure)))
    infections = np.array(infections[len(generations) :])
    reports = rng.negative_binomial(30, 30 / (30 + np.convolve(infections, chances(3, 1.2))))
    days = reports.argmax() + rng.integers(5, 11)
    request = {"data": {"dates": dates(days), "series": {"new_cases": reports[:days].tolist()}}, "disease": "influenza"}
    return request | {"seed": 1}, r0 * (1 - infections[:days].sum() / people)


def reference(name):
    """A table of published answers about Rt, by column."""
    rows = list(csv.DictReader(shared_text(f"data/references/rt/{name}.csv").splitlines()))
    return {column: [row[column] for row in rows] for column in rows[0]}


def rteval():
    """The request, and the true Rt from day 1."""

    def pmf(name):
        table = reference(f"rteval_{name}")
        return np.bincount(np.array(table["Day"], dtype=int), np.array(table["Px"], dtype=float))

    reports = [float(count) for count in reference("rteval_cases")["daily_reports"][1:]]
    delays = np.convolve(pmf("incubation"), pmf("reporting_delay"))
    disease = {"generation_time": {"pmf": pmf("generation").tolist()}, "delay": {"pmf": delays.tolist()}}
    request = {
        "data": {"times": list(range(1, len(reports) + 1)), "series": {"new_cases": reports}},
        "disease": disease,
    }
    return request, np.array(reference("rteval_rt")["Rt"], dtype=float)


def error_and_cover(band, truth, days):
    value, low, high = (np.array(band[end])[days] for end in ("value", "low", "high"))
    return np.abs(value - truth[days]).mean(), np.mean((low <= truth[days]) & (truth[days] <= high))


def closeness(request, result, name):
    """R² of the weekly sums as they were reported, and the fitted total over the reported."""
    pair = np.array([request["data"]["series"][name], result["fitted"]["series"][name]], dtype=float)
    if name.startswith(("new_", "total_")):
        pair = np.nan_to_num(np.diff(pair) if name.startswith("total_") else pair[:, 1:])
        weeks = (np.array(result["fitted"]["times"][1:]) - result["fitted"]["times"][0] - 1e-9) // 7
        pair = np.array([np.bincount(weeks.astype(int), row) for row in pair])
    reported, fitted = pair
    return 1 - np.mean((reported - fitted) ** 2) / reported.var(), fitted.sum() / reported.sum()


def judged(request, result):
    """The closeness of the first series, and of deaths too where there are over 500."""
    first, *others = request["data"]["series"]
    names = [first, *(name for name in others if request["data"]["series"][name][-1] > 500)]
    return {name: closeness(request, result, name) for name in names}


def is_close(request, result):
    return all(share >= 0.8 and abs(total - 1) <= 0.05 for share, total in judged(request, result).values())


def is_plausible(request, result):
    """A closed school has a range of its own, which is not judged."""
    low, high = R0_RANGES[request["disease"]]
    return "R0" in result["derived"] and (
        request["population"] < 1000 or low <= result["derived"]["R0"]["value"] <= high
    )


def grave_warnings(result):
    return [warning["code"] for warning in result["warnings"] if warning["severity"] != "note"]
