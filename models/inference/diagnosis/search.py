"""Warnings about the search, and about the values that it found."""

from collections.abc import Iterator, Mapping, Sequence

from epifit.models.arrays import Floats
from epifit.models.density.problem import Problem
from epifit.models.dynamics.reproduction import DURATION
from epifit.models.errors import listed
from epifit.models.inference.calibration import Stop
from epifit.models.inference.intervals.confidence import ConfidenceIntervals
from epifit.models.limits import LIMITS
from epifit.models.notices import Notice
from epifit.models.observation.noise.normal import Normal

_AT_BOUND = 1e-4
# Measles, the most catching disease known, is put at 12 to 18.
_HIGHEST_R0 = 20
_SHORTEST_DAYS, _LONGEST_DAYS = 0.5, 100


def of_the_search(stop: Stop, runs: int, evaluations: int) -> Iterator[Notice]:
    if stop == "budget_spent":
        message = "The search ran out of evaluations before its runs agreed. Raise `optimizer.max_evaluations`."
        patch = {"optimizer": {"max_evaluations": min(4 * evaluations, LIMITS.evaluations)}}
        yield Notice(code="budget_spent", subject=None, message=message, patch=patch)
    if stop == "runs_disagree":
        message = (
            f"{runs} independent runs ended at different losses, so a better fit may exist. "
            "Narrow the bounds, fix what is known, or try other seeds."
        )
        yield Notice(code="runs_disagree", subject=None, message=message)


def of_the_values(problem: Problem, intervals: ConfidenceIntervals) -> Iterator[Notice]:
    free, best = problem.space.free, intervals.draws.best
    for axis, known in enumerate(intervals.identifiable):
        # A knot has its band in `drift`. The first knots make up for any start, which so matters to nothing else.
        if problem.knot_axes[axis] or (problem.walks and free[axis].group == "initial"):
            continue
        quantity, position = free[axis], best[axis]
        name = quantity.name if quantity.group == "parameters" else f"The initial {quantity.name}"
        if min(position, 1 - position) < _AT_BOUND and not quantity.whole:
            yield _at_bound(name, quantity.name, position < 0.5, quantity.low if position < 0.5 else quantity.high)
        if not known:
            cause = "quite different values fit about as well"
            for group in (group for group in intervals.groups if axis in group.axes):
                others = listed(free[other].name for other in group.axes if other != axis)
                cause = f"it acts only together with {others}" if group.exact else f"it trades off with {others}"
            message = (
                f"{name} is not determined by these data: {cause}. Do not interpret such a value. "
                "Fix it or one that it acts with, give one a prior, or add a series."
            )
            yield Notice(code="not_identifiable", subject=quantity.name, message=message)


def of_the_sigmas(problem: Problem, means: Sequence[Floats]) -> Iterator[Notice]:
    """`means` are by series."""
    for reports, noise, own in zip(problem.loss.series, problem.loss.noises, means, strict=True):
        is_bounded = isinstance(noise, Normal) and noise.fits_its_scale and noise.bounds and not noise.sigma_state
        if is_bounded and isinstance(noise, Normal) and (sigma := noise.sigma(reports, own)) in noise.limits(reports):
            yield _at_bound(noise.label, noise.label, sigma == noise.limits(reports)[0], sigma / noise.multiple)


def _at_bound(name: str, subject: str, is_lower: bool, bound: float) -> Notice:
    message = (
        f"{name} ended on its {'lower' if is_lower else 'upper'} bound, {bound:g}, so the bound chose it and not the "
        "data. Widen the bound if that makes sense, or fix the value at one that is known."
    )
    return Notice(code="at_bound", subject=subject, message=message)


def of_the_derived(problem: Problem, derived: Mapping[str, float]) -> Iterator[Notice]:
    for name, words in [
        pair for pair in (("R0", "R0"), ("rt_now", "The last Rt")) if derived.get(pair[0], 0) > _HIGHEST_R0
    ][:1]:
        message = f"{words} is {derived[name]:.3g}, higher than that of any known disease."
        yield Notice(code="implausible_r0", subject=name, message=message)
    for name, days in derived.items():
        if name.startswith(DURATION) and problem.data.clock.has_dates and not _SHORTEST_DAYS <= days <= _LONGEST_DAYS:
            message = (
                f"People stay {days:.3g} days in {name.removeprefix(DURATION)}, unlike an acute infection. The model "
                "may be making up for what it lacks. Give `disease`, or known rates as `parameters` or `priors`."
            )
            yield Notice(code="implausible_duration", subject=name, message=message)
