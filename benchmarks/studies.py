"""The four studies' experiments, over HTTP. It rewrites the tables of docs/studies.md."""

import re
import tempfile
from pathlib import Path

import numpy as np

from tests.support.cases import case, country, outbreak, russian_city
from tests.support.processes import serve
from tests.support.requests import values

PAGE = Path(__file__).parents[1] / "docs" / "studies.md"
PUBLISHED_ALMATY = {"beta_e": 0.65, "beta_i": 0.005, "sigma": 0.05, "gamma_e": 0.08, "gamma_i": 0.1, "mu": 0.015}
RUSSIAN_NAMES = ("beta", "c1", "c2", "sigma", "gamma", "alpha", "rho", "t_g", "g1", "g2")
PUBLISHED_RUSSIAN = {
    "moscow": (
        (0.484185, -0.280583, 4.25395, 0.359855, 0.128215, 0.576838, 0.00190299, 49.1466, 0.924046, 0.215798),
        570,
    ),
    "samara": ((0.486821, 0.88213, 2.18778, 0.198157, 0.102617, 0.490706, 0.00134632, 55.6341, 0.844033, 0.117687), 18),
}
FRACTIONAL_NAMES = ("beta_e", "beta_i", "gamma_i", "mu", "gamma_e")
PUBLISHED_FRACTIONAL = {"Canada": (4.88, 7.01, 1.99, 0.74, 4.76), "United Kingdom": (5.03, 4.54, 1.55, 1.98, 4.76)}
CUT_OFFS = [
    *((name, end, "2020-06-01") for name in ("Germany", "Italy") for end in ("2020-04-01", "2020-04-15", "2020-05-01")),
    *(("Belarus", end, "2020-08-01") for end in ("2020-06-01", "2020-06-15", "2020-06-25")),
    ("Ireland", "2020-05-15", "2020-06-01"),
]


def fit(api, request):
    return api.compute("/v1/fits", request | {"seed": 1})


def errors(result, reported):
    """Each series' root mean square error, over its mean."""
    fitted = result["fitted"]["series"]
    misses = {name: np.array(fitted[name], dtype=float) - series for name, series in reported.items()}
    return [f"{np.sqrt(np.nanmean(miss**2)) / np.mean(reported[name]):.0%}" for name, miss in misses.items()]


def almaty(api):
    request = case("almaty_seird") | {"optimizer": {"name": "ga"}}
    yield "fit", "error of I", "error of D", *(f"`{name}`" for name in PUBLISHED_ALMATY)
    for label, changes in (
        ("the study's typical values", {"parameters": PUBLISHED_ALMATY}),
        ("plain squares", {}),
        ("balanced", {"loss": {"kind": "sse", "weights": "balanced"}}),
    ):
        result = fit(api, request | changes)
        yield label, *errors(result, request["data"]["series"]), *(values(result)[name] for name in PUBLISHED_ALMATY)


def russian_losses(api):
    yield "city", "weights", "loss", "error of I", "error of R", "error of D", "`t_g`", "on a bound"
    for city, (published, exposed) in PUBLISHED_RUSSIAN.items():
        request = russian_city(city)
        fixed = {"parameters": dict(zip(RUSSIAN_NAMES, published, strict=True)), "initial": {"E": exposed}}
        variants = {"all 1": {}, **{f"{name} at 0": {name: 0} for name in "IRD"}, "balanced": "balanced"}
        changes = {label: {"loss": {"kind": "mse", "weights": weights}} for label, weights in variants.items()}
        for label, change in {"all 1, the published fit": fixed, **changes}.items():
            result = fit(api, request | change)
            bounded = ", ".join(f"`{w['subject']}`" for w in result["warnings"] if w["code"] == "at_bound")
            misses = errors(result, result["fitted"]["prepared"])
            yield city.title(), label, result["loss"]["value"], *misses, values(result)["t_g"], bounded


