"""The posterior of a fitted renewal equation, by Hamiltonian Monte Carlo.

The chains move in the shocks that make its normal approximation a standard one. The walks' stiffness, the reports'
noise and the weekdays stay as they were estimated. A nowcast's error is added to each draw afterwards.
"""

from collections.abc import Callable

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.inference.posterior.hamiltonian import Hamiltonian
from epifit.models.inference.posterior.moves import Chains
from epifit.models.inference.posterior.sampling import FEWEST_CHAINS, Sample, until_mixed
from epifit.models.inference.renewal.smoother import Smoother

_WARM_UP, _DURATION = 60, 1.6
# In values times evaluations, each of which costs as much as so many more values: a minute or two.
_USUAL_WORK, _FIXED_WORK = 250_000_000, 400


def renewal_sample(
    smoother: Smoother, draws: int, budget: int | None, rng: np.random.Generator, progress: Callable[[float, int], None]
) -> Sample:
    """Its points are the smoother's values."""
    quadratic, spent, expected = smoother.quadratic, 0, 10 * draws

    def gradients(shocks: Floats) -> tuple[Floats, Floats]:
        nonlocal spent
        progress(min((spent := spent + len(shocks)) / expected, 1), spent)
        with np.errstate(all="ignore"):
            energies, slopes = zip(*map(smoother.energy, smoother.values + quadratic.offsets(shocks)), strict=True)
        found = np.nan_to_num(energies, nan=np.inf, posinf=np.inf)
        return found, quadratic.in_shocks(np.nan_to_num(slopes, posinf=0, neginf=0))

    def expect(steps: float) -> None:
        nonlocal expected
        expected = spent + round(steps * FEWEST_CHAINS)

    shocks = rng.standard_normal((FEWEST_CHAINS, len(smoother.values))) / 4
    chains, hamiltonian = Chains(shocks, gradients(shocks)[0]), Hamiltonian(gradients, None, duration=_DURATION)
    hamiltonian.run(chains, _WARM_UP, 1, rng, tune=True)
    steps = ((budget or _USUAL_WORK // (len(smoother.values) + _FIXED_WORK)) - spent) / FEWEST_CHAINS
    states = until_mixed(hamiltonian, chains, draws, steps, rng, expect)
    values = smoother.values + quadratic.offsets(states.reshape(draws, -1))
    for moves in smoother.nowcast_moves:
        values += np.outer(rng.standard_normal(draws), moves)
    return Sample(values.reshape(states.shape), "hamiltonian", spent)
