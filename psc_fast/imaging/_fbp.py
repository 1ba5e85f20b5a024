"""Filtered backprojection, which for a cone is Feldkamp, Davis and Kress's method."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from psc_fast import _core
from psc_fast.imaging._geometry import Floats, Geometry, check_finite, floats, thread_count

WINDOWS = _core.CT_WINDOWS


def fbp(
    geometry: Geometry, sinogram: ArrayLike, *, window: str = "ramp", threads: int | None = None
) -> Floats:
    """The image, stack or volume of `sinogram` by filtered backprojection; FDK for a cone.

    Views may be uneven and in any order, and cover any arc. Each line counts once however often it
    was measured, also in a short fan scan or with the axis far off the detector's middle.

    Parameters
    ----------
    sinogram
        Line integrals, in the shape that `geometry.forward` returns. float32 gives float32.
    window
        "ramp", "shepp-logan", "cosine", "hamming" or "hann": ever less noise, and less detail.
    """
    if not isinstance(geometry, Geometry):
        raise TypeError(
            f"geometry must be a ParallelBeam, FanBeam or ConeBeam, not {type(geometry).__name__}"
        )
    if not isinstance(window, str) or window not in WINDOWS:
        raise ValueError(f"window must be one of {', '.join(map(repr, WINDOWS))}, not {window!r}")
    data = floats("sinogram", sinogram)
    geometry = geometry._for_sinogram(data.shape)
    image = np.zeros(geometry.image_shape, data.dtype)
    try:
        add_views(geometry, 0, data, image, window, threads)
    except ValueError:
        check_finite("sinogram", data)
        raise
    return image


def add_views(
    geometry: Geometry,
    first_view: int,
    views: Floats,
    image: Floats,
    window: str = "ramp",
    threads: int | None = None,
) -> None:
    """Add the share of some views, as (views, rows, cells), to a contiguous image."""
    fields = {
        "sinogram": np.ascontiguousarray(views, image.dtype),
        "views": (first_view, first_view + len(views)),
        "window": WINDOWS[window],
        "threads": thread_count(threads),
    }
    if views.size != len(views) * geometry.shape[0] // len(geometry.angles):
        raise ValueError(f"views of shape {views.shape} are not those of {geometry!r}")
    _core.ct_call("fbp", geometry._fields(), fields | {"image": image, "add": True})
