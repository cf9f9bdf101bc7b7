"""Transfers under interventions."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from epifit.models.dynamics.interventions import column
from epifit.models.dynamics.states import Role, State
from epifit.models.formulas.parser import parse
from epifit.models.formulas.tree import Name, Node, call, names, substitute
from epifit.models.solvers.system import Transfer


def affected(
    transfers: Iterable[Transfer], index: int, columns: Collection[str], infections: Collection[int]
) -> list[Transfer]:
    """Under the intervention numbered `index`, whose values are among `columns`."""
    factor = _formula("1 + on * (transmission - 1)", index)
    changed = []
    for number, transfer in enumerate(transfers):
        rate = with_changes(transfer.rate, index, columns)
        changed.append(replace(transfer, rate=call("product", factor, rate) if number in infections else rate))
    return changed


def with_changes(formula: Node, index: int, columns: Collection[str]) -> Node:
    """With the parameters that this intervention changes."""
    replacements = {}
    for name in names(formula):
        if (scale := column(index, f"scale.{name}")) in columns:
            parts = {"p": Name(name), "scale": Name(scale), "shift": Name(column(index, f"shift.{name}"))}
            replacements[name] = _formula("p + on * ((scale - 1) * p + shift)", index, **parts)
    return substitute(formula, replacements)


def switched(before: Node, during: Node, index: int) -> Node:
    return _formula("before + on * (during - before)", index, before=before, during=during)


def vaccination(index: int, states: Sequence[State]) -> Transfer:
    """From the susceptible, and never more in a day than there are."""
    (source,), targets = (
        tuple(number for number, state in enumerate(states) if role in state.roles)
        for role in (Role.SUSCEPTIBLE, Role.VACCINATED)
    )
    return Transfer(_formula("on * min(protected, S)", index, S=Name(states[source].name)), (source,), targets)


def _formula(text: str, index: int, **parts: Node) -> Node:
    parts |= {part: Name(column(index, part)) for part in ("start", "end", "transmission", "protected")}
    parts["on"] = substitute(parse("step(t - start) - step(t - end)", parts), parts)
    return substitute(parse(text, parts), parts)
