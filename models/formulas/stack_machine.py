"""Formulas that are worked out once for each candidate, such as initial states. No formula compiles anything."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.formulas.tree import Constant, Name, Node
from epifit.models.kernels.arithmetic import blend, step
from epifit.models.kernels.compiling import inlined, kernel

RUN = "void(f8[:, ::1], f8[:, ::1])"

_CONSTANT, _LOAD, _STORE, _IF = range(4)
_SUM, _PRODUCT, _POWER, _MIN, _MAX = range(4, 9)
_NEGATIVE, _INVERSE, _EXP, _LOG, _SQRT, _SIN, _COS, _STEP = range(9, 17)
_FOLDS = {"sum": _SUM, "product": _PRODUCT, "power": _POWER, "min": _MIN, "max": _MAX}
_OTHERS = {
    "if": _IF,
    "negative": _NEGATIVE,
    "inverse": _INVERSE,
    "exp": _EXP,
    "log": _LOG,
    "sqrt": _SQRT,
    "sin": _SIN,
    "cos": _COS,
    "step": _STEP,
}


def assembled(assignments: Sequence[tuple[str, Node]], columns: Mapping[str, int]) -> Floats:
    """[instruction, operation or operand], for `run`."""

    def instructions(node: Node) -> Iterator[tuple[int, float]]:
        if isinstance(node, Constant):
            yield _CONSTANT, node.value
        elif isinstance(node, Name):
            yield _LOAD, columns[node.name]
        else:
            for index, argument in enumerate(node.arguments):
                yield from instructions(argument)
                if index and node.operation in _FOLDS:
                    yield _FOLDS[node.operation], 0
            if node.operation in _OTHERS:
                yield _OTHERS[node.operation], 0

    program = [each for name, node in assignments for each in (*instructions(node), (_STORE, columns[name]))]
    return np.array(program, dtype=np.float64).reshape(-1, 2)


@kernel
def run(program: Floats, values: Floats) -> None:
    """On each row of `values`."""
    stack = np.empty(len(program))
    for row in range(len(values)):
        top = -1
        for place in range(len(program)):
            operation, operand = int(program[place, 0]), program[place, 1]
            if operation <= _LOAD:
                top += 1
                stack[top] = values[row, int(operand)] if operation == _LOAD else operand
            elif operation == _STORE:
                values[row, int(operand)] = stack[top]
                top -= 1
            elif operation == _IF:
                top -= 2
                stack[top] = blend(stack[top], stack[top + 1], stack[top + 2])
            elif operation <= _MAX:
                top -= 1
                stack[top] = _of_two(operation, stack[top], stack[top + 1])
            else:
                stack[top] = _of_one(operation, stack[top])


@inlined
def _of_two(operation: int, a: float, b: float) -> float:
    if operation == _SUM:
        return a + b
    if operation == _PRODUCT:
        return a * b
    if operation == _POWER:
        return math.pow(a, b)
    return b if (b < a) == (operation == _MIN) else a


@inlined
def _of_one(operation: int, x: float) -> float:
    if operation <= _INVERSE:
        return -x if operation == _NEGATIVE else 1 / x
    if operation <= _LOG:
        return math.exp(x) if operation == _EXP else math.log(x)
    if operation == _SQRT:
        return math.sqrt(x)
    if operation == _STEP:
        return step(x)
    return math.sin(x) if operation == _SIN else math.cos(x)
