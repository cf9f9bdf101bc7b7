"""A fit's result, from the renewal equation with drift."""

import datetime as dt
import math
import time
from collections.abc import Iterator

import numpy as np

from epifit.models.analyses.analysis import Context
from epifit.models.analyses.disease import assumptions
from epifit.models.analyses.fit.curves import without_lead
from epifit.models.analyses.fit.renewal_posterior import with_posterior
from epifit.models.analyses.fit.request import FitRequest
from epifit.models.analyses.fit.result import (
    Choice,
    Correlations,
    Estimate,
    FitResult,
    FittedCurves,
    GoodnessOfFit,
    HistoryPoint,
    LossResult,
    Optimum,
    SearchResult,
    kept_draws,
)
from epifit.models.analyses.patches import with_renaming
from epifit.models.analyses.rows import Band, Interval
from epifit.models.arrays import Floats, with_nulls
from epifit.models.data.distribution import generation_days, moments_of
from epifit.models.data.periods import WEEK
from epifit.models.dynamics.choice import RENEWAL
from epifit.models.dynamics.reproduction import GENERATION_TIME, doubling_and_coverage
from epifit.models.inference.diagnosis.renewal import of_the_estimate, renewal_goodness
from epifit.models.inference.renewal.estimate import NORMAL_ENDS, RenewalEstimate
from epifit.models.inference.renewal.problem import RenewalProblem, is_deaths
from epifit.models.inference.renewal.state import RATIO, RenewalState, last_state, state_draws
from epifit.models.notices import Notice, arranged

_DIGITS = 4
# Agencies count people as ill for anything from half a generation time to six, so infections are less by as much.
_STAY_FACTORS = np.array([1, 1 / 6, 2])
_NEARLY_ALL = 0.9
_FEW_TO_TIME = 50
# Deaths alone cannot show that more than this share was infected, whatever fatality is assumed.
_MOST_INFERRED_ATTACK = 0.5


def counted_share(request: FitRequest, problem: RenewalProblem) -> float:
    """Of the infections, in the leading series."""
    if (given := request.reporting.get(problem.lead)) and isinstance(given.fraction, float):
        return given.fraction
    if not (is_deaths(problem.lead) and (fatality := problem.disease.fatality)):
        return 1.0
    least = problem.reports[0].values.sum() / request.people / _MOST_INFERRED_ATTACK
    return min(max(math.sqrt(fatality.min * fatality.max), float(least)), 1.0)


def renewal_result(request: FitRequest, problem: RenewalProblem, context: Context) -> FitResult:
    assert request.seed is not None
    started, data, share = time.perf_counter(), problem.data, counted_share(request, problem)
    estimate = RenewalEstimate(problem, context.checkpoint, share)
    smoother, rows, unit = estimate.smoother, np.round(data.times).astype(np.int64), data.count_unit
    infected = _infected(estimate, share)
    # Where people are infected again in later waves, counting them says little of who is left.
    state = last_state(estimate, max(request.people - infected, request.people / 4) / unit)
    draws = state_draws(estimate, state, np.random.default_rng(request.seed))
    losses = {
        own.stream.name: own.loss(means) for own, means in zip(smoother.reports, estimate.scored_means, strict=True)
    }
    loss, dispersions = sum(losses.values()), {own.stream.name: 1 / own.quadratic for own in smoother.reports}
    ratios = {RATIO.format(own.stream.name): own.ratio for own in smoother.reports if own.ratio}
    result = FitResult(
        model=RENEWAL,
        parameters=dict(_parameters(estimate, state, draws)),
        initial={},
        derived={
            name: Interval.of(ends) for name, ends in _derived(request, estimate, infected) if np.isfinite(ends).all()
        },
        rt=Band.of(estimate.rt[:, rows]),
        groups=[],
        correlations=Correlations(names=[], matrix=[]),
        sensitivity=[],
        bootstrap=None,
        weekdays=dict(_weekdays(estimate)),
        goodness=GoodnessOfFit(series=renewal_goodness(estimate), aicc=_aicc(estimate, loss)),
        preparation=[],
        loss=LossResult(
            kind="negbin", value=loss, by_series=losses, weights=dict.fromkeys(losses, 1.0), dispersion=dispersions
        ),
        fitted=FittedCurves(
            dates=data.clock.dates(data.times),
            times=data.clock.times(data.times),
            series={own.stream.name: with_nulls(estimate.fitted(own)) for own in smoother.reports},
            compartments={"infections": (smoother.infections[smoother.days >= 0][rows] * unit).tolist()},
            varying={name: np.exp(walk.at(smoother.values, rows)).tolist() for name, walk in ratios.items()},
            prepared={},
            history_rows={},
        ),
        w_against_x=None,
        search=SearchResult(
            optimizer="gauss_newton",
            evaluations=smoother.evaluations,
            seconds=time.perf_counter() - started,
            stop="converged",
            seed=request.seed,
            runs=1,
            step=1,
            history=[HistoryPoint(evaluations=smoother.evaluations, loss=loss)],
            optima=[Optimum(loss=loss, parameters={}, initial={}, dispersion=dispersions)],
        ),
        choice=Choice(reasons=list(_reasons(request, estimate, share)), start=_label(estimate, estimate.onset.start)),
        renewal=state,
        intervals="credible",
        draws=kept_draws(draws.items(), _DIGITS),
        warnings=arranged(
            with_renaming(
                [
                    *of_the_estimate(estimate),
                    *_doubts(estimate, infected / request.people),
                    *assumptions(request.disease),
                ],
                request.data,
            )
        ),
    )
    return without_lead(
        with_posterior(result, estimate, request.posterior, context) if request.posterior else result, data
    )


