"""Signs that a named model is the wrong one for its data. They have one cause, and so give one warning."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.data.onset import early_level, first_onset
from epifit.models.data.series import DEATHS, series_named, without_group
from epifit.models.density.problem import Problem
from epifit.models.dynamics.reproduction import Reproducing
from epifit.models.dynamics.states import Role
from epifit.models.formulas.tree import POPULATION
from epifit.models.notices import Notice, Patch, Severity, merged

MISFITS = ("poor_fit", "systematic_misfit", "wrong_scale")
# The first of these that was found names the warning.
SIGNS_OF_MISFIT = (
    "nobody_infected",
    *MISFITS,
    "implausible_r0",
    "nearly_all_infected",
    "start_above_reports",
    "runs_away",
)
# What a wrong model brings with it.
_SYMPTOMS = {
    "at_bound",
    "not_identifiable",
    "implausible_duration",
    "before_peak",
    "runs_disagree",
    "weekday_pattern",
    "start_before_spread",
}
_NEARLY_ALL, _ALL = 0.9, 0.99
_FAR_ABOVE, _LONG_BEFORE = 30, 21


def of_the_states(problem: Problem, candidate: Floats, derived: Mapping[str, float]) -> Iterator[Notice]:
    dynamics, data, values = problem.dynamics, problem.data, problem.dynamics.named(candidate)
    fractions = [name for reporting in problem.model.reporting.values() if (name := reporting.ascertainment)]
    share = min((float(values[name][0]) for name in fractions), default=1.0)
    shown = [name for name in data.of_people if series_named(name).measure not in (DEATHS, "D")]
    # The groups of a series count different people.
    by_measure = defaultdict[tuple[str, bool], float](float)
    for name in data.of_people:
        by_measure[without_group(name), name == without_group(name)] += data.accumulated(name)[1].max()
    counted = max(by_measure.values(), default=0.0)
    infected = [name for name in dynamics.having(Role.INFECTED) if name in dynamics.having(Role.COMPARTMENT)]
    if infected and counted > 0 and not any(values[name][0] for name in infected) and derived.get("attack_rate") == 0:
        message = (
            f"Nobody is infected at the start, so nothing can spread: give `initial` some {infected[-1]}, or leave "
            "it out."
        )
        yield Notice(code="nobody_infected", subject=None, message=message)
    # A fraction that the user fixed is their own account of the uncounted.
    is_guessed = any(name in problem.space.model_names for name in fractions)
    seen = counted / (1 if is_guessed else max(share, 1e-12)) / float(values[POPULATION][0] or 1)
    if (attack := derived.get("attack_rate", 0)) > _NEARLY_ALL and by_measure and seen < _NEARLY_ALL / 4:
        message = (
            f"The fit infects {attack:.0%} of the population, though the reports count {seen:.2%}: an attack "
            "rate so high may be only its way of ending a wave that ended for other reasons."
        )
        severity: Severity = "error" if attack > _ALL and is_guessed else "caution"
        yield Notice(code="nearly_all_infected", severity=severity, subject="attack_rate", message=message)
    hidden = [leaf for name in problem.space.model_names if name in dynamics.by_name for leaf in dynamics.leaves(name)]
    hidden = [name for name in hidden if name in infected]
    if shown and (start := share * sum(float(values[name][0]) for name in hidden)) > max(
        _FAR_ABOVE * early_level(data), counted
    ):
        message = (
            f"The fit starts with {start / share:,.0f} people infected, far more than the {counted:,.0f} ever reported."
        )
        yield Notice(code="start_above_reports", severity="error", subject=hidden[0], subjects=hidden, message=message)
    if hidden and not dynamics.varying and (onset := first_onset(data)) and onset.start > _LONG_BEFORE:
        day = np.array([data.times[np.searchsorted(data.times, onset.start) - 1]])
        message = (
            f"Sustained spread starts only after {data.clock.labels(day)[0]}, and the model must grow from its "
            f"first row. {'Set `data.start` to that day' if data.clock.has_dates else 'Leave out the rows before it'}."
        )
        patch = {"data": {"start": data.clock.labels(day)[0]}} if data.clock.has_dates else None
        yield Notice(code="start_before_spread", subject=None, message=message, patch=patch)


def with_one_cause(problem: Problem, notices: list[Notice], default_patch: Callable[[], Patch | None]) -> list[Notice]:
    """The patch turns the request into one for the default fit, if that can take its data."""
    signs = sorted(
        (notice for notice in notices if notice.code in SIGNS_OF_MISFIT),
        key=lambda notice: SIGNS_OF_MISFIT.index(notice.code),
    )
    if not signs:
        return notices
    lead, to_default = merged(signs), default_patch()
    is_grave = lead.severity == "error" or lead.code == "poor_fit"
    symptoms = [notice.code for notice in notices if is_grave and notice.code in _SYMPTOMS]
    others = [notice for notice in notices if notice.code not in (*SIGNS_OF_MISFIT, *symptoms)]
    update = {
        "message": f"{lead.message} {_advice(problem, to_default is not None)}",
        "related": list(dict.fromkeys([*lead.related, *symptoms])),
        "patch": to_default,
    }
    # The other patches are for this model, which that one removes.
    if to_default:
        others = [each if _is_of_the_rows(each) else each.without_patch() for each in others]
    # Rows that were misread spoil any model.
    if misread := [notice for notice in others if notice.code == "rows_absent"]:
        update["patch"] = None
    return [*misread, lead.model_copy(update=update), *(notice for notice in others if notice not in misread)]


def _is_of_the_rows(notice: Notice) -> bool:
    return bool(notice.patch and notice.patch.get("data", {}).keys() & {"period", "incomplete"})


def _advice(problem: Problem, has_default: bool) -> str:
    dynamics = problem.dynamics
    if dynamics.drifting:
        own = "give known rates as `parameters` or `priors`, or let another parameter drift"
    elif isinstance(dynamics, Reproducing):
        own = 'let its transmission drift, as in `"varying": {"beta": {"shape": "drift"}}`, and give `disease`'
    else:
        own = "fit one wave with `data.start` and `data.end`, or use `subepidemic` with enough `waves`"
    default = "Leave out `model` and its settings, for a fit in which transmission changes as the data call for. "
    return f"{default * has_default}To keep this model, {own}."
