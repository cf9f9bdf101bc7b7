"""The loss of one dataset: its settings, the points that it scores, and the scale of its changes."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from pydantic import Field

from epifit.models.arrays import Floats
from epifit.models.data.observations import Observations
from epifit.models.data.series import without_group
from epifit.models.density.scale import Scale
from epifit.models.observation.noise import NOISE_FAMILIES
from epifit.models.observation.noise.family import NoiseFamily
from epifit.models.observation.noise.overdispersion import HIGHEST_DISPERSION, LOWEST_DISPERSION
from epifit.models.schema import Finite, Input, Number, SettingOrFormula, chosen_by, tag

if TYPE_CHECKING:
    LossKind = str
else:
    LossKind = Literal[*NOISE_FAMILIES]


LEAST_FREEDOM = 2.0


class LossSettings(Input):
    """How the distance between model and data is measured."""

    kind: LossKind = Field(
        "negbin", description=" ".join(f"`{name}`: {family.summary}." for name, family in NOISE_FAMILIES.items())
    )
    kinds: dict[str, LossKind] = Field(
        {},
        description="A series' name to its own kind. Where neither is given, one with `data.trials` is `binomial`, and "
        "one with a sigma, or an observable that is not in whole numbers, is `normal`.",
    )
    sigmas: dict[str, SettingOrFormula] = Field(
        {},
        description="For `normal` and `lognormal`: a series' name to its sigma, as a number, bounds, or a formula such "
        "as `sd` or `a + b * I`. By default it is fitted as `x.sigma`, or is 1 beside `data.standard_errors`.",
    )
    dispersions: dict[str, Annotated[Finite, Field(ge=LOWEST_DISPERSION, le=HIGHEST_DISPERSION)]] = Field(
        {}, description="For `negbin`: a series' name to its dispersion k, where that is known and not to be fitted."
    )
    weights: Annotated[
        Annotated[dict[str, Annotated[Number, Field(ge=0)]], tag("object")]
        | Annotated[Literal["balanced"], tag("word")],
        chosen_by(lambda given: "word" if isinstance(given, str) else "object"),
    ] = Field(
        {},
        description="Series name to weight (1 where absent), or `balanced`: the smallest series mean "
        "over each series' mean.",
    )
    totals: Literal["as_given", "increments"] | None = Field(
        None,
        description="How `total_*` series are scored. By default `as_given` for squares, and "
        "`increments` for likelihoods.",
    )

    @property
    def noise(self) -> NoiseFamily:
        return NOISE_FAMILIES[self.kind]

    def kind_of(self, series: str) -> LossKind:
        """A bare name stands for its groups too."""
        return self.kinds.get(series) or self.kinds.get(without_group(series), self.kind)

    @property
    def is_likelihood(self) -> bool:
        return self.noise.is_likelihood

    @property
    def scores_increments(self) -> bool:
        return self.totals == "increments" if self.totals else self.is_likelihood


class Loss:
    """Each series has its own noise family, and its own weight."""

    def __init__(self, series: Sequence[Observations], noises: Sequence[NoiseFamily], weights: Sequence[float]) -> None:
        self.series, self.noises, self._weights = tuple(series), tuple(noises), weights
        self.sizes = np.array([len(observations.rows) for observations in series])
        self.factors = np.array([n.factor(w, size) for n, w, size in zip(noises, weights, self.sizes, strict=True)])
        self.bounds = np.concatenate([[0], np.cumsum(self.sizes)])
        self.rows = np.concatenate([observations.rows for observations in series])
        self.since = np.concatenate([observations.since for observations in series])
        self.reported = np.concatenate([observations.values for observations in series])

    @property
    def is_likelihood(self) -> bool:
        return all(noise.is_likelihood for noise in self.noises)

    def freedom(self, series: int, fitted: int) -> float:
        """Its share of the residuals' degrees of freedom."""
        return max(float(self.sizes[series]) * (1 - fitted / len(self.reported)), LEAST_FREEDOM)

    @property
    def sigmas(self) -> int:
        """How many are fitted outside the search."""
        return sum(noise.fits_its_scale and not noise.sigma_state for noise in self.noises)

    def errors(self, means: Floats) -> Floats:
        parts = zip(self.noises, self.series, self.by_series(means), strict=True)
        return np.concatenate([noise.errors(series, own) for noise, series, own in parts])

    def on(self, series: Sequence[Observations]) -> "Loss":
        """The same loss of other reports."""
        return Loss(series, self.noises, self._weights)

    def by_series(self, table: Floats) -> list[Floats]:
        """A table [..., point], in its series' parts."""
        return np.split(table, self.bounds[1:-1], axis=-1)

    @cached_property
    def constants(self) -> Floats:
        """[series, ...]: what each one's family asks for, filled up with zeros."""
        rows: dict[int, Floats] = {}
        for noise in set(self.noises):
            own = [index for index, other in enumerate(self.noises) if other is noise]
            rows |= dict(zip(own, noise.constants([self.series[index] for index in own]), strict=True))
        table = np.zeros((len(rows), max(map(len, rows.values()))))
        for index, row in rows.items():
            table[index, : len(row)] = row
        return table

    @cached_property
    def scale(self) -> Scale:
        least = [noise.least_loss(series) for noise, series in zip(self.noises, self.series, strict=True)]
        # With a fitted sigma, squares that fall by some share lower the loss by that share of half the points.
        halves = float(self.factors @ self.sizes) / 2 * any(noise.fits_its_scale for noise in self.noises)
        return Scale(float(self.factors @ least), self.resolution + halves)

    @cached_property
    def resolution(self) -> float:
        """Below this, differences say nothing: a unit of log-likelihood, or errors of 1e-5 in each point."""
        if self.is_likelihood:
            return float(self.factors.max())
        return 1e-10 * float(self.factors @ np.add.reduceat(self.reported**2 + 1e-12, self.bounds[:-1]))
