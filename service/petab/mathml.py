"""SBML's mathematics in the language of rates."""

import math
from collections.abc import Callable, Mapping, Sequence
from enum import IntEnum
from functools import partial, reduce
from itertools import pairwise
from typing import NamedTuple

from epifit.models.errors import InputError, quoted
from epifit.service.petab.sbml import Math

# A part that is longer or deeper becomes a definition, so that no rate passes the limits on one.
_LONGEST, _DEEPEST = 400, 8
_MOST_NODES, _MOST_CALLS = 200_000, 30


class _Binding(IntEnum):
    CONDITION = 0
    SUM = 1
    PRODUCT = 2
    POWER = 3
    ATOM = 4


class Text(NamedTuple):
    text: str
    binding: int = _Binding.ATOM
    depth: int = 0

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


ZERO, ONE = Text("0"), Text("1")
Lookup = Callable[[str], Text]

_COMPARISONS = {"eq": "==", "neq": "!=", "gt": ">", "geq": ">=", "lt": "<", "leq": "<="}
_CONSTANTS = {"pi": math.pi, "e": math.e, "true": 1.0, "false": 0.0}
_SAME = {"exp": "exp", "ln": "log", "sin": "sin", "cos": "cos", "abs": "abs"}
# In terms of the others, for the argument x.
_EXP, _EXP_OF_MINUS = ["exp", "x"], ["exp", ["minus", "x"]]
_DERIVED: dict[str, Math] = {
    "tan": ["divide", ["sin", "x"], ["cos", "x"]],
    "sinh": ["divide", ["minus", _EXP, _EXP_OF_MINUS], 2],
    "cosh": ["divide", ["plus", _EXP, _EXP_OF_MINUS], 2],
    "tanh": ["minus", 1, ["divide", 2, ["plus", 1, ["exp", ["times", 2, "x"]]]]],
}
TIME = "the time"


def number(value: float) -> Text:
    return Text(repr(float(value)).removesuffix(".0"), _Binding.ATOM if math.copysign(1, value) > 0 else _Binding.SUM)


