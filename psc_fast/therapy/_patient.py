"""The checked dose matrix and structures, with one solver row for each voxel of each goal."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

from psc_fast import Box, Result, Solver
from psc_fast.therapy._goals import Goal, Vector, amount, outcome
from psc_fast.therapy._plan import Plan, check_name


class Patient:
    """Goals share no rows, so those on overlapping structures keep their own bounds and weights."""

    def __init__(
        self,
        A: Any,
        structures: Mapping[str, Any],
        goals: Sequence[Goal],
        time_limit: float | None,
        threads: int | None,
    ) -> None:
        seconds = math.inf if time_limit in (None, math.inf) else amount("time_limit", time_limit)
        self._deadline = time.monotonic() + seconds
        voxels, _ = Solver(A, threads=threads).shape  # checks A before SciPy trusts its indices
        self.structures = _structures(structures, voxels)
        for goal in goals:
            check_name(goal.structure, self.structures)
        parts = [self.structures[goal.structure] for goal in goals]
        self.sizes = [len(part) for part in parts]
        self._rows = np.concatenate(parts)
        self._A = A if _is_operator(A) else _stored(A)
        self.solver = Solver(_select(self._A, self._rows), domain=Box(0, None), threads=threads)

    @property
    def seconds_left(self) -> float:
        return max(0.0, self._deadline - time.monotonic())

    def solve(self, **options: Any) -> Result:
        return self.solver.solve(time_limit=self.seconds_left, **options)

    def plan(self, goals: Sequence[Goal], intensities: Vector, proof: Result | None = None) -> Plan:
        product = self._A.matvec(intensities) if _is_operator(self._A) else self._A @ intensities
        dose = np.array(product, dtype=np.float64).ravel()
        outcomes = tuple(outcome(goal, dose[self.structures[goal.structure]]) for goal in goals)
        return Plan(intensities, dose, self.structures, outcomes, proof)


def checked_goals(goals: Iterable[Goal]) -> list[Goal]:
    if not isinstance(goals, Iterable):
        raise TypeError(f"goals must be a list of goals, not {type(goals).__name__}")
    listed = list(goals)
    for place, goal in enumerate(listed):
        if not isinstance(goal, Goal):
            raise TypeError(f"goals[{place}] must be a MinDose or MaxDose, not {goal!r}")
    if not listed:
        raise ValueError("goals is empty")
    return listed


def _is_operator(A: Any) -> bool:
    return hasattr(A, "matvec")


def _stored(A: Any) -> Any:
    matrix: Any = A if sp.issparse(A) else np.asarray(A)
    return sp.csr_array(matrix.astype(np.float64, copy=False))


def _select(A: Any, rows: NDArray[np.intp]) -> Any:
    if not _is_operator(A):
        return A[rows]

    def forward(x: Vector) -> Vector:
        return np.ravel(A.matvec(x))[rows]

    def adjoint(y: Vector) -> Vector:
        return np.ravel(A.rmatvec(np.bincount(rows, y, minlength=A.shape[0])))

    dtype = np.dtype(getattr(A, "dtype", None))
    return LinearOperator((len(rows), A.shape[1]), matvec=forward, rmatvec=adjoint, dtype=dtype)


def _structures(given: Mapping[str, Any], voxels: int) -> dict[str, NDArray[np.intp]]:
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise TypeError("structures must be a dict from names to rows of A")
    return {name: _rows(f"structures[{name!r}]", rows, voxels) for name, rows in given.items()}


def _sliced(label: str, given: slice, voxels: int) -> NDArray[np.intp]:
    """A slice that reaches past the end is an error, not a shorter structure."""
    try:
        rows = np.arange(*given.indices(voxels))
    except (TypeError, ValueError):
        raise TypeError(f"{label} must be a slice of integers, not {given}") from None
    if (given.stop or 0) > voxels:
        raise ValueError(f"{label} ends at {given.stop}, but A has rows 0 to {voxels - 1}")
    return rows


def _rows(label: str, given: Any, voxels: int) -> NDArray[np.intp]:
    if isinstance(given, slice):
        given = _sliced(label, given, voxels)
    if isinstance(given, np.ma.MaskedArray):
        raise TypeError(f"{label} is a masked array; say what masked entries mean with .filled()")
    try:
        rows = np.asarray(given)
    except ValueError:
        raise TypeError(f"{label} is not a rectangular array") from None
    if rows.dtype == bool:
        if rows.size != voxels:
            raise ValueError(f"{label} is a mask of {rows.size} voxels, but A has {voxels} rows")
        rows = np.flatnonzero(rows)
    if not rows.size:
        raise ValueError(f"{label} has no voxels")
    if rows.dtype.kind not in "iu" or rows.ndim != 1:
        raise TypeError(
            f"{label} must be row numbers, a slice or a bool mask, not {rows.ndim}-D {rows.dtype}"
        )
    if (outside := rows[(rows < 0) | (rows >= voxels)]).size:
        raise ValueError(f"{label} has the row {outside[0]}, but A has rows 0 to {voxels - 1}")
    distinct, counts = np.unique(rows, return_counts=True)
    if counts.max() > 1:
        raise ValueError(
            f"{label} repeats the row {distinct[counts.argmax()]}; a mask must have the type bool"
        )
    return rows.astype(np.intp)
