"""Where the axis of rotation meets the detector."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from psc_fast import _core, _inputs
from psc_fast.imaging import _cleaning
from psc_fast.imaging._frames import Array
from psc_fast.imaging._noise import lines_of


class CenterUnknown(ValueError):
    """The data do not tell."""


def find_center(sinogram: ArrayLike, angles: ArrayLike) -> float:
    """The place of the axis of rotation, in cells from the middle of the first.

    `sinogram` holds line integrals as (views, cells) or (views, rows, cells), and `angles` are in
    radians. A parallel beam needs about half a turn, and a fan or a cone a full one.
    """
    data = _inputs.real_array("sinogram", sinogram)
    turns = _inputs.real_array("angles", angles).astype(np.float64).ravel()
    if data.ndim not in (2, 3) or len(data) != turns.size or not data.size:
        raise ValueError(
            f"sinogram has the shape {data.shape}, but with {turns.size} angles it must be "
            f"({turns.size}, cells) or ({turns.size}, rows, cells)"
        )
    if not np.isfinite(turns).all():
        raise ValueError("angles must be finite")
    return center_of(_cleaning.summary(data), turns)


def center_of(data: Array, angles: Array, focus: float = math.inf) -> float:
    """For a patched sinogram. `focus` is the distance from source to detector, in cells."""
    angles = np.ascontiguousarray(angles, np.float64)
    found = lines_of(data[unwound(angles)[1]]).axis(angles, focus)
    if isinstance(found, str):
        raise CenterUnknown(found)
    return found


def unwound(angles: Array) -> tuple[Array, NDArray[np.int64], float]:
    """The angles in order from 0 after their widest gap, that order, and the typical step."""
    return _core.unwind(np.ascontiguousarray(angles, np.float64))


def best_mirror(views: Array, others: Array) -> tuple[float, float]:
    """The cell about which `others` mirror `views` best, and the share of variance left there."""
    return lines_of(views).best_mirror(lines_of(others))
