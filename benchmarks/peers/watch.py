"""The stopwatch of one search."""

import threading
import time

import numpy as np

MARGIN = 0.001


class Over(Exception):
    """The search has arrived, or its time is up."""


class Watch:
    def __init__(self, problem, cap):
        self.problem, self.cap = problem, cap
        self.arrival, self.lowest, self.winner = None, np.inf, None
        self._lock = threading.Lock()
        self._started = time.perf_counter()

    def see(self, candidates, losses):
        """Hands the losses back, or raises `Over`."""
        losses = np.where(np.isfinite(losses), losses, np.inf)
        with self._lock:
            elapsed, best = time.perf_counter() - self._started, losses.argmin()
            if self.arrival is not None or elapsed > self.cap:
                raise Over
            if losses[best] < self.lowest:
                self.lowest, self.winner = losses[best], candidates[best].copy()
                if self.lowest <= (1 + MARGIN) * self.problem.best_loss and self.excess() <= MARGIN:
                    self.arrival = elapsed
                    raise Over
                # Checking a claim is not the peer's time.
                self._started = time.perf_counter() - elapsed
        return losses

    def excess(self):
        """How far the winner is above the best known loss, by the accurate reference."""
        return np.inf if self.winner is None else self.problem.excess(self.winner)
