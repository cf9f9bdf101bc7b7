"""What a result assumes, and how it was computed, as a paper would say it."""

import re
from collections.abc import Iterator
from importlib.metadata import version
from typing import Any

from epifit.service.briefing.cautions import sentences_of
from epifit.service.briefing.ended import Ended
from epifit.service.briefing.references import REFERENCES
from epifit.service.briefing.words import figure, in_words

_LOSSES = {
    "sse": "least squares",
    "mse": "least squares",
    "negbin": "a negative-binomial likelihood",
    "poisson": "a Poisson likelihood",
    "exact": "the likelihood of exact counts",
}
_OPTIMIZERS = {
    "de": "differential evolution",
    "ga": "a genetic algorithm",
    "particle_search": "a population search on a bootstrap particle filter",
}
_RENEWAL = (
    "Infections were modelled by a renewal equation <renewal> with a reproduction number that drifts over time. "
    "Reports follow infections after a delay, with negative-binomial noise."
)
_SAMPLERS = {
    "differential_evolution": "Metropolis chains with independence proposals and differential evolution <archive>",
    "hamiltonian": "Hamiltonian Monte Carlo",
    "particle_mcmc": "particle MCMC <pmcmc>",
}
_OF_KINDS = {
    "nowcast": "Late reports were estimated by a chain ladder on the reporting triangle, with prediction "
    "intervals from the errors of earlier nowcasts.",
    "policy": "The restriction with the least product of strength and duration was searched for among those that "
    "keep the series under its capacity, with the given chance, over draws of the fitted model.",
    "profile": "Profile likelihoods <profile> were computed by fitting again with each value held in turn.",
    "backtest": (
        "Forecasts were made from earlier dates, with no data after each. They were scored by the "
        "weighted interval score <wis>, relative to a baseline that assumes no change."
    ),
}


def methods_of(ended: Ended) -> tuple[str, list[str]]:
    """The paragraph, and its references in the order in which it cites them."""
    cited: list[str] = []

    def cite(found: re.Match[str]) -> str:
        if found[1] not in REFERENCES:
            return found[0]
        cited.extend([found[1]] * (found[1] not in cited))
        return f"[{cited.index(found[1]) + 1}]"

    text = re.sub(r"<(\w+)>", cite, " ".join(_sentences(ended)))
    return f"{text} This report is from epifit {version('epifit')}.".strip(), [f"{REFERENCES[key]}." for key in cited]


def _sentences(ended: Ended) -> Iterator[str]:
    request, result = ended.request, ended.result
    fit = next((own.get("fit", own) for own in ended.regions.values() if "error" not in own), ended.fit)
    if ended.kind == "rt" and result["method"] == "cori":
        yield (
            "Rt was estimated by the method of Cori and others <cori>, in windows of "
            f"{request.get('window') or 7} days."
        )
    elif ended.kind == "rt" or fit.get("model") == "renewal":
        yield _RENEWAL
        yield from (
            _of_a_posterior(fit)
            if fit.get("posterior")
            else ["Credible intervals are from a normal approximation of the posterior."]
        )
    elif fit.get("model") == "auto":
        yield from _of_the_ensemble(fit, has_regions=bool(ended.regions))
    elif fit:
        yield from _of_a_named_model(fit, ended.fit_request)
    if ended.kind == "forecast" and fit["model"] != "auto":
        yield "The forecast carries draws of the fitted model forward, and adds the noise of reporting."
    if ended.kind == "forecast" and result.get("summed"):
        yield "The regions' total is the sum of their sample paths."
    if ended.kind == "forecast" and result["scenarios"]:
        yield (
            "Each scenario was run on the same sample paths as the baseline, with the same random numbers, and what it "
            "averts is the difference between the two, path by path."
        )
    if ended.kind == "simulation":
        chance = request.get("stochastic")
        how = f"in binomial steps of {chance['step']:g}" if chance and chance.get("step") else "event by event"
        yield (
            f"The model was run {chance['runs']:,} times with whole people, {how}."
            if chance
            else "The model's equations were solved numerically for the given values."
        )
    if ended.kind == "comparison" and request.get("models"):
        by = request.get("rank_by") or ("holdout" if request.get("holdout") else "aicc")
        measures = {
            "holdout": f"their mean absolute error on the last {request.get('holdout') or 0:.3g} days, which were "
            "held out",
            "aicc": "AICc <aicc>",
            "elpd": "leave-one-out cross-validation of their posteriors <loo>",
        }
        yield f"The models were fitted to the same reports, and ranked by {measures[by]}."
    yield from filter(None, [_OF_KINDS.get(ended.kind)])


