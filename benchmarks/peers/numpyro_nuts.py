"""NumPyro's NUTS with a dense mass matrix, over RK4 that is written out by hand as a `scan`, in float64."""

import os

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist
from numpyro.infer import NUTS, init_to_value

# XLA then compiles each loop whole, and a gradient takes a third of the time.
os.environ["XLA_FLAGS"] = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=1000000"
jax.config.update("jax_enable_x64", True)


def solved(slopes, start, rows, substeps):
    h = 1 / substeps

    def moved(y, k, length):
        return tuple(a + length * b for a, b in zip(y, k, strict=True))

    def step(y, _):
        k1 = slopes(y)
        k2 = slopes(moved(y, k1, h / 2))
        k3 = slopes(moved(y, k2, h / 2))
        k4 = slopes(moved(y, k3, h))
        y = moved(y, (a + 2 * b + 2 * c + d for a, b, c, d in zip(k1, k2, k3, k4, strict=True)), h / 6)
        return y, y

    states = jax.lax.scan(step, tuple(jnp.asarray(value, dtype=float) for value in start), length=rows * substeps)[1]
    return jnp.stack(states, axis=1)[substeps - 1 :: substeps]


def school(request, substeps):
    reports = jnp.array(request["data"]["series"]["I"][1:])
    beta = numpyro.sample("beta", dist.TruncatedNormal(2, 1, low=0))
    gamma = numpyro.sample("gamma", dist.TruncatedNormal(0.4, 0.5, low=0))
    overdispersion = numpyro.sample("overdispersion", dist.Exponential(5))

    def slopes(y):
        infections = beta * y[0] * y[1] / 763
        return -infections, infections - gamma * y[1]

    ill = solved(slopes, [762, 1], len(reports), substeps)[:, 1]
    numpyro.sample("I", dist.NegativeBinomial2(ill, 1 / overdispersion), obs=reports)


def seird(request, substeps):
    names = ("beta_e", "beta_i", "sigma", "gamma_e", "gamma_i", "mu")
    people = request["population"]
    start = request["initial"]
    beta_e, beta_i, sigma, gamma_e, gamma_i, mu = (numpyro.sample(name, dist.Uniform(0, 1)) for name in names)

    def slopes(y):
        s, e, i, _ = y
        infections = (beta_e * e + beta_i * i) * s / people
        return -infections, infections - (sigma + gamma_e) * e, sigma * e - (gamma_i + mu) * i, mu * i

    first = jnp.array([people - sum(start.values()), start["E"], start["I"], start["D"]], dtype=float)
    states = jnp.vstack([first, solved(slopes, first, len(request["data"]["dates"]) - 1, substeps)])
    for name, means in (("I", states[:, 2]), ("D", states[:, 3])):
        dispersion = numpyro.sample(f"{name}.dispersion", dist.LogUniform(0.05, 1e4))
        numpyro.sample(name, dist.NegativeBinomial2(means, dispersion), obs=jnp.array(request["data"]["series"][name]))


class Nuts:
    """It starts from epifit's estimate, at no cost, and keeps its compiled code from run to run."""

    def __init__(self, model, request, substeps, start, warm_up, draws):
        kernel = NUTS(lambda: model(request, substeps), dense_mass=True, init_strategy=init_to_value(values=start))
        state = kernel.init(jax.random.key(0), warm_up, None, (), {})

        def chain(key):
            def step(state, _):
                state = kernel.sample(state, (), {})
                return state, state.z

            return jax.lax.scan(step, state._replace(rng_key=key), length=warm_up + draws)[1]

        self._chain = jax.jit(chain)
        self._warm_up = warm_up
        self._constrained = jax.jit(jax.vmap(kernel.postprocess_fn((), {})))

    def draws(self, seed):
        values = self._constrained(
            {name: own[self._warm_up :] for name, own in self._chain(jax.random.key(seed)).items()}
        )
        return {name: np.asarray(own) for name, own in values.items()}
