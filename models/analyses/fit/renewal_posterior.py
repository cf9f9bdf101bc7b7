"""The default fit's renewal equation, with a sampled posterior in place of its normal approximation."""

import numpy as np

from epifit.models.analyses.analysis import Context
from epifit.models.analyses.fit.bayesian import central, progress_after
from epifit.models.analyses.fit.posterior_result import Posterior, of_the_chains, summarized
from epifit.models.analyses.fit.result import FitResult, kept_draws
from epifit.models.analyses.rows import Band, Interval
from epifit.models.arrays import Floats
from epifit.models.data.observations import Observations
from epifit.models.data.periods import WEEK
from epifit.models.inference.posterior.checks import Expected, PredictiveCheck, check_of
from epifit.models.inference.posterior.settings import PosteriorSettings
from epifit.models.inference.renewal.estimate import RenewalEstimate
from epifit.models.inference.renewal.reports import ReportModel
from epifit.models.inference.renewal.sampling import renewal_sample
from epifit.models.inference.renewal.state import RATIO, named_draws
from epifit.models.notices import arranged
from epifit.models.observation.noise import NOISE_FAMILIES

_KEPT, _CHECKED, _MOST_LISTED = 256, 400, 26
_PRIORS = {"Rt": "a smooth trend and rare jumps in its logarithm, whose sizes were estimated and are held"}


def with_posterior(
    result: FitResult, estimate: RenewalEstimate, settings: PosteriorSettings, context: Context
) -> FitResult:
    assert settings.draws is not None
    assert result.renewal is not None
    smoother, data, rng = estimate.smoother, estimate.problem.data, np.random.default_rng(result.search.seed)
    progress = progress_after(context, smoother.evaluations, result.loss.value)
    sample = renewal_sample(smoother, settings.draws, settings.max_evaluations, rng, progress)
    logs = np.array([smoother.log_r_at(values, np.maximum(estimate.days, smoother.start)) for values in sample.flat])
    early = np.array([smoother.log_r_at(values, estimate.early_days).mean() for values in sample.flat])
    # An error in the mean generation time stretches all of a draw's generations alike, and keeps its growth rates.
    errors, centre = rng.standard_normal((len(logs), 1)), np.median(logs, axis=0)
    rt = np.exp(logs + errors * np.sign(centre) * estimate.stretch_errors(centre))
    named = named_draws(estimate, result.renewal, sample.flat.T)
    draws = {"rt_now": rt[:, -1], "infections_now": named["infections[0]"] * data.count_unit}
    # R0 keeps its own wider interval, which allows for first reports that rose with testing.
    draws["rt_early"] = np.exp(early + errors[:, 0] * estimate.stretch_errors(np.median(early, keepdims=True)))
    draws |= {name: named[name] for name in map(RATIO.format, estimate.problem.lags) if name in result.parameters}
    spacing = WEEK * max(-(-len(estimate.days) // (WEEK * _MOST_LISTED)), 1)
    listed = estimate.days[::-spacing][:0:-1]
    listed = listed[(listed >= smoother.start) & ~estimate.too_fast[listed]]
    draws |= {f"Rt[{label}]": rt[:, day] for day, label in zip(listed, data.clock.labels(1.0 * listed), strict=True)}
    some = rng.permutation(sample.flat)[:_CHECKED]
    posterior = Posterior(
        **summarized(draws, len(sample.points)),
        priors=_PRIORS,
        checks={own.stream.name: _check(estimate, own, some, rng) for own in smoother.reports},
        loo=None,
        method=sample.method,
        evaluations=sample.evaluations,
    )
    ends = {name: dict(Interval.of(own.ends)) for name, own in posterior.summary.items()}
    chosen = rng.permutation(settings.draws)[:_KEPT]
    update = {
        "posterior": posterior,
        "rt": Band.of(np.where(estimate.too_fast, estimate.rt, central(rt))[:, np.round(data.times).astype(np.int64)]),
        "derived": {name: own.model_copy(update=ends.get(name)) for name, own in result.derived.items()},
        "parameters": {name: own.model_copy(update=ends.get(name)) for name, own in result.parameters.items()},
        "draws": kept_draws(((name, own[chosen]) for name, own in named.items()), 4),
        "warnings": arranged([*result.warnings, *of_the_chains(posterior)]),
    }
    return result.model_copy(update=update)


def _check(estimate: RenewalEstimate, reports: ReportModel, draws: Floats, rng: np.random.Generator) -> PredictiveCheck:
    stream, data, columns = reports.stream, estimate.problem.data, estimate.smoother.columns
    means = np.array([reports.means(values, np.exp(values[columns]))[0] for values in draws])
    sizes = means / np.maximum(reports.linear - 1 + reports.quadratics * means, 1e-9)
    since, rows = np.minimum(
        np.searchsorted(data.times, np.array([stream.begins, stream.ends]) - 1e-6), len(data.times) - 1
    )
    scored = Observations(stream.name, rows, since, stream.values * data.count_unit)
    return check_of(scored, NOISE_FAMILIES["negbin"], data, None, Expected(means * data.count_unit, sizes), rng)
