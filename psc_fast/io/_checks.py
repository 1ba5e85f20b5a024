"""Checks that stand between a file's arrays and code that trusts them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from psc_fast._memory import check_memory

if TYPE_CHECKING:
    Matrix: TypeAlias = sp.csr_array[Any, tuple[int, int]]
else:
    Matrix = sp.csr_array
Array: TypeAlias = NDArray[Any]

# Every row and column costs a solve at least four doubles, however few entries there are.
_BYTES_PER_ROW_OR_COLUMN = 32


def check_size(rows: int, columns: int) -> None:
    """Refuse a shape that this machine could not solve, before anything is allocated for it."""
    if rows < 0 or columns < 0:
        raise ValueError(f"the size {rows} x {columns} is negative")
    check_memory(_BYTES_PER_ROW_OR_COLUMN * (rows + columns), f"the size {rows} x {columns}")


def real(values: Array, what: str) -> Array:
    """Return `values` as native float32 or float64, the two types that the solver uses in place."""
    if values.dtype.kind == "c":
        raise ValueError(f"{what} is complex; only real numbers are supported")
    if values.dtype.kind not in "biuf":
        raise ValueError(f"{what} holds {values.dtype.name} values, not numbers")
    single = values.dtype.kind == "f" and values.dtype.itemsize <= 4
    with np.errstate(over="ignore", invalid="ignore"):
        return values.astype(np.float32 if single else np.float64, copy=False)


def check_integers(values: Array, what: str) -> None:
    """Refuse anything but a flat array of integers."""
    if values.dtype.kind not in "iu" or values.ndim != 1:
        raise ValueError(
            f"{what} must be a 1-D array of integers, not {values.dtype.name} "
            f"of shape {values.shape}"
        )


def check_finite(A: Matrix, first_row: int) -> None:
    """Refuse NaN and infinite entries, naming the first."""
    if A.nnz and not (np.isfinite(A.data.min()) and np.isfinite(A.data.max())):
        entry = int(np.argmin(np.isfinite(A.data)))
        row = first_row + int(np.searchsorted(A.indptr, entry, side="right")) - 1
        raise ValueError(
            f"the matrix has {A.data[entry]} in row {row}, column {A.indices[entry]} "
            "(counted from 0); its entries must be finite doubles"
        )
