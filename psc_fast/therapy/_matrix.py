"""A dose matrix or operator, of which the search takes a few rows at a time."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from psc_fast import Solver, _core, _inputs
from psc_fast._inputs import Vector
from psc_fast._matrix import is_operator
from psc_fast.therapy._structures import Rows

_LARGE = 400_000  # entries
_BAND = 4_000_000  # entries that are worth a thread
_PIECE = 500  # rows whose copy stays in the cache
_FAINT = 0.01  # of a well-lit voxel's largest entry
_MOST_LOST = 0.2  # of the dose, by leaving out the faint entries


@dataclass(frozen=True, eq=False)
class Selection:
    """Some rows of an operator. With `T` and `@` it stands in for a matrix."""

    operator: Any
    rows: Rows
    is_transposed: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        shape = len(self.rows), int(self.operator.shape[1])
        return shape[::-1] if self.is_transposed else shape

    @property
    def T(self) -> Selection:
        return Selection(self.operator, self.rows, not self.is_transposed)

    def __matmul__(self, vector: Vector) -> Vector:
        if not self.is_transposed:
            return np.ravel(self.operator.matvec(vector))[self.rows].astype(np.float64)
        spread = np.bincount(self.rows, vector, self.operator.shape[0]).astype(np.float64)
        return np.ravel(self.operator.rmatvec(spread)).astype(np.float64)


class DoseMatrix:
    def __init__(self, A: Any, threads: int | None) -> None:
        self.is_stored = not is_operator(A)
        if self.is_stored and not (_inputs.is_sparse(A) and A.format == "csr"):
            Solver(A, threads=threads, low_memory=True)  # checks A before SciPy trusts its indices
            A = _as_csr(A)
        self._solver = Solver(A, threads=threads, low_memory=True)
        self.shape = self._solver.shape
        self._A = _as_csr(A) if self.is_stored else A
        self.entries = self._A.nnz if self.is_stored else self.shape[0] * self.shape[1]
        self.is_large = self.entries > _LARGE
        workers = min(threads or _core.config()["threads"], self.entries // _BAND)
        self._bands = _bands(self._A, workers) if self.is_stored and workers > 1 else []
        self._means: dict[bytes, Vector] = {}

    def is_never_negative(self) -> bool:
        """False where that is unknown."""
        return self.is_stored and self._A.data.min(initial=0) >= 0

    def dose(self, x: Vector, *, is_exact: bool = True) -> Vector:
        """Unless it `is_exact`, it is summed in the matrix's own precision."""
        if self.is_stored and self._A.dtype == np.float32:
            if is_exact:  # SciPy would make a float64 copy of the matrix
                return self._solver.solve(lower=0, upper=0, x0=x, max_iter=0).violation
            x = x.astype(np.float32)
        if len(self._bands) > 1:
            with ThreadPoolExecutor(len(self._bands)) as pool:  # SciPy lets go of the GIL
                return np.concatenate(
                    list(pool.map(lambda band: band @ x, self._bands)), dtype=float
                )
        product = self._A @ x if self.is_stored else self._A.matvec(x)
        return np.array(product, dtype=np.float64).ravel()

    def guess(self, x: Vector, known: Vector, dose: Vector) -> Vector:
        """The dose of x, as if its scatter were about that of the intensities `known`."""
        if self._primary is None:
            return self.dose(x, is_exact=False)
        return np.asarray(dose + self._primary @ (x - known))

    def total(self, mask: NDArray[np.bool_]) -> Vector:
        """The sum of these rows, in the matrix's own precision."""
        product = (
            mask.astype(self._A.dtype) @ self._A if self.is_stored else self._A.rmatvec(1.0 * mask)
        )
        return np.array(product, dtype=np.float64).ravel()

    def mean(self, rows: Rows) -> Vector:
        key = rows.tobytes()
        if key not in self._means:
            pieces = np.array_split(rows, 1 + len(rows) // _PIECE) if self.is_stored else [rows]
            sums = [self.select(piece).T @ np.ones(len(piece)) for piece in pieces]
            self._means[key] = np.sum(sums, axis=0) / len(rows)
        return self._means[key]

    def select(self, rows: Rows) -> Any:
        if self.is_stored:
            part = self._A[rows]
            part.data = part.data.astype(np.float64, copy=False)
            return part
        return Selection(self._A, rows)

    def sketch(self, rows: Rows) -> Any:
        """These rows without their scatter, which is most of the entries and little of the dose."""
        return self.select(rows) if self._primary is None else self._primary[rows]

    @cached_property
    def _primary(self) -> Any:
        if not (self.is_large and self.is_stored):
            return None
        A = self._A
        sample = A[np.random.default_rng(0).integers(self.shape[0], size=1 + self.shape[0] // 50)]
        doses = sample @ np.ones(self.shape[1])
        if not doses.sum() > 0 or sample.data.min() < 0:
            return None
        faint = _FAINT * np.average(sample.max(axis=1).toarray().ravel(), weights=doses)
        is_faint = sample.data <= faint
        lost = sample.data[is_faint].sum() / doses.sum()
        if is_faint.mean() < 0.5 or lost > _MOST_LOST:
            return None
        kept = np.flatnonzero(A.data[: A.nnz] > A.dtype.type(faint))
        index = np.int32 if max(len(kept), *self.shape) < 2**31 else np.int64
        parts = A.indices[kept].astype(index), np.searchsorted(kept, A.indptr).astype(index)
        # A change of all beamlets brings its scatter along and a ripple does not: err half on each.
        return sp.csr_array(
            (A.data[kept].astype(np.float64) / (1 - lost / 2), *parts), shape=self.shape
        )


def _bands(A: Any, count: int) -> list[Any]:
    """Runs of rows with equal work. They share A's arrays, which SciPy's slices would copy."""
    cuts = np.searchsorted(A.indptr, np.arange(count) * (A.nnz // count))
    bands = []
    for first, last in pairwise([*cuts, A.shape[0]]):
        band: Any = sp.csr_array((last - first, A.shape[1]), dtype=A.dtype)
        entries = slice(A.indptr[first], A.indptr[last])
        band.data, band.indices = A.data[entries], A.indices[entries]
        band.indptr = A.indptr[first : last + 1] - A.indptr[first]
        bands.append(band)
    return bands


def _as_csr(A: Any) -> Any:
    """In float64, unless it is a large float32 matrix. SciPy's `astype` would sort A in place."""
    if not _inputs.is_sparse(A):
        A = sp.csr_array(_inputs.real_array("A", A).astype(np.float64, copy=False))
    elif A.format == "coo":  # repeated entries of a small type could overflow when summed
        A = sp.coo_array((A.data.astype(np.float64), (A.row, A.col)), shape=A.shape)
    matrix = sp.csr_array(A)
    if matrix.dtype != np.float32 or matrix.nnz <= _LARGE:
        matrix.data = matrix.data.astype(np.float64, copy=False)
    return matrix
