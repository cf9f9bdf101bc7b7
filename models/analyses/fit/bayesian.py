"""A named model's posterior: sampling it, and all that a result says of its draws."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from epifit.models.analyses.analysis import Context
from epifit.models.analyses.fit.posterior_result import Posterior, of_the_chains, summarized
from epifit.models.arrays import Floats, sorted_quantiles
from epifit.models.density.likelihood import Likelihood
from epifit.models.density.posterior_density import PosteriorDensity
from epifit.models.density.prior import INVERSE
from epifit.models.density.prior_density import PriorDensity
from epifit.models.dynamics.reproduction import RT_NOW, Reproducing
from epifit.models.errors import listed
from epifit.models.inference.draws import Draws
from epifit.models.inference.fitted import FittedModel
from epifit.models.inference.intervals.confidence import ConfidenceIntervals, judged_intervals
from epifit.models.inference.posterior.checks import Expected, check_of, expected_of, of_the_checks
from epifit.models.inference.posterior.cross_validation import leave_one_out
from epifit.models.inference.posterior.modes import mode_of, with_precision
from epifit.models.inference.posterior.sampling import Sample, sampled
from epifit.models.inference.posterior.settings import PosteriorSettings
from epifit.models.notices import Notice
from epifit.models.parameters import SHARE

# The share of a job's progress that its search takes.
SEARCH_SHARE = 0.1
_CHECKED_DRAWS, _SCORED_DRAWS, _MOST_NUMBERS = 600, 4000, 2_000_000
_CONFLICT, _NEAR_A_BOUND, _PRESSED = 3.5, 0.05, 0.02


@dataclass(frozen=True)
class Credible:
    """What takes the place of a fit's confidence intervals."""

    posterior: Posterior
    intervals: ConfidenceIntervals
    derived: dict[str, Floats]  # each as [median, low, high]
    rt: Floats | None
    notices: list[Notice]
    typical: Floats | None = None  # the point whose curves stand for it, where the best fit's would mislead


def progress_after(context: Context, searched: int, loss: float) -> Callable[[float, int], None]:
    return lambda share, spent: context.progress(SEARCH_SHARE + (1 - SEARCH_SHARE) * share, searched + spent, loss)


def sample_of(
    settings: PosteriorSettings, fitted: FittedModel, rng: np.random.Generator, progress: Callable[[float, int], None]
) -> tuple[Sample, Likelihood]:
    """With the likelihood on the solver's steps that were used."""
    assert settings.draws is not None
    density = PosteriorDensity.of(fitted.problem, fitted.density.likelihood)
    modes = [mode_of(*with_precision(fitted.density, optimum)) for optimum in fitted.optima]
    sample, density = sampled(density, modes, settings.draws, settings.budget(density.work), rng, progress)
    return sample, density.parts[0].likelihood


def posterior_of(
    settings: PosteriorSettings, fitted: FittedModel, rng: np.random.Generator, progress: Callable[[float, int], None]
) -> Credible:
    sample, likelihood = sample_of(settings, fitted, rng, progress)
    return of_equations(fitted, likelihood, sample, rng, lambda: progress(1, sample.evaluations))


def of_equations(
    fitted: FittedModel,
    likelihood: Likelihood,
    sample: Sample,
    rng: np.random.Generator,
    checkpoint: Callable[[], None],
) -> Credible:
    """Of a model that has no chance of its own."""
    problem, points, grid = fitted.problem, sample.flat, likelihood.grid
    dynamics, loss, candidates = problem.dynamics, problem.loss, problem.unknowns.candidates(points)

    def expected(own: Floats) -> list[Expected]:
        checkpoint()
        spreads = problem.unknowns.spreads(problem.unknowns.axes.values(own))
        return expected_of(likelihood.means_and_sigmas(own[:, : problem.space.dimensions]), spreads)

    scored = zip(loss.noises, loss.series, expected(_some(points, _SCORED_DRAWS, len(loss.reported))), strict=True)
    table = np.hstack([noise.log_likelihoods(reports, own.means, own.spreads) for noise, reports, own in scored])
    derived, rt = dynamics.derive(candidates, grid), None
    if isinstance(dynamics, Reproducing):
        checkpoint()
        derived |= dynamics.on_the_last_row(candidates, grid)
        checkpoint()
        size = len(grid.times) * len(dynamics.states)
        rt = dynamics.reproduction_numbers(_some(candidates, _CHECKED_DRAWS, size), grid)
    found = credible(fitted, sample, derived, rt, (expected, expected), table, rng)
    found.posterior.typical_draw = typical = _typical(likelihood, points[:, : problem.space.dimensions], fitted.best)
    return found if typical is None else replace(found, typical=points[typical, : problem.space.dimensions])


def _typical(likelihood: Likelihood, points: Floats, best: Floats) -> int | None:
    """The draw whose curves are nearest the median ones. None if the best fit's are as near as most draws'."""
    numbers = np.arange(len(points), dtype=np.float64)
    some = _some(numbers, _CHECKED_DRAWS, len(likelihood.loss.reported)).astype(np.int64)
    means = likelihood.means(np.vstack([best, points[some]]))
    low, median, high = sorted_quantiles(means[1:].T, [0.1, 0.5, 0.9])
    distances = np.sum(((means - median) / (high - low + 1e-6 * np.abs(median) + 1e-100)) ** 2, axis=1)
    return None if distances[0] <= np.median(distances[1:]) else int(some[distances[1:].argmin()])


