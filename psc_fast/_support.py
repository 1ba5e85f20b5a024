"""The support of the set that A x must lie in, max y . q over its points q, in plain NumPy."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from psc_fast._checking import ROUNDING, sides
from psc_fast._inputs import Fields, Vector

_NEAR = 1e-3  # of |y|: a normal that is farther from y may be nothing but rounding
_PROJECTION_ROUNDINGS = 16


def supports(
    problem: Fields, y: Vector, forward: Callable[[Vector], Any]
) -> Iterator[tuple[Vector, Vector]]:
    """Multipliers that are y or near it, each with terms whose sum is at least their support.

    Each term carries one rounding.
    """
    if "within_project" in problem:
        yield np.zeros(len(y)), np.zeros(0)  # y may be nothing but the rounding of a projection
        image = np.asarray(forward(problem["x0"].copy()), dtype=np.float64)
        yield from _by_projection(problem["within_project"], y, image)
    elif "within_radius" in problem:
        reach = problem["within_radius"] * np.linalg.norm(y) * (1 + (len(y) + 4) * ROUNDING)
        yield y, np.r_[(y * problem["within_center"])[y != 0], reach]
    else:
        lower, upper = sides(problem, "", len(y))
        yield y, y[y != 0] * np.where(y > 0, upper, lower)[y != 0]


def _by_projection(
    project: Callable[[Vector], Any], y: Vector, image: Vector
) -> Iterator[tuple[Vector, Vector]]:
    """u - P(u) has its support at P(u). For u = p + t y with p in the set, it tends to t y."""
    length = np.linalg.norm(y)
    if not (0 < length < np.inf and np.isfinite(image).all()):
        return
    nearest = np.array(project(image.copy()), dtype=np.float64)
    size = np.linalg.norm(image) + np.linalg.norm(nearest)
    for t in (size or 1.0) / length * 10.0 ** np.arange(0 if size else -48, 17):
        pushed = nearest + t * y
        if not np.isfinite(pushed).all():
            return
        point = np.asarray(project(pushed.copy()), dtype=np.float64)
        normal = (pushed - point) / t
        if np.linalg.norm(normal - y) <= _NEAR * length:
            doubt = _PROJECTION_ROUNDINGS * ROUNDING * np.linalg.norm(pushed) * length
            yield normal, np.r_[(normal * point)[normal != 0], doubt]


def check_options(problem: Fields) -> None:
    """No fit has a set together with these, so no bound could be about one."""
    hard = problem.get("hard", np.zeros(0, bool))
    is_given = {
        "weights": problem.get("weights", "linear") != "linear"
        or np.ndim(problem.get("weight_scale", 1.0)) > 0,
        "normalize": problem.get("normalize"),
        "noise_level": problem.get("noise_level"),
        "hard": hard.any() and not hard.all(),
    }
    for name in filter(is_given.get, is_given if "within" in problem else ()):
        raise ValueError(f"{name} treats the rows one by one, so it cannot go with within")
