"""Checks a lower bound on a fit's least sum in plain NumPy, with none of the solver's numerics.

For multipliers y and g = A^T y, each z that meets the hard rows has

    sum(z) >= g . z - support(y) - conjugate(y) + terms(z),

where the conjugate is that of the soft rows' penalty, on the violations within the noise level.
With functions, total variation and a Quadratic replaced by their tangents at x, the right side is
separable in z. The bound holds if the domain leaves it no room to fall below the bound, rounding
errors included.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from psc_fast._checking import (
    ROUNDING,
    box_of,
    implied_box,
    least_total,
    sides,
    stored,
    terms_of,
    total,
)
from psc_fast._inputs import Fields, Vector
from psc_fast._least_in_set import LEAST_IN_SET, bisect, enclosing_box
from psc_fast._separable import Parabola, Separable

_BEYOND_KNEE = 1e-12  # the share by which the solver lets a Huber row's multiplier pass its largest
_EXPONENTIAL_SERIES = [1 / math.factorial(k) for k in range(20, 1, -1)]  # (e^z - 1 - z) / z^2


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
            return total(self._conjugates(y))
        w = np.abs(y[self.mask]) * self.unit**2

        def relaxed(mu: float) -> tuple[float, bool]:
            t = np.where(w == 0, 0, w / (self.scale + mu * self.unit**2))
            return mu, bool(np.linalg.norm(t) > self.level)

        *_, mu = bisect(relaxed, is_signed=False)
        conjugates = replace(self, scale=self.scale + mu * self.unit**2)._conjugates(y)
        return total(np.r_[conjugates, mu * self.level * self.level / 2]) * (1 + 4 * ROUNDING)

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


def bound_holds(
    A: Any, matrix: Fields, problem: Fields, y: Vector, support: Vector, bound: float
) -> bool:
    """Whether y and the point problem["x0"] show that no sum is below the bound.

    A is None for an operator, and `support` has the terms of that of y.
    """
    soft = _soft_rows(A, problem, len(y))
    x = np.clip(problem["x0"], *box_of(problem, matrix["shape"][1]))
    if not (np.isfinite(y).all() and np.isfinite(x).all()):
        return False
    parabola = _weighed_rows(A, matrix, x, y, support) + Parabola(-soft.conjugate(y))
    for term in terms_of(problem, *_PARABOLAS):
        parabola += _PARABOLAS[term["kind"]](term, problem, x)
    if not (math.isfinite(parabola.value) and np.isfinite(parabola.slope).all()):
        return False
    floor = _floor_of_terms(problem, x)
    if floor >= bound:
        return True
    function = Separable(x, parabola, terms_of(problem, "l1"), terms_of(problem, "entropy"))
    if problem.get("domain", "box") == "box":
        bounds = _over_box(function, problem, A, soft, bound - floor)
    else:
        bounds = LEAST_IN_SET[problem["domain"]](function, problem)
    return any(least >= bound for least in bounds)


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


def _weighed_rows(A: Any, matrix: Fields, x: Vector, y: Vector, support: Vector) -> Parabola:
    """g . z - support(y). An operator does not show what cancels in g, so the support stands in."""
    if A is None:
        g = np.asarray(matrix["adjoint"](y.copy()), dtype=np.float64)
        error, roundings = (len(support) + 2) * ROUNDING * np.abs(g), len(support)
    else:
        g, addends = A.T @ y, np.bincount(A.indices, minlength=len(x))
        error = (np.minimum(addends, len(support)) + 2) * ROUNDING * (abs(A).T @ np.abs(y))
        roundings = 1
    value = least_total(g * x, 1) + least_total(-support, roundings) - error @ np.abs(x)
    return Parabola(float(value), g, error)


def _distance(term: Fields, _: Fields, x: Vector) -> Parabola:
    offset = x - term["point"]
    slope = term["weight"] * offset
    value = least_total(slope * offset / 2, 4)
    return Parabola(value, slope, 2 * ROUNDING * np.abs(slope), term["weight"])


def _linear(term: Fields, _: Fields, x: Vector) -> Parabola:
    return Parabola(least_total(term["weight"] * x, 1), term["weight"])


def _quadratic(term: Fields, _: Fields, x: Vector) -> Parabola:
    """A variable that P couples to no other keeps its curvature."""
    P = stored(term["matrix"])
    slope, addends = P @ x, np.diff(P.indptr)
    error = (addends + 1) * ROUNDING * (abs(P) @ np.abs(x))
    value = least_total(np.r_[slope * x, -error * np.abs(x)], 1) / 2
    return Parabola(value, slope, error, np.where(addends == 1, np.maximum(P.diagonal(), 0), 0))


def _function(_: Fields, problem: Fields, x: Vector) -> Parabola:
    value, gradient = problem["custom_term"](x.copy())
    return Parabola(value, np.asarray(gradient, dtype=np.float64))


def _total_variation(term: Fields, _: Fields, x: Vector) -> Parabola:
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
    value = least_total(term["weight"] * values.ravel(), 10)
    return Parabola(value, slope.ravel(), 10 * ROUNDING * sizes.ravel())


_PARABOLAS = {
    "distance": _distance,
    "linear": _linear,
    "quadratic": _quadratic,
    "custom": _function,
    "total_variation": _total_variation,
}


def _over_box(
    function: Separable, problem: Fields, A: Any, soft: _SoftRows, penalty: float
) -> Iterator[float]:
    """Over the box, and then over the part of it that the rows leave, with at most this penalty."""
    box = box_of(problem, len(function.x))
    yield function.least(*box)
    if A is not None:
        reach = np.zeros(A.shape[0])
        reach[soft.mask] = soft.reach(penalty)
        rows = sides(problem, "", len(reach))
        yield function.least(*implied_box(A, (rows[0] - reach, rows[1] + reach), box))


def _floor_of_terms(problem: Fields, x: Vector) -> float:
    """Only Linear terms can be negative. Of a function nothing is known."""
    if "custom_term" in problem:
        return -math.inf
    plane = Parabola(0.0, np.zeros(len(x)))
    for term in terms_of(problem, "linear"):
        plane += _linear(term, problem, x)
    return Separable(x, plane).least(*enclosing_box(problem, len(x)))