def credible(
    fitted: FittedModel,
    sample: Sample,
    derived: dict[str, Floats],
    rt: Floats | None,
    expected: Sequence[Callable[[Floats], list[Expected]]],
    log_likelihoods: Floats | None,
    rng: np.random.Generator,
) -> Credible:
    """`derived` is of each draw, and `rt` of some. `expected` is of points of the prior, and of the posterior.

    A model with chance of its own has no `log_likelihoods` of single reports.
    """
    problem, points = fitted.problem, sample.flat
    unknowns, loss, prior = problem.unknowns, problem.loss, PriorDensity(problem)
    values = dict(zip(unknowns.names, unknowns.axes.values(points).T, strict=True))
    checked = _some(points, _CHECKED_DRAWS, len(loss.reported))
    every = zip(
        loss.series, loss.noises, expected[0](prior.drawn(len(checked), rng)), expected[1](checked), strict=True
    )
    posterior = Posterior(
        **summarized(values | derived | values, len(sample.points)),
        priors=dict(prior.described()),
        checks={
            own.name: check_of(own, noise, problem.data, before, after, rng) for own, noise, before, after in every
        },
        loo=None if log_likelihoods is None else leave_one_out(log_likelihoods),
        method=sample.method,
        evaluations=sample.evaluations,
    )
    draws = Draws(problem.space, fitted.best, points[:, : problem.space.dimensions]).shuffled(np.random.default_rng(0))
    limits = sorted_quantiles(draws.points[:, : problem.space.model_dimensions].T, [0.025, 0.975])
    intervals = replace(judged_intervals(limits, draws, draws.ellipse(), []), limits=limits, are_credible=True)
    notices = [
        *of_the_chains(posterior),
        *of_the_checks(posterior.checks),
        *_of_the_priors(fitted, prior, posterior, values),
    ]
    ends = {
        name: central(own)
        for name, own in derived.items()
        if name not in posterior.summary and np.isfinite(own).mean() >= 0.975
    }
    ends |= {name: posterior.summary[name].ends for name in derived.keys() & posterior.summary.keys()}
    ends = {name: ends[name] for name in derived if name in ends}
    band = central(rt) if rt is not None and np.isfinite(rt).all(axis=1).any() else None
    if band is not None and RT_NOW in ends:
        band[:, -1] = ends[RT_NOW]
    return Credible(posterior, intervals, ends, band, notices)


def central(draws: Floats) -> Floats:
    """[median, low, high] of the rows that are finite."""
    is_finite = np.isfinite(draws).reshape(len(draws), -1).all(axis=1)
    return sorted_quantiles(draws[is_finite].T, [0.5, 0.025, 0.975])


def _some(rows: Floats, most: int, size: int) -> Floats:
    """Evenly spread, and fewer where each is to give many numbers."""
    count = min(len(rows), most, max(_MOST_NUMBERS // size, 100))
    return rows.take(np.arange(count) * len(rows) // count, axis=0)


def _of_the_priors(
    fitted: FittedModel, prior: PriorDensity, posterior: Posterior, values: dict[str, Floats]
) -> Iterator[Notice]:
    problem = fitted.problem
    if names := prior.unstated:
        message = (
            f"No prior was given for {listed(names)}, so each is uniform between its bounds. Where the data say "
            "little, those bounds decide the posterior."
        )
        yield Notice(code="uniform_prior", severity="note", subject=names[0], subjects=names, message=message)
    for name, given in problem.unknowns.resolved(problem.given_priors).items():
        if own := posterior.summary.get(bare := name.removeprefix(INVERSE)):
            median = np.array([own.median if bare == name else 1 / (own.median or 1e-300)])
            if abs(given.scores(median)[0]) > _CONFLICT:
                message = (
                    f"The posterior of {name}, around {median[0]:.3g}, is far out in the tail of its prior. It is a "
                    "compromise that neither supports. Check that prior, its unit and the model."
                )
                yield Notice(code="prior_conflict", subject=bare, message=message)
    chosen = {n.removeprefix(INVERSE) for n, each in problem.given_priors.items() if each.distribution == "uniform"}
    for axis, quantity in enumerate(problem.space.free[: problem.space.model_dimensions]):
        own_values, parameter = values[quantity.name], problem.dynamics.parameters.get(quantity.name)
        if problem.knot_axes[axis] or quantity.name in chosen or quantity.whole:
            continue
        width = np.ptp(sorted_quantiles(own_values, [0.025, 0.975]))
        # A bound at which the value has all but vanished, or is a whole share, cuts nothing off.
        is_natural = abs(quantity.low) < 0.1 * width, bool(parameter and parameter.unit == SHARE and quantity.high == 1)
        for side, bound, is_fine in zip(("lower", "upper"), (quantity.low, quantity.high), is_natural, strict=True):
            if not is_fine and np.mean(np.abs(own_values - bound) < _NEAR_A_BOUND * width) > _PRESSED:
                message = (
                    f"The posterior of {quantity.name} is cut off by its {side} bound, {bound:g}. Widen such a bound, "
                    "or give the value a prior that says what is known."
                )
                yield Notice(code="posterior_at_bound", subject=quantity.name, message=message)
