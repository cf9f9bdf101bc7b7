"""The fit of a request that names no model: a renewal equation with drift, or constant rates where those suffice."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from epifit.models.analyses.analysis import Context
from epifit.models.analyses.fit.renewal_report import counted_share, renewal_result
from epifit.models.analyses.fit.request import FitRequest, seeded
from epifit.models.analyses.fit.result import Choice, FitResult
from epifit.models.data.weekdays import weekday_pattern
from epifit.models.density.loss import LossSettings
from epifit.models.dynamics.catalog import CATALOG
from epifit.models.dynamics.catalog.entries import catalog_entry
from epifit.models.dynamics.choice import MECHANISTIC, RENEWAL
from epifit.models.dynamics.diseases.catalog import UNNAMED
from epifit.models.errors import ComputationError, InputError, suggestion, within
from epifit.models.inference.diagnosis.causes import MISFITS
from epifit.models.inference.renewal.problem import RenewalProblem, renewal_problem, usable_series
from epifit.models.notices import Patch, arranged
from epifit.models.observation.reporting_settings import Reporting
from epifit.models.schema import Range

# In the order in which they are tried. A Poisson fit follows the peak, where a negative binomial may favour the tails.
_CONSTANT_FITS = ("sir", "negbin"), ("sir", "poisson"), ("seir", "negbin")
_NEEDS_A_MODEL = ("parameters", "initial", "varying", "priors", "preparation", "bootstrap")
_NEEDS_FLOWS = ("strata", "stages", "observables", "stochastic")
# With fewer of the people counted, a wave's end says more of behaviour than of immunity.
_CLOSED_SHARE, _LONGEST_CLOSED = 0.1, 400
# Where so many were infected, constant rates may have a little less R²: they explain the end, and drift follows it.
_DEPLETING_ATTACK, _NEARLY_AS_CLOSE = 0.3, 0.95


def default_problem(request: FitRequest) -> RenewalProblem:
    if isinstance(request.population, Range):
        detail = "Only a compartment model can fit its population. Give a number, or add a `model` such as `sir`."
        raise InputError(("population",), "not_applicable", detail)
    for name in (*_NEEDS_A_MODEL, *_NEEDS_FLOWS):
        if getattr(request, name):
            models = [own for own, family in CATALOG.items() if family.has_flows or name in _NEEDS_A_MODEL]
            models = [own for own in models if name != "stochastic" or "fractional" not in own]
            detail = f"Only a named model takes `{name}`. Remove it, or add `model`. {suggestion('', models)}"
            raise InputError((name,), "not_applicable", detail)
    if request.loss != LossSettings():
        raise InputError(("loss",), "not_applicable", "Only a named model takes a `loss`. Remove it, or add `model`.")
    with within("data"):
        problem = renewal_problem(
            request.data.table(), request.disease or UNNAMED, request.full_cleaning, request.people
        )
    for name, given in request.reporting.items():
        is_plain = isinstance(given.fraction, float) and 0 < given.fraction <= 1 and given.delay is None
        if name != problem.lead or not is_plain:
            detail = (
                f"Without a model, this takes only the `fraction` of {problem.lead} that is counted, as a number. "
                "Weekdays are found from the data, and the delay is the disease's."
            )
            raise InputError(("reporting", name), "not_applicable", detail)
    return problem


def to_default(request: FitRequest) -> Patch | None:
    """The patch that makes a named model's request one for the default fit; None if that could not take its data."""
    is_measured = request.data.series.keys() & {*request.observables, *getattr(request.model, "observables", ())}
    if request.strata or is_measured or isinstance(request.population, Range):
        return None
    try:
        names = usable_series(data := request.data.table().in_days(), request.people)
    except InputError:
        return None
    if not (lead := next((name for name in names if np.sum(data.series[name][1:] > 0) > 1), None)):
        return None
    patch: Patch = {"model": MECHANISTIC} | dict.fromkeys((*_NEEDS_A_MODEL, "reporting", "loss", "optimizer"))
    patch |= dict.fromkeys(name for name in _NEEDS_FLOWS if getattr(request, name))
    if lead in request.reporting and isinstance(fraction := request.reporting[lead].fraction, float) and fraction:
        patch["reporting"] = dict.fromkeys(request.reporting) | {lead: {"delay": None, "weekdays": None}}
    return patch


