"""A sum of convex functions of one variable each, and its least value in a box, rounded down."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from psc_fast._checking import ROUNDING, least_total
from psc_fast._inputs import Fields, Vector

_TINY = np.finfo(np.float64).tiny


@dataclass(frozen=True)
class Parabola:
    """Of a move d from x: value + slope . d + curvature . d^2 / 2, the slope known to `error`.

    The value is that of the whole sum, or has an entry for each variable.
    """

    value: Any
    slope: Any = 0.0
    error: Any = 0.0
    curvature: Any = 0.0

    def __add__(self, other: Parabola) -> Parabola:
        value, slope = self.value + other.value, self.slope + other.slope
        return Parabola(
            value - 2 * ROUNDING * abs(value),
            slope,
            self.error + other.error + ROUNDING * np.abs(slope),
            (self.curvature + other.curvature) * (1 - 2 * ROUNDING),
        )

    def moved(self, d: Vector) -> Parabola:
        """The same parabola around x + d, with each variable's rise for a value."""
        bend = self.curvature * d
        doubt = self.error + 4 * ROUNDING * (np.abs(self.slope) + np.abs(bend))
        rise = (self.slope + bend / 2) * d - doubt * np.abs(d)
        return replace(self, value=0.0) + Parabola(rise, bend, 2 * ROUNDING * np.abs(bend))


@dataclass(frozen=True)
class Separable:
    """A parabola around x, plus the fields of L1 terms and of Entropy terms."""

    x: Vector
    parabola: Parabola
    kinks: tuple[Fields, ...] = ()
    entropies: tuple[Fields, ...] = ()

    def __add__(self, other: Parabola) -> Separable:
        return replace(self, parabola=self.parabola + other)

    def total(self, rises: Vector) -> float:
        """The value after each variable's rise."""
        return least_total([self.parabola.value, least_total(rises, 0)], 0)

    def least(self, lower: Any, upper: Any) -> float:
        return self.total(self.lowest(lower, upper)[0])

    def lowest(self, lower: Any, upper: Any) -> tuple[Vector, Vector]:
        """Each variable's least rise above the parabola's value, and about where it is reached."""
        lower, upper = np.broadcast_to(lower, self.x.shape), np.broadcast_to(upper, self.x.shape)
        kinks = [np.clip(term["point"], lower, upper) for term in self.kinks]
        pieces = pairwise([lower, *np.sort(kinks, axis=0), upper])
        rises, points = np.moveaxis([self._lowest_between(*piece) for piece in pieces], 1, 0)
        best = np.argmin(rises, axis=0), np.arange(len(self.x))  # a NaN is the least
        return rises[best], points[best]

    def tangent(self) -> Parabola:
        """A parabola around x that lies below the sum."""
        tangents = [_l1_tangent(term, self.x, self.x) for term in self.kinks]
        at = self._inside_entropies(self.x)
        for term in self.entropies:
            there = _entropy_tangent(term, at)
            tangents.append(there.moved(self.x - at) + Parabola(there.value))
        return sum((replace(t, value=least_total(t.value, 0)) for t in tangents), self.parabola)

    def _lowest_between(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        """Between neighbouring kinks, where each L1 term is linear.

        The bound holds around any point. It is sharp around the one at which an entropy is least,
        and without an entropy around all.
        """
        weight = sum(term["weight"] for term in self.entropies)
        at = self._inside_entropies(np.clip(self._level_point(lower, weight), lower, upper))
        near = self.parabola.moved(at - self.x)
        for term in self.kinks:
            near += _l1_tangent(term, at, lower)
        for term in self.entropies:
            near += _entropy_tangent(term, at)
        fall_below, below = _fall(near.error + near.slope, at - lower, near.curvature, weight, at)
        fall_above, above = _fall(near.error - near.slope, upper - at, near.curvature, weight, at)
        fall = np.maximum(fall_below, fall_above) * (1 + 8 * ROUNDING)
        return near.value - fall, at + np.where(fall_below > fall_above, -below, above)

    def _level_point(self, lower: Vector, weight: Any) -> Vector:
        """Where the slope is 0, that is q z + weight ln z = level; x where no entropy weighs."""
        if not self.entropies:
            return self.x
        from scipy.special import wrightomega  # solves w + ln w = y; slow to import

        q = self.parabola.curvature
        level = q * self.x - self.parabola.slope
        level -= sum(_l1_tangent(term, self.x, lower).slope for term in self.kinks)
        level += sum(term["weight"] * np.log(term["prior"]) for term in self.entropies)
        point = np.exp(level / weight)
        if np.any(q):
            ratio = np.divide(q, weight)
            point = np.where(q > 0, wrightomega(level / weight + np.log(ratio)) / ratio, point)
        return np.where(weight > 0, point, self.x)

    def _inside_entropies(self, z: Vector) -> Vector:
        """The nearest point at which each ln(z / prior) has all its digits."""
        for term in self.entropies:
            z = np.maximum(z, _TINY * np.maximum(term["prior"], 1))
        return z


def _l1_tangent(term: Fields, at: Vector, lower: Vector) -> Parabola:
    """Around `at`: the side of the term that holds just above `lower`."""
    slope = np.where(term["point"] <= lower, term["weight"], -term["weight"])
    value = slope * (at - term["point"])
    return Parabola(value - 3 * ROUNDING * np.abs(value), slope)


def _entropy_tangent(term: Fields, at: Vector) -> Parabola:
    """The logarithm carries four roundings of its own size, also next to the prior."""
    weight, prior = term["weight"], term["prior"]
    offset = at - prior
    log = np.where(np.abs(offset) < prior / 2, np.log1p(offset / prior), np.log(at / prior))
    value = at * log - offset
    doubt = ROUNDING * (5 * at * np.abs(log) + np.abs(offset) + 3 * np.abs(value))
    return Parabola(weight * (value - doubt), weight * log, 5 * ROUNDING * weight * np.abs(log))


def _fall(
    steepness: Vector, room: Vector, curvature: Any, weight: Any, at: Vector
) -> tuple[Vector, Vector]:
    """How far the sum can fall towards one side, and the move that takes it there.

    Above its tangent at `at`, an entropy of this weight lets a steepness of r weight fall by at
    most weight at (e^r - 1 - r), which is below half of weight at r^2 e^r.
    """
    move = np.minimum(np.maximum(room, 0), steepness / curvature)
    move[steepness <= 0] = 0
    fall = np.where(np.isinf(move), np.inf, move * (steepness - curvature * move / 2))
    if not np.any(weight):
        return fall, move
    r = steepness / weight
    by_entropy = np.where(weight > 0, weight * r * r * np.exp(r) * at, np.inf)
    return np.minimum(fall, by_entropy), np.where(by_entropy < fall, 0, move)
