"""What follows from the infected compartments' equations, made linear: R, growth, durations and fatality.

While the infected x are few, x' = (F - V) x. F is the Jacobian of the flows that infect, and -V that of all other
flows. Both come from forward differences, with nobody infected. Then:

    reproduction number    R = the spectral radius of the next-generation matrix F V⁻¹
    growth rate            r = the largest real part of an eigenvalue of F - V
    mean stay in i         1 / V[i, i]
    generation time        T = v' F V⁻² u / v' F V⁻¹ u, for the leading right and left eigenvectors u and v of F V⁻¹

F V⁻¹ is cut down to the compartments that new infections enter, which leaves R as it is. With everyone susceptible R
is R0, and with the susceptible and the rates of day t it is Rt.

Source: Diekmann, Heesterbeek and Roberts (2010), "The construction of next-generation matrices for compartmental
epidemic models", doi:10.1098/rsif.2009.0386.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epifit.models.arrays import Floats
from epifit.models.dynamics.compartments.transmission import Transmission
from epifit.models.formulas.interpreter import Bindings, evaluate
from epifit.models.formulas.tree import POPULATION, names
from epifit.models.solvers.system import System

_SEED_SHARE = 1e-7
_MIXING_GENERATIONS = 30


def jacobian(
    system: System, bindings: Bindings, rows: Sequence[int], columns: Sequence[int], transfers: Iterable[int]
) -> Floats:
    """[..., i, j]: how the derivative of state rows[i], from these transfers alone, changes with state columns[j]."""
    increment = np.asarray(bindings[POPULATION]) * _SEED_SHARE
    entries = []
    for transfer in (system.transfers[index] for index in transfers):
        ends = [(rows.index(end), 1) for end in transfer.targets if end in rows]
        ends += [(rows.index(end), -1) for end in transfer.sources if end in rows]
        if not ends:
            continue
        base, used = evaluate(transfer.rate, bindings), names(transfer.rate)
        for column, state in enumerate(columns):
            if (name := system.states[state]) in used:
                with np.errstate(all="ignore"):
                    moved = evaluate(transfer.rate, {**bindings, name: bindings[name] + increment})
                    change = (moved - base) / increment
                entries += [(row, column, sign * change) for row, sign in ends]
    shape = np.broadcast_shapes(increment.shape, *(change.shape for *_, change in entries))
    matrix = np.zeros((*shape, len(rows), len(columns)))
    with np.errstate(all="ignore"):
        for row, column, change in entries:
            matrix[..., row, column] += change
    return matrix


@dataclass(frozen=True)
class Generations:
    """A few infected people among the uninfected of `bindings`. Values are NaN where an infection never ends."""

    system: System
    transmission: Transmission
    bindings: Bindings

    def reproduction_number(self) -> Floats:
        infected, entries = self.transmission.infected, self._entries
        stays = self.stays[..., [infected.index(state) for state in entries]]
        with np.errstate(all="ignore"):
            generation = np.einsum("...ij,...jk->...ik", self._jacobian(entries, self.transmission.infections), stays)
        numbers: Floats = np.abs(generation[..., 0] if len(entries) == 1 else _eigenvalues(generation)).max(axis=-1)
        return numbers

    def generation_time(self) -> Floats:
        with np.errstate(all="ignore"):
            offspring = self._infections @ self.stays
            mix, worth = (self._kept_by(matrix) for matrix in (offspring, offspring.swapaxes(-2, -1)))
            later, at_once = (np.sum(worth * (offspring @ each), axis=(-2, -1)) for each in (self.stays @ mix, mix))
            days: Floats = later / at_once
        return days

    def _kept_by(self, matrix: Floats) -> Floats:
        """Its leading eigenvector, as a column. With one way in, the first generation has it already."""
        kept: Floats = matrix.sum(axis=-1, keepdims=True)
        for _ in range(_MIXING_GENERATIONS if len(self._entries) > 1 else 0):
            after = matrix @ kept
            # A share of the last vector keeps two hosts that take turns from going round for ever.
            kept = after / after.sum(axis=-2, keepdims=True) + kept / kept.sum(axis=-2, keepdims=True) / 2
        return kept

    @cached_property
    def _entries(self) -> list[int]:
        """The states that new infections enter."""
        targets = {state for index in self.transmission.infections for state in self.system.transfers[index].targets}
        return sorted(targets & set(self.transmission.infected))

    def growth_rate(self) -> Floats:
        matrix = self._infections - self.leaving
        rates: Floats = _eigenvalues(matrix).real.max(axis=-1)
        return rates

    def durations(self) -> Floats:
        """[..., infected]: the mean length of a stay in each."""
        with np.errstate(all="ignore"):
            return 1 / np.diagonal(self.leaving, axis1=-2, axis2=-1)

    def share_reaching(self, counter: int, start: int) -> Floats:
        """Of those in the infected state `start`, the share whom `counter` will count."""
        flows = self._jacobian([counter], range(len(self.system.transfers)))[..., 0, :]
        shares: Floats = (flows * self.stays[..., self.transmission.infected.index(start)]).sum(axis=-1)
        return shares

    def _jacobian(self, rows: Sequence[int], transfers: Iterable[int]) -> Floats:
        infected = self.transmission.infected
        bindings = {**self.bindings, **{self.system.states[state]: 0.0 for state in infected}}
        return jacobian(self.system, bindings, rows, infected, transfers)

    @cached_property
    def _infections(self) -> Floats:
        return self._jacobian(self.transmission.infected, self.transmission.infections)

    @cached_property
    def leaving(self) -> Floats:
        others = set(range(len(self.system.transfers))) - set(self.transmission.infections)
        return -self._jacobian(self.transmission.infected, sorted(others))

    @cached_property
    def stays(self) -> Floats:
        """[..., i, j]: the time that a person now in j will spend in i."""
        leaving = np.nan_to_num(self.leaving, nan=0, posinf=0, neginf=0)
        if leaving.shape[-1] == 1:
            return 1 / np.where(leaving == 0, np.nan, leaving)
        sizes = np.abs(leaving).max(axis=-2, keepdims=True)
        usable = np.abs(np.linalg.det(leaving / np.where(sizes > 0, sizes, 1))) > 1e-12
        stays = np.full_like(leaving, np.nan)
        stays[usable] = np.linalg.inv(leaving[usable])
        return stays


def _eigenvalues(matrices: Floats) -> Floats:
    if matrices.shape[-1] == 1:
        return np.where(np.isfinite(matrices[..., 0]), matrices[..., 0], np.nan)
    finite = np.asarray(np.isfinite(matrices).all(axis=(-2, -1), keepdims=True))
    return np.where(finite[..., 0], np.linalg.eigvals(np.where(finite, matrices, 0)), np.nan)
