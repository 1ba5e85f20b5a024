"""Signs that a sinogram is not what the geometry expects. Each is a sentence that names the fix."""

from __future__ import annotations

import math

import numpy as np

from psc_fast.imaging import _angles, _center, _cleaning
from psc_fast.imaging._frames import Array
from psc_fast.imaging._noise import lines_of, roughness

_OFF_CENTER = 1.0  # cells
_SPARSE = 6.0  # the step between views, times the cells


def is_inverted(whole: Array) -> bool:
    """Whether the air is at the top of the range, as it is in counts."""
    top = float(np.quantile(whole[:: math.ceil(len(whole) / 64)], 0.99))
    air = _cleaning.air_level(top - whole)
    if air is None or _cleaning.air_level(whole - np.quantile(whole, 0.01)) is not None:
        return False
    return bool(top - air - whole.mean() > roughness(whole) / 2)


def wrong_values(whole: Array) -> str | None:
    if not is_inverted(whole):
        return None
    if np.median(whole.min(axis=1)) < 0 and whole.mean() < 0.1 * np.ptp(whole):
        return (
            "the sinogram falls below zero inside the object: is the minus missing in "
            "-log(counts / flat)?"
        )
    return (
        "the sinogram is highest beside the object, like raw counts or transmission: pass "
        "-log(counts / flat), or use read_scan"
    )


def swapped_axes(whole: Array) -> str | None:
    """Each view sees the same mass, and each cell does not."""
    by_view, by_cell = (float(np.std(whole.mean(axis=axis))) for axis in (1, 0))
    if by_view > 4 * by_cell and by_view > 0.1 * np.std(whole) + roughness(whole):
        return "the sinogram looks transposed: its first axis must be the views, its last the cells"
    return None


def wrong_unit(whole: Array, angles: Array) -> str | None:
    """Radians may span many turns too, so the data decide: neighbouring views are alike."""
    if np.ptp(angles) <= 1.1 * math.tau:
        return None

    def jumps(turns: Array) -> float:
        return float(np.abs(np.diff(whole[_center.unwound(turns)[1]], axis=0)).mean())

    if jumps(np.deg2rad(angles)) < 0.9 * jumps(angles):
        return (
            f"the angles span {np.ptp(angles):.4g} and look like degrees: pass np.deg2rad(angles)"
        )
    return None


def wrong_center(whole: Array, angles: Array, center: float, focus: float) -> str | None:
    turned, _, step = _center.unwound(angles)
    is_sparse = step * whole.shape[1] > _SPARSE
    if is_sparse and turned[-1] < 1.25 * math.pi and lines_of(whole).is_cut_off():
        return None  # two views at the seam are all there is to go by, and they differ too much
    try:
        found = _center.center_of(whole, angles, focus)
    except _center.CenterUnknown:
        return None
    if abs(found - center) <= max(_OFF_CENTER, whole.shape[1] / 1000):
        return None
    return f"the axis seems to be at cell {found:.1f}, not at {center:.1f}: use center={found:.1f}"


def wrong_arc(whole: Array, angles: Array, misfit: float) -> str | None:
    """A symmetric object can feign half a turn, so this takes a poor fit as well."""
    steps = np.diff(angles)
    noise = min(roughness(whole), lines_of(whole).noise_between_views())
    is_poor = misfit * math.sqrt(np.mean(whole**2)) > 1.15 * noise
    if not is_poor or not steps.size or np.ptp(steps) > 0.5 * abs(steps.mean()):
        return None
    arc, span = _angles.guess_arc(whole), float(np.ptp(angles))
    if arc is None or abs(span - arc) <= 2.5 * abs(steps.mean()) + 0.03 * arc:
        return None
    last, middle = (_center.best_mirror(whole[:1], whole[[k]])[1] for k in (-1, len(whole) // 2))
    if arc == math.pi and last > middle / 2:
        return None  # a round object mirrors itself in any view
    shown, given = math.degrees(arc), math.degrees(span)
    return f"the views look like {shown:.0f} degrees, but the angles span {given:.0f}"


def of_sinogram(whole: Array) -> str | None:
    """What can be told without a geometry."""
    if not _cleaning.is_large_enough(whole):
        return None
    return wrong_values(whole) or swapped_axes(whole)


def of_scan(
    whole: Array, angles: Array, center: float, focus: float, misfit: float = 0.0
) -> str | None:
    """The first sign, since one fault makes the later tests fail too."""
    if not _cleaning.is_large_enough(whole):
        return None
    return (
        of_sinogram(whole)
        or wrong_unit(whole, angles)
        or wrong_arc(whole, angles, misfit)
        or wrong_center(whole, angles, center, focus)
    )
