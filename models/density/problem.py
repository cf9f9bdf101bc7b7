"""A model, data and a loss, checked against each other."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from epifit.models.arrays import Flags
from epifit.models.data.cleaning.scored import scored
from epifit.models.data.cleaning.settings import Cleaning, finding
from epifit.models.data.observations import Observations, increments_of, measured, observe
from epifit.models.data.preparation.steps import Prepared
from epifit.models.data.series import series_named
from epifit.models.data.table import Data
from epifit.models.density.initial import Given, Starts, initial_settings
from epifit.models.density.loss import Loss, LossSettings
from epifit.models.density.model_space import model_space
from epifit.models.density.prior import Prior
from epifit.models.density.priors import FurtherPriors, Priors, narrowed, priors_on
from epifit.models.density.quantities import fixed_at_zero, idle_parameters, parameter_settings
from epifit.models.density.space import Quantity, Space
from epifit.models.density.term import Term
from epifit.models.density.unknowns import Unknowns
from epifit.models.density.walks import RandomWalk, random_walks, with_walks
from epifit.models.dynamics.base import Dynamics
from epifit.models.dynamics.states import Role
from epifit.models.errors import InputError, quoted, suggestion, within
from epifit.models.notices import Notice
from epifit.models.observation.noise.normal import Normal
from epifit.models.observation.observables import ObservationModel
from epifit.models.parameters import Settings, bounds_of
from epifit.models.schema import Range
from epifit.models.solvers.grid import Grid

_STEP_PROBES = 64
_SURE_ENOUGH = 0.1


@dataclass(frozen=True)
class Problem:
    model: ObservationModel
    population: float  # the most that it can be, which is infinite where none was given
    prepared: Prepared
    space: Space
    loss: Loss
    priors: Priors
    parameters: Settings
    initial: Starts
    weights: dict[str, float]
    notices: tuple[Notice, ...]
    unknowns: Unknowns
    given_priors: Mapping[str, Prior] = field(default_factory=dict)
    further_priors: FurtherPriors = field(default_factory=FurtherPriors)
    walks: Mapping[str, RandomWalk] = field(default_factory=dict)  # by drifting parameter
    coarser: Callable[[], "Problem"] | None = None  # with drift: the same with only a few knots
    is_bayesian: bool = False  # then its likelihood is taken for true, and its priors keep their own weight
    penalties: tuple[Term, ...] = ()  # further terms of its log density

    @property
    def dynamics(self) -> Dynamics:
        return self.model.dynamics

    @property
    def data(self) -> Data:
        return self.prepared.data

    @property
    def has_priors(self) -> bool:
        """That add to its loss."""
        return bool(self.priors or self.further_priors)

    @property
    def fitted_values(self) -> int:
        return self.space.dimensions + self.loss.sigmas

    @property
    def is_plain_likelihood(self) -> bool:
        """Whether the loss is the likelihood of the reports themselves."""
        return bool(self.loss.is_likelihood and (self.loss.factors == 1).all() and not self.prepared.is_smoothed)

    @property
    def has_aicc(self) -> bool:
        """Then the reports must outnumber the fitted values too."""
        return self.is_plain_likelihood and not self.walks and len(self.loss.reported) > self.fitted_values + 1

    @property
    def knot_axes(self) -> Flags:
        """Which of the model's fitted values are a drifting parameter's."""
        columns = [column for walk in self.walks.values() for column in walk.columns]
        return np.isin(self.space.free_columns[: self.space.model_dimensions], columns)

    def as_bayesian(self) -> Self:
        """Its search only finds where the chains start, and is much quicker without priors on dispersions."""
        return replace(self, is_bayesian=True, further_priors=self.unknowns.further_priors(self.given_priors, False))

    def with_drift(self, deviations: Mapping[str, float]) -> Self:
        return replace(self, priors=with_walks(self.priors, self.walks, deviations))

    def aicc(self, loss: float) -> float | None:
        """Akaike's criterion for small samples, with n reports, k fitted values and the negative log-likelihood L:

            AICc = 2 L + 2 k + 2 k (k + 1) / (n - k - 1)

        Squares are taken as the likelihood of independent normal errors, with one variance fitted, which adds 1 to k.
        For the loss S, where series i has n_i reports and the factor f_i, 2 L = n log(2π S / n) + n - Σ n_i log(f_i).

        Source: Hurvich and Tsai (1989), Biometrika 76, 297-307, as cited in MuMIn's documentation of `AICc`.
        """
        points, fitted = len(self.loss.reported), self.fitted_values + (not self.loss.is_likelihood)
        # A walk's knots are held together, and so are no count of free values.
        if self.walks or points <= fitted + 1 or not (loss > 0 or self.loss.is_likelihood):
            return None
        if not self.loss.is_likelihood:
            loss = (points * (np.log(2 * np.pi * loss / points) + 1) - self.loss.sizes @ np.log(self.loss.factors)) / 2
        return 2 * loss + 2 * fitted * points / (points - fitted - 1)

    def search_grid(self) -> Grid:
        """Steps on which nearly all that the bounds allow is stable."""
        space = self.space
        shares = np.random.default_rng(0).random((_STEP_PROBES, space.dimensions))
        # Few people are ill at the start of most fits, and that is when an epidemic is quickest.
        shares *= [quantity.group != "initial" for quantity in space.free]
        candidates = space.model_values(space.evenly(shares))
        return self.dynamics.grid(self.data.times, self.data.covariate_table(self.dynamics.covariates), candidates)


def build_problem(
    model: ObservationModel,
    people: float | Range,
    prepared: Prepared,
    parameters: Settings,
    initial: Given,
    priors: Mapping[str, Prior],
    loss: LossSettings,
    cleaning: Cleaning | None,
    notices: Sequence[Notice],
    has_chance: bool = False,
) -> Problem:
    dynamics, population = model.dynamics, bounds_of(people)[1]
    data = replace(prepared.data, measures=frozenset(dynamics.having(Role.MEASURE)))
    notices = [*notices, *idle_parameters(dynamics, parameters, data)]
    parameters = parameter_settings(dynamics, parameters, data)
    _check_series(model, population, data, fixed_at_zero(parameters))
    data = replace(data, levels=dynamics.left_by_people(fixed_at_zero(parameters)))
    prepared, series = replace(prepared, data=data), []
    for name in data.series:
        observations, found = _observed(model, data, name, loss, cleaning)
        series.append(observations)
        notices += found

    weights = _weights(loss, series)
    series = [observations for observations in series if weights[observations.name] > 0]
    # Nobody in one group, or no positive test, is an answer.
    may_lack = [
        each
        for each in series
        if each.name not in data.measures and not (dynamics.groups and series_named(each.name).group)
    ]
    empty = [observations.name for observations in may_lack if not observations.values.any()]
    corrects = cleaning and cleaning.all_zero and len(empty) < len(series)
    series = [observations for observations in series if not (corrects and observations.name in empty)]
    notices += [_all_zero(data, name, bool(corrects)) for name in empty]
    starts = initial_settings(model, initial, data, population, loss.scores_increments, has_chance)
    noises = {observations.name: model.observables[observations.name].noise for observations in series}
    dispersions = [
        Quantity("dispersion", name, *n.dispersion_bounds) for name, n in noises.items() if n.dispersion_bounds
    ]
    space = narrowed(model_space(dynamics, people, parameters, starts, dispersions), priors)
    dataset = Loss(series, list(noises.values()), [weights[name] for name in noises])
    first_row = Grid(data.times[:1], data.covariate_table(dynamics.covariates)[:1], np.zeros(0, dtype=np.int64))
    unknowns, on_values = Unknowns(dynamics, space, dataset, first_row), priors_on(space, priors)
    walks = random_walks(dynamics, space, len(on_values))
    problem = Problem(
        model,
        population,
        prepared,
        space,
        dataset,
        with_walks(on_values, walks, {}),
        parameters,
        starts,
        weights,
        tuple(notices),
        unknowns,
        priors,
        unknowns.further_priors(priors),
        walks,
    )
    _check_size(problem)
    return problem


def _observed(
    model: ObservationModel, data: Data, name: str, loss: LossSettings, cleaning: Cleaning | None
) -> tuple[Observations, list[Notice]]:
    noise, location = model.observables[name].noise, ("data", "series", name)
    if name in data.measurements or (name in data.measures and not data.is_counted(name)):
        observations, notices = measured(data, name), list[Notice]()
        if observations.sizes is not None and series_named(name).is_cumulative and loss.scores_increments:
            detail = (
                'A total\'s rises have no standard errors. Set `loss.totals` to "as_given", or send `new_*` counts.'
            )
            raise InputError(("data", "standard_errors", name), "not_applicable", detail)
    elif cleaning:
        observations, notices = scored(data, name, loss.scores_increments, cleaning)
    else:
        observations, notices = observe(data, name, loss.scores_increments), []
    observations = model.observables[name].modelled(observations, data)
    observations = _without_guesses(observations, data)
    with within(*location):
        noise.check(observations, data)
    if not noise.takes_negatives:
        observations = observations.where(observations.values >= 0)
    if not len(observations.rows):
        detail = (
            "Nothing in this series can be scored: a count or an increment needs a row before it, and a "
            "likelihood needs it not to be negative. Report more rows, or remove the series."
        )
        raise InputError(location, "nothing_to_score", detail)
    return observations, notices


def _without_guesses(observations: Observations, data: Data) -> Observations:
    """A loss takes each point for a report, so a nowcast is scored only where it is about as sure as one."""
    rows, errors = data.late_errors(observations.name)
    if not errors.any():
        return observations
    counts = increments_of(data, observations.name)
    sizes = np.maximum(np.interp(rows, counts.rows, counts.values), data.count_unit)
    unsure = rows[errors.var(axis=0) > (_SURE_ENOUGH * sizes) ** 2 + sizes * data.count_unit]
    is_sure = observations.rows < unsure.min(initial=len(data.times))
    return observations.where(is_sure) if is_sure.mean() > 0.5 else observations


def _all_zero(data: Data, name: str, corrects: bool) -> Notice:
    remedy = "It is taken as not reported, and left out." if corrects else None
    return finding(
        "all_zero", name, "counts nobody from its first row to its last", data.clock.labels(data.times[[0, -1]]), remedy
    )


def _check_size(problem: Problem) -> None:
    """The products that decide a fit's memory."""
    rows, series = len(problem.data.times), len(problem.data.series)
    for what, size, most in (
        ("series", rows * series, 200_000),
        ("series times fitted values", rows * series * problem.space.dimensions, 10_000_000),
        ("compartments and counts", rows * len(problem.dynamics.states), 2_000_000),
    ):
        if size > most:
            detail = f"Rows times {what} comes to {size:,}, and the limit is {most:,}. Send fewer rows."
            raise InputError(("data",), "problem_too_large", detail)


