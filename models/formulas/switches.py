"""Conditions on time, written so that a solver can tell when they flip.

Solvers find the moment at which `step(x)` changes where x is linear in the time. An x that is linear only piece by
piece, as in `abs(t - 30) < 2`, is split into its pieces, since a short window could otherwise fall within one step.
"""

from epifit.models.formulas.tree import ONE, TIME, ZERO, Call, Node, call, difference, names, walk

# Each doubles the size of the condition.
_MOST_PIECES = 4


def with_plain_switches(node: Node) -> Node:
    if not isinstance(node, Call) or TIME not in names(node):
        return node
    if node.operation == "step" and 0 < len(pieces := _pieces(node.arguments[0])) <= _MOST_PIECES:
        # The last has no other inside it.
        condition, *options = _as_a_choice(pieces[-1])
        return call("if", condition, *(with_plain_switches(_replaced(node, pieces[-1], each)) for each in options))
    return call(node.operation, *map(with_plain_switches, node.arguments))


def _pieces(node: Node) -> list[Call]:
    calls = (part for part in walk(node) if isinstance(part, Call) and TIME in names(part))
    return [part for part in calls if part.operation == "step" or _is_of_two(part)]


def _is_of_two(node: Call) -> bool:
    return node.operation in ("min", "max") and len(node.arguments) == 2


def _as_a_choice(node: Call) -> tuple[Node, Node, Node]:
    """A condition, and the node's value where it holds and where it does not."""
    if node.operation == "step":
        return node, ONE, ZERO
    first, second = node.arguments
    condition = call("step", difference(first, second))
    return (condition, first, second) if node.operation == "max" else (condition, second, first)


def _replaced(node: Node, old: Node, new: Node) -> Node:
    if node == old or not isinstance(node, Call):
        return new if node == old else node
    return call(node.operation, *(_replaced(argument, old, new) for argument in node.arguments))
