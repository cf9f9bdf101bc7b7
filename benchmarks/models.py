"""The fractional solver over longer series, and what a declared model costs."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.timing import alternating, timed
from models.fitting.objective import Objective
from models.solvers.grid import Grid
from tests.support.cases import case
from tests.support.processes import serve
from worker.schemas.fit import FitRequest


def objective_on(request, steps_a_day):
    problem = FitRequest.model_validate(request).problem()
    grid = problem.search_grid()
    return Objective(problem, Grid.with_step(grid.times, grid.covariates, 1 / steps_a_day))


def over_ten_times_the_days():
    request = case("canada_order_0.7")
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
    over_ten_times_the_days()
    a_declared_model()
