"""The posterior of a fitted renewal equation, by Hamiltonian Monte Carlo.

The chains move in the shocks that make its normal approximation a standard one. The walks' stiffness, the reports'
noise and the weekdays stay as they were estimated. A nowcast's error is added to each draw afterwards.
"""

from collections.abc import Callable

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.inference.posterior.hamiltonian import Hamiltonian
from epifit.models.inference.posterior.moves import Chains
from epifit.models.inference.posterior.sampling import FEWEST_CHAINS, Sample
from epifit.models.inference.renewal.smoother import Smoother

_WARM_UP, _DURATION, _STEPS_A_DRAW = 60, 1.6, 40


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

    shocks = rng.standard_normal((FEWEST_CHAINS, len(smoother.values))) / 4
    chains, hamiltonian = Chains(shocks, gradients(shocks)[0]), Hamiltonian(gradients, None, duration=_DURATION)
    hamiltonian.run(chains, _WARM_UP, 1, rng, tune=True)
    steps = max((budget or _STEPS_A_DRAW * draws) / draws, 1)
    sweeps = max(int(steps * hamiltonian.step / _DURATION), 1) if budget else 1
    hamiltonian.duration = min(_DURATION, steps * hamiltonian.step)
    expected = spent + round(1.2 * draws * sweeps * hamiltonian.steps)
    states = hamiltonian.run(chains, draws // FEWEST_CHAINS, sweeps, rng).swapaxes(0, 1)
    values = smoother.values + quadratic.offsets(states.reshape(draws, -1))
    for moves in smoother.nowcast_moves:
        values += np.outer(rng.standard_normal(draws), moves)
    return Sample(values.reshape(states.shape), "hamiltonian", spent)
