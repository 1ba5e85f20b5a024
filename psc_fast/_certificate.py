"""Checks a certificate in plain NumPy. It shares no numerics with the solver, on purpose.

Each z that meets the rows has y . (A z) <= support, the largest value that the bounds or the
set allow. With g = A^T y, such a z in the domain would need g . (x - z) >= g . x - support. The
certificate holds if the domain, within the radius, has no room for that, rounding errors included.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psc_fast import _inputs, _options, _support
from psc_fast._checking import ROUNDING, Simplices, box_of, implied_box, sides, stored
from psc_fast._domains import Domain
from psc_fast._inputs import Fields, Vector
from psc_fast._lower_bound import bound_holds
from psc_fast._matrix import matrix_fields
from psc_fast._objectives import Term
from psc_fast._result import Certificate, Result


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
    within: Domain | None = None,
    domain: Domain | None = None,
    x: ArrayLike | None = None,
    objective: Term | Sequence[Term] | None = None,
    hard: ArrayLike | None = None,
    weights: _options.Weights | None = None,
    normalize: bool | None = None,
    noise_level: float | None = None,
    **options: Any,
) -> bool:
    """Whether the result has a certificate that holds, or else a lower bound that does.

    A certificate holds if no point within its radius of x solves the problem. `result` may also be
    a Certificate, together with the `x` that it belongs to. A lower bound holds if x and the
    multipliers show that no point has a smaller sum, in the fit that the keywords state. `hard`
    is by default that of the result. The other options of `fit` are accepted and ignored.

    An operator's adjoint, a custom projection and a function in the objective are trusted, and so
    is that the P of a Quadratic is semidefinite.
    """
    if not isinstance(result, Result | Certificate):
        raise TypeError(f"result must be a Result or a Certificate, not {type(result).__name__}")
    _check_ignored(options)
    given: Fields = {"lower": lower, "upper": upper, "within": within}
    given |= {"domain": domain, "objective": objective}
    if isinstance(result, Certificate):
        return _certificate_holds(A, result, given, x)
    x = result.x if x is None else x
    if result.certificate is not None and _certificate_holds(A, result.certificate, given, x):
        return True
    if result.lower_bound is None or result.multipliers is None:
        return False
    of_fit = {
        "hard": result._hard if hard is None else hard,
        "weights": weights,
        "normalize": normalize,
        "noise_level": noise_level,
    }
    if result._is_solve and hard is None:  # a noise level takes the place of its rows
        of_fit |= {"hard": not noise_level, "weights": 0}
    matrix, problem, y = _read(A, given | of_fit, x, "multipliers", result.multipliers)
    _support.check_options(problem)
    return _holds_for_some(bound_holds, matrix, problem, y, float(result.lower_bound))


def _check_ignored(options: Fields) -> None:
    _options.check_names(name for name in options if name not in _options.SOLVER_ONLY)
    if options.get("comm") is not None:
        raise ValueError("comm: a check needs all rows in one process; gather A and the result")


def _read(A: Any, given: Fields, x: Any, name: str, y: Any) -> tuple[Fields, Fields, Vector]:
    """The fields of the matrix and of the problem, with x as "x0", and the multipliers."""
    matrix = matrix_fields(A)
    problem = _options.merge(_options.convert(given | {"x0": x}, matrix["shape"]))
    if problem.get("within_radius") == 0:  # as rows, they can imply bounds on the variables
        problem["lower"] = problem["upper"] = problem["within_center"]
    y = np.atleast_1d(_inputs.values(name, y))
    _inputs.check_length(name, y, matrix["shape"], 0)
    return matrix, problem, y


def _certificate_holds(A: Any, certificate: Certificate, given: Fields, x: Any) -> bool:
    radius = float(certificate.radius)
    if x is None and math.isfinite(radius):
        raise ValueError("x is needed: a certificate with a finite radius holds around it")
    matrix, problem, y = _read(A, given, 0.0 if x is None else x, "certificate.y", certificate.y)
    return radius >= 0 and _holds_for_some(_holds, matrix, problem, y, radius)


def _holds_for_some(
    holds: Callable[..., bool], matrix: Fields, problem: Fields, y: Vector, claim: float
) -> bool:
    """A set that is known by its projection offers several multipliers for y; any will do."""
    A = None if "forward" in matrix else stored(matrix)
    with np.errstate(all="ignore"):
        offers = _support.supports(problem, y, matrix["forward"] if A is None else A.dot)
        return any(holds(A, matrix, problem, near, terms, claim) for near, terms in offers)


def _holds(
    A: Any, matrix: Fields, problem: Fields, y: Vector, terms: Vector, radius: float
) -> bool:
    rows = sides(problem, "", len(y))
    g = np.asarray(matrix["adjoint"](y.copy()) if A is None else A.T @ y, dtype=np.float64)
    sizes = np.abs(g) if A is None else abs(A).T @ np.abs(y)
    box = box_of(problem, len(g))
    x = np.clip(problem["x0"], *box)  # no point of the box is farther from this than from x
    slope = _Slope(g, (len(terms) + 2) * ROUNDING * sizes, x, radius)
    roundings = (len(terms) + len(g) + 4) * ROUNDING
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
    return A is not None and beats(_rise_in_box(slope, *implied_box(A, rows, box)))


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


def _rise_in_ball(slope: _Slope, problem: Fields) -> float:
    center = problem["ball_center"]
    offset, radius = slope.x - (0.0 if center is None else center), problem["ball_radius"]
    doubt = np.linalg.norm(slope.error) * (np.linalg.norm(offset) + radius)
    return float(slope.g @ offset + radius * np.linalg.norm(slope.g) + doubt)


def _rise_in_simplex(slope: _Slope, problem: Fields) -> float:
    least = Simplices.of(problem, len(slope.g)).least(slope.g - slope.error)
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
        rises.append(slope.g @ move + beyond + ROUNDING * length * steepness)
    return float(np.fmin.reduce(rises))


_RISES = {"ball": _rise_in_ball, "simplex": _rise_in_simplex, "custom": _rise_by_projection}
