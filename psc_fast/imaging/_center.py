"""Where the axis of rotation meets the detector."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from psc_fast import _inputs
from psc_fast.imaging import _cleaning
from psc_fast.imaging._frames import Array

_LEAST_CELLS = 8
_LEAST_OVERLAP = 0.05  # of the detector, between a view and the mirror image of its opposite
_WIDEST_SEAM = math.radians(15)
_LEAST_ARC = math.radians(100)  # below it, a shift of the axis looks like one of the object


class CenterUnknown(ValueError):
    """The data do not tell."""


def find_center(sinogram: ArrayLike, angles: ArrayLike) -> float:
    """The place of the axis of rotation, in cells from the middle of the first.

    `sinogram` holds line integrals as (views, cells) or (views, rows, cells), and `angles` are in
    radians. A parallel beam needs about half a turn, and a fan or a cone a full one.
    """
    data = _inputs.real_array("sinogram", sinogram).astype(np.float64)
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
    if len(data) < 3 or data.shape[1] < _LEAST_CELLS or not np.ptp(data, axis=1).any():
        raise CenterUnknown("the sinogram is too small or too blank to find the axis in")
    turned, order = unwound(angles)
    data, step = data[order], typical_step(turned)
    if turned[-1] > 1.25 * math.pi:
        center = best_mirror(*opposites(data, turned))[0]
        if focus < math.inf:
            tilts = np.arctan((np.arange(data.shape[1]) - center) / focus)
            center = best_mirror(*opposites(_untilted(data, turned, tilts), turned))[0]
        return center
    if focus < math.inf:
        raise CenterUnknown("the axis of a fan or cone beam is found only from a full turn")
    air = _cleaning.air_level(data)
    is_whole = air is not None and not _cleaning.is_cut_off(data - air)
    half = round(math.pi / step)
    is_even = half <= len(data) and np.allclose(
        turned[:half], np.arange(half) * math.pi / half, rtol=0, atol=0.3 * step
    )
    if air is not None and is_whole and is_even:
        return _smoothest_turn(data[:half] - air)
    if math.pi - turned[-1] <= _WIDEST_SEAM and not (is_whole and step > _WIDEST_SEAM / 5):
        return best_mirror(*seam(data, turned))[0]
    if air is not None and is_whole and turned[-1] >= _LEAST_ARC:
        return _center_of_mass(data - air, turned)
    raise CenterUnknown(f"the axis cannot be found from {math.degrees(turned[-1]):.0f} degrees")


def unwound(angles: Array) -> tuple[Array, np.typing.NDArray[np.intp]]:
    """The angles in order within one turn, from 0 after their widest gap; and that order."""
    wrapped = np.sort(angles % math.tau)
    start = wrapped[np.argmax(wrapped - np.roll(wrapped, 1) + math.tau * (wrapped == wrapped[0]))]
    turned = (angles % math.tau - start) % math.tau
    order = np.argsort(turned, kind="stable")
    return turned[order], order


def typical_step(turned: Array) -> float:
    steps = np.diff(turned)
    return float(np.median(steps[steps > 1e-6])) if (steps > 1e-6).any() else math.pi


def _at(data: Array, turned: Array, wanted: Array) -> Array:
    """The views at `wanted` angles, interpolated around the circle; a column a cell, or one."""
    place = np.interp(wanted % math.tau, np.r_[turned, math.tau], np.arange(len(data) + 1))
    before = place.astype(np.intp)
    first, second = (np.take_along_axis(data, (before + k) % len(data), 0) for k in (0, 1))
    return np.asarray(first + (place - before) * (second - first))


def _untilted(data: Array, turned: Array, tilts: Array) -> Array:
    """Sort the rays of a fan into views of parallel rays."""
    return _at(data, turned, turned[:, None] + tilts)


def opposites(data: Array, turned: Array) -> tuple[Array, Array]:
    """The views whose opposite was measured too, and those opposites."""
    has_one = turned + math.pi <= turned[-1]
    return data[has_one], _at(data, turned, turned[has_one, None] + math.pi)


def seam(data: Array, turned: Array) -> tuple[Array, Array]:
    """Both ends of half a turn, extrapolated to where they would meet."""
    reach = (math.pi - turned[-1]) / 2
    if reach <= 0:
        return opposites(data, turned)
    share = min(reach / typical_step(turned), 1.0)
    return data[:1] + share * (data[:1] - data[1:2]), data[-1:] + share * (data[-1:] - data[-2:-1])


def best_mirror(views: Array, others: Array) -> tuple[float, float]:
    """The cell about which `others` mirror `views` best, and the share of variance left there."""
    cells = views.shape[1]
    mean = (views.mean() + others.mean()) / 2
    views, others, ones = views - mean, others - mean, np.ones(cells)
    spectrum = (np.fft.rfft(views, 2 * cells) * np.fft.rfft(others, 2 * cells)).sum(axis=0)
    # Entry k belongs to the axis k / 2, and sums over the cells that have a mirror image.
    products = np.fft.irfft(spectrum)[:-1]
    squares, sums = (np.convolve((views**n + others**n).sum(axis=0), ones) for n in (2, 1))
    overlap = np.convolve(ones, ones)
    variance = squares - sums**2 / (2 * len(views) * overlap)
    # Air mirrors air about any axis. The floor makes that a poor match.
    floor = 1e-3 * variance.max() + 1e-300
    mismatch = (squares - 2 * products + floor) / (variance + floor)
    mismatch[overlap < max(_LEAST_OVERLAP * cells, _LEAST_CELLS / 2)] = mismatch.max()
    return _least(mismatch) / 2, float(mismatch.min())


def _least(values: Array) -> float:
    """The place of the minimum, between the entries."""
    k = int(np.clip(values.argmin(), 1, len(values) - 2))
    before, at, after = values[k - 1 : k + 2]
    bend = before - 2 * at + after
    return k + (float(np.clip((before - after) / (2 * bend), -1, 1)) if bend > 0 else 0.0)


def _smoothest_turn(data: Array) -> float:
    """Complete half a turn with its mirror image, so that the seams show least.

    The spectrum of a sinogram is empty outside a double wedge (Vo's criterion). The energy there
    is a correlation of the two halves, so one transform gives it for every axis.
    """
    views, cells = data.shape
    harmonics = np.fft.fftfreq(2 * views, 1 / (2 * views))[:, None]
    frequencies = np.arange(min(cells, views) + 1) * math.pi / cells
    half = np.fft.fft(np.fft.rfft(data, 2 * cells)[:, : len(frequencies)], 2 * views, axis=0)
    is_outside = np.abs(harmonics) > 1.1 * frequencies * cells / 2 + 2
    signs = 1 - 2 * (harmonics % 2)
    spectrum = (is_outside * signs * half * np.roll(half[::-1], 1, axis=0)).sum(axis=0)
    fine = 4
    return _least(np.fft.irfft(spectrum, 2 * cells * fine)) / (2 * fine)


def _center_of_mass(data: Array, angles: Array) -> float:
    """The centres of mass of the views follow a sine about the axis."""
    mass = data.sum(axis=1)
    waves = np.stack([np.ones_like(angles), np.cos(angles), np.sin(angles)], axis=1)
    moments = data @ np.arange(data.shape[1])
    return float(np.linalg.lstsq(waves * mass[:, None], moments, rcond=None)[0][0])
