"""The loops of a mixture of Student's t distributions. Its matrix products are left to BLAS.

A point's *products* are those of each two among 1 and its coordinates, in the order of an upper triangle's rows. So
they begin with 1 and the coordinates themselves.
"""

import math
from typing import NamedTuple

import numpy as np

from epifit.models.arrays import Floats, Ints
from epifit.models.kernels.arithmetic import cos, exp, greater, lesser, log_of_positive
from epifit.models.kernels.compiling import borrowing, kernel
from epifit.models.kernels.random_draws import BLOCK, hashed, uniform

# Even, so that a chi-square is a sum of exponential draws.
_FREEDOM = 6


class Components(NamedTuple):
    counts: Floats
    centres: Floats  # [component, axis]
    roots: Floats  # [component, axis, axis]: the lower Cholesky factors of their scales
    forms: Floats  # [component, product]: the coefficients of each one's squared distance
    log_scales: Floats  # of each one's count over its width


@kernel
def products_of(points: Floats, centre: Floats, inverse: Floats) -> Floats:
    """[product, point], in the coordinates inverse (point - centre), for a lower triangular matrix."""
    count, size = points.shape
    products = np.empty(((size + 1) * (size + 2) // 2, count))
    for j in range(count):
        products[0, j] = 1.0
    for axis in range(size):
        for j in range(count):
            products[1 + axis, j] = points[j, axis] - centre[axis]
    for axis in range(size - 1, -1, -1):
        own, factor = products[1 + axis], inverse[axis, axis]
        for j in range(count):
            own[j] *= factor
        for other in range(axis):
            earlier, factor = products[1 + other], inverse[axis, other]
            for j in range(count):
                own[j] += factor * earlier[j]
    row = size + 1
    for axis in range(1, size + 1):
        for other in range(axis, size + 1):
            own, first, second, row = products[row], products[axis], products[other], row + 1
            for j in range(count):
                own[j] = first[j] * second[j]
    return products


@kernel
def first_shares(places: Floats, chances: Floats) -> Floats:
    """[centre, point]: 1 for each point's nearest. A centre is the likelier the further it is from those before."""
    size, count = places.shape
    shares, owners = np.zeros((len(chances), count)), np.zeros(count, dtype=np.int64)
    nearest, distances = np.full(count, 1e30), np.empty(count)
    for centre in range(len(chances)):
        chosen, left = 0, chances[centre] * nearest.sum()
        while chosen < count - 1 and left >= nearest[chosen]:
            chosen, left = chosen + 1, left - nearest[chosen]
        for j in range(count):
            distances[j] = 1e-12
        for axis in range(size):
            own, place = places[axis], places[axis, chosen]
            for j in range(count):
                distances[j] += (own[j] - place) ** 2
        for j in range(count):
            owners[j] = centre if distances[j] < nearest[j] else owners[j]
            nearest[j] = lesser(nearest[j], distances[j])
    for j in range(count):
        shares[owners[j], j] = 1.0
    return shares


@kernel
def components_of(sums: Floats, size: int) -> Components:
    """From each one's sums of products. Those with too few points for a covariance are left out."""
    kept, usual, total = 0, np.zeros((size, size)), 0.0
    counts, centres, roots = np.empty(len(sums)), np.empty((len(sums), size)), np.zeros((len(sums), size, size))
    for own in sums:
        if own[0] > size + 1:
            counts[kept], total, row = own[0], total + own[0], size + 1
            for axis in range(size):
                centres[kept, axis] = own[1 + axis] / own[0]
                for other in range(axis, size):
                    roots[kept, other, axis] = (own[row] - own[1 + axis] * own[1 + other] / own[0]) / own[0]
                    usual[other, axis] += own[0] * roots[kept, other, axis]
                    row += 1
            kept += 1
    forms, log_scales, maps = np.zeros((kept, sums.shape[1])), np.empty(kept), np.zeros((size, size + 1))
    for index in range(kept):
        root, log_scales[index] = roots[index], math.log(counts[index])
        for axis in range(size):
            for other in range(axis + 1):
                # One point's worth of the usual shape keeps a small component from going flat.
                rest = root[axis, other] + usual[axis, other] / (total * counts[index])
                for earlier in range(other):
                    rest -= root[axis, earlier] * root[other, earlier]
                root[axis, other] = math.sqrt(greater(rest, 0) + 1e-11) if other == axis else rest / root[other, other]
            log_scales[index] -= math.log(root[axis, axis])
        _fill_form(centres[index], root, maps, forms[index])
    return Components(counts[:kept], centres[:kept], roots[:kept], forms, log_scales)


@borrowing
def _fill_form(centre: Floats, root: Floats, maps: Floats, form: Floats) -> None:
    """The squared distance is |maps (1, x)|², where root maps = (-centre, identity)."""
    size = len(centre)
    for axis in range(size):
        for column in range(axis + 2):
            rest = -centre[axis] if column == 0 else 1.0 * (column == axis + 1)
            for earlier in range(axis):
                rest -= root[axis, earlier] * maps[earlier, column]
            maps[axis, column] = rest / root[axis, axis]
    row = 0
    for first in range(size + 1):
        for second in range(first, size + 1):
            for axis in range(size):
                form[row] += (1 + (first != second)) * maps[axis, first] * maps[axis, second]
            row += 1


@kernel
def to_shares(distances: Floats, log_scales: Floats) -> Ints:
    """Turn squared distances, as [component, point], into normal components' shares. Return each point's likeliest."""
    count = distances.shape[1]
    highest, sums, owners = np.full(count, -np.inf), np.zeros(count), np.zeros(count, dtype=np.int64)
    for index in range(len(distances)):
        own, scale = distances[index], log_scales[index]
        for j in range(count):
            own[j] = scale - own[j] / 2
            owners[j] = index if own[j] > highest[j] else owners[j]
            highest[j] = greater(highest[j], own[j])
    for index in range(len(distances)):
        own = distances[index]
        for j in range(count):
            own[j] = exp(greater(own[j] - highest[j], -50.0))
            sums[j] += own[j]
    for index in range(len(distances)):
        own = distances[index]
        for j in range(count):
            own[j] /= sums[j]
    return owners


@kernel
def log_densities_of(distances: Floats, log_scales: Floats, size: int) -> Floats:
    """From squared distances as [component, point], which it uses up."""
    count = distances.shape[1]
    highest, sums = np.full(count, -np.inf), np.zeros(count)
    for index in range(len(distances)):
        own, scale = distances[index], log_scales[index]
        for j in range(count):
            own[j] = scale - (_FREEDOM + size) / 2 * log_of_positive(1 + abs(own[j]) * (1 / _FREEDOM))
            highest[j] = greater(highest[j], own[j])
    for index in range(len(distances)):
        own = distances[index]
        for j in range(count):
            sums[j] += exp(own[j] - highest[j])
    for j in range(count):
        sums[j] = highest[j] + log_of_positive(sums[j])
    return sums


@kernel
def drawn_from(weights: Floats, centres: Floats, roots: Floats, count: int, seed: int) -> Floats:
    size = centres.shape[1]
    points, offsets = np.empty((count, size)), np.empty((size, BLOCK))
    widths, left, owners = np.empty(BLOCK), np.empty(BLOCK), np.empty(BLOCK, dtype=np.uint64)
    for first in range(0, count, BLOCK):
        key = hashed(np.uint64(seed), first)
        for j in range(BLOCK):
            product = 1.0
            for turn in range(_FREEDOM // 2):
                product *= uniform(key, (1 + turn) * BLOCK + j)
            widths[j], left[j], owners[j] = -_FREEDOM / 2 / log_of_positive(product), uniform(key, j), 0
        for index in range(len(weights) - 1):
            weight = weights[index]
            for j in range(BLOCK):
                left[j] -= weight
                owners[j] += np.uint64(left[j] > 0)
        for axis in range(size):
            own = hashed(key, -2 - axis)
            for j in range(BLOCK):
                radius = math.sqrt(-2 * widths[j] * log_of_positive(uniform(own, j)))
                offsets[axis, j] = radius * cos(2 * math.pi * uniform(own, BLOCK + j))
        for axis in range(size):
            for j in range(min(BLOCK, count - first)):
                place = centres[owners[j], axis]
                for other in range(axis + 1):
                    place += roots[owners[j], axis, other] * offsets[other, j]
                points[first + j, axis] = place
    return points
