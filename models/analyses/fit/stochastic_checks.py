"""What a fit by a particle filter cannot take."""

import numpy as np

from epifit.models.density.particle_filter import MOST_FILTERED_EVENTS
from epifit.models.density.problem import Problem
from epifit.models.dynamics.chance import Filtering, check_sizes
from epifit.models.errors import InputError
from epifit.models.observation.noise.exact import Exact
from epifit.models.solvers.grid import steps_between

_MOST_UNKNOWNS, _MOST_STEPS, _MOST_WORK = 16, 1_000_000, 20_000_000_000
_MOST_HELD, _MOST_TRACED, _MOST_IN_PATHS = 20_000_000, 30_000_000, 1_000_000


def check_filtering(problem: Problem, settings: Filtering | None) -> None:
    loss, rows, states = problem.loss, len(problem.data.times), len(problem.dynamics.states)
    for reports in (own for own, noise in zip(loss.series, loss.noises, strict=True) if isinstance(noise, Exact)):
        if not settings:
            detail = "Only a model of whole people can be counted exactly. Add `stochastic`, or use `poisson`."
            raise InputError(("loss", "kind"), "not_applicable", detail)
        observable = problem.model.observables[reports.name]
        own = observable.reporting
        if (
            reports.name in problem.data.measures
            or problem.model.is_reported_by_part(observable.state)
            or (own and (own.delay or own.weekdays))
        ):
            detail = (
                f"An exact {reports.name} counts a compartment or a flow, with one `fraction` at most, and no delay or "
                "weekdays. Use `negbin` for it."
            )
            raise InputError(("loss", "kind"), "not_applicable", detail)
    if not settings:
        return
    if problem.walks:
        detail = (
            "A particle filter cannot search so many knots. Use `stochastic.noise`, or a `varying` with few `days`."
        )
        raise InputError(("varying", next(iter(problem.walks)), "shape"), "not_applicable", detail)
    if not settings.step and (largest := np.abs(loss.reported).max()) > MOST_FILTERED_EVENTS / 10:
        detail = (
            f"With reports as large as {largest:,.0f}, single events would take too long. Add a step, such as 0.25."
        )
        raise InputError(("stochastic", "step"), "missing", detail)
    steps, particles = int(steps_between(problem.data.times, settings.step or np.inf).sum()), settings.particles or 2048
    check_sizes(
        ("", "The fitted values come", problem.unknowns.dimensions, _MOST_UNKNOWNS, "Fix some"),
        ("step", "The steps come", steps, _MOST_STEPS, "Take longer ones"),
        ("particles", "Particles times steps times states comes", particles * steps * states, _MOST_WORK, "Take fewer"),
        ("particles", "Particles times states comes", particles * states, _MOST_HELD, "Take fewer"),
        (
            "paths",
            "For paths, particles times rows times states comes",
            particles * rows * states * bool(settings.paths),
            _MOST_TRACED,
            "Take fewer particles",
        ),
        (
            "paths",
            "Paths times rows times states comes",
            settings.paths * rows * states,
            _MOST_IN_PATHS,
            "Ask for fewer",
        ),
    )
