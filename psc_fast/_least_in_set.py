"""Lower bounds on a separable sum over a ball, simplices or a custom set, in plain NumPy."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from psc_fast._checking import ROUNDING, Simplices, box_of, least_total
from psc_fast._inputs import Fields, Vector
from psc_fast._separable import Parabola, Separable


def enclosing_box(problem: Fields, length: int) -> tuple[Any, Any]:
    if problem.get("domain") == "simplex":
        return 0.0, Simplices.of(problem, length).caps
    lower, upper = box_of(problem, length)
    if problem.get("domain") == "ball":
        center = 0.0 if problem["ball_center"] is None else problem["ball_center"]
        lower = np.maximum(lower, np.nextafter(center - problem["ball_radius"], -np.inf))
        return lower, np.nextafter(center + problem["ball_radius"], np.inf)
    return lower, upper


def bisect(
    relaxed: Callable[[Any], tuple[float, Any]], shape: tuple[int, ...] = (), *, is_signed: bool
) -> Iterator[float]:
    """What `relaxed` gives on the way to the best multipliers of independent constraints.

    Any multipliers are valid. `relaxed` also tells for each whether a larger one is better.
    Halving the range of the bit patterns ends at neighbouring floats within 64 steps, whatever
    the units.
    """
    high = np.full(shape, np.inf).view(np.int64)
    low, middle = -high if is_signed else np.full(shape, -1), np.zeros(shape, np.int64)
    while np.any((low < middle) & (middle < high)):
        least, is_too_small = relaxed(np.copysign(np.abs(middle).view(np.float64), middle))
        yield least
        low, high = np.where(is_too_small, middle, low), np.where(is_too_small, high, middle)
        middle = (low >> 1) + (high >> 1) + (low & high & 1)  # low + high could overflow


def _over_ball(function: Separable, problem: Fields) -> Iterator[float]:
    """Adds multiplier (|z - center|^2 - radius^2) / 2, in the box that encloses the ball."""
    center = 0.0 if problem["ball_center"] is None else problem["ball_center"]
    offset, radius = function.x - center, problem["ball_radius"]
    box = enclosing_box(problem, len(offset))
    excess = least_total(np.r_[offset * offset, -radius * radius], 3) / 2

    def relaxed(multiplier: float) -> tuple[float, bool]:
        slope = multiplier * offset
        added = Parabola(multiplier * excess, slope, 2 * ROUNDING * np.abs(slope), multiplier)
        lagrangian = function + added
        rises, point = lagrangian.lowest(*box)
        return lagrangian.total(rises), bool(np.linalg.norm(point - center) > radius)

    return bisect(relaxed, is_signed=False)


def _over_simplices(function: Separable, problem: Fields) -> Iterator[float]:
    """Adds multiplier (sum(z) - total) for each group, in the box that encloses the simplices."""
    x = function.x
    simplices = Simplices.of(problem, len(x))
    groups = simplices.groups

    def relaxed(multipliers: Vector) -> tuple[float, Any]:
        slope, totals = multipliers[groups], simplices.loosened_totals(multipliers)
        constants = np.r_[slope * x, -multipliers * totals]
        lagrangian = function + Parabola(least_total(constants, 0), slope)
        rises, point = lagrangian.lowest(0.0, simplices.caps)
        # Where the sum is right, the multiplier nearest to 0 carries the least rounding.
        is_too_small = np.bincount(groups, point) > totals * (
            1 + np.sign(multipliers) * 4 * ROUNDING
        )
        return lagrangian.total(rises), is_too_small

    return bisect(relaxed, simplices.totals.shape, is_signed=True)


def _over_custom_set(function: Separable, problem: Fields) -> Iterator[float]:
    """With one curvature q the lowest point is a projection. An error e in the slope then costs
    at most e . |move| + |e|^2 / (2 q)."""
    x, parabola = function.x, function.tangent()
    yield function.least(*enclosing_box(problem, len(x)))
    q = float(np.min(parabola.curvature, initial=np.inf))
    if 0 < q < math.inf:
        move = problem["project"](x - parabola.slope / q) - x
        error = parabola.error + 2 * ROUNDING * (np.abs(parabola.slope) + q * np.abs(x))
        doubt = error * (np.abs(move) + error / (2 * q))
        yield parabola.value + least_total(np.r_[parabola.slope * move, q / 2 * move**2, -doubt], 4)


LEAST_IN_SET = {"ball": _over_ball, "simplex": _over_simplices, "custom": _over_custom_set}