def _infected(estimate: RenewalEstimate, share: float) -> float:
    """By the last day: those behind all the leading series has counted, and those whom it has still to count."""
    problem, smoother, unit = estimate.problem, estimate.smoother, estimate.problem.data.count_unit
    if problem.is_prevalence(problem.lead):
        return float(smoother.infections[smoother.days >= min(smoother.start, 0)].sum()) * unit
    lead = problem.streams[0]
    waiting = np.append(np.ones(problem.last_day - lead.ends[-1]), 1 - lead.delays.cumsum())[: len(smoother.days)]
    counted = max(float(problem.data.accumulated(lead.name)[1][-1]), 0)
    return counted / share + max(float(smoother.infections[::-1][: len(waiting)] @ waiting), 0) * unit


def _doubts(estimate: RenewalEstimate, attack: float) -> Iterator[Notice]:
    if estimate.has_grown and not estimate.shows_r0:
        message = (
            "These reports do not show the disease entering a susceptible population. R0 here is the R of their first "
            "rise, which immunity and measures have lowered: do not read it as the disease's own."
        )
        yield Notice(code="r0_not_basic", subject="R0", message=message)
    if attack > _NEARLY_ALL:
        message = (
            f"The infections come to {attack:.0%} of the population. Unless people were infected again, the population "
            "or the share that is counted is too low. A forecast takes a quarter of the people to be still susceptible."
        )
        yield Notice(code="nearly_all_infected", subject="attack_rate", message=message)


def _parameters(
    estimate: RenewalEstimate, state: RenewalState, draws: dict[str, Floats]
) -> Iterator[tuple[str, Estimate]]:
    drift = state.drift * math.sqrt(WEEK) * np.exp(NORMAL_ENDS * estimate.smoother.trend.log_deviation_error)
    yield "weekly_drift", Estimate(**dict(Interval.of(drift)), fixed=False, identifiable=True)
    for name in (RATIO.format(series) for series in estimate.problem.lags):
        ratio = Interval.of(np.quantile(draws[name], np.array([0.5, 0.025, 0.975])).astype(np.float64))
        yield name, Estimate(**dict(ratio), fixed=False, identifiable=ratio.high < 10 * ratio.low)


