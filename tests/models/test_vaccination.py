import numpy as np
import pytest

from tests.support.requests import simulated, warning_codes

RATES = {"beta": 0.6, "sigma": 0.3, "gamma": 0.2, "alpha": 0, "rho": 0, "t_g": 0, "g1": 1, "g2": 1, "efficacy": 0.8}
REQUEST = {"model": "seirdv", "population": 1e6, "parameters": RATES, "horizon": 60}


def test_a_constant_rate_protects_exponentially():
    protected = simulated(REQUEST | {"parameters": RATES | {"nu": 0.02}})["series"]["V"]
    np.testing.assert_allclose(protected, 1e6 * -np.expm1(-0.016 * np.arange(61)), rtol=1e-6)


def test_doses_protect_until_nobody_is_left_and_never_overdraw():
    result = simulated(REQUEST | {"covariates": {"doses": [0, 0, 50_000]}})
    assert result["series"]["V"][12] == pytest.approx(0.8 * 50_000 * 10)
    assert result["series"]["V"][-1] == pytest.approx(1e6)
    assert (min(result["series"]["S"]) >= 0, warning_codes(result)) == (True, {("nobody_infected", None)})


@pytest.mark.parametrize(("excess", "grows"), [(-0.02, True), (0.02, False)])
def test_the_epidemic_dies_out_above_the_critical_coverage(excess, grows):
    request = REQUEST | {"parameters": RATES | {"nu": 0}}
    coverage = simulated(request)["derived"]["critical_coverage"]
    assert coverage == pytest.approx((1 - 1 / 3) / 0.8, rel=1e-6)
    ill = simulated(request | {"initial": {"I": 10, "V": 0.8 * (coverage + excess) * 1e6}})["series"]["I"]
    assert (ill[60] > ill[40]) == grows
