"""What a request says of its posterior."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field

from epifit.models.errors import InputError
from epifit.models.inference.posterior.sampling import FEWEST_CHAINS
from epifit.models.limits import LIMITS, value_within
from epifit.models.schema import Input, Whole

_USUAL_DRAWS, _MOST_UNKNOWNS, _MOST_NUMBERS = 4000, 500, 2_000_000
# In steps times values, about two minutes' worth, and the evaluations to which that may come.
_USUAL_WORK, _FEWEST_EVALUATIONS, _MOST_EVALUATIONS = 200_000_000_000, 300_000, 20_000_000


class PosteriorSettings(Input):
    """Sample the posterior: the likelihood times the priors, within the bounds."""

    draws: Annotated[Whole, Field(ge=100), value_within("draws")] | None = Field(
        None,
        description="How many are kept, rounded up to a multiple of 4. By default 4,000, or 2,000 with "
        "`stochastic` or without a model.",
    )
    max_evaluations: Annotated[Whole, Field(ge=100), value_within("evaluations")] | None = Field(
        None,
        description="About the most candidates that the sampler may solve. It stops sooner once its chains have "
        "mixed. By default as many as take about two minutes.",
    )

    def completed(self, unknowns: int, is_slow: bool = False) -> Self:
        if not unknowns:
            raise InputError(("posterior",), "not_applicable", "Every value is fixed, so there is none. Remove this.")
        if unknowns > _MOST_UNKNOWNS * (1 + is_slow):
            detail = (
                f"There are {unknowns:,} fitted values, and the limit is {_MOST_UNKNOWNS * (1 + is_slow):,}. "
                "Fit fewer regions or days."
            )
            raise InputError(("posterior",), "problem_too_large", detail)
        draws = self.draws or min(_USUAL_DRAWS // (1 + is_slow), LIMITS.draws // FEWEST_CHAINS * FEWEST_CHAINS)
        if draws * unknowns > _MOST_NUMBERS:
            detail = f"Draws times fitted values is {draws * unknowns:,}, and the limit is {_MOST_NUMBERS:,}. Lower it."
            raise InputError(("posterior", "draws"), "problem_too_large", detail)
        return self.model_copy(update={"draws": draws + -draws % FEWEST_CHAINS})

    def budget(self, work: int) -> int:
        """For evaluations that each take this work."""
        usual = np.clip(_USUAL_WORK // work, _FEWEST_EVALUATIONS, _MOST_EVALUATIONS)
        return self.max_evaluations or min(int(usual), LIMITS.evaluations)
