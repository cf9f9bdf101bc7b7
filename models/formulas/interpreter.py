"""A rate's value by NumPy, for everything outside the hot path."""

from collections.abc import Callable, Mapping
from functools import reduce

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.formulas.tree import Constant, Name, Node

Bindings = Mapping[str, Floats | float]

_FOLDS: dict[str, Callable[[Floats, Floats], Floats]] = {
    "sum": np.add,
    "product": np.multiply,
    "power": np.power,
    "min": np.minimum,
    "max": np.maximum,
}
_UNARY: dict[str, Callable[[Floats], Floats]] = {
    "negative": np.negative,
    "inverse": np.reciprocal,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "step": lambda argument: np.heaviside(argument, 1.0),
}


def evaluate(node: Node, bindings: Bindings) -> Floats:
    """The value of `node`, broadcast over its bindings; NaN or infinity where it has none."""
    with np.errstate(all="ignore"):
        return _value(node, bindings)


def _value(node: Node, bindings: Bindings) -> Floats:
    if isinstance(node, Constant):
        return np.asarray(node.value, dtype=np.float64)
    if isinstance(node, Name):
        return np.asarray(bindings[node.name], dtype=np.float64)
    arguments = [_value(argument, bindings) for argument in node.arguments]
    if node.operation in _FOLDS:
        return reduce(_FOLDS[node.operation], arguments)
    if node.operation == "if":
        share, then, otherwise = arguments
        return np.where(share >= 1, then, np.where(share <= 0, otherwise, share * then + (1 - share) * otherwise))
    return _UNARY[node.operation](arguments[0])
