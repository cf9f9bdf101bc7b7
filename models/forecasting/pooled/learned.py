"""What the pooled member learned beforehand. `python -m benchmarks.pooled` writes it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any, Self

import numpy as np

from epifit.models.arrays import Floats, Ints
from epifit.models.forecasting.pooled.network import Network
from epifit.models.forecasting.pooled.signals import Signals


@dataclass(frozen=True)
class Learned:
    """For weeks, or for months."""

    networks: list[Network]
    horizons: Ints  # the periods ahead that the networks forecast
    wave: Floats  # the log of a usual winter wave, through the calendar year
    correlations: Floats  # between the errors at 1, 2, 3, ... periods ahead, as normal scores

    @classmethod
    def of(cls, stored: Mapping[str, Any], kind: str) -> Self:
        matrices = (stored[f"{kind}_{name}"].astype(np.float32) for name in ("hidden", "output"))
        networks = [Network(*pair) for pair in zip(*matrices, strict=True)]
        return cls(networks, stored[f"{kind}_horizons"], stored["wave"], stored[f"{kind}_correlations"])

    def forecast(self, signals: Signals) -> Floats:
        """[term, example, horizon]"""
        terms: Floats = sum(network(signals).astype(np.float64) for network in self.networks) / np.array(
            len(self.networks)
        )
        return terms

    def by_period(self, terms: Floats) -> Floats:
        """From `horizons` to every period up to the last of them, by local cubics."""
        every, slopes = np.arange(1, self.horizons[-1] + 1), np.gradient(terms, self.horizons, axis=-1)
        knots = np.minimum(np.searchsorted(self.horizons, every, side="right"), len(self.horizons) - 1) - 1
        widths = np.diff(self.horizons)[knots]
        part, rise = (every - self.horizons[knots]) / widths, np.diff(terms)[..., knots]
        bend = (1 - part) * (widths * slopes[..., knots] - rise) - part * (widths * slopes[..., knots + 1] - rise)
        between: Floats = terms[..., knots] + part * rise + part * (1 - part) * bend
        return between


@cache
def learned() -> dict[str, Learned]:
    with files(__package__).joinpath("learned.npz").open("rb") as file, np.load(file) as stored:
        return {kind: Learned.of(stored, kind) for kind in ("weeks", "months")}
