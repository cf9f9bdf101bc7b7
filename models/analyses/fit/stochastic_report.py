"""The result of a fit by a particle filter."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from epifit.models.analyses.analysis import Context
from epifit.models.analyses.fit.bayesian import central, credible
from epifit.models.analyses.fit.curves import curves_of, without_lead
from epifit.models.analyses.fit.estimates import estimates_of, with_medians
from epifit.models.analyses.fit.filtering import filter_result, final_filters, of_the_filter
from epifit.models.analyses.fit.report import loss_result, weekdays_of
from epifit.models.analyses.fit.request import FitRequest
from epifit.models.analyses.fit.result import (
    ActingTogether,
    Correlations,
    Estimate,
    FilterResult,
    FitResult,
    FittedCurves,
    GoodnessOfFit,
    HistoryPoint,
    Optimum,
    SearchResult,
    kept_draws,
)
from epifit.models.analyses.fit.searching import restored
from epifit.models.analyses.fit.stochastic_replicates import a_row_ahead, anew
from epifit.models.analyses.patches import with_renaming
from epifit.models.analyses.rows import Band, Interval
from epifit.models.arrays import Floats
from epifit.models.data.observations import LEVEL, Observations
from epifit.models.data.series import series_named
from epifit.models.density.problem import Problem
from epifit.models.density.unknowns import dispersion_name
from epifit.models.dynamics.chance import of_the_step
from epifit.models.dynamics.compartments.flowing import Flowing
from epifit.models.dynamics.reproduction import R0, RT_NOW
from epifit.models.dynamics.states import Role
from epifit.models.formulas.tree import POPULATION
from epifit.models.inference.diagnosis.adequacy import before_peak, goodness
from epifit.models.inference.diagnosis.reports import of_the_reports
from epifit.models.inference.diagnosis.search import of_the_derived, of_the_search, of_the_values
from epifit.models.inference.draws import Draws
from epifit.models.inference.fitted import FittedModel
from epifit.models.inference.intervals.confidence import judged_intervals
from epifit.models.inference.particles.noisy_loss import NoisyLoss, of_the_mean
from epifit.models.inference.particles.states import FilteredCourse, FilteredParticles, StateFilter
from epifit.models.inference.posterior.sampling import Sample
from epifit.models.notices import Notice, arranged
from epifit.models.observation.noise.normal import Normal

EXTINCTION = "extinction_probability"
_STATE_FILTERS, _STATES_DRAWN, _MOST_NUMBERS, _MOST_TRACED = 256, 1024, 4_000_000, 30_000_000


def stochastic_report(
    request: FitRequest, loss: NoisyLoss, found: SearchResult, drawn: Sample | Floats, context: Context
) -> FitResult:
    """`drawn` is the posterior's sample, or else one of the likelihood."""
    settings, problem, rng, working = request.stochastic, loss.problem, loss.rng, loss.particles
    assert settings is not None
    fitted, unknowns, dynamics, data = restored(request, found), problem.unknowns, problem.dynamics, problem.data
    best = best_of(problem, found)
    every = drawn.flat if isinstance(drawn, Sample) else drawn
    derived = dynamics.derive(unknowns.candidates(every), fitted.density.grid)
    points = _representative(every, derived.get(R0, every[:, :1].sum(axis=1)), rng)
    records = final_filters(loss, settings, best)
    value, error = of_the_mean(np.array([record.loss for record in records]))
    states, size = StateFilter(problem, settings, rng, context.checkpoint), len(dynamics.states) * len(data.times)
    course = states.course(
        best, min(loss.particles, _MOST_TRACED // size) if settings.paths else loss.particles, settings.paths
    )
    ensemble = states.ensemble(
        points,
        working if points[1:].size else loss.particles,
        int(np.clip(_MOST_NUMBERS // size, 64, _STATES_DRAWN)),
        every_row=True,
    )
    of_states, rt = _of_the_states(fitted, ensemble)
    if isinstance(drawn, Sample):
        checking = (
            partial(anew, problem, settings, rng, context.checkpoint),
            partial(a_row_ahead, problem, states, working),
        )
        bayesian = credible(fitted, drawn, derived, None, checking, None, rng)
        intervals, ends = bayesian.intervals, bayesian.derived
    else:
        bayesian, draws = None, Draws(problem.space, fitted.best, every[:, : problem.space.dimensions])
        intervals = judged_intervals(draws.central(), draws, draws.ellipse(), [])
        ends = _around_the_estimate(fitted, derived)
    ends |= {name: central(own) for name, own in of_states.items() if np.isfinite(own).any()}
    band = None if rt is None else central(rt)
    if band is not None and not bayesian:
        band = _at_the_estimate(fitted, course, band)
        ends[RT_NOW] = band[:, -1]
    if dynamics.having(Role.INFECTED):
        ends[EXTINCTION] = _holding(float(ensemble.over.mean()), ensemble.over)
    parameters, initial = estimates_of(problem, intervals)
    parameters |= dict(_sigmas(problem, best, every))
    if bayesian:
        parameters, initial = (with_medians(each, bayesian.posterior) for each in (parameters, initial))
    filtering = filter_result(problem, loss.particles, records, course, error)
    measures = {own.name: goodness(own, _predicted(problem, course, own)) for own in problem.loss.series}
    warnings = [
        *problem.notices,
        *of_the_filter(problem, settings, filtering),
        *of_the_reports(problem),
        *before_peak(problem, dict(zip(dynamics.by_name, course.true_means, strict=True))),
        *of_the_step(dynamics, unknowns.candidates(best[None]), fitted.density.grid),
        *(notice for notice in of_the_values(problem, intervals) if not (bayesian and notice.code == "at_bound")),
        *(bayesian.notices if bayesian else ()),
        *of_the_derived(problem, {name: own[0] for name, own in ends.items()}),
        *_of_the_searches(found),
    ]
    names = problem.space.model_names
    result = FitResult(
        model=dynamics.name,
        parameters=parameters,
        initial={
            name: _in_whole_people(each) if name in dynamics.initial_states else each for name, each in initial.items()
        },
        population=parameters[POPULATION] if POPULATION in names else None,
        derived={name: Interval.of(own) for name, own in ends.items()},
        rt=None if band is None else Band.of(band),
        groups=[ActingTogether(members=[names[axis] for axis in g.axes], exact=g.exact) for g in intervals.groups],
        correlations=Correlations(names=names, matrix=intervals.correlations.tolist()),
        sensitivity=[],
        bootstrap=None,
        weekdays=weekdays_of(request, problem),
        preparation=problem.prepared.steps,
        loss=loss_result(request, problem, found, value, _by_series(problem, filtering, value)),
        goodness=GoodnessOfFit(series=measures, aicc=None if filtering.collapsed else problem.aicc(value)),
        fitted=_curves(problem, unknowns.candidates(best[None]), course),
        w_against_x=None,
        search=found if len(best) else found.model_copy(update=_of_no_search(value)),
        draws=kept_draws(zip(unknowns.names, unknowns.axes.values(points).T, strict=True), 7),
        intervals="credible" if bayesian else "confidence",
        posterior=bayesian.posterior if bayesian else None,
        stochastic=filtering,
        warnings=arranged(with_renaming(warnings, request.data)),
    )
    return without_lead(result, data)


def best_of(problem: Problem, found: SearchResult) -> Floats:
    """Among the problem's `unknowns`."""
    own, unknowns = found.optima[0], problem.unknowns
    values = own.parameters | own.initial | {dispersion_name(name): each for name, each in own.dispersion.items()}
    return np.clip(unknowns.axes.points(np.array([values[name] for name in unknowns.names])), 0, 1)


def _representative(points: Floats, numbers: Floats, rng: np.random.Generator) -> Floats:
    """Those whose states are filtered, evenly spread in R0. Otherwise chance could put Rt above it."""
    count = min(len(points), _STATE_FILTERS)
    places = ((np.arange(count) + 0.5) * len(points) / count).astype(np.int64)
    return points.take(rng.permutation(np.argsort(numbers, kind="stable")[places]), axis=0)


def _of_no_search(value: float) -> dict[str, object]:
    optimum = Optimum(loss=value, parameters={}, initial={}, dispersion={})
    return {"history": [HistoryPoint(evaluations=1, loss=value)], "optima": [optimum]}


def _of_the_states(fitted: FittedModel, ensemble: FilteredParticles) -> tuple[dict[str, Floats], Floats | None]:
    """The derived values that depend on the last state, and Rt on each row, for each particle."""
    dynamics, candidates = fitted.problem.dynamics, fitted.problem.unknowns.candidates(ensemble.points)
    assert isinstance(dynamics, Flowing)
    if not dynamics.has_transmission:
        return {}, None
    rt = dynamics.numbers_along(candidates, fitted.density.grid, ensemble.true)
    derived = dynamics.attack_rates_at(candidates, ensemble.true[:, :, -1]) | {RT_NOW: rt[:, -1]}
    return derived, rt if np.isfinite(rt).all(axis=1).any() else None


def _around_the_estimate(fitted: FittedModel, derived: dict[str, Floats]) -> dict[str, Floats]:
    own = fitted.problem.dynamics.derive(fitted.problem.space.model_values(fitted.best[None]), fitted.density.grid)
    known = {
        name: values[np.isfinite(values)] for name, values in derived.items() if np.isfinite(values).mean() >= 0.975
    }
    return {name: _holding(own[name][0], values) for name, values in known.items() if np.isfinite(own[name][0])}


def _at_the_estimate(fitted: FittedModel, course: FilteredCourse, band: Floats) -> Floats:
    """Rt, so that it begins at the R0 of the same values."""
    dynamics, candidate = fitted.problem.dynamics, fitted.problem.space.model_values(fitted.best[None])
    assert isinstance(dynamics, Flowing)
    own = dynamics.numbers_along(candidate, fitted.density.grid, course.true_means[:, None])[0]
    return _around(np.where(np.isfinite(own), own, band[0]), band)


def _holding(value: float, draws: Floats) -> Floats:
    return _around(value, central(draws))


def _around(value: float | Floats, band: Floats) -> Floats:
    """[value, low, high], with the band widened to hold it."""
    return np.array([value, np.minimum(band[1], value), np.maximum(band[2], value)])


def _sigmas(problem: Problem, best: Floats, points: Floats) -> Iterator[tuple[str, Estimate]]:
    unknowns = problem.unknowns
    values = dict(zip(unknowns.names, unknowns.axes.values(np.vstack([best, points])).T, strict=True))
    for noise in (own for own in problem.loss.noises if isinstance(own, Normal) and not own.sigma_state):
        own = values.get(noise.label, np.full(2, noise.fixed_spread / noise.multiple))
        value, low, high = _holding(own[0], own[1:])
        is_known = bool(high < 10 * low) if noise.fits_its_scale else None
        yield noise.label, Estimate(value=value, low=low, high=high, fixed=is_known is None, identifiable=is_known)


def _in_whole_people(start: Estimate) -> Estimate:
    return start.model_copy(update={end: float(np.floor(dict(start)[end] + 0.5)) for end in Interval.model_fields})


def _predicted(problem: Problem, course: FilteredCourse, reports: Observations) -> Floats:
    """Each report, from the rows before it."""
    state = problem.model.output_of(reports.name)
    is_level = (reports.since == LEVEL).all()
    return reports.expected(course.expected[state] if is_level else course.expected_rises[state].cumsum())


def _by_series(problem: Problem, filtering: FilterResult, value: float) -> Floats:
    """A row's loss is shared equally among its reports."""
    rows = problem.loss.rows
    shares = -np.array(filtering.log_likelihoods)[rows] / np.bincount(rows)[rows]
    shares += (value - shares.sum()) / len(shares)
    return np.array([own.sum() for own in problem.loss.by_series(shares)])


def _curves(problem: Problem, candidate: Floats, course: FilteredCourse) -> FittedCurves:
    """A series is as predicted from the rows before, since exact reports would leave nothing else to see."""
    series = {}
    for name in problem.data.series:
        state = problem.model.output_of(name)
        rises = np.append(np.nan, course.expected_rises[state, 1:])
        series[name] = rises if series_named(name).is_incidence else course.expected[state]
    true = {name: course.true_means[problem.dynamics.numbers[name]] for name in problem.dynamics.levels}
    return curves_of(problem, candidate, series, true)


def _of_the_searches(found: SearchResult) -> Iterator[Notice]:
    if found.stop == "budget_spent":
        message = (
            "No search settled, so a better fit may exist. "
            "Narrow the bounds, fix what is known, or take more particles."
        )
        yield Notice(code="budget_spent", subject=None, message=message)
    else:
        yield from of_the_search(found.stop, found.runs, found.evaluations)
