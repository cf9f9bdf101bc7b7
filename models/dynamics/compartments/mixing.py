"""How the flows that infect come to depend on every group.

In group i, each infected compartment X of such a flow becomes D_i Σ_j C_ij X_j / D_j, for the contact matrix C. D is
the population that the flow divides by: N, or a sum of compartments such as S + I + R. So X / D becomes Σ_j C_ij X_j /
D_j, and one group with the matrix [[1]] is the plain model. The kernel's weights are C_ij N_i / N_j, so that where D is
N it mixes X as it stands.
"""

from collections.abc import Collection
from dataclasses import replace

from epifit.models.arrays import Floats
from epifit.models.dynamics.compartments.model import CompartmentModel
from epifit.models.formulas.tree import POPULATION, Call, Name, Node, call, names, operands, quotient
from epifit.models.solvers.system import Mixture, Transfer


def weights_of(contacts: Floats, sizes: Floats) -> Floats:
    return contacts * sizes[:, None] / sizes


def with_mixing(model: CompartmentModel) -> tuple[tuple[Transfer, ...], tuple[Mixture, ...]]:
    infected = {model.initial_states[state] for state in model.transmission.infected}
    found: dict[Node, Name] = {}

    def mixed(node: Node, susceptible: str, people: Node | None) -> Node:
        if _is_sum_of(node, infected):
            source = node if people is None else quotient(call("product", Name(POPULATION), node), people)
            mixture = found.setdefault(source, Name(f"~{len(found)}"))
            return mixture if people is None else quotient(call("product", people, mixture), Name(POPULATION))
        if not isinstance(node, Call):
            return node
        divisors = [each for each in node.arguments if node.operation == "product" and _is_headcount(each, susceptible)]
        people = next((each.arguments[0] for each in divisors if isinstance(each, Call)), people)
        return call(node.operation, *(a if a in divisors else mixed(a, susceptible, people) for a in node.arguments))

    transfers = tuple(
        replace(each, rate=mixed(each.rate, model.initial_states[each.sources[0]], None))
        if index in model.transmission.infections
        else each
        for index, each in enumerate(model.transfers)
    )
    return transfers, tuple(Mixture(name.name, source) for source, name in found.items())


def _is_sum_of(node: Node, infected: Collection[str]) -> bool:
    """A compartment's stages are mixed as one."""
    return all(isinstance(term, Name) and term.name in infected for term in operands(node, "sum"))


def _is_headcount(factor: Node, susceptible: str) -> bool:
    """Whether it divides by a population that changes, such as S + I + R or N - D."""
    if not isinstance(factor, Call) or factor.operation != "inverse":
        return False
    (divisor,) = factor.arguments
    terms = divisor.arguments if isinstance(divisor, Call) and divisor.operation == "sum" else ()
    return Name(POPULATION) in terms or (bool(terms) and susceptible in names(divisor))
