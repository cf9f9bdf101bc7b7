import json
from pathlib import Path

import pytest

from epifit.models.dynamics.catalog import CATALOG
from tests.support.requests import fitted

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize("name", [*CATALOG, "declared", "ages", "regions"])
def test_each_models_example_fits_well(name):
    result = fitted(json.loads((EXAMPLES / f"{name}.json").read_text()))
    assert min(series["r_squared"] for series in result["goodness"]["series"].values()) > 0.6