class Writer:
    """`define` gives a formula a name of its own."""

    def __init__(self, functions: Mapping[str, Math], define: Callable[[str], str]) -> None:
        self._functions, self._define, self._nodes, self._calls = functions, define, 0, 0

    def written(self, node: Math, lookup: Lookup) -> Text:
        """`lookup` gives each name, and `TIME`."""
        self._nodes += 1
        if self._nodes > _MOST_NODES:
            raise InputError((), "too_large", "With its functions written out, the model is too large. Simplify it.")
        if node is None:
            raise InputError((), "invalid_sbml", "A formula is missing, or cannot be read. Correct it.")
        if not isinstance(node, list):
            return lookup(node) if isinstance(node, str) else number(node)
        operation, *arguments = node
        if operation == "call":
            return self._called(arguments[0], [self.written(each, lookup) for each in arguments[1:]], lookup)
        if operation == "time":
            return lookup(TIME)
        return self._operation(operation, [self.written(each, lookup) for each in arguments])

    def product(self, *factors: Text) -> Text:
        return self._joined(" * ", [each for each in factors if each != ONE] or [ONE], _Binding.PRODUCT)

    def quotient(self, above: Text, below: Text) -> Text:
        if below == ONE:
            return above
        return self._made(
            f"{above.within(_Binding.PRODUCT)} / {below.within(_Binding.POWER)}", _Binding.PRODUCT, above, below
        )

    def chosen(self, condition: Text, then: Text, otherwise: Text) -> Text:
        return self._function("if", self._truth(condition), then, otherwise)

    def _operation(self, operation: str, given: list[Text]) -> Text:
        match operation, given:
            case _, [] if operation in _CONSTANTS:
                return number(_CONSTANTS[operation])
            case "plus", _:
                return self._joined(" + ", given or [ZERO], _Binding.SUM)
            case "times", _:
                return self.product(*given)
            case "minus", [only]:
                return self._made(f"-{only.within(_Binding.PRODUCT)}", _Binding.SUM, only)
            case "minus", [first, second]:
                return self._made(
                    f"{first.within(_Binding.SUM)} - {second.within(_Binding.PRODUCT)}", _Binding.SUM, *given
                )
            case "divide", [above, below]:
                return self.quotient(above, below)
            case "power", [base, exponent]:
                return self._power(base, exponent)
            case "root", [only] | [Text(text="2"), only]:
                return self._function("sqrt", only)
            case "root", [degree, only]:
                return self._power(only, self.quotient(ONE, degree))
            case "log", [*base, only] if len(base) < 2:
                return self.quotient(self._function("log", only), self._function("log", *(base or [number(10)])))
            case _, [only] if operation in _SAME:
                return self._function(_SAME[operation], only)
            case _, [only] if operation in _DERIVED:
                return self.written(_DERIVED[operation], lambda _: only)
            case (("min" | "max"), [first, *rest]):
                return reduce(partial(self._function, operation), rest, first)
            case "piecewise", [_, _, *_]:
                # Where no piece holds and nothing else is given, SBML has no value.
                value = given[-1] if len(given) % 2 else self.quotient(ZERO, ZERO)
                for index in reversed(range(0, len(given) - 1, 2)):
                    value = self.chosen(given[index + 1], given[index], value)
                return value
            case "piecewise", [only]:
                return only
        return self._condition(operation, given)

    def _condition(self, operation: str, given: list[Text]) -> Text:
        match operation, given:
            case _, [_, _, *_] if operation in _COMPARISONS:
                sign = f" {_COMPARISONS[operation]} "
                links = [
                    self._made(sign.join(each.within(_Binding.SUM) for each in pair), _Binding.CONDITION, *pair)
                    for pair in pairwise(given)
                ]
                return self._condition("and", links)
            case (("and" | "or"), [first, *rest]):
                both = self._truth(first)
                for each in map(self._truth, rest):
                    texts = (
                        own.text if " and " not in own.text and " or " not in own.text else own.within(_Binding.SUM)
                        for own in (both, each)
                    )
                    both = self._made(f" {operation} ".join(texts), _Binding.CONDITION, both, each)
                return both
            case "not", [only]:
                return self._made(f"not({self._truth(only).text})", _Binding.CONDITION, only)
            case "xor", [first, second]:
                return self._condition("neq", [self._truth(first), self._truth(second)])
        detail = (
            f"epifit does not support {quoted(operation)} in a formula, with {len(given)} arguments. Write it without."
        )
        raise InputError((), "unsupported_sbml", detail)

    def _truth(self, given: Text) -> Text:
        return (
            given
            if given.binding == _Binding.CONDITION or given in (ZERO, ONE)
            else self._condition("neq", [given, ZERO])
        )

    def _power(self, base: Text, exponent: Text) -> Text:
        # Only a whole power that is written out takes a negative base, so a negative one becomes a division.
        if exponent.text.startswith("-") and exponent.text[1:].isdigit():
            return self.quotient(ONE, self._power(base, Text(exponent.text[1:])))
        return self._made(
            f"{base.within(_Binding.ATOM)}^{exponent.within(_Binding.ATOM)}", _Binding.POWER, base, exponent
        )

    def _called(self, name: str, given: list[Text], lookup: Lookup) -> Text:
        definition = self._functions.get(name)
        if definition is None and name in ("min", "max", "Min", "Max"):
            return self._operation(name.lower(), given)
        if not isinstance(definition, list) or definition[0] != "lambda" or len(definition) != len(given) + 2:
            detail = f"epifit knows no function {quoted(name)} of {len(given)} arguments. Define it, or write it out."
            raise InputError((), "unsupported_sbml", detail)
        if (calls := self._calls + 1) > _MOST_CALLS:
            raise InputError((), "invalid_sbml", f"The function {quoted(name)} calls itself. Write it without.")
        own, self._calls = dict(zip(map(str, definition[1:-1]), given, strict=True)), calls
        text = self.written(definition[-1], lambda symbol: own.get(symbol) or lookup(symbol))
        self._calls -= 1
        return text

    def _function(self, name: str, *given: Text) -> Text:
        given = tuple(
            self._named(each) if len(given) > 2 and len(each.text) > _LONGEST * 3 // 4 else each for each in given
        )
        return self._made(f"{name}({', '.join(each.text for each in given)})", _Binding.ATOM, *given)

    def _joined(self, sign: str, given: Sequence[Text], binding: int) -> Text:
        whole = given[0]
        for each in given[1:]:
            depth = max(whole.depth - (whole.binding == binding), each.depth)
            whole = self._made(f"{whole.within(binding)}{sign}{each.within(binding)}", binding, Text("", depth=depth))
        return whole

    def _made(self, text: str, binding: int, *parts: Text) -> Text:
        made = Text(text, binding, 1 + max(each.depth for each in parts))
        return self._named(made) if len(text) > _LONGEST or made.depth > _DEEPEST else made

    def _named(self, given: Text) -> Text:
        """A condition stays one."""
        return Text(
            self._define(given.text), _Binding.CONDITION if given.binding == _Binding.CONDITION else _Binding.ATOM
        )
