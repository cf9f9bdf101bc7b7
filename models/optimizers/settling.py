"""When a population has nothing more to give."""

import numpy as np

from models.optimizers.search import Population, Search


class Settling:
    """Settled when the better half agree, or the best has stalled. A polish lets a run end much sooner."""

    def __init__(self, search: Search, handover: bool) -> None:
        self._search = search
        self._share = 0.02 if handover else 1e-6
        self._patience = (10 + 2 * search.dimensions) * (1 if handover else 10)
        self._bests: list[float] = []

    def __call__(self, population: Population) -> bool:
        losses = np.sort(population.losses)
        best = float(losses[0])
        self._bests.append(best)
        if self._search.affordable(len(population)) < len(population):
            return True
        if len(self._bests) > self._patience:
            earlier = self._bests[-1 - self._patience]
            if earlier == best or self._search.agree(best, earlier, self._share):
                return True
        return self._search.agree(best, float(losses[len(losses) // 2]), self._share)
