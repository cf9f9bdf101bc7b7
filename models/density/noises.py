"""Each series' noise family, as a request's loss and its data settle it."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from epifit.models.data.reported import ReportedData
from epifit.models.data.series import in_group, series_named, without_group
from epifit.models.density.loss import LossKind, LossSettings
from epifit.models.dynamics.states import Role, sigma_name
from epifit.models.errors import InputError, quoted, suggestion, within
from epifit.models.formulas.parser import names_in, parse
from epifit.models.formulas.tree import Constant, Name, operands
from epifit.models.observation.noise import NOISE_FAMILIES
from epifit.models.observation.noise.binomial import Binomial
from epifit.models.observation.noise.family import NoiseFamily
from epifit.models.observation.noise.negative_binomial import GivenDispersion, NegativeBinomial
from epifit.models.observation.noise.normal import Normal
from epifit.models.observation.observables import ObservationModel
from epifit.models.parameters import Settings, bounds_of
from epifit.models.schema import Range


def with_kinds(loss: LossSettings, data: ReportedData, observables: Collection[str]) -> LossSettings:
    """With the kind of each series that differs, and as `kind` one that some series has."""
    known = [*data.series, *map(without_group, data.series)]
    for field in ("kinds", "sigmas", "dispersions"):
        for name in (name for name in getattr(loss, field) if name not in known):
            detail = f"The data have no series {quoted(name)}. {suggestion(name, data.series)}"
            raise InputError(("loss", field, name), "unknown_name", detail)
    kinds = {name: loss.kind_of(name) for name in data.series}
    for name, values in data.series.items() if "kind" not in loss.model_fields_set else ():
        if loss.kinds.keys() & {name, without_group(name)}:
            continue
        is_measure = without_group(name) in observables and not series_named(name).is_count
        has_sigma = name in (data.standard_errors or ()) or loss.sigmas.keys() & {name, without_group(name)}
        if name in (data.trials or ()):
            kinds[name] = Binomial.name
        elif has_sigma or (is_measure and any(value % 1 or value < 0 for value in values if value)):
            kinds[name] = Normal.name
    first, *others = kinds
    for name in others:
        if NOISE_FAMILIES[kinds[name]].is_likelihood != NOISE_FAMILIES[kinds[first]].is_likelihood:
            detail = "Squares cannot be added to a likelihood. Use `normal` in their place."
            raise InputError(("loss", "kinds", name if name in loss.kinds else first), "not_applicable", detail)
    kind: LossKind = loss.kind if loss.kind in kinds.values() else kinds[first]
    own = {name: each for name, each in kinds.items() if each != kind}
    return loss.model_copy(update={"kind": kind, "kinds": own})


@dataclass(frozen=True)
class Sigmas:
    """A sigma that is one parameter of one series is found for each candidate. The solver works out the others."""

    named: dict[str, tuple[str, float]]  # by series: the parameter, and how many times it the sigma is
    formulas: dict[str, str]

    @classmethod
    def of(cls, loss: LossSettings, series: Collection[str], parameters: Settings, used: Collection[str]) -> "Sigmas":
        """`used` are the names that something besides a sigma uses."""
        texts = {name: text for name in series if isinstance(text := _sigma_of(loss, name), str)}
        counts = Counter(each for text in texts.values() for each in names_in(text))
        own = [name for name in parameters if counts[name] == 1 and name not in used]
        named = {name: found for name, text in texts.items() if (found := _multiple(text, own))}
        formulas: dict[str, str] = {}
        for name in (name for name in texts if name not in named):
            if formulas.setdefault(without_group(name), texts[name]) != texts[name]:
                detail = (
                    "The groups of a series share one formula. Give it for the bare name, with parameters by group."
                )
                raise InputError(("loss", "sigmas", name), "not_applicable", detail)
        return cls(named, formulas)

    @property
    def parameters(self) -> list[str]:
        return [name for name, _ in self.named.values()]


def _sigma_of(loss: LossSettings, series: str) -> float | Range | str | None:
    return loss.sigmas.get(series, loss.sigmas.get(without_group(series)))


def _multiple(text: str, names: Collection[str]) -> tuple[str, float] | None:
    if len(used := names_in(text)) != 1 or (name := used.pop()) not in names:
        return None
    try:
        factors = operands(parse(text, [name]), "product")
    except InputError:
        return None
    numbers = [factor.value for factor in factors if isinstance(factor, Constant) and factor.value > 0]
    return (name, float(np.prod(numbers))) if len(numbers) == len(factors) - 1 and Name(name) in factors else None


def with_noises(
    model: ObservationModel,
    loss: LossSettings,
    data: ReportedData,
    sigmas: Sigmas,
    parameters: Settings,
    population: float | Range,
) -> ObservationModel:
    noises: dict[str, NoiseFamily] = {}
    for name in (name for name in data.series if name in model.observables):
        noise, state = NOISE_FAMILIES[loss.kind_of(name)], model.observables[name].state
        needs: Mapping[tuple[str, ...], tuple[bool, type[NoiseFamily]]] = {
            ("data", "trials"): (name in (data.trials or ()), Binomial),
            ("data", "standard_errors"): (name in (data.standard_errors or ()), Normal),
            ("loss", "sigmas"): (name in loss.sigmas, Normal),
            ("loss", "dispersions"): (name in loss.dispersions, NegativeBinomial),
        }
        for location in (
            place for place, (is_given, kind) in needs.items() if is_given and not isinstance(noise, kind)
        ):
            wanted = needs[location][1].name
            detail = f"This is not for `{noise.name}` reports. Remove it, or set this series' kind to `{wanted}`."
            raise InputError((*location, name), "not_applicable", detail)
        if isinstance(noise, Normal):
            noise = _normal(
                noise, name, _sigma_of(loss, name), sigmas, parameters, name in (data.standard_errors or ())
            )
        elif isinstance(noise, Binomial):
            is_measure = Role.MEASURE in state.roles and not series_named(name).is_count
            noise = _binomial(name, data, is_measure, model.dynamics.people_in(state.name) or population)
        elif isinstance(noise, NegativeBinomial):
            given = loss.dispersions.get(name) or loss.dispersions.get(without_group(name))
            noise = GivenDispersion(given) if given else noise
        noises[name] = noise
    return model.with_noises(noises)


def _normal(
    noise: Normal,
    series: str,
    given: float | Range | str | None,
    sigmas: Sigmas,
    parameters: Settings,
    has_errors: bool,
) -> Normal:
    if isinstance(given, str) and series not in sigmas.named:
        return replace(noise, sigma_state=in_group(sigma_name(without_group(series)), series_named(series).group))
    label, multiple = sigmas.named.get(series, (sigma_name(series), 1.0))
    setting = parameters[label] if isinstance(given, str) else (1.0 if given is None and has_errors else given)
    if setting is None:
        return replace(noise, label=label)
    low, high = bounds_of(setting)
    with within(*(("parameters", label) if isinstance(given, str) else ("loss", "sigmas", series))):
        if low < 0 or high * multiple < 1e-100:
            raise InputError((), "out_of_range", "A sigma is above 0. Raise it.")
    return replace(noise, bounds=((low or 1e-12 * high) * multiple, high * multiple), label=label, multiple=multiple)


def _binomial(series: str, data: ReportedData, is_measure: bool, people: float | Range) -> Binomial:
    if series in (data.trials or ()):
        if not is_measure:
            detail = (
                'With trials, the series must be a chance. Add one to `observables`, such as "R / N", and name it so.'
            )
            raise InputError(("data", "trials", series), "not_applicable", detail)
        return Binomial()
    is_share = is_measure and any(value % 1 for value in data.series[series] if value)
    if is_share or isinstance(people, Range) or not np.isfinite(people):
        detail = (
            "A binomial needs the number tested on each row, unless it counts people of a given population. Add it."
        )
        raise InputError(("data", "trials", series), "missing", detail)
    return Binomial(people)
