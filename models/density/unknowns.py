"""All that a fit does not know, under the names by which priors and posteriors speak of it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.density.loss import Loss
from epifit.models.density.prior import INVERSE, Prior
from epifit.models.density.priors import FurtherPriors
from epifit.models.density.space import Group, Quantity, Space
from epifit.models.dynamics.base import Dynamics
from epifit.models.dynamics.reproduction import R0, Reproducing
from epifit.models.errors import InputError, quoted, suggestion
from epifit.models.formulas.tree import POPULATION
from epifit.models.observation.noise.normal import Normal
from epifit.models.solvers.grid import Grid

DISPERSION: Group = "dispersion"


def dispersion_name(series: str) -> str:
    return f"{series}.{DISPERSION}"


@dataclass(frozen=True)
class Unknowns:
    """A cube with the axes of `space`, and then one for each sigma that a point fit works out without searching."""

    dynamics: Dynamics
    space: Space
    loss: Loss
    first_row: Grid  # whose covariates give R0

    @cached_property
    def sigmas(self) -> dict[int, Normal]:
        """By the number of their series."""
        own = ((index, noise) for index, noise in enumerate(self.loss.noises) if isinstance(noise, Normal))
        return {index: noise for index, noise in own if noise.fits_its_scale and not noise.sigma_state}

    @cached_property
    def axes(self) -> Space:
        """It has only the fitted quantities, and a dispersion has its full name."""
        quantities = [
            Quantity(DISPERSION, dispersion_name(each.name), each.low, each.high) if each.group == DISPERSION else each
            for each in self.space.free
        ]
        for index, noise in self.sigmas.items():
            low, high = noise.limits(self.loss.series[index])
            quantities.append(Quantity(DISPERSION, noise.label, low / noise.multiple, high / noise.multiple))
        return Space(quantities)

    @property
    def dimensions(self) -> int:
        return self.axes.dimensions

    @cached_property
    def names(self) -> list[str]:
        return [quantity.name for quantity in self.axes.free]

    def candidates(self, points: Floats) -> Floats:
        return self.space.model_values(points[:, : self.space.dimensions])

    def r0(self, points: Floats) -> Floats:
        assert isinstance(self.dynamics, Reproducing)
        return self.dynamics.basic_numbers(self.candidates(points), self.first_row)

    def spreads(self, values: Floats) -> Floats:
        """[candidate, series], from values of the `axes`: each one's dispersion or sigma, and NaN where it has none."""
        spreads = np.full((len(values), len(self.loss.series)), np.nan)
        for index, (reports, noise) in enumerate(zip(self.loss.series, self.loss.noises, strict=True)):
            if index in self.sigmas:
                own = self.sigmas[index]
                spreads[:, index] = values[:, self.names.index(own.label)] * own.multiple
            elif noise.dispersion_bounds:
                spreads[:, index] = values[:, self.names.index(dispersion_name(reports.name))]
            else:
                spreads[:, index] = noise.fixed_spread
        return spreads

    def with_sigmas(self, point: Floats, means: Floats) -> Floats:
        """A point of `space`, with the sigmas that are likeliest for these means."""
        parts = self.loss.by_series(means)
        sigmas = [own.sigma(self.loss.series[index], parts[index]) / own.multiple for index, own in self.sigmas.items()]
        return np.clip(self.axes.points(np.append(self.space.free_values(point[None])[0], sigmas)), 0, 1)

    def resolved(self, given: Mapping[str, Prior]) -> dict[str, Prior]:
        """Each prior under its value's own name. A bare `dispersion` or `sigma` is for every series that has one."""
        kin = {
            "dispersion": self.names[self.space.model_dimensions : self.space.dimensions],
            "sigma": self.names[self.space.dimensions :],
        }
        known = [*self.names, *[R0] * isinstance(self.dynamics, Reproducing)]
        priors: dict[str, Prior] = {}
        for name, prior in given.items():
            bare = name.removeprefix(INVERSE)
            if bare in known:
                priors[name] = prior
            elif kin.get(bare) and bare not in self.dynamics.parameters:
                priors = {name.removesuffix(bare) + each: prior for each in kin[bare]} | priors
            else:
                meant = POPULATION if bare == "population" else bare
                detail = f"No value {quoted(bare)} is fitted, so it can have no prior. {suggestion(meant, known)}"
                raise InputError(("priors", name), "unknown_name", detail)
            if bare == R0 and R0 not in self.names:
                self._check_r0(name)
        return priors

    def _check_r0(self, name: str) -> None:
        numbers = self.r0(np.random.default_rng(0).uniform(0.05, 0.6, (16, self.space.dimensions)))
        numbers = numbers[np.isfinite(numbers)]
        if not len(numbers) or np.ptp(numbers) <= 1e-5 * numbers.max():
            detail = "This model has no R0 that depends on its fitted values. Put the prior on a parameter."
            raise InputError(("priors", name), "not_applicable", detail)

    def further_priors(self, given: Mapping[str, Prior], on_dispersions: bool = True) -> FurtherPriors:
        """Those on R0 and on dispersions. It refuses any that is on no fitted value."""
        priors = self.resolved(given) if given else {}

        def values(name: str, points: Floats) -> Floats:
            bare = name.removeprefix(INVERSE)
            own = self.space.free_values(points)[:, self.names.index(bare)] if bare in self.names else self.r0(points)
            return own if bare == name else 1 / own

        dispersions = [
            dispersion_name(each.name) for each in self.space.free if each.group == DISPERSION
        ] * on_dispersions
        further = (n for n in priors if (bare := n.removeprefix(INVERSE)) in dispersions or bare not in self.names)
        return FurtherPriors(tuple((priors[name], partial(values, name)) for name in further))

    def priors_on_sigmas(self, priors: Mapping[str, Prior]) -> Iterator[str]:
        sigmas = {*self.names[self.space.dimensions :], "sigma"} - {*self.dynamics.parameters}
        return (name for name in priors if name.removeprefix(INVERSE) in sigmas)
