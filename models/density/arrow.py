"""Symmetric matrices in which regions meet only through the shared axes, solved in time that is linear in the regions.

With the shared block A, and each region's own block D and its coupling B, the system H x = b has

    (A - Σ B D⁻¹ B') x_shared = b_shared - Σ B D⁻¹ b_own,    x_own = D⁻¹ (b_own - B' x_shared)

The first matrix is the Schur complement.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from epifit.models.arrays import Floats, Ints


@dataclass(frozen=True)
class Arrow:
    """A batch of them. A vector is [batch, axis]; a batch of one matrix takes any number of vectors."""

    blocks: Floats  # [batch, region, shared axis or own place, the same]: the matrix is their sum
    shared: int
    own: Ints  # [region, place]: its axis, or -1

    def repeated(self, count: int) -> Self:
        return replace(self, blocks=self.blocks.repeat(count, axis=0))

    def plus(self, diagonal: Floats) -> Self:
        blocks, shared, places = self.blocks.copy(), np.arange(self.shared), self.shared + np.arange(self.own.shape[1])
        blocks[:, 0, shared, shared] += diagonal[:, shared]
        blocks[:, :, places, places] += np.where(self.own < 0, 1, diagonal[:, self.own])
        return replace(self, blocks=blocks)

    def diagonal(self) -> Floats:
        entries = np.diagonal(self.blocks, axis1=2, axis2=3)
        return self._whole(entries[:, :, : self.shared].sum(axis=1), entries[:, :, self.shared :])

    def solve(self, right: Floats) -> Floats:
        own = self.solve_own(right)
        pulls = (self._couplings @ self._by_region(own)[..., None]).sum(axis=1)[..., 0]
        shared = (self._schur_inverse @ (right[:, : self.shared] - pulls)[..., None])[..., 0]
        return own + self.following(shared)

    def solve_own(self, right: Floats) -> Floats:
        """With the shared axes held at 0."""
        own = (self._own_inverse @ self._by_region(right)[..., None])[..., 0]
        return self._whole(np.zeros((len(own), self.shared)), own)

    def following(self, shared: Floats) -> Floats:
        """These moves of the shared axes, and the moves of the others that cost least with them."""
        return self._whole(shared, -(self._followers @ shared[:, None, :, None])[..., 0])

    def sandwiches(self, middle: "Arrow") -> Floats:
        """Of one matrix H: each region's block of H⁻¹ M H⁻¹, as [region, shared axis or own place, the same]."""
        count, size = self.shared, self.blocks.shape[-1]
        # Each maps a region's part of the right side: to the shared solution, and to its own with the shared held.
        reduced = np.concatenate([np.tile(np.eye(count), (len(self.own), 1, 1)), -self._followers[0].swapaxes(1, 2)], 2)
        to_shared = self._schur_inverse[0] @ reduced
        to_own = np.zeros((len(self.own), size, size))
        to_own[:, count:, count:] = self._own_inverse[0]
        spread, inner = reduced.swapaxes(1, 2), middle.blocks[0]
        of_shared = (to_shared @ inner @ to_shared.swapaxes(1, 2)).sum(axis=0)
        across = spread @ to_shared @ inner @ to_own
        blocks: Floats = spread @ of_shared @ reduced + across + across.swapaxes(1, 2) + to_own @ inner @ to_own
        return blocks

    @property
    def _couplings(self) -> Floats:
        return self.blocks[:, :, : self.shared, self.shared :]

    @cached_property
    def _own_inverse(self) -> Floats:
        return _inverse(self.blocks[:, :, self.shared :, self.shared :])

    @cached_property
    def _followers(self) -> Floats:
        return self._own_inverse @ self._couplings.swapaxes(2, 3)

    @cached_property
    def _schur_inverse(self) -> Floats:
        return _inverse(
            (self.blocks[:, :, : self.shared, : self.shared] - self._couplings @ self._followers).sum(axis=1)
        )

    def _by_region(self, vectors: Floats) -> Floats:
        return np.where(self.own < 0, 0, vectors[:, self.own])

    def _whole(self, shared: Floats, own: Floats) -> Floats:
        vectors = np.empty((len(own), self.shared + np.sum(self.own >= 0)))
        vectors[:, : self.shared], vectors[:, self.own[self.own >= 0]] = shared, own[:, self.own >= 0]
        return vectors


def _inverse(matrices: Floats) -> Floats:
    """Scaled to a unit diagonal first, since a held axis has a vast entry. Rounding cannot make it singular."""
    scales = 1 / np.sqrt(np.maximum(np.abs(np.diagonal(matrices, axis1=-2, axis2=-1)), 1e-300))
    outer = scales[..., None] * scales[..., None, :]
    inverses: Floats = np.linalg.inv(matrices * outer + 1e-13 * np.eye(matrices.shape[-1])) * outer
    return inverses
