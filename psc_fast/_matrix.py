"""The door for A: a matrix becomes CSR arrays or a dense array, an operator a pair of products.

The core checks CSR arrays itself. Other formats are checked here, because SciPy's conversions
trust their indices. Nothing here changes the caller's object.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from psc_fast import _inputs
from psc_fast._inputs import Fields, Vector

# What becomes of a dense array that is best kept dense. "csr" converts it all the same.
DenseUse = Literal["csr", "copy", "borrow"]

# CSR pays below this share of nonzeros. In a pass its entry costs about three dense ones, and the
# conversion twenty dense passes, of some hundred. From 0.1 to 0.3 both take about as long.
_SPARSE_SHARE = 0.2
_SAMPLE = 1024  # entries, which give that share to about 0.01


def is_operator(A: Any) -> bool:
    return hasattr(A, "matvec")


def matrix_fields(A: Any, dense: DenseUse = "csr") -> Fields:
    """The fields of a dense array have "values", row after row, and no "indices"."""
    if is_operator(A):
        # The class is asked, since a wrapper may pass attributes on but change the products.
        native = getattr(type(A), "_native_fields", None)
        return (native and native(A)) or _operator_fields(A)
    if not _inputs.is_sparse(A):
        return _array_fields(_inputs.real_array("A", A), dense)
    _check_dimensions(A.shape)
    csr = A if A.format == "csr" else _to_csr(A)
    return _csr_fields(csr.shape, *_compressed_arrays(csr, csr.shape[0]))


def _check_dimensions(shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        raise ValueError(f"A must be a matrix with two dimensions, not of shape {shape}")


def _float_type(data: NDArray[Any]) -> Any:
    return np.float32 if data.dtype.kind == "f" and data.itemsize <= 4 else np.float64


def _floats(data: NDArray[Any]) -> NDArray[Any]:
    return _inputs.contiguous(data, _float_type(data))


def _indices(name: str, given: Any) -> NDArray[Any]:
    array = np.asarray(given)
    if array.dtype.kind not in "iu" or array.ndim != 1:
        raise TypeError(f"A: {name} must be a vector of integers, not {array.ndim}-D {array.dtype}")
    return _inputs.contiguous(array, np.int32 if np.can_cast(array.dtype, np.int32) else np.int64)


def _csr_fields(
    shape: tuple[int, ...], data: NDArray[Any], indices: NDArray[Any], indptr: NDArray[Any]
) -> Fields:
    return {
        "shape": (int(shape[0]), int(shape[1])),
        "is_float32": data.dtype == np.float32,
        "values": data,
        "indices": indices,
        "row_starts": indptr,
    }


def _array_fields(array: NDArray[Any], dense: DenseUse) -> Fields:
    _check_dimensions(array.shape)
    if dense == "csr" or _is_mostly_zeros(array):
        return _nonzero_fields(array)
    values = _floats(array) if dense == "borrow" else array.astype(_float_type(array), order="C")
    return {
        "shape": array.shape,
        "is_float32": values.dtype == np.float32,
        "values": values.reshape(-1),
    }


def _is_mostly_zeros(array: NDArray[Any]) -> bool:
    """By a sample, whose irrational steps fall in with no band, block or period of the array."""
    if array.size > 16 * _SAMPLE:
        steps = np.arange(_SAMPLE)
        rows, columns = (steps + 0.5) / _SAMPLE, steps * (5**0.5 - 1) / 2 % 1
        array = array[
            (rows * len(array)).astype(np.intp), (columns * array.shape[1]).astype(np.intp)
        ]
    return bool(np.count_nonzero(array) <= _SPARSE_SHARE * array.size)


def _nonzero_fields(array: NDArray[Any]) -> Fields:
    rows, width = array.shape
    columns = np.arange(width, dtype=np.int32 if width < 2**31 else np.int64)
    stored = array != 0
    if np.count_nonzero(stored) == array.size:  # several times faster, which small solves feel
        data = array.astype(_float_type(array), order="C").reshape(-1)
        indices = columns[None].repeat(rows, axis=0).reshape(-1)
        return _csr_fields(array.shape, data, indices, np.arange(rows + 1, dtype=np.int64) * width)
    indptr = np.zeros(rows + 1, dtype=np.int64)
    np.cumsum(stored.sum(axis=1), out=indptr[1:])
    indices = np.broadcast_to(columns, array.shape)[stored]
    return _csr_fields(array.shape, _floats(array[stored]), indices, indptr)


def _compressed_arrays(A: Any, lines: int) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """data, indices and indptr, without the spare room that SciPy allows after the last entry."""
    data = _floats(_inputs.real_array("A.data", A.data))
    indices, indptr = _indices("indices", A.indices), _indices("indptr", A.indptr)
    if len(indptr) != lines + 1:
        raise ValueError(f"A: indptr has length {len(indptr)} instead of {lines + 1}")
    if len(data) != len(indices) or data.ndim != (3 if A.format == "bsr" else 1):
        raise ValueError(f"A: data of shape {data.shape} does not match {len(indices)} indices")
    if not 0 <= indptr[-1] <= len(data):
        raise ValueError(f"A: indptr ends at {indptr[-1]}, but there are {len(data)} entries")
    return data[: indptr[-1]], indices[: indptr[-1]], indptr


def _check_range(name: str, indices: NDArray[Any], extent: int) -> None:
    if len(indices) and not 0 <= indices.min() <= indices.max() < extent:
        first = int(np.argmax((indices < 0) | (indices >= extent)))
        raise ValueError(
            f"A: the index {name}[{first}] = {indices[first]} is out of range for {extent}"
        )


def _checked_compressed(A: Any, lines: int, extent: int) -> tuple[NDArray[Any], ...]:
    data, indices, indptr = _compressed_arrays(A, lines)
    falls = np.flatnonzero(indptr[1:] < indptr[:-1])
    if indptr[0] != 0:
        raise ValueError(f"A: indptr[0] is {indptr[0]}, not 0")
    if len(falls):
        raise ValueError(f"A: indptr decreases at indptr[{falls[0] + 1}]")
    _check_range("indices", indices, extent)
    return data, indices, indptr


def _checked_coordinates(A: Any) -> tuple[NDArray[Any], tuple[NDArray[Any], NDArray[Any]]]:
    """In float64, so that repeated entries of a small type do not overflow when summed."""
    row, col = _indices("row", A.row), _indices("col", A.col)
    data = _inputs.contiguous(_inputs.real_array("A.data", A.data), np.float64)
    if not data.shape == row.shape == col.shape:
        raise ValueError("A: data, row and col differ in length")
    _check_range("row", row, A.shape[0])
    _check_range("col", col, A.shape[1])
    return data, (row, col)


def _check_lists(A: Any) -> None:
    if not len(A.rows) == len(A.data) == A.shape[0]:
        raise ValueError(f"A: rows and data must each hold {A.shape[0]} lists")
    indices, entries = (np.fromiter(map(len, lists), np.int64) for lists in (A.rows, A.data))
    for row in np.flatnonzero(indices != entries)[:1]:
        raise ValueError(f"A: row {row} has {indices[row]} indices, but {entries[row]} entries")


def _to_csr(A: Any) -> Any:
    rows, columns = A.shape
    parts: Any
    if A.format == "csc":
        parts = _checked_compressed(A, columns, rows)
    elif A.format == "bsr":
        parts = _checked_compressed(A, rows // A.blocksize[0], columns // A.blocksize[1])
    elif A.format == "coo":
        parts = _checked_coordinates(A)
    elif A.format == "dia":
        parts = _floats(_inputs.real_array("A.data", A.data)), A.offsets
    else:
        if A.format == "lil":
            _check_lists(A)
        return A.tocsr()
    return getattr(sp, f"{A.format}_array")(parts, shape=A.shape).tocsr()


def _operator_fields(A: Any) -> Fields:
    if not hasattr(getattr(A, "shape", None), "__len__"):
        raise TypeError("A: an operator needs shape, its numbers of rows and columns")
    _check_dimensions(tuple(A.shape))
    rows, columns = (_inputs.count("A.shape", extent, 0) for extent in A.shape)
    if not callable(A.matvec) or not callable(getattr(A, "rmatvec", None)):
        raise TypeError("A: an operator needs the functions matvec and rmatvec, its adjoint")
    dtype = _declared_type(A)
    _inputs.check_real("A", dtype)
    return {
        "shape": (rows, columns),
        "is_float32": dtype == np.float32,
        "forward": _product(A, "matvec", rows),
        "adjoint": _product(A, "rmatvec", columns),
    }


def _declared_type(A: Any) -> np.dtype[Any]:
    """Another library's dtype is ignored: the core's adjoint test finds the precision as well."""
    try:
        return np.dtype(getattr(A, "dtype", None))
    except TypeError:
        return np.dtype(np.float64)


def _product(A: Any, name: str, length: int) -> Callable[[Vector], NDArray[Any]]:
    def apply(vector: Vector) -> NDArray[Any]:
        try:
            return _inputs.returned_vector(f"A.{name}", getattr(A, name)(vector), length)
        except NotImplementedError as error:
            raise TypeError(f"A: an operator needs {name}, which this one lacks") from error

    return apply
