"""What makes one plan better than another that meets the same goals.

Doses count against the prescription, intensities against those of an open field that delivers it,
and voxels against the targets' volume. So no unit and no size of grid changes the plan.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from psc_fast._inputs import Vector
from psc_fast.therapy._blocks import Block
from psc_fast.therapy._demands import Demand
from psc_fast.therapy._patient import Patient, Point
from psc_fast.therapy._structures import Rows, neighbours

# Where each term sets in, and its weight.
_EVEN, _EVEN_WEIGHT = 1.07, 1.0  # of a target voxel's own floor
_SPILL, _SPILL_WEIGHT = 0.7, 4.0  # of the lowest floor
_HOT, _HOT_WEIGHT = 1.1, 100.0  # of the highest floor
_COLD, _COLD_WEIGHT = 0.8, 10.0  # of a target voxel's own floor
_SPIKE, _SPIKE_WEIGHT = 3.0, 3.0  # of the open field
_GUARDED = 1.2  # of the highest floor: a limit up to this says how hot a voxel may be
_MEAN_WEIGHT = 0.005
_SMOOTH_WEIGHT = 0.1
_SIZE_WEIGHT = 0.002

_LEAST_SAMPLE = 1000  # voxels, and as many as there are beamlets


class Quality:
    """A sum in the unit of dose squared: soft rows, and a cost and a curvature for each beamlet."""

    def __init__(self, patient: Patient, demands: Sequence[Demand]) -> None:
        self._matrix, self._columns = patient.matrices[0], max(patient.columns, 1)
        floors = np.zeros(patient.voxels)
        for demand in demands:
            if demand.sign < 0:
                floors[demand.rows] = np.maximum(floors[demand.rows], demand.dose)
        is_target = floors > 0
        self.has_target = bool(is_target.any())
        self.dose = float(floors.max() or max(demand.dose for demand in demands) or 1)
        self.volume = int(is_target.sum()) or patient.voxels

        open_dose = np.abs(self._matrix.dose(np.ones(patient.columns), is_exact=False))
        typical = open_dose[is_target].mean() if self.has_target else 0
        self.gain = float(typical or open_dose.max() or 1)  # dose for a unit of all beamlets
        self.intensity = self.dose / self.gain

        self.curvature = _SIZE_WEIGHT * self.gain**2 / self._columns
        outside = self._matrix.total(~is_target)
        self.cost = _MEAN_WEIGHT * self.dose / self.volume * outside.clip(0)
        self._each = sp.csr_array(sp.identity(patient.columns)) * self.gain
        self._steps = self._each[:0]
        if patient.beamlets is not None:
            first, second = neighbours(patient.beamlets).T
            self._steps = self._each[first] - self._each[second]
        size = max(_LEAST_SAMPLE, patient.columns)
        self._samples = self._voxel_blocks(floors, open_dose, size) if self.has_target else []
        self._hottest = np.full(patient.voxels, _HOT * self.dose)
        for demand in demands:
            is_limit = demand.sign > 0 and demand.exponent is None and demand.spare == 0
            if is_limit and demand.dose <= _GUARDED * self.dose:
                self._hottest[demand.rows] = np.inf
        self._coldest = np.where(is_target, _COLD * floors, -np.inf)
        self._is_spot, self._batch = np.zeros(patient.voxels, bool), size // 4

    def blocks(self, point: Point) -> list[Block]:
        dose = point.doses[0]
        voxels = [*self._samples, self._spots(dose)]
        return [
            Block(self._each, upper=_SPIKE * self.dose, weights=_SPIKE_WEIGHT / self._columns),
            Block(self._steps, 0.0, 0.0, _SMOOTH_WEIGHT / self._columns),
            *(block.matching(point.x, dose[rows]) for rows, block in voxels),
        ]

    def _spots(self, dose: Vector) -> tuple[Rows, Block]:
        """A hot or cold spot can be a single voxel, which no sample finds: follow them all."""
        excess = np.maximum(dose - self._hottest, self._coldest - dose) / self.dose
        self._is_spot &= excess > -0.05
        fresh = np.flatnonzero((excess > -0.01) & ~self._is_spot)
        self._is_spot[fresh[np.argsort(-excess[fresh])[: self._batch]]] = True
        rows = np.flatnonzero(self._is_spot)
        lower, upper = self._coldest[rows], self._hottest[rows]
        is_hot = upper - dose[rows] < dose[rows] - lower
        weights = np.where(is_hot, _HOT_WEIGHT, _COLD_WEIGHT) / self.volume
        return rows, Block(self._matrix.sketch(rows), lower, upper, weights)

    def _voxel_blocks(
        self, floors: Vector, open_dose: Vector, size: int
    ) -> list[tuple[Rows, Block]]:
        is_target = floors > 0
        inside, counts = _sample(is_target.astype(np.float64), size // 2)
        weights = _EVEN_WEIGHT * counts / self.volume
        even = Block(self._matrix.sketch(inside), floors[inside], _EVEN * floors[inside], weights)
        exposure = np.minimum(open_dose / self.gain, 1) ** 3
        outside, counts = _sample(exposure * ~is_target, size)
        limit, weights = _SPILL * floors[is_target].min(), _SPILL_WEIGHT * counts / self.volume
        spill = Block(self._matrix.sketch(outside), upper=limit, weights=weights)
        return [(inside, even), (outside, spill)]


def _sample(importance: Vector, size: int) -> tuple[Rows, Vector]:
    """About `size` voxels, and how many each stands for. It takes all if they are no more."""
    rows = np.flatnonzero(importance)
    if len(rows) <= size:
        return rows, np.ones(len(rows))
    chances = np.minimum(size * importance[rows] / importance.sum(), 1)
    # One from each stretch of the rows, at a random place so that no pattern of the grid shows.
    ends = np.cumsum(chances)
    marks = np.arange(int(ends[-1])) + np.random.default_rng(0).random(int(ends[-1]))
    chosen, hits = np.unique(np.searchsorted(ends, marks), return_counts=True)
    return rows[chosen], hits / chances[chosen]
