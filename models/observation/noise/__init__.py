"""The registry of noise families: what `loss.kind` can name."""

from epifit.models.observation.noise.binomial import Binomial
from epifit.models.observation.noise.exact import Exact
from epifit.models.observation.noise.family import NoiseFamily
from epifit.models.observation.noise.negative_binomial import NegativeBinomial
from epifit.models.observation.noise.normal import Lognormal, Normal
from epifit.models.observation.noise.poisson import Poisson
from epifit.models.observation.noise.squares import MeanSquares, SummedSquares

_KNOWN = (SummedSquares(), MeanSquares(), Poisson(), NegativeBinomial(), Normal(), Lognormal(), Binomial(), Exact())

NOISE_FAMILIES: dict[str, NoiseFamily] = {family.name: family for family in _KNOWN}