def _check_series(model: ObservationModel, everyone: float, data: Data, zeros: list[str]) -> None:
    for name, values in data.series.items():
        location = ("data", "series", name)
        if name not in model.observables:
            detail = f"The model cannot produce a series {quoted(name)}. {suggestion(name, model.observables)}"
            raise InputError(location, "unknown_series", detail)
        if np.isnan(values).all():
            raise InputError(location, "nothing_to_score", "Every value is null. Remove the series.")
        observable = model.observables[name]
        is_signed = observable.noise.takes_negatives and (name in data.measures or observable.noise.is_likelihood)
        if not observable.series.is_incidence and not is_signed and (values < 0).any():
            detail = "A number of people cannot be negative. Use null where nothing was reported."
            raise InputError((*location, data.given_row(values < 0)), "out_of_range", detail)
        population = model.dynamics.people_in(observable.state.name) or everyone
        # A normal error can take a report past it.
        crowded = (values > population) & (not isinstance(observable.noise, Normal))
        if crowded.any() and model.dynamics.cannot_exceed_population(observable.state.name, zeros):
            detail = (
                f"{values[crowded][0]:,.10g} is more than the population of {population:,.10g}. "
                "Correct the value, or raise `population`."
            )
            raise InputError((*location, data.given_row(crowded)), "exceeds_population", detail)


def _weights(loss: LossSettings, series: list[Observations]) -> dict[str, float]:
    if isinstance(loss.weights, str):
        means = {s.name: float(np.abs(s.values).mean()) for s in series}
        smallest = min((mean for mean in means.values() if mean > 0), default=1.0)
        return {name: smallest / mean if mean > 0 else 1.0 for name, mean in means.items()}
    weights = {observations.name: loss.weights.get(observations.name, 1.0) for observations in series}
    for name in loss.weights:
        if name not in weights:
            detail = f"The data have no series {quoted(name)}. {suggestion(name, weights)}"
            raise InputError(("loss", "weights", name), "unknown_name", detail)
    if not any(weights.values()):
        raise InputError(("loss", "weights"), "nothing_to_score", "Every weight is 0. Raise at least one.")
    return weights
