"""The losses of a batch in JAX: `jit` of `vmap` of a `scan` over the days."""

import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_enable_x64", True)


def compiled_losses(problem, through_a_day):
    # XLA is far faster on a tuple of states than on a stacked array, and gains from having `exp` out of the loop.
    def loss(values):
        contacts, *constants = problem.rates(values, jnp)

        def scored_day(carried, today):
            (state, squares), (contact, seen) = carried, today
            state = through_a_day(state, (contact, *constants))
            squares += sum((y - count) ** 2 for y, count in zip(state[problem.observed], seen, strict=True))
            return (state, squares), None

        (_, squares), _ = jax.lax.scan(scored_day, (problem.start(values), 0.0), (contacts, problem.reported[1:]))
        return squares / problem.divisor

    compiled = jax.jit(jax.vmap(loss))
    return lambda candidates: np.asarray(compiled(candidates))
