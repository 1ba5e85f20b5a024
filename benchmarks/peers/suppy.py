"""SupPy's Landweber methods, driven through `project` to spare them their proximity measure."""

from __future__ import annotations

from typing import Any

import numpy as np

from benchmarks.problem import Problem, Vector
from benchmarks.requirements import require
from benchmarks.timing import Run, Stopwatch, over


def algorithms() -> Any:
    require("suppy")
    import suppy.feasibility

    return suppy.feasibility


def prepare(algorithm: Any, problem: Problem) -> Any:
    with np.errstate(all="ignore"):  # it divides by the norms of empty rows, then discards them
        return algorithm(problem.A, problem.lower, problem.upper)


def run(problem: Problem, cap: float, threads: int) -> Run:
    """The extrapolated step diverges on infeasible problems, which get the adaptive step."""
    module = algorithms()
    watch = Stopwatch()
    if problem.feasible:
        method = prepare(module.ExtrapolatedLandweberHyperslab, problem)
    else:
        method = prepare(module.AdaptiveStepLandweberHyperslab, problem)
    own_map = method.map

    def checked_map(x: Vector) -> Vector:
        """Reuse SupPy's own A x, so that checking does not double the length of a capped run."""
        before = watch.seconds
        product: Vector = own_map(x)
        with watch.paused():
            reached = problem.accepts(problem.violation_of(product.copy())) and problem.solved_by(x)
        if reached:
            raise StopIteration(before)
        return product

    method.map = checked_map
    x = np.zeros(problem.A.shape[1])
    try:
        while watch.seconds < cap:
            x = method.project(x.clip(problem.x_lower, problem.x_upper, out=x))
    except StopIteration as stop:
        return Run(stop.value)
    return over(cap)
