import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares

from tests.support.requests import fitted, simulated, values, warning_codes

DELAY = {"a": 5e-6, "K": 50_000, "lag": 9, "history_factor": 1}
HISTORY = [1, 2, 2, 3, 5, 4, 6, 8, 9, 12]
PROFILE = [0, 0.5, 1, 0.8, 0.3]
RATES = {"lambda": 1.6, "alpha": 0.5, "history_factor": 1}
CITIES = {"Минск": 2e6, "Brest": 3e5, "Pinsk": 1e5}


def delay_totals(days, a=DELAY["a"], size=DELAY["K"], lag=DELAY["lag"]):
    totals = [0, *np.cumsum(HISTORY).tolist()]
    for _ in range(days):
        totals.append(totals[-1] + a * (totals[-1] - totals[-1 - lag]) * (size - totals[-1]))
    return totals[len(HISTORY) :]


def network(travel, horizon=80, **seeds):
    routes = [{"from": source, "to": target, "passengers": count} for (source, target), count in travel.items()]
    model = {"name": "baroyan_rvachev", "profile": PROFILE, "cities": CITIES, "travel": routes}
    initial = {f"total_cases:{city}": count for city, count in seeds.items()}
    return {"model": model, "parameters": RATES, "initial": initial, "horizon": horizon}


def test_delay_follows_its_equation_and_is_baroyan_rvachev_with_a_flat_profile():
    common = {"history": {"new_cases": HISTORY}, "horizon": 120}
    delay = simulated(common | {"model": "delay", "parameters": DELAY})
    np.testing.assert_allclose(delay["series"]["total_cases"], delay_totals(120), rtol=1e-12)
    flat = {"name": "baroyan_rvachev", "profile": [1] * 9}
    same = simulated(common | {"model": flat, "population": 1e6, "parameters": {"lambda": 5, "alpha": 0.05}})
    for name, series in delay["series"].items():
        np.testing.assert_allclose(same["series"][name], series, rtol=1e-9, err_msg=name)
    assert delay["derived"]["R0"] == pytest.approx(2.25) == same["derived"]["R0"]


def test_a_network_follows_its_equations():
    travel = {("Минск", "Brest"): 9000, ("Brest", "Минск"): 7000, ("Brest", "Pinsk"): 500}
    result = simulated(network(travel, Минск=10))
    sizes, moves = np.array(list(CITIES.values())), np.array([[0, 9000, 0], [7000, 0, 500], [0, 0, 0]])
    shares = moves / sizes[:, None]
    mixing = shares.T + np.diag(1 - shares.sum(axis=1))
    y, x = np.zeros((3, 5)), 0.5 * sizes - [10, 0, 0]
    y[0, 0] = 10
    for day in range(1, 81):
        new = 1.6 / sizes * x * (y @ PROFILE)
        x, y = mixing @ (x - new), mixing @ np.column_stack([new, y[:, :-1]])
        assert [result["series"][f"new_cases:{city}"][day] for city in CITIES] == pytest.approx(new, rel=1e-9)
    assert warning_codes(result) == {("travel_unbalanced", city) for city in CITIES}


def test_a_network_with_no_travel_is_its_cities_alone():
    seeds = {"Минск": 10, "Brest": 3, "Pinsk": 0}
    together = simulated(network({}, **seeds))["series"]
    for city, population in CITIES.items():
        model = {"name": "baroyan_rvachev", "profile": PROFILE}
        request = {"model": model, "population": population, "initial": {"total_cases": seeds[city]}}
        for name, series in simulated(request | {"parameters": RATES, "horizon": 80})["series"].items():
            assert together[f"{name}:{city}"] == series


@given(st.dictionaries(st.permutations(list(CITIES)).map(lambda order: tuple(order[:2])), st.floats(0, 50_000)))
def test_travel_conserves_people(travel):
    series = simulated(network(travel, Brest=25))["series"]
    people = np.sum([series[f"{name}:{city}"] for name in ("susceptible", "total_cases") for city in CITIES], axis=0)
    np.testing.assert_allclose(people, 0.5 * sum(CITIES.values()), rtol=1e-12)
    assert min(map(min, series.values())) >= 0


def test_shared_parameters_are_recovered_from_two_of_three_cities():
    request = network({("Минск", "Brest"): 900, ("Brest", "Минск"): 900}, Минск=10)
    series = simulated(request)["series"]
    reported = {name: series[name] for name in ("total_cases:Минск", "new_cases:Brest")}
    result = fitted({"model": request["model"], "data": {"times": list(range(81)), "series": reported}, "seed": 1})
    assert values(result) == pytest.approx(RATES, rel=1e-4)


@pytest.mark.parametrize("optimizer", ["de", "ga", "pso", "least_squares", "regression"])
def test_each_optimizer_recovers_delay_with_its_lag(optimizer):
    data = {"times": list(range(91)), "series": {"total_cases": delay_totals(90)}}
    request = {"model": "delay", "data": data, "parameters": {"lag": {"min": 7, "max": 14}}, "preparation": []}
    result = fitted(request | {"optimizer": optimizer, "seed": 1})
    assert values(result) == pytest.approx(DELAY, rel=1e-4)
    np.testing.assert_allclose(result["w_against_x"]["w"][9:], result["w_against_x"]["line"][9:], rtol=1e-3)


def test_rows_before_the_window_are_the_history_and_every_later_row_is_scored():
    dates = [str(np.datetime64("2020-03-01") + day) for day in range(91)]
    data = {"dates": dates, "series": {"new_cases": np.diff(delay_totals(90), prepend=0).tolist()}, "start": dates[30]}
    result = fitted({"model": "delay", "data": data, "parameters": {"lag": 9}, "seed": 1})
    assert values(result) == pytest.approx(DELAY, rel=1e-4)
    assert (str(result["fitted"]["dates"][0]), result["fitted"]["history_rows"]) == (dates[30], {"new_cases": 1})


@pytest.mark.parametrize("parameters", [{}, {"K": 60_000}, {"a": 4e-6}, {"K": {"min": 1, "max": 45_000}}])
def test_regression_is_least_squares_on_w_within_its_bounds(parameters):
    noise = np.random.default_rng(0).lognormal(0, 0.1, 71)
    data = {"times": list(range(71)), "series": {"new_cases": (np.diff(delay_totals(70), prepend=0) * noise).tolist()}}
    result = fitted({"model": "delay", "data": data, "parameters": {"lag": 9} | parameters, "optimizer": "regression"})
    x, w = (np.array(result["w_against_x"][name])[result["w_against_x"]["used"]] for name in "xw")
    a, size = parameters.get("a"), parameters.get("K")
    most = size["max"] if isinstance(size, dict) else 1e9
    size = None if isinstance(size, dict) else size

    def line(free):
        return (a or free[0] * 1e-6) * ((size or free[1] * 1e4) - x)

    best = least_squares(lambda free: line(free) - w, [5, 4], bounds=(0, [99, most / 1e4]), gtol=1e-14, ftol=1e-14).x
    np.testing.assert_allclose(np.array(result["w_against_x"]["line"])[result["w_against_x"]["used"]], line(best), 1e-4)
    assert result["preparation"] == [{"method": "backfill", "series": ["new_cases"]}]


@pytest.mark.parametrize(("days", "warned"), [(35, True), (90, False)])
def test_a_fit_before_the_peak_says_so(days, warned):
    data = {"times": list(range(days + 1)), "series": {"total_cases": delay_totals(days)}}
    result = fitted({"model": "delay", "data": data, "optimizer": "regression"})
    assert (("before_peak", "total_cases") in warning_codes(result)) == warned
