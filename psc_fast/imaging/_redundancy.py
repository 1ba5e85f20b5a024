"""The weight of each ray in filtered backprojection: its view's share of the circle, times its own
share among the measurements of its line."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from psc_fast._inputs import Fields, Vector

_SAME_ANGLE = 1e-5  # also after rounding to float32
_TAPER = np.radians(20)  # over which trust in the views rises from the end of an arc
# A gap is a hole in the scan, and not just uneven, if it is wide and far wider than the rest.
_NARROWEST_HOLE = np.radians(10)
_HOLE_OVER_USUAL = 3
_MOST_HOLES = 4
_LEAST_OFFSET = 2  # cells by which one side of the detector must be longer to count as such
_TINY = 1e-9


class RayWeights:
    """A line is met again half a turn on, in the mirrored cell. Two rays share it in proportion to
    a trust that fades smoothly towards the ends of the scan and the short side of the detector."""

    def __init__(self, fields: Fields) -> None:
        self._angles: Vector = fields["angles"]
        across = np.arange(fields["cells"]) - fields["center"]
        distance = fields.get("source_distance", np.inf) + fields.get("detector_distance", 0)
        self._to_twin = np.pi - 2 * np.arctan(across * fields["cell_size"] / distance)
        self._own, self._twin = _cell_trust(across, across), _cell_trust(across, -across)
        self._circle = _Circle(self._angles, 2 * np.pi)
        sees_more = (self._twin < 1).any() and self._circle.shares.sum() > 1.25 * np.pi
        # Opposite parallel views are one, so they also fill each other's gaps.
        self._is_folded = fields["beam"] == "parallel" and not sees_more
        if self._is_folded:
            self._circle = _Circle(self._angles, np.pi)

    def of(self, views: slice) -> NDArray[np.float64]:
        """By view, and by cell if that matters."""
        shares, angles = self._circle.shares[views, None], self._angles[views, None]
        if self._is_folded:
            return shares
        own = (self._circle.trust(angles) + _TINY) * (self._own + _TINY)
        twin = self._circle.trust(angles + self._to_twin) * self._twin
        return np.asarray(shares * own / (own + twin))


class _Circle:
    """Each angle stands for the arc halfway to its neighbours, but not for a hole."""

    def __init__(self, angles: Vector, period: float) -> None:
        places = (angles - angles[0] + _SAME_ANGLE) % period
        order = np.argsort(places)
        is_new = np.diff(places[order], prepend=-np.inf) > _SAME_ANGLE
        group = np.empty(len(angles), np.intp)
        group[order] = np.cumsum(is_new) - 1
        distinct = places[order][is_new] + angles[0] - _SAME_ANGLE
        gaps = np.diff(distinct, append=distinct[0] + period)
        holes, usual = _find_holes(gaps)
        self._holes = [(distinct[k] + gaps[k] / 2, (gaps[k] - usual) / 2) for k in holes]
        gaps[holes] = usual
        self.shares: Vector = ((gaps + np.roll(gaps, 1)) / 2 / np.bincount(group))[group]

    def trust(self, angles: NDArray[np.float64]) -> NDArray[np.float64]:
        """From 0 in a hole to 1. For a whole circle only."""
        trust = np.ones((1, 1))
        for middle, half_width in self._holes:
            distance = np.abs((angles - middle + np.pi) % (2 * np.pi) - np.pi) - half_width
            trust = trust * _rise(distance / _TAPER)
        return trust


def _find_holes(gaps: Vector) -> tuple[NDArray[np.intp], float]:
    """Their indices, and the usual gap: the mean of the one in which a random angle falls."""
    order = np.argsort(-gaps)
    for count in range(min(_MOST_HOLES, len(gaps) // 3), 0, -1):
        rest = gaps[order[count:]]
        usual = float(rest @ rest / rest.sum())
        if gaps[order[count - 1]] > max(_NARROWEST_HOLE, _HOLE_OVER_USUAL * usual):
            return order[:count], usual
    return order[:0], 0.0


def _cell_trust(cells: Vector, places: Vector) -> Vector:
    """At `places`, for a detector with `cells`; both count from the axis."""
    left, right = 0.5 - cells[0], 0.5 + cells[-1]
    short, offset = min(left, right), abs(right - left)
    if offset <= _LEAST_OFFSET:
        return np.ones(len(places))
    from_short_end = short + (places if left < right else -places)
    return _rise(from_short_end / max(min(2 * short, offset), _TINY))


def _rise(t: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.asarray(np.sin(np.pi / 2 * t.clip(0, 1)) ** 2)
