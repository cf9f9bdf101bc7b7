"""All that is learned from the data before one day."""

import os
from multiprocessing import Pool

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.pooled.corpus import winter_wave
from benchmarks.pooled.examples import examples
from benchmarks.pooled.training import trained
from epifit.models.forecasting.pooled.learned import Learned
from epifit.models.forecasting.pooled.network import shapes
from epifit.models.forecasting.pooled.signals import Signals

# The last stops short of a year, so that no guide needs a period that is still to come.
HORIZONS = {
    "weeks": np.array([1, 2, 3, 4, 5, 6, 8, 11, 15, 20, 26, 33, 40, 46]),
    "months": np.array([1, 2, 3, 4, 5, 6, 8, 11]),
}
NETWORKS, PANELS = 6, 1600


def networks_of(day, kind, seed):
    """Half of them, with the errors' correlations."""
    wave, horizons = winter_wave(), HORIZONS[kind]
    with threadpool_limits(1):
        state, guides, changes, weights = examples(day, wave, horizons, PANELS, seed, kind == "months")
        networks = [
            trained(state, guides, changes[:, horizons - 1], weights, horizons, [seed, index])
            for index in range(NETWORKS // 2)
        ]
        learned, some = Learned(networks, horizons, wave, None), slice(None, None, 10)
        terms = learned.by_period(learned.forecast(Signals(state[some], guides[some])))
    scores = np.linspace(-3, 3, 61)
    below = sum(np.tensordot(shape, terms, 1) < changes[some] for shape in shapes(scores).T)
    errors = np.where(np.isnan(changes[some]), np.nan, (below - 30.5) / 10)
    return networks, np.ma.corrcoef(np.ma.masked_invalid(errors).T).data


def learn(day, kinds=tuple(HORIZONS)):
    stored = {"wave": winter_wave()}
    for kind in kinds:
        with Pool(min(os.cpu_count(), 2)) as pool:
            halves, correlations = zip(*pool.starmap(networks_of, [(day, kind, seed) for seed in (0, 1)]), strict=True)
        values, vectors = np.linalg.eigh(np.mean(correlations, axis=0))
        sound = vectors * np.maximum(values, 0.01) @ vectors.T
        stored |= {
            f"{kind}_horizons": HORIZONS[kind],
            f"{kind}_correlations": sound / np.sqrt(np.outer(sound.diagonal(), sound.diagonal())),
        }
        for name in ("hidden", "output"):
            stored[f"{kind}_{name}"] = np.array([getattr(n, name) for half in halves for n in half], dtype=np.float16)
    return stored
