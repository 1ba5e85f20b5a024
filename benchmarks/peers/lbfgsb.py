"""SciPy's L-BFGS-B on the penalty: the baseline."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.optimize

from benchmarks.problem import Problem, Vector
from benchmarks.timing import Run, Stopwatch, over

Product = Callable[[Vector], Vector]


def _minimize(problem: Problem, objective: Callable[[Vector], Any], options: Any) -> float:
    start = np.zeros(problem.A.shape[1]).clip(problem.x_lower, problem.x_upper)
    bounds = None if problem.free else scipy.optimize.Bounds(problem.x_lower, problem.x_upper)
    found = scipy.optimize.minimize(
        objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return float(found.fun)


def least_penalty(problem: Problem) -> float:
    """The reference value of an infeasible problem, from a run far past the target."""

    def objective(x: Vector) -> tuple[float, Vector]:
        violation = problem.violation_of(problem.A @ x)
        return float(violation @ violation) / 2, problem.A.T @ violation

    return _minimize(problem, objective, {"ftol": 1e-13, "gtol": 0, "maxiter": 4000, "maxcor": 20})


class _Finished(Exception):
    """Leaves SciPy in the middle of a line search, which its callback cannot do."""


def descend(
    problem: Problem, forward: Product, adjoint: Product, watch: Stopwatch, cap: float
) -> tuple[Run, Vector | None]:
    """Stop at the first evaluated point that is within the target, and return that point too."""
    evaluations = 0
    answer: Vector | None = None

    def objective(x: Vector) -> tuple[float, Vector]:
        nonlocal evaluations, answer
        evaluations += 1
        violation = problem.violation_of(forward(x))
        with watch.paused():
            if problem.accepts(violation) and problem.solved_by(x):
                answer = x.copy()
        if answer is not None or watch.seconds > cap:
            raise _Finished
        return float(violation @ violation) / 2, adjoint(violation)

    try:
        _minimize(problem, objective, {"ftol": 0, "gtol": 0, "maxiter": 10**9, "maxfun": 10**9})
    except _Finished:
        run = (
            over(cap) if answer is None else Run(watch.seconds, facts={"evaluations": evaluations})
        )
        return run, answer
    return Run(watch.seconds, miss="gave up"), None


def solve(problem: Problem, cap: float) -> tuple[Run, Vector | None]:
    A, transposed = problem.A, problem.A.T
    return descend(problem, lambda x: A @ x, lambda w: transposed @ w, Stopwatch(), cap)


def run(problem: Problem, cap: float, threads: int) -> Run:
    """SciPy's sparse products have one thread, whatever `threads` is."""
    return solve(problem, cap)[0]
