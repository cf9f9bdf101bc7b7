"""The rates at which binomial steps really move people.

In a step of length h, the share 1 - exp(-x) leaves a compartment, where x is h times its total rate a head. So on
average each flow out of it runs at (1 - exp(-x)) / x of its rate. R, stays and generation times follow from those rates
as usual. If their growth rate is g, a step multiplies the infected by 1 + g h, which is the rate log(1 + g h) / h.
"""

from dataclasses import replace

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.formulas.parser import parse
from epifit.models.formulas.tree import Constant, Name, Node, call, has_factor, quotient, substitute, without_factor
from epifit.models.solvers.system import System

_SHARE = parse("if(x < 1e-4, 1 - x / 2, (1 - exp(-x)) / x)", ["x"])


def in_steps(system: System, step: float) -> System:
    def a_head(rate: Node, source: str) -> Node:
        people = call("max", Name(source), Constant(1e-100))
        return without_factor(rate, Name(source)) if has_factor(rate, source) else quotient(rate, people)

    def share(source: int) -> Node:
        rates = (a_head(each.rate, system.states[source]) for each in system.transfers if each.sources == (source,))
        return substitute(_SHARE, {"x": call("product", Constant(step), call("sum", *rates))})

    if not step:
        return system
    slowed = (replace(t, rate=call("product", t.rate, *map(share, t.sources))) for t in system.transfers)
    return replace(system, transfers=tuple(slowed))


def growth_in_steps(rates: Floats, step: float) -> Floats:
    with np.errstate(all="ignore"):
        return np.asarray(np.log1p(rates * step) / step) if step else rates
