"""Warnings about a fit of the renewal equation."""

import math
from collections.abc import Iterator

import numpy as np

from epifit.models.data.misreading import unit_assumed
from epifit.models.data.periods import WEEK
from epifit.models.inference.diagnosis.adequacy import Goodness, goodness
from epifit.models.inference.renewal.estimate import RenewalEstimate
from epifit.models.notices import Notice

_FEW_CASES, _LARGE_MISS = 25, 0.2
# A flat series of pure noise has an R² of about 0, and cannot have more.
_NO_BETTER_THAN_FLAT = -0.1
# Of the leading series' `misses`. Noise alone hardly ever passes both.
_MUCH_LEFT, _IN_RUNS = 0.4, 0.5


def renewal_goodness(estimate: RenewalEstimate) -> dict[str, Goodness]:
    problem = estimate.problem
    scored = zip(problem.reports, estimate.scored_means, strict=True)
    return {reports.name: goodness(reports, means * problem.data.count_unit) for reports, means in scored}


def of_the_estimate(estimate: RenewalEstimate) -> Iterator[Notice]:
    problem, data = estimate.problem, estimate.problem.data
    yield from problem.notices
    left, correlation = estimate.smoother.lead_misses
    for name, measured in renewal_goodness(estimate).items():
        if name == problem.lead and left > _MUCH_LEFT and correlation > _IN_RUNS:
            message = (
                f"The fit misses the rise and fall of {name}. They are too quick for a generation time of "
                f"{estimate.generation_days:.2g} days. Check the `disease`. For a closed group such as a school, give "
                "its `population`."
            )
            yield Notice(code="poor_fit", severity="error", subject=name, message=message)
        elif measured.r_squared is not None and measured.r_squared < _NO_BETTER_THAN_FLAT:
            message = (
                f"The fit follows {name} worse than a constant would. "
                "Look for a fault in the series, and leave it out or set `data.start` after the fault."
            )
            yield Notice(code="poor_fit", severity="error", subject=name, message=message)
    yield from _missed_end(estimate)
    if estimate.too_fast.any():
        dates = data.clock.labels(estimate.days[estimate.too_fast].astype(np.float64))
        message = (
            f"Until {dates[-1]}, reports grew faster than this disease is known to spread, as they do when testing "
            "catches up or one event infects many. Rt is held at the top of the known range there."
        )
        yield Notice(code="growth_in_testing", subject=problem.lead, message=message, dates=dates)
    if (count := estimate.smoother.reports[0].stream.values.sum()) < _FEW_CASES:
        message = (
            f"With {count:.0f} people counted, chance decides much of the growth. Read the intervals, not the values."
        )
        yield Notice(code="few_cases", subject=problem.lead, message=message)
    yield from unit_assumed(data)


def _missed_end(estimate: RenewalEstimate) -> Iterator[Notice]:
    lead, means = estimate.smoother.reports[0], estimate.scored_means[0]
    is_last = lead.stream.ends > lead.stream.ends[-1] - 2 * WEEK
    reported, fitted = lead.stream.values[is_last].sum(), means[is_last].sum()
    if abs(reported - fitted) > _LARGE_MISS * max(reported, fitted) + 3 * math.sqrt(lead.linear * fitted):
        message = (
            f"In the last two weeks, {lead.stream.name} is {reported / fitted:.0%} of the fit. The reports "
            "there are too "
            "uneven to follow, so the last Rt and any forecast are in doubt. Look at those rows."
        )
        yield Notice(code="misses_last_reports", subject=lead.stream.name, message=message)
