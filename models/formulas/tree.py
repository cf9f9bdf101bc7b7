"""The tree that a rate is parsed into. Nothing outside it can reach a kernel."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

# Function name to the fewest and the most arguments that it takes.
FUNCTIONS = {
    "exp": (1, 1),
    "log": (1, 1),
    "sqrt": (1, 1),
    "sin": (1, 1),
    "cos": (1, 1),
    "step": (1, 1),
    "min": (2, 8),
    "max": (2, 8),
    "abs": (1, 1),
    "if": (3, 3),
    "not": (1, 1),
}
TIME = "t"
POPULATION = "N"
# The first release let a parameter have these names. The bracket after a function tells the two apart.
RESERVED = frozenset({TIME, POPULATION, "pi", *FUNCTIONS}) - {"abs", "if", "not"}


@dataclass(frozen=True)
class Constant:
    value: float


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Call:
    """One of `FUNCTIONS` but `abs` and `not`, or `sum`, `product`, `negative`, `inverse` or `power`.

    A condition is 1 where it holds and 0 where not, and is made of `step`. A solver may give it the share of a step
    for which it holds, and `if` then blends its two values.
    """

    operation: str
    arguments: tuple["Node", ...]

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """Each solve looks its kernel up by its trees."""
        return hash((self.operation, self.arguments))


Node = Constant | Name | Call
ZERO, ONE = Constant(0.0), Constant(1.0)


def call(operation: str, *arguments: Node) -> Node:
    """A call, with nested sums and products flattened so that their operands can be regrouped."""
    if operation not in ("sum", "product"):
        return Call(operation, arguments)
    flat = tuple(operand for argument in arguments for operand in operands(argument, operation))
    return flat[0] if len(flat) == 1 else Call(operation, flat)


def difference(first: Node, second: Node) -> Node:
    return call("sum", first, call("negative", second))


def quotient(first: Node, second: Node) -> Node:
    return call("product", first, call("inverse", second))


def operands(node: Node, operation: str) -> tuple[Node, ...]:
    """The terms of a sum, or the factors of a product. Anything else is its own only one."""
    return node.arguments if isinstance(node, Call) and node.operation == operation else (node,)


def walk(node: Node) -> Iterator[Node]:
    pending = [node]
    while pending:
        yield (current := pending.pop())
        if isinstance(current, Call):
            pending.extend(current.arguments)


def names(*nodes: Node) -> set[str]:
    return {part.name for node in nodes for part in walk(node) if isinstance(part, Name)}


def has_factor(node: Node, name: str) -> bool:
    return Name(name) in operands(node, "product")


def without_factor(node: Node, factor: Node) -> Node:
    factors = list(operands(node, "product"))
    factors.remove(factor)
    return call("product", *(factors or [ONE]))


def depth(node: Node) -> int:
    return 1 + max(map(depth, node.arguments)) if isinstance(node, Call) else 1


def substitute(node: Node, replacements: Mapping[str, Node]) -> Node:
    if isinstance(node, Call):
        return call(node.operation, *(substitute(argument, replacements) for argument in node.arguments))
    return replacements.get(node.name, node) if isinstance(node, Name) else node
