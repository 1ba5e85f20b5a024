"""The angles of a scan whose file does not give them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.ndimage as ndi

from psc_fast.imaging import _center
from psc_fast.imaging._frames import Array
from psc_fast.imaging._noise import roughness

_LEAST_VIEWS = 8


class Ends(NamedTuple):
    """In place of `angles`: those of the first and the last view, with even steps between."""

    first: float
    last: float


def over_arc(whole: Array, arc: float) -> Array:
    """Even steps that stop one short of `arc`, unless the last view of a turn repeats the first."""
    is_closed = math.isclose(abs(arc), math.tau) and _repeats_first_view(whole)
    return np.linspace(0, arc, len(whole), endpoint=is_closed)


def guess_arc(whole: Array) -> float | None:
    """A full turn ends where it began, and half a turn on the mirror image of that."""
    if len(whole) < _LEAST_VIEWS or whole.shape[1] < _LEAST_VIEWS:
        return None
    smooth = ndi.gaussian_filter1d(whole, 1.5, axis=1)  # mirrors match only to half a cell
    step = max(_distance(smooth[0], smooth[1]), _distance(smooth[-1], smooth[-2]))
    moving = smooth - smooth.mean(axis=0)  # what is concentric looks alike from everywhere
    if _distance(smooth[0], smooth[-1]) <= 3 * step + 0.05 * moving.var():
        half = len(whole) // 2
        # An object that looks the same from behind ends half a turn where it began, too.
        mismatch = _center.best_mirror(moving[:half], moving[half : 2 * half])[1]
        if mismatch < 0.5:
            # Among few views, the ends of half a turn are no further apart than neighbours.
            last, middle = (_center.best_mirror(smooth[:1], smooth[[k]])[1] for k in (-1, half))
            return None if mismatch > 0.1 and middle > 4 * last else math.tau
    variance = float(smooth[[0, -1]].var())
    left = 2 * variance * _center.best_mirror(smooth[:1], smooth[-1:])[1]
    return math.pi if left <= 3 * step + 7e-3 * variance else None


def _repeats_first_view(whole: Array) -> bool:
    if len(whole) < _LEAST_VIEWS:
        return False
    # In a closed turn the second view is as far from the last as from the first; else twice as far.
    across = _distance(whole[1], whole[-1]) + _distance(whole[0], whole[-2])
    beside = _distance(whole[0], whole[1]) + _distance(whole[-1], whole[-2])
    further = _distance(whole[0], whole[2]) + _distance(whole[-1], whole[-3])
    return abs(across - beside) < abs(across - further) and further > 4.4 * roughness(whole) ** 2


def _distance(view: Array, other: Array) -> float:
    """Blind to a change of the beam's brightness."""
    return float(np.var(view - other))
