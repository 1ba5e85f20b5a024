"""Geometries derived from the user's: the grid that holds the whole object, and slabs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from psc_fast import _core
from psc_fast._inputs import Fields
from psc_fast.imaging._frames import Array
from psc_fast.imaging._geometry import ConeBeam, FanBeam, ParallelBeam

Beam: TypeAlias = ParallelBeam | FanBeam | ConeBeam


def focus(beam: Beam) -> float:
    """The distance from the source to the detector, in cells."""
    if isinstance(beam, ParallelBeam):
        return math.inf
    return (beam.source_distance + beam.detector_distance) / beam.cell_size


def fitted(beam: Beam, fields: Fields) -> Beam:
    """With the pixels, and a cone's slices, that the object of fields["sinogram"] needs."""
    grid = _core.ct_call("fitted_grid", beam._fields(), fields)
    if isinstance(beam, ConeBeam):
        return beam._replace(image_shape=grid["extents"], center_slice=grid["center_slice"])
    return beam._replace(image_shape=(*beam.image_shape[:-2], *grid["extents"][1:]))


def in_plane(beam: Beam) -> ParallelBeam | FanBeam:
    """The geometry of one slice; for a cone, of the one in the plane of the source."""
    if not isinstance(beam, ConeBeam):
        return beam._replace(image_shape=beam.image_shape[-2:])
    names = ("source_distance", "detector_distance", "center", "cell_size", "pixel_size")
    lengths = {name: getattr(beam, name) for name in names}
    return FanBeam(beam.angles, beam.cells, image_shape=beam.image_shape[1:], **lengths)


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
