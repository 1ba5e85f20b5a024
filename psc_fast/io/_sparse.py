"""Sparse matrices from stored arrays. SciPy's conversions trust indices, so these are checked."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from psc_fast.io._checks import Array, Matrix, check_integers, check_size, real
from psc_fast.io._numpy import window

# The arrays that `scipy.sparse.save_npz` may write.
PARTS = ("data", "indices", "indptr", "shape", "format", "row", "col", "coords", "offsets")
_PIECE_ENTRIES = 1 << 16


@dataclass(frozen=True)
class Parts:
    """A sparse matrix that is checked only once it is chosen, so that it cannot block another."""

    arrays: Mapping[str, Array]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape that the file claims."""
        return tuple(self.arrays["shape"].tolist())

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the entries."""
        return self.arrays["data"].dtype


@dataclass(frozen=True)
class StoredRows:
    """CSR arrays, perhaps still on disk. `take` checks exactly the part that it reads."""

    data: Array
    indices: Array
    indptr: Array
    shape: tuple[int, int]

    def __post_init__(self) -> None:
        check_integers(self.indices, "indices")
        check_integers(self.indptr, "indptr")
        rows, columns = self.shape
        if self.indptr.size != rows + 1:
            hint = "; are the arrays CSC, not CSR?" if self.indptr.size == columns + 1 else ""
            raise ValueError(f"indptr has {self.indptr.size} values, not {rows + 1}{hint}")
        if self.data.shape != self.indices.shape:
            raise ValueError(f"data has shape {self.data.shape}, but indices {self.indices.shape}")
        if self.indptr[0] != 0 or self.indptr[-1] != self.data.size:
            raise ValueError(
                f"indptr runs from {self.indptr[0]} to {self.indptr[-1]}, "
                f"not from 0 to the number of entries, {self.data.size}"
            )

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the entries."""
        return self.data.dtype

    def share(self, part: int, parts: int) -> range:
        """Return the rows of one of `parts` contiguous shares with about equal nonzeros."""

        def cut(k: int) -> int:
            # Unlike searchsorted, bisect never copies an unaligned map.
            target, rows = self.data.size * k // parts, self.shape[0]
            return rows if k == parts else bisect_left(self.indptr, target, 0, rows, key=int)

        return range(cut(part), cut(part + 1))

    def take(self, rows: range) -> Matrix:
        """Return these rows as a valid CSR array."""
        check_size(len(rows), self.shape[1])
        indptr = window(self.indptr, rows.start, rows.stop + 1).astype(np.int64)
        wrong = (indptr < 0) | (indptr > self.data.size)
        wrong[1:] |= indptr[1:] < indptr[:-1]
        if wrong.any():
            at = rows.start + int(wrong.argmax())
            raise ValueError(f"indptr[{at}] = {self.indptr[at]} is out of order or out of range")
        start, stop = int(indptr[0]), int(indptr[-1])
        indices = window(self.indices, start, stop)
        if indices.size and (indices.min() < 0 or indices.max() >= self.shape[1]):
            at = start + int(((indices < 0) | (indices >= self.shape[1])).argmax())
            raise ValueError(
                f"indices[{at}] = {self.indices[at]} is outside 0 to {self.shape[1] - 1}"
            )
        wide = indices.itemsize > 4 or max(stop - start, len(rows), self.shape[1]) >= 2**31
        index = np.int64 if wide else np.int32
        data = real(window(self.data, start, stop), "the matrix")
        arrays = data, indices.astype(index, copy=False), (indptr - start).astype(index)
        return sp.csr_array(arrays, shape=(len(rows), self.shape[1]))

    def whole(self) -> Matrix:
        """Return all rows."""
        return self.take(range(self.shape[0]))


def stored_rows(matrix: Any) -> StoredRows:
    """Return a dense array or a valid SciPy sparse array by rows."""
    if isinstance(matrix, Parts):
        matrix = from_parts(matrix.arrays)
    if isinstance(matrix, StoredRows):
        return matrix
    if matrix.ndim != 2:
        raise ValueError(f"a matrix has two dimensions, but this array has shape {matrix.shape}")
    check_size(*matrix.shape)
    if isinstance(matrix, np.ndarray):
        return compressed(real(matrix, "the matrix"))
    A = sp.csr_array(matrix)
    return StoredRows(A.data, A.indices, A.indptr, (A.shape[0], A.shape[1]))


