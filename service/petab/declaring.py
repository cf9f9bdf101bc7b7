"""An SBML model as a declaration. A symbol is declared when a formula first needs it, so nothing is left unused."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from itertools import zip_longest
from typing import Any

from epifit.models.data.series import ACTIVE, series_named
from epifit.models.dynamics.compartments.orders import COMMON_ORDER
from epifit.models.dynamics.compartments.structure import MOST_DEFINITIONS
from epifit.models.errors import InputError, quoted, within
from epifit.models.formulas.parser import names_in
from epifit.models.formulas.tree import POPULATION, RESERVED
from epifit.models.schema import LARGEST_NUMBER
from epifit.service.petab.mathml import ONE, TIME, ZERO, Text, Writer, number
from epifit.service.petab.sbml import Reaction, Sbml
from epifit.service.petab.tables import Value

Setting = float | dict[str, float]
# What a symbol is set to, given what it would be otherwise.
Override = Callable[[Callable[[], Text]], Text]

_SUSCEPTIBLE = re.compile(r"S([_0-9].*)?|(?i:.*suscep.*)")
_LONGEST_NAME, _DEEPEST = 90, 60


class Declaring:
    def __init__(self, sbml: Sbml, table: Mapping[str, Setting]) -> None:
        self._sbml, self._table = sbml, table
        self.overrides: dict[str, Override] = {}
        self.parameters: dict[str, Setting] = {}
        self.definitions: dict[str, str] = {}
        self.renamed: dict[str, str] = {}
        self.writer = Writer(sbml.functions, lambda text: self._define("part", text))
        self._reactions = {each.id: each for each in sbml.reactions}
        self._taken = {*sbml.symbols, *self._reactions, *table}
        self._known: dict[tuple[str, bool], Text] = {}
        self._pending: list[tuple[str, bool]] = []
        self._changes = {each.id: self._net_changes(each) for each in sbml.reactions}
        changing = {*sbml.rates, *(species for own in self._changes.values() for species in own)}
        states = [name for name in sbml.symbols if name in changing and name not in sbml.assigned]
        self._states = dict.fromkeys(sorted(states, key=lambda name: not _SUSCEPTIBLE.fullmatch(name)))
        for name in sorted({*sbml.rates, *sbml.assigned, *sbml.starts} - sbml.symbols.keys()):
            raise InputError((), "invalid_sbml", f"A rule sets {quoted(name)}, which the model lacks. Add it.")

    def fresh(self, wanted: str) -> str:
        """A name like this that a declaration may have, and that nothing has yet."""
        base = wanted[:_LONGEST_NAME] if _is_allowed(wanted[:_LONGEST_NAME]) else f"x_{wanted[:_LONGEST_NAME]}"
        name = next(
            each
            for count in range(1, len(self._taken) + 2)
            if (each := f"{base}_{count}" if count > 1 else base) not in self._taken
        )
        self._taken.add(name)
        return name

    def name_of(self, symbol: str, is_parameter: bool = False) -> str:
        if symbol not in self.renamed and (
            _is_allowed(symbol) or (is_parameter and symbol == POPULATION and symbol in self._sbml.symbols)
        ):
            return symbol
        if symbol not in self.renamed:
            self.renamed[symbol] = self.fresh(symbol)
        return self.renamed[symbol]

    def parameter(self, name: str, setting: Setting) -> Text:
        self.parameters[name] = setting
        return Text(name)

    def value(self, given: Value) -> Text:
        """Of a cell that overrides something."""
        if not isinstance(given, str):
            return number(given)
        if given not in self._table:
            raise InputError((), "invalid_petab", f"The parameter table has no {quoted(given)}. Add it there.")
        return self.parameter(self.name_of(given, is_parameter=True), self._table[given])

    def lookup(self, symbol: str, at_start: bool = False) -> Text:
        if symbol == TIME:
            return ZERO if at_start else Text("t")
        if symbol in self._states and not at_start:
            return Text(self.name_of(symbol))
        is_constant = symbol not in (*self._sbml.assigned, *self._reactions) and symbol not in self._states
        if (key := (symbol, at_start or is_constant)) not in self._known:
            if key in self._pending or len(self._pending) > _DEEPEST:
                detail = f"The value of {quoted(symbol)} depends on itself, or on too long a chain. Correct the rules."
                raise InputError((), "invalid_sbml", detail)
            self._pending.append(key)
            text = self._formula(*key)
            if not text.text.isidentifier() and text not in (ZERO, ONE) and symbol not in self._states:
                own = self.fresh(f"{symbol}_start") if at_start and not is_constant else self.name_of(symbol)
                self.definitions[own], text = text.text, Text(own)
            self._known[self._pending.pop()] = text
        return self._known[key]

    def _formula(self, symbol: str, at_start: bool) -> Text:
        lookup = partial(self.lookup, at_start=at_start)
        if symbol in self._sbml.assigned:
            return self.writer.written(self._sbml.assigned[symbol], lookup)
        if symbol in self._reactions:
            return self._rate(self._reactions[symbol], lookup)
        if symbol in self.overrides:
            return self.overrides[symbol](partial(self._as_in_the_model, symbol))
        return self.value(symbol) if symbol in self._table else self._as_in_the_model(symbol)

    def _as_in_the_model(self, symbol: str) -> Text:
        if symbol in self._sbml.starts:
            return self.writer.written(self._sbml.starts[symbol], partial(self.lookup, at_start=True))
        if (own := self._sbml.symbols.get(symbol)) is None or own.value is None:
            detail = f"{quoted(symbol)} has no value in the model, nor in the parameter table. Give it one."
            raise InputError((), "invalid_sbml", detail)
        if own.kind == "species" and own.starts_as_amount != own.is_amount:
            convert = self.writer.quotient if own.starts_as_amount else self.writer.product
            return convert(number(own.value), self.lookup(own.home))
        is_named = own.kind == "parameter" and symbol not in self._states and symbol not in self.overrides
        if is_named and abs(own.value) <= LARGEST_NUMBER:
            return self.parameter(self.name_of(symbol, is_parameter=True), own.value)
        return number(own.value)

    def _define(self, wanted: str, text: str) -> str:
        if len(self.definitions) >= MOST_DEFINITIONS:
            raise InputError((), "too_large", f"The model needs over {MOST_DEFINITIONS} definitions. Simplify it.")
        self.definitions[name := self.fresh(wanted)] = text
        return name

    def _rate(self, reaction: Reaction, lookup: Callable[[str], Text]) -> Text:
        def own(symbol: str) -> Text:
            if symbol in reaction.own and (
                reaction.own[symbol] is None or (symbol in self._table and symbol not in self._sbml.symbols)
            ):
                detail = f"epifit does not support setting the local parameter {quoted(symbol)}. Make it a global one."
                raise InputError((), "unsupported_sbml", detail)
            return lookup(symbol) if (value := reaction.own.get(symbol)) is None else number(value)

        return self.writer.written(reaction.rate, own)

    def _net_changes(self, reaction: Reaction) -> dict[str, float]:
        changes = defaultdict[str, float](float)
        for species, change in reaction.changes:
            if change is None or species not in self._sbml.symbols:
                detail = f"The reaction {quoted(reaction.id)} needs a species {quoted(species)} and its stoichiometry."
                raise InputError((), "invalid_sbml", f"{detail} Add them.")
            if self._sbml.symbols[species].reacts and species not in self._sbml.assigned:
                if species in self._sbml.rates:
                    raise InputError(
                        (), "invalid_sbml", f"Both a rule and a reaction change {quoted(species)}. Keep one."
                    )
                changes[species] += change
        return {species: change for species, change in changes.items() if change}

    def _flows(self, reaction: Reaction) -> Iterator[dict[str, str]]:
        """What one species loses and another gains alike is one flow."""
        losses, gains = defaultdict[Text, list[str]](list), defaultdict[Text, list[str]](list)
        for species, change in self._changes[reaction.id].items():
            own = self._sbml.symbols[species]
            factor = self.writer.quotient(number(abs(change)), ONE if own.is_amount else self.lookup(own.home))
            (gains if change > 0 else losses)[factor].append(self.name_of(species))
        flows = [
            (factor, *ends) for factor in {**losses, **gains} for ends in zip_longest(losses[factor], gains[factor])
        ]
        for factor, source, target in flows:
            rate = self.lookup(reaction.id) if flows[1:] else self._rate(reaction, self.lookup)
            ends = {"from": source, "to": target}
            yield {end: name for end, name in ends.items() if name} | {"rate": self.writer.product(factor, rate).text}

    def equations(self) -> dict[str, Any]:
        """The declaration's compartments, flows and starts."""
        if not self._states:
            raise InputError(
                (), "unsupported_sbml", "Nothing in the model changes by a reaction or a rate rule. Add one."
            )
        flows: list[dict[str, str]] = []
        for reaction in self._sbml.reactions:
            with within(reaction.id):
                flows += self._flows(reaction)
        for symbol in (symbol for symbol in self._sbml.rates if symbol in self._states):
            with within(symbol):
                flows.append(
                    {
                        "to": self.name_of(symbol),
                        "rate": self.writer.written(self._sbml.rates[symbol], self.lookup).text,
                    }
                )
        initial = {}
        for symbol in self._states:
            with within(symbol):
                initial[self.name_of(symbol)] = self.lookup(symbol, at_start=True).text
        # Other models have flows that look like infections too, and would get an R0 without meaning.
        is_epidemic = _SUSCEPTIBLE.fullmatch(next(iter(self._states)))
        return {"compartments": list(initial), "flows": flows, "initial": initial} | (
            {} if is_epidemic else {"infected": []}
        )

    def declared(
        self, equations: dict[str, Any], observables: dict[str, str], others: Collection[str]
    ) -> dict[str, Any]:
        """`others` are formulas of the request, whose definitions are kept in use as observables of their own."""
        outside = set().union(*map(names_in, others))
        observables = observables | {name: name for name in self.definitions if name in outside}
        texts = [*(flow["rate"] for flow in equations["flows"]), *equations["initial"].values(), *observables.values()]
        used = set().union(*map(names_in, texts))
        for name, text in reversed(self.definitions.items()):
            used |= names_in(text) if name in used else set()
        renamed = ", ".join(f"{old} is {new}" for old, new in self.renamed.items())
        return equations | {
            "name": (self._sbml.name or "petab")[:1000],
            "description": f"From SBML. {f'Some names were taken, so {renamed}.' * bool(renamed)}".strip()[:1000],
            "parameters": {name: setting for name, setting in self.parameters.items() if name in used},
            "definitions": {name: text for name, text in self.definitions.items() if name in used},
            "observables": observables,
        }


def _is_allowed(name: str) -> bool:
    is_special = name in (*RESERVED, ACTIVE, COMMON_ORDER, "and", "or") or name.startswith(f"{COMMON_ORDER}_")
    return (
        name[:1].isalpha()
        and name.isascii()
        and name.isidentifier()
        and len(name) <= _LONGEST_NAME
        and not is_special
        and not series_named(name).is_count
    )
