"""A fit's result, from its best point and its uncertainty."""

import math
from collections.abc import Iterator

import numpy as np

from epifit.models.analyses.fit.curves import fitted_curves, w_against_x, without_lead
from epifit.models.analyses.fit.default import to_default
from epifit.models.analyses.fit.estimates import estimates_of, sigma_estimates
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
from epifit.models.observation.reporting_settings import weekday_factors

# Enough for the narrowest interval that the solver allows.
_DIGITS = 7
_KEPT_DRAWS = 256


def report(
    request: FitRequest, fitted: FittedModel, found: SearchResult, intervals: ConfidenceIntervals, has_refits: bool
) -> FitResult:
    density, best, problem, grid = fitted.density, fitted.best, fitted.problem, fitted.density.grid
    dynamics, loss, space = problem.dynamics, problem.loss, problem.space
    candidate = problem.space.model_values(best[None])
    series = problem.model.accurate_series(candidate, grid)
    derived, rt = derived_intervals(dynamics, grid, intervals)
    by_series = density.likelihood.losses_by_series(best[None])[0]
    means = loss.by_series(density.likelihood.means(best[None])[0])
    measures = {scored.name: goodness(scored, mean) for scored, mean in zip(loss.series, means, strict=True)}
    parameters, initial = estimates_of(problem, intervals)
    parameters |= dict(sigma_estimates(problem, means))
    names = space.model_names
    ranking = sorted(zip(elasticities(density, best).tolist(), names, strict=True), reverse=True)
    factors = {name: weekday_factors(problem.data, name, given.weekdays) for name, given in request.reporting.items()}
    derived = of_any_scale(derived, shares := guessed_shares(density, best))
    values = {name: ends[0] for name, ends in derived.items()}
    warnings = [
        *problem.notices,
        *of_the_reports(problem),
        *of_the_curves(problem, measures, series),
        *of_the_states(problem, candidate, values),
        *of_the_scale(shares),
        *of_the_values(problem, intervals),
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
        weekdays={name: values.tolist() for name, values in factors.items() if values is not None},
        preparation=problem.prepared.steps,
        loss=LossResult(
            kind=request.loss.kind,
            value=float(by_series.sum()) if len(problem.priors) else found.optima[0].loss,
            by_series=dict.fromkeys(problem.weights, 0.0) | dict(zip(measures, by_series.tolist(), strict=True)),
            weights=problem.weights,
            dispersion=found.optima[0].dispersion,
            kinds=request.loss.kinds,
        ),
        goodness=GoodnessOfFit(series=measures, aicc=problem.aicc(float(by_series.sum()))),
        fitted=fitted_curves(problem, candidate, grid, series),
        w_against_x=w_against_x(problem, candidate),
        search=found,
        drift=dict(_drift(problem, found, intervals.draws)),
        draws=None
        if has_refits
        else kept_draws(zip(names, intervals.draws[-_KEPT_DRAWS:].values.T, strict=True), _DIGITS),
        warnings=arranged(with_renaming(with_one_cause(problem, warnings, to_default(request)), request.data)),
    )
    return without_lead(result, problem.data)


def _drift(problem: Problem, found: SearchResult, draws: Draws) -> Iterator[tuple[str, Drift]]:
    candidates = np.vstack([draws.estimate, draws.candidates]) if problem.walks else draws.estimate
    for name, line in problem.dynamics.drifting.items():
        courses = line.at(problem.dynamics.named(candidates), problem.data.times[:, None])
        low, high = np.quantile(courses, [0.025, 0.975], axis=1)
        band = Band.of(np.array([courses[:, 0], np.minimum(low, courses[:, 0]), np.maximum(high, courses[:, 0])]))
        yield name, Drift(**dict(band), knots=list(line.knots), weekly_sd=found.drift[name] * math.sqrt(7))
