"""The checked dose matrices, structures and beamlets, and the clock of one search."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from psc_fast import _inputs
from psc_fast._inputs import Vector
from psc_fast.therapy import _structures
from psc_fast.therapy._demands import Demand, demand_of
from psc_fast.therapy._goals import Goal
from psc_fast.therapy._matrix import DoseMatrix


@dataclass(frozen=True, eq=False)
class Point:
    """Intensities, and for each scenario the dose of all voxels."""

    x: Vector
    doses: Vector
    is_exact: bool = True  # or summed in the matrix's own precision


class Patient:
    def __init__(
        self,
        A: Any,
        structures: Any,
        voxel_cc: float | None,
        beamlets: Any,
        max_intensity: Any,
        scenarios: Any,
        grid: Any,
        time_limit: float | None,
        threads: int | None,
    ) -> None:
        is_open = time_limit is None or time_limit == math.inf
        seconds = math.inf if is_open else _inputs.positive("time_limit", time_limit)
        self._deadline = time.monotonic() + seconds
        self.threads = threads
        nominal = DoseMatrix(A, threads)
        self.voxels, self.columns = nominal.shape
        self.matrices = [nominal, *_scenarios(scenarios, nominal.shape, threads)]
        if grid is None:
            self.grid = _structures.grid_of_masks(structures, self.voxels)
        else:
            self.grid = _structures.checked_grid(grid, self.voxels)
        self.structures = _structures.checked_structures(structures, self.voxels, self.grid)
        self.voxel_cc = None if voxel_cc is None else _inputs.positive("voxel_cc", voxel_cc)
        self.beamlets = (
            None if beamlets is None else _structures.checked_beamlets(beamlets, self.columns)
        )
        self.max_intensity = _max_intensity(max_intensity, nominal.shape)

    @property
    def seconds_left(self) -> float:
        return max(0.0, self._deadline - time.monotonic())

    def demands(self, goals: Sequence[Goal]) -> list[Demand]:
        for goal in goals:
            _structures.check_name(goal.structure, self.structures)
        return [
            demand_of(place, goal, self.structures[goal.structure], self.voxel_cc)
            for place, goal in enumerate(goals)
        ]

    def point(self, x: Vector, *, is_exact: bool = True) -> Point:
        doses = np.array([matrix.dose(x, is_exact=is_exact) for matrix in self.matrices])
        return Point(x, doses, is_exact)

    def guess(self, x: Vector, near: Point) -> Point:
        pairs = zip(self.matrices, near.doses, strict=True)
        return Point(x, np.array([matrix.guess(x, near.x, dose) for matrix, dose in pairs]), False)

    def checked_start(self, start: Any) -> Point:
        x = _inputs.values("start", start)
        if not isinstance(x, float):
            _inputs.check_length("start: it", x, (self.voxels, self.columns), 1)
        if not np.isfinite(x).all():
            raise ValueError("start: it holds NaN or infinity")
        return self.point(np.clip(x, 0, self.max_intensity))


def _scenarios(given: Any, shape: tuple[int, int], threads: int | None) -> list[DoseMatrix]:
    if given is None:
        return []
    if not isinstance(given, list | tuple) and not (
        isinstance(given, np.ndarray) and given.ndim == 3
    ):
        raise TypeError(f"scenarios must be a list of dose matrices, not {type(given).__name__}")
    matrices = []
    for place, A in enumerate(given):
        try:
            matrices.append(DoseMatrix(A, threads))
        except (TypeError, ValueError) as error:
            raise type(error)(f"scenarios[{place}]: {error}") from None
        if matrices[-1].shape != shape:
            raise ValueError(
                f"scenarios[{place}] has the shape {matrices[-1].shape}, but A has {shape}"
            )
    return matrices


def _max_intensity(given: Any, shape: tuple[int, int]) -> Vector:
    values = _inputs.values("max_intensity", given, missing=math.inf)
    each = np.full(shape[1], _inputs.fitted("max_intensity", values, shape, 1))
    if (bad := each[~(each >= 0)]).size:
        raise ValueError(f"max_intensity is {bad[0]:g}; it must be zero or more")
    return each
