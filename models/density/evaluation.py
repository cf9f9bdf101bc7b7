"""From points of the cube to losses or means, LANES at a time through one block that stays in cache."""

from typing import NamedTuple

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.density.decoding import Decoding, decode
from epifit.models.density.priors import prior_score
from epifit.models.density.scale import Scale
from epifit.models.density.scoring import Scoring, read_means, score
from epifit.models.density.space import Space
from epifit.models.kernels.calling import NO_CALLBACK, Callback, call_back
from epifit.models.kernels.compiling import inlined, kernel
from epifit.models.kernels.lanes import LANES, padded
from epifit.models.solvers.solver import Call, relayed_call, solve

# The other terms are asked for the losses of so many rows of the exchange, each to go in its last column. Or they are
# asked this: for the Hessian at the first row, with the gradient in the last column.
QUADRATIC = 0


class Tables(NamedTuple):
    """A log density, as kernels take it."""

    decoding: Decoding
    call: Call
    scoring: Scoring
    scale: Scale
    priors: Floats
    prior_weight: float
    dispersions: int
    other_terms: Callback  # for those that are not compiled in
    exchange: Floats  # through which those get their points, and give their answers


def tables_of(space: Space, call: Call, scoring: Scoring, scale: Scale) -> Tables:
    """With no priors and no other terms."""
    dispersions = space.dimensions - space.model_dimensions
    return Tables(
        space.decoding, call, scoring, scale, np.empty((0, 6)), 0.0, dispersions, NO_CALLBACK, np.empty((0, 0))
    )


def tables_without_data(space: Space, scale: Scale) -> Tables:
    whole, real = np.zeros(0, dtype=np.int64), np.zeros(0)
    values = np.ones((LANES, len(space.quantities)))
    call = relayed_call(NO_CALLBACK, values, np.empty((0, 0, 0)))
    scoring = Scoring(whole.reshape(5, 0), np.zeros(1, dtype=np.int64), whole, whole, real, real, np.empty((0, 0)))
    return tables_of(space, call, scoring, scale)


@kernel
def losses_of(tables: Tables, points: Floats) -> Floats:
    """[candidate, series], and in the last column the whole loss, which is infinite where it has no value."""
    values, losses = tables.call.values, np.empty((len(points), len(tables.scoring.factors) + 1))
    for first in range(0, len(points), LANES):
        own = losses[first : first + LANES]
        decode(tables.decoding, points[first : first + LANES], values)
        solve(tables.call, len(own))
        score(tables.scoring, tables.call.block, values, own)
        if tables.other_terms.key:
            _add_other_losses(tables.other_terms, tables.exchange, points[first : first + LANES], own)
        for j in range(len(own)):
            for prior in range(len(tables.priors)):
                own[j, -1] += tables.prior_weight / 2 * prior_score(tables.priors, prior, values, j) ** 2
            if not np.isfinite(own[j, -1]):
                own[j, -1] = np.inf
    return losses


@kernel
def means_of(tables: Tables, points: Floats) -> Floats:
    """A row for each candidate: what it expects at each point, then its priors' scores, then its dispersions."""
    values, reports, priors = tables.call.values, len(tables.scoring.reported), len(tables.priors)
    means = np.empty((padded(len(points)), reports + priors + tables.dispersions))
    for first in range(0, len(points), LANES):
        own, batch = means[first : first + LANES], points[first : first + LANES]
        decode(tables.decoding, batch, values)
        solve(tables.call, len(batch))
        read_means(tables.scoring, tables.call.block, own)
        for j in range(len(batch)):
            for prior in range(priors):
                own[j, reports + prior] = prior_score(tables.priors, prior, values, j)
            for back in range(1, tables.dispersions + 1):
                own[j, -back] = values[j, -back]
    return means[: len(points)]


@inlined
def _add_other_losses(terms: Callback, exchange: Floats, points: Floats, losses: Floats) -> None:
    for j in range(len(points)):
        for axis in range(points.shape[1]):
            exchange[j, axis] = points[j, axis]
    call_back(terms, len(points))
    for j in range(len(points)):
        losses[j, -1] += exchange[j, -1]


@inlined
def add_other_quadratics(
    terms: Callback, exchange: Floats, points: Floats, gradients: Floats, hessians: Floats
) -> None:
    for start in range(len(points)):
        for axis in range(points.shape[1]):
            exchange[0, axis] = points[start, axis]
        call_back(terms, QUADRATIC)
        for axis in range(points.shape[1]):
            gradients[start, axis] += exchange[axis, -1]
            for other in range(points.shape[1]):
                hessians[start, axis, other] += exchange[axis, other]
