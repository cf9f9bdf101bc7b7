"""Two seeds of each real problem. `benchmarks.success` runs twenty."""

import pytest

from tests.support.cases import CANADA_CASES, REFERENCE_CASES, best_known_loss, case, country
from tests.support.fractional import canada_loss
from tests.support.reference import loss_of


@pytest.mark.parametrize(("optimizer", "within"), [("de", 0.001), ("ga", 0.01)])
@pytest.mark.parametrize("name", REFERENCE_CASES)
def test_the_best_known_loss_is_reached_and_true(api, name, optimizer, within):
    request = case(name) | {"optimizer": {"name": optimizer}}
    for job in [api.submit("/v1/fits", request | {"seed": seed}) for seed in (1, 2)]:
        result = api.job(job, wait=120)["result"]
        assert result["loss"]["value"] <= best_known_loss(name) * (1 + within)
        assert result["loss"]["value"] == pytest.approx(loss_of(request, result), rel=1e-3)


@pytest.mark.parametrize("name", CANADA_CASES)
def test_a_fractional_fit_reaches_the_best_known_loss_and_it_is_true(api, name):
    result = api.compute("/v1/fits", case(name) | {"seed": 1})
    assert result["loss"]["value"] <= best_known_loss(name) * 1.005
    assert result["loss"]["value"] == pytest.approx(canada_loss(case(name), result), rel=1e-3)


@pytest.mark.parametrize(
    ("name", "end", "days", "reported", "within"),
    [
        ("Belarus", "2020-06-25", 37, 67_946, 0.03),
        ("Germany", "2020-05-01", 31, 181_815, 0.1),
        ("Italy", "2020-05-01", 31, 233_197, 0.06),
    ],
)
def test_regression_forecasts_a_countrys_total(api, name, end, days, reported, within):
    fit = country(name, end) | {"model": "delay", "optimizer": {"name": "regression"}, "seed": 1}
    forecast = api.compute("/v1/forecasts", {"fit": fit, "horizon": days})
    assert forecast["series"]["total_cases"]["median"][-1] == pytest.approx(reported, rel=within)
