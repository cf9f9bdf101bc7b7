"""The last filters of a stochastic fit: its likelihood, their Monte Carlo error, and their warnings."""

from collections.abc import Iterator, Sequence

import numpy as np

from epifit.models.analyses.fit.result import (
    FilterResult,
)
from epifit.models.arrays import Floats, log_sums, rounded
from epifit.models.density.particle_filter import Record
from epifit.models.density.problem import Problem
from epifit.models.dynamics.chance import Filtering
from epifit.models.dynamics.states import Role
from epifit.models.inference.particles.noisy_loss import NoisyLoss, of_the_mean
from epifit.models.inference.particles.states import FilteredCourse
from epifit.models.limits import LIMITS
from epifit.models.notices import Notice, Patch

_FINAL_ERROR, _FEWEST_FILTERS, _MOST_FILTERS = 0.3, 10, 40
# Of `loss.value`: what more filters aim for, and what is warned of.
_GOOD_ERROR, _ROUGH_ERROR = 0.05, 0.5


def final_filters(loss: NoisyLoss, settings: Filtering, best: Floats) -> list[Record]:
    if settings.particles:
        loss.particles = loss.most_particles
    loss.sharpen(best, _FINAL_ERROR)
    records = loss.records(np.tile(best, (_FEWEST_FILTERS, 1)))
    while len(records) < _MOST_FILTERS and of_the_mean(np.array([own.loss for own in records]))[1] > _GOOD_ERROR:
        records += loss.records(np.tile(best, (_FEWEST_FILTERS, 1)))
    return records


def filter_result(
    problem: Problem, particles: int, records: Sequence[Record], course: FilteredCourse, error: float
) -> FilterResult:
    dynamics, data = problem.dynamics, problem.data
    logs = np.array([own.log_likelihoods for own in records])
    is_collapsed = np.mean([own.is_collapsed for own in records], axis=0) > 0.5
    effective = np.median([own.effective * ~own.is_impossible for own in records], axis=0)
    traced = (name for name in (*dynamics.levels, *dynamics.having(Role.COUNTER)) if course.paths.size)
    return FilterResult(
        particles=particles,
        filters=len(records),
        monte_carlo_error=error,
        filter_sd=logs.sum(axis=1).std(ddof=1),
        log_likelihoods=(log_sums(logs) - np.log(len(logs))).round(4).tolist(),
        effective_particles=effective.round(1).tolist(),
        collapsed=data.clock.labels(data.times[is_collapsed]),
        paths={name: rounded(course.paths[dynamics.numbers[name]], 7).tolist() for name in traced},
    )


def of_the_filter(problem: Problem, settings: Filtering, filtering: FilterResult) -> Iterator[Notice]:
    more = min(8 * filtering.particles, LIMITS.particles)
    patch: Patch | None = {"stochastic": {"particles": more}} if more > filtering.particles else None
    advice = (
        "Take more `stochastic.particles`, or allow the model more: `negbin` reports, `stochastic.noise` on "
        f"transmission, or infections from outside{'' if settings.step else '. A large outbreak needs a `step`'}."
    )
    if rows := filtering.collapsed:
        message = (
            f"The particle filter collapsed at {rows[0]}{f', and on {len(rows) - 1} later rows' * (len(rows) > 1)}: at "
            f"most one of its {filtering.particles:,} particles could have given what was reported there. Its "
            "likelihood and its states mean nothing from that row on. Check that the model allows that report at "
            f"all, from its population and its starts. If so: {advice[0].lower()}{advice[1:]}"
        )
        yield Notice(code="filter_collapsed", severity="error", subject=None, dates=rows, message=message, patch=patch)
    elif filtering.monte_carlo_error > _ROUGH_ERROR or filtering.filter_sd > 4 * _ROUGH_ERROR:
        worst = problem.data.clock.labels(problem.data.times[[np.argmin(filtering.effective_particles)]])
        message = (
            f"One filter's log-likelihood varies by {filtering.filter_sd:.2g}, so the estimates and their "
            f"intervals are rough. The fewest particles are left at {worst[0]}. {advice}"
        )
        yield Notice(code="filter_noisy", subject=None, dates=worst, message=message, patch=patch)