def _of_the_ensemble(fit: Any, has_regions: bool) -> Iterator[str]:
    yield "Counts were forecast as incidence, so any running total was differenced first."
    yield "The forecast is that of an ensemble, whose members were blended on the log scale."
    for member in fit["members"]:
        if weights := [weight for weight in member["weights"].values() if weight]:
            share = f" (weight {weights[0]:.2f})" if len(member["weights"]) == 1 and not has_regions else ""
            kind, _, what = member["description"].partition(": ")
            yield f"The {kind.lower()} member {member['name']}{share} is {what}" if what else kind
    yield "Its prediction intervals were adjusted by its own errors on the earlier part of each series."
    yield "Rt is that of a renewal equation <renewal> on the latest reports, and is dated by report."


def _of_a_named_model(fit: Any, request: Any) -> Iterator[str]:
    loss, optimizer = fit["loss"]["kind"], fit["search"]["optimizer"]
    kind = "stochastic model" if fit.get("stochastic") else "model"
    search = _OPTIMIZERS.get(optimizer, f"the optimizer {optimizer}")
    search += " <de>" * (
        optimizer == "de" and request.get("optimizer", {}).get("strategy", "success_history") == "success_history"
    )
    yield f"The {kind} {fit['model']} was fitted by {_LOSSES.get(loss, f'a {loss} likelihood')}, with {search}."
    if (
        "R0" in fit["derived"]
        and "critical_coverage" in fit["derived"]
        and "S" in fit["fitted"].get("compartments", ())
    ):
        yield "R0 is the spectral radius of the next-generation matrix <r0>."
    if fit.get("posterior"):
        yield from _of_a_posterior(fit)
    elif fit.get("bootstrap"):
        yield f"Intervals are from {len(fit['bootstrap']['values']):,} bootstrap refits <bootstrap>."
    elif fit.get("stochastic"):
        yield "Confidence intervals are approximate, and hold 95% of the likelihood."
    elif optimizer != "regression":
        yield (
            "The 95% confidence intervals rest on a sandwich estimate of the covariance <sandwich>, which allows for "
            "overdispersed and autocorrelated errors. They were widened for skew and for other optima."
        )


def _of_a_posterior(fit: Any) -> Iterator[str]:
    posterior = fit["posterior"]
    every, count = posterior["summary"].values(), len(next(iter(posterior["draws"].values()), ()))
    yield (
        f"The posterior was sampled by {_SAMPLERS[posterior['method']]}, with {count:,} draws in "
        f"{posterior['chains']} chains."
    )
    yield (
        f"Rank-normalized R-hat <r_hat> was at most {max(own['r_hat'] for own in every):.3f}, and the effective sample "
        f"size at least {min(own['ess'] for own in every):,.0f}. Estimates are medians, with central 95% credible "
        "intervals."
    )


def assumptions_of(ended: Ended) -> list[str]:
    fit, request = ended.fit, ended.fit_request
    reasons = [own for reason in (fit.get("choice") or {}).get("reasons", ()) for own in sentences_of(reason)]
    found = [in_words(own) for own in reasons if "`" not in own]
    times = fit if fit.get("model") == "auto" else ended.result if ended.kind == "rt" else {}
    if generation := times.get("generation_time"):
        found.append(
            f"The generation time has a mean of {figure(generation['mean'])} days (SD {figure(generation['sd'])}). "
            "Rt depends on it."
        )
    if delay := times.get("delay"):
        found.append(f"Infections are reported after {figure(delay['mean'])} days on average.")
    if isinstance(population := request.get("population"), int | float):
        found.append(f"The population is {population:,.0f}.")
    found += (
        f"The prior of {name} is {words}.".replace("is no prior: ", "is ")
        for name, words in (fit.get("posterior") or {}).get("priors", {}).items()
        if "[" not in name
    )
    if fit and fit["model"] not in ("auto", "renewal"):
        found.append(f"The model {fit['model']} is right. Its intervals do not allow for its being wrong.")
    if fit or ended.kind == "rt":
        found.append("A change in the reports is one in the epidemic. A lasting change in testing would look the same.")
    if ended.kind == "forecast":
        found.append("No new measure, variant or holiday is foreseen, other than in a scenario.")
    if ended.kind == "nowcast":
        found.append("The reports that are still to come will be about as late as recent ones were.")
    return found
