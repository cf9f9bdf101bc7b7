"""A formula's derivative, as another formula. A condition counts as constant."""

from functools import cache

from epifit.models.formulas.tree import ONE, ZERO, Call, Constant, Name, Node, call, difference


def derivative(formula: Node, name: str) -> Node:
    @cache
    def of(node: Node) -> Node:
        if not isinstance(node, Call):
            return ONE if node == Name(name) else ZERO
        arguments, inner = node.arguments, [of(argument) for argument in node.arguments]
        if node.operation == "step" or all(part == ZERO for part in inner):
            return ZERO
        match node.operation:
            case "sum":
                return added(*inner)
            case "product":
                return added(*(_times(own, *arguments[:i], *arguments[i + 1 :]) for i, own in enumerate(inner)))
            case "if":
                return call("if", arguments[0], *inner[1:]) if set(inner[1:]) != {ZERO} else ZERO
            case "min" | "max":
                first, rest = arguments[0], call(node.operation, *arguments[1:]) if arguments[2:] else arguments[1]
                lead = difference(first, rest) if node.operation == "max" else difference(rest, first)
                return call("if", call("step", lead), inner[0], of(rest))
            case "power":
                base, exponent = arguments
                less = Constant(exponent.value - 1) if isinstance(exponent, Constant) else difference(exponent, ONE)
                return added(
                    _times(inner[0], exponent, call("power", base, less)), _times(inner[1], node, call("log", base))
                )
        return _times(inner[0], _outer(node))

    return of(formula)


def added(*terms: Node) -> Node:
    return call("sum", *([term for term in terms if term != ZERO] or [ZERO]))


def _times(*factors: Node) -> Node:
    return ZERO if ZERO in factors else call("product", *([factor for factor in factors if factor != ONE] or [ONE]))


def _outer(node: Call) -> Node:
    """The derivative of a function of one argument, in that argument."""
    (argument,) = node.arguments
    return {
        "negative": Constant(-1.0),
        "inverse": call("negative", call("product", node, node)),
        "exp": node,
        "log": call("inverse", argument),
        "sqrt": call("product", Constant(0.5), call("inverse", node)),
        "sin": call("cos", argument),
        "cos": call("negative", call("sin", argument)),
    }[node.operation]
