"""The fractional solver beside pycaputo's and over longer series, and what a declared model costs."""

import tempfile
from pathlib import Path

import numpy as np
from pycaputo.controller import make_fixed_controller
from pycaputo.derivatives import CaputoDerivative
from pycaputo.events import StepAccepted
from pycaputo.fode.caputo import PECE
from pycaputo.stepping import evolve

from benchmarks.timing import alternating, timed
from models.fitting.objective import Objective
from models.solvers.grid import Grid
from tests.support.cases import case
from tests.support.fractional import seird_slopes, seird_start, solve_seird
from tests.support.processes import serve
from worker.schemas.fit import FitRequest

NAME = "canada_order_0.7"


def objective_on(request, steps_a_day):
    problem = FitRequest.model_validate(request).problem()
    grid = problem.search_grid()
    return Objective(problem, Grid.with_step(grid.times, grid.covariates, 1 / steps_a_day))


def by_pycaputo(rates, start, population, days, steps_a_day):
    slopes, step = seird_slopes(rates, population), 1 / steps_a_day
    method = PECE(
        ds=(CaputoDerivative(rates["order"]),) * 5,
        control=make_fixed_controller(step, tfinal=days),
        source=lambda t, y: slopes(y),
        y0=(start,),
        corrector_iterations=1,
    )
    states = [event.y for event in evolve(method, dtinit=step) if isinstance(event, StepAccepted)]
    return np.array(states)[: days * steps_a_day + 1 : steps_a_day].T


def beside_pycaputo():
    request, best = case(NAME), case("best_known")[NAME]
    rates, population, days = best["parameters"], request["population"], len(request["data"]["dates"]) - 1
    start = seird_start(best["initial"], population)
    exact = np.array([solve_seird(rates, best["initial"], population, days, 256)[name] for name in "SEIRD"])

    def error(paths):
        return (np.abs(paths[:5] - exact).max(axis=1) / exact.max(axis=1)).max()

    for theirs in (1, 4, 16):
        their_error = error(by_pycaputo(rates, start, population, days, theirs))
        for ours in range(1, 100):
            objective = objective_on(request, ours)
            model, space = objective.problem.model, objective.problem.space
            point = space.points(np.array([(rates | best["initial"])[quantity.name] for quantity in space.free]))
            our_error = error(model.solve(objective.problem.split(point[None])[0], objective.grid)[:, 0])
            if our_error <= their_error:
                break
        points = np.tile(point, (1024, 1))
        mine, peer = alternating(
            5,
            lambda objective=objective, points=points: objective.losses(points),
            lambda theirs=theirs: by_pycaputo(rates, start, population, days, theirs),
        )
        print(
            f"pycaputo: {theirs} steps a day, error {their_error:.1e}, {1 / peer:,.1f} a second. "
            f"epifit: {ours}, error {our_error:.1e}, {1024 / mine:,.0f} a second: {peer * 1024 / mine:,.0f} times"
        )


def over_ten_times_the_days():
    request = case(NAME)
    series = {name: values * 10 for name, values in request["data"]["series"].items()}
    longer = request | {"data": {"times": list(range(len(series["D"]))), "series": series}}
    short, long = objective_on(request, 8), objective_on(longer, 8)
    points = np.random.default_rng(0).random((256, short.problem.space.dimensions))
    times = alternating(9, lambda: short.losses(points), lambda: long.losses(points))
    print(f"Ten times the days takes {times[1] / times[0]:.1f} times as long")


def a_declared_model():
    request = case("moscow_adaptive") | {"seed": 1}
    with tempfile.TemporaryDirectory() as folder, serve(Path(folder, "data"), folder, workers=1) as service:
        api = service.client
        declaration = api.get("/v1/models/seird_adaptive").json()["declaration"]
        copy = request | {"model": declaration | {"name": "mine"}}
        assert api.compute("/v1/fits", request)["parameters"] == api.compute("/v1/fits", copy)["parameters"]
        named, copied = alternating(9, lambda: api.compute("/v1/fits", request), lambda: api.compute("/v1/fits", copy))
        print(f"A copy of the declaration gives the same numbers in {copied / named:.2f} times the time")
        declaration["flows"][0]["rate"] += " * (1 + cos(t / 58) / 10)"
        for label, parameters in (("ordinary", {}), ("fractional", {"order": 0.9})):
            novel = copy | {"model": declaration, "parameters": request["parameters"] | parameters}
            novel["optimizer"] = {"max_evaluations": 100}
            first, second = (timed(api.compute, "/v1/fits", novel)[0] for _ in range(2))
            print(f"A new {label} declaration's first fit takes {first - second:.1f} s longer than its second")


if __name__ == "__main__":
    beside_pycaputo()
    over_ten_times_the_days()
    a_declared_model()
