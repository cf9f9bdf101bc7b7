"""What a disease says of a compartment model's rates.

Where infection enters a stage that leads to others, that stage lasts the latent period and those take the rest of the
generation time. Where it enters the only stage, that lasts the whole generation time. Each prior is on the rate of the
first flow out of its stage, if that flow is one parameter times the stage.
"""

from collections.abc import Mapping

from epifit.models.density.prior import Prior
from epifit.models.dynamics.base import Dynamics
from epifit.models.dynamics.compartments.model import CompartmentModel
from epifit.models.dynamics.compartments.stratified import StratifiedModel
from epifit.models.dynamics.diseases.disease import Disease
from epifit.models.formulas.tree import ONE, Name, Node, difference, operands
from epifit.models.parameters import Settings, bounds_of

# A stage is known less well than the generation that it is a part of.
_LEAST_RELATIVE_ERROR = 0.2


def duration_priors(
    dynamics: Dynamics, disease: Disease | None, parameters: Settings, given: Mapping[str, Prior], unit_days: float
) -> dict[str, Prior]:
    """For the fitted rates that have none, in a unit of time that has so many days."""
    one = dynamics.one if isinstance(dynamics, StratifiedModel) else dynamics
    if disease is None or not isinstance(one, CompartmentModel):
        return {}
    plain, own = one.unstaged or one, dynamics.parameters
    generation = disease.generation.moments[0]
    error = max((disease.generation.mean_se or 0) / generation, _LEAST_RELATIVE_ERROR)
    priors: dict[str, Prior] = {}
    for stage, days in _stages(plain, generation, disease.latent_days).items():
        name = plain.states[stage].name
        if not any(
            set(each.targets) & set(plain.transmission.infected) for each in plain.transfers if stage in each.sources
        ):
            # In the last of them, with k stages, an infection comes after (k + 1) / 2k of the mean stay.
            days *= 2 / (1 + 1 / len(one.leaves(name)))
        factors = _rate_of_leaving([each.rate for each in plain.transfers if each.sources == (stage,)]) - {Name(name)}
        if len(factors) == 1 and isinstance(rate := factors.pop(), Name) and rate.name in own:
            low, high = bounds_of(parameters.get(rate.name, own[rate.name].default))
            if low < high and days > 0 and not {rate.name, f"1/{rate.name}"} & given.keys():
                priors.setdefault(
                    f"1/{rate.name}", Prior(mean=round(days / unit_days, 4), sd=round(error * days / unit_days, 4))
                )
    return priors


def _rate_of_leaving(rates: list[Node]) -> set[Node]:
    """The factors of the first flow, without a share that only divides people between it and the second."""
    first, second, *_ = [*(set(operands(rate, "product")) for rate in rates), set[Node](), set[Node]()]
    is_divided = any({share, difference(ONE, share)} == first ^ second for share in first ^ second)
    return first & second if is_divided else first


def _stages(dynamics: CompartmentModel, generation: float, latent: float) -> dict[int, float]:
    transfers, infected = dynamics.transfers, set(dynamics.transmission.infected)
    entries = {state for index in dynamics.transmission.infections for state in transfers[index].targets} & infected
    stages: dict[int, float] = {}
    for entry in sorted(entries):
        later = {
            state for transfer in transfers if transfer.sources == (entry,) for state in transfer.targets
        } & infected
        is_last = not any(set(t.targets) & infected for t in transfers if set(t.sources) & later)
        # Along a longer chain, nothing says where the latent period ends.
        if is_last:
            stages |= {entry: latent if later else generation} | dict.fromkeys(sorted(later), generation - latent)
    return stages
