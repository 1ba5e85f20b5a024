"""Scan geometries, which project without a stored matrix. src_c/projectors does the work."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, TypeVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from psc_fast import _core, _inputs
from psc_fast._inputs import Fields, Vector
from psc_fast._memory import gigabytes, tightest_limit

_G = TypeVar("_G", bound="Geometry")
Floats = NDArray[np.floating[Any]]

_MOST_THREADS = 1024
_BATCH_ENTRIES = 2**22  # of tocsr's scratch


class Geometry:
    """What the three beams share. Their arguments are their attributes, and cannot be changed."""

    _BEAM: ClassVar[str]
    dtype: ClassVar[np.dtype[np.float32]] = np.dtype(np.float32)  # the precision of the products

    angles: Vector
    cells: int
    image_shape: tuple[int, ...]
    center: float
    cell_size: float
    pixel_size: float
    _idle: list[tuple[tuple[int, int], _core.Projector]]  # the last used, by slices and threads

    @property
    def sinogram_shape(self) -> tuple[int, ...]:
        """Of the sinogram of an image of `image_shape`."""
        return (len(self.angles), *self.image_shape[:-2], self.cells)

    @property
    def shape(self) -> tuple[int, int]:
        """As an operator, from `image.ravel()` to `sinogram.ravel()`."""
        return math.prod(self.sinogram_shape), math.prod(self.image_shape)

    def forward(self, image: ArrayLike, *, threads: int | None = None) -> Floats:
        """The line integrals through `image`: float32 for float32, and otherwise float64."""
        array = floats("image", image)
        return self._for_image(array.shape)._multiply(False, "image", array, threads)

    def adjoint(self, sinogram: ArrayLike, *, threads: int | None = None) -> Floats:
        """The transpose of `forward`. It is no inverse; see `fbp` and `reconstruct`."""
        array = floats("sinogram", sinogram)
        return self._for_sinogram(array.shape)._multiply(True, "sinogram", array, threads)

    def matvec(self, x: ArrayLike) -> Floats:
        """`forward` on flat vectors."""
        return self._multiply_vector(False, "x", x)

    def rmatvec(self, y: ArrayLike) -> Floats:
        """`adjoint` on flat vectors."""
        return self._multiply_vector(True, "y", y)

    def tocsr(self) -> sp.csr_array[np.float32, tuple[int, int]]:
        """The operator's matrix, which takes about 16 bytes for each pixel and view."""
        rows, columns = self.shape
        batch = max(1, _BATCH_ENTRIES // (4 * max(self.image_shape[-2:])))
        index_type = np.int32 if columns < 2**31 else np.int64
        parts = []
        with self._projector() as projector:
            _check_room(projector.frobenius_norm() / self.pixel_size)
            for first in range(0, rows, batch):
                values, indices, offsets = projector.entries(first, min(first + batch, rows))
                arrays = values.copy(), indices.astype(index_type), offsets.astype(index_type)
                parts.append(sp.csr_array(arrays, shape=(len(offsets) - 1, columns)))
                parts[-1].sort_indices()
        return sp.csr_array(sp.vstack(parts, format="csr"))

    def __repr__(self) -> str:
        detector, image = (
            " x ".join(map(str, s)) for s in (self.sinogram_shape[1:], self.image_shape)
        )
        return (
            f"<{type(self).__name__}: {len(self.angles)} views of {detector} cells, image {image}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_idle"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._settle(**state | {"angles": _angles(state["angles"])})

    def _arguments(self) -> dict[str, Any]:
        given: Any = self
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(given)}

    def _replace(self: _G, **changes: Any) -> _G:
        """A copy with other arguments. Those that were left to default keep their values."""
        return type(self)(**self._arguments() | changes)

    def _fields(self) -> Fields:
        extents = (1, *self.image_shape)[-3:]
        return self._arguments() | {"beam": self._BEAM, "extents": extents}

    def _native_fields(self) -> Fields | None:
        """How a Solver calls the projector itself, unless a subclass has products of its own."""
        if (type(self).matvec, type(self).rmatvec) != (Geometry.matvec, Geometry.rmatvec):
            return None
        return {"shape": self.shape, "is_float32": True, "geometry": self._fields()}

    def _settle(self, **arguments: Any) -> None:
        """Stores the checked arguments. Their limits, and how they go together, are the core's."""
        vars(self).update(arguments, _idle=[])
        _core.check_geometry(self._fields())

    def _for_image(self: _G, shape: tuple[int, ...]) -> _G:
        """This geometry, or its like for a stack of as many slices as `shape` has."""
        if shape == self.image_shape:
            return self
        if self._BEAM != "cone" and len(shape) <= 3 and shape[-2:] == self.image_shape[-2:]:
            return self._with_slices("image", shape[:-2])
        hint = "; for a flat vector, use matvec" if shape == self.shape[1:] else ""
        raise ValueError(f"image has shape {shape}, but image_shape is {self.image_shape}{hint}")

    def _for_sinogram(self: _G, shape: tuple[int, ...]) -> _G:
        expected = self.sinogram_shape
        if shape == expected:
            return self
        is_stack = self._BEAM != "cone" and len(shape) in (2, 3)
        if is_stack and (shape[0], shape[-1]) == (expected[0], expected[-1]):
            return self._with_slices("sinogram", shape[1:-1])
        hint = "; are its axes swapped?" if set(expected) <= set(shape) else ""
        names = "(views, rows, cells)" if 3 in (len(expected), len(shape)) else "(views, cells)"
        wanted = (expected[0], shape[1], expected[-1]) if is_stack and shape[2:] else expected
        raise ValueError(f"sinogram has shape {shape}, but {names} must be {wanted}{hint}")

    def _with_slices(self: _G, name: str, slices: tuple[int, ...]) -> _G:
        if slices == (0,):
            raise ValueError(f"{name} has no slices")
        twin = copy.copy(self)
        twin._settle(image_shape=(*slices, *self.image_shape[-2:]))
        vars(twin)["_idle"] = self._idle
        return twin

    @contextmanager
    def _projector(self, threads: int = 0) -> Iterator[_core.Projector]:
        """Each Python thread gets its own, since a list pops atomically. One is kept for later."""
        key, kept_key = (math.prod(self.image_shape[:-2]), threads), None
        with suppress(IndexError):
            kept_key, projector = self._idle.pop()
        if kept_key != key:
            projector = _core.Projector(self._fields(), threads)
        yield projector
        self._idle[:] = [(key, projector)]

    def _multiply(self, is_adjoint: bool, name: str, given: Floats, threads: Any) -> Floats:
        count = thread_count(threads)
        out = np.empty(self.image_shape if is_adjoint else self.sinogram_shape, given.dtype)
        with self._projector(count) as projector:
            try:
                projector.multiply(is_adjoint, given, out, count)
            except ValueError:
                check_finite(name, given)
                raise
        return out

    def _multiply_vector(self, is_adjoint: bool, name: str, vector: ArrayLike) -> Floats:
        array = floats(name, vector)
        length = self.shape[0 if is_adjoint else 1]
        if array.shape not in ((length,), (length, 1)):
            raise ValueError(f"{name} has shape {array.shape}, but must be a vector of {length}")
        return self._multiply(is_adjoint, name, array, None).reshape(-1, *array.shape[1:])


@dataclass(frozen=True, eq=False, repr=False, init=False)
class ParallelBeam(Geometry):
    """Parallel rays: at the angle `t`, cell `k` sees the line `x cos t + y sin t = (k - center) *
    cell_size`. The axis is at the middle of the image, with x to the right and y up.

    Parameters
    ----------
    angles
        In radians, one for each view, in any order.
    cells
        The number of cells in a row of the detector.
    image_shape
        `(ny, nx)`; by default a square as wide as the detector. With `(slices, ny, nx)` the
        operator is that of a stack. `forward` and `adjoint` take a slice or any stack either way.
    center
        The axis's place on the detector, in cells; `(cells - 1) / 2` by default.
    cell_size, pixel_size
        In one unit of length, which is also that of the line integrals.
    """

    _BEAM = "parallel"

    angles: Vector
    cells: int
    _: KW_ONLY
    image_shape: tuple[int, ...]
    center: float
    cell_size: float
    pixel_size: float

    def __init__(
        self,
        angles: ArrayLike,
        cells: int,
        *,
        image_shape: Sequence[int] | None = None,
        center: float | None = None,
        cell_size: float = 1.0,
        pixel_size: float = 1.0,
    ) -> None:
        plane = _plane(angles, cells, center, cell_size, pixel_size)
        self._settle(**plane, image_shape=_slice_shape(image_shape, plane))


@dataclass(frozen=True, eq=False, repr=False, init=False)
class FanBeam(Geometry):
    """Rays from a point to a flat detector. At the angle `t` the source is at `source_distance *
    (sin t, -cos t)`, and the cells run along `(cos t, sin t)`.

    Parameters
    ----------
    source_distance, detector_distance
        Both from the axis. The source must circle outside the image.
    center
        The cell on the ray through the axis, which meets the detector at a right angle.
    angles, cells, image_shape, cell_size, pixel_size
        As in `ParallelBeam`. `cell_size` is measured on the detector, and the default image is as
        wide as the detector looks at the axis.
    """

    _BEAM = "fan"

    angles: Vector
    cells: int
    _: KW_ONLY
    source_distance: float
    detector_distance: float
    image_shape: tuple[int, ...]
    center: float
    cell_size: float
    pixel_size: float

    def __init__(
        self,
        angles: ArrayLike,
        cells: int,
        *,
        source_distance: float,
        detector_distance: float,
        image_shape: Sequence[int] | None = None,
        center: float | None = None,
        cell_size: float = 1.0,
        pixel_size: float = 1.0,
    ) -> None:
        plane = _plane(angles, cells, center, cell_size, pixel_size)
        plane |= _distances(source_distance, detector_distance)
        self._settle(**plane, image_shape=_slice_shape(image_shape, plane))


@dataclass(frozen=True, eq=False, repr=False, init=False)
class ConeBeam(Geometry):
    """Rays from a point on a circle to a flat panel. Seen along the axis it is a `FanBeam`, and the
    slices count in the same direction as the detector's rows.

    Parameters
    ----------
    detector_shape
        `(rows, cells)`.
    image_shape
        `(nz, ny, nx)`, of cubic voxels; by default as large as the detector looks at the axis.
    center_row, center_slice
        The detector's row and the volume's slice in the plane of the source; by default the middle
        ones. For a slab of a larger volume, lower `center_slice` by the index of its first slice.
    row_size
        The height of a cell; by default `cell_size`.
    angles, source_distance, detector_distance, center, cell_size, pixel_size
        As in `FanBeam`.
    """

    _BEAM = "cone"

    angles: Vector
    detector_shape: tuple[int, int]
    _: KW_ONLY
    source_distance: float
    detector_distance: float
    image_shape: tuple[int, ...]
    center: float
    center_row: float
    center_slice: float
    cell_size: float
    row_size: float
    pixel_size: float

    def __init__(
        self,
        angles: ArrayLike,
        detector_shape: Sequence[int],
        *,
        source_distance: float,
        detector_distance: float,
        image_shape: Sequence[int] | None = None,
        center: float | None = None,
        center_row: float | None = None,
        center_slice: float | None = None,
        cell_size: float = 1.0,
        row_size: float | None = None,
        pixel_size: float = 1.0,
    ) -> None:
        rows, cells = _extents("detector_shape", detector_shape, "(rows, cells)", (2,))
        plane = _plane(angles, cells, center, cell_size, pixel_size)
        plane |= _distances(source_distance, detector_distance)
        row_size = (
            plane["cell_size"] if row_size is None else _inputs.positive("row_size", row_size)
        )
        if image_shape is None:
            image_shape = (_pixels_in(rows * row_size, plane), *_slice_shape(None, plane))
        extents = _extents("image_shape", image_shape, "(nz, ny, nx)", (3,))
        self._settle(
            **plane,
            detector_shape=(rows, cells),
            image_shape=extents,
            row_size=row_size,
            center_row=_center("center_row", center_row, rows),
            center_slice=_center("center_slice", center_slice, extents[0]),
        )

    @property
    def sinogram_shape(self) -> tuple[int, ...]:
        """`(views, rows, cells)`."""
        return (len(self.angles), *self.detector_shape)

    def _fields(self) -> Fields:
        return super()._fields() | {"rows": self.detector_shape[0], "cells": self.cells}


def thread_count(threads: Any) -> int:
    """As the core takes it: 0 for the default."""
    return 0 if threads is None else _inputs.count("threads", threads, 1, _MOST_THREADS)


def check_finite(name: str, array: NDArray[Any]) -> None:
    is_finite = np.isfinite(array)
    if not is_finite.all():
        place = np.unravel_index(is_finite.argmin(), array.shape)
        raise ValueError(f"{name}[{', '.join(map(str, place))}] is {array[place]}") from None


def floats(name: str, value: ArrayLike) -> Floats:
    array = _inputs.real_array(name, value)
    is_single = array.dtype.kind == "f" and array.itemsize <= 4
    return _inputs.contiguous(array, np.float32 if is_single else np.float64).reshape(array.shape)


def _plane(angles: Any, cells: Any, center: Any, cell_size: Any, pixel_size: Any) -> Fields:
    count = _inputs.count("cells", cells, 1)
    return {
        "angles": _angles(angles),
        "cells": count,
        "center": _center("center", center, count),
        "cell_size": _inputs.positive("cell_size", cell_size),
        "pixel_size": _inputs.positive("pixel_size", pixel_size),
    }


def _angles(given: Any) -> Vector:
    array = _inputs.real_array("angles", given)
    if array.ndim != 1 or not array.size:
        raise ValueError(
            f"angles must be a vector with an angle a view, not of shape {array.shape}"
        )
    return np.frombuffer(array.astype(np.float64).tobytes())  # a copy that nothing can change


def _center(name: str, given: Any, count: int) -> float:
    center = (count - 1) / 2 if given is None else _inputs.number(name, given)
    if not math.isfinite(center):
        raise ValueError(f"{name} is {center}; it must be a finite index")
    return center


def _distances(source: Any, detector: Any) -> Fields:
    return {
        "source_distance": _inputs.positive("source_distance", source),
        "detector_distance": _inputs.positive("detector_distance", detector, or_zero=True),
    }


def _extents(name: str, given: Any, form: str, lengths: tuple[int, ...]) -> tuple[int, ...]:
    if not isinstance(given, Sequence | np.ndarray) or np.ndim(np.array(given, object)) != 1:
        raise TypeError(f"{name} must be {form}, not {given!r}")
    if len(given) not in lengths:
        raise ValueError(f"{name} must be {form}, not {given!r}")
    return tuple(_inputs.count(f"{name}[{k}]", extent, 1) for k, extent in enumerate(given))


def _pixels_in(length: float, plane: Fields) -> int:
    """How many pixels at the axis a length of the detector covers."""
    magnification = 1 + plane.get("detector_distance", 0) / plane.get("source_distance", 1)
    return int(np.clip(length / magnification / plane["pixel_size"] + 0.5, 1, 2**31))


def _slice_shape(given: Any, plane: Fields) -> tuple[int, ...]:
    if given is None:
        return (_pixels_in(plane["cells"] * plane["cell_size"], plane),) * 2
    return _extents("image_shape", given, "(ny, nx) or (slices, ny, nx)", (2, 3))


def _check_room(norm_in_pixels: float) -> None:
    """An entry's square is at most 0.42 on average. It takes 8 bytes, and 16 on the way."""
    needed = 16 * norm_in_pixels**2 / 0.42
    if needed > (limit := tightest_limit()).size:
        raise MemoryError(
            f"making the matrix would take at least {gigabytes(needed)}, and {limit}; "
            "use the geometry itself as the operator"
        )
