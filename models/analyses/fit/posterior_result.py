"""The part of a fit's result that is its posterior."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pydantic import Field

from epifit.models.analyses.tables import TidyTable
from epifit.models.arrays import Floats, rounded, sorted_quantiles
from epifit.models.data.series import in_group
from epifit.models.errors import InputError, listed
from epifit.models.inference.posterior.checks import PredictiveCheck
from epifit.models.inference.posterior.cross_validation import PredictiveScore
from epifit.models.inference.posterior.mixing import GOOD_R_HAT, GOOD_SIZE, LEAST_SIZE, WORST_R_HAT, Mixing
from epifit.models.inference.posterior.sampling import Method
from epifit.models.limits import LIMITS
from epifit.models.notices import Notice, Patch
from epifit.models.schema import Output

_DIGITS = 7


class Marginal(Output):
    """The posterior of one value."""

    mean: float = Field(description="Its mean.")
    sd: float = Field(description="Its standard deviation.")
    low: float = Field(description="The lower end of its central 95% credible interval.")
    median: float = Field(description="Its median.")
    high: float = Field(description="The interval's upper end.")
    r_hat: float = Field(description="Rank-normalized split R-hat. It is under 1.01 where the chains agree.")
    ess: float = Field(description="The bulk effective sample size: how many independent draws these are worth.")
    ess_tail: float = Field(description="The same, for its 5% and 95% points.")

    @property
    def ends(self) -> Floats:
        """As [value, low, high]."""
        return np.array([self.median, self.low, self.high])


class Posterior(Output):
    """The likelihood times the priors, within the bounds."""

    summary: dict[str, Marginal] = Field(description="Each fitted value, dispersion, sigma and derived value.")
    priors: dict[str, str] = Field(description="Each one's prior in words, and so those that are uniform by default.")
    checks: dict[str, PredictiveCheck] = Field(description="By series: reports made up from the draws, and the real.")
    loo: PredictiveScore | None = Field(description="For comparing models; null with `stochastic`, and for `renewal`.")
    typical_draw: int | None = Field(
        None,
        description="Where the best fit's curves are unlike the posterior's: the draw whose curves `fitted` and "
        "`goodness` have instead.",
    )
    method: Method = Field(description="How the chains moved.")
    chains: int = Field(description="How many there are.")
    evaluations: int = Field(description="The candidates that the sampler solved, warm-up included.")
    draws: dict[str, list[float]] = Field(description="By name, one chain after another, without the warm-up.")


def summarized(draws: Mapping[str, Floats], chains: int) -> dict[str, Any]:
    """The fields `summary`, `draws` and `chains`. A value that some draw lacks is left out."""
    kept = {name: rounded(own, _DIGITS) for name, own in draws.items() if (np.abs(own) < 1e100).all()}
    table = np.array(list(kept.values()))
    columns = (table.mean(axis=1), table.std(axis=1, ddof=1), *sorted_quantiles(table, [0.025, 0.5, 0.975]))
    rows = np.array([*columns, *Mixing.of(table.reshape(len(table), chains, -1))]).T.tolist()
    summary = {
        name: Marginal(**dict(zip(Marginal.model_fields, row, strict=True)))
        for name, row in zip(kept, rows, strict=True)
    }
    return {"summary": summary, "draws": {name: own.tolist() for name, own in kept.items()}, "chains": chains}


def of_the_chains(posterior: Posterior) -> Iterator[Notice]:
    every, count = posterior.summary, len(next(iter(posterior.draws.values())))

    def beyond(r_hat: float, size: float) -> list[str]:
        # Few draws differ so much by chance.
        r_hat = max(r_hat, 1 + (r_hat - 1) * 2000 / count) if size > LEAST_SIZE else r_hat + 10 / count
        size = min(size, count / 4)
        return [name for name, own in every.items() if own.r_hat > r_hat or min(own.ess, own.ess_tail) < size]

    unusable, rough = beyond(WORST_R_HAT, LEAST_SIZE), beyond(GOOD_R_HAT, GOOD_SIZE)
    if not (names := unusable or rough):
        return
    figures = (
        f"for {listed(names)}: R-hat is up to {max(every[name].r_hat for name in names):.3f}, and the effective sample "
        f"size is as low as {min(min(every[name].ess, every[name].ess_tail) for name in names):,.0f}."
    )
    advice = "Raise `posterior.max_evaluations`, or give priors or narrower bounds to what the data hardly determine."
    patch: Patch = {"posterior": {"max_evaluations": min(6 * max(posterior.evaluations, 100), LIMITS.evaluations)}}
    if unusable:
        message = (
            f"The chains have not mixed {figures} These draws are no posterior: it may have modes or ridges "
            "that they cannot cross."
        )
    else:
        message = f"The chains mixed slowly {figures} The ends of the intervals are rough."
    yield Notice(
        code="chains_not_mixed" if unusable else "chains_mixed_slowly",
        severity="error" if unusable else "caution",
        subject=names[0],
        subjects=names,
        message=f"{message} {advice}",
        patch=patch,
    )


def draws_of(result: Any) -> tuple[dict[str, list[float]], int]:
    """With the number of chains, from a fit or a forecast as plain JSON. A region's own are named like `beta:Ohio`."""
    fit = result.get("fit", result)
    if not isinstance(fit, dict) or not (posterior := fit.get("posterior")):
        detail = 'Only a fit with a posterior has such draws. Add `"posterior": {}` to its request.'
        raise InputError((), "not_applicable", detail)
    draws = dict(posterior["draws"])
    for region, own in (result.get("regions") or {}).items():
        by_name = (own.get("fit", own).get("posterior") or {}).get("draws", {})
        draws |= {in_group(name, region): values for name, values in by_name.items() if name not in posterior["draws"]}
    return draws, posterior["chains"]


def draws_table(result: Any) -> TidyTable:
    draws, chains = draws_of(result)
    yield "chain", "draw", *draws
    length = len(next(iter(draws.values()))) // chains
    yield from ((*divmod(index, length), *row) for index, row in enumerate(zip(*draws.values(), strict=True)))
