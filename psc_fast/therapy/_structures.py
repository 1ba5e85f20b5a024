"""Where the voxels and beamlets are: structures, the dose grid and the beams' maps, checked."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from psc_fast import _inputs

Rows: TypeAlias = NDArray[np.intp]
Grid: TypeAlias = NDArray[np.bool_]  # true where a voxel is a row of A, in C order


def check_name(name: str, structures: Mapping[str, object]) -> None:
    if name not in structures:
        known = ", ".join(map(repr, structures)) or "none"
        raise ValueError(f"there is no structure {name!r}; the structures are {known}")


def checked_grid(given: Any, voxels: int) -> Grid:
    """`given` is the grid's shape, or a mask of the voxels that A has rows for."""
    grid = _inputs.real_array("grid", given)
    if grid.dtype == bool and grid.ndim > 1:
        size = int(grid.sum())
    elif grid.ndim == 1 and grid.dtype.kind in "iu":
        size = math.prod(_inputs.count("grid", extent, 1) for extent in grid)
    else:
        raise TypeError(f"grid must be a shape or a bool mask, not {grid.ndim}-D {grid.dtype}")
    if size != voxels:
        raise ValueError(f"grid has {size} voxels, but A has {voxels} rows")
    return grid.copy() if grid.dtype == bool else np.ones(tuple(grid), bool)


def grid_of_masks(structures: Any, voxels: int) -> Grid | None:
    """The grid that the structures' masks imply, if they agree on one."""
    masks = structures.values() if isinstance(structures, Mapping) else ()
    shapes = {
        mask.shape
        for mask in masks
        if isinstance(mask, np.ndarray) and mask.dtype == bool and mask.size == voxels
        if np.squeeze(mask).ndim > 1
    }
    return np.ones(shapes.pop(), bool) if len(shapes) == 1 else None


def checked_structures(given: Any, voxels: int, grid: Grid | None) -> dict[str, Rows]:
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise TypeError("structures must be a dict from names to rows of A")
    return {
        name: _rows(f"structures[{name!r}]", rows, voxels, grid) for name, rows in given.items()
    }


def _rows(label: str, given: Any, voxels: int, grid: Grid | None) -> Rows:
    if isinstance(given, slice):
        return _sliced(label, given, voxels)
    rows = _inputs.real_array(label, given)
    if not rows.size:
        return np.empty(0, np.intp)
    if rows.dtype == bool:
        return _masked(label, rows, voxels, grid)
    if rows.dtype.kind not in "iu" or rows.ndim not in (1, 2):
        raise TypeError(
            f"{label} must be row numbers (integers from 0), a slice or a bool mask, "
            f"not {rows.ndim}-D {rows.dtype}"
        )
    if rows.ndim == 2:
        rows = _from_table(label, rows, isinstance(given, tuple), grid)
    if (outside := rows[(rows < 0) | (rows >= voxels)]).size:
        raise ValueError(f"{label} has the row {outside[0]}, but A has rows 0 to {voxels - 1}")
    distinct, counts = np.unique(rows, return_counts=True)
    if counts.max() > 1:
        raise ValueError(
            f"{label} repeats the row {distinct[counts.argmax()]}; a mask must have the type bool"
        )
    return rows.astype(np.intp)


def _sliced(label: str, given: slice, voxels: int) -> Rows:
    """A slice that reaches past the end is an error, not a shorter structure."""
    try:
        rows = np.arange(*given.indices(voxels))
    except (TypeError, ValueError):
        raise TypeError(f"{label} must be a slice of integers, not {given}") from None
    if (given.stop or 0) > voxels:
        raise ValueError(f"{label} ends at {given.stop}, but A has rows 0 to {voxels - 1}")
    return rows


def _masked(label: str, mask: Grid, voxels: int, grid: Grid | None) -> Rows:
    if grid is not None and mask.shape == grid.shape:
        return _on_grid(label, np.flatnonzero(mask), grid)
    if mask.size != voxels:
        raise ValueError(f"{label} is a mask of {mask.size} voxels, but A has {voxels} rows")
    if grid is not None and np.squeeze(mask).ndim > 1:
        raise ValueError(f"{label} has the shape {mask.shape}, but the grid has {grid.shape}")
    return np.flatnonzero(mask)


def _from_table(label: str, table: Rows, is_tuple: bool, grid: Grid | None) -> Rows:
    """A tuple has a line for each axis, as from np.where; an array a column, as from argwhere."""
    axes = table if is_tuple else table.T
    if grid is not None and len(axes) == grid.ndim > 1:
        if ((axes < 0) | (axes >= np.array(grid.shape)[:, None])).any():
            raise ValueError(f"{label} has a voxel outside the grid of shape {grid.shape}")
        return _on_grid(label, np.ravel_multi_index(tuple(axes.astype(np.intp)), grid.shape), grid)
    if len(axes) == 1 or (not is_tuple and len(table) == 1):
        return table.ravel()
    remedy = "pass the grid's shape as grid=" if grid is None else f"the grid is {grid.ndim}-D"
    raise TypeError(f"{label} has {len(axes)}-D indices; {remedy}")


def _on_grid(label: str, flat: Any, grid: Grid) -> Rows:
    if (lost := np.count_nonzero(~grid.ravel()[flat])) > 0:
        raise ValueError(f"{label} has voxels for which the grid has no row of A: {lost} of them")
    return np.asarray(np.searchsorted(np.flatnonzero(grid), flat))


def checked_beamlets(given: Any, columns: int) -> Rows:
    places = _inputs.real_array("beamlets", given)
    if places.shape != (columns, 3):
        raise ValueError(
            f"beamlets must have the shape {(columns, 3)}: the beam, leaf pair and position of "
            f"each column of A, not {places.shape}"
        )
    if not (np.abs(places) < 2**31).all() or (places != np.rint(places)).any():
        raise ValueError("beamlets must hold integers: count places in beamlets, not in mm")
    distinct, counts = np.unique(places, axis=0, return_counts=True)
    if (counts > 1).any():
        raise ValueError(
            f"beamlets repeats the place {distinct[counts.argmax()].tolist()}; "
            "number each energy layer as a beam of its own"
        )
    return places.astype(np.intp)


def neighbours(beamlets: Rows) -> Rows:
    """The pairs of columns that lie side by side in a beam, along the leaves or across them."""
    pairs = []
    for places in (beamlets, beamlets[:, [0, 2, 1]]):
        order = np.lexsort(places.T[::-1])
        is_next = (np.diff(places[order], axis=0) == (0, 0, 1)).all(axis=1)
        pairs.append(np.c_[order[:-1], order[1:]][is_next])
    return np.concatenate(pairs)
