"""One model for several regions, against SciPy's optimizer and dense linear algebra."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize

import epifit
from epifit.models.density.arrow import Arrow
from tests.support.regions import BETA, SPREAD, covered, infections, joint_request
from tests.support.requests import fitted, forecasted, values, warning_codes


@pytest.mark.parametrize("shared", [0, 2])
def test_the_blocks_solve_and_make_a_sandwich_as_the_whole_matrix_does(shared):
    rng, own = np.random.default_rng(0), np.array([[0, 3], [1, -1], [2, 4]])
    own = np.where(own < 0, -1, own + shared)
    axes = [np.append(np.arange(shared), row) for row in own]

    def matrices():
        roots = rng.standard_normal((3, shared + 2, 9))
        roots[1, -1] = 0
        arrow, whole = Arrow((roots @ roots.swapaxes(1, 2))[None], shared, own), np.eye(shared + 6)
        for block, places in zip(arrow.blocks[0], axes, strict=True):
            whole[np.ix_(places, places)] += block
        return arrow.plus(np.ones((1, shared + 5))), whole[:-1, :-1]

    (outer, dense), (inner, middle), right = matrices(), matrices(), rng.standard_normal((4, shared + 5))
    np.testing.assert_allclose(outer.solve(right), np.linalg.solve(dense, right.T).T, rtol=1e-9)
    sandwich = np.linalg.inv(dense) @ middle @ np.linalg.inv(dense)
    for region in (0, 2):
        np.testing.assert_allclose(
            outer.sandwiches(inner)[region], sandwich[np.ix_(axes[region], axes[region])], atol=1e-11
        )


@pytest.mark.parametrize("optimizer", ["de", "least_squares"])
def test_it_ends_at_the_joint_maximum_that_scipy_finds(optimizer):
    request, truth = joint_request(3)
    fit = fitted(request | {"loss": {"kind": "poisson"}, "optimizer": optimizer})

    def loss(logs):
        given, total = dict(zip(truth, np.exp(logs), strict=True)), 0
        for name, own in request["regions"].items():
            means = infections(
                given[f"beta:{name}"], given["gamma"], given[f"I:{name}"], own["population"], np.arange(71)
            )
            total -= stats.poisson(means).logpmf(own["data"]["series"]["new_cases"][1:]).sum()
        return total

    found = np.log([(values(fit) | values(fit, "initial"))[name] for name in truth])
    assert loss(found) == pytest.approx(fit["loss"]["value"], rel=1e-3)
    assert loss(found) < minimize(loss, np.log(list(truth.values())), method="L-BFGS-B").fun + 0.01
    assert {own["parameters"]["gamma"]["low"] for own in fit["regions"].values()} == {fit["parameters"]["gamma"]["low"]}
    assert sum(own["loss"]["value"] for own in fit["regions"].values()) == pytest.approx(fit["loss"]["value"])
    assert (fit["search"]["stop"], "R0" in fit["derived"], "duration_I" in fit["derived"]) == ("converged", False, True)


def test_intervals_cover_the_truth_and_sharing_narrows_them():
    hits = []
    for seed in range(10):
        request, truth = joint_request(10, seed)
        hits += covered(fit := fitted(request), truth).values()
    assert 0.88 <= np.mean(hits) < 1
    alone = fitted({"model": "sir", "seed": 1} | request["regions"]["r0"])["parameters"]["gamma"]
    assert fit["parameters"]["gamma"]["high"] - fit["parameters"]["gamma"]["low"] < (alone["high"] - alone["low"]) / 2


def test_pooling_finds_the_spread_and_brings_small_regions_closer_to_the_truth():
    request, truth = joint_request(30, days=12, sizes=(2.7, 4), parameters={"gamma": 0.25})
    apart, pooled = (fitted(request | {field: ["beta"]}) for field in ("by_region", "pooled"))
    names = [name for name in truth if name.startswith("beta:")]
    errors = [np.mean([np.log(values(fit)[name] / truth[name]) ** 2 for name in names]) for fit in (apart, pooled)]
    # Where each is known to within e and they differ by d, the best that pooling can do is e² d² / (e² + d²).
    assert errors[1] < min(0.9 * errors[0], 1.6 * errors[0] * SPREAD**2 / (errors[0] + SPREAD**2))
    pool = pooled["pooled"]["beta"]
    assert pool["centre"]["low"] < BETA < pool["centre"]["high"]
    assert np.log(pool["high"] / pool["low"]) / 3.92 == pytest.approx(SPREAD, rel=0.4)


def test_regions_that_share_nothing_are_their_own_fits_and_one_region_is_the_plain_fit():
    request, _ = joint_request(2, by_region=["beta", "gamma"])
    plain = fitted({"model": "sir", "seed": 0} | request["regions"]["r0"])
    for own in (request, {"model": "sir", "seed": 0, "regions": {"r0": request["regions"]["r0"]}}):
        assert fitted(own)["regions"]["r0"]["parameters"] == plain["parameters"]


def test_a_shared_prior_counts_once():
    request, _ = joint_request(
        6, days=8, sizes=(2.5, 2.6), by_region=["beta"], priors={"gamma": {"low": 0.24, "high": 0.26}}
    )
    gamma = fitted(request)["parameters"]["gamma"]
    assert gamma["high"] - gamma["low"] == pytest.approx(0.02, rel=0.3)


def test_a_region_sets_its_own_values_or_shares_one_with_some():
    request, truth = joint_request(3)
    request["parameters"] = {"coastal": {"min": 0.1, "max": 2}}
    for name, own in (("r0", "coastal"), ("r1", "coastal"), ("r2", truth["beta:r2"])):
        request["regions"][name]["parameters"] = {"beta": own}
    fit = fitted(request | {"by_region": []})
    assert [name for name, own in fit["parameters"].items() if not own["fixed"]] == ["coastal", "gamma"]
    assert [values(own)["beta"] for own in fit["regions"].values()] == [*[values(fit)["coastal"]] * 2, truth["beta:r2"]]


def test_each_region_drifts_by_itself_around_a_shared_rate():
    request, truth = joint_request(
        2, sizes=(4.5, 5), varying={"beta": {"shape": "drift"}}, priors={"gamma": {"mean": 0.25, "sd": 0.02}}
    )
    fit = fitted(request)
    for name, own in fit["regions"].items():
        assert (values(own)["gamma"], own["drift"]["beta"]["value"][20]) == (
            values(fit)["gamma"],
            pytest.approx(truth[f"beta:{name}"], rel=0.15),
        )


def test_a_forecast_has_each_region_and_their_sum_on_the_same_draws():
    request, truth = joint_request(4, days=20, sizes=(4, 4.5))
    request["regions"]["r3"]["data"] = {
        k: v[:-3] if k == "times" else {"new_cases": v["new_cases"][:-3]}
        for k, v in request["regions"]["r3"]["data"].items()
    }
    fit, asked = epifit.fit(**request), {"horizon": 14, "scenarios": {"cut": {"transmission": 0.5}}}
    ahead = fit.forecast(**asked).to_dict()
    assert ahead["series"] == forecasted({"fit": request} | asked)["series"]
    assert (ahead["summed"], ("region_not_summed", "r3") in warning_codes(ahead)) == (["r0", "r1", "r2"], True)
    regions, people = (
        [ahead["regions"][name] for name in ahead["summed"]],
        {n: own["population"] for n, own in request["regions"].items()},
    )
    coming = sum(
        infections(truth[f"beta:{n}"], 0.25, truth[f"I:{n}"], people[n], np.arange(35))[-1] for n in ahead["summed"]
    )
    fan = ahead["series"]["new_cases"]
    assert fan["quantiles"]["0.01"][-1] < coming < fan["quantiles"]["0.99"][-1]
    assert fan["median"][0] == pytest.approx(sum(own["series"]["new_cases"]["median"][0] for own in regions), rel=0.05)
    averted = [own["scenarios"]["cut"]["averted"]["cases"]["value"] for own in (ahead, *regions)]
    assert averted[0] == pytest.approx(sum(averted[1:]), rel=0.1)
    assert fit.regions["r0"].draws["gamma"] == fit.regions["r3"].draws["gamma"]
    assert [panel.get_title("left") for panel in fit.plot().axes] == list(request["regions"])
    assert set(fit.to_frame().region.dropna()) == set(request["regions"])


def test_without_a_model_each_region_gets_the_default_fit():
    request, _ = joint_request(2, sizes=(4, 4.5))
    fit = epifit.fit(regions=request["regions"], disease="influenza", seed=1)
    alone = epifit.fit(**request["regions"]["r0"], disease="influenza", seed=1)
    assert fit.regions["r0"].derived == alone.derived
    assert list(fit.forecast(horizon=7).regions) == ["r0", "r1"]


@pytest.mark.parametrize(
    ("change", "own", "pointer", "code"),
    [
        ({"by_region": ["delta"]}, {}, "/by_region/0", "unknown_name"),
        ({"pooled": ["beta"], "loss": {"kind": "sse"}}, {}, "/pooled", "not_applicable"),
        ({"pooled": ["I"]}, {}, "/pooled/0", "not_applicable"),
        ({"population": 5}, {}, "/population", "not_applicable"),
        ({"bootstrap": 20}, {}, "/bootstrap", "not_applicable"),
        ({"model": "mechanistic"}, {}, "/by_region", "not_applicable"),
        ({"parameters": {"delta": 1}}, {}, "/parameters/delta", "unknown_name"),
        ({"reporting": {"new_deaths": {"fraction": 0.5}}}, {}, "/reporting/new_deaths", "unknown_name"),
        ({}, {"population": None}, "/regions/r1/population", "missing"),
        ({}, {"parameters": {"beta": "fast"}}, "/regions/r1/parameters/beta", "unknown_name"),
        ({}, {"initial": {"I": -1}}, "/regions/r1/initial/I", "out_of_range"),
    ],
)
def test_faults_are_located(change, own, pointer, code):
    request, _ = joint_request(2)
    request["regions"]["r1"] |= own
    with pytest.raises(epifit.RequestError) as caught:
        fitted(request | change)
    assert (caught.value.pointer, caught.value.code) == (pointer, code)


def test_under_drift_more_regions_do_not_shorten_the_generation_time():
    region = joint_request(1, sizes=(6, 6.1))[0]["regions"]["r0"]
    request = {"model": "seir", "disease": "covid19", "varying": {"beta": {"shape": "drift"}}, "seed": 1}
    alone = fitted(request | region)["derived"]["generation_time"]
    joint = fitted(request | {"regions": dict.fromkeys("abcdef", region)})["derived"]["generation_time"]
    assert joint["value"] == pytest.approx(alone["value"], rel=0.03)
    assert joint["high"] - joint["low"] > (alone["high"] - alone["low"]) / 2


def test_a_region_without_cases_does_not_sink_the_others_default_fits():
    regions = joint_request(2, sizes=(5, 5.5))[0]["regions"]
    empty = {"population": 100, "data": {"times": list(range(71)), "series": {"new_cases": [0] * 71}}}
    ahead = epifit.fit(regions=regions | {"none": empty}, disease="influenza", seed=1).forecast(horizon=7)
    assert list(ahead.regions) == ["r0", "r1"]
    assert [each.subject for each in ahead.fit.warnings if each.code == "region_failed"] == ["none"]
    with pytest.raises(epifit.RequestError, match="/regions/none/data"):
        epifit.fit(regions={"none": empty})


def test_bounds_for_every_population_and_settings_beside_data_that_were_read_by_region():
    regions = joint_request(2)[0]["regions"]
    rows = [
        {"day": day, "place": name, "new_cases": count}
        for name, own in regions.items()
        for day, count in enumerate(own["data"]["series"]["new_cases"][1:])
    ]
    data, fields = epifit.read(rows, date="day", by="place"), {"by_region": ["beta"], "parameters": {"gamma": 0.25}}
    guessed = epifit.fit(data, "sir", population=(1000, 1e6), seed=1, **fields)
    people = {name: {"population": own["population"]} for name, own in regions.items()}
    for name, own in people.items():
        assert guessed.regions[name].population.value == pytest.approx(own["population"], rel=0.15)
    known = epifit.fit(data, "sir", regions=people, seed=1, **fields)
    assert known.request["regions"]["r1"]["population"] == people["r1"]["population"]
