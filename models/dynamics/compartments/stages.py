"""A compartment as a chain of stages, which gives the stay in it an Erlang distribution (the linear chain trick).

If its flows out come to r a head, each of k stages is left at k r, and the last divides people among those flows as
before. So the mean stay, the share who go each way, and R0 are unchanged. Infection acts on every stage alike.

Source: Hurtado and Kirosingh (2019), doi:10.1007/s00285-019-01412-w.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

from epifit.models.dynamics.compartments.model import CompartmentModel
from epifit.models.dynamics.compartments.structure import Structure
from epifit.models.dynamics.compartments.transmission import Transmission
from epifit.models.dynamics.states import Role, State
from epifit.models.errors import InputError, suggestion
from epifit.models.formulas.tree import Constant, Name, Node, call, has_factor, substitute, without_factor
from epifit.models.limits import LIMITS
from epifit.models.solvers.system import Transfer


def check_stages(declaration: Structure, stages: Mapping[str, int]) -> None:
    others = declaration.compartments[1:]
    for name in stages:
        if name not in others:
            detail = f"Only a compartment after the first can have stages. {suggestion(name, others)}"
            raise InputError((name,), "unknown_name", detail)
        if all(flow.source != name for flow in declaration.flows):
            raise InputError((name,), "not_applicable", f"Nobody leaves {name}, so it has no stay to shape. Remove it.")
    if (count := len(declaration.compartments) + sum(stages.values()) - len(stages)) > LIMITS.compartments:
        detail = f"These make {count} compartments, and the limit is {LIMITS.named('compartments')}. Use fewer."
        raise InputError((), "too_long", detail)


def staged(model: CompartmentModel, counts: Mapping[str, int]) -> CompartmentModel:
    """Errors are located by the compartment."""
    chains = {name: [f"{name}.{stage + 1}" for stage in range(count)] for name, count in counts.items() if count > 1}
    if not chains:
        return model
    if model.orders:
        raise InputError((), "not_applicable", "A fractional model has its own distribution of stays. Remove these.")
    own = [chains.get(name, [name]) for name in model.initial_states]
    order = [name for chain in own for name in chain]
    sums = {name: call("sum", *map(Name, chain)) for name, chain in chains.items()}

    def transfer(rate: Node, source: str | None, targets: list[str]) -> Transfer:
        ends = () if source is None else (order.index(source),)
        return Transfer(substitute(rate, sums), ends, tuple(map(order.index, targets)))

    transfers, infections = list[Transfer](), list[int]()
    for index, each in enumerate(model.transfers):
        source, targets = next((model.states[s].name for s in each.sources), None), [own[t][0] for t in each.targets]
        is_infection, first = index in model.transmission.infections, len(transfers)
        if source not in chains:
            transfers.append(transfer(each.rate, source, targets))
        elif not has_factor(each.rate, source):
            detail = f"Each flow out of {source} must be a rate a head times {source}. Write it as a product with it."
            raise InputError((source,), "not_applicable", detail)
        elif is_infection:
            rate = without_factor(each.rate, Name(source))
            transfers += [transfer(call("product", rate, Name(stage)), stage, targets) for stage in chains[source]]
        else:
            rate = call("product", Constant(float(len(chains[source]))), without_factor(each.rate, Name(source)))
            for stage, following in pairwise([*chains[source], None]):
                transfers.append(
                    transfer(call("product", rate, Name(str(stage))), stage, [following] if following else targets)
                )
        infections += range(first, len(transfers)) if is_infection else ()

    states, wholes = list[State](), list[State]()
    for state in model.states:
        if (chain := chains.get(state.name)) is None:
            states.append(state)
            continue
        states += [State(name, state.roles & (Role.COMPARTMENT | Role.INFECTED)) for name in chain]
        parts = tuple((name, 1 / len(chain)) for name in chain)
        wholes.append(State(state.name, Role.READOUT | state.roles & Role.ILL, parts=parts))
    infected = tuple(order.index(name) for state in model.transmission.infected for name in own[state])
    return replace(
        model,
        states=(*states, *wholes),
        transfers=tuple(transfers),
        transmission=Transmission(tuple(infections), infected),
        readouts=(*(substitute(node, sums) for node in model.readouts), *(sums[whole.name] for whole in wholes)),
        unstaged=model,
    )