def _derived(request: FitRequest, estimate: RenewalEstimate, infected: float) -> Iterator[tuple[str, Floats]]:
    disease = estimate.problem.disease
    if estimate.has_grown:
        for name, ends in doubling_and_coverage(estimate.r0, estimate.early_growth).items():
            if estimate.shows_r0 or name != "critical_coverage":
                yield name, np.array([ends[0], ends.min(), ends.max()])
    yield GENERATION_TIME, np.maximum(estimate.generation_days + NORMAL_ENDS * (disease.generation.mean_se or 0), 1)
    yield "rt_now", estimate.rt[:, -1]
    if request.population:
        lead = estimate.smoother.reports[0]
        ends = infected * np.exp(NORMAL_ENDS * lead.relative_error(estimate.scored_means[0]))
        if is_deaths(lead.stream.name) and disease.fatality and not request.reporting:
            ends[1:] *= np.clip(
                lead.share / np.array([disease.fatality.max, disease.fatality.min]), [0, 1], [1, np.inf]
            )
        if estimate.problem.is_prevalence(lead.stream.name):
            ends *= _STAY_FACTORS
        yield "attack_rate", np.minimum(ends / request.people, 1)


def _aicc(estimate: RenewalEstimate, loss: float) -> float | None:
    """With the sum of the leverages, and the noise's two parameters, as the number of fitted values."""
    leverages = estimate.smoother.leverages
    points, fitted = sum(map(len, leverages)), sum(float(own.sum()) + 2 for own in leverages)
    return 2 * loss + 2 * fitted * points / (points - fitted - 1) if points > fitted + 1 else None


def _weekdays(estimate: RenewalEstimate) -> Iterator[tuple[str, list[float]]]:
    if isinstance(start := estimate.problem.data.clock.start, dt.date):
        days = WEEK * estimate.problem.last_day + (np.arange(WEEK) - start.weekday()) % WEEK
        yield from (
            (own.stream.name, own.weekday_factors(days).tolist())
            for own in estimate.smoother.reports
            if own.stream.has_weekdays
        )


def _reasons(request: FitRequest, estimate: RenewalEstimate, share: float) -> Iterator[str]:
    problem, lead = estimate.problem, estimate.problem.streams[0]
    disease, (mean, sd) = problem.disease, generation_days(problem.disease.generation)
    source = f"of {disease.name}" if disease.name else "given" if request.disease else "assumed"
    yield "A renewal equation was fitted, with a reproduction number that drifts as much as the reports call for."
    yield (
        f"It has the generation time {source}, {mean:.3g} days (SD {sd:.3g}), and a mean of "
        f"{moments_of(lead.delays)[0]:.1f} days from infection to {lead.name}."
    )
    if estimate.is_under_way:
        yield "Spread was under way from the first report."
    else:
        yield f"Sustained spread was first reported on {_label(estimate, estimate.onset.start)}."
    first, last = (_label(estimate, day) for day in estimate.early_days[[0, -1]])
    if estimate.has_grown:
        yield f"R0 is that of the infections from {first} to {last}, which grew as if R were {estimate.apparent_r:.2f}."
        if disease.r0:
            yield (
                f"Since testing and caution distort early growth, the known range of {disease.r0.min:g} to "
                f"{disease.r0.max:g} is its prior."
            )
    else:
        yield "There is no R0, since the reports never clearly grew."
    for name, lag in problem.lags.items():
        how = (
            f"counts a stay of about {lag:g} days"
            if problem.is_prevalence(name)
            else f"follows {lead.name} by about {lag:g} days"
        )
        is_few = next(reports.values.sum() for reports in problem.reports if reports.name == name) < _FEW_TO_TIME
        yield f"{name} {how}{', mostly by assumption' * bool(is_few)}, at a ratio that drifts."
    if problem.is_prevalence(lead.name):
        yield (
            f"Each person is taken to stay in {lead.name} for a generation time. Where the stay is longer, infections "
            "and the attack rate are lower by as much. Add the cases, and the stay is found from the data."
        )
    elif share == 1:
        yield (
            f"Infections and the attack rate are those counted in {lead.name}. Give its `reporting` a `fraction` to "
            "add the rest."
        )
    else:
        yield f"Infections and the attack rate take {share:.2%} of them to be counted in {lead.name}."


def _label(estimate: RenewalEstimate, day: int) -> str:
    return estimate.problem.data.clock.labels(np.array([float(day)]))[0]
