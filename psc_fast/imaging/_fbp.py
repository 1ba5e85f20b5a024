"""Filtered backprojection, which for a cone is Feldkamp, Davis and Kress's method."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike, NDArray

from psc_fast import _core
from psc_fast._inputs import Fields, Vector
from psc_fast.imaging._geometry import Floats, Geometry, check_finite, floats, thread_count
from psc_fast.imaging._redundancy import RayWeights

# Of the frequency, in cycles a sample.
WINDOWS: dict[str, Callable[[Vector], Any]] = {
    "ramp": np.ones_like,
    "shepp-logan": np.sinc,
    "cosine": lambda frequency: np.cos(np.pi * frequency),
    "hamming": lambda frequency: 0.54 + 0.46 * np.cos(2 * np.pi * frequency),
    "hann": lambda frequency: np.cos(np.pi * frequency) ** 2,
}
# Views go in batches, which bounds the memory and the time until Ctrl-C is seen.
_BATCH_VALUES = 2**20
_BATCH_UPDATES = 2**29
_SPARE_CELLS = 10  # the fastest kernel keeps a vector's width from the detector's ends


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
    workers = thread_count(threads) or _core.config()["threads"]
    data = floats("sinogram", sinogram)
    geometry = geometry._for_sinogram(data.shape)
    peak = max(float(data.max()), -float(data.min()))
    if not math.isfinite(peak):
        check_finite("sinogram", data)
    unit = np.float64(max(peak, 1e-300))  # keeps float32 from overflowing
    views = data.reshape(len(data), -1, geometry.cells)
    image = _backproject(geometry._fields(), views, unit, WINDOWS[window], workers)
    result: Floats = image.reshape(geometry.image_shape).astype(data.dtype, copy=False)
    result *= unit / geometry.pixel_size
    return result


def add_views(
    geometry: Geometry,
    first_view: int,
    views: Floats,
    image: Floats,
    window: str = "ramp",
    threads: int | None = None,
) -> None:
    """Add the share of some views, as (views, rows, cells), to the image."""
    fields, workers = geometry._fields(), thread_count(threads) or _core.config()["threads"]
    ramp, some = _Ramp(fields, WINDOWS[window]), slice(first_view, first_view + len(views))
    wider = fields | {"cells": ramp.cells, "center": fields["center"] + ramp.before}
    weights = _cosines(fields) * RayWeights(fields).of(some)[:, None] / geometry.pixel_size
    filtered = ramp.apply(views * weights, workers)
    _core.backproject(wider | {"angles": fields["angles"][some]}, filtered, image, workers)


def _backproject(
    fields: Fields, views: Floats, unit: np.float64, window: Callable[[Vector], Any], workers: int
) -> NDArray[np.float32]:
    ramp, weights, cosines = _Ramp(fields, window), RayWeights(fields), _cosines(fields) / unit
    image = np.zeros(fields["extents"], np.float32)
    wider = fields | {"cells": ramp.cells, "center": fields["center"] + ramp.before}
    batch = max(
        1, min(_BATCH_VALUES // (views.shape[1] * ramp.cells), _BATCH_UPDATES // image.size)
    )
    for first in range(0, len(views), batch):
        some = slice(first, first + batch)
        filtered = ramp.apply(views[some] * cosines * weights.of(some)[:, None], workers)
        _core.backproject(wider | {"angles": fields["angles"][some]}, filtered, image, workers)
    return image


def _cosines(fields: Fields) -> Any:
    """Of each ray's angle to the central one, by row and cell."""
    if fields["beam"] == "parallel":
        return 1.0
    distance = fields["source_distance"] + fields["detector_distance"]
    across = (np.arange(fields["cells"]) - fields["center"]) * fields["cell_size"] / distance
    if fields["beam"] == "fan":
        return 1 / np.hypot(1, across)
    up = (np.arange(fields["rows"]) - fields["center_row"]) * fields["row_size"] / distance
    return 1 / np.sqrt(1 + across**2 + up[:, None] ** 2)


class _Ramp:
    """The filter. Its output reaches beyond the detector, to `cells` in all with `before` of them
    in front, since pixels that some views miss need its tails."""

    def __init__(self, fields: Fields, window: Callable[[Vector], Any]) -> None:
        measured, source = fields["cells"], fields.get("source_distance", math.inf)
        magnification = 1 + fields.get("detector_distance", 0) / source
        spacing = fields["cell_size"] / magnification / fields["pixel_size"]
        radius = math.hypot(*fields["extents"][1:]) / 2
        shadow = radius / math.sqrt(1 - (radius * fields["pixel_size"] / source) ** 2) / spacing
        # An object that is cut off fades out in place of ending in an edge.
        self._fade = np.cos(np.linspace(0, np.pi / 2, measured // 8 + 2)[1:-1]) ** 2
        self.before, after = (
            _SPARE_CELLS + math.ceil(np.clip(shadow - covered, len(self._fade), 2 * measured))
            for covered in (fields["center"], measured - 1 - fields["center"])
        )
        self.cells: int = self.before + measured + after
        farthest = max(self.before, after) + measured + len(self._fade)
        self._length = scipy.fft.next_fast_len(2 * farthest, real=True)
        self._response = _response(self._length, spacing, window)

    def apply(self, views: Floats, workers: int) -> NDArray[np.float32]:
        padded = np.zeros((*views.shape[:2], self._length), np.float32)
        first, last, fade = self.before, self.before + views.shape[2], self._fade
        padded[..., first:last] = views
        padded[..., first - len(fade) : first] = views[..., :1] * fade[::-1]
        padded[..., last : last + len(fade)] = views[..., -1:] * fade
        spectrum = scipy.fft.rfft(padded, workers=workers)
        spectrum *= self._response
        whole = scipy.fft.irfft(spectrum, self._length, overwrite_x=True, workers=workers)
        filtered = np.ascontiguousarray(whole[..., : self.cells], np.float32)
        filtered[..., [0, -1]] = 0  # what lies farther out gets these
        return filtered


def _response(length: int, spacing: float, window: Callable[[Vector], Any]) -> NDArray[np.float32]:
    """The ramp is sampled in space, where cutting it short leaves the image's mean right. Cells
    that are finer than the pixels are averaged over a pixel."""
    distance = np.minimum(np.arange(length), length - np.arange(length))
    kernel = -(distance % 2) / (np.pi * distance.clip(1)) ** 2
    kernel[0] = 1 / 4
    frequency = np.arange(length // 2 + 1) / length
    averaging = np.sinc(frequency * math.sqrt(max(0, spacing**-2 - 1)))
    response = scipy.fft.rfft(kernel).real * window(frequency) * averaging / spacing
    return np.asarray(response, np.float32)
