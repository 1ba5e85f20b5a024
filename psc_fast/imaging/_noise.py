"""How noisy a sinogram is, judged from the sinogram alone."""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np
import scipy.ndimage as ndi
from numpy.typing import ArrayLike

from psc_fast import _inputs
from psc_fast.imaging._frames import Array

_ORDER = 3  # removes a parabola, and spreads an edge over only three rays
_GAIN = math.sqrt(math.comb(2 * _ORDER, _ORDER))
_LEAST_RAYS = 1000
_FACTORS = (0.5, 8.0)  # quiet rays have errors of the model too
_MEDIAN_SIZE = NormalDist().inv_cdf(0.75)


class DataError(ValueError):
    """A fault of one sinogram, so that a stack can name the slice."""


def estimate_noise(sinogram: ArrayLike) -> float:
    """The standard deviation of white noise, from differences along the last (detector) axis.

    It takes the median size of the third differences, which smooth stretches do not reach and a
    few edges do not move. NaN and infinite rays are passed over. Errors of the model, such as beam
    hardening, are not seen.
    """
    data = real("sinogram", sinogram)
    if data.ndim == 0 or data.shape[-1] <= _ORDER or data.size == 0:
        raise DataError(
            f"sinogram of shape {data.shape} is too short along its last axis to estimate the "
            "noise from; pass noise"
        )
    check_some_finite(data)
    return roughness(data)


def roughness(data: Array, axis: int = -1) -> float:
    """The deviation of the white noise that has such differences along `axis`."""
    with np.errstate(invalid="ignore", over="ignore"):
        return spread(np.diff(data, _ORDER, axis)) / _GAIN


def noise_between_views(whole: Array) -> float:
    """The noise of the rays through the object, for views in the order of their angles.

    Blurred enough along the detector, a sinogram is smooth from view to view, however textured the
    object is and however few the views are. So each halving of the cells gives an upper bound, and
    the least of them is the answer. Unlike `roughness`, it also sees noise that the detector blurs.
    """
    binomial = np.array([1, 4, 6, 4, 1]) / 16
    kernel, stride, bounds = np.ones(1), 1, [(math.inf, math.inf)]
    while whole.shape[1] >= len(binomial) <= len(whole):
        is_object = whole[2:-2] > 0.1 * whole.mean(axis=0).max()
        steps = np.diff(whole, 4, axis=0)[is_object] / math.sqrt(70 * (kernel @ kernel))
        if steps.size:
            bounds.append((spread(steps) * (1 + 4 / math.sqrt(steps.size)), spread(steps)))
        whole = ndi.correlate1d(whole, binomial, axis=1, mode="constant")[:, ::2]
        dilated = np.zeros(4 * stride + 1)
        dilated[::stride] = binomial
        kernel, stride = np.convolve(kernel, dilated), 2 * stride
    return min(bounds)[1]


def noise_factors(whole: Array) -> Array | None:
    """Each ray's noise relative to the usual one, if it clearly grows with the attenuation.

    It does for counts, and exponentially. The rate comes from quarters of the object's rays.
    """
    level = ndi.uniform_filter(whole, (3, 5), mode="nearest")
    bends = np.diff(np.diff(whole, 2, axis=0), 2, axis=1)
    is_object = level[1:-1, 1:-1] > 0.1 * level.max()
    levels, bends = level[1:-1, 1:-1][is_object], bends[is_object]
    if levels.size < _LEAST_RAYS:
        return None
    edges = np.quantile(levels, np.linspace(0, 1, 9))
    sizes = [spread(bends[(edges[k] <= levels) & (levels <= edges[k + 2])]) for k in (0, 2, 4, 6)]
    sizes = np.minimum.accumulate(sizes[::-1])[::-1].tolist()  # thin parts have the most edges
    if not (sizes[2] > 1.2 * sizes[0] > 0 and sizes[3] > max(1.5 * sizes[0], 1.2 * sizes[1])):
        return None
    if spread(bends) / 6 > 1.35 * noise_between_views(whole):
        return None  # texture, which grows with the thickness too
    rate = np.polyfit(edges[1::2], np.log(sizes), 1)[0]
    return np.asarray(np.exp(np.clip(rate * (level - edges[4]), *np.log(_FACTORS))))


def spread(values: Array) -> float:
    """A robust deviation about zero. Exact zeros come from padding or clipping, and say nothing."""
    sizes = np.abs(values)
    sizes = sizes[(sizes > 0) & (sizes < math.inf)]
    return float(np.median(sizes, overwrite_input=True)) / _MEDIAN_SIZE if sizes.size else 0.0


def real(name: str, value: ArrayLike) -> Array:
    """A private copy in double precision."""
    try:
        return _inputs.real_array(name, value).astype(np.float64, order="C")
    except ValueError as error:
        raise DataError(str(error)) from None


def check_some_finite(data: Array) -> None:
    if not np.isfinite(data).any():
        first = ", ".join("0" * data.ndim)
        raise DataError(f"sinogram[{first}] is {data.flat[0]}, and no other ray is finite")
