"""Text to tree, by recursive descent over a fixed grammar."""

import math
import re
from collections.abc import Callable, Collection
from functools import lru_cache
from itertools import islice, pairwise
from typing import NamedTuple, NoReturn

from epifit.models.errors import InputError, quoted, suggestion
from epifit.models.formulas.tree import (
    FUNCTIONS,
    ONE,
    POPULATION,
    TIME,
    ZERO,
    Call,
    Constant,
    Name,
    Node,
    call,
    difference,
    walk,
)

LONGEST_RATE = 1000
DEEPEST_NESTING = 20
_LARGEST_TREE = 4000

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    r"|(?P<name>[A-Za-z_][A-Za-z0-9_]*)"
    r"|(?P<symbol>\*\*|[<>=!]=|[-+*/^(),<>])"
    r"|(?P<other>\S)"
)


def _at_least(first: Node, second: Node) -> Node:
    return call("step", difference(first, second))


def _unless(condition: Node) -> Node:
    return difference(ONE, condition)


_COMPARISONS: dict[str, Callable[[Node, Node], Node]] = {
    ">=": _at_least,
    "<=": lambda a, b: _at_least(b, a),
    ">": lambda a, b: _unless(_at_least(b, a)),
    "<": lambda a, b: _unless(_at_least(a, b)),
    "==": lambda a, b: call("min", _at_least(a, b), _at_least(b, a)),
    "!=": lambda a, b: _unless(call("min", _at_least(a, b), _at_least(b, a))),
}


def _may_be_condition(node: Node) -> bool:
    """A name may stand for one, or for a switch that is 0 or 1."""
    if not isinstance(node, Call):
        return isinstance(node, Name) or node in (ZERO, ONE)
    if node.operation == "sum":
        first, *rest = node.arguments
        negated = [part.arguments[0] for part in rest if isinstance(part, Call) and part.operation == "negative"]
        return first == ONE and len(rest) == len(negated) == 1 and _may_be_condition(negated[0])
    return node.operation == "step" or (
        node.operation in ("min", "max") and all(map(_may_be_condition, node.arguments))
    )


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def names_in(text: str) -> set[str]:
    """The names that a formula uses, whether or not it can be parsed."""
    tokens = [(found.lastgroup, found[0]) for found in _TOKEN.finditer(text[: LONGEST_RATE + 1])]
    return {name for (kind, name), (_, after) in pairwise([*tokens, ("", "")]) if kind == "name" and after != "("}


def parse(text: str, known: Collection[str]) -> Node:
    """The tree of `text`, which may use the `known` names besides `t`, `N` and `pi`."""
    if len(text) > LONGEST_RATE:
        detail = (
            f"The rate has {len(text):,} characters, and the limit is {LONGEST_RATE:,}. "
            "Move parts of it into `definitions`."
        )
        raise InputError((), "rate_too_long", detail)
    return _parsed(text, (*known, TIME, POPULATION, "pi"))


@lru_cache(maxsize=256)
def _parsed(text: str, known: tuple[str, ...]) -> Node:
    tree = _Parser(text, list(known)).whole()
    # `abs` and comparisons repeat their arguments, so nesting them multiplies a tree's size.
    if next(islice(walk(tree), _LARGEST_TREE, None), None):
        raise InputError((), "rate_too_long", "This nests too many conditions or `abs`. Write it more simply.")
    return tree


