"""A small network from the signals to the distribution of the change in a log, at each horizon.

For the state x with a 1 appended, the guides g and the learned matrices A and B:

    (a, b, d) = (max(x A, 0), x) B,    centre = a + Σ_k d_k g_k,    scales = exp(b)

So the network says how far each seasonal guide is to be followed. Each side of the centre has a scale s and a tail t,
and the quantile at the standard normal score z is the centre ± (s |z| + t (|z| - 0.7)²). The last term is 0 up to |z| =
0.7, and level beyond 2.7. Several networks are averaged.
"""

from dataclasses import dataclass

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.forecasting.pooled.signals import Signals, Singles

CENTRE, LOWER, UPPER, LOWER_TAIL, UPPER_TAIL = range(5)
_LOG_SCALES = -6.0, 1.0
_TAILS_FROM, _TAILS_TO = 0.7, 2.7


@dataclass(frozen=True)
class Network:
    hidden: Singles
    output: Singles

    def __call__(self, signals: Signals) -> Singles:
        """[term, example, horizon]"""
        return self.outputs(self.inputs(signals.state), signals.guides)

    def inputs(self, state: Singles) -> Singles:
        """Those of the output layer."""
        padded = np.concatenate([state, np.ones((len(state), 1), dtype=np.float32)], axis=1)
        return np.concatenate([np.maximum(padded @ self.hidden, 0), padded], axis=1)

    def outputs(self, inputs: Singles, guides: Singles) -> Singles:
        outputs, horizons = inputs @ self.output, guides.shape[1]
        centres, *scales, gates = np.split(outputs, np.arange(1, 6) * horizons, axis=1)
        centres = centres + (guides @ gates[:, :, None])[..., 0]
        return np.array([centres, *np.exp(np.clip(scales, *_LOG_SCALES))])


def shapes(scores: Floats) -> Floats:
    """[term, ...]: what the centre and each scale are multiplied by, at these standard normal scores."""
    below, above = np.minimum(scores, 0), np.maximum(scores, 0)
    tails = np.clip(np.abs(scores) - _TAILS_FROM, 0, _TAILS_TO - _TAILS_FROM) ** 2
    return np.array([np.ones_like(scores), below, above, -tails * (scores < 0), tails * (scores > 0)])
