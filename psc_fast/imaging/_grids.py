"""Geometries derived from the user's: a grid that holds the whole object, coarser ones, slabs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from psc_fast.imaging import _center, _cleaning
from psc_fast.imaging._frames import Array
from psc_fast.imaging._geometry import ConeBeam, FanBeam, ParallelBeam
from psc_fast.imaging._noise import roughness

Beam: TypeAlias = ParallelBeam | FanBeam | ConeBeam

_EMPTY = 0.06  # of the largest pixel
_MARGIN = 6  # pixels
_WIDEST = 2.0  # times the field of view


def focus(beam: Beam) -> float:
    """The distance from the source to the detector, in cells."""
    if isinstance(beam, ParallelBeam):
        return math.inf
    return (beam.source_distance + beam.detector_distance) / beam.cell_size


def column_norm(beam: Beam) -> float:
    """Of a pixel near the axis. Interpolation keeps 2/3 of the square along each detector axis."""
    shrink = (
        1.0
        if isinstance(beam, ParallelBeam)
        else beam.source_distance / focus(beam) / beam.cell_size
    )
    sizes = (beam.cell_size, beam.row_size) if isinstance(beam, ConeBeam) else (beam.cell_size,)
    hits = math.prod(2 / 3 * beam.pixel_size / (shrink * size) for size in sizes)
    return beam.pixel_size * math.sqrt(len(beam.angles) * hits)


def _lines(beam: Beam, cells: Array) -> tuple[Array, Array]:
    """How far the rays of these cells pass from the axis, and their tilt to the central ray."""
    tilts = np.arctan((cells - beam.center) / focus(beam))
    if isinstance(beam, ParallelBeam):
        return np.abs(cells - beam.center) * beam.cell_size, tilts
    return beam.source_distance * np.abs(np.sin(tilts)), tilts


def _is_object(whole: Array) -> Array:
    return np.asarray(whole > max(5 * roughness(whole), 0.03 * _cleaning.extent(whole)))


def _object_radius(beam: Beam, whole: Array) -> float:
    """Zero if the grid holds the object."""
    distances, tilts = _lines(beam, np.arange(beam.cells, dtype=float))
    is_object = _is_object(whole)
    is_turn = _center.unwound(beam.angles)[0][-1] > 1.8 * math.pi
    ends = [k for k in (0, -1) if not is_turn or distances[k] > 0.8 * distances.max()]
    if is_object[:, ends].mean() > 0.02:
        # A uniform disc of radius R has the chord sqrt(1 - (r / R)^2) of its diameter at r.
        share = float(np.quantile(whole[:, ends], 0.95) / np.quantile(whole, 0.99))
        return float(distances.max()) * min(1.1 / math.sqrt(max(1 - share**2, 0.01)), _WIDEST)
    normals, (ny, nx) = beam.angles[:, None] - tilts, beam.image_shape[-2:]
    reach = (nx * np.abs(np.cos(normals)) + ny * np.abs(np.sin(normals))) / 2 + 1.5
    if (is_object & (distances > reach * beam.pixel_size)).sum() < max(3, len(whole) / 20):
        return 0.0
    return 1.03 * float(distances[is_object.mean(axis=0) > 0.02].max(initial=0))


def widened(beam: Beam, whole: Array) -> Beam:
    """With whole pixels added on all sides, if the object of this sinogram needs them."""
    radius, plane = _object_radius(beam, whole) / beam.pixel_size, beam.image_shape[-2:]
    if not isinstance(beam, ParallelBeam):  # the source must stay outside the corners
        radius = min(radius, 0.7 * beam.source_distance / beam.pixel_size - 3)
    wider = tuple(n + 2 * max(math.ceil(radius - n / 2), 0) for n in plane)
    return beam if wider == plane else beam._replace(image_shape=(*beam.image_shape[:-2], *wider))


def _magnifications(beam: ConeBeam) -> Array:
    """Rows of the detector for each slice, on the near and the far side of the grid."""
    radius = min(max(beam.image_shape[1:]) * beam.pixel_size / 2, 0.9 * beam.source_distance)
    span = beam.source_distance + beam.detector_distance
    return (
        span
        / (beam.source_distance + np.array([-radius, radius]))
        * beam.pixel_size
        / beam.row_size
    )


def shadowed_rows(data: Array) -> range:
    """From the first to the last row that sees the object."""
    some = _cleaning.filled(data[:: math.ceil(len(data) / 16)])
    rows = np.flatnonzero(_is_object(some).mean(axis=(0, 2)) > 0.01)
    return range(rows[0], rows[-1] + 1) if rows.size else range(0)


def lengthened(beam: ConeBeam, rows: range) -> ConeBeam:
    """With the slices that the rays of `rows` cross, at each end where the object goes on."""
    if not rows:
        return beam
    nz, added = beam.image_shape[0], []
    for row, sign, end in ((rows[0], -1, 0), (rows[-1], 1, nz - 1)):
        beyond = sign * (beam.center_slice + (row - beam.center_row) / _magnifications(beam) - end)
        goes_on = row in (0, beam.detector_shape[0] - 1) or beyond.min() > 1
        added.append(max(math.ceil(beyond.max()), 0) if goes_on else 0)
    shape = (nz + sum(added), *beam.image_shape[1:])
    return beam._replace(image_shape=shape, center_slice=beam.center_slice + added[0])


def slab(beam: ConeBeam, first: int, stop: int) -> tuple[ConeBeam, range]:
    """The geometry of some slices and of the rows that see them; and those rows."""
    heights = np.array([first - 1, stop]) - beam.center_slice
    seen = beam.center_row + np.outer(heights, _magnifications(beam))
    last = beam.detector_shape[0] - 1
    low, high = (
        int(np.clip(row, 0, last)) for row in (math.floor(seen.min()), math.ceil(seen.max()))
    )
    part = beam._replace(
        detector_shape=(high + 1 - low, beam.cells),
        image_shape=(stop - first, *beam.image_shape[1:]),
        center_row=beam.center_row - low,
        center_slice=beam.center_slice - first,
    )
    return part, range(low, high + 1)


def within(wide: Beam, beam: Beam) -> tuple[slice, ...]:
    """Where the image of `beam` lies in that of `wide`."""
    starts = [(m - n) // 2 for m, n in zip(wide.image_shape, beam.image_shape, strict=True)]
    if isinstance(wide, ConeBeam) and isinstance(beam, ConeBeam):
        starts[0] = round(wide.center_slice - beam.center_slice)
    return tuple(slice(k, k + n) for k, n in zip(starts, beam.image_shape, strict=True))


def binned(data: Array, factors: Sequence[int]) -> Array:
    """Means of blocks, without their NaNs. What is left at the end of an axis is dropped."""
    counts = [extent // factor for extent, factor in zip(data.shape, factors, strict=True)]
    kept = data[tuple(slice(n * factor) for n, factor in zip(counts, factors, strict=True))]
    total, known = np.zeros(counts), np.zeros(counts, np.int32)
    for corner in np.ndindex(*factors):
        part = kept[tuple(slice(k, None, n) for k, n in zip(corner, factors, strict=True))]
        is_known = ~np.isnan(part)
        np.add(total, part, out=total, where=is_known)
        known += is_known
    with np.errstate(invalid="ignore"):
        return total / known


def coarser(beam: Beam, data: Array) -> tuple[Beam, Array]:
    """Pixels and cells of twice the size, and every other view if there are plenty."""
    is_cone = isinstance(beam, ConeBeam)
    views = np.arange(len(data))
    if len(data) > beam.cells / 2:
        views = np.sort(_center.unwound(beam.angles)[1][::2])
    rows = 2 if is_cone and data.shape[1] > 1 else 1
    coarse = binned(data[views], (1, rows, 2))
    kept = 0 if is_cone else len(beam.image_shape) - 2
    changes: dict[str, Any] = {
        "angles": beam.angles[views],
        "image_shape": (*beam.image_shape[:kept], *((n + 1) // 2 for n in beam.image_shape[kept:])),
        "center": (beam.center - 0.5) / 2,
        "cell_size": 2 * beam.cell_size,
        "pixel_size": 2 * beam.pixel_size,
    }
    if not isinstance(beam, ConeBeam):
        return beam._replace(cells=coarse.shape[2], **changes), coarse
    middle, coarse_middle = (
        (shape[0] - 1) / 2 for shape in (beam.image_shape, changes["image_shape"])
    )
    changes.update(
        detector_shape=coarse.shape[1:],
        row_size=rows * beam.row_size,
        center_row=(beam.center_row + 0.5) / rows - 0.5,
        center_slice=coarse_middle + (beam.center_slice - middle) / 2,
    )
    return beam._replace(**changes), coarse


def refined(image: Array, shape: tuple[int, ...]) -> Array:
    """Interpolate the image of a `coarser` geometry. The two grids have the same middle."""
    for axis, (coarse, fine) in enumerate(zip(image.shape, shape, strict=True)):
        if coarse != fine:
            places = np.clip(
                (np.arange(fine) - (fine - 1) / 2) / 2 + (coarse - 1) / 2, 0, coarse - 1
            )
            before = places.astype(np.intp)
            share = (places - before).reshape(-1, *[1] * (len(shape) - axis - 1))
            after = image.take(np.minimum(before + 1, coarse - 1), axis)
            image = image.take(before, axis) * (1 - share) + after * share
    return image


def trimmed(beam: Beam, image: Array, noise: float) -> Beam:
    """Without the margins in which a rough `image` is empty, if that saves much."""
    sizes = np.abs(image).max(axis=0)
    is_filled, plane = sizes > min(_EMPTY * sizes.max(), noise), []
    for axis, extent in enumerate(sizes.shape):
        lines = np.flatnonzero(is_filled.any(axis=1 - axis))
        margin = min(lines[0], extent - 1 - lines[-1]) - _MARGIN - extent // 50 if lines.size else 0
        plane.append(extent - 2 * max(int(margin), 0))
    is_worthwhile = math.prod(plane) < 0.7 * sizes.size
    return beam._replace(image_shape=(len(image), *plane)) if is_worthwhile else beam
