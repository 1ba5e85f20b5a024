"""Checks a certificate in plain NumPy. It shares no numerics with the solver, on purpose.

Each z that meets the rows has y . (A z) <= support, the largest value that the bounds allow. With
g = A^T y, such a z in the domain would need g . (x - z) >= g . x - support. The certificate holds
if the domain, within the radius, has no room for that, rounding errors included.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from psc_fast import _inputs, _options
from psc_fast._domains import Domain
from psc_fast._inputs import Fields, Vector
from psc_fast._matrix import matrix_fields
from psc_fast._result import Certificate, Result

_ROUNDING = 2.0**-53
_PROPAGATION_ROUNDS = 8


@dataclass(frozen=True)
class _Slope:
    """g, known to within `error`, and the ball around x that the claim is about."""

    g: Vector
    error: Vector
    x: Vector
    radius: float

    def over_ball(self, g: Vector, extra: float = 0.0) -> float:
        length = float(np.linalg.norm(np.abs(g) + self.error))
        return length * (self.radius + extra) if length else 0.0


def check_certificate(
    A: Any,
    result: Result | Certificate,
    *,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    domain: Domain | None = None,
    x: ArrayLike | None = None,
) -> bool:
    """Whether the certificate shows that no point within its radius of x solves the problem.

    `result` is a Result, or a Certificate together with the `x` that it belongs to. A result
    without a certificate gives False. An operator's adjoint and a custom projection are trusted.
    """
    if isinstance(result, Result):
        if result.certificate is None:
            return False
        x = result.x if x is None else x
        result = result.certificate
    if not isinstance(result, Certificate):
        raise TypeError(f"result must be a Result or a Certificate, not {type(result).__name__}")
    if x is None and math.isfinite(result.radius):
        raise ValueError("x is needed: a certificate with a finite radius holds around it")
    matrix = matrix_fields(A)
    given = {"lower": lower, "upper": upper, "domain": domain, "x0": 0.0 if x is None else x}
    problem = _options.merge(_options.convert(given, matrix["shape"]))
    y = np.atleast_1d(_inputs.values("certificate.y", result.y))
    _inputs.check_length("certificate.y", y, matrix["shape"], 0)
    with np.errstate(all="ignore"):
        return result.radius >= 0 and _holds(matrix, problem, y, float(result.radius))


def _holds(matrix: Fields, problem: Fields, y: Vector, radius: float) -> bool:
    A = None if "forward" in matrix else _stored(matrix)
    rows = _sides(problem, "", len(y))
    used = y != 0
    terms = y[used] * np.where(y > 0, rows[1], rows[0])[used]
    g = np.asarray(matrix["adjoint"](y.copy()) if A is None else A.T @ y, dtype=np.float64)
    sizes = np.abs(g) if A is None else abs(A).T @ np.abs(y)
    box = _sides(problem, "box_", len(g))
    x = np.clip(problem["x0"], *box)  # no point of the box is farther from this than from x
    slope = _Slope(g, (len(terms) + 2) * _ROUNDING * sizes, x, radius)
    roundings = (len(terms) + len(g) + 4) * _ROUNDING
    doubt = roundings * np.abs(terms).sum() + (slope.error + roundings * np.abs(g)) @ np.abs(x)
    margin = g @ x - terms.sum() - doubt

    def beats(rise: float) -> bool:
        return bool(margin > rise + roundings * abs(rise))

    if beats(slope.over_ball(g)):
        return True
    if problem.get("domain", "box") != "box":
        return beats(_RISES[problem["domain"]](slope, problem))
    if beats(_rise_in_box(slope, *box)):
        return True
    return A is not None and beats(_rise_in_box(slope, *_implied_box(A, rows, box)))


def _stored(matrix: Fields) -> Any:
    arrays = matrix["values"].astype(np.float64), matrix["indices"], matrix["row_starts"]
    A = sp.csr_array(arrays, shape=matrix["shape"], copy=True)
    A.check_format(full_check=True)
    A.sum_duplicates()
    A.eliminate_zeros()
    return A


def _sides(problem: Fields, prefix: str, length: int) -> tuple[Vector, Vector]:
    return (
        np.broadcast_to(problem.get(f"{prefix}lower", -math.inf), length),
        np.broadcast_to(problem.get(f"{prefix}upper", math.inf), length),
    )


def _rise_in_box(slope: _Slope, lower: Vector, upper: Vector) -> float:
    """Each variable runs downhill to its side, or shares in the radius: whichever bounds best."""
    steepness = np.r_[slope.error + slope.g, slope.error - slope.g]
    room = np.maximum(np.r_[slope.x - lower, upper - slope.x], 0)[steepness > 0]
    steepness = steepness[steepness > 0]
    if math.isinf(slope.radius):
        return float(steepness @ room)
    order = np.argsort(room / steepness)
    to_sides = np.r_[0, np.cumsum((steepness * room)[order])]
    left_over = np.sqrt(np.r_[np.cumsum(steepness[order][::-1] ** 2)[::-1], 0])
    return float(np.min(to_sides + slope.radius * left_over))


def _implied_box(
    A: Any, rows: tuple[Vector, Vector], box: tuple[Vector, Vector]
) -> tuple[Vector, Vector]:
    """In a row a . x <= b, each variable has the room that the least values of the others leave."""
    limit = np.r_[rows[1], -rows[0]]
    entries = sp.vstack([A, -A], format="csr")[np.isfinite(limit)].tocoo()
    limit = limit[np.isfinite(limit)]
    row, column, a = entries.row, entries.col, entries.data
    lower, upper = (np.array(side) for side in box)

    def by_row(values: Any) -> Any:
        return np.bincount(row, values, minlength=len(limit))[row]

    for _ in range(_PROPAGATION_ROUNDS):
        least = a * np.where(a > 0, lower[column], upper[column])
        is_open = np.isinf(least)
        least[is_open] = 0
        magnitude = by_row(np.abs(least)) + np.abs(limit[row])
        doubt = 2 * _ROUNDING * (by_row(np.ones(len(a))) + 4) * magnitude
        bound = (limit[row] - by_row(least) + least + doubt) / a
        usable = by_row(is_open) == is_open
        np.minimum.at(upper, column[usable & (a > 0)], bound[usable & (a > 0)])
        np.maximum.at(lower, column[usable & (a < 0)], bound[usable & (a < 0)])
    return lower, upper


def _rise_in_ball(slope: _Slope, problem: Fields) -> float:
    center = problem["ball_center"]
    offset, radius = slope.x - (0.0 if center is None else center), problem["ball_radius"]
    doubt = np.linalg.norm(slope.error) * (np.linalg.norm(offset) + radius)
    return float(slope.g @ offset + radius * np.linalg.norm(slope.g) + doubt)


def _rise_in_simplex(slope: _Slope, problem: Fields) -> float:
    least = problem["simplex_total"] * np.min(slope.g - slope.error)
    return float(slope.g @ slope.x + slope.error @ np.abs(slope.x) - least)


def _rise_by_projection(slope: _Slope, problem: Fields) -> float:
    """For p = P(x - t g) and z in the set, g . (x - z) <= g . (x - p) + (x - p) . (p - z) / t."""
    steepness = float(np.linalg.norm(slope.g))
    if not 0 < steepness < math.inf:
        return math.inf
    unit = float(np.linalg.norm(slope.x)) or float(np.linalg.norm(problem["project"](-slope.g)))
    rises = []
    for length in (unit or 1.0) * np.logspace(0, 15, 46):
        move = slope.x - problem["project"](slope.x - length / steepness * slope.g)
        beyond = slope.over_ball(move * steepness / length, float(np.linalg.norm(move)))
        rises.append(slope.g @ move + beyond + _ROUNDING * length * steepness)
    return float(np.fmin.reduce(rises))


_RISES = {"ball": _rise_in_ball, "simplex": _rise_in_simplex, "custom": _rise_by_projection}