class _Parser:
    def __init__(self, text: str, known: list[str]) -> None:
        tokens = [_Token(str(found.lastgroup), found[0], found.start()) for found in _TOKEN.finditer(text)]
        self._pending = [_Token("end", "", len(text)), *reversed(tokens)]
        self._known = known
        self._nesting = 0

    def whole(self) -> Node:
        node = self._either()
        if self._pending[-1].kind != "end":
            self._expected("an operator (+ - * / ^)")
        return node

    def _either(self) -> Node:
        options = [self._both()]
        while self._take("or"):
            options.append(self._both())
        return call("max", *options) if options[1:] else options[0]

    def _both(self) -> Node:
        conditions = self._comparisons()
        while self._take("and"):
            conditions += self._comparisons()
        return call("min", *conditions) if conditions[1:] else conditions[0]

    def _comparisons(self) -> list[Node]:
        """Each link of a chain such as `10 < t <= 20`, or else one sum."""
        left, links = self._sum(), []
        while sign := self._take(*_COMPARISONS):
            links.append(_COMPARISONS[sign](left, left := self._sum()))
        return links or [left]

    def _sum(self) -> Node:
        terms = [self._product()]
        while sign := self._take("+", "-"):
            term = self._product()
            terms.append(term if sign == "+" else call("negative", term))
        return call("sum", *terms)

    def _product(self) -> Node:
        factors = [self._signed()]
        while sign := self._take("*", "/"):
            factor = self._signed()
            factors.append(factor if sign == "*" else call("inverse", factor))
        return call("product", *factors)

    def _signed(self) -> Node:
        # Every cycle of the grammar passes through here, so this bounds the recursion.
        if self._nesting > DEEPEST_NESTING:
            detail = f"the rate is nested more than {DEEPEST_NESTING} deep. Write it more simply."
            _fail(self._pending[-1], "rate_too_deep", detail)
        self._nesting += 1
        if sign := self._take("+", "-"):
            node = self._signed() if sign == "+" else call("negative", self._signed())
        else:
            node = self._atom()
            if self._take("^", "**"):
                node = call("power", node, self._signed())
        self._nesting -= 1
        return node

    def _atom(self) -> Node:
        if self._take("("):
            node = self._either()
            self._close()
            return node
        if self._pending[-1].kind not in ("number", "name"):
            self._expected("a number, a name or '('")
        token = self._pending.pop()
        if token.kind == "number":
            if not math.isfinite(float(token.text)):
                _fail(token, "rate_syntax", "this number is too large. Use a smaller one.")
            return Constant(float(token.text))
        if self._take("("):
            return self._function(token)
        if token.text not in self._known:
            detail = f"{quoted(token.text)} is not declared. {suggestion(token.text, self._known)}"
            _fail(token, "unknown_name", detail)
        return Constant(math.pi) if token.text == "pi" else Name(token.text)

    def _function(self, token: _Token) -> Node:
        if token.text not in FUNCTIONS:
            detail = f"{quoted(token.text)} is not a function. {suggestion(token.text, FUNCTIONS)}"
            _fail(token, "unknown_function", detail)
        arguments = [self._either()]
        while self._take(","):
            arguments.append(self._either())
        self._close()
        fewest, most = FUNCTIONS[token.text]
        if not fewest <= len(arguments) <= most:
            wanted = "one argument" if most == 1 else f"{fewest} to {most} arguments"
            wanted = "a condition and two values" if token.text == "if" else wanted
            _fail(token, "rate_syntax", f"give {token.text} {wanted}, not {len(arguments)}.")
        if token.text == "abs":
            return call("max", arguments[0], call("negative", arguments[0]))
        if token.text in ("if", "not") and not _may_be_condition(arguments[0]):
            _fail(token, "rate_syntax", f"{token.text} needs a condition first. Compare two values, as in t > 10.")
        return _unless(arguments[0]) if token.text == "not" else call(token.text, *arguments)

    def _take(self, *symbols: str) -> str | None:
        return self._pending.pop().text if self._pending[-1].text in symbols else None

    def _close(self) -> None:
        if not self._take(")"):
            self._expected("an operator or ')'")

    def _expected(self, what: str) -> NoReturn:
        token = self._pending[-1]
        found = "the rate ends" if token.kind == "end" else f"found {quoted(token.text)}"
        _fail(token, "rate_syntax", f"expected {what}, but {found}.")


def _fail(token: _Token, code: str, detail: str) -> NoReturn:
    raise InputError((), code, f"At character {token.position + 1}: {detail}")
