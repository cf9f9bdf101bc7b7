"""A fit's result, from its best point and its uncertainty."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from epifit.models.analyses.fit.bayesian import Credible
from epifit.models.analyses.fit.curves import fitted_curves, w_against_x, without_lead
from epifit.models.analyses.fit.default import to_default
from epifit.models.analyses.fit.estimates import estimates_of, sigma_estimates, with_medians
from epifit.models.analyses.fit.request import FitRequest
from epifit.models.analyses.fit.result import (
    ActingTogether,
    Correlations,
    Drift,
    FitResult,
    GoodnessOfFit,
    LossResult,
    Refits,
    SearchResult,
    Sensitivity,
    kept_draws,
)
from epifit.models.analyses.patches import with_renaming
from epifit.models.analyses.rows import Band, Interval
from epifit.models.arrays import Floats
from epifit.models.density.problem import Problem
from epifit.models.formulas.tree import POPULATION
from epifit.models.inference.diagnosis.adequacy import goodness, of_the_curves
from epifit.models.inference.diagnosis.causes import of_the_states, with_one_cause
from epifit.models.inference.diagnosis.reports import of_the_reports
from epifit.models.inference.diagnosis.scale import guessed_shares, of_any_scale, of_the_scale
from epifit.models.inference.diagnosis.search import of_the_derived, of_the_search, of_the_sigmas, of_the_values
from epifit.models.inference.draws import Draws
from epifit.models.inference.fitted import FittedModel
from epifit.models.inference.intervals.assessment import elasticities
from epifit.models.inference.intervals.confidence import ConfidenceIntervals
from epifit.models.inference.intervals.derived import derived_intervals
from epifit.models.notices import arranged
from epifit.models.observation.noise.negative_binomial import GivenDispersion
from epifit.models.observation.reporting_settings import weekday_factors

# Enough for the narrowest interval that the solver allows.
_DIGITS = 7
_KEPT_DRAWS = 256


def report(
    request: FitRequest, fitted: FittedModel, found: SearchResult, uncertainty: ConfidenceIntervals | Credible
) -> FitResult:
    credible = uncertainty if isinstance(uncertainty, Credible) else None
    intervals = uncertainty.intervals if isinstance(uncertainty, Credible) else uncertainty
    has_refits = bool(request.bootstrap and fitted.problem.space.model_dimensions)
    density, best, problem, grid = fitted.density, fitted.best, fitted.problem, fitted.density.grid
    dynamics, loss, space = problem.dynamics, problem.loss, problem.space
    shown = credible.typical if credible and credible.typical is not None else best
    candidate = problem.space.model_values(shown[None])
    series = problem.model.accurate_series(candidate, grid)
    derived, rt = (credible.derived, credible.rt) if credible else derived_intervals(dynamics, grid, intervals)
    by_series = density.likelihood.losses_by_series(best[None])[0]
    means = loss.by_series(density.likelihood.means(shown[None])[0])
    measures = {scored.name: goodness(scored, mean) for scored, mean in zip(loss.series, means, strict=True)}
    parameters, initial = estimates_of(problem, intervals)
    parameters |= dict(sigma_estimates(problem, means))
    if credible:
        parameters, initial = (with_medians(each, credible.posterior) for each in (parameters, initial))
    names = space.model_names
    ranking = sorted(zip(elasticities(density, best).tolist(), names, strict=True), reverse=True)
    derived = of_any_scale(derived, shares := guessed_shares(density, best))
    values = {name: ends[0] for name, ends in derived.items()}
    warnings = [
        *problem.notices,
        *of_the_reports(problem),
        *of_the_curves(problem, measures, series),
        *of_the_states(problem, candidate, values),
        *of_the_scale(shares),
        *(notice for notice in of_the_values(problem, intervals) if not (credible and notice.code == "at_bound")),
        *(credible.notices if credible else ()),
        *of_the_sigmas(problem, means),
        *of_the_derived(problem, values),
        *of_the_search(found.stop, found.runs, found.evaluations),
        *dynamics.cautions(candidate, series),
    ]
    result = FitResult(
        model=dynamics.name,
        parameters=parameters,
        initial=initial,
        population=parameters[POPULATION] if POPULATION in names else None,
        derived={name: Interval(value=value, low=low, high=high) for name, (value, low, high) in derived.items()},
        rt=None if rt is None else Band(value=rt[0].tolist(), low=rt[1].tolist(), high=rt[2].tolist()),
        groups=[ActingTogether(members=[names[axis] for axis in g.axes], exact=g.exact) for g in intervals.groups],
        correlations=Correlations(names=names, matrix=intervals.correlations.tolist()),
        sensitivity=[Sensitivity(name=name, elasticity=elasticity) for elasticity, name in ranking],
        bootstrap=Refits(names=names, values=intervals.draws.values.tolist()) if has_refits else None,
        weekdays=weekdays_of(request, problem),
        preparation=problem.prepared.steps,
        loss=loss_result(
            request, problem, found, float(by_series.sum()) if problem.has_priors else found.optima[0].loss, by_series
        ),
        goodness=GoodnessOfFit(series=measures, aicc=problem.aicc(float(by_series.sum()))),
        fitted=fitted_curves(problem, candidate, grid, series),
        w_against_x=w_against_x(problem, candidate),
        search=found,
        drift=dict(_drift(problem, found, intervals.draws, intervals.are_credible)),
        intervals="credible" if credible else "bootstrap" if has_refits else "confidence",
        posterior=credible.posterior if credible else None,
        draws=None
        if has_refits
        else kept_draws(zip(names, intervals.draws[-_KEPT_DRAWS:].values.T, strict=True), _DIGITS),
        warnings=arranged(with_renaming(with_one_cause(problem, warnings, partial(to_default, request)), request.data)),
    )
    return without_lead(result, problem.data)


def loss_result(
    request: FitRequest, problem: Problem, found: SearchResult, value: float, by_series: Floats
) -> LossResult:
    noises = {reports.name: noise for reports, noise in zip(problem.loss.series, problem.loss.noises, strict=True)}
    given = {name: noise.dispersion for name, noise in noises.items() if isinstance(noise, GivenDispersion)}
    return LossResult(
        kind=request.loss.kind,
        value=value,
        by_series=dict.fromkeys(problem.weights, 0.0) | dict(zip(noises, by_series.tolist(), strict=True)),
        weights=problem.weights,
        dispersion=found.optima[0].dispersion | given,
        kinds=request.loss.kinds,
    )


def weekdays_of(request: FitRequest, problem: Problem) -> dict[str, list[float]]:
    factors = {name: weekday_factors(problem.data, name, given.weekdays) for name, given in request.reporting.items()}
    return {name: values.tolist() for name, values in factors.items() if values is not None}


def _drift(problem: Problem, found: SearchResult, draws: Draws, is_posterior: bool) -> Iterator[tuple[str, Drift]]:
    candidates = np.vstack([draws.estimate, draws[:1000].candidates]) if problem.walks else draws.estimate
    for name, line in problem.dynamics.drifting.items():
        courses = line.at(problem.dynamics.named(candidates), problem.data.times[:, None])
        median, low, high = np.quantile(courses, [0.5, 0.025, 0.975], axis=1)
        value = median if is_posterior else courses[:, 0]
        band = Band.of(np.array([value, np.minimum(low, value), np.maximum(high, value)]))
        yield name, Drift(**dict(band), knots=list(line.knots), weekly_sd=found.drift[name] * math.sqrt(7))
