"""Requests on made-up outbreaks, and jobs run in this process."""

import numpy as np

import epifit
from epifit.models.analyses.examples import SCHOOL_FIT, SCHOOL_SIMULATION
from epifit.models.analyses.fit.request import FitRequest
from epifit.models.data.table import Clock, Data
from epifit.models.dynamics.choice import ModelRequest
from epifit.models.dynamics.family import Setup
from epifit.models.notices import patched
from tests.support.reference import solve

SEIRD_TRUTH = {"beta_e": 0.1, "beta_i": 0.4, "sigma": 0.3, "gamma_e": 0.05, "gamma_i": 0.15, "mu": 0.02, "omega": 0}

# Thousands of rows and a large, slow search: still running whenever a test looks.
# Its result is large even when compressed, as no value in it repeats.
LONG_SIMULATION = SCHOOL_SIMULATION | {"parameters": {"beta": 0.011, "gamma": 0.005}, "horizon": 3650}
SLOW_FIT = SCHOOL_FIT | {
    "data": {"times": list(range(20_000)), "series": {"I": [3 + day % 7 for day in range(20_000)]}},
    "optimizer": {"strategy": "rand_1_bin_radius", "population_size": 2000, "polish": False, "max_evaluations": 10**8},
}


def seird_outbreak(names, times=range(80), seed=None, **fields):
    """A fit request on a SEIRD outbreak: exact, or with negative-binomial noise of dispersion 30."""
    truth = solve("seird", SEIRD_TRUTH, {"E": 40, "I": 20}, 100_000, np.array(times) - times[0])
    rng, series = np.random.default_rng(seed), {}
    for name in names:
        counted = name.startswith("total_")
        values = np.nan_to_num(truth[name.replace("total_", "new_")])
        if seed is not None:
            values = rng.negative_binomial(30, 30 / (30 + values))
        series[name] = (values.cumsum() if counted else values).tolist()
    fixed = {name: SEIRD_TRUTH[name] for name in ("beta_e", "sigma", "gamma_e")}
    request = {"model": "seird", "population": 100_000, "parameters": fixed, "initial": {"E": 40, "I": 20}, "seed": 1}
    return request | {"data": {"times": list(times), "series": series}} | fields


def dated(request, start="2021-03-01"):
    dates = [str(np.datetime64(start) + day) for day in request["data"]["times"]]
    return request | {"data": {"dates": dates, "series": request["data"]["series"]}}


def built(model, **settings):
    """The dynamics of a request, with no covariates."""
    days = Data(Clock(0.0), np.arange(10.0), {}, {}, np.arange(10))
    return ModelRequest.model_validate({"model": model, "population": 1e6}).dynamics(
        Setup(days, parameters=settings), ()
    )


def refusal(api, path, request):
    """The pointer and code of a request's one error."""
    reply = api.post(path, json=request)
    assert reply.status_code == 422, reply.text
    (error,) = reply.json()["errors"]
    return error["pointer"], error["code"]


def timeless(result):
    """Without the one number that differs from run to run, and the patches, which are of the request as posted."""
    if "fit" in result:
        warnings = [warning | {"patch": None} for warning in result["warnings"]]
        return result | {"fit": timeless(result["fit"]), "warnings": warnings}
    return result | {"search": result["search"] | {"seconds": None}} if "search" in result else result


def values(result, group="parameters"):
    return {name: estimate["value"] for name, estimate in result[group].items()}


def computed(kind, request):
    """In this process."""
    return epifit.run(kind, **request).to_dict()


def fitted(request):
    return computed("fit", request)


def forecasted(request):
    return computed("forecast", request)


def simulated(request):
    return computed("simulation", request)


def problem_of(request):
    return FitRequest.model_validate(request).problem()


def warning_codes(result):
    """With those that a warning stands for."""
    return {
        (code, subject)
        for warning in result["warnings"]
        for code in (warning["code"], *warning["related"])
        for subject in warning["subjects"] or [None]
    }


def with_its_patches(request, result):
    for warning in result["warnings"]:
        request = patched(request, warning["patch"] or {})
    return request


def swinging(frequency):
    """A simulation that no solver can follow in few steps: its rate swings fast, and never settles."""
    flows = [{"from": "S", "to": "I", "rate": "a * (1 + sin(a * t)) * S"}, {"from": "I", "to": "S", "rate": "a * I"}]
    model = {"compartments": ["S", "I"], "parameters": {"a": frequency}, "flows": flows}
    return {"model": model, "population": 763, "horizon": 14}
