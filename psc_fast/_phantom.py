"""A test image and a parallel-beam projection matrix, for the demo, examples and tests."""

from __future__ import annotations

import math
import operator

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

# Shepp and Logan's head (1974) with Toft's higher contrast (1996), on [-1, 1]^2.
# Columns: added intensity, semi-axes, centre, rotation in degrees.
_ELLIPSES = (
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
# A shorter chord, in pixel widths, is rounding error from a ray through a pixel's corner.
_SHORTEST_CHORD = 1e-9


def shepp_logan(size: int) -> NDArray[np.float64]:
    """Return the Shepp-Logan phantom as a `size` x `size` image in [0, 1], row 0 on top."""
    centres = _centres(_count("size", size)) * (2 / size)
    x, y = centres[None, :], -centres[:, None]
    image = np.zeros((size, size))
    for intensity, a, b, x0, y0, degrees in _ELLIPSES:
        cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
        along, across = (x - x0) * cos + (y - y0) * sin, (y - y0) * cos - (x - x0) * sin
        image[(along / a) ** 2 + (across / b) ** 2 <= 1] += intensity
    return np.abs(image.round(6))  # 1 - 0.8 - 0.2 must be zero, not -6e-17


def parallel_beam(size: int, views: int) -> sp.csr_array[np.float64, tuple[int, int]]:
    """Return the matrix of chord lengths of parallel rays through a `size` x `size` image.

    Pixels and detector cells have width 1, and the detector spans the image's diagonal. View `k`
    has the angle `pi k / views`; its rays are the lines `x cos + y sin = t`. The sinogram is
    `(A @ image.ravel()).reshape(views, -1)`. Rays that miss the image give empty rows.
    """
    size, views = _count("size", size), _count("views", views)
    # With the parity of `size`, axis-parallel rays run through pixel centres, not along edges.
    offsets = _centres(size + 2 * math.ceil(size * (math.sqrt(2) - 1) / 2))
    parts = [_view(size, offsets, math.pi * k / views) for k in range(views)]
    chords, pixels, counts = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    indptr = np.concatenate(([0], np.cumsum(counts)))
    if indptr[-1] < 2**31:
        indptr = indptr.astype(np.int32)
    A = sp.csr_array((chords, pixels, indptr), shape=(counts.size, size * size))
    A.sort_indices()
    return A


def _view(
    size: int, offsets: NDArray[np.float64], angle: float
) -> tuple[NDArray[np.float64], NDArray[np.int32], NDArray[np.intp]]:
    """Return one view's chords, their pixels, and how many of them each ray has."""
    # In (column, row) coordinates a ray is `cos * column - sin * row = t`. Slice the image along
    # the axis that the ray follows most closely: it then meets at most two pixels of a slice.
    cos, sin = math.cos(angle), math.sin(angle)
    steep = abs(cos) >= abs(sin)
    major, minor = (cos, -sin) if steep else (-sin, cos)
    drift = max(abs(minor / major), 1e-300)
    entry = (offsets[:, None] - minor * _centres(size)) / major + (size - drift) / 2
    first = np.floor(entry)
    share = np.minimum(first + 1 - entry, drift) / drift
    chords = np.stack([share, 1 - share], axis=-1) / abs(major)
    cells = np.stack([first, first + 1], axis=-1).astype(np.int32)
    slices = np.arange(size, dtype=np.int32)[:, None]
    pixels = slices * size + cells if steep else cells * size + slices
    keep = (chords > _SHORTEST_CHORD) & (cells >= 0) & (cells < size)
    return chords[keep], pixels[keep], keep.sum(axis=(1, 2))


def _centres(count: int) -> NDArray[np.float64]:
    return np.arange(count, dtype=np.float64) - (count - 1) / 2


def _count(name: str, value: int) -> int:
    limit = math.isqrt(2**31 - 1)  # pixel numbers are int32
    if not 1 <= operator.index(value) <= limit:
        raise ValueError(f"{name} must be between 1 and {limit}, not {value}")
    return operator.index(value)
