"""Shepp and Logan's head as ellipsoids, whose line integrals are known without any grid.

Each ellipse is the middle section of an ellipsoid that is as tall as the ellipse is long. The head
fills [-1, 1] along the image's width. A flat image is its middle section.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psc_fast.imaging import ConeBeam, FanBeam, ParallelBeam

Array = NDArray[Any]
Triple = tuple[Any, Any, Any]  # x, y and z, which broadcast against each other

POINTS_PER_PIXEL, RAYS_PER_CELL = 3, 2  # along each axis
# With Toft's contrast. Columns: added density, semi-axes, centre, rotation in degrees.
ELLIPSES = (
    (1.0, 0.69, 0.92, 0.0, 0.0, 0.0),
    (-0.8, 0.6624, 0.874, 0.0, -0.0184, 0.0),
    (-0.2, 0.11, 0.31, 0.22, 0.0, -18.0),
    (-0.2, 0.16, 0.41, -0.22, 0.0, 18.0),
    (0.1, 0.21, 0.25, 0.0, 0.35, 0.0),
    (0.1, 0.046, 0.046, 0.0, 0.1, 0.0),
    (0.1, 0.046, 0.046, 0.0, -0.1, 0.0),
    (0.1, 0.046, 0.023, -0.08, -0.605, 0.0),
    (0.1, 0.023, 0.023, 0.0, -0.606, 0.0),
    (0.1, 0.023, 0.046, 0.06, -0.605, 0.0),
)


def image(shape: tuple[int, ...]) -> Array:
    """The mean of the head over each pixel or voxel."""
    side, total = shape[-1], np.zeros(shape, np.float32)
    places = _places(side, POINTS_PER_PIXEL).reshape(side, -1).T * 2 / side
    heights = places.T if len(shape) == 3 else np.zeros((1, 1))
    for x, y in product(places, -places):
        for density, (u, v, _), _, height in _in_unit_balls((x, y[:, None], 0), (0, 0, 0)):
            radii = u**2 + v**2
            for layer, levels in zip(total.reshape(-1, side, side), heights, strict=True):
                for z in levels[np.abs(levels) < height]:
                    layer[radii <= 1 - (z / height) ** 2] += density
    total /= POINTS_PER_PIXEL ** len(shape)
    return total


def sinogram(beam: ParallelBeam | FanBeam | ConeBeam) -> Array:
    """Each cell is the mean of a few exact rays. The axis must be at the detector's middle."""
    unit = beam.image_shape[-1] * beam.pixel_size / 2
    cells = beam.sinogram_shape[1:]
    split = [count for extent in cells for count in (extent, RAYS_PER_CELL)]
    views = np.empty(beam.sinogram_shape, np.float32)
    for view, angle in zip(views, beam.angles, strict=True):
        rays = unit * _integrals(*_rays(beam, angle, unit))
        view[:] = rays.reshape(split).mean(axis=tuple(range(1, len(split), 2)))
    return views


def _places(count: int, parts: int) -> Array:
    """The centres of the equal parts of `count` unit cells, from their middle."""
    return (np.arange(count * parts) + 0.5) / parts - count / 2


def _rays(
    beam: ParallelBeam | FanBeam | ConeBeam, angle: float, unit: float
) -> tuple[Triple, Triple]:
    """A point on each ray of a view, in the head's unit, and the ray's direction."""
    cos, sin = np.cos(angle), np.sin(angle)
    across = _places(beam.sinogram_shape[-1], RAYS_PER_CELL) * beam.cell_size
    if isinstance(beam, ParallelBeam):
        return (across * cos / unit, across * sin / unit, 0), (-sin, cos, 0)
    up: Any = 0
    if isinstance(beam, ConeBeam):
        up = _places(beam.sinogram_shape[1], RAYS_PER_CELL)[:, None] * beam.row_size
    near, far = beam.source_distance / unit, beam.source_distance + beam.detector_distance
    return (near * sin, -near * cos, 0), (across * cos - far * sin, across * sin + far * cos, up)


def _integrals(point: Triple, direction: Triple) -> Any:
    total: Any = 0.0
    for density, p, d, _ in _in_unit_balls(point, direction):
        # The roots of |p + t d|^2 = 1 are this far apart.
        square = _dot(d, d)
        gap = 2 * np.sqrt(np.maximum(_dot(p, d) ** 2 - square * (_dot(p, p) - 1), 0)) / square
        total = total + density * gap
    return total * np.sqrt(_dot(direction, direction))


def _in_unit_balls(point: Triple, step: Triple) -> Iterator[tuple[float, Triple, Triple, float]]:
    """Each ellipsoid's density, the point and step where it is the unit ball, and its height."""
    x, y, z = point
    for density, a, b, x0, y0, degrees in ELLIPSES:
        axes = a, b, max(a, b)
        moved = _turned_and_scaled((x - x0, y - y0, z), degrees, axes)
        yield density, moved, _turned_and_scaled(step, degrees, axes), axes[2]


def _turned_and_scaled(vector: Triple, degrees: float, axes: Triple) -> Triple:
    (x, y, z), (a, b, c) = vector, axes
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return (x * cos + y * sin) / a, (y * cos - x * sin) / b, z / c


def _dot(first: Triple, second: Triple) -> Any:
    return sum(one * other for one, other in zip(first, second, strict=True))