def compressed(dense: Array, *, consume: bool = False) -> StoredRows:
    """Return a dense array's nonzeros, piece by piece: SciPy's way takes five times the memory.

    With `consume`, they may be moved to the front of the array's own memory.
    """
    rows, columns = dense.shape
    nonzeros = int(np.count_nonzero(dense))
    index = np.int32 if max(nonzeros, rows, columns) < 2**31 else np.int64
    in_place = consume and 2 * nonzeros > dense.size
    data = dense.reshape(-1)[:nonzeros] if in_place else np.empty(nonzeros, dense.dtype)
    indices, indptr = np.empty(nonzeros, index), np.zeros(rows + 1, index)
    step = max(1, _PIECE_ENTRIES // max(columns, 1))
    column_numbers = np.tile(np.arange(columns, dtype=index), min(step, rows))
    for first in range(0, rows, step):
        piece, start = dense[first : first + step], int(indptr[first])
        kept = piece != 0
        indptr[first + 1 : first + 1 + step] = start + np.cumsum(np.count_nonzero(kept, axis=1))
        places = np.flatnonzero(kept)
        indices[start : start + places.size] = column_numbers.take(places)
        data[start : start + places.size] = piece.take(places)
    return StoredRows(data, indices, indptr, (rows, columns))


def from_parts(parts: Mapping[str, Array]) -> Any:
    """Return the matrix that arrays named as in `save_npz` describe. By default they are CSR."""
    layout = _layout(parts)
    try:
        check_integers(parts["shape"], "shape")
        if parts["shape"].size not in (1, 2) or parts["shape"].min() < 0:
            raise ValueError(f"shape must be the numbers of rows and columns: {parts['shape']}")
        rows, columns = (1, *map(int, parts["shape"]))[-2:]
        if layout == "csr":
            return StoredRows(parts["data"], parts["indices"], parts["indptr"], (rows, columns))
        check_size(rows, columns)
        return _BUILDERS[layout](parts, real(parts["data"], "the matrix"), (rows, columns))
    except KeyError as missing:
        raise ValueError(f"the array {missing} of a {layout.upper()} matrix is missing") from None


def _layout(parts: Mapping[str, Array]) -> str:
    if "format" not in parts:
        return "csr" if "indptr" in parts else "coo"
    stated = parts["format"].item()
    layout = stated.decode(errors="replace") if isinstance(stated, bytes) else str(stated)
    if layout != "csr" and layout not in _BUILDERS:
        raise ValueError(f"the sparse format {layout!r} is unknown")
    return layout


def _csc(parts: Mapping[str, Array], data: Array, shape: tuple[int, int]) -> Any:
    return StoredRows(data, parts["indices"], parts["indptr"], (shape[1], shape[0])).whole().T


def _coo(parts: Mapping[str, Array], data: Array, shape: tuple[int, int]) -> Any:
    coords = list(parts["coords"]) if "coords" in parts else [parts["row"], parts["col"]]
    for axis in coords:
        check_integers(axis, "row and col")
    row, column = [np.zeros_like(coords[0]), *coords][-2:]
    return sp.coo_array((data, (row, column)), shape=shape)


def _bsr(parts: Mapping[str, Array], data: Array, shape: tuple[int, int]) -> Any:
    if data.ndim != 3 or 0 in data.shape[1:] or any(np.mod(shape, data.shape[1:])):
        raise ValueError(f"blocks of shape {data.shape[1:]} do not tile the shape {shape}")
    grid = shape[0] // data.shape[1], shape[1] // data.shape[2]
    blocks = StoredRows(data[:, 0, 0], parts["indices"], parts["indptr"], grid).whole()
    return sp.bsr_array((data, blocks.indices, blocks.indptr), shape=shape)


def _dia(parts: Mapping[str, Array], data: Array, shape: tuple[int, int]) -> Any:
    offsets = parts["offsets"]
    check_integers(offsets, "offsets")
    if offsets.size and max(-int(offsets.min()), int(offsets.max())) > 2 * max(shape):
        raise ValueError(f"offsets has a diagonal far outside the shape {shape}")
    return sp.dia_array((data, offsets), shape=shape)


_BUILDERS = {"csc": _csc, "coo": _coo, "bsr": _bsr, "dia": _dia}
