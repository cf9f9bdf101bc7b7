"""Priors in a point fit, where each counts as one more report.

A prior adds weight z² / 2 to the loss, where z = (u - centre) / deviation. Here u is the value or its inverse, on the
scale on which its distribution is most nearly normal: the logarithm for a lognormal, the cube root for a gamma or an
exponential, and the logit for a beta. The centre is its median, and the deviation gives its 95% width. A uniform prior
narrows the bounds instead.

No Jacobian of the change from the value to u is added, so a prior pulls towards its median and not its mode. The
weight is the loss that counts as one unit of log-likelihood. It follows the fit's temperature, and need not be 1.
A posterior uses the exact densities, in `prior_density`.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from epifit.models.arrays import Flags, Floats, Ints
from epifit.models.data.series import in_group
from epifit.models.density.prior import INVERSE, Prior, Transform, transformed
from epifit.models.density.space import Space
from epifit.models.density.term import Term
from epifit.models.dynamics.base import Dynamics
from epifit.models.errors import InputError
from epifit.models.kernels.arithmetic import greater, lesser
from epifit.models.kernels.compiling import inlined

_CUBE_ROOT, _LOGIT = int(Transform.CUBE_ROOT), int(Transform.LOGIT)
_DIFFERENCE_STEP = 1e-5


@dataclass(frozen=True)
class Priors(Term):
    """Those on the model's fitted values, which kernels can score."""

    columns: Ints
    inverse: Flags
    transforms: Ints
    centres: Floats
    deviations: Floats
    earlier: Ints  # the column that it is a change from, in a drifting parameter's walk; otherwise -1
    space: Space
    weight: float = 1.0  # the loss that is worth one unit of log-likelihood

    def __len__(self) -> int:
        return len(self.columns)

    @property
    def table(self) -> Floats:
        """For `prior_score`."""
        return np.column_stack(
            [self.columns, self.inverse, self.transforms, self.centres, self.deviations, self.earlier]
        )

    def losses(self, points: Floats) -> Floats:
        losses: Floats = self.weight / 2 * (self.scores(points) ** 2).sum(axis=1)
        return losses

    def scores(self, points: Floats) -> Floats:
        values = self.space.candidates(points)[:, [self.columns, self.earlier]]
        values = np.where(self.inverse, 1 / np.maximum(values, 1e-30), values)
        for transform in set(self.transforms.tolist()):
            values = np.where(self.transforms == transform, transformed(transform, values), values)
        scores: Floats = (values[:, 0] - np.where(self.earlier < 0, 0, values[:, 1]) - self.centres) / self.deviations
        return scores


@dataclass(frozen=True)
class FurtherPriors(Term):
    """Those on R0 and on dispersions. Each comes with the function that gives its value at points of the cube."""

    priors: tuple[tuple[Prior, Callable[[Floats], Floats]], ...] = ()
    weight: float = 1.0

    def __len__(self) -> int:
        return len(self.priors)

    def losses(self, points: Floats) -> Floats:
        losses: Floats = self.weight / 2 * (self._scores(points) ** 2).sum(axis=1)
        return losses

    def quadratic(self, point: Floats) -> tuple[Floats, Floats]:
        scores, jacobian = self.linearized(point)
        return self.weight * jacobian @ scores, self.weight * jacobian @ jacobian.T

    def linearized(self, point: Floats) -> tuple[Floats, Floats]:
        """The z-scores, and their Jacobian as [axis, prior]."""
        steps = np.where(point > 0.5, -_DIFFERENCE_STEP, _DIFFERENCE_STEP)
        scores = np.nan_to_num(self._scores(np.vstack([point, point + np.diag(steps)])), posinf=0, neginf=0)
        return scores[0], (scores[1:] - scores[0]) / steps[:, None]

    def _scores(self, points: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.reshape([prior.scores(of(points)) for prior, of in self.priors], (len(self), len(points))).T


@inlined
def prior_score(table: Floats, prior: int, values: Floats, candidate: int) -> float:
    """How many standard deviations a candidate's value is from its prior's centre."""
    value: float = values[candidate, int(table[prior, 0])]
    if table[prior, 1]:
        value = 1 / greater(value, 1e-30)
    if table[prior, 2] == _LOGIT:
        share = lesser(greater(value, 1e-15), 1 - 1e-15)
        value = share / (1 - share)
    if table[prior, 2]:
        value = math.log(greater(value, 1e-30))
    if table[prior, 2] == _CUBE_ROOT:
        value = math.exp(value / 3)
    if table[prior, 5] >= 0:
        earlier = values[candidate, int(table[prior, 5])]
        value -= math.log(greater(earlier, 1e-30)) if table[prior, 2] else earlier
    score: float = (value - table[prior, 3]) / table[prior, 4]
    return score


def by_group(given: Mapping[str, Prior], dynamics: Dynamics) -> dict[str, Prior]:
    """That of a parameter which each group has for itself is for each of those."""
    shared = {name: prior for name, prior in given.items() if name.removeprefix(INVERSE) in dynamics.split}
    own = {in_group(name, group): prior for name, prior in shared.items() for group in dynamics.groups}
    return own | {name: prior for name, prior in given.items() if name not in shared}


def narrowed(space: Space, given: Mapping[str, Prior]) -> Space:
    """To the ends of the uniform priors on the model's values."""
    quantities, names = list(space.quantities), space.model_names
    for name, prior in given.items():
        if prior.distribution == "uniform" and (bare := name.removeprefix(INVERSE)) in names:
            low, high = prior.terms if bare == name else (1 / max(end, 1e-300) for end in reversed(prior.terms))
            own = quantities[column := space.free_columns[names.index(bare)]]
            if max(low, own.low) >= min(high, own.high):
                detail = f"This lies outside the bounds of {bare}, {own.low:g} to {own.high:g}. Widen those."
                raise InputError(("priors", name), "out_of_range", detail)
            quantities[column] = replace(own, low=max(low, own.low), high=min(high, own.high))
    return space if quantities == list(space.quantities) else Space(quantities, space.rules)


def priors_on(space: Space, given: Mapping[str, Prior]) -> Priors:
    """Those that are on the model's values, and not uniform."""
    fitted = space.model_names
    own = {n: p for n, p in given.items() if n.removeprefix(INVERSE) in fitted and p.distribution != "uniform"}
    centres, deviations = np.array([prior.normal_form for prior in own.values()]).reshape(-1, 2).T
    return Priors(
        space.free_columns[[fitted.index(name.removeprefix(INVERSE)) for name in own]],
        np.array([name.startswith(INVERSE) for name in own], dtype=bool),
        np.array([prior.transform for prior in own.values()], dtype=np.int64),
        centres,
        deviations,
        np.full(len(own), -1),
        space,
    )
