"""The rows that stand for a goal in one round, and their multipliers from one round to the next.

A watch replaces its arrays and never edits them, so a shallow copy of it is independent.
"""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from psc_fast._inputs import Vector
from psc_fast.therapy._blocks import Block, one_sided
from psc_fast.therapy._demands import Demand, tangent
from psc_fast.therapy._matrix import DoseMatrix
from psc_fast.therapy._patient import Patient

# Doses, as shares of the prescription.
_NEAR, _FAR = 0.02, 0.06  # a voxel this near to its bound is watched, until it is this far
_SCATTER = 0.4  # a lower dose may be mostly scatter, which a sketch lacks
_LEAST_DOSE = 1e-3  # for the tangent of an EUD

_LEAST_BATCH = 200  # of new voxels in a round
_TINY = 50_000  # entries, for which a dense product is quicker to call


class VoxelWatch:
    """Few voxels decide a goal, so a round reads only those near their bound or past it."""

    def __init__(self, matrix: DoseMatrix, demand: Demand, unit: float) -> None:
        self._matrix, self._unit = matrix, unit
        self._batch = max(_LEAST_BATCH, matrix.shape[1] // 6)
        self._order = np.random.default_rng(0).permutation(len(demand.rows))
        self._is_watched = np.zeros(len(demand.rows), bool)
        self._multipliers: Vector = np.zeros(len(demand.rows))
        self.chosen = np.empty(0, np.intp)

    def block(
        self, demand: Demand, dose: Vector, aim: float, share: float, near: Vector | None = None
    ) -> Block:
        """Spare `share` of the voxels that the goal can: those that are furthest from it.

        Given the intensities of this dose as `near`, the rows may be right only near those.
        """
        excess = demand.sign * (dose[demand.rows] - aim) / self._unit
        is_kept = np.ones(len(excess), bool)
        if spare := int(share * demand.spare):
            is_kept[np.argpartition(-excess, spare)[:spare]] = False
        if self._matrix.is_large:
            self._follow(np.where(is_kept, excess, -np.inf))
            is_kept &= self._is_watched
        self.chosen = np.flatnonzero(is_kept)
        rows = demand.rows[self.chosen]
        if near is None or aim < _SCATTER * self._unit:
            return one_sided(self._matrix.select(rows), demand.sign, aim)
        return one_sided(self._matrix.sketch(rows), demand.sign, aim).matching(near, dose[rows])

    def _follow(self, excess: Vector) -> None:
        """The worst voxels come in clusters, so half of the new ones are taken from all over."""
        is_watched = self._is_watched & ((excess > -_FAR) | (self._multipliers != 0))
        near = -_FAR if len(excess) <= 2 * self._batch else -_NEAR
        fresh = self._order[((excess > near) & ~is_watched)[self._order]]
        batch = max(self._batch, int(is_watched.sum()) // 4) // 2
        is_watched[fresh[:batch]] = True
        is_watched[fresh[batch:][np.argsort(-excess[fresh[batch:]])[:batch]]] = True
        self._is_watched = is_watched

    @property
    def multipliers(self) -> Vector:
        return self._multipliers[self.chosen]

    def remember(self, multipliers: Vector) -> None:
        self._multipliers = np.zeros(len(self._multipliers))
        self._multipliers[self.chosen] = multipliers


class MeanWatch:
    """One row: the mean dose, or the tangent of an EUD at the round's start."""

    def __init__(self, matrix: DoseMatrix, demand: Demand, unit: float) -> None:
        self._exponent, self._sign = demand.exponent or 1.0, demand.sign
        self._row, self._least = matrix.mean(demand.rows), _LEAST_DOSE * unit
        if demand.is_curved:
            rows = matrix.select(demand.rows)
            is_tiny = matrix.is_stored and rows.shape[0] * rows.shape[1] < _TINY
            self._rows = rows.toarray() if is_tiny else rows
            self._columns = self._rows.T
        self.multipliers = np.zeros(1)

    def block(
        self, demand: Demand, dose: Vector, aim: float, share: float, near: Vector | None = None
    ) -> Block:
        """The row weighs as much as a few voxels, since it is flatter than any of theirs."""
        if demand.is_curved:
            self._row = self._columns @ tangent(dose[demand.rows], self._exponent, self._least)[1]
        return one_sided(sp.csr_array(self._row[None]), self._sign, aim, len(demand.rows) ** 0.5)

    def bend(self, x: Vector) -> tuple[float, Vector]:
        """By how much the EUD is worse than its tangent says, and the gradient of that."""
        value, slopes = tangent(self._rows @ x, self._exponent, self._least)
        gradient = self._columns @ slopes
        return self._sign * float(value - self._row @ x), self._sign * (gradient - self._row)

    def excess(self, x: Vector, aim: float) -> tuple[float, Vector]:
        """By how much the EUD misses `aim`, and the gradient of that."""
        gap, gradient = self.bend(x)
        return gap + self._sign * float(self._row @ x - aim), gradient + self._sign * self._row

    def remember(self, multipliers: Vector) -> None:
        self.multipliers = multipliers


Watch: TypeAlias = VoxelWatch | MeanWatch


def watches(patient: Patient, demand: Demand, unit: float) -> list[Watch]:
    """One for each scenario."""
    kind = VoxelWatch if demand.exponent is None else MeanWatch
    return [kind(matrix, demand, unit) for matrix in patient.matrices]
