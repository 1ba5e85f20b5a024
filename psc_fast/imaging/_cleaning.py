"""Flaws of a detector that can be told from the sinogram alone. A ray that is left out is NaN.

Each test stays silent unless the flaw stands out from the noise, so sound data pass unchanged.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
import scipy.linalg
import scipy.ndimage as ndi
from numpy.typing import NDArray

from psc_fast.imaging._frames import Array
from psc_fast.imaging._noise import roughness, spread

Mask = NDArray[np.bool_]

_LEAST_VIEWS, _LEAST_CELLS = 6, 16  # for statistics of a cell, and of its neighbours
_SPIKE = 8  # deviations
_STIFFNESS = 15
_LISTED = 6


@dataclass
class Repairs:
    """What was done to one sinogram, or to several together."""

    missing: int = 0
    outliers: int = 0
    dead_cells: set[int] = field(default_factory=set)
    bad_views: set[int] = field(default_factory=set)
    gains: float = 0.0
    offset: float = 0.0
    drift: float = 0.0
    widened: bool = False

    def add(self, other: Repairs) -> None:
        self.missing += other.missing
        self.outliers += other.outliers
        self.dead_cells |= other.dead_cells
        self.bad_views |= other.bad_views
        self.gains, self.drift = max(self.gains, other.gains), max(self.drift, other.drift)
        self.offset = max(self.offset, other.offset, key=abs)
        self.widened |= other.widened

    def notes(self) -> list[str]:
        lines = (
            (self.missing, f"left out NaN or infinite rays: {self.missing:,}"),
            (self.outliers, f"left out outliers: {self.outliers:,}"),
            (self.dead_cells, f"left out dead or faulty cells: {_listed(self.dead_cells)}"),
            (self.bad_views, f"left out blank or faulty views: {_listed(self.bad_views)}"),
            (self.gains, f"evened out the cells' gains (rings), which varied by {self.gains:.2g}"),
            (self.offset, f"subtracted an offset of {self.offset:.2g} in air"),
            (self.drift, f"evened out the air of the views, which varied by {self.drift:.2g}"),
            (self.widened, "the object is wider than the field of view, so a wider one was fitted"),
        )
        return [line for is_done, line in lines if is_done]


def _listed(numbers: set[int]) -> str:
    more = f" and {len(numbers) - _LISTED} more" if len(numbers) > _LISTED else ""
    return ", ".join(map(str, sorted(numbers)[:_LISTED])) + more


def is_large_enough(data: Array) -> bool:
    return data.ndim == 2 and len(data) >= _LEAST_VIEWS and data.shape[1] >= _LEAST_CELLS


def clean(data: Array, center: float | None, repairs: Repairs) -> None:
    """Leave out bad cells and views of a (views, cells) sinogram, and even its gains, in place."""
    if not is_large_enough(data) or np.isnan(data).all():
        return
    center = (data.shape[1] - 1) / 2 if center is None else center
    drop_faulty(data, center, repairs)
    gains, size = _gains(patched(data), center)
    data -= gains
    repairs.gains = max(repairs.gains, size)


def drop_faulty(data: Array, center: float, repairs: Repairs) -> None:
    """A dead cell makes its neighbours look odd too, so the worst go first."""
    noise = roughness(data)
    for attempt in range(3):
        whole = filled(data)
        baseline = ndi.median_filter(whole, (1, 7), mode="mirror")
        is_dead = _stuck_cells(data, baseline, noise)
        is_dead = is_dead if is_dead.any() else _dead_cells(whole, baseline, noise, center)
        is_bad = _bad_views(baseline, noise) & ~np.isnan(data).all(axis=1) & (attempt == 0)
        repairs.bad_views.update(np.flatnonzero(is_bad).tolist())
        repairs.dead_cells.update(np.flatnonzero(is_dead).tolist())
        data[is_bad], data[:, is_dead] = np.nan, np.nan
        if not is_dead.any():
            return


def filled(data: Array) -> Array:
    """Gaps are bridged along the detector, and views with nothing left come from their sides."""
    is_gap = ~np.isfinite(data)
    if not is_gap.any() or is_gap.all():
        return np.where(is_gap, 0.0, data)
    whole = data.copy()
    for lines in (whole.reshape(-1, data.shape[-1]), whole.reshape(len(data), -1).T):
        is_known = np.isfinite(lines)
        for k in np.flatnonzero(is_known.any(axis=1) & ~is_known.all(axis=1)):
            known = np.flatnonzero(is_known[k])
            lines[k] = np.interp(np.arange(lines.shape[1]), known, lines[k, known])
    return np.nan_to_num(whole, posinf=0, neginf=0)


def spikes(data: Array) -> Array:
    """By how much a ray stands out from its neighbours, where that is far beyond the noise.

    A thin wire stands out as well. Only a fit can tell it from an outlier.
    """
    whole = filled(data)
    excess = whole - _median_of_five(whole)
    return np.where(np.abs(excess) > _SPIKE * roughness(data), excess, 0.0)


def _median_of_five(data: Array) -> Array:
    """Along the last axis. A few minima and maxima are much faster than a general filter."""
    padded = np.pad(data, [(0, 0)] * (data.ndim - 1) + [(2, 2)], mode="reflect")
    a, b, c, d = (padded[..., k : k + data.shape[-1]] for k in (0, 1, 3, 4))
    low = np.maximum(np.minimum(a, b), np.minimum(c, d))
    high = np.minimum(np.maximum(a, b), np.maximum(c, d))
    return np.clip(data, np.minimum(low, high), np.maximum(low, high))


def patched(data: Array) -> Array:
    """Without gaps and tall spikes, for whatever cannot pass over a ray."""
    whole, excess = filled(data), spikes(data)
    return whole - excess * (np.abs(excess) > 0.2 * extent(whole))


def summary(data: Array) -> Array:
    """One patched sinogram from up to nine rows, since a sum of sinograms is a sinogram."""
    rows = data.reshape(len(data), -1, data.shape[-1]).swapaxes(0, 1)
    step = math.ceil(len(rows) / 9)
    mean: Array = np.mean([patched(row) for row in rows[step // 2 :: step]], axis=0)
    if is_large_enough(mean):
        drop_faulty(mean, (mean.shape[1] - 1) / 2, Repairs())
    return filled(mean)


def extent(whole: Array) -> float:
    """The range of the values that are no spikes."""
    return float(np.ptp(_median_of_five(whole[:: math.ceil(len(whole) / 64)])))


def _bad_views(baseline: Array, noise: float) -> Mask:
    """Every view sees the same mass, or one that changes smoothly."""
    mass = baseline.mean(axis=1)
    jump = np.abs(mass - ndi.median_filter(mass, 7, mode="mirror"))
    steps = spread(np.diff(mass))
    return np.asarray(jump > max(10 * steps, 5 * noise, 0.3 * abs(float(np.median(mass)))))


def _dead_cells(whole: Array, baseline: Array, noise: float, center: float) -> Mask:
    """Cells that stand out in a seventh of the views or more.

    So does the wall of a tube about the axis, but on both sides of it.
    """
    excess = whole - baseline
    share = min(max(0.15, 10 / len(whole)), 0.5)  # an edge may linger in a few views
    score, peak = np.quantile(np.abs(excess), (1 - share, 0.95), axis=0)
    usual = np.maximum(ndi.median_filter(score, 15, mode="mirror"), noise)
    least = np.maximum(4 * usual, 0.02 * np.ptp(baseline))
    for end, first, second in ((slice(3), 3, 6), (slice(-3, None), -4, -7)):
        least[end] += 2 * np.abs(baseline[:, first] - baseline[:, second]).max()  # a slope's end
    is_twin = _mirrored(ndi.maximum_filter1d(peak, 5), center) > score / 3
    # On the axis a cell is its own twin, and only a wire is likelier than a fault.
    is_twin &= (np.abs(np.arange(len(score)) - center) > 2) | (excess.mean(axis=0) > 0)
    score *= (score > least) & ~is_twin
    return np.asarray(score > ndi.maximum_filter1d(score, 7) / 2)


def _stuck_cells(data: Array, baseline: Array, noise: float) -> Mask:
    """Cells that never change, between cells that do and that lie elsewhere: a gap of any width."""
    span = np.fmax.reduce(data, axis=0) - np.fmin.reduce(data, axis=0)
    is_stuck, alive = span == 0, np.flatnonzero(span > 0)
    if not alive.size:
        return np.zeros_like(is_stuck)
    cells, profile = np.arange(len(is_stuck)), np.median(baseline, axis=0)
    expected = np.interp(cells, alive, profile[alive], left=np.nan, right=np.nan)
    gap = np.abs(np.fmax.reduce(data, axis=0) - expected)
    return np.asarray(is_stuck & (gap > max(5 * noise, 0.1 * float(np.ptp(baseline)))))


def _mirrored(profile: Array, center: float) -> Array:
    cells = np.arange(len(profile))
    return np.asarray(np.interp(2 * center - cells, cells, profile, left=0, right=0))


def _gains(whole: Array, center: float) -> tuple[Array, float]:
    """Each cell's own offset, and their deviation.

    It is the roughness that both halves of the scan share, and the two sides of the axis do not.
    """
    bends = np.diff(whole, 3) / math.sqrt(20)
    # In a median over the views, the edges that pass by leave no trace.
    first, second = (np.median(half, axis=0) for half in np.array_split(bends, 2))
    shared, apart = spread(first + second) / 2, spread(first - second) / 2
    profile = whole.mean(axis=0)
    lopsided = roughness(profile - _mirrored(profile, round(2 * center) / 2))
    if min(shared, 1.25 * lopsided) <= (1 + 10 / math.sqrt(len(profile))) * apart or not apart:
        return np.zeros_like(profile), 0.0
    size = min(math.sqrt(shared**2 - apart**2), lopsided)
    return ripple(profile, size) * min(size / shared, 1) ** 2, size


def ripple(profile: Array, size: float) -> Array:
    """What a smooth curve leaves of `profile`. It may kink where a ripple of `size` could not."""
    bend, weights = np.array([1.0, -3.0, 3.0, -1.0]), np.ones(len(profile) - 3)
    for _ in range(4):
        bands = np.zeros((4, len(profile)))
        for k in range(4):
            bands[k, : len(profile) - k] = np.convolve(weights, bend[k:] * bend[: 4 - k])
        bands[0] += 1
        smooth = scipy.linalg.solveh_banded(bands, profile, lower=True)
        weights = _STIFFNESS / (1 + (np.diff(smooth, 3) / (0.2 * size)) ** 2)
    return np.asarray(np.clip(profile - smooth, -3 * size, 3 * size))


def _strips(whole: Array) -> tuple[Array, Array]:
    """For each end of the detector and each view, the level of the last cells and of the next."""
    width = max(2, whole.shape[1] // 40)
    ends = np.stack([whole[:, : 2 * width], whole[:, : -2 * width - 1 : -1]])
    return np.median(ends[..., :width], axis=2), np.median(ends[..., width:], axis=2)


def air_level(whole: Array) -> float | None:
    """The value beside the object; None if the ends of the detector show no flat, low stretch."""
    if whole.shape[1] < _LEAST_CELLS:
        return None
    outer, inner = _strips(whole)
    noise, lowest = roughness(whole), float(np.quantile(outer, 0.2))
    height = float(np.quantile(whole[:: math.ceil(len(whole) / 64)], 0.99)) - lowest
    is_low = outer <= lowest + 3 * noise
    level, slope = float(np.median(outer[is_low])), float(np.median((inner - outer)[is_low]))
    if abs(level) <= noise and height > 0:
        return level
    is_flat = abs(slope) <= max(0.005 * height, noise / 2)
    return level if is_flat and -3 * height < level < height else None


def subtract_air(data: Array, repairs: Repairs) -> None:
    """Bring the air to zero in place: in each view, if the beam flickered."""
    whole = filled(data)
    if not is_large_enough(data) or (level := air_level(whole)) is None:
        return
    left, right = _strips(whole)[0] - level
    # Only a change of the beam moves both ends alike.
    shared, apart = (spread(left + sign * right) / 2 for sign in (1, -1))
    if shared > 3 * apart > 0 and np.abs(left - right).max() < 12 * apart:
        data -= (left + right)[:, None] / 2
        repairs.drift = max(repairs.drift, shared)
    if abs(level) > roughness(data) / 2:
        data -= level
        repairs.offset = max(repairs.offset, level, key=abs)


def is_cut_off(whole: Array) -> bool:
    """Whether the object reaches past an end of the detector. Air must be at zero."""
    ends = np.minimum(whole[:, [0, -1]], whole[:, [1, -2]])
    return bool(np.mean(ends > max(4 * roughness(whole), 0.03 * extent(whole))) > 0.02)
