"""Two seeds of each real problem. `benchmarks.success` runs twenty."""

import pytest

from tests.support.cases import REFERENCE_CASES, best_known_loss, case
from tests.support.reference import loss_of


@pytest.mark.parametrize(("optimizer", "within"), [("de", 0.001), ("ga", 0.01)])
@pytest.mark.parametrize("name", REFERENCE_CASES)
def test_the_best_known_loss_is_reached_and_true(api, name, optimizer, within):
    request = case(name) | {"optimizer": {"name": optimizer}}
    for job in [api.submit("/v1/fits", request | {"seed": seed}) for seed in (1, 2)]:
        result = api.job(job, wait=120)["result"]
        assert result["loss"]["value"] <= best_known_loss(name) * (1 + within)
        assert result["loss"]["value"] == pytest.approx(loss_of(request, result), rel=1e-3)
