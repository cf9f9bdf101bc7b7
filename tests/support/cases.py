"""Reference problems on other people's data, which live beside the checkout and not in it."""

import csv
import json
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[3] / "shared"
REFERENCE_CASES = ("school_sir", "almaty_seird", "moscow_adaptive", "moscow_adaptive_weighted", "samara_adaptive")
CANADA_CASES = ("canada_order_1", "canada_order_0.7", "canada_order_free")


def shared_text(path):
    if not (SHARED / path).exists():
        pytest.skip("the reference problems and data are not in ../shared")
    return (SHARED / path).read_text(encoding="utf-8")


def case(name):
    return json.loads(shared_text(f"cases/{name}.json"))


def outbreak(name, series, covariates=(), **where):
    """`data` from a table of outbreaks. `series` and `covariates` map our names to its columns."""
    rows = csv.DictReader(shared_text(f"data/outbreaks/{name}.csv").splitlines())
    rows = [row for row in rows if where.items() <= row.items()]

    def columns(names):
        return {ours: [float(row[its]) if row[its] else None for row in rows] for ours, its in dict(names).items()}

    return {"dates": [row["date"] for row in rows], "series": columns(series), "covariates": columns(covariates)}


def country(name, end):
    """The population and total cases of a country, from 22 January 2020 to `end`."""
    data = outbreak("covid_first_wave", {"total_cases": "total_cases", "people": "population"}, country=name)
    return {"population": data["series"].pop("people")[0], "data": data | {"end": end}}


def russian_city(name):
    """The Moscow study's problem, posed from the raw running totals."""
    totals = {"total_cases": "confirmed", "R": "recovered", "D": "deaths"}
    data = outbreak(f"covid_{name}", totals, {"isolation": "self_isolation"})
    return case(f"{name}_adaptive") | {
        "data": data | {"start": "2020-03-22", "end": "2020-07-29"},
        "preparation": [{"method": "prevalence", "days": 14, "into": "I"}],
    }


def best_known_loss(name):
    return case("best_known")[name]["loss"]
