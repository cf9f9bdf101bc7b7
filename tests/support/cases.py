"""Reference problems on other people's data, which live beside the checkout and not in it."""

import json
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[3] / "shared"
REFERENCE_CASES = ("school_sir", "almaty_seird", "moscow_adaptive", "moscow_adaptive_weighted", "samara_adaptive")


def case(name):
    path = SHARED / "cases" / f"{name}.json"
    if not path.exists():
        pytest.skip("the reference problems are not in ../shared/cases")
    return json.loads(path.read_text())


def best_known_loss(name):
    return case("best_known")[name]["loss"]
