"""pypomp's particle filter, as its own measles model uses it: vectorized, in float32, with its approximate samplers."""

import jax
import jax.numpy as jnp
import pandas as pd
import pypomp
from jax.scipy.special import gammaln
from pypomp.models.measles import _samplers as samplers


def _negative_binomial(report, mean, k):
    mean = jnp.maximum(mean, 1e-30)
    ways = gammaln(report + k) - gammaln(k) - gammaln(report + 1)
    return ways + k * jnp.log(k / (k + mean)) + report * jnp.log(mean / (k + mean))


def _model(request, start, rproc, substeps):
    ((name, reports),), times = request["data"]["series"].items(), request["data"]["times"]
    share, k = request["reporting"][name]["fraction"], request["loss"]["dispersions"][name]

    def rinit(theta_, key, covars, t0):
        return {name: float(value) for name, value in (start | {"C": 0}).items()}

    def dmeas(Y_, X_, theta_, covars, t):
        return _negative_binomial(Y_["cases"], share * X_["C"], k)

    return pypomp.Pomp(
        ys=pd.DataFrame({"cases": reports[1:]}, index=pd.Index(times[1:], dtype=float)),
        theta=pypomp.PompParameters({name: float(value) for name, value in request["parameters"].items()}),
        statenames=[*start, "C"],
        t0=0.0,
        rinit=rinit,
        rproc=pypomp.vectorized(rproc),
        dmeas=dmeas,
        nstep=substeps,
        accumvars=["C"],
    )


def consett(request):
    def rproc(X_, theta_, key, covars, t, dt):
        u = jax.random.uniform(key, (2, len(X_["S"])))
        infected = samplers.binom(u[0], X_["S"], -jnp.expm1(-theta_["beta"] * X_["I"] / request["population"] * dt))
        removed = samplers.binom(u[1], X_["I"], -jnp.expm1(-theta_["gamma"] * dt))
        return {"S": X_["S"] - infected, "I": X_["I"] + infected - removed, "C": X_["C"] + removed}

    return _model(request, {"S": round(request["parameters"]["eta"] * (request["population"] - 1)), "I": 1}, rproc, 7)


def london(request):
    noise = request["stochastic"]["noise"]["beta"]

    def rproc(X_, theta_, key, covars, t, dt):
        p, (s, e, i) = theta_, (X_[name] for name in "SEI")
        u = jax.random.uniform(key, (7 + samplers.N_GAMMA_UNIFORMS, len(s)))
        shock = samplers.gamma(u[7:], dt / noise**2) * noise**2 / dt
        season = 1 + p["amplitude"] * jnp.cos(2 * jnp.pi * (t + dt / 2) / 52)
        force = p["beta"] * shock * season * (i + p["iota"]) / request["population"]
        infected, died = samplers.euler_exits(u[0], u[1], s, force, p["mu"], dt)
        ill, died_exposed = samplers.euler_exits(u[2], u[3], e, p["sigma"], p["mu"], dt)
        removed, died_ill = samplers.euler_exits(u[4], u[5], i, p["gamma"], p["mu"], dt)
        return {
            "S": s + samplers.poisson(u[6], p["births"] * dt) - infected - died,
            "E": e + infected - ill - died_exposed,
            "I": i + ill - removed - died_ill,
            "C": X_["C"] + removed,
        }

    return _model(request, request["initial"], rproc, 7)


def log_likelihood(model, particles, seed):
    model.pfilter(particles, key=jax.random.key(seed))
    return float(model.results_history[-1].logLiks.values.ravel()[0])
