"""Fitting one network by Adam, on the pinball loss of a few quantiles."""

import numpy as np
from scipy import stats

from epifit.models.forecasting.pooled.network import Network, shapes

HIDDEN, DECAY, STEPS, BATCH = 48, 1.5e-3, 4500, 256
# Noise on the signals keeps a network from telling the few real seasons apart.
JITTER = 0.15
LEVELS = np.array([0.015, 0.07, 0.27, 0.5, 0.73, 0.93, 0.985], dtype=np.float32)[:, None, None]
LEVEL_WEIGHTS = (np.array([3, 3.5, 4.5, 4, 4.5, 3.5, 3], dtype=np.float32) / 23)[:, None, None]
SHAPES = shapes(stats.norm.ppf(LEVELS.ravel())).astype(np.float32)


def trained(state, guides, changes, weights, horizons, seed):
    rng, size, count = np.random.default_rng(seed), state.shape[1], len(horizons)
    matrices = [
        rng.normal(0, 0.7 / np.sqrt(size), (size + 1, HIDDEN)).astype(np.float32),
        np.zeros((HIDDEN + size + 1, 5 * count + guides.shape[2]), dtype=np.float32),
    ]
    matrices[1][-1, count : 5 * count] = np.log(np.outer([0.2, 0.2, 0.05, 0.05], np.sqrt(horizons))).ravel()
    counted = (~np.isnan(changes) * (weights / weights.mean())[:, None] / np.maximum(horizons / 4, 1) ** 1.5).astype(
        np.float32
    )
    means, squares = [0, 0], [0, 0]
    noise = JITTER * rng.standard_normal((BATCH + 4096, size), dtype=np.float32)
    for step in range(1, STEPS + 1):
        rows, network = rng.integers(len(state), size=BATCH), Network(*matrices)
        inputs, own = network.inputs(state[rows] + noise[rng.integers(4096) :][:BATCH]), guides[rows]
        terms = network.outputs(inputs, own)
        pulls = ((changes[rows] < np.tensordot(SHAPES.T, terms, 1)) - LEVELS) * LEVEL_WEIGHTS * counted[rows]
        of_centres, *of_scales = np.tensordot(SHAPES, pulls, 1)
        outer = np.hstack([of_centres, *(of_scales * terms[1:]), (of_centres[:, None] @ own)[:, 0]]) / BATCH
        inner = outer @ matrices[1][:HIDDEN].T * (inputs[:, :HIDDEN] > 0)
        for index, gradient in enumerate([inputs[:, HIDDEN:].T @ inner, inputs.T @ outer]):
            gradient[:-1] += DECAY * matrices[index][:-1]
            means[index] = 0.9 * means[index] + 0.1 * gradient
            squares[index] = 0.99 * squares[index] + 0.01 * gradient**2
            rate = 0.004 * min(step / 50, 1 - step / STEPS)
            matrices[index] -= rate * means[index] / (np.sqrt(squares[index] / (1 - 0.99**step)) + 1e-8)
    return Network(*matrices)