def russian_optimizers(api):
    optimizers = ["de", {"name": "de", "strategy": "rand_1_bin_radius"}, "ga", "pso", "least_squares"]
    yield "city", "optimizer", "median loss", "best loss", "seeds within 0.1% of the lowest"
    for city in PUBLISHED_RUSSIAN:
        request = {"fit": russian_city(city), "optimizers": optimizers, "max_evaluations": 10_123}
        for entry in api.compute("/v1/comparisons", request | {"seeds": list(range(1, 21))})["ranking"]:
            yield city.title(), f"`{entry['label']}`", entry["median_loss"], entry["best_loss"], entry["successes"]


def fractional(api):
    yield (
        "country",
        "order",
        "loss over order 1's",
        "error of cases",
        "error of D",
        *(f"`{n}`" for n in FRACTIONAL_NAMES),
    )
    for name, published in PUBLISHED_FRACTIONAL.items():
        request = case("canada_order_1")
        if name != "Canada":
            columns = {"new_cases": "total_cases", "D": "total_deaths", "people": "population"}
            data = outbreak("covid_first_wave", columns, country=name)
            first, last = (data["dates"].index(request["data"]["dates"][end]) for end in (0, -1))
            data["series"]["new_cases"] = np.diff(data["series"]["new_cases"], prepend=0).tolist()
            series = {key: column[first : last + 1] for key, column in data["series"].items()}
            request["population"], request["initial"]["D"] = series.pop("people")[0], series["D"][0]
            request["data"]["series"] = series
        orders = (1, 0.7, {"min": 0.5, "max": 1})
        results = [fit(api, request | {"parameters": request["parameters"] | {"order": order}}) for order in orders]
        for label, result in zip(("", "", " (fitted)"), results, strict=True):
            found, ratio = values(result), result["loss"]["value"] / results[0]["loss"]["value"]
            misses = errors(result, request["data"]["series"])
            yield name, f"{found['order']:.2f}{label}", ratio, *misses, *(found[key] for key in FRACTIONAL_NAMES)
        yield name, "published", "", "", "", *published


def delay(api):
    yield (
        "country",
        "data up to",
        "total on",
        "reported",
        "forecast",
        "miss",
        "95% interval",
        "`before_peak`",
        "under 100 a day",
    )
    for name, end, target in CUT_OFFS:
        request = country(name, end) | {"model": "delay", "optimizer": "regression", "seed": 1}
        result = api.compute("/v1/forecasts", {"fit": request, "horizon": 150})
        day, data = result["dates"].index(target), request["data"]
        reported = data["series"]["total_cases"][data["dates"].index(target)]
        low, middle, high = (result["series"]["total_cases"]["quantiles"][q][day] for q in ("0.025", "0.5", "0.975"))
        daily = zip(result["dates"], result["series"]["new_cases"]["median"], strict=True)
        quiet = next((date for date, count in daily if count < 100), "not in 150 days")
        warned = "yes" if any(warning["code"] == "before_peak" for warning in result["warnings"]) else ""
        totals = f"{reported:,.0f}", f"{middle:,.0f}", f"{middle / reported - 1:+.1%}", f"{low:,.0f} to {high:,.0f}"
        yield name, end, target, *totals, warned, quiet


def table(header, *rows):
    def cell(value):
        return f"{value:.3g}".replace("e+0", "e") if isinstance(value, float) else str(value)

    return "".join(f"| {' | '.join(map(cell, row))} |\n" for row in (header, ["---"] * len(header), *rows))


if __name__ == "__main__":
    page = PAGE.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, serve(Path(folder, "data"), folder) as service:
        for experiment in (almaty, russian_losses, russian_optimizers, fractional, delay):
            mark, text = f"<!-- {experiment.__name__} -->\n", table(*experiment(service.client))
            print(text, flush=True)
            page = re.sub(rf"{mark}(\|.*\n)*", mark + text, page)
    PAGE.write_text(page, encoding="utf-8")