def completed_default(request: FitRequest, problem: RenewalProblem) -> FitRequest:
    is_open = request.model == RENEWAL or not _may_be_closed(request, problem)
    posterior = request.posterior and request.posterior.completed(problem.last_day + 1, is_slow=True)
    return seeded(request).model_copy(
        update={"model": RENEWAL if is_open else MECHANISTIC, "cleaning": request.full_cleaning, "posterior": posterior}
    )


def default_fit(request: FitRequest, context: Context, fit_named: Callable[[FitRequest], FitResult]) -> FitResult:
    problem = default_problem(request)
    # Only the one that is chosen is sampled.
    plain = request.model_copy(update={"posterior": None})
    drifting = renewal_result(plain, problem, context)
    for model, loss in _CONSTANT_FITS if request.model == MECHANISTIC else ():
        with suppress(InputError, ComputationError):
            constant = fit_named(constant_request(plain, model, loss))
            if _suffices(constant, drifting):
                constant = fit_named(constant_request(request, model, loss)) if request.posterior else constant
                return _as_chosen(request, constant, drifting)
    return renewal_result(request, problem, context) if request.posterior else drifting


def constant_request(request: FitRequest, model: str, loss: str) -> FitRequest:
    """Completed, as the default fit tries it."""
    problem = default_problem(request)
    name, given = problem.lead, request.reporting.get(problem.lead, Reporting())
    pattern = weekday_pattern(problem.data, name)
    has_weekdays = pattern is not None and pattern.factors.std() > 2 * pattern.standard_error
    reporting = (
        {name: given.model_copy(update={"weekdays": bool(has_weekdays)})} if has_weekdays or given.fraction else {}
    )
    triangle = request.data.triangle if request.data.triangle and request.data.triangle.series == name else None
    own = {"series": {name: request.data.series[name]}, "covariates": {}, "triangle": triangle}
    data = request.data.model_copy(update=own)
    return request.model_copy(
        update={"model": model, "data": data, "reporting": reporting, "loss": LossSettings(kind=loss)}
    ).completed()


def _may_be_closed(request: FitRequest, problem: RenewalProblem) -> bool:
    lead = problem.reports[0]
    # Its rates would be in another unit than the days in which the choice is explained.
    if problem.data.clock.scale != 1:
        return False
    if len(problem.reports) > 1 or problem.last_day > _LONGEST_CLOSED or lead.name not in catalog_entry("sir").series:
        return False
    counted = lead.values.max() if problem.is_prevalence(lead.name) else lead.values.sum()
    return bool(counted / counted_share(request, problem) >= _CLOSED_SHARE * request.people)


def _suffices(constant: FitResult, drifting: FitResult) -> bool:
    if any(notice.severity == "error" or notice.code in MISFITS for notice in constant.warnings):
        return False
    (ours,), (theirs,) = constant.goodness.series.values(), drifting.goodness.series.values()
    is_spent = constant.derived["attack_rate"].value >= _DEPLETING_ATTACK
    if is_spent and (ours.r_squared or 0) >= _NEARLY_AS_CLOSE * (theirs.r_squared or 0):
        return True
    # Likelihoods of differently pooled reports cannot be compared.
    if constant.goodness.aicc is None or drifting.goodness.aicc is None or ours.points != theirs.points:
        return False
    return constant.goodness.aicc <= drifting.goodness.aicc


def _as_chosen(request: FitRequest, constant: FitResult, drifting: FitResult) -> FitResult:
    assert drifting.choice is not None
    generation = constant.derived.get("generation_time")
    reasons = [
        f"`{constant.model}` with constant rates was chosen. Much of the population was counted, and running out of "
        "susceptible people explains the outbreak as well as drifting transmission does.",
        "The disease gave priors to its durations."
        if request.disease
        else "No disease was given, so its durations come from the data alone.",
        *([f"Its generation time is {generation.value:.1f} days."] if generation else []),
    ]
    # They would patch a request that names this model.
    warnings = [notice.without_patch() for notice in constant.warnings]
    warnings += [notice for notice in drifting.warnings if notice.code in ("series_unused", "all_zero")]
    return constant.model_copy(
        update={"choice": Choice(reasons=reasons, start=drifting.choice.start), "warnings": arranged(warnings)}
    )
