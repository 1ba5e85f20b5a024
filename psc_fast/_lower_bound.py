"""Checks a lower bound on a fit's least sum in plain NumPy, with none of the solver's numerics.

For multipliers y and g = A^T y, each z that meets the hard rows has

    sum(z) >= g . z - support(y) - conjugate(y) + terms(z),

where the conjugate is that of the soft rows' penalty, on the violations within the noise level.
With functions and total variation replaced by their tangents at x, the right side is a separable
parabola in z. The bound holds if the domain leaves that parabola no room to fall below it, rounding
errors included.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from psc_fast._checking import ROUNDING, implied_box, sides, stored
from psc_fast._inputs import Fields, Vector

_BEYOND_KNEE = 1e-12  # the share by which the solver lets a Huber row's multiplier pass its largest
_EXPONENTIAL_SERIES = [1 / math.factorial(k) for k in range(20, 1, -1)]  # (e^z - 1 - z) / z^2


def _total(values: Any) -> float:
    """The sum, rounded once."""
    try:
        return math.fsum(values)
    except (OverflowError, ValueError):
        return math.nan


def _least_total(values: Any, roundings: Any) -> float:
    """The least sum of values that each carry so many roundings."""
    return _total(values) - ROUNDING * float(np.sum((roundings + 2) * np.abs(values)))


@dataclass(frozen=True)
class _Parabola:
    """Of a move d from x: value + slope . d + curvature . d^2 / 2, the slope known to `error`."""

    value: float
    slope: Any = 0.0
    error: Any = 0.0
    curvature: Any = 0.0

    def __add__(self, other: _Parabola) -> _Parabola:
        value, slope = self.value + other.value, self.slope + other.slope
        return _Parabola(
            value - 2 * ROUNDING * abs(value),
            slope,
            self.error + other.error + ROUNDING * np.abs(slope),
            (self.curvature + other.curvature) * (1 - 2 * ROUNDING),
        )

    def moved(self, d: Vector) -> _Parabola:
        """The same parabola, around x + d."""
        bend = self.curvature * d
        rise = _least_total(np.r_[self.slope * d, bend * d / 2, -self.error * np.abs(d)], 2)
        return self + _Parabola(rise, bend, ROUNDING * np.abs(bend))

    def lowest(self, room_below: Vector, room_above: Vector) -> tuple[float, Vector]:
        """The least value in a box around x, and the move that reaches it."""
        fall_below, below = self._fall(self.error + self.slope, room_below)
        fall_above, above = self._fall(self.error - self.slope, room_above)
        fall = _total(np.maximum(fall_below, fall_above))
        return self.value - fall * (1 + 8 * ROUNDING), np.where(
            fall_below > fall_above, -below, above
        )

    def _fall(self, steepness: Vector, room: Vector) -> tuple[Vector, Vector]:
        move = np.minimum(np.maximum(room, 0), steepness / self.curvature)
        move[steepness <= 0] = 0
        fall = move * (steepness - self.curvature * move / 2)
        return np.where(np.isinf(move), np.inf, fall), move


@dataclass(frozen=True)
class _SoftRows:
    """A row that is violated by t has the penalty that `kind` gives to t / unit."""

    mask: Any
    kind: str
    scale: Vector
    shape: Vector
    unit: Vector
    unit_roundings: Vector
    level: float  # of the 2-norm of all t; infinite if it is free

    def conjugate(self, y: Vector) -> float:
        """The largest value of |y| . t - penalty(t) within the level, rounded up.

        For any mu >= 0, the penalty there is at least itself plus mu (|t|^2 - level^2) / 2.
        """
        if math.isinf(self.level) or self.kind != "linear":
            return _total(self._conjugates(y))
        w = np.abs(y[self.mask]) * self.unit**2

        def relaxed(mu: float) -> tuple[float, bool]:
            t = np.where(w == 0, 0, w / (self.scale + mu * self.unit**2))
            return mu, bool(np.linalg.norm(t) > self.level)

        *_, mu = _bisect(relaxed, is_signed=False)
        conjugates = replace(self, scale=self.scale + mu * self.unit**2)._conjugates(y)
        return _total(np.r_[conjugates, mu * self.level * self.level / 2]) * (1 + 4 * ROUNDING)

    def _conjugates(self, y: Vector) -> Vector:
        """The largest value of |y| t - penalty(t) for each row, rounded up."""
        w = np.abs(y[self.mask]) * self.unit
        z = w / self.scale
        roundings = 2 * self.unit_roundings + 4
        values = z * w / 2
        if self.kind == "huber":
            values[z > self.shape * (1 + _BEYOND_KNEE + roundings * ROUNDING)] = np.inf
        if self.kind == "log":
            series = z * z * np.polyval(_EXPONENTIAL_SERIES, z)
            values = self.scale / self.shape * np.where(z < 1, series, np.expm1(z) - z)
            roundings = roundings * (2 + z)
        return np.where(w == 0, 0, values * (1 + roundings * ROUNDING))

    def reach(self, penalty: float) -> Vector:
        """No row is violated by more at a point with this penalty."""
        modulus = self.scale * self.shape if self.kind == "log" else self.scale
        knee = {"huber": self.scale * self.shape, "log": self.scale}.get(self.kind, np.inf)
        reach = (np.sqrt(2 * penalty / modulus) + penalty / knee) * self.unit
        return np.asarray(np.fmin(reach * (1 + (self.unit_roundings + 8) * ROUNDING), self.level))


def bound_holds(matrix: Fields, problem: Fields, y: Vector, bound: float) -> bool:
    """Whether y and the point problem["x0"] show that no sum is below the bound."""
    A = None if "forward" in matrix else stored(matrix)
    soft = _soft_rows(A, problem, len(y))
    x = np.clip(problem["x0"], *sides(problem, "box_", matrix["shape"][1]))
    if not (np.isfinite(y).all() and np.isfinite(x).all()):
        return False
    parabola = _weighed_rows(A, matrix, problem, x, y) + _Parabola(-soft.conjugate(y))
    for term in problem.get("terms", []):
        parabola += _TERMS[term["kind"]](term, problem, x)
    if not (math.isfinite(parabola.value) and np.isfinite(parabola.slope).all()):
        return False
    domain = problem.get("domain", "box")
    floor = _floor_of_terms(problem, x)
    if floor >= bound:
        return True
    if domain == "box":
        bounds = _over_box(parabola, x, problem, A, soft, bound - floor)
        return any(least >= bound for least in bounds)
    return any(least >= bound for least in _OVER_DOMAIN[domain](parabola, x, problem))


def _soft_rows(A: Any, problem: Fields, rows: int) -> _SoftRows:
    kind = problem.get("weights", "linear")
    if kind not in ("linear", "huber", "log"):
        raise ValueError("weights: uniform and custom weights have no penalty to bound")
    mask = ~problem.get("hard", np.zeros(rows, bool))
    scale, shape = (
        np.broadcast_to(problem.get(name, 1.0), rows)[mask]
        for name in ("weight_scale", "weight_shape")
    )
    if not np.all(scale >= 0):
        raise ValueError("weights must not be negative")
    unit, roundings = np.ones(rows), np.zeros(rows)
    if problem.get("normalize"):
        if A is None:
            raise ValueError("normalize needs the rows of a stored matrix, not an operator")
        norms = np.sqrt(A.multiply(A) @ np.ones(A.shape[1]))
        unit, roundings = np.where(norms > 0, norms, 1), np.diff(A.indptr) / 2 + 2
    level = problem.get("noise_level") if problem.get("terms") else None
    return _SoftRows(mask, kind, scale, shape, unit[mask], roundings[mask], level or math.inf)


def _weighed_rows(A: Any, matrix: Fields, problem: Fields, x: Vector, y: Vector) -> _Parabola:
    """g . z - support(y). An operator does not show what cancels in g, so the support stands in."""
    lower, upper = sides(problem, "", len(y))
    support = y[y != 0] * np.where(y > 0, upper, lower)[y != 0]
    if A is None:
        g = np.asarray(matrix["adjoint"](y.copy()), dtype=np.float64)
        error, roundings = (len(support) + 2) * ROUNDING * np.abs(g), len(support)
    else:
        g, addends = A.T @ y, np.bincount(A.indices, minlength=len(x))
        error = (np.minimum(addends, len(support)) + 2) * ROUNDING * (abs(A).T @ np.abs(y))
        roundings = 1
    value = _least_total(g * x, 1) + _least_total(-support, roundings) - error @ np.abs(x)
    return _Parabola(float(value), g, error)


def _distance(term: Fields, _: Fields, x: Vector) -> _Parabola:
    offset = x - term["point"]
    slope = term["weight"] * offset
    value = _least_total(slope * offset / 2, 4)
    return _Parabola(value, slope, 2 * ROUNDING * np.abs(slope), term["weight"])


def _linear(term: Fields, _: Fields, x: Vector) -> _Parabola:
    return _Parabola(_least_total(term["weight"] * x, 1), term["weight"])


def _function(_: Fields, problem: Fields, x: Vector) -> _Parabola:
    value, gradient = problem["custom_term"](x.copy())
    return _Parabola(value, np.asarray(gradient, dtype=np.float64))


def _total_variation(term: Fields, _: Fields, x: Vector) -> _Parabola:
    if math.prod(term["grid"]) != len(x):
        raise ValueError(
            f"objective: a grid of shape {term['grid']} does not hold {len(x)} columns"
        )
    cells, width = x.reshape(term["grid"]), term["smoothing"]
    axes = [axis for axis in range(3) if not term["skip_axis"][axis]]
    steps = [np.diff(cells, axis=axis, append=cells.take([-1], axis)) for axis in axes]
    lengths = np.hypot.reduce(np.abs(steps))
    slope, sizes = np.zeros(cells.shape), np.zeros(cells.shape)
    for axis, step in zip(axes, steps, strict=True):
        flux = term["weight"] * np.where(step == 0, 0, step / np.maximum(lengths, width))
        before = np.roll(flux, 1, axis)  # the last cell of a line has no flux to wrap round
        slope += before - flux
        sizes += np.abs(before) + np.abs(flux)
    values = np.where(lengths < width, lengths / width * lengths / 2, lengths - width / 2)
    value = _least_total(term["weight"] * values.ravel(), 10)
    return _Parabola(value, slope.ravel(), 10 * ROUNDING * sizes.ravel())


_TERMS = {
    "distance": _distance,
    "linear": _linear,
    "custom": _function,
    "total_variation": _total_variation,
}


def _over_box(
    parabola: _Parabola, x: Vector, problem: Fields, A: Any, soft: _SoftRows, penalty: float
) -> Iterator[float]:
    """Over the box, and then over the part of it that the rows leave, with at most this penalty."""
    lower, upper = box = sides(problem, "box_", len(x))
    yield parabola.lowest(x - lower, upper - x)[0]
    if A is not None:
        reach = np.zeros(A.shape[0])
        reach[soft.mask] = soft.reach(penalty)
        rows = sides(problem, "", len(reach))
        lower, upper = implied_box(A, (rows[0] - reach, rows[1] + reach), box)
        yield parabola.lowest(x - lower, upper - x)[0]
        move = np.clip(0, lower - x, upper - x)  # a box is otherwise widened to hold x
        slack = 2 * ROUNDING * np.abs(move)
        yield parabola.moved(move).lowest(x - lower + move + slack, upper - x - move + slack)[0]


def _enclosing_box(problem: Fields, length: int) -> tuple[Any, Any]:
    if problem.get("domain") == "simplex":
        return 0.0, problem["simplex_total"]
    if problem.get("domain") == "ball":
        center = 0.0 if problem["ball_center"] is None else problem["ball_center"]
        radius = problem["ball_radius"]
        return np.nextafter(center - radius, -np.inf), np.nextafter(center + radius, np.inf)
    return sides(problem, "box_", length)


def _floor_of_terms(problem: Fields, x: Vector) -> float:
    """Distances and total variation are not negative. Of a function nothing is known."""
    if "custom_term" in problem:
        return -math.inf
    plane = _Parabola(0.0, np.zeros(len(x)))
    for term in problem.get("terms", []):
        if term["kind"] == "linear":
            plane += _linear(term, problem, x)
    lower, upper = _enclosing_box(problem, len(x))
    return plane.lowest(x - lower, upper - x)[0]


def _bisect(relaxed: Callable[[float], tuple[float, bool]], *, is_signed: bool) -> Iterator[float]:
    """What `relaxed` gives on the way to the best multiplier of one constraint. Any one is valid.

    It also tells whether a larger one is better. Halving the range of the bit patterns ends at
    neighbouring floats within 64 steps, whatever the units.
    """
    high = int(np.float64(np.inf).view(np.int64))
    low, middle = -high if is_signed else -1, 0
    while low < middle < high:
        multiplier = math.copysign(np.int64(abs(middle)).view(np.float64), middle)
        least, is_too_small = relaxed(multiplier)
        yield least
        low, high = (middle, high) if is_too_small else (low, middle)
        middle = (low + high) // 2


def _over_ball(parabola: _Parabola, x: Vector, problem: Fields) -> Iterator[float]:
    """Adds multiplier (|z - center|^2 - radius^2) / 2, in the box that encloses the ball."""
    center, radius = problem["ball_center"], problem["ball_radius"]
    offset = x - (0.0 if center is None else center)
    padded = radius + 2 * ROUNDING * (radius + np.abs(offset))
    excess = _least_total(np.r_[offset * offset, -radius * radius], 3) / 2

    def relaxed(multiplier: float) -> tuple[float, bool]:
        slope = multiplier * offset
        added = _Parabola(multiplier * excess, slope, 2 * ROUNDING * np.abs(slope), multiplier)
        least, move = (parabola + added).lowest(padded + offset, padded - offset)
        return least, bool(np.linalg.norm(offset + move) > radius)

    return _bisect(relaxed, is_signed=False)


def _over_simplex(parabola: _Parabola, x: Vector, problem: Fields) -> Iterator[float]:
    """Adds multiplier (sum(z) - total), in the box that encloses the simplex."""
    total = problem["simplex_total"]
    excess = _total(np.r_[x, -total])

    def relaxed(multiplier: float) -> tuple[float, bool]:
        added = _Parabola(_least_total([multiplier * excess], 2), multiplier)
        least, move = (parabola + added).lowest(x, total - x)
        return least, bool(excess + move.sum() > 0)

    return _bisect(relaxed, is_signed=True)


def _over_custom_set(parabola: _Parabola, x: Vector, problem: Fields) -> Iterator[float]:
    """With one curvature q the lowest point is a projection. An error e in the slope then costs
    at most e . |move| + |e|^2 / (2 q)."""
    everywhere = np.full(len(x), np.inf)
    yield parabola.lowest(everywhere, everywhere)[0]
    q = float(np.min(parabola.curvature, initial=np.inf))
    if 0 < q < math.inf:
        move = problem["project"](x - parabola.slope / q) - x
        error = parabola.error + 2 * ROUNDING * (np.abs(parabola.slope) + q * np.abs(x))
        doubt = error * (np.abs(move) + error / (2 * q))
        yield parabola.value + _least_total(
            np.r_[parabola.slope * move, q / 2 * move**2, -doubt], 4
        )


_OVER_DOMAIN = {"ball": _over_ball, "simplex": _over_simplex, "custom": _over_custom_set}
