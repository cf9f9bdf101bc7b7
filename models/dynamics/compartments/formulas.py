"""A declaration's formulas as trees, with its definitions written out."""

from collections.abc import Collection, Mapping

from epifit.models.data.series import ACTIVE, cumulative_name, incidence_name, series_named
from epifit.models.dynamics.compartments.structure import Structure
from epifit.models.errors import InputError, Location, within
from epifit.models.formulas.parser import parse
from epifit.models.formulas.switches import with_plain_switches
from epifit.models.formulas.tree import RESERVED, TIME, ZERO, Name, Node, depth, names, substitute, walk
from epifit.models.schema import Range

# Definitions can multiply a rate's size. These keep the time to compile it bounded.
MOST_TERMS = 4000
DEEPEST_TREE = 60


class Formulas:
    """Given the covariates that are `present`."""

    def __init__(self, declaration: Structure, present: Collection[str]) -> None:
        self._declaration, covariates = declaration, declaration.declared_covariates()
        texts: dict[str, tuple[Location, str]] = {
            name: (("definitions", name), text) for name, text in declaration.definitions.items()
        }
        for covariate in covariates.keys() - set(present):
            for name, text in (covariates[covariate].when_absent or {}).items():
                texts[name] = (("covariates", covariate, "when_absent", name), text)
        self._known = [*declaration.compartments, *declaration.parameters, *covariates]
        self._written: dict[str, Node] = {}
        self._sizes: dict[str, int] = {}
        self._allowance = MOST_TERMS
        for name, (location, text) in texts.items():
            with within(*location):
                self._written[name], self._sizes[name] = self._expanded(text, ())

        self.rates: list[Node] = []
        for index, flow in enumerate(declaration.flows):
            with within("flows", index, "rate"):
                self.rates.append(with_plain_switches(self._spent(flow.rate, ())[0]))
        self.initial = {name: self._start(name, given) for name, given in declaration.initial.items()}
        self.derived = {}
        for name, text in declaration.derived.items():
            with within("derived", name):
                self.derived[name] = parse(text, [*declaration.parameters, "R0"])
        self.observables: dict[str, Node] = {}
        self.add_observables(declaration.observables, ())

    def add_observables(self, texts: Mapping[str, str], parameters: Collection[str]) -> None:
        """They may also use these further `parameters`."""
        for name, text in texts.items():
            with within("observables", name):
                self._check_observable(name, text, parameters)
                if series_named(name).is_incidence:
                    rates = map(incidence_name, self._declaration.counts)
                    self.observables[name] = with_plain_switches(self._spent(text, [*parameters, *rates])[0])
                    continue
                tree, size = self._spent(text, [*parameters, *self._totals])
                self.observables[name], self._written[name], self._sizes[name] = tree, tree, size

    def level(self, text: str, parameters: Collection[str]) -> Node:
        return self._spent(text, [*parameters, *self._totals])[0]

    @property
    def _totals(self) -> list[str]:
        own = (series_named(name).cumulative.name for name in self.observables if series_named(name).is_incidence)
        return [*map(cumulative_name, self._declaration.counts), *own]

    def _check_observable(self, name: str, text: str, parameters: Collection[str]) -> None:
        series = series_named(name)
        if name in RESERVED or name == ACTIVE or not series.measure:
            raise InputError((), "reserved_name", f"{name!r} has a meaning of its own. Choose another name.")
        taken = {*self._known, *self._written, *self.observables, *parameters, *self._totals}
        # A definition becomes a series as `"force": "force"`.
        if name in self._declaration.definitions and text.strip() == name and name not in self.observables:
            return
        if name in taken or (series.is_count and series.cumulative.name in taken):
            raise InputError((), "duplicate_name", f"The model already has {name!r}. Choose another name.")

    def _start(self, name: str, given: float | Range | str) -> float | Range | Node:
        if not isinstance(given, str):
            return given
        with within("initial", name):
            tree = substitute(self._spent(given, ())[0], {TIME: ZERO})
            for covariate in sorted(names(tree) & self._declaration.declared_covariates().keys()):
                detail = f"A start cannot use the covariate {covariate!r}. Use a parameter for its first value."
                raise InputError((), "unknown_name", detail)
        return tree

    def _spent(self, text: str, further: Collection[str]) -> tuple[Node, int]:
        tree, size = self._expanded(text, further)
        self._allowance -= size
        return tree, size

    def _expanded(self, text: str, further: Collection[str]) -> tuple[Node, int]:
        tree = parse(text, [*self._known, *self._written, *further])
        size = sum(self._sizes.get(part.name, 1) if isinstance(part, Name) else 1 for part in walk(tree))
        if size > self._allowance:
            detail = f"With definitions written out, the rates pass {MOST_TERMS:,} terms. Simplify them."
            raise InputError((), "rate_too_long", detail)
        tree = substitute(tree, self._written)
        if depth(tree) > DEEPEST_TREE:
            detail = f"With definitions written out, this is over {DEEPEST_TREE} deep. Simplify it."
            raise InputError((), "rate_too_deep", detail)
        return tree, size
